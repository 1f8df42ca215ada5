"""The variance of an estimated total under stratified multistage sampling.

Särndal, Swensson and Wretman (1992), section 4.4: each stage adds its between-unit variance,
scaled by the chance that the units above it were sampled.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._algebra.arrays import DenseOrSparse, Floats, Ints, Mask, Sparse
from .._algebra.covariance import Covariance
from .._checks.errors import SvytrimError
from .._checks.messages import option
from .by_cell import CellInfluence, condensed, summing
from .influence import Influence, row_products
from .stages import Stage


class LonelyRule(NamedTuple):
    """What to do with a stratum of one unit. The last two follow R's survey, for the R package."""

    name: str
    in_domain: bool = False  # a stratum with one unit in the domain is lonely too
    recentre: bool = False  # "adjust" measures from the mean of the units beside it, not from zero

    def depends_on_domain(self, stages: Sequence[Stage]) -> bool:
        if self.in_domain:
            return self.name in ("adjust", "average")
        relative = self.name == "average" or self.recentre
        return relative and any((stage.lonely & ~stage.census).any() for stage in stages)


def total_covariance(
    totals: DenseOrSparse, stages: Sequence[Stage], rule: LonelyRule, present: Mask
) -> Covariance:
    """Covariance of the sums of `totals` (units, k), which are of the last stage's units.

    They may be sparse. `present` marks the domain, over whose strata a lonely one's
    neighbours are averaged.
    """
    parts = []
    for own, (stage, factor, centring) in zip(
        _by_stage(totals, stages), _stage_terms(stages, rule, present), strict=True
    ):
        spread = _sparse_spread if sparse.issparse(own) else _spread
        parts.append(spread(own, stage, factor, centring))
    return sum(parts[1:], parts[0])


def total_loadings(
    totals: Floats, stages: Sequence[Stage], rule: LonelyRule, present: Mask
) -> Floats:
    """L (units, k), such that the covariance of any other totals' sums with these is others.T @ L."""
    found = np.zeros((1, totals.shape[1]))
    for own, (stage, factor, centring) in zip(
        _by_stage(totals, stages), _stage_terms(stages, rule, present), strict=True
    ):
        to_strata = summing(stage.stratum, len(factor))
        deviations = own - (centring @ (to_strata @ own))[stage.stratum]
        deviations *= factor[stage.stratum, None]
        deviations += (found[stage.parent] - centring.T @ (to_strata @ deviations))[stage.stratum]
        found = deviations
    return found


def _by_stage(totals: DenseOrSparse, stages: Sequence[Stage]) -> list[DenseOrSparse]:
    """The totals of each stage's units, from those of the last one's."""
    each = [totals]
    for below, stage in pairwise(reversed(stages)):
        each.insert(0, summing(below.parent[below.stratum], len(stage.stratum)) @ each[0])
    return each


def _stage_terms(
    stages: Sequence[Stage], rule: LonelyRule, present: Mask
) -> Iterator[tuple[Stage, Floats, Sparse]]:
    """With each stratum's factor, and the matrix that takes the strata's sums to their centres."""
    reached = np.ones(1)
    for stage in stages:
        above, (factor, share) = reached[stage.parent], stage_factors(stage, rule, present)
        centring = sparse.diags_array(share)
        if rule.recentre and not share.all():
            occupied, parents = stage.units_in(present) > 0, summing(stage.parent, len(reached))
            units = np.maximum(parents @ (stage.sampled * occupied), 1)[stage.parent]
            centring += sparse.diags_array((share == 0) * occupied / units) @ parents.T @ parents
        yield stage, above * factor, centring
        reached = (above * stage.fraction)[stage.stratum]


def unclustered_covariance(
    scores: Sequence[Influence], rows: Ints, stage: Stage, rule: LonelyRule, present: Mask
) -> Covariance | None:
    """The same for one stage of single rows, without writing them out; or None if it cannot be."""
    factor, share = stage_factors(stage, rule, present)
    unit = stage.unit[rows]
    if not share.all() or np.bincount(unit).max() > 1:
        return None
    stratum = stage.stratum[unit]
    if (squares := row_products(scores, factor[stratum])) is None:
        return None
    sums = np.hstack([each.totals(stratum, len(factor)) for each in scores])
    found = squares - (sums.T * factor * share) @ sums
    # Where the strata explain nearly everything, the difference has lost its digits.
    least = np.linalg.eigvalsh(found[: scores[0].width, : scores[0].width])[0]
    return Covariance.of(found) if least > 1e-7 * squares.diagonal().max() else None


def _spread(totals: Floats, stage: Stage, factor: Floats, centring: Sparse) -> Covariance:
    """The sum over units of factor * (total - centre)(total - centre)'."""
    deviations, root = np.empty(totals.T.shape), np.sqrt(factor)[stage.stratum]
    centres = centring @ np.add.reduceat(totals.T, stage.first_unit, axis=1).T
    for j, column in enumerate(totals.T):
        deviations[j] = (column - centres[stage.stratum, j]) * root
    return Covariance.of(deviations @ deviations.T)


def _sparse_spread(totals: Sparse, stage: Stage, factor: Floats, centring: Sparse) -> Covariance:
    """The same with its brackets multiplied out, so that a unit's zeros stay unwritten."""
    sums = summing(stage.stratum, len(factor)).tocsr() @ totals
    scaled = (sparse.diags_array(np.sqrt(factor)[stage.stratum]) @ totals).tocsc()
    return _less_centres(scaled, sums, stage, factor, centring)


def _less_centres(
    scaled: Sparse, sums: Sparse, stage: Stage, factor: Floats, centring: Sparse
) -> Covariance:
    """scaled.T @ scaled is the sum over units of factor * total total'. `sums` are the strata's."""
    centres, by_stratum = centring @ sums, sparse.diags_array(factor)
    terms = (
        (by_stratum @ (sparse.diags_array(1.0 * stage.sampled) @ centres - sums), centres),
        (-by_stratum @ centres, sums),
    )
    return Covariance(((scaled, scaled), *((left.tocsc(), right.tocsc()) for left, right in terms)))


def unclustered_cells(
    scores: Sequence[CellInfluence], rows: Ints, stage: Stage, rule: LonelyRule, present: Mask
) -> Covariance | None:
    """A table's covariance under one stage of single rows, with no factor as long as those; or None."""
    if len(stage.stratum) < len(stage.unit):
        return None
    [(_, factor, centring)], stratum = (
        _stage_terms([stage], rule, present),
        stage.stratum[stage.unit[rows]],
    )
    if (scaled := condensed(scores, np.sqrt(factor)[stratum])) is None:
        return None
    to_strata = summing(stratum, len(factor)).tocsr()
    sums = sparse.hstack([to_strata @ each.matrix() for each in scores], format="csr")
    return _less_centres(scaled, sums, stage, factor, centring)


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
            f"{option('lonely_psu', 'average')} finds no stratum with two units to take the average from. "
            f"Use {option('lonely_psu', 'adjust')}, or merge strata."
        )
    return (every / np.maximum(usable, 1))[stage.parent] * (stage.lonely | ~lonely)
