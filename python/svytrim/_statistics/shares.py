"""The shares of a category with many levels, without a column for each.

A row adds its weight to one level's total alone, and a cell's shares are a function of its totals.
Only the plain weighted table is made in this way.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from .._algebra.arrays import Floats, Ints, Slice, quotient
from .._design.blocks import WeightBlocks
from .._design.by_cell import CellInfluence
from .ranges import Range
from .ratios import Means, RatioFit


class Shares(Means):
    """y (n, 1) has each row's level."""

    @property
    def terms(self) -> int:
        return len(self.binary)

    @property
    def place(self) -> Ints:
        """(n,) the estimate whose total each row adds to."""
        return self.cells.code * self.terms + self.y[:, 0]

    def of_totals(self, totals: Floats) -> Floats:
        """(K, k) -> (K, k)."""
        each = totals.reshape(len(totals), -1, self.terms)
        return quotient(each, each.sum(axis=2, keepdims=True)).reshape(totals.shape)

    def fit(self, weights: Floats, start: Floats | None = None) -> "ShareFit":
        totals = np.bincount(self.place, weights, self.cells.count * self.terms)
        return ShareFit(weights, self.of_totals(totals[None])[0], self)


@dataclass(frozen=True)
class ShareFit(RatioFit):
    statistic: Shares

    @property
    def _known(self) -> Floats:
        return np.nan_to_num(self.shaped(self.coef))

    def _values_in(self, rows: Slice | Ints) -> Floats:
        is_level = self.statistic.y[rows] == np.arange(self.statistic.terms)
        return is_level - self._known[self.cells.code[rows]]

    @cached_property
    def _parts(self) -> tuple[Floats, Floats]:
        return self._values_in(slice(None)), np.ones((len(self.weights), 1))

    def influence(self) -> CellInfluence:
        turn = block_diag(*(np.eye(len(own)) - own[:, None] for own in self._known))
        return CellInfluence(self.statistic.place, len(self.coef), self.shares, turn)

    def refit(self, weights: Floats | WeightBlocks) -> Floats:
        ones = np.ones((len(self.weights), 1))
        totals = CellInfluence(self.statistic.place, len(self.coef), ones).weighted_sums(weights)
        return self.statistic.of_totals(totals)

    @cached_property
    def _usual(self) -> Floats:
        return (
            self._known * (1 - self._known) / np.maximum(self.cells.sizes - 1, 1)[:, None]
        ).ravel()

    def range(self) -> Range:
        return Range.of(len(self.coef), 0, 1)
