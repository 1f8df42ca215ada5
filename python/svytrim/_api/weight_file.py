"""The file of weights that is handed on: its columns, and how to declare its design again."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from warnings import catch_warnings

import numpy as np
import pandas as pd

from .._algebra.arrays import Floats, Mask
from .._checks.errors import SvytrimError, check_number, warn
from .._checks.limits import check_memory
from .._checks.messages import call, option
from .._design.calibration import Calibration
from .._design.raking import Raking
from .._input import table
from .._input.captions import Captions
from .._results.data_files import name_in, write_table
from .._results.declaration import AT_BOUND, IN_SUBSET, REPLICATE_PATTERN, Declaration
from .._results.saving import checked_target, save
from .operations import DesignState, Operation, Rake


@dataclass(frozen=True, kw_only=True)
class WeightFile:
    state: DesignState
    operations: Sequence[Operation]
    stages: Mapping[str, Sequence[str]]  # the columns of strata, psu and fpc
    kept: pd.DataFrame
    scale: str | float | None
    captions: Captions
    name: str = "final_weight"

    @cached_property
    def _sampled(self) -> Mask:
        """Rows outside a subset that was calibrated on its own still have weights of another scale."""
        survey = self.state.survey
        left = [done.step.groups < 0 for done in survey.steps if isinstance(done.step, Calibration)]
        return survey.domain | ~np.any([np.zeros_like(survey.domain), *left], axis=0)

    @cached_property
    def _factors(self) -> Floats:
        weights = self.state.survey.weights[self.state.survey.rows]
        if isinstance(self.scale, str) and self.scale != "mean":
            raise SvytrimError(
                f"The scale {self.scale!r} is unknown. Use {option('scale', 'mean')}, or the total "
                "that the weights should have."
            )
        if self.scale is None:
            return 1.0 * self._sampled
        total = len(weights) if isinstance(self.scale, str) else self.scale
        check_number("The total to scale to", total, 0)
        return self._sampled * (total / weights.sum())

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
        """A lone raking can be declared again from the final weights. Replicates have no need of it."""
        survey = self.state.survey
        asked = [each for each in self.operations if isinstance(each, Rake)]
        if (
            survey.replicates is None
            and len(survey.steps) == 1
            and isinstance(survey.steps[0].step, Raking)
        ):
            return asked[-1], survey.steps[0].step
        return None

    def _label(self, name: str) -> str:
        """One of the user's columns, as the file names it."""
        with catch_warnings(action="ignore"):  # a name in another case has had its warning
            name = table.column_name(
                self.kept.columns.union(self.state.data.columns, sort=False), name
            )
        is_replicate = self.state.survey.replicates is not None and re.fullmatch(
            REPLICATE_PATTERN, str(name)
        )
        return f"{name}_kept" if is_replicate or name in (self.name, IN_SUBSET, AT_BOUND) else name

    def _target_columns(self) -> list[tuple[str, ...]]:
        if self._raking is None:
            return []
        asked = self._raking[0]
        within = () if asked.within is None else (asked.within,)
        return [tuple(dict.fromkeys((*within, *by))) for by in asked.targets]

    def _needed(self) -> list[str]:
        stages = () if self.state.survey.replicates is not None else self.stages.values()
        return [name for own in (*stages, *self._target_columns()) for name in own]

    def contents(self, *, with_design: bool) -> tuple[pd.DataFrame, list[str]]:
        """The table, and the names in it of the user's own columns."""
        survey, data = self.state.survey, self.state.data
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
        return pd.concat(parts, axis=1), [*kept, *design]

    @property
    def written_captions(self) -> Captions:
        """Under the names that the file gives its columns."""
        with catch_warnings(action="ignore"):
            own = [table.column_name(self.state.data.columns, name) for name in self._needed()]
        return self.captions.renamed({self._label(name): name for name in (*own, *self.kept)})

    @property
    def _has_domain(self) -> bool:
        return bool((self._ours[self.name].to_numpy()[~self.state.survey.domain] != 0).any())

    def _remarks(self) -> list[str]:
        """On the weights, and on what the file's standard errors cannot allow for."""
        survey, notes = self.state.survey, list(self.state.notes)
        if survey.replicates is not None or not survey.steps:
            return notes
        lost, matters = "the weighting steps", survey.is_calibrated
        if self._raking is not None:
            targets = self._raking[1].targets
            if all(target.is_fixed for target in targets):
                return notes
            lost = "how much the weight of a group, or of the rows with no answer, varies between samples"
            unanswered = (
                target.sums(survey.weights)[~target.answered].sum()
                / target.sums(survey.weights).sum()
                for target in targets
            )
            matters = targets[0].keeps_sums or max(unanswered) > 0.1
        text = f"Standard errors from this file will not allow for {lost}."
        if matters:
            warn(f"{text} To keep them right, use {call('with_replicates()')} before you write.")
        return [*notes, f"{text} Those from a file that is written with replicates do."]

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
                "within": asked.within and written(asked.within),
            }
        return Declaration(
            file=target.name,
            weights=self.name,
            stages={role: list(map(written, own)) for role, own in self.stages.items()},
            lonely_psu=self.state.survey.lonely_psu,
            replicates=self.state.survey.replicates,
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
