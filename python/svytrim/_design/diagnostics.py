"""How unequal a set of weights is."""

import numpy as np

from .._algebra.arrays import Floats


def design_effect(weights: Floats) -> float:
    """Kish's (1992): what unequal weights alone do to the variance of a mean."""
    return float(np.mean((weights / weights.mean()) ** 2))


def describe_change(before: Floats, after: Floats) -> str:
    return f"took the design effect from {design_effect(before):.3g} to {design_effect(after):.3g}"


def describe_weights(weights: Floats) -> dict[str, float]:
    """Everything but the count of zeros is of the positive weights."""
    positive = np.sort(weights[weights > 0])
    n, mean, effect = len(positive), positive.mean(), design_effect(positive)
    quartiles = np.quantile(positive, [0, 0.25, 0.5, 0.75, 1])
    top = np.interp(n / 100, np.arange(n + 1), np.append(0, np.cumsum(positive[::-1])))
    return {
        "rows": n,
        "zero_weights": len(weights) - n,
        "total": positive.sum(),
        "mean": mean,
        **dict(zip(("min", "q1", "median", "q3", "max"), quartiles, strict=True)),
        "cv": positive.std() / mean,
        "max_over_mean": positive[-1] / mean,
        "design_effect": effect,
        "effective_size": n / effect,
        "top_1_percent_share": top / positive.sum(),
    }
