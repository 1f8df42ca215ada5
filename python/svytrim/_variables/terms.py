"""Terms that are computed from variables: a threshold that ignores the weights, and a term's slope."""

import re
from collections.abc import Sequence

import numpy as np

from .._algebra.arrays import Floats
from .._checks.errors import warn
from .._checks.messages import call

_UNWEIGHTED = re.compile(r"(?<![\w.])(mean|median|sd|quantile) *\( *([^(),]*)")
WEIGHTED_SUMMARY = "write weighted.{summary}({x}, w), where w is a column of the weights"
STEP, FINER = 1e-5, 1e-6  # in the covariate's standard deviations, at most


def warn_if_unweighted(text: str, weights: Floats) -> None:
    """Of a threshold that is the sample's. Centring on the sample's mean does no harm."""
    found = _UNWEIGHTED.search(text)
    if found and re.search(r"[<>]|\bcut *\(", text) and np.ptp(weights[weights > 0]) > 0:
        advice = call(WEIGHTED_SUMMARY).format(summary=found[1], x=found[2].strip() or "x")
        warn(
            f"In {text!r}, {found[1]}() is unweighted, so it is the sample's. For the population's, {advice}."
        )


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
