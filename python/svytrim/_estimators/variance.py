"""The design-based variance of an estimate that only changed the weights."""

from typing import NamedTuple

import numpy as np

from .._algebra.covariance import Covariance
from .._checks.errors import listing
from .._design.variance import design_covariance
from .method import Estimate, Reweighted
from .replication import replicate
from .sample import Sample


class Variance(NamedTuple):
    covariance: Covariance  # in the user's units
    text: str  # how it was found
    warnings: tuple[str, ...] = ()


def linearised(sample: Sample, estimate: Reweighted) -> Variance:
    working = design_covariance(sample.survey, estimate.fit.influence(), own=[estimate.step])
    return Variance(sample.statistic.user_covariance(working), "linearisation")


def refitted(
    sample: Sample, estimate: Estimate, label: str, seed: np.random.SeedSequence
) -> Variance:
    replicates = sample.survey.replicate_set()
    [values] = replicate(sample, [estimate], replicates, seed)
    return Variance(
        values.covariance(),
        f"replicate ({len(replicates):,} refits, {replicates.label})",
        values.warnings(label) + sample.survey.later_stage_warnings(),
    )


def without_false_zeros(
    sample: Sample, covariance: Covariance
) -> tuple[Covariance, tuple[str, ...]]:
    """NaN for a variance that is zero because nothing in the sample could make it vary."""
    survey, absent = sample.survey, np.isnan(sample.weighted.coef)
    unknown = fixed = np.zeros_like(absent)
    if not survey.is_census:
        unknown, fixed = sample.weighted.false_zeros(survey, covariance.variances)
    if (unknown | fixed | absent).any():
        covariance = covariance.rescaled(np.where(unknown | absent, np.nan, ~fixed))
    if not (unknown & ~absent).any():
        return covariance, ()
    names = listing(np.array(sample.names, dtype=object)[unknown & ~absent])
    cause, way_out = sample.statistic.no_variance
    if survey.replicates is not None:
        cause += ", or too few refits succeeded, or the replicates are calibrated to it"
    return covariance, (
        f"The variance of {names} cannot be estimated and is NaN: {cause}. {way_out}.",
    )
