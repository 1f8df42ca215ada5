"""The design-based variance of an estimate that solves a weighted score equation."""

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
    return Variance(sample.model.user_covariance(working), "linearisation")


def refitted(
    sample: Sample, estimate: Estimate, label: str, seed: np.random.SeedSequence, n_jobs: int | None
) -> Variance:
    replicates = sample.survey.replicate_set()
    values = replicate(sample, estimate, replicates, seed, n_jobs)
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
    # What independent rows would give sets the scale below which a variance is only rounding.
    usual = np.diag(sample.model.user_covariance(sample.weighted.bread)) * sample.weights.mean()
    empty = ~(np.diag(covariance) > 1e-15 * np.abs(usual))
    if len(survey.stages) == 1 and survey.stages[0].units_in(survey.rows).sum() == 1:
        empty[:] = True
    if not empty.any():
        return covariance, ()
    covariance = np.where(empty | empty[:, None], np.nan, covariance)
    names = listing(np.array(sample.names, dtype=object)[empty])
    return covariance, (
        f"The variance of {names} cannot be estimated and is NaN: the rows that determine it lie "
        "in one PSU or fit exactly, or too few refits succeeded. Widen the domain, or "
        "simplify the model.",
    )
