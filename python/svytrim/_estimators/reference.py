"""What the design says of the weighted fit, and of its gap from the unweighted one."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .replication import replicate
from .sample import Sample
from .variance import without_false_zeros
from .weighting.plain import Weighted


@dataclass(frozen=True)
class Reference:
    """The yardstick of every method that has a posterior. The gap is unweighted less weighted."""

    reported: Floats  # the weighted fit's covariance in the user's units; NaN where unknown
    warnings: tuple[str, ...]  # about that
    covariance: Floats  # the same in working units, like the rest
    gap: Floats
    gap_covariance: Floats
    removable: Floats  # Cov(weighted, -gap): the noise that dropping the weights removes

    @classmethod
    def of(cls, sample: Sample, n_jobs: int | None) -> "Reference":
        return sample.share("reference", lambda: cls._measure(sample, n_jobs))

    @classmethod
    def _measure(cls, sample: Sample, n_jobs: int | None) -> "Reference":
        statistic, survey, weighted, p = (
            sample.statistic,
            sample.survey,
            sample.weighted,
            len(sample.names),
        )
        both = weighted.influence(), sample.unweighted.influence()
        joint = survey.covariance(*both, calibrated=(True, False))
        to_gap = np.hstack([-np.eye(p), np.eye(p)])
        covariance = joint[:p, :p]
        reported, warnings = statistic.user_covariance(covariance), tuple[str, ...]()
        if survey.replicates is not None:  # as the weighted fit itself reports it
            estimate, seed = Weighted()._estimate(sample, None, None), np.random.SeedSequence(0)
            [values] = replicate(sample, [estimate], survey.replicates, seed, n_jobs)
            covariance = survey.replicates.covariance(values.coef, values.full)
            reported, warnings = values.covariance(), values.warnings("weighted")
        reported, unknown = without_false_zeros(sample, reported)
        return cls(
            reported,
            warnings + unknown,
            covariance,
            sample.unweighted.coef - weighted.coef,
            to_gap @ joint @ to_gap.T,
            -joint[:p] @ to_gap.T,
        )
