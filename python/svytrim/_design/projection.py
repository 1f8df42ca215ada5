"""What calibration does to a variance (Deville and Särndal 1992)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import DenseOrSparse, Floats, Ints, pseudo_inverse
from .._errors import SvytrimError


class Redo(NamedTuple):
    """A calibration with bounds, which a linear adjustment would break."""

    step: Callable[[Floats], Floats]
    before: Floats  # the weights that it was given


@dataclass(frozen=True)
class Projection:
    """Weights calibrated on `columns` leave only the residuals from them to vary."""

    columns: DenseOrSparse  # (rows, k): an array, or a sparse matrix of cell indicators
    fit_weights: Floats  # the weights of the regression
    weights: Floats  # the weights that the calibration gave
    disjoint: bool = False  # each row is in one cell
    redo: Redo | None = None

    @classmethod
    def on_cells(cls, cells: Ints, fit_weights: Floats, weights: Floats) -> "Projection":
        indicators = sparse.csr_array((np.ones(len(cells)), (np.arange(len(cells)), cells)))
        return cls(indicators, fit_weights, weights, True)

    def regress(self, weights: Floats, totals: Floats) -> Floats:
        """(k, m) -> (rows, m)."""
        return self.columns @ self.coefficients(weights, totals)

    def coefficients(self, weights: Floats, totals: Floats) -> Floats:
        """(A' diag(weights) A)^+ totals."""
        a = self.columns
        if self.disjoint:
            size = (a.T @ weights)[:, None]
            return np.divide(totals, size, out=np.zeros_like(totals), where=size != 0)
        products = (a.T * weights) @ a
        products = products.toarray() if sparse.issparse(products) else products
        scale = np.sqrt(np.abs(np.diag(products)))[:, None] + 1e-150
        return pseudo_inverse(products / scale / scale.T)[0] @ (totals / scale) / scale

    def residuals(self, scores: Floats) -> Floats:
        totals = self.columns.T @ (scores * ratio(self.fit_weights, self.weights)[:, None])
        return scores - self.weights[:, None] * self.regress(self.fit_weights, totals)


@dataclass(frozen=True)
class Recalibration:
    """Brings one replicate back to the full sample's totals by a linear adjustment.

    To first order every calibration function does the same, so this serves designs whose
    replicates are made after they were calibrated.
    """

    projections: tuple[Projection, ...]
    weights: Floats

    def __call__(self, replicate: Floats) -> Floats:
        factor = ratio(replicate, self.weights)
        for step in self.projections:
            if step.redo is not None:
                factor = ratio(self._redone(step.redo, factor), step.weights)
                continue
            gap = step.columns.T @ (step.weights * (1 - factor))
            # Within cells, adjust in proportion to the weights, whatever the variance assumes.
            spread = step.weights if step.disjoint else step.fit_weights
            change = step.regress(factor * spread, gap[:, None])[:, 0]
            factor = factor * (1 + ratio(spread, step.weights) * change)
        return factor * self.weights

    @staticmethod
    def _redone(redo: Redo, factor: Floats) -> Floats:
        try:
            return redo.step(factor * redo.before)
        except SvytrimError as error:
            raise SvytrimError(f"The calibration failed in a replicate: {error}.") from None


def ratio(weights: Floats, base: Floats) -> Floats:
    """weights / base, and zero where the base weight is zero."""
    return np.divide(weights, base, out=np.zeros_like(weights), where=base != 0)
