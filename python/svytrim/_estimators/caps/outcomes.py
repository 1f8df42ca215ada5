"""The estimates that a cap is judged by: means and shares, overall and in subgroups."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ..._algebra.arrays import Column, Floats, Ints, Table, quotient, slices
from ..._checks.errors import listing, warn
from ..._checks.limits import ESTIMATES, check_limit
from ..._design.survey import Survey
from ..reference import weighted_variance
from ..sample import Extras
from ..table_columns import cell_codes, has_value
from ..table_kinds import MeanTable

_BLOCK = 1_000_000  # values held at a time


def with_values(variables: Sequence[Column]) -> Sequence[Column]:
    """Without those that no row has, unless that leaves none."""
    kept = [each for each in variables if has_value(each).any()]
    if kept and (empty := [each.name for each in variables if not has_value(each).any()]):
        warn(f"No row has {listing(empty)}, so that outcome was left out.")
    return kept or variables


@dataclass(frozen=True, kw_only=True)
class Outcomes:
    """Each variable keeps its own complete rows. The overall estimates come first, and then each cell's."""

    variables: Sequence[Column]
    by: Sequence[Column]
    rows: Ints  # of the design, which the columns cover
    size: int  # all of the design's rows

    @cached_property
    def _cells(self) -> tuple[Ints, int]:
        return cell_codes(self.by, len(self.rows))

    @cached_property
    def _occupied(self) -> Ints:
        code = self._cells[0]
        return np.unique(code[code >= 0]) if self.by else np.arange(0)

    @cached_property
    def _terms(self) -> list[str]:
        terms = [
            name if levels is None else f"{name}[{level}]"
            for name, _, levels in self.variables
            for level in ([""] if levels is None else levels)
        ]
        count = len(terms) * (1 + len(self._occupied))
        check_limit("Estimates in a table", count, ESTIMATES, "Use fewer cells or outcomes.")
        return terms

    def labels(self) -> Table:
        """The `by` columns, which hold None for an overall estimate, and the term."""
        every = list(product(*(column.levels or () for column in self.by)))
        cells = [(None,) * len(self.by), *(every[k] for k in self._occupied)]
        found: Table = {
            column.name: [cell[j] for cell in cells for _ in self._terms]
            for j, column in enumerate(self.by)
        }
        return found | {"term": self._terms * len(cells)}

    @cached_property
    def _values(self) -> list[Floats]:
        """Of each term, with NaN where it is missing."""
        found = []
        for variable in self.variables:
            table = MeanTable(variables=[variable])
            table.used([len(self.rows)])  # it refuses a variable that no row has
            found += list(table.blocks[0].T)
        return found

    def _column(self, cell: int | None, term: int) -> Floats:
        """On all rows, with NaN in those that the estimate does not use."""
        if cell is None and len(self.rows) == self.size:
            return self._values[term]
        found = np.full(self.size, np.nan)
        inside = slice(None) if cell is None else self._cells[0] == cell
        found[self.rows[inside]] = self._values[term][inside]
        return found

    def blocks(self) -> Iterator[tuple[Floats, Floats]]:
        """For some estimates at a time (all rows, k): their values, and 1 in the rows that they use."""
        pairs = list(product([None, *self._occupied], range(len(self._terms))))
        for some in slices(len(pairs), _BLOCK // self.size):
            values = np.array([self._column(*pair) for pair in pairs[some]]).T.copy()
            missing = np.isnan(values)
            values[missing] = 0
            yield values, 1.0 - missing

    def spreads(self, weights: Floats) -> Floats:
        """Each term's standard deviation over all the cells."""
        found = []
        for values in self._values:
            own = np.where(np.isnan(values), 0, weights[self.rows])
            own, values = quotient(own, own.sum(keepdims=True)), np.nan_to_num(values)
            found.append(np.sqrt(np.abs(own @ (values - own @ values) ** 2)))
        return np.array(found)

    def weighted(self, survey: Survey) -> tuple[Floats, Floats]:
        """The estimates and their standard errors, just as a table of means would report them."""
        positions = np.searchsorted(self.rows, survey.rows)

        def taken(column: Column) -> Column:
            return column._replace(values=column.values[positions])

        def table(variable: Column, by: Sequence[Column]) -> Floats:
            """(2, cells, terms)."""
            columns = MeanTable(variables=[taken(variable)], by=[*map(taken, by)])
            cells, terms = self._cells[1] if by else 1, columns.blocks[0].shape[1]
            if not (
                has_value(columns.variables[0]) & (cell_codes(columns.by, len(positions))[0] >= 0)
            ).any():
                return np.full((2, cells, terms), np.nan)
            [sample] = columns.samples([survey], [""] * cells * terms, [Extras({}, {})])
            errors = weighted_variance(sample).reported.errors
            return np.reshape([sample.weighted.coef, errors], (2, cells, terms))

        parts = [np.concatenate([table(each, ()) for each in self.variables], axis=2)]
        if self.by:
            by_cell = np.concatenate([table(each, self.by) for each in self.variables], axis=2)
            parts.append(by_cell[:, self._occupied])
        estimates, errors = np.concatenate(parts, axis=1).reshape(2, -1)
        return estimates, errors
