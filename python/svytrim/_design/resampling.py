"""Balanced half-samples and the bootstrap, made on demand from the first stage."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import circulant

from .._algebra.arrays import Floats
from .._checks.errors import SvytrimError, counted
from .._checks.limits import BALANCED_STRATA, check_limit
from .._checks.messages import option
from .jackknife import UnitReplicates, varying_share
from .replicates import ReplicateSet
from .stages import Stage


def hadamard(least: int) -> Floats:
    """A small Hadamard matrix of at least this order, whose first column is ones.

    Paley's (1933) construction where the order is a prime plus one, and Sylvester's doubling.
    """

    def build(order: int) -> Floats | None:
        prime = order - 1
        if order == 1:
            return np.ones((1, 1), dtype=np.int8)
        if order % 4 == 0 and all(prime % k for k in range(2, math.isqrt(prime) + 1)):
            signs = np.full(prime, -1, dtype=np.int8)
            signs[np.arange(1, prime) ** 2 % prime] = 1
            return np.pad(circulant(signs), (1, 0), constant_values=1)
        half = build(order // 2) if order % 2 == 0 else None
        return None if half is None else np.block([[half, half], [half, -half]])

    return next(
        found for order in range(least, 2 * least + 1) if (found := build(order)) is not None
    )


@dataclass(frozen=True, kw_only=True)
class _Balanced(UnitReplicates):
    signs: Floats  # (R, strata)
    rho: float

    def factors(self, replicate: int) -> Floats:
        stratum = self.stage.stratum
        side = np.where(np.arange(len(stratum)) == self.stage.first_unit[stratum], 1, -1)
        return 1 + (1 - self.rho) * side * (self.signs[replicate] * np.sqrt(self.share))[stratum]


def balanced(stage: Stage, weights: Floats, lonely_psu: str, mse: bool, rho: float) -> ReplicateSet:
    """BRR (McCarthy 1969), or with rho above zero Fay's variant (Judkins 1990)."""
    share = varying_share(stage, lonely_psu)
    crowded = int(((stage.sampled > 2) & (share > 0)).sum())
    if crowded:
        raise SvytrimError(
            "Balanced replicates need two PSUs to a stratum, but "
            f"{counted(crowded, 'stratum has', 'strata have')} more. Use the jackknife or the "
            "bootstrap, or pair the PSUs yourself."
        )
    check_limit(
        "Strata", len(share), BALANCED_STRATA, f"Use the jackknife with {option('count', 100)}."
    )
    signs = hadamard(len(share) + 1)[:, 1 : len(share) + 1]
    return _Balanced(
        label=f"Fay's BRR, rho {rho:g}" if rho else "BRR",
        scales=np.full(len(signs), 1 / (len(signs) * (1 - rho) ** 2)),
        mse=mse,
        stage=stage,
        base=weights,
        share=share,
        signs=signs,
        rho=rho,
    )


@dataclass(frozen=True, kw_only=True)
class _Bootstrap(UnitReplicates):
    seed: int

    def factors(self, replicate: int) -> Floats:
        rng, stage = np.random.default_rng([self.seed, replicate]), self.stage
        size = stage.sampled[stage.stratum]
        drawing = np.delete(stage.stratum, stage.first_unit)
        drawn = stage.first_unit[drawing] + rng.integers(stage.sampled[drawing])
        change = np.bincount(drawn, minlength=len(size)) * size / np.maximum(size - 1, 1) - 1
        change[size == 1] = rng.choice([-1, 1], int((size == 1).sum()))
        return 1 + np.sqrt(self.share)[stage.stratum] * change


def bootstrap(
    stage: Stage, weights: Floats, lonely_psu: str, mse: bool, count: int, seed: int
) -> ReplicateSet:
    """Rao and Wu's (1988): draw n - 1 of each stratum's n PSUs, with replacement."""
    return _Bootstrap(
        label="Rao-Wu bootstrap",
        scales=np.full(count, 1 / (count - 1)),
        mse=mse,
        stage=stage,
        base=weights,
        share=varying_share(stage, lonely_psu),
        seed=seed,
    )
