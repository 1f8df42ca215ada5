"""Rules that choose a cap from the weights alone. Each weight stands for `counts` rows."""

import numpy as np
from scipy import special

from ..._arrays import Floats
from .redistribute import redistribute

# Each rule's one parameter, and its default.
RULES = {
    "naep": ("constant", 10.0),
    "potter": ("quantile", 0.99),
    "exponential": ("quantile", 0.99),
    "iqr": ("constant", 5.0),
    "quantile": ("quantile", 0.99),
}


def rule_cap(rule: str, value: float, weights: Floats, counts: Floats, how: str) -> float:
    counts = np.maximum(counts, 0)
    mean = float(np.average(weights, weights=counts))
    if rule == "naep":
        return _naep(weights, counts, value, how)
    if rule == "potter":
        return _potter(weights, counts, value)
    if rule == "exponential":  # Chowdhury, Khare and Wolter (2007)
        return -mean * float(np.log1p(-value))
    if rule == "quantile":
        return _quantiles(weights, counts, [value])[0]
    low, median, high = _quantiles(weights, counts, [0.25, 0.5, 0.75])
    return median + value * (high - low)


def _naep(weights: Floats, counts: Floats, constant: float, how: str) -> float:
    """The cap that is sqrt(constant) times the trimmed weights' root mean square (Potter 1988)."""
    cap, trimmed = np.inf, weights
    for _ in range(1_000):
        last, cap = cap, float(np.sqrt(constant * np.average(trimmed**2, weights=counts)))
        if cap > last * (1 - 1e-12):
            break
        # Rescaling would move the cap and the root mean square alike.
        trimmed = (
            np.minimum(weights, cap)
            if how == "rescale"
            else redistribute(weights, counts, 0, cap, how)
        )
    return cap


def _potter(weights: Floats, counts: Floats, quantile: float) -> float:
    """1 / (n w) is taken to be beta distributed, and fitted by moments (Potter 1990).

    That reads w as an inverse probability, so weights with a mean under 1 are scaled up to it.
    """
    n, mean = counts.sum(), np.average(weights, weights=counts)
    unit = min(mean, 1)
    variance = counts @ ((weights - mean) / unit) ** 2 / max(n - 1, 1)
    mean /= unit
    if n < 2 or variance < 1e-12 * mean**2:
        return np.inf
    alpha = mean * (n * mean - 1) / (n * variance) + 2
    return float(unit / (n * special.betaincinv(alpha, (n * mean - 1) * (alpha - 1), 1 - quantile)))


def _quantiles(weights: Floats, counts: Floats, levels: list[float]) -> list[float]:
    """R's default quantiles of the weights repeated by their counts, which need not be whole."""
    order = np.argsort(weights)
    edges = np.append(0, np.cumsum(counts[order]))
    starts = np.array(levels) * max(edges[-1] - 1, 0)
    return [
        float(np.average(weights[order], weights=np.diff(edges.clip(s, s + 1)))) for s in starts
    ]
