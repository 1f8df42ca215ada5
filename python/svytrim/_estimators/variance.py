"""The design-based variance of an estimate that solves a weighted score equation."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Mask
from .._design.survey import Survey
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
    # What independent rows would give sets the scale below which a variance is only rounding.
    usual = np.diag(sample.model.user_covariance(sample.weighted.bread)) * sample.weights.mean()
    empty = ~(np.diag(covariance) > 1e-15 * np.abs(usual))
    if len(survey.stages) == 1 and survey.stages[0].units_in(survey.rows).sum() == 1:
        empty[:] = True
    fixed = empty & (np.diag(covariance) < np.inf)
    if fixed.any():
        fixed &= _fixed_by_calibration(sample, 1e-15 * np.abs(usual))
        covariance, empty = np.where(fixed | fixed[:, None], 0, covariance), empty & ~fixed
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


def _fixed_by_calibration(sample: Sample, rounding: Floats) -> Mask:
    """The coefficients that would vary from sample to sample, but for the design's calibration."""
    survey, influence = sample.survey, sample.weighted.influence()

    def varies(design: Survey) -> Mask:
        return np.diag(sample.model.user_covariance(design.covariance(influence))) > rounding

    if survey.stages:
        plain = replace(survey, calibration=(), replicates=None)
        return ~varies(survey) & varies(plain) & bool(survey.calibration)
    # Supplied replicates hide their PSUs. But a mean lies in more than one if its rows' factors differ.
    assert survey.replicates is not None
    factors = survey.replicates.on(survey.rows, slice(0, 2)) / sample.weights
    spread = (
        np.ptp(factors, axis=1).max() > 1e-3
        and len(rounding) == 1
        and influence.parts[0].size.any()
    )
    return ~varies(survey) & bool(spread)
