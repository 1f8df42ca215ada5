"""The posterior of the strata's coefficients at given values of tau, under a normal prior."""

from typing import Protocol

import numpy as np

from ..._arrays import Floats, Ints, apply, pseudo_inverse, slices
from ..._model.newton import Derivatives, maximise
from ..._model.solver import derivatives
from ..strata.data import WEAK_PRECISION, Stratified
from .priors import Structure


class GivenTau(Protocol):
    nodes: int  # how many the grid can afford
    largest: float  # tau beyond this has no posterior mass
    onset: float  # tau below this is as good as zero

    def guess(self, tau: Floats) -> Floats:
        """Roughly the log evidence (K,), without a pass over the rows."""

    def fit(self, tau: Floats) -> tuple[Floats, Floats]:
        """The log evidence (K,) and the strata's coefficients (K, H, p)."""

    def covariance(self, tau: Floats, slope: Floats) -> Floats:
        """Posterior covariances (K, p, p) of the sum over strata of slope[h] @ beta_h."""


def _in_basis(blocks: Floats, basis: Floats) -> Floats:
    """A block-diagonal matrix (..., H, p, p), with its strata turned into `basis` (H, m)."""
    *batch, strata, p, _ = blocks.shape
    m = basis.shape[1]
    pairs = (basis[:, :, None] * basis[:, None, :]).reshape(strata, m * m)
    turned = (pairs.T @ blocks.reshape(*batch, strata, p * p)).reshape(*batch, m, m, p, p)
    return turned.swapaxes(-3, -2).reshape(*batch, m * p, m * p)


class Gaussian:
    """Exact, with sigma^2 integrated out. One eigendecomposition serves every tau."""

    nodes, largest = 96, 1e8

    def __init__(self, data: Stratified, structure: Structure) -> None:
        moments, p = data.moments, len(data.start)
        basis = np.hstack([structure.trend, structure.basis * np.sqrt(structure.variances)])
        xx, xy = _in_basis(moments.xx, basis), (basis.T @ moments.xy).ravel()
        k = structure.trend.shape[1] * p
        # Fit the trend by least squares, and take it out of the rest.
        self.inverse, rank = pseudo_inverse(xx[:k, :k])
        trend, through = self.inverse @ xy[:k], self.inverse @ xx[:k, k:]
        values, vectors = np.linalg.eigh(xx[k:, k:] - xx[k:, :k] @ through)
        seen = values > 1e-13 * np.trace(xx) / p
        self.values, vectors = values[seen], vectors[:, seen]
        self.scores = (xy[k:] - xx[k:, :k] @ trend) @ vectors
        expand = np.kron(basis, np.eye(p))
        self.trend_map = expand[:, :k]
        self.loadings = (expand[:, k:] - self.trend_map @ through) @ vectors  # (Hp, seen)
        self.centre = self.trend_map @ trend
        self.squares = moments.yy.sum() - trend @ xy[:k]
        self.floor, self.df = 1e-13 * moments.size.sum(), max(moments.size.sum() - rank, 1)
        self.onset, self.shape = 1 / np.sqrt(self.values.max(initial=1)), (data.strata, p)

    def _shrink(self, tau: Floats) -> tuple[Floats, Floats]:
        """The variances (K, seen) along each eigenvector, and the penalised sum of squares."""
        variances = 1 / (tau[:, None] ** -2 + self.values)
        return variances, np.maximum(self.squares - variances @ self.scores**2, self.floor)

    def guess(self, tau: Floats) -> Floats:
        return self._evidence(tau, self._shrink(tau)[1])

    def _evidence(self, tau: Floats, squares: Floats) -> Floats:
        volume = np.log1p(tau[:, None] ** 2 * self.values).sum(axis=1)
        return -(volume + self.df * np.log(squares)) / 2

    def fit(self, tau: Floats) -> tuple[Floats, Floats]:
        variances, squares = self._shrink(tau)
        coef = self.centre + (variances * self.scores) @ self.loadings.T
        return self._evidence(tau, squares), coef.reshape(-1, *self.shape)

    def covariance(self, tau: Floats, slope: Floats) -> Floats:
        variances, squares = self._shrink(tau)
        flat = np.hstack(list(slope))  # (p, Hp)
        trend, rest = flat @ self.trend_map, flat @ self.loadings
        unit = trend @ self.inverse @ trend.T + np.array([(rest * v) @ rest.T for v in variances])
        return unit * (squares / max(self.df - 2, 1))[:, None, None]


class Laplace:
    """The Laplace approximation at each tau, with the coefficients measured from the pooled fit."""

    nodes, largest = 18, 50.0

    def __init__(self, data: Stratified, structure: Structure, tolerance: float) -> None:
        self.tolerance = tolerance
        self.data, self.structure, self.p = data, structure, len(data.start)
        self.basis = np.hstack([structure.trend, structure.basis])
        # The likelihood as a quadratic about each stratum's own fit: a guide to where to look.
        blocks = np.linalg.inv(data.unpooled.covariance)
        self.rough_information = _in_basis(blocks, self.basis)
        self.rough_score = (self.basis.T @ apply(blocks, data.unpooled.coef - data.pooled)).ravel()
        each = np.trace(self.rough_information) / len(self.rough_score)
        self.onset = 1 / np.sqrt(max(each * structure.variances.max(initial=0), 1))
        self.information: dict[float, Floats] = {}  # at the mode, by tau

    def _precision(self, tau: Floats) -> Floats:
        trend = np.full(
            (len(tau), self.structure.trend.shape[1]), WEAK_PRECISION / self.data.strata
        )
        rest = tau[:, None] ** -2 / self.structure.variances
        return np.repeat(np.hstack([trend, rest]), self.p, axis=1)

    def _coef(self, theta: Floats) -> Floats:
        return self.data.pooled + self.basis @ theta.reshape(len(theta), -1, self.p)

    def _derivatives(self, theta: Floats, precision: Floats) -> Derivatives:
        data, count, p = self.data, len(theta), self.p
        spans = np.tile(data.bounds[data.singles], (count, 1))
        found = derivatives(
            data.model, self._coef(theta).reshape(-1, p), data.likelihood_weights, spans=spans
        )
        score = self.basis.T @ found.score.reshape(count, -1, p)
        information = _in_basis(found.information.reshape(count, -1, p, p), self.basis)
        np.einsum("kii->ki", information)[:] += precision
        return Derivatives(
            found.value.reshape(count, -1).sum(axis=1) - (precision * theta**2).sum(axis=1) / 2,
            score.reshape(count, -1) - precision * theta,
            information,
        )

    def _rough_mode(self, precision: Floats) -> tuple[float, Floats]:
        information = self.rough_information + np.diag(precision)
        theta = np.linalg.solve(information, self.rough_score)
        return _laplace(theta @ self.rough_score / 2, information, precision), theta

    def guess(self, tau: Floats) -> Floats:
        return np.array([self._rough_mode(each)[0] for each in self._precision(tau)])

    def _modes(self, tau: Floats) -> tuple[Floats, Floats]:
        precision = self._precision(tau)
        start = np.array([self._rough_mode(each)[1] for each in precision])

        def evaluate(theta: Floats, which: Ints) -> Derivatives:
            return self._derivatives(theta, precision[which])

        found = maximise(
            evaluate, start, penalised=True, tolerance=self.tolerance, refuge=0 * start
        )
        self.information.update(zip(tau, found.information, strict=True))
        return np.array(list(map(_laplace, found.value, found.information, precision))), found.coef

    def fit(self, tau: Floats) -> tuple[Floats, Floats]:
        self.information.clear()
        batches = slices(len(tau), 10_000_000 // len(self.rough_score) ** 2)
        evidence, theta = map(
            np.concatenate, zip(*(self._modes(tau[b]) for b in batches), strict=True)
        )
        return evidence, self._coef(theta)

    def covariance(self, tau: Floats, slope: Floats) -> Floats:
        flat = np.hstack(list(np.tensordot(self.basis.T, slope, axes=1)))
        return np.array([flat @ np.linalg.solve(self.information[t], flat.T) for t in tau])


def _laplace(peak: float, information: Floats, precision: Floats) -> float:
    """The log integral of a likelihood times a normal prior, from its peak and curvature."""
    if not np.isfinite(peak):
        return -np.inf
    return peak - (np.linalg.slogdet(information)[1] - np.log(precision).sum()) / 2
