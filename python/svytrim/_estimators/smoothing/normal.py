"""Smoothing under a normal prior, with a half-Cauchy tau integrated on a grid."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, apply, square_root
from ..._limits import SMOOTHED_COEFFICIENTS, check_limit
from ..strata.data import Stratified
from ..strata.estimator import Shrunk, Summary
from ..strata.target import population_coef, sensitivity
from .given_tau import Gaussian, GivenTau, Laplace
from .priors import structures


class _Nodes(NamedTuple):
    given: GivenTau
    tau: Floats  # (K,)
    log_weight: Floats
    coef: Floats  # (K, H, p)


def _integrate(given: GivenTau) -> _Nodes:
    """The midpoint rule in asinh(tau / onset), narrowed until the mass fills the grid.

    The integrand is even and smooth in that variable, so few nodes give many digits.
    """
    end = float(np.arcsinh(given.largest / given.onset))
    low, high, guessing = 0.0, end, True
    for attempt in range(12):
        step = (high - low) / given.nodes
        s = low + step * (np.arange(given.nodes) + 0.5)
        tau = given.onset * np.sinh(s)
        evidence, coef = (given.guess(tau), tau) if guessing else given.fit(tau)
        log_weight = evidence - np.log1p(tau**2) + np.log(given.onset * np.cosh(s) * step)
        # A guess is given more room, so that the true mass is likely to lie inside.
        depth = min(0.6 * given.nodes, 30) * (1.25 if guessing else 1)
        mass = s[log_weight >= log_weight.max() - depth]
        # Mass at an edge of the grid goes on beyond it.
        wider = (high - low) / 2
        new_low = max(mass[0] - (wider if mass[0] == s[0] else step), 0)
        new_high = min(mass[-1] + (wider if mass[-1] == s[-1] else step), end)
        inside = new_low >= low - step and new_high <= high + step
        settled = inside and new_high - new_low > 0.6 * (high - low)
        if settled and not guessing:
            break
        low, high, guessing = new_low, new_high, guessing and not settled and attempt < 6
    return _Nodes(given, tau, log_weight, coef)


def smoothing_limit(data: Stratified) -> int:
    """Outside the Gaussian every node has a dense system of its own."""
    return SMOOTHED_COEFFICIENTS // (1 if data.model.family.linear else 4)


def smooth_on_grid(
    data: Stratified, prior: str, tau: float | None, rho: float | None, tolerance: float
) -> Shrunk:
    size, way_out = data.strata * len(data.start), "Use fewer of either, or method='pool'."
    check_limit("Weight strata x coefficients", size, smoothing_limit(data), way_out)
    linear, grids = data.model.family.linear, []
    for structure, log_prior in structures(prior, data.strata, rho):
        given: GivenTau = (
            Gaussian(data, structure) if linear else Laplace(data, structure, tolerance)
        )
        if tau is None and len(structure.variances):
            nodes = _integrate(given)
        else:
            fixed = np.array([max(tau or 0, 1e-12)])
            nodes = _Nodes(given, fixed, *given.fit(fixed))
        grids.append(nodes._replace(log_weight=nodes.log_weight + log_prior))
    top = max(grid.log_weight.max() for grid in grids)
    if not np.isfinite(top):
        raise np.linalg.LinAlgError
    grids = [
        _Nodes(grid.given, grid.tau[kept], grid.log_weight[kept] - top, grid.coef[kept])
        for grid in grids
        if (kept := grid.log_weight > top - 25).any()
    ]
    weight = np.exp(np.concatenate([grid.log_weight for grid in grids]))
    weight /= weight.sum()
    coef = np.concatenate([grid.coef for grid in grids])
    means = np.tensordot(weight, coef, axes=1)
    if linear:
        target = population_coef(data, data.singles, means, np.ones(data.strata))
    else:
        runs, flat = np.tile(data.singles, (len(coef), 1)), coef.reshape(-1, coef.shape[2])
        target = population_coef(data, runs, flat, np.repeat(weight, data.strata), tolerance)
    return Shrunk(target, partial(_summarise, data, grids, weight, means, target))


def _summarise(
    data: Stratified, grids: list[_Nodes], weight: Floats, means: Floats, target: Floats
) -> Summary:
    slope = sensitivity(data, target, data.singles, means).slope
    level = np.concatenate([apply(slope, grid.coef - means).sum(axis=1) for grid in grids])
    within = np.concatenate([grid.given.covariance(grid.tau, slope) for grid in grids])
    covariance = np.tensordot(weight, within, axes=1) + (level.T * weight) @ level
    df = max(data.counts.sum() - len(target), 3) if data.model.family.linear else None
    tau = np.concatenate([grid.tau for grid in grids])
    typical = {"parameter": ["tau"], "geometric_mean": np.exp([weight @ np.log(tau)])}
    return Summary(covariance, _Draws(weight, level, within, df), means, {"smoothing": typical})


@dataclass(frozen=True)
class _Draws:
    weight: Floats
    level: Floats
    within: Floats
    df: float | None  # an unknown sigma^2 makes the normal a t

    def __call__(self, rng: np.random.Generator, count: int) -> Floats:
        node = rng.choice(len(self.weight), count, p=self.weight)
        spread = rng.standard_normal((count, self.level.shape[1]))
        for k in np.unique(node):
            spread[node == k] = spread[node == k] @ square_root(self.within[k])
        if self.df is not None:
            spread *= np.sqrt((self.df - 2) / rng.chisquare(self.df, count))[:, None]
        return (self.level[node] + spread)[None]
