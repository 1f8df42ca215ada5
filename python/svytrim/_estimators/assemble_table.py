"""Put a design and a table's columns together. Python and R both enter here.

Each column covers the domain's rows that have a positive weight, with one imputation after another.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Column, Floats, Ints, Mask, complete_rows
from .._checks.errors import SvytrimError, counted, listing
from .._checks.limits import COEFFICIENTS, ESTIMATES, check_limit, check_memory
from .._checks.messages import option
from .._design.survey import Survey
from .._statistics.cells import Cells, TableStatistic
from .._statistics.quantiles import Quantiles
from .._statistics.ratios import Means, Ratios, Totals
from .._statistics.spreads import StandardDeviations
from .._statistics.standardised import StandardisedMeans
from .._statistics.survival import SurvivalCurves, usual_times
from .._variables.follow_up import checked_follow_up
from .sample import Extras, Sample


def cell_codes(by: Sequence[Column], rows: int) -> tuple[Ints, int]:
    """Each row's cell, or -1, and the number of cells. The last column changes fastest."""
    code, count = np.zeros(rows, dtype=np.intp), 1
    for name, own, levels in by:
        size = len(levels or ())
        count *= size
        check_limit(
            "Cells", count, ESTIMATES, f"Is {name} an identifier, or a number to cut() into bands?"
        )
        code = np.where((code < 0) | (own < 0), -1, code * size + own)
    return code, count


def _indicators(codes: Ints, kept: Ints) -> Floats:
    return np.where(codes[:, None] < 0, np.nan, codes[:, None] == kept)


class Standard(NamedTuple):
    """The population that means are standardised to."""

    band: Ints  # of each row, or -1
    shares: Floats  # (bands,)


@dataclass(frozen=True, kw_only=True)
class TableColumns:
    kind: str  # "mean", "total", "ratio", "quantile", "sd", "survival" or "crosstab"
    variables: Sequence[
        Column
    ]  # a ratio's denominator comes last. Survival has entry, time and event
    by: Sequence[Column] = ()
    q: tuple[float, ...] = ()
    times: tuple[float, ...] = ()  # of survival curves, if the user has chosen some
    standard: Standard | None = None

    @cached_property
    def points(self) -> tuple[float, ...]:
        """The chances of quantiles, or the times on survival curves."""
        if self.kind != "survival":
            return self.q
        y = np.hstack(self.blocks)[self._known & (self._cells[0] >= 0)]
        return self.times or (usual_times(y) if len(y) else (0,))

    @cached_property
    def _cells(self) -> tuple[Ints, int]:
        return cell_codes(self.by, len(self.variables[0].values))

    @cached_property
    def present(self) -> list[Mask]:
        """For each variable of a crosstab, the levels that occur together with the other's."""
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

    @cached_property
    def blocks(self) -> list[Floats]:
        """A number takes one column, and a category one to each level. NaN is missing."""
        if self.kind == "crosstab":
            code, count = cell_codes(self.variables, len(self.variables[0].values))
            check_limit("Cells of a crosstab", count, COEFFICIENTS, "Merge some levels.")
            return [_indicators(code, np.flatnonzero(np.outer(*self.present)))]
        blocks = []
        if self.kind == "survival":
            y = np.column_stack([each.values for each in self.variables])
            y[complete_rows(y)] = checked_follow_up(y[complete_rows(y)])
            return np.hsplit(y, 3)
        for name, values, levels in self.variables:
            if levels is not None:
                check_limit(f"Levels of {name}", len(levels), COEFFICIENTS, "Is it an identifier?")
                check_memory(
                    "This table", 80.0 * len(values) * len(levels), f"Merge levels of {name}."
                )
                values = _indicators(values, np.arange(len(levels) or 1))
            elif (np.abs(values) > 1e100).any():
                raise SvytrimError(
                    f"{name} has values that are infinite or beyond 1e100. Recode those rows, or "
                    "change its unit."
                )
            blocks.append(values.reshape(len(values), -1))
        return blocks

    @cached_property
    def _known(self) -> Mask:
        known = ~np.any([np.isnan(block[:, 0]) for block in self.blocks], axis=0)
        return known if self.standard is None else known & (self.standard.band >= 0)

    def used(self, sizes: Sequence[int]) -> list[Mask]:
        """The rows that have every variable, in imputations of these sizes."""
        columns = sum(block.shape[1] for block in self.blocks)
        terms = len(self.points) or (columns - 1 if self.kind == "ratio" else columns)
        check_limit(
            "Estimates in a table", self._cells[1] * terms, ESTIMATES, "Use fewer cells or terms."
        )
        if self.kind == "survival":
            size = 80.0 * len(self._known) * terms
            check_memory("These curves", size, f"Name fewer {option('times')}.")
        each = np.split(self._known & (self._cells[0] >= 0), np.cumsum(sizes)[:-1])
        if not all(map(np.any, each)):
            names = listing([column.name for column in (*self.variables, *self.by)], 10)
            raise SvytrimError(
                f"None of the domain's {sizes[0]:,} rows has all of {names}. Check those, and the subset."
            )
        return each

    def notes(self, rows: int) -> tuple[str, ...]:
        """Of the first imputation, which has so many rows."""
        if not (lost := int((self._known & (self._cells[0] < 0))[:rows].sum())):
            return ()
        names = " or ".join(column.name for column in self.by)
        return (f"{names} is missing in {counted(lost, 'row')}, which no cell includes.",)

    def samples(
        self, surveys: list[Survey], names: list[str], extras: list[Extras]
    ) -> list[Sample]:
        sizes, found = [len(survey.rows) for survey in surveys], []
        for k, (survey, used) in enumerate(zip(surveys, self.used(sizes), strict=True)):
            rows, complete = sum(sizes[:k]) + np.flatnonzero(used), survey.weights == 0
            complete[survey.rows[used]] = True
            cells = Cells(survey.restrict(complete), self._cells[0][rows], self._cells[1])
            statistic = self._statistic(cells, rows)
            found.append(
                Sample(
                    statistic=statistic,
                    survey=cells.survey,
                    domain=survey.rows,
                    names=names,
                    extras=extras[k],
                )
            )
        return found

    def _statistic(self, cells: Cells, rows: Ints) -> TableStatistic:
        y = np.hstack([block[rows] for block in self.blocks])
        if self.kind == "sd":
            return StandardDeviations(cells, y)
        if self.kind == "survival":
            return SurvivalCurves(cells, y, self.points, whole=not self.times)
        if self.kind == "ratio":
            return Ratios(cells, y[:, :-1], y[:, -1:])
        if self.kind == "quantile":
            cells.survey.refuse_negative("A quantile")
            return Quantiles(cells, y, self.q)
        binary, categories = list[bool](), []
        for block, column in zip(self.blocks, self.variables, strict=False):
            if column.levels is not None:
                categories.append(slice(len(binary), len(binary) + block.shape[1]))
            binary += ((block == 0) | (block == 1) | np.isnan(block)).all(axis=0).tolist()
        if self.standard is not None:
            return StandardisedMeans(
                cells,
                y,
                band=self.standard.band[rows],
                standard=self.standard.shares,
                binary=tuple(binary),
                categories=tuple(categories),
            )
        kind = Totals if self.kind == "total" else Means
        return kind(cells, y, binary=tuple(binary), categories=tuple(categories))
