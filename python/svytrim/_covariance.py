"""Covariance matrices that need not be written out, and the operations that serve both kinds."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ._arrays import Floats
from ._limits import check_memory

Covariance = Any  # an array (k, k), or a Factored. Both have +, -, *, slices and diagonal().


@dataclass(frozen=True)
class Factored:
    """The sum of left.T @ right over some terms, which are dense or sparse (m, k)."""

    terms: tuple[tuple[Any, Any], ...]
    unknown: Any = False  # (k,) the rows and columns that are NaN

    __array_ufunc__ = None  # so that array * this comes here

    def __len__(self) -> int:
        return int(self.terms[0][0].shape[1])

    def __add__(self, other: "Factored") -> "Factored":
        return Factored(self.terms + other.terms, self.unknown | other.unknown)

    def __rmul__(self, factor: float) -> "Factored":
        return Factored(tuple((factor * left, right) for left, right in self.terms), self.unknown)

    def __sub__(self, other: "Factored") -> "Factored":
        return self + -1 * other

    def __getitem__(self, block: tuple[slice, slice]) -> "Factored":
        unknown = np.broadcast_to(self.unknown, len(self))
        terms = tuple((left[:, block[0]], right[:, block[1]]) for left, right in self.terms)
        return Factored(terms, unknown[block[0]] | unknown[block[1]])

    @property
    def T(self) -> "Factored":
        return Factored(tuple(term[::-1] for term in self.terms), self.unknown)

    @cached_property
    def _diagonal(self) -> Floats:
        parts = np.array([(left * right).sum(axis=0) for left, right in self.terms])
        total = parts.sum(axis=0)
        total[np.abs(total) < 1e-13 * np.abs(parts).sum(axis=0)] = 0  # all that is left is rounding
        return np.where(self.unknown, np.nan, total)

    def diagonal(self) -> Floats:
        return self._diagonal

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        way_out = "Use contrast() for the comparisons that you need, or make a smaller table."
        check_memory("The covariance matrix", 32.0 * len(self) ** 2, way_out)
        out = np.zeros((len(self), len(self)))
        for left, right in self.terms:
            out += dense(left.T @ right)
        variances = self.diagonal()
        out[variances == 0] = out[:, variances == 0] = 0
        out[np.isnan(variances)] = out[:, np.isnan(variances)] = np.nan
        np.fill_diagonal(out, variances)
        return (out + out.T) / 2


def dense(matrix: Any) -> Floats:
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


def cross_products(deviations: Floats, factored: bool) -> Covariance:
    """deviations.T @ deviations, for (m, k)."""
    if not factored:
        return deviations.T @ deviations
    unknown = np.isnan(deviations).any(axis=0)
    known = np.where(unknown, 0, deviations)
    return Factored(((known, known),), unknown)


def rescaled(covariance: Covariance, scale: Floats) -> Covariance:
    """The covariance of the estimates times `scale`. NaN makes one unknown, and 0 fixes it."""
    if not isinstance(covariance, Factored):
        factors = np.outer(scale, scale)
        return np.where(factors == 0, 0, covariance * factors)
    by = sparse.diags_array(np.nan_to_num(scale)).tocsc()
    terms = tuple((left @ by, right @ by) for left, right in covariance.terms)
    return Factored(terms, (covariance.unknown & (scale != 0)) | np.isnan(scale))


def with_variances(covariance: Covariance, variances: Floats) -> Covariance:
    """A covariance with the same correlations and this diagonal."""
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = np.sqrt(variances / covariance.diagonal())
    scale[np.isinf(scale) | (variances == 0)] = 0
    found = rescaled(covariance, scale)
    if isinstance(found, Factored):
        rest = sparse.diags_array(np.sqrt(np.where(scale == 0, variances, 0))).tocsc()
        return found + Factored(((rest, rest),))
    np.fill_diagonal(found, variances)
    return found


def combined(covariance: Covariance, rows: Floats) -> Floats:
    """The covariance (m, m) of the linear combinations `rows` (m, k)."""
    variances = covariance.diagonal()
    unknown = (rows[:, np.isnan(variances)] != 0).any(axis=1)
    if isinstance(covariance, Factored):
        terms = tuple((left @ rows.T, right @ rows.T) for left, right in covariance.terms)
        return np.asarray(Factored(terms, unknown))
    return rescaled(rows @ np.nan_to_num(covariance) @ rows.T, np.where(unknown, np.nan, 1))


def trace(metric: Floats, covariance: Covariance) -> float:
    """Of their product. A metric that is diagonal may be given as a vector."""
    return float(
        np.sum(metric * (np.nan_to_num(covariance.diagonal()) if metric.ndim == 1 else covariance))
    )
