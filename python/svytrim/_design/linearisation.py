"""The variance of an estimated total under stratified multistage sampling.

Särndal, Swensson and Wretman (1992), section 4.4: each stage adds its between-unit variance,
scaled by the chance that the units above it were sampled.
"""

from collections.abc import Sequence

import numpy as np

from .._arrays import Floats, Ints, Mask
from .._errors import SvytrimError
from .stages import Stage


def total_covariance(
    scores: Floats, rows: Ints, stages: Sequence[Stage], lonely_psu: str, present: Mask
) -> Floats:
    """Covariance (k, k) of the column sums of `scores` (n, k), which are zero off `rows`.

    `present` marks the domain, over whose strata lonely_psu="average" takes its mean.
    """
    covariance = np.zeros((scores.shape[1],) * 2)
    reached = np.ones(1)
    for stage in stages:
        above, (factor, share) = reached[stage.parent], stage_factors(stage, lonely_psu, present)
        unit, root = stage.unit[rows], np.sqrt(above * factor)[stage.stratum]
        deviations = np.empty((scores.shape[1], len(stage.stratum)))
        for j, column in enumerate(scores.T):
            totals = np.bincount(unit, column, len(stage.stratum))
            means = np.add.reduceat(totals, stage.first_unit) * share
            deviations[j] = (totals - means[stage.stratum]) * root
        covariance += deviations @ deviations.T
        reached = (above * stage.fraction)[stage.stratum]
    return covariance


def stage_factors(stage: Stage, lonely_psu: str, present: Mask) -> tuple[Floats, Floats]:
    """By stratum: the factor of its sum of squares, and the share of its total that centres it."""
    size = stage.sampled
    factor = np.where(stage.census, 0, 1 - stage.fraction) * size / np.maximum(size - 1, 1)
    if lonely_psu == "average":
        factor *= _averaging(stage, present)
    # Under "adjust" a lonely unit is measured from zero, which is the mean of all scores.
    return factor, np.where(stage.lonely & (lonely_psu == "adjust"), 0, 1 / size)


def _averaging(stage: Stage, present: Mask) -> Floats:
    """For each stratum, the scaling that stands in for the lonely strata beside it."""
    occupied = stage.units_in(present) > 0
    every = np.bincount(stage.parent, occupied)
    usable = np.bincount(stage.parent, occupied & ~stage.lonely)
    if ((every > 0) & (usable == 0)).any():
        raise SvytrimError(
            "lonely_psu='average' finds no stratum with two units to take the average from. "
            "Use lonely_psu='adjust', or merge strata."
        )
    return (every / np.maximum(usable, 1))[stage.parent]
