"""The central differences that give a model's slopes. Python and R both use these."""

from collections.abc import Sequence

import numpy as np

from .._algebra.arrays import Floats

STEP, FINER = 1e-5, 1e-6  # in the covariate's standard deviations, at most


def either_side(seen: Floats, values: Floats, size: float = STEP) -> tuple[Floats, Floats]:
    """The steps stay among the values that the terms have seen, and small beside a log's argument."""
    least = 1e-3 * seen.std() if seen.min() < 0 else min(seen[seen > 0].min(initial=1), 1)
    step = size * np.minimum(seen.std(), np.maximum(np.abs(values), least))
    ends = min(seen.min(), values.min()), max(seen.max(), values.max())
    return np.clip(values - step, *ends), np.clip(values + step, *ends)


def probes(seen: Floats, values: Floats) -> list[Floats]:
    """The covariate's values at which `is_smooth` needs a term, in pairs."""
    return [*either_side(seen, seen), *either_side(seen, values), *either_side(seen, values, FINER)]


def is_smooth(points: Sequence[Floats], term: Sequence[Floats]) -> bool:
    """A term (n, m) with steps has no slope at all, or one that depends on the step's size."""
    if not np.ptp(points[0]):
        return False
    own, coarse, fine = (
        (term[k + 1] - term[k]) / (points[k + 1] - points[k])[:, None] for k in (0, 2, 4)
    )
    allowed = 0.01 * np.abs(coarse).max() + 1e-7 * np.abs(own).max()
    return bool(own.any() and np.abs(coarse - fine).max() <= allowed)
