"""The influence of a table's estimates, in which each row reaches only its own cell's."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from .._algebra.arrays import Floats, Ints, Slice, Sparse, WeightSets, dense, slices
from .._algebra.covariance import Covariance
from .._checks.limits import check_memory
from .._running.threads import in_threads
from .blocks import WeightBlocks
from .steps import Correction, OwnStep

_CACHED = 500_000  # values that stay in the processor's cache while each replicate passes over them


@dataclass(frozen=True)
class CellInfluence:
    """Row i adds values[i] (T,) to the T estimates of cell[i]."""

    cell: Ints
    cells: int
    values: Floats
    turn: Floats | None = None  # (k, k) if the estimates are these combinations of those sums

    on_all_rows = True  # so it can be taken in blocks, which an `Influence` sometimes cannot

    @property
    def width(self) -> int:
        return self.cells * int(self.values.shape[1])

    def matrix(self) -> Sparse:
        """(n, k), stored by rows."""
        assert self.turn is None
        n, terms = self.values.shape
        index = np.int32 if max(self.values.size, self.width) < 2**31 else np.int64
        columns = np.arange(self.width, dtype=index).reshape(-1, terms).take(self.cell, 0).ravel()
        starts = np.arange(0, self.values.size + 1, terms, dtype=index)
        return sparse.csr_array((self.values.ravel(), columns, starts), (n, self.width))

    def by_cell(self) -> Iterator[tuple[list[int], Ints]]:
        """Each cell's estimates, and its rows."""
        columns = np.arange(self.width).reshape(self.cells, -1).tolist()
        return zip(columns, members(self.cell, self.cells), strict=True)

    def by_step(self, own: OwnStep) -> list[tuple["CellInfluence", OwnStep]]:
        return [(self, own)]

    def take(self, rows: Slice | Ints, scale: Floats | None = None) -> "CellInfluence":
        """Some of its rows, each multiplied by its `scale`."""
        block = self.values[rows] if scale is None else self.values[rows] * scale[:, None]
        return replace(self, cell=self.cell[rows], values=block)

    def weighted_sums(self, factors: WeightSets | WeightBlocks) -> Floats:
        """factors (K, n) @ the matrix."""
        if not isinstance(factors, WeightBlocks):
            sums = np.zeros((len(factors), self.width))
            for rows in slices(len(self.cell), max(_CACHED // self.values.shape[1], self.cells)):
                self.take(rows)._add_sums([own[rows] for own in factors], sums)
            return sums
        if factors.can_sum(self.width):
            return factors.summed(self._of_block, one_by_one=True)[0]
        return np.vstack([self.weighted_sums(some) for some in factors.whole()])

    def _add_sums(self, factors: WeightSets, sums: Floats) -> None:
        transposed = self.matrix().T

        def add(some: Slice) -> None:
            sums[some] += [transposed @ own for own in factors[some]]

        # Threads would only wait for each other over short products.
        in_threads(add, slices(len(factors), 8), lambda _: None, alone=transposed.nnz < _CACHED / 8)

    def _of_block(self, rows: Slice, factors: WeightSets) -> list[Floats]:
        return [self.take(rows).weighted_sums(factors)]


def joined(influences: Sequence[CellInfluence]) -> tuple[CellInfluence, Ints]:
    """One influence for several that have the same cells, and where their estimates are among its."""
    one = replace(influences[0], values=np.hstack([each.values for each in influences]))
    edges = np.cumsum([each.values.shape[1] for each in influences])[:-1]
    places = np.split(np.arange(one.width).reshape(one.cells, -1), edges, axis=1)
    return one, np.concatenate([own.ravel() for own in places])


def members(group: Ints, groups: int) -> list[Ints]:
    """Each group's rows."""
    keys = group.astype(np.min_scalar_type(groups))  # short ones sort fast
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.cumsum(np.bincount(group, minlength=groups))[:-1])


def condensed(influences: Sequence[CellInfluence], scale: Floats) -> Sparse | None:
    """A few rows R for each cell, such that R'R = Z'Z, where Z has these side by side with its rows scaled.

    None if that would save little, or if their cells differ.
    """
    first, terms = influences[0], sum(each.values.shape[1] for each in influences)
    if terms < 3 or len(scale) < first.cells * max(4 * terms, 500):
        return None
    if any(
        each.cell is not first.cell or not np.isfinite(each.values).all() for each in influences
    ):
        return None
    roots = np.zeros((first.cells, terms, terms))
    for root, rows in zip(roots, members(first.cell, first.cells), strict=True):
        for some in (rows[own] for own in slices(len(rows), max(8 * terms, 4_096))):
            block = np.hstack([each.values[some] for each in influences]) * scale[some, None]
            root[:] = np.linalg.qr(np.vstack([root, block]), mode="r")
    cell, edges = (
        np.repeat(np.arange(first.cells), terms),
        np.cumsum([x.values.shape[1] for x in influences]),
    )
    parts = np.split(roots.reshape(-1, terms), edges[:-1], axis=1)
    return sparse.hstack(
        [CellInfluence(cell, first.cells, own).matrix() for own in parts], format="csc"
    )


def summing(group: Ints, groups: int, factor: Floats | None = None) -> Sparse:
    """The sparse matrix (groups, n) that adds up each group's rows, each times its `factor`."""
    n = len(group)
    index = np.int32 if max(n, groups) < 2**31 - 1 else np.int64
    parts = (
        np.ones(n) if factor is None else factor,
        group.astype(index),
        np.arange(n + 1, dtype=index),
    )
    return sparse.csc_array(parts, (groups, n))


def corrected_covariance(
    scores: list[Sparse],
    corrections: list[list[Correction]],
    covariance: Callable[[Sparse], Covariance],
) -> Covariance:
    """The joint covariance of several sparse `scores` (all rows, k), each less its corrections.

    Those are U C in all, which is dense and never made. `covariance` gives that of any sparse scores.
    """
    columns = [sparse.csc_array(each.columns) for own in corrections for each in own]
    k, q = sum(each.shape[1] for each in scores), sum(each.shape[1] for each in columns)
    joint = covariance(sparse.hstack([*scores, *columns], format="csc"))
    if not q:
        return joint
    check_memory("The calibrated variance", 64.0 * q * k, "Use replicates, or fewer cells.")
    c = block_diag(
        *(
            np.vstack([np.empty((0, own.shape[1])), *(each.shifts for each in its)])
            for own, its in zip(scores, corrections, strict=True)
        )
    )
    uz = sum(dense(left[:, k:].T @ right[:, :k]) for left, right in joint.terms)
    uuc = sum(_product(left[:, k:], right[:, k:], c) for left, right in joint.terms)
    return joint[:k, :k] + Covariance(((-c, uz), (-uz, c), (c, uuc)))


def _product(left: Sparse, right: Sparse, c: Floats) -> Floats:
    """left.T @ right @ c, in the order that needs the less memory."""
    in_a_row = np.diff(sparse.csr_array(left).indptr).astype(float)
    if left.shape[0] * c.shape[1] < min(len(c) ** 2, in_a_row @ in_a_row):
        return left.T @ (right @ c)
    return (left.T @ right) @ c
