"""Jackknife replicates, made on demand from the first stage (Wolter 2007, chapter 4)."""

from dataclasses import dataclass

import numpy as np

from .._algebra.arrays import Floats, Ints, Slice
from .._checks.errors import SvytrimError
from .._checks.limits import REPLICATES, check_limit
from .._checks.messages import option
from .replicates import ReplicateSet
from .stages import Stage


@dataclass(frozen=True, kw_only=True)
class UnitReplicates(ReplicateSet):
    """Replicates that scale the weights by one factor to a PSU."""

    stage: Stage
    base: Floats
    share: Floats  # (strata,) see varying_share

    def factors(self, replicate: int) -> Floats:
        raise NotImplementedError

    def weights(self, which: Slice) -> Floats:
        chosen = range(len(self))[which]
        out = np.empty((len(chosen), len(self.base)))
        for k, replicate in enumerate(chosen):
            np.multiply(self.factors(replicate)[self.stage.unit], self.base, out=out[k])
        return out

    def cell_df(self, rows: Ints, cell: Ints, cells: int) -> Ints:
        # Factors keep each stratum's count of PSUs. That constraint costs a dimension only
        # where the rows reach all of the stratum's PSUs.
        found = self.stage.units_by_cell(rows, cell, cells).tocoo()
        sampled, still = self.stage.sampled[found.col], self.share[found.col] == 0
        bound = (found.data == sampled) & (sampled > 1) & ~still
        rank = np.bincount(found.row, found.data * ~still - bound, cells)
        rank += np.bincount(found.row, bound | still, cells) > 0
        # No replicate moves the rows of a census. They have their PSUs less their strata.
        moves = np.bincount(found.row, ~self.stage.census[found.col], cells) > 0
        unmoved = np.bincount(found.row, found.data - 1, cells)
        return np.where(moves, np.minimum(rank, len(self)) - 1, unmoved).astype(int)


@dataclass(frozen=True, kw_only=True)
class DeleteOne(UnitReplicates):
    deleted: Ints  # (R,) units

    def factors(self, replicate: int) -> Floats:
        stage, unit = self.stage, self.deleted[replicate]
        stratum = stage.stratum[unit]
        first, size = stage.first_unit[stratum], stage.sampled[stratum]
        factors = np.ones(len(stage.stratum))
        if size > 1:
            factors[first : first + size] = size / (size - 1)
        else:  # lonely_psu="adjust": the other strata make up for it
            factors *= len(stage.sampled) / (len(stage.sampled) - 1)
        factors[unit] = 0
        return factors


@dataclass(frozen=True, kw_only=True)
class _DeleteGroup(UnitReplicates):
    group: Ints  # (units,)
    stretch: Floats  # (strata,)

    def factors(self, replicate: int) -> Floats:
        stage, inside = self.stage, self.group == replicate
        part = np.bincount(stage.stratum, inside) / stage.sampled
        part[stage.sampled == 1] = 0
        return 1 + self.stretch[stage.stratum] * (part[stage.stratum] - inside)


def varying_share(stage: Stage, lonely_psu: str) -> Floats:
    """For each stratum, the multiple of its with-replacement variance that replicates must show."""
    share = np.where(stage.census, 0, 1 - stage.fraction)
    if stage.lonely.all() and (lonely_psu != "adjust" or len(share) == 1):
        raise SvytrimError("No stratum has two PSUs, so there are no replicates. Merge strata.")
    share[stage.lonely] = lonely_psu == "adjust"
    if lonely_psu == "average":  # over PSUs, as survey's replicates are
        share *= len(stage.stratum) / (len(stage.stratum) - stage.lonely.sum())
    return share


def jackknife(stage: Stage, weights: Floats, lonely_psu: str, mse: bool) -> ReplicateSet:
    """JK1, or JKn with strata: each replicate deletes one PSU."""
    size, strata = stage.sampled, len(stage.sampled)
    share = varying_share(stage, lonely_psu)
    scale = share * np.where(size > 1, 1 - 1 / size, 1 - 1 / strata)
    deleted = np.flatnonzero(scale[stage.stratum] > 0)
    check_limit(
        "Jackknife replicates",
        len(deleted),
        REPLICATES,
        f"Group the PSUs with {option('count', 100)}.",
    )
    return DeleteOne(
        label="JK1 jackknife" if strata == 1 else "JKn jackknife",
        scales=scale[stage.stratum[deleted]],
        mse=mse,
        stage=stage,
        base=weights,
        share=share,
        deleted=deleted,
    )


def grouped_jackknife(
    stage: Stage, weights: Floats, lonely_psu: str, mse: bool, count: int, rng: np.random.Generator
) -> ReplicateSet:
    """The delete-a-group jackknife, extended to small strata in the manner of Kott (2001).

    Each stratum's PSUs are dealt at random to the groups. A replicate moves weight from its
    group to the stratum's other PSUs, by just enough to make the variance of a total unbiased.
    """
    size = stage.sampled
    order = np.lexsort((rng.random(len(stage.stratum)), stage.stratum))
    group = np.empty_like(order)
    group[order] = np.arange(len(order)) % count
    low, extra = np.divmod(size, count)
    squares = extra * (low + 1) ** 2 + (count - extra) * low**2
    spread = np.where(size > 1, 1 - squares / size**2, 1)
    scale, share = 1 - 1 / count, varying_share(stage, lonely_psu)
    return _DeleteGroup(
        label=f"grouped jackknife of {len(order):,} PSUs",
        scales=np.full(count, scale),
        mse=mse,
        stage=stage,
        base=weights,
        group=group,
        share=share,
        stretch=np.sqrt(share / (scale * spread)),
    )
