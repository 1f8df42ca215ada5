"""Rules that choose a cap from the weights alone. Each weight stands for `counts` rows."""

import numpy as np
from scipy import special

from ..._algebra.arrays import Floats
from ..._checks.choices import Redistribution
from .redistribute import redistribute

# Each rule's one parameter, and its default.
RULES = {
    "naep": ("constant", 10.0),
    "potter": ("quantile", 0.99),
    "exponential": ("quantile", 0.99),
    "iqr": ("constant", 5.0),
    "quantile": ("quantile", 0.99),
}


def rule_cap(
    rule: str, value: float, weights: Floats, counts: Floats, how: Redistribution
) -> float:
    counts = np.maximum(counts, 0)
    mean = float(np.average(weights, weights=counts))
    if rule == "naep":
        return _naep(weights, counts, value, how)
    if rule == "potter":
        return _potter(counts @ weights[:, None] ** np.arange(3), value)
    if rule == "exponential":  # Chowdhury, Khare and Wolter (2007)
        return -mean * float(np.log1p(-value))
    if rule == "quantile":
        return _quantiles(weights, counts, [value])[0]
    low, median, high = _quantiles(weights, counts, [0.25, 0.5, 0.75])
    return median + value * (high - low)


def cap_slopes(rule: str | None, value: float, weights: Floats, cap: float) -> Floats:
    """(2, n): of the log cap in each row's log count, and in its log weight.

    Without a rule the cap is a multiple of the mean. NAEP's depends on the trimmed weights, which
    are then the ones to give.
    """
    n = len(weights)
    if rule in ("quantile", "iqr"):
        parts = {value: 1.0} if rule == "quantile" else {0.25: -value, 0.5: 1, 0.75: value}
        return np.sum([by / cap * _quantile_slopes(weights, q) for q, by in parts.items()], axis=0)
    if rule == "potter":  # it depends on the weights through the sums of three powers
        sums, powers = np.array([n, weights.sum(), weights @ weights]), np.arange(3)
        change = [
            np.log(_potter(sums * np.exp(1e-6 * each), value) / cap) / 1e-6 for each in np.eye(3)
        ]
        shares = weights[:, None] ** powers / sums * change
        return np.array([shares.sum(axis=1), shares @ powers])
    power = 2 if rule == "naep" else 1
    shares = weights**power / np.sum(weights**power)
    return np.array([(shares - 1 / n) / power, shares])


def _quantile_slopes(weights: Floats, q: float) -> Floats:
    """From the weights that the quantile could well be in another sample."""
    half = min(2 * np.sqrt(q * (1 - q) / len(weights)), q, 1 - q)
    low, own, high = np.quantile(weights, [q - half, q, q + half], method="inverted_cdf")
    near = (weights >= low) & (weights <= high)
    by_count = (
        (np.mean(weights <= own) - (weights <= own)) * (high - low) / (2 * half * len(weights))
    )
    return np.array([by_count, weights * near / near.sum()])


def _naep(weights: Floats, counts: Floats, constant: float, how: Redistribution) -> float:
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


def _potter(sums: Floats, quantile: float) -> float:
    """1 / (n w) is taken to be beta distributed, and fitted by moments (Potter 1990).

    That reads w as an inverse probability, so weights with a mean under 1 are scaled up to it.
    """
    n, total, squares = sums
    unit = min(total / n, 1)
    mean, variance = total / n / unit, (squares - total**2 / n) / unit**2 / max(n - 1, 1)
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
