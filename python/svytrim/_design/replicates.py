"""Sets of replicate weights, served a few at a time, and the variance that they give."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arrays import Floats, Ints, Mask, complete_rows, independent_columns, slices, square_root
from .._errors import SvytrimError, counted

_CHUNK = 4_000_000  # weights held at a time
_STORED = 50_000_000  # derived weights beyond this are recomputed when they are needed


@dataclass(frozen=True, kw_only=True)
class ReplicateSet(ABC):
    """variance = sum over replicates of scales * (estimate - centre)^2."""

    label: str
    scales: Floats  # (R,)
    mse: bool  # centre on the full-sample estimate, not on the replicates' mean

    def __len__(self) -> int:
        return len(self.scales)

    @abstractmethod
    def weights(self, which: slice) -> Floats:
        """These replicates' weights (K, all rows). The caller must not write to them."""

    @abstractmethod
    def degrees_of_freedom(self, rows: Ints) -> int:
        """The rank of the replicate weights on these rows, less one."""

    def chunks(self, rows: int, most: int = 1_000) -> list[slice]:
        return list(slices(len(self), min(_CHUNK // rows, most)))

    def on(self, rows: Ints, which: slice) -> Floats:
        weights = self.weights(which)
        return weights if len(rows) == weights.shape[1] else weights.take(rows, axis=1)

    def usable_scales(self, usable: Mask) -> Floats:
        """The scales of the usable replicates, raised to stand in for the others."""
        kept = self.scales[usable]
        return kept if usable.all() else kept * self.scales.sum() / kept.sum()

    def covariance(self, estimates: Floats, full: Floats | None) -> Floats:
        """Covariance (k, k) from estimates (R, k); rows with NaN are failed replicates.

        Without `full` the centre is the replicates' mean, whatever `mse` says.
        """
        usable = complete_rows(estimates)
        if not self.scales.any():  # a census
            return np.zeros((estimates.shape[1],) * 2)
        if np.count_nonzero(self.scales[usable]) < min(2, len(self)):
            return np.full((estimates.shape[1],) * 2, np.nan)
        scales, estimates = self.usable_scales(usable), estimates[usable]
        centre = full if self.mse and full is not None else estimates[scales > 0].mean(axis=0)
        deviations = estimates - centre
        return (deviations.T * scales) @ deviations

    def derive(
        self, adjust: Callable[[Floats], Floats], rows: int, *, keep_df: bool
    ) -> "ReplicateSet":
        """The set that results from applying `adjust` to each replicate's weights."""
        derived = _Derived(
            label=self.label, scales=self.scales, mse=self.mse, source=self, adjust=adjust
        )
        if len(self) * rows > _STORED:
            return derived
        return StoredReplicates(
            label=self.label,
            scales=self.scales,
            mse=self.mse,
            matrix=derived.weights(slice(0, len(self))),
            df_source=self if keep_df else None,
        )


@dataclass(frozen=True, kw_only=True)
class StoredReplicates(ReplicateSet):
    # (R, rows): an array, or a table's own columns, in whatever type it has them.
    matrix: Floats | list[Floats]
    base: Floats | None = None  # what they multiply, if they are factors
    df_source: ReplicateSet | None = None

    def weights(self, which: slice) -> Floats:
        return self._part(which, slice(None))

    def _part(self, which: slice, rows: Ints | slice) -> Floats:
        stored = self.matrix[which]
        if isinstance(stored, list):
            part = np.array([column[rows] for column in stored], dtype=float)
        else:
            part = stored[:, rows]
        return part if self.base is None else part * self.base[rows]

    def degrees_of_freedom(self, rows: Ints) -> int:
        if self.df_source is not None:
            return self.df_source.degrees_of_freedom(rows)
        return rank_of(partial(self._part, slice(None)), rows, len(self)) - 1


@dataclass(frozen=True, kw_only=True)
class _Derived(ReplicateSet):
    source: ReplicateSet
    adjust: Callable[[Floats], Floats]

    def weights(self, which: slice) -> Floats:
        return np.array([self.adjust(weights) for weights in self.source.weights(which)])

    def degrees_of_freedom(self, rows: Ints) -> int:
        return self.source.degrees_of_freedom(rows)


def check_supplied(replicates: ReplicateSet, weights: Floats, option: str) -> None:
    """They must be perturbations of the weights."""
    sums, zero = [], np.flatnonzero(weights == 0)
    weighted = np.zeros(len(zero), dtype=bool)
    for chunk in map(replicates.weights, replicates.chunks(len(weights))):
        sums.extend(chunk.sum(axis=1))
        weighted |= chunk[:, zero].any(axis=0)
    relative = np.median(sums) / weights.sum()
    if not 0.25 < relative < 4:
        raise SvytrimError(
            f"The replicate weights sum to {relative:.3g} times the sampling weights. Set "
            f"{option} to say whether they include the sampling weight, or put both on one scale."
        )
    stray = int(weighted.sum())
    if stray:
        raise SvytrimError(
            f"The sampling weight is zero in {counted(stray, 'row')} where a replicate weight is "
            "not. Check that they belong together, or set those replicate weights to zero."
        )


def rank_of(columns: Callable[[Ints], Floats], index: Ints, count: int) -> int:
    """The rank of `columns(index)` (count, m), to the 1e-5 that survey's degf() uses.

    The tolerance matters: published replicate weights are rounded.
    """

    def rank(matrix: Floats, tolerance: float) -> int:
        return len(independent_columns(matrix, tolerance * np.linalg.norm(matrix, axis=0)))

    if len(index) <= 20 * count:
        return rank(columns(index).T, 1e-5)
    # Full rank by a wide margin on a spread of the rows settles it.
    if rank(columns(index[:: len(index) // (10 * count)]).T, 1e-2) == count:
        return count
    products = np.zeros((count, count))
    for some in slices(len(index), _CHUNK // count):
        block = columns(index[some])
        products += block @ block.T
    return rank(square_root(products), 1e-5)
