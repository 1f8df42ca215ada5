"""Convergence diagnostics of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

Each takes one quantity's draws (chains, draws).
"""

import numpy as np
from scipy import fft, special

from ..._algebra.arrays import Floats, Table

_WORST_R_HAT, _LEAST_ESS = 1.01, 400


def _split(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Floats) -> Floats:
    _, position, ties = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - (ties - 1) / 2)[position.reshape(draws.shape)]
    return special.ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))


def _variances(chains: Floats) -> tuple[float, float]:
    """Within chains, and the estimate that adds the variance between them."""
    within = chains.var(axis=1, ddof=1).mean()
    return within, within * (1 - 1 / chains.shape[1]) + chains.mean(axis=1).var(ddof=1)


def _effective_size(chains: Floats) -> float:
    """Sums autocorrelations in pairs while they stay positive and falling (Geyer 1992)."""
    n, (within, total) = chains.shape[1], _variances(chains)
    if not total > 0:
        return float(chains.size)
    spectrum = fft.rfft(chains - chains.mean(axis=1, keepdims=True), fft.next_fast_len(2 * n))
    autocovariance = fft.irfft(np.abs(spectrum) ** 2, fft.next_fast_len(2 * n))[:, :n] / n
    correlation = 1 - (within - autocovariance.mean(axis=0)) / total
    correlation[0] = 1
    pairs = correlation[: (n - 1) // 2 * 2].reshape(-1, 2).sum(axis=1)
    stop = int(np.append(pairs[:-1] <= 0, True).argmax())
    time = 2 * np.minimum.accumulate(pairs[:stop]).sum() - 1 + max(correlation[2 * stop], 0)
    return chains.size / max(time, 1 / np.log10(chains.size))


def r_hat(draws: Floats) -> float:
    split = _split(draws)
    both = (_variances(_normal_scores(c)) for c in (split, np.abs(split - np.median(split))))
    return max(float(np.sqrt(total / within)) if within else np.inf for within, total in both)


def bulk_ess(draws: Floats) -> float:
    return _effective_size(_normal_scores(_split(draws)))


def tail_ess(draws: Floats) -> float:
    return min(
        _effective_size(_split(1.0 * (draws <= np.quantile(draws, q)))) for q in (0.05, 0.95)
    )


def standard_error(draws: Floats) -> float:
    """The Monte Carlo error of the mean."""
    return float(draws.std(ddof=1) / np.sqrt(_effective_size(_split(draws))))


def diagnose(draws: Floats, names: list[str]) -> tuple[Table, tuple[str, ...]]:
    """A table for draws (chains, draws, p), and a warning if it is poor."""
    measures = {"r_hat": r_hat, "ess_bulk": bulk_ess, "ess_tail": tail_ess, "mcse": standard_error}
    each = np.moveaxis(draws, 2, 0)
    found = {name: np.array([measure(one) for one in each]) for name, measure in measures.items()}
    worst, least = found["r_hat"].max(), min(found["ess_bulk"].min(), found["ess_tail"].min())
    warnings: tuple[str, ...] = ()
    if not (worst <= _WORST_R_HAT and least >= _LEAST_ESS):
        warnings = (
            f"MCMC has not settled: the largest R-hat is {worst:.3f} (it should be at most "
            f"{_WORST_R_HAT}) and the smallest effective sample size {least:.0f} (at least "
            f"{_LEAST_ESS}). Raise draws= and warmup=, or use fewer weight strata.",
        )
    return {"term": names, **found}, warnings
