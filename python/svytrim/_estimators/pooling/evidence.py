"""Each run's factor in the weight of the patterns that contain it."""

import math
from dataclasses import dataclass

import numpy as np

from ..._algebra.arrays import Floats, Ints, apply
from ..._checks.limits import CELLS, check_limit
from ..strata.data import Moments, RunFits, Stratified, over_runs


@dataclass(frozen=True)
class Evidence:
    """A pattern weighs exp(sum of log_factor) * (sum of rss)^(-power), over its runs."""

    runs: Ints  # (K, 2)
    coef: Floats  # (K, p) posterior modes
    covariance: Floats  # (K, p, p), per unit of residual variance if there is an rss
    log_factor: Floats  # (K,)
    rss: Floats | None = None  # (K,) Gaussian only
    power: float = 0.0


def training_fraction(fraction: float | str, rows: int) -> float:
    if not isinstance(fraction, str):
        return fraction
    rows = max(rows, 2)
    return rows**-0.5 if fraction == "sqrt" else math.log(rows) / rows


def allowed_runs(data: Stratified, patterns: str) -> Ints:
    """Every run, or those of the patterns that pool only the top (Elliott and Little 2000)."""
    runs = np.column_stack(np.triu_indices(data.strata + 1, 1))
    if patterns == "trim":
        runs = runs[(runs[:, 1] == runs[:, 0] + 1) | (runs[:, 1] == data.strata)]
    cells = len(runs) * len(data.start) ** 2
    way_out = "Use fewer weight strata or fewer coefficients."
    check_limit("Runs of weight strata x coefficients^2", cells, CELLS // 4, way_out)
    return runs


def exact_fits(data: Stratified, runs: Ints) -> RunFits:
    return data.share(("exact", runs.tobytes()), lambda: data.fit_runs(runs))


def fractional(data: Stratified, runs: Ints, fraction: float) -> Evidence:
    """O'Hagan's (1995) fractional Bayes factor, in the limit of a flat prior."""
    fits = exact_fits(data, runs)
    log_factor = 0.5 * fits.rank * np.log(fraction)
    if data.model.family.linear:
        power = (1 - fraction) * data.counts.sum() / 2
        return Evidence(runs, fits.coef, fits.covariance, log_factor, fits.fit, power)
    return Evidence(runs, fits.coef, fits.covariance, log_factor + (1 - fraction) * fits.fit)


def published(data: Stratified, runs: Ints) -> Evidence:
    """PWT. It omits the prior's normalising constant, as the papers' tables require.

    The determinants are therefore in the user's units, and the result depends on them.
    """
    model, n, p = data.model, data.counts.sum(), len(data.start)
    if not model.family.linear:
        # StatisticFit again from the modes, so that the determinants are at the modes themselves.
        fits = data.fit_runs(runs, data.fit_runs(runs).coef)
        log_volume = np.linalg.slogdet(fits.covariance)[1] / 2 + np.linalg.slogdet(model.basis)[1]
        log_factor = p / 2 * np.log(2 * np.pi) + log_volume + fits.fit
        return Evidence(runs, fits.coef, fits.covariance, log_factor)
    count, xx, xy, yy = Moments(*(over_runs(sums, runs) for sums in data.moments))
    # The prior is centred on the pooled fit, so measure y from there.
    score = xy - xx @ data.pooled
    squares = yy - (xy + score) @ data.pooled
    whole = np.argmax(runs[:, 1] - runs[:, 0])
    variance = model.scale**2 * max(squares[whole], 1e-13) / max(n - p, 1)
    # Below 1e-15 of the data's precision the prior would drown in rounding.
    precision = xx + xx[whole] * max(1 / (1000 * n * variance), 1e-15)
    values, vectors = np.linalg.eigh(precision)
    values = np.maximum(values, 1e-15 * values[whole, -1])
    covariance = (vectors / values[:, None]) @ vectors.swapaxes(1, 2)
    shift = apply(covariance, score)
    rss = np.maximum(squares - (shift * score).sum(axis=1), 1e-13 * count)
    log_factor = np.linalg.slogdet(model.whitener)[1] - np.log(values).sum(axis=1) / 2
    return Evidence(runs, data.pooled + shift, covariance, log_factor, rss, n / 2)
