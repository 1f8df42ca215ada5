"""The samplers' inner loops. Importing this module loads numba.

They share one file because numba's cache does not notice a change in a function that another
file calls. Plain loops keep the compilation short.

The Metropolis steps turn the current point about the mean of a Gaussian approximation, by an
angle, towards a fresh draw from it (Cotter, Roberts, Stuart and White 2013). That proposal is
reversible for the approximation, so only the remainder of the log density enters the ratio. A
right angle is an independent draw; a small one copes with a stratum that is far from Gaussian.
"""

import math
from typing import TypeVar

import numpy as np
from numba import njit
from numpy.random import Generator

from ..._algebra.arrays import Floats, Ints
from .records import LaplacePrior, LaplaceState, PoolState, Rows, Runs

Kernel = TypeVar("Kernel")


def _compiled(function: Kernel) -> Kernel:
    try:
        return njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # no folder can hold the cache, as in a read-only container
        return njit(nogil=True, error_model="numpy")(function)


_inlined = njit(error_model="numpy", inline="always")  # a call would cost more than their sums
_RIGHT_ANGLE = math.pi / 2


@_compiled
def log_likelihood(rows: Rows, first: int, stop: int, coef: Floats, scratch: Floats) -> float:
    """Of the strata first..stop - 1; -inf or NaN where a mean is invalid."""
    a, b = rows.bounds[first], rows.bounds[stop]
    eta, y, weight, offset = scratch[a:b], rows.y[a:b], rows.weight[a:b], rows.offset[a:b]
    for i in range(b - a):
        eta[i] = offset[i]
    for j in range(len(coef)):
        x, slope = rows.x[j, a:b], coef[j]
        for i in range(b - a):
            eta[i] += slope * x[i]
    total, product, kind = 0.0, 1.0, rows.kind
    if kind == 1:
        for i in range(b - a):
            term = 1 + math.exp(-abs(eta[i]))
            total += weight[i] * (y[i] * eta[i] - max(eta[i], 0.0))
            if weight[i] == 1 and product < 1e300:  # one logarithm then serves many rows
                product *= term
            else:
                total -= weight[i] * math.log(term) + math.log(product)
                product = 1.0
        return total - math.log(product)
    for i in range(b - a):
        e = eta[i]
        if (kind == 4 and e >= 0) or (kind == 6 and e <= 0):
            return -math.inf
        if kind == 2:
            hit, miss = math.erfc(-e / math.sqrt(2)) / 2, math.erfc(e / math.sqrt(2)) / 2
            term = y[i] * math.log(hit + 1e-300) + (1 - y[i]) * math.log(miss + 1e-300)
        elif kind == 3:
            hazard = math.exp(min(e, 300.0))
            term = y[i] * math.log(1e-300 - math.expm1(-hazard)) - (1 - y[i]) * hazard
        elif kind == 4:
            term = y[i] * e + (1 - y[i]) * math.log(-math.expm1(e))
        elif kind == 5:
            term = y[i] * e - math.exp(min(e, 300.0))
        elif kind == 6:
            term = math.log(e) - y[i] * e
        else:
            term = -y[i] * math.exp(min(-e, 300.0)) - e
        total += weight[i] * term
    return total


@_inlined
def _cholesky(a: Floats) -> None:
    """In place, in the lower triangle. The diagonal is stored inverted, to spare divisions."""
    for j in range(len(a)):
        for i in range(j, len(a)):
            value = a[i, j]
            for k in range(j):
                value -= a[i, k] * a[j, k]
            a[i, j] = 1 / math.sqrt(max(value, 1e-15 * a[j, j])) if i == j else value * a[j, j]


@_inlined
def _solve(root: Floats, v: Floats, forward: bool) -> None:
    """In place: v becomes (LL')^-1 v, or without the forward half L'^-1 v."""
    p = len(v)
    for i in range(p if forward else 0):
        for k in range(i):
            v[i] -= root[i, k] * v[k]
        v[i] *= root[i, i]
    for i in range(p - 1, -1, -1):
        for k in range(i + 1, p):
            v[i] -= root[k, i] * v[k]
        v[i] *= root[i, i]


@_inlined
def _turn(
    rng: Generator, angle: float, root: Floats, mean: Floats, now: Floats, out: Floats
) -> None:
    """The proposal about N(mean, (LL')^-1)."""
    for j in range(len(out)):
        out[j] = rng.standard_normal()
    _solve(root, out, False)
    keep = math.cos(angle) if angle < _RIGHT_ANGLE else 0.0
    fresh = math.sqrt(1 - keep * keep)
    for j in range(len(out)):
        out[j] = mean[j] + keep * (now[j] - mean[j]) + fresh * out[j]


@_compiled
def _accept(rng: Generator, log_ratio: float, angles: Floats, k: int, adapt: bool) -> bool:
    """The Metropolis test. During warm-up it steers angle k towards 40% acceptance."""
    accepted = -rng.standard_exponential() < log_ratio
    if adapt:
        angles[k] = min(angles[k] * (1.06 if accepted else 0.96), 2.0)
    return accepted


@_inlined
def _quadratic(state: LaplaceState, h: int, coef: Floats) -> float:
    """Stratum h's approximate log-likelihood, less its value at the centre."""
    total = 0.0
    for i in range(len(coef)):
        slope = state.score[h, i]
        for j in range(len(coef)):
            slope -= 0.5 * state.information[h, i, j] * (coef[j] - state.centre[h, j])
        total += slope * (coef[i] - state.centre[h, i])
    return total


@_compiled
def _draw_scales(rng: Generator, prior: LaplacePrior, state: LaplaceState) -> None:
    """sigma^2, then each tau^2, then lambda^2 (Park and Casella 2008)."""
    beta, star, tau2, scalars = state.beta, state.star, state.tau2, state.scalars
    strata, p = beta.shape
    if prior.rows > 0:
        squares = prior.squares
        for h in range(strata):
            squares -= 2 * _quadratic(state, h, beta[h])
            for j in range(p):
                squares += (beta[h, j] - star[h, j]) ** 2 / tau2[h, j]
        scalars[0] = squares / 2 / rng.standard_gamma((prior.rows + strata * p) / 2)
    sigma2, lambda2, total = scalars[0], scalars[1], 0.0
    for h in range(strata):
        for j in range(p):
            # 1 / tau^2 is inverse Gaussian with mean 1 / m (Michael, Schucany and Haas 1976),
            # written for tau^2 itself so that beta = star does no harm.
            m = math.sqrt((beta[h, j] - star[h, j]) ** 2 / (lambda2 * sigma2))
            half = rng.standard_normal() ** 2 / (2 * lambda2)
            root = m + half + math.sqrt(half * (half + 2 * m))
            tau2[h, j] = max(root if rng.random() * (root + m) < root else m * m / root, 1e-200)
            total += tau2[h, j]
    scalars[1] = rng.standard_gamma(strata * p + prior.shape) / (total / 2 + prior.rate)


@_compiled
def smooth(
    rng: Generator, rows: Rows, prior: LaplacePrior, state: LaplaceState, adapt: bool, out: Floats
) -> None:
    """The Laplace model: fills `out` (iterations, H, p) with the strata's coefficients.

    A shared star is drawn with the strata integrated out, and a stratum's own star is
    integrated out of its draw, because the two levels are tightly tied.
    """
    beta, star, tau2, angles = state.beta, state.star, state.tau2, state.angles
    (strata, p), exact = beta.shape, rows.kind == 0
    root, pull = np.empty((strata, p, p)), np.empty((strata, p, p))
    base, trial = np.empty((strata, p)), np.empty((strata, p))
    top_root, mean, moved = np.empty((p, p)), np.empty(p), np.empty(p)
    misfit, new_misfit, scratch = np.zeros(strata), np.zeros(strata), np.empty(len(rows.y))
    for h in range(0 if exact else strata):
        misfit[h] = log_likelihood(rows, h, h + 1, beta[h], scratch) - _quadratic(state, h, beta[h])
    for iteration in range(len(out)):
        sigma2 = state.scalars[0]
        unit, own = 1 / sigma2, 0.0 if prior.shared else 1 / prior.precision
        # Given the scales, stratum h is about N(base[h] + star @ pull[h], (root root')^-1).
        for i in range(p):
            mean[i] = prior.mean[i] * prior.precision
            for j in range(p):
                top_root[i, j] = prior.precision if i == j else 0.0
        for h in range(strata):
            for i in range(p):
                tightness = 1 / (sigma2 * tau2[h, i] + own)
                base[h, i] = state.score[h, i] * unit
                for j in range(p):
                    root[h, i, j] = state.information[h, i, j] * unit
                    base[h, i] += root[h, i, j] * state.centre[h, j]
                    pull[h, i, j] = tightness if i == j else 0.0
                root[h, i, i] += tightness
            _cholesky(root[h])
            _solve(root[h], base[h], True)
            for i in range(p if prior.shared else 0):
                mean[i] += base[h, i] * pull[h, i, i]
                _solve(root[h], pull[h, i], True)
                for j in range(i + 1):
                    for k in range(p):
                        top_root[i, j] += pull[h, i, k] * state.information[h, j, k] * unit

        if prior.shared:  # move the star, and every stratum with it
            _cholesky(top_root)
            _solve(top_root, mean, True)
            _turn(rng, angles[strata], top_root, mean, star[0], moved)
            change = 0.0
            for h in range(0 if exact else strata):
                for j in range(p):
                    trial[h, j] = beta[h, j]
                    for i in range(p):
                        trial[h, j] += (moved[i] - star[0, i]) * pull[h, i, j]
                new_misfit[h] = log_likelihood(rows, h, h + 1, trial[h], scratch)
                new_misfit[h] -= _quadratic(state, h, trial[h])
                change += new_misfit[h] - misfit[h]
            if exact or _accept(rng, change, angles, strata, adapt):
                for h in range(strata):
                    misfit[h] = new_misfit[h]
                    for j in range(p):
                        star[h, j], beta[h, j] = moved[j], beta[h, j] if exact else trial[h, j]

        for h in range(strata):
            for j in range(p):
                mean[j] = base[h, j]
                for i in range(p if prior.shared else 0):
                    mean[j] += star[h, i] * pull[h, i, j]
            _turn(rng, _RIGHT_ANGLE if exact else angles[h], root[h], mean, beta[h], moved)
            if not exact:
                new_misfit[h] = log_likelihood(rows, h, h + 1, moved, scratch)
                new_misfit[h] -= _quadratic(state, h, moved)
            if exact or _accept(rng, new_misfit[h] - misfit[h], angles, h, adapt):
                misfit[h] = new_misfit[h]
                for j in range(p):
                    beta[h, j] = moved[j]
            for j in range(p):
                out[iteration, h, j] = beta[h, j]
                if not prior.shared:
                    share = 1 / (1 + sigma2 * tau2[h, j] * prior.precision)
                    spread = math.sqrt(share * sigma2 * tau2[h, j])
                    star[h, j] = share * beta[h, j] + spread * rng.standard_normal()
        _draw_scales(rng, prior, state)


@_compiled
def _run_misfit(rows: Rows, runs: Runs, k: int, coef: Floats, scratch: Floats) -> float:
    """Run k's log posterior, less that of its Laplace approximation."""
    total = log_likelihood(rows, runs.span[k, 0], runs.span[k, 1], coef, scratch) - runs.peak[k]
    for i in range(len(coef)):
        distance = (coef[i] - runs.mode[k, i]) / runs.root[k, i, i]
        for j in range(i + 1, len(coef)):
            distance += runs.root[k, j, i] * (coef[j] - runs.mode[k, j])
        total += (distance**2 - runs.prior_precision * (coef[i] - runs.prior_mean[i]) ** 2) / 2
    return total


@_compiled
def pool(
    rng: Generator,
    rows: Rows,
    runs: Runs,
    state: PoolState,
    jump: bool,
    adapt: bool,
    cuts: Ints,
    out: Floats,
) -> None:
    """Pooling: fills `out` (iterations, H, p), under the patterns `cuts` (iterations, H + 1).

    With `jump` the patterns are not given but drawn, starting from cuts[0]: each boundary in
    turn is offered a cut or a merge, with the new runs' coefficients from their Laplace
    approximations as pseudo-priors (Carlin and Chib 1995; Dellaportas, Forster and Ntzoufras 2002).
    """
    beta, misfit, strata, p = state.beta, state.misfit, out.shape[1], out.shape[2]
    moved, scratch = np.empty(p), np.empty(len(rows.y))
    for iteration in range(len(out)):
        cut, left = cuts[iteration], 0
        for b in range(1, strata if jump and iteration else 0):
            cut[b] = cuts[iteration - 1, b]
        for b in range(1, strata if jump else 0):
            right = b + 1
            while not cut[right]:
                right += 1
            three = runs.between[left, b], runs.between[b, right], runs.between[left, right]
            if min(three) >= 0:
                change = 0.0
                for position in range(3):
                    k, entering = three[position], (position == 2) == (cut[b] == 1)
                    if entering:
                        _turn(rng, _RIGHT_ANGLE, runs.root[k], runs.mode[k], runs.mode[k], beta[k])
                        misfit[k] = _run_misfit(rows, runs, k, beta[k], scratch)
                    change += (runs.log_factor[k] + misfit[k]) * (1 if entering else -1)
                if -rng.standard_exponential() < change:
                    cut[b] = 1 - cut[b]
            left = b if cut[b] else left
        left = 0
        for right in range(1, strata + 1):
            if not cut[right]:
                continue
            k = runs.between[left, right]
            # A run met for the first time starts at its mode, and gets a warm-up of its own.
            for _ in range(2 if state.visited[k] or jump else 30):
                _turn(rng, state.angles[k], runs.root[k], runs.mode[k], beta[k], moved)
                proposed = _run_misfit(rows, runs, k, moved, scratch)
                if _accept(rng, proposed - misfit[k], state.angles, k, adapt):
                    misfit[k] = proposed
                    for j in range(p):
                        beta[k, j] = moved[j]
            state.visited[k] = True
            for h in range(left, right):
                for j in range(p):
                    out[iteration, h, j] = beta[k, j]
            left = right
