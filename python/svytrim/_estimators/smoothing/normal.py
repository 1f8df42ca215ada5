"""Smoothing under a normal prior, with a half-Cauchy tau integrated on a grid."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._algebra.arrays import Floats, Table, apply, square_root
from ..._checks.limits import SMOOTHED_COEFFICIENTS, check_limit
from ..method import Posterior
from ..strata.data import Stratified
from ..strata.estimator import Shrunk
from ..strata.target import population_coef, sensitivity
from .given_tau import Gaussian, GaussianWalk, GivenTau, Laplace
from .priors import Structure, structures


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
    low, high, guessing, depth = 0.0, end, True, min(0.6 * given.nodes, 30)
    room = max(1.3 * depth, 11)
    for attempt in range(12):
        step = (high - low) / given.nodes
        s = low + step * (np.arange(given.nodes) + 0.5)
        tau = given.onset * np.sinh(s)
        evidence, coef = (given.guess(tau), tau) if guessing else given.fit(tau)
        log_weight = evidence - np.log1p(tau**2) + np.log(given.onset * np.cosh(s) * step)
        if not np.isfinite(log_weight.max()):
            raise np.linalg.LinAlgError
        drop = log_weight.max() - log_weight
        covered = (low == 0 or drop[0] > depth) and (high >= end or drop[-1] > depth)
        # The next grid is given more room than it needs, so that it is likely to be the last.
        mass = np.flatnonzero(drop <= room)
        new_low = max(s[mass[0]] - step * _steps(drop, mass[0], room), 0)
        new_high = min(s[mass[-1]] + step * _steps(drop[::-1], len(s) - 1 - mass[-1], room), end)
        settled = covered and new_high - new_low > 0.6 * (high - low)
        if settled and not guessing:
            break
        low, high, guessing = new_low, new_high, guessing and not settled and attempt < 6
    return _Nodes(given, tau, log_weight, coef)


def _steps(drop: Floats, first: int, depth: float) -> float:
    """How far to go beyond the first node with mass. At an edge, that follows the slope there."""
    if first:
        return 1
    return 1 + min((depth - drop[0]) / max(drop[0] - drop[1], 1e-9), len(drop) / 2)


def _given_tau(data: Stratified, structure: Structure, tolerance: float) -> GivenTau:
    size, linear = data.strata * len(data.start), data.model.family.linear
    if not structure.step:  # outside the Gaussian every node has a dense system of its own
        way_out = "Use fewer of either, or the random walk."
        check_limit(
            "Weight strata x coefficients",
            size,
            SMOOTHED_COEFFICIENTS // (1 if linear else 4),
            way_out,
        )
    if not linear:
        return Laplace(data, structure, tolerance)
    # One decomposition serves every tau, and is the quicker until the strata are many.
    large = size > (SMOOTHED_COEFFICIENTS if data.strata <= 20 else 500)
    return (GaussianWalk if structure.step and large else Gaussian)(data, structure)


def smooth_on_grid(
    data: Stratified, prior: str, tau: float | None, rho: float | None, tolerance: float
) -> Shrunk:
    options = prior, tau, rho, tolerance
    return data.share(options, lambda: _smooth(data, *options))


def _smooth(
    data: Stratified, prior: str, tau: float | None, rho: float | None, tolerance: float
) -> Shrunk:
    linear, grids = data.model.family.linear, []
    for structure, log_prior in structures(prior, data.strata, rho):
        given = _given_tau(data, structure, tolerance)
        if tau is None and len(structure.variances):
            nodes = _integrate(given)
        else:
            fixed = np.array([max(tau or 0, 1e-12)])
            nodes = _Nodes(given, fixed, *given.fit(fixed))
        grids.append(nodes._replace(log_weight=nodes.log_weight + log_prior))
    top = max(grid.log_weight.max() for grid in grids)
    if not abs(top) < 1e15:  # a fit has run away, and rounding hides which nodes are likely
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
) -> Posterior:
    slope = sensitivity(data, target, data.singles, means).slope
    level = np.concatenate([apply(slope, grid.coef - means).sum(axis=1) for grid in grids])
    within = np.concatenate([grid.given.covariance(grid.tau, slope) for grid in grids])
    covariance = np.tensordot(weight, within, axes=1) + (level.T * weight) @ level
    df = max(data.counts.sum() - len(target), 3) if data.model.family.linear else None
    tau = np.concatenate([grid.tau for grid in grids])
    typical: Table = {"parameter": ["tau"], "geometric_mean": np.exp([weight @ np.log(tau)])}
    return Posterior(
        covariance, _MixtureDraws(weight, level, within, df), means, {"smoothing": typical}
    )


@dataclass(frozen=True)
class _MixtureDraws:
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
