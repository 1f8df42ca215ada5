"""The file of weights that is handed on: its columns, and how to declare its design again."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import cast
from warnings import catch_warnings

import numpy as np
import pandas as pd

from .._algebra.arrays import Floats, Mask, quotient
from .._checks.errors import SvytrimError, check_number, warn
from .._checks.limits import check_memory
from .._checks.messages import call, option
from .._design.raking import Raking
from .._design.survey import Survey
from .._design.targets import Crossing, Target
from .._input import table
from .._input.captions import Captions
from .._results.data_files import name_in, write_table
from .._results.declaration import AT_BOUND, IN_SUBSET, REPLICATE_PATTERN, Declaration
from .._results.saving import checked_target, save
from .calibrating import Rake
from .file_errors import difference
from .operations import DesignState, Operation
from .stage_columns import read_stages


@dataclass(frozen=True, kw_only=True)
class WeightFile:
    state: DesignState
    operations: Sequence[Operation]
    stages: dict[str, tuple[str, ...]]  # the columns of strata, psu and fpc
    kept: pd.DataFrame
    scale: str | float | None
    captions: Captions
    name: str = "final_weight"
    drop_zero: bool = False
    base_name: str | None = None  # the column of the weights that the design began with

    @cached_property
    def _written(self) -> Mask:
        survey = self.state.survey
        return (survey.weights * survey.weighted_rows != 0) | (not self.drop_zero)

    @cached_property
    def _factors(self) -> Floats:
        weights = self.state.survey.weights[self.state.survey.rows]
        if isinstance(self.scale, str) and self.scale != "mean":
            raise SvytrimError(
                f"The scale {self.scale!r} is unknown. Use {option('scale', 'mean')}, or the total "
                "that the weights should have."
            )
        if self.scale is None:
            return 1.0 * self.state.survey.weighted_rows
        total = len(weights) if isinstance(self.scale, str) else self.scale
        check_number("The total to scale to", total, 0)
        return self.state.survey.weighted_rows * (total / weights.sum())

    @cached_property
    def _ours(self) -> pd.DataFrame:
        survey, columns = self.state.survey, {}
        columns[self.name] = survey.weights * self._factors
        if (replicates := survey.replicates) is not None:
            size = 24.0 * len(replicates) * len(survey.weights)
            check_memory("The replicate weights", size, f"Use fewer, with {option('count')}.")
            each = enumerate(replicates.weights(slice(None)) * self._factors, 1)
            columns |= {f"replicate_{k}": own for k, own in each}
        return pd.DataFrame(columns)

    @cached_property
    def _raking(self) -> tuple[Rake, Raking] | None:
        """A lone raking to exact targets can be declared from the final weights. Replicates need not."""
        survey = self.state.survey
        asked = [each for each in self.operations if isinstance(each, Rake)]
        if (
            survey.replicates is None
            and len(survey.steps) == 1
            and isinstance(survey.steps[0].step, Raking)
            and survey.steps[0].step.source is None
        ):
            return asked[-1], survey.steps[0].step
        return None

    @cached_property
    def _as_raked(self) -> dict[str, pd.Series]:
        """The raking's columns that `assign` has replaced since, as they were."""
        if self._raking is None:
            return {}
        asked, then = (
            self._raking[0],
            [each for each in self.state.history if each.name == "raking"][-1],
        )
        names = [*(name for by in asked.targets for name in by), *filter(None, [asked.within])]
        with catch_warnings(action="ignore"):
            old = {name: table.column(then.data, name, "design") for name in names}
        return {name: own for name, own in old.items() if not own.equals(self.state.data[own.name])}

    def _raked_name(self, name: str) -> str:
        return f"{name}_raked" if name in self._as_raked else name

    @cached_property
    def _data(self) -> pd.DataFrame:
        old = {self._raked_name(name): own for name, own in self._as_raked.items()}
        return self.state.data.assign(**old) if old else self.state.data

    def _label(self, name: str) -> str:
        """One of the user's columns, as the file names it."""
        with catch_warnings(action="ignore"):  # a name in another case has had its warning
            name = table.column_name(self.kept.columns.union(self._data.columns, sort=False), name)
        is_replicate = self.state.survey.replicates is not None and re.fullmatch(
            REPLICATE_PATTERN, str(name)
        )
        return f"{name}_kept" if is_replicate or name in (self.name, IN_SUBSET, AT_BOUND) else name

    def _target_columns(self) -> list[tuple[str, ...]]:
        if self._raking is None:
            return []
        asked = self._raking[0]
        within = () if asked.within is None else (asked.within,)
        return [tuple(map(self._raked_name, dict.fromkeys((*within, *by)))) for by in asked.targets]

    def _needed(self) -> list[str]:
        stages = () if self.state.survey.replicates is not None else self.stages.values()
        return [name for own in (*stages, *self._target_columns()) for name in own]

    def contents(self, *, with_design: bool) -> tuple[pd.DataFrame, list[str]]:
        """The table, and the names in it of the user's own columns."""
        survey, data = self.state.survey, self._data
        kept = {self._label(name): own for name, own in self.kept.items()}
        with catch_warnings(action="ignore"):
            design = {
                self._label(name): table.column(data, name, "design") for name in self._needed()
            }
        design = {name: own for name, own in design.items() if with_design and name not in kept}
        parts = [
            pd.DataFrame(
                {"row_number" if "row" in kept | design else "row": 1 + np.arange(len(data))}
            ),
            *(own.rename(name).reset_index(drop=True) for name, own in kept.items()),
            self._ours,
            *(own.rename(name).reset_index(drop=True) for name, own in design.items()),
        ]
        if with_design and self._raking is not None and self._raking[1].is_bounded:
            held = np.logical_or(*self._raking[1].held(survey.base_weights, survey.weights))
            parts.append(pd.Series(1 * held, name=AT_BOUND))
        if with_design and self._has_domain:
            parts.append(pd.Series(1 * survey.domain, name=IN_SUBSET))
        whole = pd.concat(parts, axis=1)
        return whole[self._written].reset_index(drop=True) if self.drop_zero else whole, [
            *kept,
            *design,
        ]

    @property
    def written_captions(self) -> Captions:
        """Under the names that the file gives its columns."""
        with catch_warnings(action="ignore"):
            own = [table.column_name(self._data.columns, name) for name in self._needed()]
        return self.captions.renamed({self._label(name): name for name in (*own, *self.kept)})

    @property
    def _has_domain(self) -> bool:
        return bool((self._ours[self.name].to_numpy()[~self.state.survey.domain] != 0).any())

    @property
    def df(self) -> int | None:
        """To be declared with the replicates, whose rank a weighting step can raise."""
        survey = self.state.survey
        if survey.replicates is None or not (survey.steps or survey.replicates.most_df):
            return None
        return max(survey.design_df(), 1)

    def _declared(self) -> Survey:
        """What the declaration makes of a file with no replicates."""
        survey, rows = self.state.survey, np.flatnonzero(self._written)
        stages = read_stages(self._data.iloc[rows], self.stages, survey.lonely_psu)
        weights = (survey.weights * survey.weighted_rows)[rows]
        found = Survey(weights, np.ones(len(rows), dtype=bool), stages, survey.lonely_psu)
        if self._raking is not None:
            step = cast(Raking, self._raking[1].on_rows(rows, 1))
            own = tuple(_own_margin(target, weights) for target in step.targets)
            found = found.adjusted(replace(step, crossing=Crossing(own)), weights)
        return found.restrict(survey.domain[rows])

    def _loss(self) -> str:
        """What the file's standard errors cannot allow for, if anything."""
        survey, lost = self.state.survey, []
        if survey.replicates is not None:
            return ""
        if self._raking is None:
            lost += ["the weighting steps"] if survey.steps else []
        elif not all(target.is_fixed for target in self._raking[1].targets):
            lost += [
                "how the weight of a group, or of the rows with no answer, varies between samples"
            ]
        lost += [] if self._written.all() else ["the rows that were left out"]
        return (
            f"Standard errors from this file will not allow for {', or for '.join(lost)}."
            * bool(lost)
        )

    def _remarks(self) -> list[str]:
        """On each step, and on how far the file's standard errors are from the design's."""
        survey, steps = self.state.survey, enumerate(self.state.history, 1)
        remarks = [*(f"Step {k}: {each.text}" for k, each in steps), *self.state.notes]
        if not (loss := self._loss()):
            return remarks
        design = {
            n.casefold() for own in (*self.stages.values(), [self.base_name or ""]) for n in own
        }
        others = self._data.loc[:, [str(name).casefold() not in design for name in self._data]]
        first = others.columns.isin(self.kept.columns)
        try:
            declared = self._declared()
        except SvytrimError as error:
            raise SvytrimError(
                f"Without its rows of no weight, the file has no design. {str(error).partition('. ')[0]}. "
                f"Leave out {option('drop_zero', True)}, or use {call('with_replicates()')} first."
            ) from None
        figure = difference(survey, declared, others.iloc[:, np.argsort(~first, kind="stable")])
        if figure or (self._raking is None and survey.reweighting):
            loss = f"{loss} {figure}".strip()
            warn(f"{loss} To keep them right, use {call('with_replicates()')} before you write.")
        return [*remarks, f"{loss} Those from a file that is written with replicates are right."]

    def _declaration(self, target: Path, contents: pd.DataFrame, copied: list[str]) -> Declaration:
        def written(name: str) -> str:
            return name_in(target, self._label(name))

        options: dict[str, object] = {}
        if self._raking is not None:
            asked, raking = self._raking
            options = {
                "cap": raking.cap and float(raking.cap),
                "floor": raking.floor and float(raking.floor),
                "missing": asked.keep_missing and "keep",
                "within": asked.within and written(self._raked_name(asked.within)),
            }
        return Declaration(
            file=target.name,
            weights=self.name,
            stages={role: list(map(written, own)) for role, own in self.stages.items()},
            lonely_psu=self.state.survey.lonely_psu,
            replicates=self.state.survey.replicates,
            df=self.df,
            in_subset=IN_SUBSET if self._has_domain else None,
            targets=[tuple(map(written, own)) for own in self._target_columns()],
            raking={name: value for name, value in options.items() if value},
            text=[name_in(target, name) for name in copied if _is_text(contents[name])],
            remarks=self._remarks(),
        )

    def write(self, target: Path, *, overwrite: bool) -> None:
        beside = checked_target(declaration_path(target), (".txt",), overwrite=overwrite)
        contents, copied = self.contents(with_design=True)
        text = str(self._declaration(target, contents, copied))
        save(
            {
                target: partial(write_table, contents, copied, self.written_captions),
                beside: lambda draft: draft.write_text(text, encoding="utf-8"),
            }
        )


def _own_margin(target: Target, weights: Floats) -> Target:
    """The declaration rakes the file to its own margins, which are counts."""
    counts, sums = replace(target, keeps_sums=False), target.sums(weights)
    return replace(counts, given=quotient(sums, counts.factors(sums), 0))


def declaration_path(target: Path) -> Path:
    return target.with_name(f"{target.name}.design.txt")


def _is_text(column: pd.Series) -> bool:
    """Or numbers so long that a reader of doubles would merge them."""
    values = table.plain(
        column.astype(object) if isinstance(column.dtype, pd.CategoricalDtype) else column
    )
    return (
        bool((values.abs() >= 2**53).any())
        if values.dtype == np.float64
        else table.kind_of(values) == "text"
    )
