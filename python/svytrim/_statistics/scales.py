"""The scales on which intervals are found: a ratio's on the log, and a probability's on the logit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from .._algebra.arrays import Floats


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
