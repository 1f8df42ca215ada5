"""The remainder: the bias that is left when unequal weights share a stratum.

With D = B(weighted) - B(no pooling), V its design-based covariance and G the weighted
information, the estimate gains max(0, 1 - tr(GV) / D'GD) D: all of D when it stands clear of
its noise, and none when it does not.
"""

import numpy as np

from ..._algebra.arrays import Floats, Ints
from ..._design.influence import Influence, Part
from ..._design.variance import design_covariance
from ..sample import Sample
from .data import Stratified


def remainder_noise(sample: Sample, data: Stratified, order: Ints, slope: Floats) -> float:
    """tr(GV), by linearising D in each row's residual from its own stratum's fit.

    `slope` is B's sensitivity to each stratum's coefficients.
    """
    model, family, fits = data.model, data.model.family, data.unpooled
    target, bread = sample.weighted.coef, sample.regression_fit.bread
    gains = model.with_trials(data.weights) * family.gain(model.predictor(target))
    eta = data.predictor(fits.coef)
    residuals = model.y - family.mean(eta)
    gains *= residuals
    residuals *= model.with_trials(data.likelihood_weights) * family.gain(eta)
    through_fit = slope @ fits.covariance
    parts = [
        Part(model.x[rows], size[rows], matrix, order[rows])
        for h, rows in enumerate(data.slices)
        for size, matrix in ((gains, bread), (residuals, -through_fit[h]))
    ]
    covariance = design_covariance(sample.survey, Influence(len(order), tuple(parts)))
    return covariance.trace(sample.regression_fit.information)


def remainder_share(gap: Floats, information: Floats, noise: float) -> float:
    distance = float(gap @ information @ gap)
    if distance < 1e-24 * np.trace(information):
        return 0.0
    # Without an estimate of the noise, keep to the weighted fit.
    return 1.0 if np.isnan(noise) else max(0.0, 1 - noise / distance)
