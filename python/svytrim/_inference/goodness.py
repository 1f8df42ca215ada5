"""How well the weighted model fits: R squared and its kin, and a design-based AIC."""

import numpy as np

from .._algebra.arrays import Floats
from .._checks.errors import SvytrimError
from .._estimators.reference import weighted_variance
from .._estimators.sample import Sample
from .._running.parallel import using_jobs

_HAVE_DISPERSION = ("gaussian", "gamma", "inverse_gaussian")


def fit_statistics(samples: list[Sample], n_jobs: int | None) -> dict[str, float]:
    """Their means over the imputations."""
    with using_jobs(n_jobs):
        found = [_statistics(sample) for sample in samples]
    return {name: float(np.mean([each[name] for each in found])) for name in found[0]}


def deviances(sample: Sample) -> tuple[float, float]:
    """The model's, and that with an intercept alone. The weights are scaled to a mean of 1."""
    fit, scale = sample.regression_fit, float(sample.weights.mean())
    deviance = fit.statistic.deviance(fit) / scale
    if np.isinf(deviance) and sample.model.family.name == "gamma":
        raise SvytrimError(
            "A response of 0 has no finite deviance in this family, so there are no measures of fit. "
            "Compare models by Wald tests."
        )
    return deviance, fit.statistic.null_deviance(fit) / scale


def profiled(sample: Sample, deviance: float) -> tuple[float, float]:
    """Minus twice the log-likelihood, and the dispersion, which is profiled out if the family has one."""
    n, power = len(sample.weights), sample.model.family.variance_power
    if sample.model.family.name not in _HAVE_DISPERSION:
        return deviance, 1
    logs = np.average(np.log(sample.model.response), weights=sample.weights) if power else 0
    with np.errstate(divide="ignore"):
        return n * (np.log(2 * np.pi * deviance / n) + 1 + power * logs), deviance / n


def _statistics(sample: Sample) -> dict[str, float]:
    """Cox and Snell's and Nagelkerke's as in Lumley (2017), and Lumley and Scott's (2015) AIC."""
    name, n, (deviance, null) = sample.model.family.name, len(sample.weights), deviances(sample)
    misfit, dispersion = profiled(sample, deviance)
    with np.errstate(divide="ignore", invalid="ignore"):
        found = {} if name == "cox" else {"r_squared": 1 - np.float64(deviance) / null}
        effects = _design_effects(sample) * sample.model.dispersion_unit / np.float64(dispersion)
        if name not in _HAVE_DISPERSION:
            found["cox_snell"] = -np.expm1((deviance - null) / n)
            if name != "cox":
                found["nagelkerke"] = found["cox_snell"] / -np.expm1(-null / n)
    return {name: float(value) for name, value in found.items()} | {
        "effective_parameters": float(effects),
        "aic": float(misfit + 2 * effects),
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
