"""Put a design and a table's columns together. Python and R both enter here.

Each column covers the domain's rows that have a positive weight, with one imputation after another.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import ClassVar, Literal

import numpy as np

from .._algebra.arrays import Column, Floats, Ints, Mask
from .._checks.errors import SvytrimError, counted, listing
from .._checks.limits import COEFFICIENTS, ESTIMATES, check_limit, check_memory
from .._design.survey import Survey
from .._statistics.cells import Cells, TableStatistic
from .sample import Extras, Sample

Takes = Literal["numbers", "categories", "either"]
# At its peak, a table by auto holds about so many arrays with a number for each row and term.
_COPIES, _COPIES_AFTER_STEPS = 10, 25


def cell_codes(by: Sequence[Column], rows: int) -> tuple[Ints, int]:
    """Each row's cell, or -1, and the number of cells. The last column changes fastest."""
    code, count = np.zeros(rows, dtype=np.intp), 1
    for name, own, levels in by:
        size = len(levels or ())
        count *= size
        check_limit(
            "Cells", count, ESTIMATES, f"Is {name} an identifier, or a number to cut() into bands?"
        )
        missing = (code < 0) | (own < 0)
        code *= size
        code += own
        code[missing] = -1
    return code, count


def has_value(column: Column) -> Mask:
    return ~np.isnan(column.values) if column.levels is None else column.values >= 0


def indicators(codes: Ints, kept: Ints) -> Floats:
    return np.where(codes[:, None] < 0, np.nan, codes[:, None] == kept)


@dataclass(frozen=True, kw_only=True)
class TableColumns(ABC):
    """Each kind of table is a subclass in table_kinds.py. Its options are its further fields."""

    variables: Sequence[Column]
    by: Sequence[Column] = ()

    name: ClassVar[str]  # of one of its estimates: "standard deviation"
    takes: ClassVar[Takes] = "numbers"

    @abstractmethod
    def statistic(self, cells: Cells, y: Floats, rows: Ints) -> TableStatistic:
        """y has these rows of the `blocks`."""

    def plain_statistic(self, cells: Cells, rows: Ints) -> TableStatistic | None:
        """A smaller form of it, if there is one, that serves only the fully weighted table."""
        return None

    def term_labels(self) -> dict[str, list[object]]:
        """What tells one cell's estimates apart. They are every combination of these."""
        terms: list[object] = []
        for name, _, levels in self.variables:
            terms += [name] if levels is None else [f"{name}[{level}]" for level in levels]
        return {"term": terms}

    @property
    def terms(self) -> int:
        return prod(map(len, self.term_labels().values()))

    @cached_property
    def _cells(self) -> tuple[Ints, int]:
        return cell_codes(self.by, len(self.variables[0].values))

    @cached_property
    def blocks(self) -> list[Floats]:
        """A number takes one column, and a category one to each level. NaN is missing."""
        blocks = []
        for name, values, levels in self.variables:
            if levels is not None:
                size = 16.0 * len(values) * len(levels)
                check_memory("This table", size, f"Merge levels of {name}.")
                values = indicators(values, np.arange(len(levels) or 1))
            elif (np.abs(values) > 1e100).any():
                raise SvytrimError(
                    f"{name} has values that are infinite or beyond 1e100. Recode those rows, or "
                    "change its unit."
                )
            blocks.append(values.reshape(len(values), -1))
        return blocks

    @cached_property
    def _known(self) -> Mask:
        return np.all(list(map(has_value, self.variables)), axis=0)

    def used(self, sizes: Sequence[int]) -> list[Mask]:
        """The rows that have every variable, in imputations of these sizes."""
        for name, _, levels in self.variables:
            check_limit(
                f"Levels of {name}", len(levels or ()), COEFFICIENTS, "Is it an identifier?"
            )
        known, count = self._known, self._cells[1] * self.terms
        check_limit("Estimates in a table", count, ESTIMATES, "Use fewer cells or terms.")
        each = np.split(known & (self._cells[0] >= 0), np.cumsum(sizes)[:-1])
        if not all(map(np.any, each)):
            columns = [column for column in (*self.variables, *self.by) if column.name]
            if empty := [column.name for column in columns if not has_value(column).any()]:
                raise SvytrimError(
                    f"None of the domain's {sizes[0]:,} rows has {listing(empty)}. Leave that out, or check "
                    "the subset."
                )
            names = listing([column.name for column in columns], 10)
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
        self,
        surveys: list[Survey],
        names: list[str],
        extras: list[Extras],
        *,
        weighted_only: bool = False,
    ) -> list[Sample]:
        sizes, found = [len(survey.rows) for survey in surveys], []
        for k, (survey, used) in enumerate(zip(surveys, self.used(sizes), strict=True)):
            rows, complete = sum(sizes[:k]) + np.flatnonzero(used), survey.weights == 0
            complete[survey.rows[used]] = True
            # Most tables use every row, and then need no copy of their columns.
            chosen = slice(None) if len(rows) == sum(sizes) else rows
            cells = Cells(survey.restrict(complete), self._cells[0][chosen], self._cells[1])
            statistic = self.plain_statistic(cells, rows) if weighted_only else None
            if statistic is None:
                copies = (
                    _COPIES_AFTER_STEPS if survey.steps and survey.replicates is None else _COPIES
                )
                way_out = "Ask for fewer levels, terms or times at once."
                check_memory("This table", 8.0 * copies * len(rows) * self.terms, way_out)
                statistic = self.statistic(
                    cells, np.hstack([own[chosen] for own in self.blocks]), rows
                )
            assert len(names) == cells.count * statistic.terms, "each estimate needs one name"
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
