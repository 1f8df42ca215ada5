"""A covariance matrix, held as products of factors.

That has two uses. A table's can be far too large to write out. And a regression's loses its digits
once it is written out in the user's units, if those make columns nearly collinear.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._checks.limits import check_memory
from .._checks.messages import call
from .arrays import DenseOrSparse, Floats, Mask, Slice, complete_rows, dense


@dataclass(frozen=True)
class Covariance:
    """The sum of left.T @ right over some terms, each of which is a pair of matrices (m, k)."""

    terms: tuple[tuple[DenseOrSparse, DenseOrSparse], ...]
    unknown: Mask | bool = False  # (k,) the estimates whose variance is NaN

    __array_ufunc__ = None  # so that a NumPy number times this comes here

    @classmethod
    def of(cls, matrix: Floats) -> "Covariance":
        return cls(((np.eye(len(matrix)), np.nan_to_num(matrix)),), np.isnan(matrix.diagonal()))

    @classmethod
    def from_deviations(cls, deviations: Floats) -> "Covariance":
        """deviations.T @ deviations, for (m, k)."""
        unknown = ~complete_rows(deviations.T)
        known = np.where(unknown, 0, deviations)
        return cls(((known, known),), unknown)

    @classmethod
    def independent(cls, variances: Floats) -> "Covariance":
        errors = sparse.diags_array(np.sqrt(np.nan_to_num(variances))).tocsc()
        return cls(((errors, errors),), np.isnan(variances))

    def __len__(self) -> int:
        return int(self.terms[0][0].shape[1])

    def __add__(self, other: "Covariance") -> "Covariance":
        return Covariance(self.terms + other.terms, self.unknown | other.unknown)

    def __rmul__(self, factor: float) -> "Covariance":
        return Covariance(tuple((factor * left, right) for left, right in self.terms), self.unknown)

    def __sub__(self, other: "Covariance") -> "Covariance":
        return self + -1 * other

    def __getitem__(self, block: tuple[Slice, Slice]) -> "Covariance":
        unknown = np.broadcast_to(self.unknown, len(self))
        terms = tuple((left[:, block[0]], right[:, block[1]]) for left, right in self.terms)
        return Covariance(terms, unknown[block[0]] | unknown[block[1]])

    @cached_property
    def variances(self) -> Floats:
        parts = np.array([(left * right).sum(axis=0) for left, right in self.terms])
        total = parts.sum(axis=0)
        total[np.abs(total) < 1e-13 * np.abs(parts).sum(axis=0)] = 0  # all that is left is rounding
        return np.where(self.unknown, np.nan, total)

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.maximum(self.variances, 0))

    def matrix(self) -> Floats:
        """Written out. Of the covariance between two sets of estimates, its symmetric part."""
        way_out = (
            f"Use {call('contrast()')} for the comparisons that you need, or make a smaller table."
        )
        check_memory("The covariance matrix", 32.0 * len(self) ** 2, way_out)
        out = np.zeros((len(self), len(self)))
        for left, right in self.terms:
            out += dense(left.T @ right)
        fixed, unknown = self.variances == 0, np.isnan(self.variances)
        out[fixed] = out[:, fixed] = 0
        out[unknown] = out[:, unknown] = np.nan
        np.fill_diagonal(out, self.variances)
        return (out + out.T) / 2

    def trace(self, metric: Floats) -> float:
        """Of its product with a symmetric metric. One that is diagonal may be given as a vector."""
        if metric.ndim == 1:
            return float(metric @ np.nan_to_num(self.variances))
        return float(np.sum(metric * self.matrix()))

    def combined(self, rows: Floats) -> "Covariance":
        """That of the linear combinations `rows` (m, k)."""
        unknown = (rows[:, np.isnan(self.variances)] != 0).any(axis=1)
        terms = tuple((left @ rows.T, right @ rows.T) for left, right in self.terms)
        return Covariance(terms, unknown)

    def diagonal(self) -> "Covariance":
        """The variances alone, which take far less memory than a table's factors."""
        values = sparse.diags_array(np.nan_to_num(self.variances), format="csc")
        return Covariance(((values, sparse.eye_array(len(self), format="csc")),), self.unknown)

    def rescaled(self, scale: Floats) -> "Covariance":
        """That of the estimates times `scale`. NaN makes one unknown, and 0 fixes it."""
        by = sparse.diags_array(np.nan_to_num(scale)).tocsc()
        terms = tuple((left @ by, right @ by) for left, right in self.terms)
        return Covariance(terms, (self.unknown & (scale != 0)) | np.isnan(scale))

    def with_variances(self, variances: Floats) -> "Covariance":
        """One with the same correlations."""
        with np.errstate(divide="ignore", invalid="ignore"):
            scale = np.sqrt(variances / self.variances)
        scale[np.isinf(scale) | (variances == 0)] = 0
        return self.rescaled(scale) + self.independent(np.where(scale == 0, variances, 0))
