"""Sets of replicate weights, served a few at a time, and the variance that they give."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import NamedTuple, Protocol, TypedDict

import numpy as np

from .._algebra.arrays import (
    Floats,
    Ints,
    Mask,
    Slice,
    WeightSets,
    independent_columns,
    quotient,
    slices,
    square_root,
)
from .._algebra.covariance import Covariance
from .._checks.errors import SvytrimError, counted
from .._checks.messages import option
from .steps import AppliedStep, Step

_CHUNK = 4_000_000  # weights held at a time
_BLOCK = 2_000_000  # weights in a block of rows
_SPAN = 500_000  # rows in one task
_STORED = 50_000_000  # derived weights beyond this are recomputed when they are needed
NUDGE = 0.5  # small enough to keep the weights of an added replicate positive


class Added(NamedTuple):
    """A replicate that shows an error which is not the sample's own. It counts these rows otherwise."""

    name: tuple[int | bytes, int]  # its block, and its place there
    rows: Ints = np.arange(0)
    counts: Floats = np.ones(0)


@dataclass(frozen=True, kw_only=True)
class ReplicateSet(ABC):
    """variance = sum over replicates of scales * (estimate - centre)^2."""

    label: str
    scales: Floats  # (R,)
    mse: bool  # centre on the full-sample estimate, not on the replicates' mean
    # If weighting steps made these: the replicates and the weights that came before all of them.
    origin: tuple["ReplicateSet", Floats] | None = None
    added: tuple[Added, ...] = ()  # the last ones
    most_df: int | None = None  # as the user declared it

    def __len__(self) -> int:
        return len(self.scales)

    @property
    def first(self) -> "ReplicateSet":
        """As they were before any weighting step."""
        return self.origin[0] if self.origin else self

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

    def each(self, rows: Ints, which: Slice) -> WeightSets:
        """As `on`, for a caller that takes them one by one: it may be a list, to spare a copy."""
        return self.on(rows, which)

    def usable_scales(self, usable: Mask) -> Floats:
        """The scales (R, k) of the usable estimates, raised to stand in for the others."""
        kept, first = self.scales[:, None] * usable, len(self) - len(self.added)
        for part in slice(first), slice(first, None):
            with np.errstate(divide="ignore", invalid="ignore"):
                raised = self.scales[part].sum() / kept[part].sum(axis=0)
                kept[part] *= np.where(usable[part].all(axis=0), 1, raised)
        return kept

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
        (first, base), chosen = self.origin, range(len(self))[which]
        found = quotient(first.weights(slice(chosen.start, min(chosen.stop, len(first)))), base, 0)
        if chosen.stop <= len(first):
            return found
        found = np.vstack([found, np.tile(1.0 * (base != 0), (len(chosen) - len(found), 1))])
        for k in range(max(chosen.start, len(first)), chosen.stop):
            _, rows, counts = self.added[k - len(first)]
            found[k - chosen.start, rows] = counts
        return found

    def _like(self, base: Floats) -> "_Common":
        """For a set that is made from this one. `base` gives it an origin, if this has none."""
        origin = self.origin or (self, base)
        return _Common(
            label=self.label,
            scales=self.scales,
            mse=self.mse,
            origin=origin,
            added=self.added,
            most_df=self.most_df,
        )

    def after(
        self, done: AppliedStep, *, keep_df: bool, own: Callable[[int], Step] | None = None
    ) -> "ReplicateSet":
        """These replicates, with a weighting step repeated in each. Each may have its `own` step."""
        derived = _AfterStep(**self._like(done.before), source=self, done=done, own=own)
        if not 0 < len(self) * len(done.before) <= _STORED:  # a census has none to store
            return derived
        return StoredReplicates(
            **self._like(done.before),
            store=InMemory(derived.weights(slice(0, len(self)))),
            df_source=self if keep_df or self.added else None,
        )

    def extended(
        self, added: Sequence[Added], base: Floats, make: Callable[[Added], Floats]
    ) -> "ReplicateSet":
        """With more replicates, each of which moves the weights by `NUDGE` standard errors.

        They all lie on one side of the full sample, so the variance is then centred on that.
        """
        if not added:
            return self
        common = self._like(base)
        common["scales"] = np.append(self.scales, np.full(len(added), NUDGE**-2))
        common["mse"], common["added"] = True, (*self.added, *added)
        return _Extended(**common, source=self, make=make)


class _Common(TypedDict):
    label: str
    scales: Floats
    mse: bool
    origin: tuple[ReplicateSet, Floats]
    added: tuple[Added, ...]
    most_df: int | None


class Store(Protocol):
    """Replicates' columns (R, rows), wherever they are kept."""

    def part(self, which: Slice, rows: Ints | Slice) -> Floats:
        """Of these replicates, on these rows, which are in order."""

    def spans(self) -> list[Slice]:
        """Runs of rows that can each be read on their own."""

    def blocks(self, span: Slice, size: int) -> Iterator[tuple[Slice, WeightSets]]:
        """All the replicates on a span, at most `size` rows at a time."""


@dataclass(frozen=True)
class InMemory:
    # An array, or a table's own columns, in whatever type it has them.
    matrix: WeightSets

    def part(self, which: Slice, rows: Ints | Slice) -> Floats:
        stored = self.matrix[which]
        if isinstance(stored, list):
            return np.array([column[rows] for column in stored], dtype=float)
        return stored[:, rows] if isinstance(rows, slice) else stored.take(rows, axis=1)

    def spans(self) -> list[Slice]:
        return list(slices(len(self.matrix[0]), _SPAN))

    def blocks(self, span: Slice, size: int) -> Iterator[tuple[Slice, WeightSets]]:
        stored = self.matrix
        for rows in slices(span.stop, size, span.start):
            yield (
                rows,
                [each[rows] for each in stored] if isinstance(stored, list) else stored[:, rows],
            )


@dataclass(frozen=True, kw_only=True)
class StoredReplicates(ReplicateSet):
    store: Store
    base: Floats | None = None  # what they multiply, if they are factors
    df_source: ReplicateSet | None = None

    def weights(self, which: Slice) -> Floats:
        return self._part(which, slice(None))

    def _part(self, which: Slice, rows: Ints | Slice) -> Floats:
        part = self.store.part(which, rows)
        return part if self.base is None else part * self.base[rows]

    def _is_all(self, rows: Ints) -> bool:
        return len(rows) == self.store.spans()[-1].stop

    def on(self, rows: Ints, which: Slice) -> Floats:
        return self._part(which, slice(None) if self._is_all(rows) else rows)

    def each(self, rows: Ints, which: Slice) -> WeightSets:
        own = self.store.matrix if isinstance(self.store, InMemory) else None
        if self.base is None and isinstance(own, list) and self._is_all(rows):
            return [np.asarray(column, dtype=float) for column in own[which]]
        return self.on(rows, which)

    def spans(self) -> list[Slice]:
        return self.store.spans()

    def blocks(self, span: Slice, length: int = 1) -> Iterator[tuple[Slice, WeightSets]]:
        """All the replicates' weights (R, m), in blocks of the span's rows of `length` usual ones."""
        for rows, block in self.store.blocks(span, max(length * _BLOCK // len(self), 1)):
            yield rows, block if self.base is None else np.multiply(block, self.base[rows])

    def cell_df(self, rows: Ints, cell: Ints, cells: int) -> Ints:
        if self.df_source is not None:
            return self.df_source.cell_df(rows, cell, cells)
        members = [rows]
        if cells > 1:
            members = np.split(
                rows[np.argsort(cell, kind="stable")],
                np.cumsum(np.bincount(cell, minlength=cells))[:-1],
            )
        # A cell's first rows nearly always settle it, so those of many cells are read together.
        enough, ranks = 4 * len(self), []
        for some in slices(cells, _CHUNK // (enough * len(self))):
            leading = np.sort(np.concatenate([own[:enough] for own in members[some]]))
            held = self._part(slice(None), leading)
            for own in members[some]:
                first = held[:, np.searchsorted(leading, own[:enough])]
                if len(own) <= enough:
                    ranks.append(_rank(first))
                elif _is_clearly_full(first):
                    ranks.append(len(self))
                else:
                    ranks.append(rank_of(partial(self._part, slice(None)), own, len(self)))
        return (np.array(ranks) - 1).clip(max=self.most_df or len(self))


@dataclass(frozen=True, kw_only=True)
class _AfterStep(ReplicateSet):
    source: ReplicateSet
    done: AppliedStep
    own: Callable[[int], Step] | None

    def weights(self, which: Slice) -> Floats:
        chosen, before = range(len(self))[which], self.source.weights(which)
        found, unknown = np.empty(before.shape), np.broadcast_to(np.nan, before.shape)
        counts = self.counts(which) if self.done.step.needs_counts else unknown
        for k, replicate in enumerate(chosen):
            found[k] = self.done.in_replicate(
                before[k], counts[k], self.own and self.own(replicate)
            )
        return found

    def cell_df(self, rows: Ints, cell: Ints, cells: int) -> Ints:
        return self.source.cell_df(rows, cell, cells)


@dataclass(frozen=True, kw_only=True)
class _Extended(ReplicateSet):
    source: ReplicateSet
    make: Callable[[Added], Floats]

    def weights(self, which: Slice) -> Floats:
        chosen, first = range(len(self))[which], len(self.source)
        new = (self.added[k - len(self)] for k in chosen if k >= first)
        old = self.source.weights(slice(min(chosen.start, first), min(chosen.stop, first)))
        return np.vstack([old, *map(self.make, new)])

    def cell_df(self, rows: Ints, cell: Ints, cells: int) -> Ints:
        return self.source.cell_df(rows, cell, cells)


def check_supplied(replicates: StoredReplicates, weights: Floats) -> None:
    """They must be perturbations of the weights. If no weight is zero, one block can show that."""
    sums, stray = np.zeros(len(replicates)), 0
    for rows, read in chain.from_iterable(map(replicates.blocks, replicates.spans())):
        block = np.asarray(read, dtype=float)
        sums += block.sum(axis=1)
        stray += int(block[:, weights[rows] == 0].any(axis=0).sum())
        if rows.start == 0 and weights.all() and 0.5 < np.median(sums) / weights[rows].sum() < 2:
            return
    relative = np.median(sums) / weights.sum()
    if not 0.25 < relative < 4:
        raise SvytrimError(
            f"The replicate weights sum to {relative:.3g} times the sampling weights. Set "
            f"{option('combined')} to say whether they include the sampling weight, or put both on one scale."
        )
    if stray:
        raise SvytrimError(
            f"The sampling weight is zero in {counted(stray, 'row')} where a replicate weight is "
            "not. Check that they belong together, or set those replicate weights to zero."
        )


def _is_clearly_full(weights: Floats) -> bool:
    """Whether weights (R, m) have full rank, by a wide margin."""
    products = weights @ weights.T if weights.shape[1] >= len(weights) else weights.T @ weights
    with suppress(np.linalg.LinAlgError):
        return bool(
            (np.linalg.cholesky(products).diagonal() ** 2 > 1e-4 * products.diagonal()).all()
        )
    return False


def _rank(weights: Floats) -> int:
    """Of weights (R, m), to the 1e-5 that survey's degf() uses. Published weights are rounded."""
    if weights.shape[1] <= 1 or _is_clearly_full(weights):
        return min(weights.shape)
    return len(independent_columns(weights.T, 1e-5 * np.linalg.norm(weights, axis=1)))


def rank_of(columns: Callable[[Ints], Floats], index: Ints, count: int) -> int:
    """The rank of `columns(index)` (count, m), which may be too large to hold."""
    if len(index) <= 20 * count:
        return _rank(columns(index))
    if _is_clearly_full(columns(index[:: len(index) // (4 * count)])):
        return count
    products = np.zeros((count, count))
    for some in slices(len(index), _CHUNK // count):
        block = columns(index[some])
        products += block @ block.T
    root = square_root(products)
    return len(independent_columns(root, 1e-5 * np.linalg.norm(root, axis=0)))
