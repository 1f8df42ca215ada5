"""What the design says of the weighted fit, and of its gap from a less noisy one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Floats, slices
from .._algebra.covariance import Covariance
from .._design.steps import OwnStep
from .._design.variance import AnyInfluence, design_covariance
from .replication import replicate
from .sample import Sample
from .variance import without_false_zeros
from .weighting.plain import Weighted


class WeightedVariance(NamedTuple):
    """The yardstick of every method that does more than change the weights."""

    reported: Covariance  # as the weighted fit reports it: in the user's units; NaN where unknown
    warnings: tuple[str, ...]
    working: Covariance


def weighted_variance(sample: Sample, linearised: Covariance | None = None) -> WeightedVariance:
    """`linearised` is the covariance of its influences, if that is at hand."""

    def measure() -> WeightedVariance:
        survey, statistic, warnings = sample.survey, sample.statistic, tuple[str, ...]()
        if survey.replicates is None:
            working = (
                design_covariance(survey, sample.weighted.influence())
                if linearised is None
                else linearised
            )
            reported = statistic.user_covariance(working)
        else:
            estimate, seed = Weighted()._estimate(sample, None), np.random.SeedSequence(0)
            [values] = replicate(sample, [estimate], survey.replicates, seed)
            working = survey.replicates.covariance(values.coef, values.full)
            reported, warnings = values.covariance(), values.warnings("weighted")
        reported, unknown = without_false_zeros(sample, reported)
        return WeightedVariance(reported, warnings + unknown, working)

    return sample.share("weighted variance", measure)


class Anchor(NamedTuple):
    """Another estimate of the same numbers."""

    gap: Floats  # that estimate less the weighted one
    influence: AnyInfluence
    step: OwnStep


@dataclass(frozen=True)
class Reference:
    """The weighted fit beside one anchor. All but `reported` is in working units."""

    reported: Covariance
    covariance: Covariance
    gap: Floats
    gap_covariance: Covariance
    removable: Covariance  # Cov(weighted, -gap): the noise that closing the gap removes

    @classmethod
    def of(cls, sample: Sample) -> "Reference":
        """Towards the unweighted fit."""

        def measure() -> Reference:
            gap = sample.unweighted.coef - sample.weighted.coef
            anchor = Anchor(gap, sample.unweighted.influence(), "fixed")
            return cls.towards(sample, [anchor])[0]

        return sample.share("reference", measure)

    @classmethod
    def towards(
        cls, sample: Sample, anchors: Sequence[Anchor], joint: Covariance | None = None
    ) -> list["Reference"]:
        """`joint` is the covariance of the weighted fit's influences and theirs, if that is at hand."""
        if joint is None:
            joint = design_covariance(
                sample.survey,
                sample.weighted.influence(),
                *(anchor.influence for anchor in anchors),
                own=["same", *(anchor.step for anchor in anchors)],
            )
        k = len(sample.weighted.coef)
        own, found = joint[:k, :k], []

        def needed(covariance: Covariance) -> Covariance:
            return covariance.diagonal() if sample.statistic.by_cell else covariance

        reported, _, working = weighted_variance(sample, None if sample.survey.steps else own)
        for anchor, block in zip(anchors, slices(len(joint), k, start=k), strict=True):
            first, cross, other = needed(own), needed(joint[:k, block]), needed(joint[block, block])
            found.append(
                cls(reported, working, anchor.gap, first - 2 * cross + other, first - cross)
            )
        return found
