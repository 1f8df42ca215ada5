"""What all tables share: rows in cells, with some terms to each cell. Estimates go cell by cell."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import numpy as np

from .._algebra.arrays import Floats, Ints, Mask, Slice, Sparse, quotient
from .._checks.limits import COEFFICIENTS, check_limit
from .._design.blocks import WeightBlocks
from .._design.by_cell import CellInfluence, members, summing
from .._design.replicates import ReplicateSet
from .._design.survey import Survey
from .carriers import Carriers, Parts, Terms
from .statistic import Statistic, StatisticFit


@dataclass(frozen=True)
class Cells:
    survey: Survey
    code: Ints  # (n,) for each of the survey's rows that count
    count: int

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.code, minlength=self.count)

    @cached_property
    def _summing(self) -> Sparse:
        return summing(self.code, self.count)

    def sums(self, values: Floats) -> Floats:
        """(n, T) -> (cells, T)."""
        return self._summing @ values

    def on_rows(self, values: Floats) -> Floats:
        """(cells, T) -> (n, T). Each row gets its cell's."""
        return values.take(self.code, axis=0)

    def shares(self, weights: Floats) -> Floats:
        """Each row's part (n, 1) of its cell's weight."""
        totals = self.sums(weights)
        return (weights / self.on_rows(np.where(totals == 0, np.inf, totals)))[:, None]

    def centred(self, values: Floats, shares: Floats) -> Floats:
        out = shares * values
        np.take(self.sums(out), self.code, axis=0, out=out, mode="clip")
        return np.subtract(values, out, out=out)

    def influence(self, values: Floats) -> CellInfluence:
        return CellInfluence(self.code, self.count, values)

    def members(self) -> list[Ints]:
        return members(self.code, self.count)

    @cached_property
    def _units(self) -> Sparse:
        return self.survey.stages[0].units_by_cell(self.survey.rows, self.code, self.count)

    def degrees_of_freedom(self, design_df: int, exact: bool) -> Floats:
        """Those of each cell as a domain. Ranks of stored replicates are dear, so only if `exact`."""
        survey, replicates = self.survey, self.survey.replicates
        if replicates is None:
            own = self._units.sum(axis=1) - (self._units > 0).sum(axis=1)
        elif exact or survey.stages:
            own = replicates.cell_df(survey.rows, self.code, self.count)
        else:
            own = self.sizes - 1
        return np.clip(own, min(1, design_df), design_df).astype(float)

    @cached_property
    def in_one_unit(self) -> Mask:
        """The cells whose rows could only all be in a sample or all be out of it."""
        survey = self.survey
        if survey.stages:
            first, last = survey.stages[0], survey.stages[-1]
            units = last.units_by_cell(survey.rows, self.code, self.count).sum(axis=1)
            return (units == 1) & (self._units @ ~first.census > 0)
        # Supplied replicates hide their PSUs, but scale all of a PSU's rows alike. Two rows of a
        # cell settle most cells, and are read from before the weighting steps, which are slow to repeat.
        assert survey.replicates is not None
        final = survey.replicates, survey.weights
        supplied = survey.replicates.origin or final
        first_row, last_row = np.zeros((2, self.count), dtype=np.intp)
        rows = np.arange(len(self.code))
        first_row[self.code[::-1]], last_row[self.code] = rows[::-1], rows
        alike = (self.sizes > 0) & self._scaled_alike(first_row, last_row, *supplied)
        rows = rows[alike[self.code]]
        parted = ~self._scaled_alike(rows, first_row[self.code[rows]], *final)
        alike[self.code[rows[parted]]] = False
        return alike

    def _scaled_alike(
        self, rows: Ints, others: Ints, replicates: ReplicateSet, weights: Floats
    ) -> Mask:
        """Nearly so, since rounding or calibration may have parted them."""
        apart, moved = np.zeros((2, len(rows)))
        both, at = np.unique(self.survey.rows[np.append(rows, others)], return_inverse=True)
        for chunk in replicates.chunks(len(weights)) if len(rows) else ():
            factors = (replicates.on(both, chunk) / weights[both])[:, at]
            apart += ((factors[:, : len(rows)] - factors[:, len(rows) :]) ** 2).sum(axis=0)
            moved += ((factors[:, len(rows) :] - 1) ** 2).sum(axis=0)
        return apart <= 0.25 * moved + 1e-6


@dataclass(frozen=True)
class TableStatistic(Statistic):
    cells: Cells
    y: Floats  # (n, columns)
    _: KW_ONLY
    binary: tuple[bool, ...] = ()  # for each column, whether it is all 0 and 1
    categories: tuple[Slice, ...] = ()  # the columns that are one category's levels

    by_cell = True
    no_variance = "the cell lies in one PSU", "Merge it with another"

    def on_rows(self, survey: Survey, rows: Ints) -> "TableStatistic":
        """The same table of another sample, drawn from this one's rows."""
        return replace(
            self, cells=Cells(survey, self.cells.code[rows], self.cells.count), y=self.y[rows]
        )

    @property
    def terms(self) -> int:
        return int(self.y.shape[1])

    @property
    def proportions(self) -> Mask:
        """(T,)."""
        return np.array(self.binary if self.is_mean and self.binary else [False] * self.terms)

    @cached_property
    def _df(self) -> dict[int, Floats]:
        return {}

    def degrees_of_freedom(self, design_df: int) -> Floats:
        if design_df not in self._df:
            own = self.cells.degrees_of_freedom(design_df, self.needs_exact_df)
            self._df[design_df] = np.repeat(own, self.terms)
        return self._df[design_df]

    @property
    def needs_exact_df(self) -> bool:
        return bool(self.proportions.any())

    def judged(self, support: Floats, by_weight: Floats) -> Floats:
        """A small cell's own t interval is right for normal values, and so few cannot show that they are
        not. So it is taken to be skewed, by an amount that no longer matters beyond about 15 rows."""
        rows = np.repeat(self.cells.sizes, self.terms)
        with np.errstate(divide="ignore"):
            return np.minimum(support, 1 / (1 / by_weight + 15 / rows**2))

    def variables(self) -> tuple[Floats, Callable[[], Floats]]:
        def indicators() -> Floats:
            check_limit("Cells as predictors", self.cells.count, COEFFICIENTS, "Use 'PREDY'.")
            return 1.0 * (self.cells.code[:, None] == np.arange(1, self.cells.count))

        return self.y, indicators


@dataclass(frozen=True)
class TableFit(StatisticFit):
    statistic: TableStatistic

    @abstractmethod
    def as_means(self) -> tuple[Floats, Floats]:
        """Values (n, T) and a scale (cells, T): to first order the estimates move as that scale
        times the cells' weighted means of the values. A total moves with its cell's weight too."""

    @property
    def cells(self) -> Cells:
        return self.statistic.cells

    def shaped(self, values: Floats) -> Floats:
        return values.reshape(self.cells.count, -1)

    @cached_property
    def shares(self) -> Floats:
        """Each row's part (n, 1) of its cell's weight."""
        return self.cells.shares(self.weights)

    @cached_property
    def _linearised(self) -> Floats:
        """Each row's influence, over its share of the cell's weight."""
        values, scale = self.as_means()
        centred = self.cells.centred(values, self.shares)
        centred *= self.cells.on_rows(np.nan_to_num(scale))
        return centred

    def _values_in(self, rows: Slice | Ints) -> Floats:
        """These rows' influences (m, T), over their shares of their cells' weights."""
        values = self._linearised[rows]
        if self.statistic.is_total:
            return values + self.shaped(self.coef)[self.cells.code[rows]]
        return values

    def influence(self) -> CellInfluence:
        return self.cells.influence(self.shares * self._values_in(slice(None)))

    def expected_sizes(self, shares: Floats) -> Floats:
        """What the rows' influences (n, 1) would be in proportion to, if their values varied alike."""
        return shares

    def eventless(self) -> Mask | bool:
        """The estimates whose interval has no width only because the sample has no event."""
        return False

    def carriers(self) -> Carriers:
        cells, shares = self.cells, self.shares
        expected = self.expected_sizes(shares)

        def block(rows: Slice | Ints, terms: Terms) -> tuple[Parts, Parts]:
            own = self._values_in(rows).take(terms.which, axis=1) / terms.unit
            return Parts(own, shares[rows, 0]), Parts(np.ones((len(own), 1)), expected[rows, 0])

        code = cells.code if cells.count > 1 else None
        proportions = np.tile(self.statistic.proportions, cells.count)
        return Carriers(block, code, cells.count, self.eventless(), proportions)

    def _all_zero(self) -> Mask:
        """(k,): the estimates of cells that have rows, and only zeros in them."""
        found = (self.coef == 0) & np.repeat(self.cells.sizes > 0, self.statistic.terms)
        return found & (self._usual == 0) if found.any() else found

    @cached_property
    def _usual(self) -> Floats:
        spread = self.cells.sums(self.shares * self._linearised**2)
        if self.statistic.is_total:  # a constant's values differ from their mean by rounding alone
            spread[np.abs(spread) < 1e-24 * self.shaped(self.coef) ** 2] = 0
        return (spread / np.maximum(self.cells.sizes - 1, 1)[:, None]).ravel()

    def refit(self, weights: Floats) -> Floats:
        return np.array([self.statistic.fit(own).coef for own in weights])

    def usual_variances(self) -> Floats:
        """Of a simple random sample of the cell's size, with replacement."""
        return self._usual

    def metric(self) -> Floats:
        """Each term counts equally, and within a term each cell's squared error does."""
        each = self.shaped(self._usual).sum(axis=0)
        return np.tile(quotient(np.ones_like(each), each, 0), self.cells.count)

    def without_variance(self, variances: Floats) -> Mask:
        return np.repeat(self.cells.in_one_unit, self.statistic.terms) | np.isnan(variances)

    def false_zeros(self, survey: Survey, variances: Floats) -> tuple[Mask, Mask]:
        if self.statistic.is_total:  # it varies even in one PSU, which another sample would lack
            squares = self.influence().matrix().power(2).sum(axis=0)
            return np.isnan(variances), variances <= 1e-15 * squares
        unknown = self.without_variance(variances)
        return unknown, ~unknown & (variances <= 1e-15 * self._usual)


class SummedFit(TableFit):
    """A table whose refits need only weighted sums of its rows, so the weights can come in blocks."""

    @abstractmethod
    def refit(self, weights: Floats | WeightBlocks) -> Floats: ...

    def refit_in_blocks(self, weights: WeightBlocks) -> Floats:
        return self.refit(weights)
