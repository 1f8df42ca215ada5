"""Sets of replicate weights, served a few at a time, and the variance that they give."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arrays import Floats, Ints, Mask, Slice, independent_columns, quotient, slices, square_root
from .._covariance import Covariance
from .._errors import SvytrimError, counted
from .._messages import option
from .steps import AppliedStep

_CHUNK = 4_000_000  # weights held at a time
_STORED = 50_000_000  # derived weights beyond this are recomputed when they are needed


@dataclass(frozen=True, kw_only=True)
class ReplicateSet(ABC):
    """variance = sum over replicates of scales * (estimate - centre)^2."""

    label: str
    scales: Floats  # (R,)
    mse: bool  # centre on the full-sample estimate, not on the replicates' mean
    # If weighting steps made these: the replicates and the weights that came before all of them.
    origin: tuple["ReplicateSet", Floats] | None = None

    def __len__(self) -> int:
        return len(self.scales)

    @abstractmethod
    def weights(self, which: Slice) -> Floats:
        """These replicates' weights (K, all rows). The caller must not write to them."""

    @abstractmethod
    def cell_df(self, rows: Ints, cell: Ints, cells: int) -> Ints:
        """The rank of the replicate weights on each cell's rows, less one."""

    def degrees_of_freedom(self, rows: Ints) -> int:
        return int(self.cell_df(rows, np.zeros(len(rows), dtype=np.int8), 1)[0])

    def chunks(self, rows: int, most: int = 1_000) -> list[Slice]:
        return list(slices(len(self), min(_CHUNK // rows, most)))

    def on(self, rows: Ints, which: Slice) -> Floats:
        weights = self.weights(which)
        return weights if len(rows) == weights.shape[1] else weights.take(rows, axis=1)

    def each(self, rows: Ints, which: Slice) -> Floats | list[Floats]:
        """As `on`, for a caller that takes them one by one: it may be a list, to spare a copy."""
        return self.on(rows, which)

    def usable_scales(self, usable: Mask) -> Floats:
        """The scales (R, k) of the usable estimates, raised to stand in for the others."""
        kept = self.scales[:, None] * usable
        with np.errstate(divide="ignore", invalid="ignore"):
            return kept * np.where(usable.all(axis=0), 1, self.scales.sum() / kept.sum(axis=0))

    def covariance(self, estimates: Floats, full: Floats | None) -> Covariance:
        """From estimates (R, k), which are NaN where a replicate failed to give one.

        Without `full` the centre is the replicates' mean, whatever `mse` says.
        """
        if not self.scales.any():  # a census
            return Covariance.from_deviations(np.zeros((1, estimates.shape[1])))
        usable = ~np.isnan(estimates)
        counted_in = usable & (self.scales > 0)[:, None]
        count = counted_in.sum(axis=0)
        deviations = np.where(usable, estimates - (0 if full is None else full), 0)
        if not self.mse or full is None:
            deviations -= usable * (deviations * counted_in).sum(axis=0) / np.maximum(count, 1)
        deviations *= np.sqrt(self.usable_scales(usable))
        deviations[:, count < min(2, len(self))] = np.nan
        return Covariance.from_deviations(deviations)

    def counts(self, which: Slice) -> Floats:
        """How many times (K, all rows) each row is in these replicates, which have an `origin`."""
        assert self.origin is not None
        return quotient(self.origin[0].weights(which), self.origin[1], 0)

    def after(self, done: AppliedStep, *, keep_df: bool) -> "ReplicateSet":
        """These replicates, with a weighting step repeated in each."""
        origin = self.origin or (self, done.before)
        derived = _Derived(
            label=self.label,
            scales=self.scales,
            mse=self.mse,
            origin=origin,
            source=self,
            done=done,
        )
        if len(self) * len(done.before) > _STORED:
            return derived
        return StoredReplicates(
            label=self.label,
            scales=self.scales,
            mse=self.mse,
            origin=origin,
            matrix=derived.weights(slice(0, len(self))),
            df_source=self if keep_df else None,
        )


@dataclass(frozen=True, kw_only=True)
class StoredReplicates(ReplicateSet):
    # (R, rows): an array, or a table's own columns, in whatever type it has them.
    matrix: Floats | list[Floats]
    base: Floats | None = None  # what they multiply, if they are factors
    df_source: ReplicateSet | None = None

    def weights(self, which: Slice) -> Floats:
        return self._part(which, slice(None))

    def _part(self, which: Slice, rows: Ints | Slice) -> Floats:
        stored = self.matrix[which]
        if isinstance(stored, list):
            part = np.array([column[rows] for column in stored], dtype=float)
        else:
            part = stored[:, rows] if isinstance(rows, slice) else stored.take(rows, axis=1)
        return part if self.base is None else part * self.base[rows]

    def on(self, rows: Ints, which: Slice) -> Floats:
        return self._part(which, slice(None) if len(rows) == len(self.matrix[0]) else rows)

    def each(self, rows: Ints, which: Slice) -> Floats | list[Floats]:
        if self.base is None and isinstance(self.matrix, list) and len(rows) == len(self.matrix[0]):
            return [np.asarray(column, dtype=float) for column in self.matrix[which]]
        return self.on(rows, which)

    def cell_df(self, rows: Ints, cell: Ints, cells: int) -> Ints:
        if self.df_source is not None:
            return self.df_source.cell_df(rows, cell, cells)
        members = [rows]
        if cells > 1:
            members = np.split(
                rows[np.argsort(cell, kind="stable")],
                np.cumsum(np.bincount(cell, minlength=cells))[:-1],
            )
        columns = partial(self._part, slice(None))
        return (
            np.array(
                [rank_of(columns, own, len(self)) if len(own) > 1 else len(own) for own in members]
            )
            - 1
        )


@dataclass(frozen=True, kw_only=True)
class _Derived(ReplicateSet):
    source: ReplicateSet
    done: AppliedStep

    def weights(self, which: Slice) -> Floats:
        return np.array(
            list(map(self.done.in_replicate, self.source.weights(which), self.counts(which)))
        )

    def cell_df(self, rows: Ints, cell: Ints, cells: int) -> Ints:
        return self.source.cell_df(rows, cell, cells)


def check_supplied(replicates: ReplicateSet, weights: Floats) -> None:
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
            f"{option('combined')} to say whether they include the sampling weight, or put both on one scale."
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

    # Full rank by a wide margin on a spread of the rows settles it.
    spread = columns(index[:: max(len(index) // (4 * count), 1)])
    products = spread @ spread.T if spread.shape[1] >= count else spread.T @ spread
    with suppress(np.linalg.LinAlgError):
        if (np.linalg.cholesky(products).diagonal() ** 2 > 1e-4 * products.diagonal()).all():
            return len(products)
    if len(index) <= 20 * count:
        return rank(columns(index).T, 1e-5)
    products = np.zeros((count, count))
    for some in slices(len(index), _CHUNK // count):
        block = columns(index[some])
        products += block @ block.T
    return rank(square_root(products), 1e-5)
