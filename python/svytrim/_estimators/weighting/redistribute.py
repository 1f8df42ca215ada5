"""Hold weights inside bounds while keeping their total."""

import numpy as np

from ..._algebra.arrays import Floats
from ..._checks.choices import Redistribution
from ..._checks.errors import SvytrimError


def redistribute(
    weights: Floats, counts: Floats, lower: float, upper: float, how: Redistribution
) -> Floats:
    """Bounded positive `weights`, each standing for `counts` rows, with counts @ weights kept.

    "proportional" and "equal" multiply the untrimmed weights by a constant, or add one to them:
    the constant for which the total holds. "rescale" clips and then scales every weight, so the
    bounds hold only as a ratio.
    """
    total = counts @ weights
    if lower * (1 - 1e-12) <= weights.min() and weights.max() <= upper * (1 + 1e-12):
        return weights
    if how == "rescale":
        clipped = np.clip(weights, lower, upper)
        clipped *= total / (counts @ clipped)
        return clipped
    mean = total / counts.sum()
    if not lower * (1 - 1e-12) <= mean <= upper * (1 + 1e-12):
        side, bound = ("under a cap", upper) if mean > upper else ("over a floor", lower)
        raise SvytrimError(
            f"The total weight cannot be kept {side} of {bound:g}, since the mean weight is "
            f"{mean:g}. Move the bound past the mean, or use redistribute='rescale'."
        )
    step = weights if how == "proportional" else np.ones_like(weights)

    def moved(amount: float) -> Floats:
        return np.clip(weights + amount * step, lower, upper)

    # The total is piecewise linear in the amount, with a knot where a weight meets a bound.
    ceiling = upper if np.isfinite(upper) else weights.max()
    knots = np.unique([(lower - weights) / step, (ceiling - weights) / step])
    low, high = 0, len(knots) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if counts @ moved(knots[middle]) < total else (low, middle)
    below, above = counts @ moved(knots[low]), counts @ moved(knots[high])
    part = (total - below) / (above - below) if above > below else 0
    return moved(knots[low] + part * (knots[high] - knots[low]))
