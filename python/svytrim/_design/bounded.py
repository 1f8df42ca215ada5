"""The weights nearest to some old ones that meet given totals, and stay within bounds.

A row's new weight is its old one times g(x'lambda), held within its bounds. The multipliers lambda
minimise a convex function whose slope is the miss in the totals (Deville and Särndal 1992), so
Newton's method finds them. Rows with the same x share their factor, which keeps each step small.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._algebra.arrays import DenseOrSparse, Floats, Ints, Mask, scaled_rows

_MOST_STEPS = 100
_LONGEST_STEP = 3  # in the logarithm of a factor
# Where only weights of zero or less could meet the totals, the factors run off past this logarithm.
_FURTHEST = 16


def solve_normal(products: DenseOrSparse, moments: Floats) -> Floats:
    """Normal equations, which may be sparse and singular, as those of several margins are."""
    from scipy.sparse.linalg import splu

    size = np.abs(products.diagonal())
    ridge = np.where(size > 0, 1e-10 * size, 1)
    if isinstance(products, np.ndarray):
        solve = partial(np.linalg.solve, products + np.diag(ridge))
    else:
        solve = splu(sparse.csc_array(products) + sparse.diags_array(ridge, format="csc")).solve
    found = solve(moments)
    return found + solve(moments - products @ found)  # this takes the ridge's effect out again


class Patterns(NamedTuple):
    """A calibration's columns, with each distinct row held once."""

    x: DenseOrSparse  # (patterns, q)
    of_row: Ints  # (rows,)


class _Trial(NamedTuple):
    scores: Floats  # (patterns,) x'lambda
    weights: Floats  # (rows,) each for one count
    free: Mask  # (rows,) not held at a bound
    sums: Floats  # (patterns,)
    miss: Floats  # (q,)


@dataclass(frozen=True, kw_only=True)
class Bounded:
    patterns: Patterns
    start: Floats  # (rows,) the old weights, each for one count
    counts: Floats  # (rows,) 0 for a row that takes no part
    totals: Floats  # (q,)
    lower: Floats | float = 0
    upper: Floats | float = np.inf
    linear: bool = False  # g(u) is 1 + u, and not raking's exp(u)

    @property
    def _x(self) -> DenseOrSparse:
        return self.patterns.x

    @cached_property
    def _transposed(self) -> DenseOrSparse:
        return self._x.T

    def _sums(self, values: Floats) -> Floats:
        return np.bincount(self.patterns.of_row, values * self.counts, self._x.shape[0])

    def _try(self, scores: Floats) -> _Trial:
        unbounded = (
            self.start * (1 + scores if self.linear else np.exp(scores))[self.patterns.of_row]
        )
        weights = np.clip(unbounded, self.lower, self.upper)
        sums = self._sums(weights)
        return _Trial(
            scores, weights, weights == unbounded, sums, self._transposed @ sums - self.totals
        )

    def solve(self) -> Floats | None:
        """The new weights, times their counts; or None if no weights meet both totals and bounds."""
        now = self._try(np.zeros(self._x.shape[0]))
        sizes = np.maximum(abs(self._transposed) @ np.abs(now.sums), np.abs(self.totals)) + 1e-300
        for _ in range(_MOST_STEPS):
            worst = np.abs(now.miss / sizes).max()
            if worst < 1e-12:
                return now.weights * self.counts
            now = self._advance(now, worst)
            if not self.linear and not np.abs(now.scores).max() < _FURTHEST:
                break
        return None

    def _advance(self, now: _Trial, worst: float) -> _Trial:
        # A row at a bound gives nothing. A little is pretended, less as the totals come near, so that
        # the step is defined when all of a cell's rows are held.
        give = self.start if self.linear else now.weights
        curvature = self._sums(give * np.where(now.free, 1, min(worst, 1) / 10))
        step = -solve_normal(self._transposed @ scaled_rows(self._x, curvature), now.miss)
        change, descent = self._x @ step, abs(now.miss @ step)
        length = 1.0 if self.linear else _LONGEST_STEP / max(np.abs(change).max(), _LONGEST_STEP)
        for _ in range(30):  # halve it until it no longer goes far past the lowest point
            trial = self._try(now.scores + length * change)
            if trial.miss @ step <= descent / 4:
                break
            length /= 2
        return trial
