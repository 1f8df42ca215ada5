"""The test that two categories are independent, with Rao and Scott's (1984) second-order correction."""

import numpy as np
from scipy.linalg import null_space

from .._algebra.arrays import Floats
from .imputation import imputed_df
from .wald import f_test


def rao_scott(
    shares: Floats, covariance: Floats, design_df: float, imputed: Floats
) -> dict[str, float]:
    """`shares` (r, c) add up to 1, and `covariance` is theirs, row by row. `imputed` (m, r * c) has
    each imputation's shares, if there are any.

    Pearson's statistic is distributed as a sum of chi-squares, weighted by the design effects of the
    interactions. Their mean and spread give an F. The sample's size cancels.
    """
    rows, columns = shares.sum(axis=1), shares.sum(axis=0)
    expected = np.outer(rows, columns)
    pearson = ((shares - expected) ** 2 / expected).sum()
    interactions = np.kron(*(null_space(np.ones((1, size))) for size in shares.shape))
    flat = shares.reshape(-1, 1)
    scaled = np.divide(interactions, flat, out=np.zeros_like(interactions), where=flat > 0)
    inverse = np.linalg.pinv(interactions.T @ scaled, hermitian=True)
    effects = inverse @ scaled.T @ covariance @ scaled
    total = np.trace(effects)
    if not total > 0:
        return f_test(np.nan, interactions.shape[1], np.nan)
    if m := len(imputed):
        between = np.trace(inverse @ scaled.T @ np.cov(imputed.T) @ scaled)
        design_df = float(imputed_df(m, total - (1 + 1 / m) * between, between, design_df))
    df = total**2 / np.sum(effects * effects.T)
    return f_test(pearson / total, df, df * design_df)
