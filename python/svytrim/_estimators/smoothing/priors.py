"""Normal priors over the strata: beta_h = trend + u_h, with u ~ N(0, sigma^2 tau^2 K (x) I).

After Elliott and Little (2000), who have all but the random walk.
"""

from typing import NamedTuple

import numpy as np

from ..._algebra.arrays import Floats


class Structure(NamedTuple):
    """An orthonormal basis over the strata. The trend has a flat prior, so only the part of K
    that is orthogonal to it matters, and in its eigenvectors that part is diagonal."""

    trend: Floats  # (H, 1 or 2)
    basis: Floats  # (H, m)
    variances: Floats  # (m,) per unit of tau^2
    step: float = 0.0  # of a random walk: the variance from one stratum to the next, likewise


def structure(prior: str, strata: int, rho: float = 0.0) -> Structure:
    h = np.arange(1.0, strata + 1)
    low, high = np.minimum.outer(h, h), np.maximum.outer(h, h)
    if prior == "random_walk":
        kernel = low * 6 / strata
    elif prior == "spline":  # the integrated random walk (Wahba 1978)
        kernel = low**2 * (3 * high - low) / 6
    else:
        kernel = rho ** (high - low)  # the identity when rho is zero
    terms = min(2 if prior in ("linear", "spline") else 1, strata)
    q = np.linalg.qr(np.vander(h, terms, increasing=True), mode="complete")[0]
    variances, vectors = np.linalg.eigh(q[:, terms:].T @ kernel @ q[:, terms:])
    if prior == "spline" and len(variances):  # tau is the typical distance from the line
        variances *= strata / variances.sum()
    step = 6 / strata if prior == "random_walk" else 0.0
    return Structure(q[:, :terms], q[:, terms:] @ vectors, variances, step)


def structures(prior: str, strata: int, rho: float | None) -> list[tuple[Structure, float]]:
    """Each with its log prior weight. An unknown rho is uniform on (0, 1)."""
    if prior != "ar1" or rho is not None:
        return [(structure(prior, strata, rho or 0.0), 0.0)]
    nodes, weights = np.polynomial.legendre.leggauss(8)
    return [
        (structure(prior, strata, (x + 1) / 2), np.log(w))
        for x, w in zip(nodes, weights, strict=True)
    ]
