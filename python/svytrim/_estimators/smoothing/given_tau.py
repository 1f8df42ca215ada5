"""The posterior of the strata's coefficients at given values of tau, under a normal prior."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ..._algebra.arrays import Floats, Ints, apply, pseudo_inverse, slices
from ..._model.newton import Derivatives, maximise
from ..._model.solver import derivatives
from ..strata.data import WEAK_PRECISION, Stratified
from .priors import Structure
from .systems import Dense, System, Walk, in_basis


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


class Gaussian:
    """Exact, with sigma^2 integrated out. One eigendecomposition serves every tau."""

    nodes, largest = 96, 1e8

    def __init__(self, data: Stratified, structure: Structure) -> None:
        moments, p = data.moments, len(data.start)
        basis = np.hstack([structure.trend, structure.basis * np.sqrt(structure.variances)])
        xx, xy = in_basis(moments.xx, basis), (basis.T @ moments.xy).ravel()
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


class GaussianWalk:
    """As `Gaussian`, for a random walk over strata too many or too wide for one decomposition."""

    nodes, largest = 32, 1e4

    def __init__(self, data: Stratified, structure: Structure) -> None:
        self.moments, self.step = data.moments, structure.step
        self.basis = np.hstack([structure.trend, structure.basis])
        self.xy = (self.basis.T @ self.moments.xy).reshape(-1, 1)
        n, p = self.moments.size.sum(), len(data.start)
        self.df, self.onset = max(n - p, 1), (structure.variances.max() * n / data.strata) ** -0.5

    def _each(self, tau: Floats) -> Iterator[tuple[Walk, Floats, Floats]]:
        """A few at a time: the system, its solution, and the penalised sum of squares."""
        for some in slices(len(tau), 10_000_000 // self.moments.xx.size):
            system = Walk(self.moments.xx, self.basis, self.step * tau[some] ** 2, 0)
            theta = system.solve(self.xy)[..., 0]
            squares = self.moments.yy.sum() - theta @ self.xy[:, 0]
            yield system, theta, np.maximum(squares, 1e-13 * self.df)

    def guess(self, tau: Floats) -> Floats:
        return self.fit(tau)[0]

    def fit(self, tau: Floats) -> tuple[Floats, Floats]:
        found = [
            (s.log_volume() + self.df * np.log(rss), theta) for s, theta, rss in self._each(tau)
        ]
        deviance, theta = map(np.concatenate, zip(*found, strict=True))
        return -deviance / 2, self.basis @ theta.reshape(len(tau), len(self.basis), -1)

    def covariance(self, tau: Floats, slope: Floats) -> Floats:
        flat = np.hstack(list(np.tensordot(self.basis.T, slope, axes=1)))
        found = [flat @ s.solve(flat.T) * rss[:, None, None] for s, _, rss in self._each(tau)]
        return np.concatenate(found) / max(self.df - 2, 1)


class Laplace:
    """The Laplace approximation at each tau, with the coefficients measured from the pooled fit."""

    largest = 50.0

    def __init__(self, data: Stratified, structure: Structure, tolerance: float) -> None:
        self.tolerance, self.nodes = tolerance, 18 if tolerance < 1e-8 else 10
        self.data, self.structure, self.p = data, structure, len(data.start)
        self.basis = np.hstack([structure.trend, structure.basis])
        # The likelihood as a quadratic about each stratum's own fit: a guide to where to look.
        self.rough = np.linalg.inv(data.unpooled.covariance)
        pull = apply(self.rough, data.unpooled.coef - data.pooled)
        self.rough_score = (self.basis.T @ pull).reshape(-1, 1)
        each = np.einsum("hii->", self.rough) / len(self.rough_score)
        self.onset = 1 / np.sqrt(max(each * structure.variances.max(initial=0), 1))
        self.information: dict[float, Floats] = {}  # the strata's (H, p, p) at the mode, by tau
        if len(structure.variances):
            self._look_closer()

    def _look_closer(self) -> None:
        """Move the quadratic to the mode at the likeliest tau, one pass over the rows at a time.

        A stratum with few events is far from quadratic about its own fit. With a better guide the
        grid is right the first time, and each node starts near its mode.
        """
        data, key = self.data, ("mode", self.structure.variances.tobytes())
        s = (np.arange(12) + 0.5) / 12 * np.arcsinh(self.largest / self.onset)
        tau = self.onset * np.sinh(s)
        prior = np.log(np.cosh(s) / (1 + tau**2))
        centre = data.unpooled.coef
        if data.full is not None and self._expand_at(known := data.full.share(key, lambda: centre)):
            centre = known
        for _ in range(6):
            best = tau[[np.argmax(self.guess(tau) + prior)]]
            mode = self._coef(self._system(self.rough, best).solve(self.rough_score)[..., 0])[0]
            near = centre is not data.unpooled.coef and np.abs(mode - centre).max() < 0.2
            if near or not self._expand_at(mode):
                break
            centre = mode
        data.share(key, lambda: centre)

    def _expand_at(self, coef: Floats) -> bool:
        data, spans = self.data, self.data.bounds[self.data.singles]
        value, score, blocks = derivatives(data.model, coef, data.likelihood_weights, spans=spans)
        if not np.isfinite(value.sum() + blocks.sum()) or np.abs(coef - data.pooled).max() > 20:
            return False
        self.rough = blocks
        self.rough_score = (self.basis.T @ (score + apply(blocks, coef - data.pooled))).reshape(
            -1, 1
        )
        return True

    def _precision(self, tau: Floats) -> Floats:
        trend = np.full(
            (len(tau), self.structure.trend.shape[1]), WEAK_PRECISION / self.data.strata
        )
        rest = tau[:, None] ** -2 / self.structure.variances
        return np.repeat(np.hstack([trend, rest]), self.p, axis=1)

    def _system(self, blocks: Floats, tau: Floats) -> System:
        if self.structure.step:
            return Walk(blocks, self.basis, self.structure.step * tau**2, WEAK_PRECISION)
        return Dense(blocks, self.basis, self._precision(tau))

    def _batches(self, tau: Floats) -> list[Floats]:
        cells = 4 * self.rough.size if self.structure.step else len(self.rough_score) ** 2
        return [tau[some] for some in slices(len(tau), 10_000_000 // cells)]

    def _coef(self, theta: Floats) -> Floats:
        return self.data.pooled + self.basis @ theta.reshape(len(theta), -1, self.p)

    def _derivatives(self, theta: Floats, precision: Floats) -> Derivatives:
        """The information is the likelihood's alone, as the strata's blocks one above another."""
        data, count, p = self.data, len(theta), self.p
        spans = np.tile(data.bounds[data.singles], (count, 1))
        found = derivatives(
            data.model, self._coef(theta).reshape(-1, p), data.likelihood_weights, spans=spans
        )
        score = self.basis.T @ found.score.reshape(count, -1, p)
        return Derivatives(
            found.value.reshape(count, -1).sum(axis=1) - (precision * theta**2).sum(axis=1) / 2,
            score.reshape(count, -1) - precision * theta,
            found.information.reshape(count, -1, p),
        )

    def guess(self, tau: Floats) -> Floats:
        systems = (self._system(self.rough, some) for some in self._batches(tau))
        found = [
            (self.rough_score.T @ s.solve(self.rough_score))[:, 0, 0] - s.log_volume()
            for s in systems
        ]
        return np.concatenate(found) / 2

    def _modes(self, tau: Floats) -> tuple[Floats, Floats]:
        precision, shape = self._precision(tau), self.rough.shape
        start = self._system(self.rough, tau).solve(self.rough_score)[..., 0]

        def evaluate(theta: Floats, which: Ints) -> Derivatives:
            return self._derivatives(theta, precision[which])

        def step(blocks: Floats, score: Floats, which: Ints) -> Floats:
            system = self._system(blocks.reshape(-1, *shape), tau[which])
            return system.solve(score[..., None])[..., 0]

        found = maximise(
            evaluate, start, penalised=True, tolerance=self.tolerance, refuge=0 * start, newton=step
        )
        blocks = found.information.reshape(-1, *shape)
        self.information.update(zip(tau, blocks, strict=True))
        evidence = found.value - self._system(blocks, tau).log_volume() / 2
        return np.where(np.isfinite(found.value), evidence, -np.inf), found.coef

    def fit(self, tau: Floats) -> tuple[Floats, Floats]:
        self.information.clear()
        evidence, theta = map(
            np.concatenate, zip(*map(self._modes, self._batches(tau)), strict=True)
        )
        return evidence, self._coef(theta)

    def covariance(self, tau: Floats, slope: Floats) -> Floats:
        flat = np.hstack(list(np.tensordot(self.basis.T, slope, axes=1)))
        blocks = (
            (np.array([self.information[t] for t in some]), some) for some in self._batches(tau)
        )
        return np.concatenate([flat @ self._system(*each).solve(flat.T) for each in blocks])
