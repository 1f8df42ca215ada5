"""The values that a population's numbers can have, and the scales on which intervals keep to them.

A ratio's interval is found on the log scale, and a probability's on the logit.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from .._algebra.arrays import Floats


class Range(NamedTuple):
    low: Floats  # (k,)
    high: Floats

    @classmethod
    def of(cls, count: int, low: float = -np.inf, high: float = np.inf) -> "Range":
        return cls(np.full(count, float(low)), np.full(count, float(high)))

    @classmethod
    def by_sign(cls, y: Floats, count: int) -> "Range":
        """For a table of the columns of y (n, T). One with no negative value, such as a count, is
        taken to have none in the population; and likewise one with no positive value."""
        low = np.where(y.min(axis=0) >= 0, 0, -np.inf)
        high = np.where((y.max(axis=0) <= 0) & (low < 0), 0, np.inf)
        return cls(np.tile(low, count // len(low)), np.tile(high, count // len(low)))

    @classmethod
    def widest(cls, ranges: Sequence["Range"]) -> "Range":
        lows, highs = zip(*ranges, strict=True)
        return cls(np.min(lows, axis=0), np.max(highs, axis=0))

    def combined(self, rows: Floats) -> "Range":
        """That of the linear combinations `rows` (m, k)."""
        up, down = sparse.csr_array(rows.clip(0)), sparse.csr_array(rows.clip(max=0))
        return Range(up @ self.low + down @ self.high, up @ self.high + down @ self.low)

    def holding(self, coef: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Limits, cut back to the range. That loses no coverage, since the truth is inside it.

        An estimate that is itself outside, as some links and weights allow, keeps its own limits.
        """
        outside = (coef < self.low) | (coef > self.high)
        inside = np.clip([low, high], self.low, self.high)
        return np.where(outside, low, inside[0]), np.where(outside, high, inside[1])


class Scale(NamedTuple):
    to: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]  # of `to`
    back: Callable[[Floats], Floats]

    def of(self, values: Floats) -> tuple[Floats, Floats]:
        """Sets of estimates (m, k) on the scale, and its slopes there.

        An estimate stays as it is, in every set, if the scale cannot take it in one.
        """
        with np.errstate(all="ignore"):
            scaled, slopes = self.to(values), self.slope(values)
        valid = np.isfinite(scaled).all(axis=0)
        return np.where(valid, scaled, values), np.where(valid, slopes, 1)

    def shifted(self, coef: Floats, distance: Floats) -> Floats:
        """The estimates (k,) after a move along the scale, which is this long to first order."""
        with np.errstate(all="ignore"):
            scaled = self.to(coef)
            moved = self.back(scaled + self.slope(coef) * distance)
        return np.where(np.isfinite(scaled), moved, coef + distance)


def _logit_slope(p: Floats) -> Floats:
    return 1 / (p * (1 - p))


PLAIN = Scale(np.asarray, np.ones_like, np.asarray)
LOG = Scale(np.log, np.reciprocal, np.exp)
LOGIT = Scale(special.logit, _logit_slope, special.expit)
