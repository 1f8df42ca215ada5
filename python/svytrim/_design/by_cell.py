"""The influence of a table's estimates, in which each row reaches only its own cell's."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._arrays import Floats, Ints, Mask, Sparse, dense
from .._covariance import Covariance
from .._limits import check_memory
from .projection import Projection, ratio


@dataclass(frozen=True)
class CellInfluence:
    values: Sparse  # (n, k)

    @classmethod
    def of(cls, cell: Ints, cells: int, values: Floats) -> "CellInfluence":
        """Row i adds values[i] (T,) to the T estimates of cell[i]."""
        n, terms = values.shape
        index = np.int32 if values.size < 2**31 else np.int64
        columns = (cell.astype(index)[:, None] * terms + np.arange(terms, dtype=index)).ravel()
        starts = np.arange(0, values.size + 1, terms, dtype=index)
        return cls(sparse.csr_array((values.ravel(), columns, starts), (n, cells * terms)))

    def matrix(self) -> Sparse:
        return self.values

    def weighted_sums(self, factors: Sequence[Floats] | Floats) -> Floats:
        """factors (K, n) @ the matrix. SciPy lets go of the interpreter, so threads can share it."""
        product = self.values.T.__matmul__
        if len(factors) * self.values.nnz < 2_000_000:
            return np.array(list(map(product, factors)))
        with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
            return np.array(list(pool.map(product, factors)))


def summing(group: Ints, groups: int) -> Sparse:
    """The sparse matrix (groups, n) that adds up each group's rows."""
    return sparse.csc_array(
        (np.ones(len(group)), group, np.arange(len(group) + 1)), (groups, len(group))
    )


def after_calibration(
    scores: Sparse,
    steps: Sequence[Projection],
    adjusted: Mask,
    covariance: Callable[[Sparse], Covariance],
) -> Covariance:
    """The covariance of the residuals of sparse `scores` (all rows, k), which are never made.

    They are scores - U C, where U has the calibration's weighted columns. `covariance` gives that of
    any sparse scores; only the `adjusted` ones are calibrated.
    """
    distinct = {id(step): step for step in steps}  # raking repeats its margins
    blocks = [sparse.csc_array(s.columns).multiply(s.weights[:, None]) for s in distinct.values()]
    edges = np.cumsum([0, *(block.shape[1] for block in blocks)])
    u, k = sparse.hstack(blocks, format="csc"), scores.shape[1]
    check_memory("The calibrated variance", 64.0 * edges[-1] * k, "Use replicates, or fewer cells.")
    c, moments = np.zeros((edges[-1], k)), {}
    for key, step in distinct.items():
        a = (
            sparse.csc_array(step.columns)
            .multiply(ratio(step.fit_weights, step.weights)[:, None])
            .T
        )
        moments[key] = dense(a @ scores) * adjusted, a @ u
    for step in steps:
        (own, through), at = moments[id(step)], list(distinct).index(id(step))
        c[edges[at] : edges[at + 1]] += step.coefficients(step.fit_weights, own - through @ c)
    joint = covariance(sparse.hstack([scores, u], format="csc"))
    uz, uu = (
        sum(dense(left[:, k:].T @ right[:, part]) for left, right in joint.terms)
        for part in (slice(k), slice(k, None))
    )
    return joint[:k, :k] + Covariance(((-c, uz), (-uz, c), (c, uu @ c)))
