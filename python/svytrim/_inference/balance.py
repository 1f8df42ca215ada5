"""Standardised differences between groups, as a Table 1 gives them."""

from itertools import combinations

import numpy as np

from .._algebra.arrays import Floats


def standardised_difference(means: Floats, covariances: Floats) -> float:
    """The mean distance between pairs of groups' means (groups, k), each in the pair's mean covariance.

    A group with no estimate is left out. Groups that differ where neither varies are infinitely far apart.
    """
    known = np.flatnonzero(
        np.isfinite(means).all(axis=1) & np.isfinite(covariances).all(axis=(1, 2))
    )
    distances = []
    for one, other in combinations(known, 2):
        gap, pooled = means[one] - means[other], (covariances[one] + covariances[other]) / 2
        solved = np.linalg.pinv(pooled, 1e-12, hermitian=True) @ gap
        is_reached = np.abs(pooled @ solved - gap).max() <= 1e-9 * np.abs(means[known]).max()
        distances.append(np.sqrt(max(gap @ solved, 0)) if is_reached else np.inf)
    return float(np.mean(distances)) if distances else np.nan


def difference_in_shares(shares: Floats) -> float:
    """Of a category's shares (groups, levels), by their multinomial covariance (Yang and Dalton 2012)."""
    covariances = shares[..., None] * (np.eye(shares.shape[1]) - shares[:, None])
    return standardised_difference(shares, covariances)
