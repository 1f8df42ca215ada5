"""The GLM solver. It fits K models at once, which differ in weights, rows or response."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from .._algebra.arrays import Floats, Ints, Slice, slices
from .._algebra.compact import Compact, Matrix, grams, scaled_beside
from .._checks.errors import SvytrimError
from .families import Terms
from .model import Model
from .newton import Derivatives, Solution, Status, maximise

_BLOCK = 60_000  # cells worked on at a time, so that temporaries stay in the cache


def blocks(
    x: Matrix, count: int, spans: Ints | None = None
) -> Iterator[tuple[Slice, Ints | Slice]]:
    """Blocks of rows, each with the models that use it. `spans` (K, 2) are their row ranges."""
    # Each block of a compact matrix costs some p x p products, which its rows must outweigh.
    n, least = len(x), 500 * x.shape[1] if isinstance(x, Compact) else 128
    for start, stop in pairwise([0, n] if spans is None else np.unique(spans).tolist()):
        members: Ints | Slice = slice(None)
        if spans is not None:
            members = np.flatnonzero((spans[:, 0] <= start) & (stop <= spans[:, 1]))
            count = len(members)
        if count:
            for rows in slices(stop, max(_BLOCK // count, min(least, 4_000_000 // count)), start):
                yield rows, members


def derivatives(
    model: Model,
    coef: Floats,
    weights: Floats,
    *,
    y: Floats | None = None,
    spans: Ints | None = None,
    which: Ints | None = None,
) -> Derivatives:
    """Log-likelihood, score and observed information at `coef` (K, p).

    `weights` and `y` are shared (n,) or one row to a model; `which` picks the K rows in use.
    """
    count, p = coef.shape
    y = model.y if y is None else y
    totals = Derivatives(np.zeros(count), np.zeros((count, p)), np.zeros((count, p, p)))
    shared = spans is None and bool((coef == coef[0]).all())

    def part(values: Floats, rows: Slice, members: Ints | Slice) -> Floats:
        if values.ndim == 1:
            return values[rows]
        return values[members if which is None or count == len(values) else which[members], rows]

    with np.errstate(all="ignore"):  # invalid means are caught through the log-likelihood
        for rows, members in blocks(model.x, 1 if shared and y.ndim == 1 else count, spans):
            eta = model.predictor(coef[0] if shared else coef[members], rows)
            terms = model.family.terms(eta, part(y, rows, members))
            w = model.with_trials(part(weights, rows, members), rows)
            for total, own in zip(totals, _sums(model.x[rows], w, terms), strict=True):
                total[members] += own
    return totals


def _sums(x: Matrix, weights: Floats, terms: Terms) -> tuple[Floats, Floats, Floats]:
    """The weights and each of the terms are shared (m,), or have one row to a model."""
    loglik, slope, curvature = terms
    value = np.einsum("...i,...i->...", weights, loglik)
    if slope.ndim == 1 and weights.ndim == 2 and len(weights) > 1 and curvature.min() > 1e-100:
        # Only the weights differ, so one matrix product serves every model. With x scaled by this
        # root, its products with itself are the information, and with the extra column the score.
        root = np.sqrt(curvature)
        products = grams(scaled_beside(x, root, slope / root), weights)
        return value, products[:, -1, :-1], products[:, :-1, :-1]
    return value, (weights * slope) @ x, grams(x, np.atleast_2d(weights * curvature))


def solve(
    model: Model,
    weights: Floats,
    start: Floats | None = None,
    *,
    y: Floats | None = None,
    spans: Ints | None = None,
    prior: tuple[Floats, float] | None = None,
    tolerance: float = 1e-10,
) -> Solution:
    """Maximise each model's weighted log-likelihood, under a normal prior (mean, precision)."""
    start = _starting_values(model) if start is None else start
    batches = [len(a) for a in (weights, start, y, spans) if a is not None and a.ndim == 2]
    p = model.x.shape[1]

    def evaluate(coef: Floats, which: Ints) -> Derivatives:
        chosen = None if spans is None else spans[which]
        found = derivatives(model, coef, weights, y=y, spans=chosen, which=which)
        if prior is None:
            return found
        distance, precision = coef - prior[0], prior[1]
        return Derivatives(
            found.value - 0.5 * precision * (distance**2).sum(axis=1),
            found.score - precision * distance,
            found.information + precision * np.eye(p),
        )

    if model.family.converges_linearly:  # the error is then about a step, and not its square
        tolerance **= 2
    found = maximise(
        evaluate,
        np.broadcast_to(start, (max(batches, default=1), p)),
        quadratic=model.family.linear,
        penalised=prior is not None,
        tolerance=tolerance,
        refuge=None if prior is None else prior[0],
    )
    if model.family.walled and prior is None and y is None:
        for k in np.flatnonzero(model.family.room(model.predictor(found.coef)).min(axis=1) < 1e-4):
            if found.status[k] != Status.SINGULAR:
                own = weights if weights.ndim == 1 else weights[k]
                found.coef[k], found.status[k] = _along_the_wall(model, own, found.coef[k])
    return found


def _along_the_wall(model: Model, weights: Floats, stuck: Floats) -> tuple[Floats, int]:
    """The maximum when a mean reaches the edge of its range, where Newton's method jams.

    Moving each response a little inside puts a logarithmic barrier at the wall. The barrier is
    then taken away by steps (Fiacco and McCormick 1968).
    """
    coef = 0.9 * stuck + 0.1 * _starting_values(model)
    weights = np.maximum(weights, 1e-9 * weights.max())  # every row's mean must be valid
    for gap in 10.0 ** -np.arange(1, 11):
        y = model.y * (1 - gap) + (gap / 2 if model.family.link == "identity" else 0)

        def evaluate(coef: Floats, _: Ints, y: Floats = y) -> Derivatives:
            eta, w = model.predictor(coef[0]), model.with_trials(weights)
            with np.errstate(all="ignore"):
                loglik, slope, curvature = model.family.terms(eta, y)
                if model.family.link == "log":  # the true one, which the barrier makes enough
                    curvature = (1 - y) * np.exp(eta) / np.expm1(eta) ** 2
            return Derivatives(
                (w @ loglik)[None],
                ((w * slope) @ model.x)[None],
                grams(model.x, (w * curvature)[None]),
            )

        found = maximise(evaluate, coef[None], penalised=True, tolerance=1e-14)
        valid = model.family.room(model.predictor(found.coef[0])).min() > 0
        coef = found.coef[0] if valid else coef
    at_wall = model.family.room(model.predictor(coef)).min() < 1e-6
    return coef, Status.STALLED if at_wall else found.status[0]


def _starting_values(model: Model) -> Floats:
    """The likeliest of a few guesses that keep every mean valid."""
    family, n = model.family, len(model.y)
    if family.linear:
        return np.zeros(model.x.shape[1])
    mean = model.y.mean()
    if family.name == "binomial" or mean == 0:
        mean = (model.y.sum() + 0.5) / (n + 1)
    level = np.full(n, family.eta(mean))
    if model.offset is None and model.has_intercept:
        return level @ model.x / n
    offset = np.zeros(n) if model.offset is None else model.offset
    targets = [level - offset, family.eta((model.y + mean) / 2) - offset]
    targets += [level - offset.max(), level - offset.min()]
    guesses = np.array([target @ model.x / n for target in targets])
    values = derivatives(model, guesses, np.ones(n)).value
    if not np.isfinite(values).any():
        raise SvytrimError(
            f"No starting values give valid means under the {family.link} link. "
            "Add an intercept, or choose another link."
        )
    return guesses[np.nanargmax(values)]
