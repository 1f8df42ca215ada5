"""The kinds of table. `KINDS` is the one list of them, for Python, R and the command line."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import ClassVar, NamedTuple

import numpy as np

from .._algebra.arrays import Floats, Ints, Mask, Slice, complete_rows
from .._checks.errors import SvytrimError, counted, listing
from .._checks.limits import COEFFICIENTS, check_limit
from .._statistics.cells import Cells, TableStatistic
from .._statistics.quantiles import Quantiles, checked_chances
from .._statistics.ratios import Means, Ratios, Totals
from .._statistics.shares import Shares
from .._statistics.spreads import StandardDeviations
from .._statistics.standardised import StandardisedMeans
from .._statistics.survival import SurvivalCurves, checked_times, usual_times
from .._variables.follow_up import checked_follow_up, is_model_term, is_strata
from .table_columns import TableColumns, Takes, cell_codes, has_value, indicators


class Standard(NamedTuple):
    """The population that means are standardised to."""

    band: Ints  # of each row, or -1
    shares: Floats  # (bands,)


@dataclass(frozen=True, kw_only=True)
class _TableOfSums(TableColumns):
    takes: ClassVar[Takes] = "either"

    def notes(self, rows: int) -> tuple[str, ...]:
        known = np.array([has_value(each)[:rows] for each in self.variables])
        lost = known.any(axis=0) & ~known.all(axis=0)
        if self.takes == "categories" or not lost.any():
            return super().notes(rows)
        names = [
            each.name
            for each, own in zip(self.variables, known, strict=True)
            if (lost & ~own).any()
        ]
        text = (
            f"A row that lacks any of the variables is left out for all, which here is "
            f"{counted(int(lost.sum()), 'row')} without {listing(names)}. To let each keep its own "
            "rows, make a table of each."
        )
        return (text, *super().notes(rows))

    @property
    def _binary(self) -> tuple[bool, ...]:
        """For each column, whether it is all 0 and 1."""
        found = (
            ((block == 0) | (block == 1) | np.isnan(block)).all(axis=0) for block in self.blocks
        )
        return tuple(np.concatenate(list(found)).tolist())

    @property
    def _categories(self) -> tuple[Slice, ...]:
        """The columns that are one category's levels."""
        edges = np.cumsum([0, *(block.shape[1] for block in self.blocks)]).tolist()
        spans = zip(edges, edges[1:], self.variables, strict=False)
        return tuple(slice(start, stop) for start, stop, own in spans if own.levels is not None)


@dataclass(frozen=True, kw_only=True)
class MeanTable(_TableOfSums):
    standard: Standard | None = None

    name = "mean"

    @cached_property
    def _known(self) -> Mask:
        known = super()._known
        return known if self.standard is None else known & (self.standard.band >= 0)

    def _levels(self) -> Ints | None:
        """Each row's term, if the terms are one category's levels."""
        first, *others = self.variables
        return None if others or first.levels is None or self.standard else first.values

    def plain_statistic(self, cells: Cells, rows: Ints) -> TableStatistic | None:
        survey, terms = cells.survey, self.terms
        if (
            terms < 8
            or terms * cells.count > 2 * COEFFICIENTS
            or (levels := self._levels()) is None
        ):
            return None
        if survey.lonely_rule.depends_on_domain(survey.stages):
            return None
        return Shares(cells, levels[rows, None], binary=(True,) * terms, categories=(slice(terms),))

    def statistic(self, cells: Cells, y: Floats, rows: Ints) -> TableStatistic:
        if self.standard is None:
            return Means(cells, y, binary=self._binary, categories=self._categories)
        band, shares = self.standard
        return StandardisedMeans(
            cells,
            y,
            band=band[rows],
            standard=shares,
            binary=self._binary,
            categories=self._categories,
        )


class TotalTable(_TableOfSums):
    name = "total"

    def statistic(self, cells: Cells, y: Floats, rows: Ints) -> TableStatistic:
        return Totals(cells, y, binary=self._binary, categories=self._categories)


class RatioTable(TableColumns):
    """The denominator is the last variable."""

    name = "ratio"

    def term_labels(self) -> dict[str, list[object]]:
        return {"term": [f"{each.name}/{self.variables[-1].name}" for each in self.variables[:-1]]}

    def statistic(self, cells: Cells, y: Floats, rows: Ints) -> TableStatistic:
        return Ratios(cells, y[:, :-1], y[:, -1:])


@dataclass(frozen=True, kw_only=True)
class QuantileTable(TableColumns):
    q: Sequence[float]

    name = "quantile"

    def term_labels(self) -> dict[str, list[object]]:
        return {"term": [f"{self.variables[0].name}[{q:.10g}]" for q in checked_chances(self.q)]}

    def statistic(self, cells: Cells, y: Floats, rows: Ints) -> TableStatistic:
        cells.survey.refuse_negative("A quantile")
        return Quantiles(cells, y, checked_chances(self.q))


class SdTable(TableColumns):
    name = "standard deviation"

    def statistic(self, cells: Cells, y: Floats, rows: Ints) -> TableStatistic:
        return StandardDeviations(cells, y)


@dataclass(frozen=True, kw_only=True)
class CurveTable(TableColumns):
    """The variables are the entry, the time and the event. `by` may have terms such as strata(s)."""

    times: float | Sequence[float] | None = None

    name = "survival"

    def __post_init__(self) -> None:
        for name, *_ in self.by:
            if is_model_term(name):
                raise SvytrimError(
                    f"{name} means nothing to a survival curve. Leave it out: clusters go in the design, "
                    "and covariates in a Cox model."
                )

    @cached_property
    def blocks(self) -> list[Floats]:
        y = np.hstack(super().blocks)
        y[complete_rows(y)] = checked_follow_up(y[complete_rows(y)])
        return np.hsplit(y, 3)

    @cached_property
    def points(self) -> tuple[float, ...]:
        """The times that are reported."""
        if self.times is not None:
            return checked_times(self.times)
        y = np.hstack(self.blocks)[self._known & (self._cells[0] >= 0)]
        return usual_times(y) if len(y) else (0.0,)

    @cached_property
    def compared(self) -> tuple[Ints, Ints]:
        """For each cell: its group in the log-rank test, and the stratum within which it is compared."""
        sizes = [len(each.levels or ()) for each in self.by]
        codes = np.indices(sizes).reshape(len(sizes), self._cells[1])
        cells = [each._replace(values=own) for each, own in zip(self.by, codes, strict=True)]
        group, stratum = (
            cell_codes([own for own in cells if is_strata(own.name) == wanted], self._cells[1])[0]
            for wanted in (False, True)
        )
        return group, stratum

    def notes(self, rows: int) -> tuple[str, ...]:
        strata = " and ".join(each.name for each in self.by if is_strata(each.name))
        note = f"The log-rank test compares the curves within {strata}."
        return (note,) * bool(strata and self.compared[0].any()) + super().notes(rows)

    def term_labels(self) -> dict[str, list[object]]:
        return {
            "time": [int(t) if t.is_integer() else t for t in self.points],
            "term": ["survival"],
        }

    def statistic(self, cells: Cells, y: Floats, rows: Ints) -> TableStatistic:
        return SurvivalCurves(cells, y, self.points, whole=self.times is None)


class Crosstab(MeanTable):
    """The share at each pair of two variables' levels."""

    name = "crosstab"
    takes = "categories"

    @cached_property
    def present(self) -> list[Mask]:
        """For each variable, the levels that occur together with the other's."""
        known = np.all([each.values >= 0 for each in self.variables], axis=0)
        found = []
        for name, codes, levels in self.variables:
            found.append(np.bincount(codes[known], minlength=len(levels or ())) > 0)
            if found[-1].sum() < 2:
                seen = listing(np.array(levels, dtype=object)[found[-1]]) or "none"
                raise SvytrimError(
                    f"A crosstab needs two levels of {name} or more, but the rows that have both "
                    f"columns show {seen}. For its shares alone, use a table of means."
                )
        return found

    def _levels(self) -> Ints:
        code, count = cell_codes(self.variables, len(self.variables[0].values))
        kept = np.outer(*self.present).ravel()
        return np.append(np.cumsum(kept) - 1, -1)[np.where(code < 0, count, code)]

    @cached_property
    def blocks(self) -> list[Floats]:
        return [indicators(self._levels(), np.arange(self.terms))]

    @property
    def terms(self) -> int:
        count = int(self.present[0].sum() * self.present[1].sum())
        check_limit("Cells of a crosstab", count, COEFFICIENTS, "Merge some levels.")
        return count

    def term_labels(self) -> dict[str, list[object]]:
        pairs = zip(self.variables, self.present, strict=True)
        return {each.name: list(compress(each.levels or (), own)) for each, own in pairs} | {
            "term": ["share"]
        }


class SharesWithin(MeanTable):
    """A crosstab's row or column percentages: one variable's shares, by the other."""

    def term_labels(self) -> dict[str, list[object]]:
        return {self.variables[0].name: list(self.variables[0].levels or ()), "term": ["share"]}


# By the name of the public function that makes each.
KINDS: dict[str, type[TableColumns]] = {
    "mean": MeanTable,
    "total": TotalTable,
    "ratio": RatioTable,
    "quantile": QuantileTable,
    "sd": SdTable,
    "survival": CurveTable,
    "crosstab": Crosstab,
}
