"""From coefficients that vary by weight stratum to the population coefficients B.

B solves the weighted score equation with the model's fitted means in place of y (Elliott 2008).
"""

from typing import NamedTuple

import numpy as np

from ..._algebra.arrays import Floats, Ints, apply, slices
from ..._algebra.compact import gram, grams
from ..._model.solver import blocks, solve
from .data import Stratified, over_runs


class Sensitivity(NamedTuple):
    """To first order, B is a constant plus the sum of `level` over the runs of a pattern."""

    level: Floats  # (K, p)
    slope: Floats  # (K, p, p) d level / d coefficients


def population_coef(
    data: Stratified, runs: Ints, coef: Floats, probability: Floats, tolerance: float = 1e-10
) -> Floats:
    """B at the posterior mean of the fitted means. Settings k has coef[k] with probability[k]."""
    model = data.model
    if model.family.linear:
        xx = data.weighted_moments.xx
        return np.linalg.solve(xx.sum(axis=0), probability @ apply(over_runs(xx, runs), coef))
    likely = probability > tolerance / 100
    runs, coef, probability = runs[likely], coef[likely], probability[likely]
    fitted, mass = np.zeros((2, len(model.y)))
    for rows, members in blocks(model.x, len(runs), data.bounds[runs]):
        fitted[rows] = probability[members] @ model.family.mean(
            model.predictor(coef[members], rows)
        )
        mass[rows] = probability[members].sum()
    return solve(model, data.weights, data.start, y=fitted / mass, tolerance=tolerance).coef[0]


def _row_gains(data: Stratified, target: Floats) -> tuple[Floats, Floats]:
    """What multiplies each fitted mean in the score at B, and the information (p, p) there."""
    model, eta = data.model, data.model.predictor(target)
    gains = model.with_trials(data.weights) * model.family.gain(eta)
    if model.family.linear:
        return gains, data.weighted_moments.xx.sum(axis=0)
    return gains, gram(model.x, gains * model.family.slope(eta))


def sensitivity(data: Stratified, target: Floats, runs: Ints, coef: Floats) -> Sensitivity:
    """Linearise B about `target`, and each run's fitted means about its `coef`."""
    model, family = data.model, data.model.family
    gains, information = _row_gains(data, target)
    bread = np.linalg.pinv(information, rcond=1e-16, hermitian=True)
    if family.linear:
        slope = bread @ over_runs(data.weighted_moments.xx, runs)
        return Sensitivity(apply(slope, coef - target), slope)
    centre = family.mean(model.predictor(target))
    level, slope = np.zeros(coef.shape), np.zeros((*coef.shape, coef.shape[1]))
    for rows, members in blocks(model.x, len(runs), data.bounds[runs]):
        eta = model.predictor(coef[members], rows)
        level[members] += ((family.mean(eta) - centre[rows]) * gains[rows]) @ model.x[rows]
        slope[members] += grams(model.x[rows], family.slope(eta) * gains[rows])
    return Sensitivity(level @ bread, bread @ slope)


def unpooled_coef(data: Stratified) -> Floats:
    tolerance = 1e-10 if data.full is None else data.rough_tolerance
    return population_coef(data, data.singles, data.unpooled.coef, np.ones(data.strata), tolerance)


def unpooled_covariance(data: Stratified, slope: Floats) -> Floats:
    """The posterior covariance of B when nothing is pooled, from the strata's sensitivities."""
    fits = data.unpooled
    covariance = (slope @ fits.covariance @ slope.swapaxes(1, 2)).sum(axis=0)
    if data.model.family.linear:
        covariance *= fits.fit.sum() / max(data.counts.sum() - 2, 1)
    return covariance


class DrawMap:
    """Maps draws of the strata's coefficients (draws, H, p) to draws of B (draws, p)."""

    def __init__(self, data: Stratified) -> None:
        self.data = data
        if data.model.family.linear:
            self.slope = sensitivity(data, data.start, data.singles, data.unpooled.coef).slope

    def __call__(self, coef: Floats) -> Floats:
        data = self.data
        if data.model.family.linear:
            return np.tensordot(coef, self.slope, axes=([1, 2], [0, 2]))
        out = np.empty((len(coef), coef.shape[2]))
        for some in slices(len(coef), 1_000_000 // len(data.weights)):
            fitted = data.model.family.mean(data.predictor(coef[some]))
            # The tolerance is far inside the Monte Carlo error.
            out[some] = solve(data.model, data.weights, data.start, y=fitted, tolerance=1e-5).coef
        return out
