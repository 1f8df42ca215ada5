"""The weights nearest to some old ones that meet given totals, and stay within any bounds.

This is the one solver for raking and for calibration.

A row's new weight is its old one times g(x'lambda), held within its bounds. The multipliers lambda
minimise a convex function whose slope is the miss in the totals (Deville and Särndal 1992), so
Newton's method finds them. Rows with the same x share their factor, which keeps each step small.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

from .._algebra.arrays import DenseOrSparse, Floats, Ints, Mask, scaled_rows
from .._checks.choices import CalibrationFunction

_MOST_STEPS = 100
_LONGEST_STEP = 3  # in the logarithm of a factor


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
    slopes: Floats  # (rows,) of those in the scores, if no bound held them
    free: Mask  # (rows,) not held at a bound
    sums: Floats  # (patterns,)
    miss: Floats  # (q,)


@dataclass(frozen=True, kw_only=True)
class NearestWeights:
    patterns: Patterns
    start: Floats  # (rows,) the old weights, each for one count
    counts: Floats  # (rows,) 0 for a row that takes no part
    totals: Floats  # (q,)
    lower: Floats | float = 0
    upper: Floats | float = np.inf
    # g(u) is exp(u), or 1 + u, or a logistic curve between the bounds, for which `start` must be 1.
    function: CalibrationFunction = "raking"
    # Where only weights of zero or less could meet the totals, raking's scores run off past this.
    furthest: float = 16

    @property
    def _x(self) -> DenseOrSparse:
        return self.patterns.x

    @cached_property
    def _transposed(self) -> DenseOrSparse:
        return self._x.T

    def _sums(self, values: Floats) -> Floats:
        return np.bincount(self.patterns.of_row, values * self.counts, self._x.shape[0])

    def _unbounded(self, scores: Floats) -> tuple[Floats, Floats]:
        """The rows' new weights, and their slopes in the scores."""
        low, high, of_row = self.lower, self.upper, self.patterns.of_row
        if self.function == "linear":
            return self.start * (1 + scores)[of_row], self.start
        if self.function == "raking":
            weights = self.start * np.exp(np.minimum(scores, 300))[of_row]
            return weights, np.clip(weights, low, high)
        rate = (high - low) / ((1 - low) * (high - 1))
        share = expit(rate * scores + np.log((1 - low) / (high - 1)))[of_row]
        return low + (high - low) * share, (high - low) * rate * share * (1 - share)

    def _try(self, scores: Floats) -> _Trial:
        unbounded, slopes = self._unbounded(scores)
        weights = np.clip(unbounded, self.lower, self.upper)
        sums = self._sums(weights)
        miss = self._transposed @ sums - self.totals
        return _Trial(scores, weights, slopes, weights == unbounded, sums, miss)

    def solve(self) -> Floats | None:
        """The new weights, times their counts; or None if no weights meet both totals and bounds."""
        now = self._try(np.zeros(self._x.shape[0]))
        sizes = np.maximum(abs(self._transposed) @ np.abs(now.sums), np.abs(self.totals)) + 1e-300
        for _ in range(_MOST_STEPS):
            worst = np.abs(now.miss / sizes).max()
            if worst < 1e-12:
                return now.weights * self.counts
            now = self._advance(now, worst)
            if self.function == "raking" and not np.abs(now.scores).max() < self.furthest:
                break
        return None

    def _advance(self, now: _Trial, worst: float) -> _Trial:
        # A row at a bound gives nothing. A little is pretended, less as the totals come near, so that
        # the step is defined when all of a cell's rows are held.
        curvature = self._sums(now.slopes * np.where(now.free, 1, min(worst, 1) / 10))
        step = -solve_normal(self._transposed @ scaled_rows(self._x, curvature), now.miss)
        change, descent, length = self._x @ step, abs(now.miss @ step), 1.0
        if self.function != "linear":  # an outlying row's score may have far to go
            reach = max(_LONGEST_STEP, np.abs(now.scores).max() / 5)
            length = reach / max(np.abs(change).max(), reach)
        for _ in range(30):  # halve it until it no longer goes far past the lowest point
            trial = self._try(now.scores + length * change)
            # Near the end, rounding can swamp the slope along a step of singular equations.
            is_nearer = worst < 1e-8 and np.abs(trial.miss).max() < np.abs(now.miss).max() / 2
            if is_nearer or trial.miss @ step <= descent / 4:
                break
            length /= 2
        return trial


def lowest_feasible(
    cap: float, rows: int, attempt: Callable[[float], Floats | None]
) -> tuple[float, Floats] | None:
    """The first cap at which `attempt` gives weights, raising it by a quarter at a time; and those.

    No weight can be more than `rows` times the mean, so the search ends there.
    """
    while (weights := attempt(cap)) is None and cap < rows:
        cap *= 1.25
    return None if weights is None else (cap, weights)
