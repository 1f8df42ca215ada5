"""The influence of a table's estimates, in which each row reaches only its own cell's."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from .._algebra.arrays import Floats, Ints, Slice, Sparse, WeightSets, dense, scaled_rows
from .._algebra.covariance import Covariance
from .._checks.limits import check_memory
from .blocks import WeightBlocks
from .steps import Correction, OwnStep


@dataclass(frozen=True)
class CellInfluence:
    values: Sparse  # (n, k), stored by rows

    on_all_rows = True  # so it can be taken in blocks, which an `Influence` sometimes cannot

    @classmethod
    def of(cls, cell: Ints, cells: int, values: Floats) -> "CellInfluence":
        """Row i adds values[i] (T,) to the T estimates of cell[i]."""
        n, terms = values.shape
        index = np.int32 if values.size < 2**31 else np.int64
        columns = (cell.astype(index)[:, None] * terms + np.arange(terms, dtype=index)).ravel()
        starts = np.arange(0, values.size + 1, terms, dtype=index)
        return cls(sparse.csr_array((values.ravel(), columns, starts), (n, cells * terms)))

    @property
    def width(self) -> int:
        return int(self.values.shape[1])

    def matrix(self) -> Sparse:
        return self.values

    def by_cell(self) -> Iterator[tuple[list[int], Ints]]:
        """Each cell's estimates, and its rows."""
        stored = self.values.tocsc()
        rows = np.split(stored.indices, stored.indptr[1:-1])
        for _, run in groupby(range(len(rows)), key=lambda k: rows[k].tobytes()):
            columns = list(run)
            yield columns, rows[columns[0]]

    def by_step(self, own: OwnStep) -> list[tuple["CellInfluence", OwnStep]]:
        return [(self, own)]

    def take(self, rows: Slice, scale: Floats | None = None) -> "CellInfluence":
        """A block of its rows, each multiplied by its `scale`."""
        block = self.values[rows]
        return CellInfluence(block if scale is None else scaled_rows(block, scale))

    def weighted_sums(self, factors: WeightSets | WeightBlocks) -> Floats:
        """factors (K, n) @ the matrix."""
        if not isinstance(factors, WeightBlocks):
            transposed = self.values.T.tocoo()  # its product is one flat loop, and the quickest
            return np.array([transposed @ own for own in factors]).reshape(len(factors), -1)
        if factors.can_sum(self.width):
            return factors.summed(self._of_block, threads=False)[0]
        return np.vstack([self.weighted_sums(some) for some in factors.whole()])

    def _of_block(self, rows: Slice, factors: WeightSets) -> list[Floats]:
        return [self.take(rows).weighted_sums(factors)]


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
    uz, uu = (
        sum(dense(left[:, k:].T @ right[:, part]) for left, right in joint.terms)
        for part in (slice(k), slice(k, None))
    )
    return joint[:k, :k] + Covariance(((-c, uz), (-uz, c), (c, uu @ c)))
