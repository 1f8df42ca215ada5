"""The design-based variance of an estimate that only changed the weights."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._errors import listing
from .method import Estimate
from .replication import replicate
from .sample import Sample


class Variance(NamedTuple):
    covariance: Floats  # in the user's units
    text: str  # how it was found
    warnings: tuple[str, ...] = ()


def linearised(sample: Sample, estimate: Estimate) -> Variance:
    assert estimate.fit is not None
    survey = replace(sample.survey, calibration=estimate.calibration)
    working = survey.covariance(estimate.fit.influence())
    return Variance(sample.statistic.user_covariance(working), "linearisation")


def refitted(
    sample: Sample, estimate: Estimate, label: str, seed: np.random.SeedSequence, n_jobs: int | None
) -> Variance:
    replicates = sample.survey.replicate_set()
    [values] = replicate(sample, [estimate], replicates, seed, n_jobs)
    return Variance(
        values.covariance(),
        f"replicate ({len(replicates):,} refits, {replicates.label})",
        values.warnings(label) + sample.survey.later_stage_warnings(),
    )


def without_false_zeros(sample: Sample, covariance: Floats) -> tuple[Floats, tuple[str, ...]]:
    """NaN for a variance that is zero because nothing in the sample could make it vary."""
    survey = sample.survey
    if survey.is_census:
        return covariance, ()
    empty, fixed = sample.weighted.false_zeros(survey, covariance.diagonal())
    covariance = np.where(fixed | fixed[:, None], 0, covariance)
    if not empty.any():
        return covariance, ()
    covariance = np.where(empty | empty[:, None], np.nan, covariance)
    names = listing(np.array(sample.names, dtype=object)[empty])
    other = ""
    if survey.replicates is not None:
        other = ", or too few refits succeeded, or the replicates are calibrated to it"
    return covariance, (
        f"The variance of {names} cannot be estimated and is NaN: the rows that determine it lie "
        f"in one PSU or fit exactly{other}. Widen the domain, or simplify the model.",
    )
