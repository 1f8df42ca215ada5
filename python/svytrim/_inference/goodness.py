"""How well the weighted model fits: R squared and its kin, and a design-based AIC."""

import numpy as np

from .._algebra.arrays import Floats
from .._checks.errors import SvytrimError
from .._estimators.reference import weighted_variance
from .._estimators.sample import Sample
from .._running.parallel import using_jobs

# The families whose dispersion is profiled out, with the power of the mean in their variance.
_PROFILED = {"gaussian": 0, "gamma": 2, "inverse_gaussian": 3}


def fit_statistics(samples: list[Sample], n_jobs: int | None) -> dict[str, float]:
    """Their means over the imputations."""
    with using_jobs(n_jobs):
        found = [_statistics(sample) for sample in samples]
    return {name: float(np.mean([each[name] for each in found])) for name in found[0]}


def _statistics(sample: Sample) -> dict[str, float]:
    """Cox and Snell's and Nagelkerke's as in Lumley (2017), and Lumley and Scott's (2015) AIC.

    The weights are scaled to a mean of 1.
    """
    regression = sample.regression_fit.statistic
    fit = sample.regression_fit
    family = sample.model.family
    n = len(sample.weights)
    deviance, null = (
        each / sample.weights.mean()
        for each in (regression.deviance(fit), regression.null_deviance(fit))
    )
    if np.isinf(deviance) and family.name == "gamma":
        raise SvytrimError(
            "A response of 0 has no finite deviance in this family, so there are no measures of fit. "
            "Compare models by Wald tests."
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        found = {} if family.name == "cox" else {"r_squared": 1 - np.float64(deviance) / null}
        effects = _design_effects(sample)
        if (power := _PROFILED.get(family.name)) is not None:
            dispersion = (
                deviance / n / sample.model.response_unit ** (2 - power)
            )  # of the working y
            deviance = n * np.log(2 * np.pi * deviance / n) + n
            effects = effects / np.float64(dispersion)
            if power:
                logs = np.log(sample.model.response)
                deviance += power * n * np.average(logs, weights=sample.weights)
        else:
            found["cox_snell"] = -np.expm1((deviance - null) / n)
            if family.name != "cox":
                found["nagelkerke"] = found["cox_snell"] / -np.expm1(-null / n)
    return {name: float(value) for name, value in found.items()} | {
        "effective_parameters": float(effects),
        "aic": float(deviance + 2 * effects),
    }


def _design_effects(sample: Sample) -> Floats:
    """Their sum over the slopes: the design-based covariance, in the metric of the model's own."""
    regression = sample.regression_fit.statistic
    slopes = np.flatnonzero(~regression.is_intercept)
    # Orthonormal rows span the same slopes, and keep their conditioning out of the trace.
    rows = np.linalg.qr(regression.basis[slopes].T)[0].T
    own, design = (
        rows @ each @ rows.T
        for each in (
            sample.regression_fit.bread,
            weighted_variance(sample).working.matrix(),
        )
    )
    return np.trace(np.linalg.solve(own, design)) / sample.weights.mean()
