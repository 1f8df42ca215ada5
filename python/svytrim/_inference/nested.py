"""A weighted fit against a smaller one, by way of the likelihood. R's `regTermTest` and `BIC` use it.

The weights are scaled to a mean of 1. The *design effects* are the eigenvalues of the tested
coefficients' design-based covariance, in the metric of the one that the model alone would give them.
"""

import numpy as np

from .._algebra.arrays import Floats, Ints
from .._checks.errors import SvytrimError
from .._estimators.sample import Sample
from .analysis import Analysis
from .goodness import deviances, profiled
from .wald import quadratic_form


def likelihood_tests(
    sample: Sample, smaller: Sample | None, analysis: Analysis, which: Ints
) -> dict[str, Floats | float]:
    """`smaller` lacks the coefficients `which`, and is None if it has an intercept alone.

    Both statistics are distributed as a sum of chi-squares, weighted by the design effects (Lumley and
    Scott 2014). `bic` is the smaller model's less the larger's (Lumley and Scott 2015).
    """
    fit, n = sample.regression_fit, len(sample.weights)
    deviance, null = deviances(sample)
    rows = fit.statistic.basis[which]
    own = rows @ fit.bread @ rows.T * (sample.weights.mean() / sample.model.dispersion_unit)
    design = analysis.covariance.matrix()[np.ix_(which, which)]
    if not np.isfinite(design).all():
        raise SvytrimError("The terms have no standard errors, so they cannot be tested.")
    whitener = np.linalg.inv(np.linalg.cholesky(own))
    effects = np.linalg.eigvalsh(whitener @ design @ whitener.T)[::-1].clip(0)
    form, rank = quadratic_form(analysis.coef, analysis.covariance, which, analysis.basis)
    size = np.nan
    if rank == len(which):
        size = n / np.exp(np.log(effects / profiled(sample, deviance)[1]).mean())
    return {
        "deviance": deviance,
        "likelihood_ratio": max((null if smaller is None else deviances(smaller)[0]) - deviance, 0),
        "working_wald": float(np.sum((whitener @ analysis.coef[which]) ** 2)),
        "design_effects": effects,
        "effective_size": size,
        "bic": form - len(which) * np.log(size),
    }
