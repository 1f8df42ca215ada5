"""Smoothing under a Laplace prior: beta_h ~ N(star, sigma^2 diag tau_h^2), tau^2 exponential.

The unit-free model has one star for all strata, on whitened covariates. HWS as published gives
each stratum its own star ~ N(0, 1000 I), on the user's covariates centred within the stratum.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._algebra.arrays import Floats, apply
from ..._model.solver import derivatives, solve
from ..mcmc.chains import Plan, run_chains
from ..mcmc.records import LaplacePrior, LaplaceState, Rows
from ..strata.data import WEAK_PRECISION, Stratified
from ..strata.estimator import Settings, Shrunk


@dataclass(frozen=True)
class Coordinates:
    """Working coefficients = origin + maps[h] @ the sampler's; `scale` is its unit of y."""

    maps: Floats  # (H, p, p)
    origin: Floats
    scale: float

    @classmethod
    def of(cls, data: Stratified, published: bool) -> "Coordinates":
        model, p = data.model, len(data.start)
        maps = np.tile(np.eye(p), (data.strata, 1, 1))
        if not published:
            return cls(maps, np.zeros(p), 1.0)
        if model.has_intercept:
            columns = model.user_columns()
            for h, rows in enumerate(data.slices):
                maps[h, 0, 1:] = -columns[rows, 1:].mean(axis=0) / columns[0, 0]
        inverse = np.linalg.inv(model.basis)
        return cls(
            inverse @ maps, -inverse @ model.origin, model.scale if model.family.linear else 1.0
        )

    def own(self, coef: Floats) -> Floats:
        return np.linalg.solve(self.maps, (coef - self.origin)[..., None])[..., 0]

    def working(self, coef: Floats) -> Floats:
        """(draws, H, p)."""
        return self.origin + (coef.swapaxes(0, 1) @ self.maps.swapaxes(1, 2)).swapaxes(0, 1)

    def rows(self, data: Stratified) -> Rows:
        rows = Rows.of(data)
        rows.offset[:] += self.origin @ rows.x
        for h, part in enumerate(data.slices):
            rows.x[:, part] = self.maps[h].T @ rows.x[:, part]
        return rows


class _LaplaceChain:
    def __init__(
        self,
        data: Stratified,
        coordinates: Coordinates,
        rows: Rows,
        prior: LaplacePrior,
        centre: Floats,
        rng: np.random.Generator,
    ) -> None:
        self.data = data
        self.coordinates = coordinates
        self.rows = rows
        self.prior = prior
        self.rng = rng
        beta = np.ascontiguousarray(coordinates.own(centre))
        tau2 = 10 ** rng.uniform(-2, 1)  # chains start apart, from much shrinkage to little
        sigma2 = prior.squares / prior.rows + 0.1 * coordinates.scale**2 if prior.rows else 1.0
        self.state = LaplaceState(
            np.zeros_like(beta),
            np.zeros_like(beta),
            np.zeros((*beta.shape, beta.shape[1])),
            beta,
            np.tile(prior.mean, (data.strata, 1)),
            np.full(beta.shape, tau2),
            np.array([sigma2, 2 / tau2]),
            np.full(data.strata + 1, 2.0),
        )
        self.warm: list[Floats] = []
        self._expand_at(centre)

    def _expand_at(self, centre: Floats) -> None:
        data, state, maps = self.data, self.state, self.coordinates.maps
        state.centre[:] = self.coordinates.own(centre)
        if data.model.family.linear:  # the centre is the least-squares fit
            score, information = np.zeros_like(centre), data.moments.xx * self.coordinates.scale**2
        else:
            spans = data.bounds[data.singles]
            _, score, information = derivatives(
                data.model, centre, data.likelihood_weights, spans=spans
            )
        state.score[:] = apply(maps.swapaxes(1, 2), score)
        state.information[:] = maps.swapaxes(1, 2) @ information @ maps

    def advance(self, iterations: int, warming: bool) -> Floats:
        from ..mcmc import cache, kernels

        out = np.empty((iterations, *self.state.beta.shape))
        cache.run(kernels.smooth, self.rng, self.rows, self.prior, self.state, warming, out)
        coef = self.coordinates.working(out)
        if warming and not self.data.model.family.linear:
            self.warm.append(coef.mean(axis=0))
            self._expand_at(np.mean(self.warm[len(self.warm) // 3 :], axis=0))
        return coef


def smooth_by_mcmc(
    data: Stratified,
    published: bool,
    shape: float,
    rate: float,
    star_variance: float,
    plan: Plan,
    settings: Settings,
) -> Shrunk:
    coordinates, linear = Coordinates.of(data, published), data.model.family.linear
    if linear:
        centre, rows = data.unpooled.coef, float(data.counts.sum())
        squares = float(data.unpooled.fit.sum()) * coordinates.scale**2
    else:
        spans, shrinkage = data.bounds[data.singles], (data.pooled, 4.0)
        centre = solve(
            data.model, data.likelihood_weights, data.pooled, spans=spans, prior=shrinkage
        ).coef
        rows = squares = 0.0
    if published:
        mean, precision = np.zeros_like(data.pooled), 1 / star_variance
    else:  # flat, but for the weak prior that guards against separation
        mean, precision = data.pooled.copy(), 1e-12 if linear else WEAK_PRECISION
    prior = LaplacePrior(not published, mean, precision, float(shape), float(rate), rows, squares)
    return run_chains(
        data,
        partial(_LaplaceChain, data, coordinates, coordinates.rows(data), prior, centre),
        plan,
        settings,
    )
