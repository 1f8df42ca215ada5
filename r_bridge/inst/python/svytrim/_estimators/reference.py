"""What the design says of the weighted fit, and of its gap from a less noisy one."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from .._covariance import Covariance
from .replication import replicate
from .sample import Sample
from .variance import without_false_zeros
from .weighting.plain import Weighted


class WeightedVariance(NamedTuple):
    """The yardstick of every method that does more than change the weights."""

    reported: Covariance  # as the weighted fit reports it: in the user's units; NaN where unknown
    warnings: tuple[str, ...]
    working: Covariance


def weighted_variance(
    sample: Sample, n_jobs: int | None, linearised: Any = None
) -> WeightedVariance:
    """`linearised` is the covariance of its influences, if that is at hand."""

    def measure() -> WeightedVariance:
        survey, statistic, warnings = sample.survey, sample.statistic, tuple[str, ...]()
        if survey.replicates is None:
            working = (
                survey.covariance(sample.weighted.influence()) if linearised is None else linearised
            )
            reported = statistic.user_covariance(working)
        else:
            estimate, seed = Weighted()._estimate(sample, None, None), np.random.SeedSequence(0)
            [values] = replicate(sample, [estimate], survey.replicates, seed, n_jobs)
            working = survey.replicates.covariance(
                values.coef, values.full, factored=statistic.factored
            )
            reported, warnings = values.covariance(), values.warnings("weighted")
        reported, unknown = without_false_zeros(sample, reported)
        return WeightedVariance(reported, warnings + unknown, working)

    return sample.share("weighted variance", measure)


@dataclass(frozen=True)
class Reference:
    """The gap is the other estimate less the weighted one. All but `reported` is in working units."""

    reported: Covariance
    covariance: Covariance
    gap: Floats
    gap_covariance: Covariance
    removable: Covariance  # Cov(weighted, -gap): the noise that closing the gap removes

    @classmethod
    def of(cls, sample: Sample, n_jobs: int | None) -> "Reference":
        """Towards the unweighted fit."""

        def measure() -> Reference:
            other = sample.unweighted
            return cls.towards(sample, other.coef - sample.weighted.coef, other.influence(), n_jobs)

        return sample.share("reference", measure)

    @classmethod
    def towards(
        cls, sample: Sample, gap: Floats, influence: Any, n_jobs: int | None
    ) -> "Reference":
        k, both = len(gap), (sample.weighted.influence(), influence)
        joint = sample.survey.covariance(*both, calibrated=(True, False))
        own, cross, other = joint[:k, :k], joint[:k, k:], joint[k:, k:]
        reported, _, working = weighted_variance(sample, n_jobs, own)
        return cls(reported, working, gap, (own - cross) + (other - cross.T), own - cross)
