"""The strata's information plus a normal prior's precision, ready to solve, for K values of tau.

Vectors are in the structure's basis: its trend first, and p coefficients to each of its H columns.
"""

from typing import Protocol

import numpy as np

from ..._algebra.arrays import Floats


class System(Protocol):
    def solve(self, vectors: Floats) -> Floats:
        """(K, H p, m), or (H p, m) for all."""

    def log_volume(self) -> Floats:
        """The log determinant less the prior's, up to a constant: (K,)."""


def in_basis(blocks: Floats, basis: Floats) -> Floats:
    """A block-diagonal matrix (..., H, p, p), with its strata turned into `basis` (H, m)."""
    *batch, strata, p, _ = blocks.shape
    m = basis.shape[1]
    pairs = (basis[:, :, None] * basis[:, None, :]).reshape(strata, m * m)
    turned = (pairs.T @ blocks.reshape(*batch, strata, p * p)).reshape(*batch, m, m, p, p)
    return turned.swapaxes(-3, -2).reshape(*batch, m * p, m * p)


class Dense:
    """For any prior, at a cost of (H p)^3."""

    def __init__(self, blocks: Floats, basis: Floats, precision: Floats) -> None:
        self.precision = precision
        self.matrix = in_basis(np.broadcast_to(blocks, (len(precision), *blocks.shape[-3:])), basis)
        np.einsum("kii->ki", self.matrix)[:] += precision

    def solve(self, vectors: Floats) -> Floats:
        return np.linalg.solve(self.matrix, vectors if vectors.ndim == 3 else vectors[None])

    def log_volume(self) -> Floats:
        return np.linalg.slogdet(self.matrix)[1] - np.log(self.precision).sum(axis=1)


class Walk:
    """For the random walk, whose precision is block tridiagonal, at a cost of H p^3.

    This is Kalman's filter and smoother in information form. With J the information about one
    stratum from those up to it, and v a step's variance, J (I + vJ)^-1 of it reaches the next.
    That stays accurate as v falls to zero. `weak` is a prior precision on the strata's mean.
    """

    def __init__(self, blocks: Floats, basis: Floats, variance: Floats, weak: float) -> None:
        self.basis, self.variance, self.weak = basis, variance[:, None, None], weak
        strata, p = blocks.shape[-3:-1]
        self.eye, carried = np.eye(p), np.zeros((len(variance), p, p))
        self.passing = []  # (I + vJ)^-1 for each stratum but the last
        for h in range(strata - 1):
            known = blocks[..., h, :, :] + carried
            self.passing.append(np.linalg.inv(self.eye + self.variance * known))
            carried = self.passing[-1] @ known
        # The small ridge stands in for the weak prior until that is added, by Woodbury's identity.
        self.last = np.linalg.inv(blocks[..., -1, :, :] + carried + 1e-9 * weak * self.eye)
        if weak:
            self.to_mean = self._through(np.broadcast_to(self.eye / strata, (1, strata, p, p)))
            self.capacity = self.eye + weak * self.to_mean.mean(axis=1)

    def _through(self, vectors: Floats) -> Floats:
        """Without the weak prior, by stratum: (K or 1, H, p, m) -> (K, H, p, m)."""
        sums = [vectors[:, 0]]
        for h, passing in enumerate(self.passing, 1):
            sums.append(vectors[:, h] + passing @ sums[-1])
        found = [self.last @ sums.pop()]
        for passing in reversed(self.passing):
            found.append(passing @ (found[-1] + self.variance * sums.pop()))
        return np.stack(found[::-1], axis=1)

    def solve(self, vectors: Floats) -> Floats:
        strata, p, m = len(self.basis), len(self.eye), vectors.shape[-1]
        by_stratum = self.basis @ vectors.reshape(-1, strata, p * m)
        found = self._through(by_stratum.reshape(-1, strata, p, m))
        if self.weak:
            pull = np.linalg.solve(self.capacity, self.weak * found.mean(axis=1))
            found -= self.to_mean @ pull[:, None]
        return (self.basis.T @ found.reshape(-1, strata, p * m)).reshape(-1, strata * p, m)

    def log_volume(self) -> Floats:
        volume = -np.linalg.slogdet(np.array([*self.passing, self.last]))[1].sum(axis=0)
        return volume + (np.linalg.slogdet(self.capacity)[1] if self.weak else 0)
