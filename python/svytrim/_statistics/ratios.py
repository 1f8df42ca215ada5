"""Means, shares, ratios and totals by cell."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from .._algebra.arrays import Floats, Ints, Mask, quotient
from .._algebra.covariance import Covariance
from .._design.blocks import WeightBlocks
from .._design.by_cell import CellInfluence
from .._design.survey import Survey
from .._running.shared import SharesWork
from .cells import SummedFit, TableStatistic
from .ranges import Range
from .statistic import Reported, critical_value, within_simplex

_OWN_REPLICATES = "the sums in the design's replicates"


@dataclass(frozen=True)
class Ratios(TableStatistic):
    """The weighted sum of each column of y, over that of x."""

    x: Floats | None = None  # (n, 1); without it, the ratios are means

    noun = "a table of ratios"

    def on_rows(self, survey: Survey, rows: Ints) -> TableStatistic:
        ratios = replace(self, x=None if self.x is None else self.x[rows])
        return TableStatistic.on_rows(ratios, survey, rows)

    def residuals(self, coef: Floats) -> Floats:
        """From these ratios (cells, T)."""
        fitted = self.cells.on_rows(np.nan_to_num(coef))
        return self.y - (fitted if self.x is None else self.x * fitted)

    def fit(self, weights: Floats, start: Floats | None = None) -> "RatioFit":
        cells, w = self.cells, weights[:, None]
        bottom = cells.sums(w if self.x is None else w * self.x)
        coef = quotient(cells.sums(w * self.y), bottom)
        # Once more on the residuals, so that y near 1e9 costs no digits.
        coef += quotient(cells.sums(w * self.residuals(coef)), bottom)
        return RatioFit(weights, coef.ravel(), self)


class Means(Ratios):
    noun = "a table of means"
    is_mean = True


@dataclass(frozen=True)
class RatioFit(SummedFit, SharesWork):
    statistic: Ratios

    @cached_property
    def _parts(self) -> tuple[Floats, Floats]:
        """The residuals (n, T), and the denominator's values (n, 1)."""
        x = self.statistic.x
        x = np.broadcast_to(1.0, (len(self.weights), 1)) if x is None else x
        return self.statistic.residuals(self.shaped(self.coef)), x

    @cached_property
    def _denominators(self) -> Floats:
        """Their means (cells, 1)."""
        return self.cells.sums(self.shares * self._parts[1])

    def as_means(self) -> tuple[Floats, Floats]:
        scale = quotient(np.ones(1), self._denominators)
        return self._parts[0], np.repeat(scale, self.statistic.terms, axis=1)

    def _sums(self, weights: Floats | WeightBlocks) -> tuple[Floats, Floats]:
        """Of the residuals (K, cells, T), and of the denominator (K, cells, 1)."""

        def measure() -> tuple[Floats, Floats]:
            both = self.cells.influence(np.hstack(self._parts))
            sums = both.weighted_sums(weights).reshape(len(weights), self.cells.count, -1)
            return sums[..., :-1], sums[..., -1:]

        if isinstance(weights, WeightBlocks) and weights.replicates is self.cells.survey.replicates:
            return self.share(_OWN_REPLICATES, measure)
        return measure()

    def covariance_with(self, other: CellInfluence, weights: WeightBlocks) -> Covariance:
        """The joint covariance of its influences and another's, in the design's own replicates.

        The same pass gives the sums for its refits, so a table by auto reads the replicates once.
        """
        cells, count, terms = self.cells, len(weights), self.statistic.terms
        values = np.hstack([*self._parts, other.values / self.weights[:, None]])
        sums = cells.influence(values).weighted_sums(weights).reshape(count, cells.count, -1)
        residuals, bottom, others = np.split(sums, [terms, terms + 1], axis=2)
        self.share(_OWN_REPLICATES, lambda: (residuals, bottom))
        own = quotient(residuals, cells.sums(self.weights[:, None] * self._parts[1]), 0)
        both = np.hstack([own.reshape(count, -1), others.reshape(count, -1)])
        full = np.append(np.zeros(len(self.coef)), cells.sums(other.values))
        return weights.replicates.covariance(both, full)

    def refit(self, weights: Floats | WeightBlocks) -> Floats:
        return self.coef + quotient(*self._sums(weights)).reshape(len(weights), -1)

    def numerators(self, weights: WeightBlocks) -> Floats:
        """Their totals (K, k), which take no further pass over the replicates."""
        residuals, bottom = self._sums(weights)
        return (residuals + np.nan_to_num(self.shaped(self.coef)) * bottom).reshape(
            len(weights), -1
        )

    def constrain(self, move: Floats, bounds: Floats) -> Floats:
        """Proportions stay between 0 and 1, and a category's shares add up to 1."""
        move = super().constrain(move, bounds)
        binary = np.tile(self.statistic.proportions, self.cells.count)
        known = np.nan_to_num(self.coef)
        inside = np.clip(move, np.minimum(-known, 0), np.maximum(1 - known, 0))
        move = self.shaped(np.where(binary, inside, move))
        for levels in self.statistic.categories:
            move[:, levels] = within_simplex(move[:, levels])
        return move.ravel()

    def eventless(self) -> Mask:
        """A proportion's interval allows for having none."""
        return self._all_zero() & ~np.tile(self.statistic.proportions, self.cells.count)

    def range(self) -> Range:
        """A part of its denominator in every row is a part of it in the population."""
        y, x = self.statistic.y, 1 if self.statistic.x is None else self.statistic.x
        if np.min(x) < 0:
            return super().range()
        low, high = Range.by_sign(y, len(self.coef))
        is_part = (low == 0) & np.tile((y <= x).all(axis=0), self.cells.count)
        return Range(low, np.where(is_part, 1, high))

    def limits(self, found: Reported, level: float) -> tuple[Floats, Floats]:
        (low, high), (coef, se, df, *_) = super().limits(found, level), found
        own = np.tile(self.statistic.proportions, self.cells.count)
        if own.any() and not self.cells.survey.is_census:
            n = np.repeat(self.cells.sizes, self.statistic.terms)
            own &= (coef >= 0) & (coef <= 1) & ((se > 0) | (coef == 0) | (coef == 1))
            survey = self.cells.survey
            # As in survey, every row then has a part.
            if survey.is_calibrated and survey.replicates is None:
                n = np.where(se > 0, len(survey.weights), n)
            size = effective_size(coef[own], se[own], n[own], df[own], level)
            low[own], high[own] = clopper_pearson(coef[own], size, level)
        return low, high


def effective_size(p: Floats, se: Floats, n: Floats, df: Floats, level: float) -> Floats:
    """Korn and Graubard's (1998), lowered for the design's few degrees of freedom; n at 0 and 1."""
    few = (critical_value(np.maximum(n - 1, 1), level) / critical_value(df, level)) ** 2
    return np.where(se == 0, n, quotient(p * (1 - p), se**2) * few)


def clopper_pearson(p: Floats, n: Floats, level: float) -> tuple[Floats, Floats]:
    events, others = n * p, n * (1 - p)
    low = np.where(events == 0, 0, special.betaincinv(events, others + 1, (1 - level) / 2))
    high = np.where(others == 0, 1, special.betaincinv(events + 1, others, (1 + level) / 2))
    return low, high


class Totals(TableStatistic):
    noun = "a table of totals"
    is_total = True

    def fit(self, weights: Floats, start: Floats | None = None) -> "TotalFit":
        return TotalFit(weights, self.cells.sums(weights[:, None] * self.y).ravel(), self)


class TotalFit(SummedFit):
    def as_means(self) -> tuple[Floats, Floats]:
        counts = self.cells.sums(self.weights[:, None])
        return self.statistic.y, np.repeat(counts, self.statistic.terms, axis=1)

    def eventless(self) -> Mask:
        return self._all_zero()

    def range(self) -> Range:
        return Range.by_sign(self.statistic.y, len(self.coef))

    @cached_property
    def _values(self) -> CellInfluence:
        return self.cells.influence(self.statistic.y)

    def refit(self, weights: Floats | WeightBlocks) -> Floats:
        return self._values.weighted_sums(weights)
