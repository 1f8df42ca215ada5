"""A table, margins, contrasts or curves, as a report lays them out."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np
import pandas as pd

from .._algebra.arrays import Floats
from .._checks.errors import check_count
from .._checks.messages import code_of
from .._inference.thin import thin_terms
from .context import Context
from .footer import analysis_notes, describe_table_test, what_trimming_did
from .layout import (
    Line,
    Spanner,
    TableLayout,
    footnotes,
    interval_decimals,
    marks,
    p_value,
    with_interval,
)
from .model_rows import variables_in
from .presented import Presented

_WORDS = {"margin": "adjusted mean", "crosstab": "share", "quantile": "", "survival": ""}
_OF_A_MODEL = {"margin": "predictive margins", "slope": "average marginal effects"}


@dataclass(frozen=True)
class EstimatesLayout:
    """The cells go down the side, and the terms across the top. With one cell, the terms go down."""

    shown: Presented
    across: str | None  # a crosstab's columns, which take the terms' place
    digits: int | None
    by_cell: bool = False  # even with one cell, which then gets the line "Overall"

    def __post_init__(self) -> None:
        if self.digits is not None:
            check_count("digits", self.digits, 0, 12)

    @cached_property
    def _found(self) -> pd.DataFrame:
        """Thin evidence is among its flags."""
        found, thin = self.shown.found, set(thin_terms(self.shown.analysis.warnings))
        flags = zip(found.get("flag", [""] * len(found)), self.shown.heading.names, strict=True)
        return found.assign(flag=[flag + "; thin" * (name in thin) for flag, name in flags])

    @property
    def _counts(self) -> dict[str, str]:
        """The heading and the name of a column of counts. A margin's rows are not its level's own."""
        if (
            not (self.shown.by or self.by_cell)
            or self.across
            or isinstance(self.shown.heading, Context)
        ):
            return {}
        is_curve = self.shown.heading.measure == "survival" and "at_risk" not in self.shown.by
        return {"At risk": "at_risk"} if is_curve else {"Rows": "n"}

    def layout(self, test: dict[str, float] | None) -> TableLayout:
        found, notes = self._found, self._notes(test)
        tested = ["p"] * (self.shown.null is not None)
        side = [name for name in self.shown.by if name != self.across]
        if not side and not self.by_cell:
            return TableLayout(["", self._title(""), *tested], list(self._term_lines()), notes)
        key = found[self.across or "term"]
        parts = [found[key == value] for value in key.unique()]
        cells = [
            [f"{n:,}" for n in row] for row in parts[0][list(self._counts.values())].to_numpy()
        ]
        for part in parts:
            for own, more in zip(cells, self._cells(part), strict=True):
                own += more
        above, titles = self._titles(list(key.unique()))
        columns = [name for title in titles for name in (title, *tested)]
        spanners = [Spanner("", len(self._counts)), Spanner(above, len(columns))]
        lines = (
            list(self._cell_lines(parts[0], side, cells)) if side else [Line("Overall", cells[0])]
        )
        return TableLayout(["", *self._counts, *columns], lines, notes, spanners if above else ())

    def _title(self, label: str) -> str:
        measure = self.shown.heading.measure
        word = self.shown.named(_WORDS.get(measure, measure))
        if self.shown.percent:
            word = "%" if self.shown.null is None else f"{word} in points"
        title = ", ".join(filter(None, [label, word])) or "estimate"
        return f"{title if label else title.capitalize()} {self.shown.interval}"

    def _titles(self, values: list[object]) -> tuple[str, list[str]]:
        """A heading over the columns of estimates if they need one, and each one's own."""
        if self.across:
            levels = [self.shown.captions.level(self.across, value) for value in values]
            return self._title(self.shown.variables([self.across])), levels
        labels = list(map(self.shown.term_label, values))
        if len(labels) == 1:
            return "", [self._title(", ".join(filter(None, labels[0])))]
        if len({variable for variable, _ in labels}) == 1:
            return self._title(labels[0][0]), [level for _, level in labels]
        return self._title(""), [": ".join(filter(None, label)) for label in labels]

    def _cells(self, rows: pd.DataFrame) -> list[list[str]]:
        """Of rows that share a unit, and so their decimals."""
        numbers = rows[["estimate", "conf_low", "conf_high"]].to_numpy()
        decimals = self._decimals(numbers) if self.digits is None else self.digits
        commas = bool((np.abs(numbers) >= 1e4).any())
        found = [
            [with_interval(estimate, low, high, decimals, commas=commas) + marks(flag)]
            for (estimate, low, high), flag in zip(numbers, rows["flag"], strict=True)
        ]
        for own, p in zip(found, rows.get("p_value", ()), strict=False):
            own.append(p_value(p))
        return found

    def _decimals(self, numbers: Floats) -> int:
        if self.shown.percent:  # one, or two if many of the table's are under 1
            sizes = self._found["estimate"].abs()
            return 1 + bool(sizes[sizes > 0].quantile(0.25) < 1)
        if self.shown.heading.measure == "quantile" and not (np.nan_to_num(numbers) % 1).any():
            return 0
        limits = numbers[~np.isnan(numbers).any(axis=1), 1:]
        each = [interval_decimals(low, high, self.shown.is_ratio) for low, high in limits]
        return int(np.ceil(np.median(each or [2])))

    def _term_lines(self) -> Iterator[Line]:
        labels = list(map(self.shown.term_label, self._found["term"]))
        for variable, own in groupby(range(len(labels)), lambda k: labels[k][0]):
            places = list(own)
            if labels[places[0]][1]:
                yield Line(variable)
            for k, cells in zip(places, self._cells(self._found.iloc[places]), strict=True):
                yield Line(labels[k][1] or variable, cells, int(bool(labels[k][1])))

    def _cell_lines(
        self, rows: pd.DataFrame, side: list[str], cells: list[list[str]]
    ) -> Iterator[Line]:
        """Each variable's levels lie under those of the one before."""
        captions, against = self.shown.captions, self.shown.heading.against
        yield Line(captions.variable(side[0]))
        last: list[object] | None = None
        for levels, own in zip(rows[side].to_numpy(dtype=object).tolist(), cells, strict=True):
            for depth, name in enumerate(side, 1):
                label, is_last = (
                    captions.level if depth == 1 else captions.group,
                    depth == len(side),
                )
                if against and is_last and (last is None or levels[:-1] != last[:-1]):
                    yield Line(label(name, against["level"]), ["reference"], depth)
                if last is None or levels[:depth] != last[:depth]:
                    yield Line(label(name, levels[depth - 1]), own * is_last, depth)
            last = levels

    def _notes(self, test: dict[str, float] | None) -> list[str]:
        shown, heading, analysis = self.shown, self.shown.heading, self.shown.analysis
        notes = [heading.remark]
        if len(shown.by) > 1 and not self.across:
            notes.insert(0, f"The lines are by {shown.variables(shown.by, ', and then ')}.")
        if isinstance(heading, Context) and heading.measure != "contrast":
            what = _OF_A_MODEL.get(heading.measure, f"{heading.measure}s of predictive margins")
            strata = [own.text for own in heading.recipe.formula.strata]
            variables = shown.variables(variables_in(heading) + strata, "; ") or "no covariate"
            notes.append(f"The estimates are {what}, from a model with: {variables}.")
        notes = [" ".join(filter(None, notes)), "The counts are not weighted." * bool(self._counts)]
        parts = [shown.levels(self._found, shown.by, alone=True)] * bool(shown.by)
        if not parts or self._found["term"].nunique() > 1:
            parts.append(shown.terms(self._found))
        notes.append(what_trimming_did(analysis, list(map(", ".join, zip(*parts, strict=True))))[0])
        notes += analysis_notes(analysis)
        flags = list(self._found["flag"])
        if test is not None:
            flags += ["thin test"] * ("few_units_in_test" in map(code_of, analysis.warnings))
            mark = marks("thin test") * ("thin test" in flags)
            notes.append(f"Test: {describe_table_test(test, analysis)}.{mark}")
        return [*filter(None, notes), *footnotes(flags)]
