"""The variance of an estimated total under stratified multistage sampling.

Särndal, Swensson and Wretman (1992), section 4.4: each stage adds its between-unit variance,
scaled by the chance that the units above it were sampled.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Mask
from .._errors import SvytrimError
from .stages import Stage


class LonelyRule(NamedTuple):
    """What to do with a stratum of one unit. The last two follow R's survey, for the R package."""

    name: str
    in_domain: bool = False  # a stratum with one unit in the domain is lonely too
    recentre: bool = False  # "adjust" measures from the mean of the units beside it, not from zero


def total_covariance(
    totals: Floats, stages: Sequence[Stage], rule: LonelyRule, present: Mask
) -> Floats:
    """Covariance (k, k) of the sums of `totals` (units, k), which are of the last stage's units.

    `present` marks the domain, over whose strata a lonely one's neighbours are averaged.
    """
    covariance, reached, each = np.zeros((totals.shape[1],) * 2), np.ones(1), [totals.T]
    for below, stage in pairwise(reversed(stages)):
        within = below.parent[below.stratum]
        each.insert(0, np.array([np.bincount(within, z, len(stage.stratum)) for z in each[0]]))
    for stage, columns in zip(stages, each, strict=True):
        above, (factor, share) = reached[stage.parent], stage_factors(stage, rule, present)
        root = np.sqrt(above * factor)[stage.stratum]
        beside = None
        if rule.recentre and not share.all():
            units = np.bincount(stage.parent, stage.sampled * (stage.units_in(present) > 0))
            beside = (
                (share == 0) * (stage.units_in(present) > 0) / np.maximum(units, 1)[stage.parent]
            )
        deviations = np.empty(columns.shape)
        for j, column in enumerate(columns):
            sums = np.add.reduceat(column, stage.first_unit)
            means = sums * share
            if beside is not None:
                means += np.bincount(stage.parent, sums)[stage.parent] * beside
            deviations[j] = (column - means[stage.stratum]) * root
        covariance += deviations @ deviations.T
        reached = (above * stage.fraction)[stage.stratum]
    return covariance


def stage_factors(stage: Stage, rule: LonelyRule, present: Mask) -> tuple[Floats, Floats]:
    """By stratum: the factor of its sum of squares, and the share of its total that centres it."""
    size, lonely = stage.sampled, stage.lonely
    if rule.in_domain:
        lonely = lonely | ((stage.units_in(present) == 1) & (size > 1))
    factor = np.where(stage.census, 0, 1 - stage.fraction) * size / np.maximum(size - 1, 1)
    if rule.name == "average":
        factor *= _averaging(stage, lonely & ~stage.census, present)
    # Under "adjust" a lonely unit is measured from zero, which is the mean of all scores.
    return factor, np.where(lonely & (rule.name == "adjust"), 0, 1 / size)


def _averaging(stage: Stage, lonely: Mask, present: Mask) -> Floats:
    """For each stratum, the scaling that stands in for the lonely strata beside it."""
    occupied = stage.units_in(present) > 0
    every = np.bincount(stage.parent, occupied)
    usable = np.bincount(stage.parent, occupied & ~lonely)
    if ((every > 0) & (usable == 0)).any():
        raise SvytrimError(
            "lonely_psu='average' finds no stratum with two units to take the average from. "
            "Use lonely_psu='adjust', or merge strata."
        )
    return (every / np.maximum(usable, 1))[stage.parent] * (stage.lonely | ~lonely)
