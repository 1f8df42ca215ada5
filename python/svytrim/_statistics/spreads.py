"""Standard deviations by cell: the root of the weighted variance, times n / (n - 1) for n rows."""

from functools import cached_property

import numpy as np

from .._algebra.arrays import Floats, quotient
from .._design.blocks import WeightBlocks
from .cells import SummedFit, TableStatistic
from .ranges import Range
from .ratios import Means, RatioFit


class StandardDeviations(TableStatistic):
    noun = "a table of standard deviations"

    @cached_property
    def correction(self) -> Floats:
        """(cells, 1), and NaN for a cell of one row."""
        sizes = self.cells.sizes[:, None]
        return quotient(1.0 * sizes, (sizes - 1).clip(0))

    def judged(self, support: Floats, by_weight: Floats) -> Floats:
        """Squares are skewed even if the values are normal, and a small cell hides that. In a large
        one, the root takes away about half of the skew that shows."""
        return np.min([2 * support, by_weight, np.repeat(self.cells.sizes, self.terms) / 3], axis=0)

    def fit(self, weights: Floats, start: Floats | None = None) -> "SpreadFit":
        shares = self.cells.shares(weights)
        variances = self.cells.sums(shares * self.cells.centred(self.y, shares) ** 2)
        # A constant differs from its mean by rounding alone.
        variances[variances < 1e-28 * self.cells.sums(shares * self.y**2)] = 0
        return SpreadFit(weights, np.sqrt(variances * self.correction).ravel(), self)


class SpreadFit(SummedFit):
    statistic: StandardDeviations

    @cached_property
    def _deviations(self) -> Floats:
        return self.cells.centred(self.statistic.y, self.shares)

    @cached_property
    def _scale(self) -> Floats:
        """(cells, T): the slope of the estimate in the mean of the squared deviations."""
        return quotient(self.statistic.correction, 2 * self.shaped(self.coef), 0)

    def as_means(self) -> tuple[Floats, Floats]:
        return self._deviations**2, self._scale

    @cached_property
    def _moments(self) -> tuple[RatioFit, RatioFit]:
        first, second = (Means(self.cells, self._deviations**power) for power in (1, 2))
        return first.fit(self.weights), second.fit(self.weights)

    def refit(self, weights: Floats | WeightBlocks) -> Floats:
        """Each replicate's variance is carried to the root by its slope, as survey's svycontrast does."""
        first, second = self._moments
        change = second.refit(weights) - first.refit(weights) ** 2 - second.coef
        return self.coef + self._scale.ravel() * change

    def constrain(self, move: Floats, bounds: Floats) -> Floats:
        return np.maximum(super().constrain(move, bounds), -np.nan_to_num(self.coef))

    def range(self) -> Range:
        return Range.of(len(self.coef), 0)
