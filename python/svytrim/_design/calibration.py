"""Adjust weights to known population totals (Deville and Särndal 1992)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from .._arrays import Floats, Ints, gram
from .._errors import SvytrimError, counted
from .._model.model import whiten
from .._model.newton import Derivatives, maximise
from .projection import Projection, ratio
from .survey import Survey

FUNCTIONS = ("linear", "raking", "logit")


@dataclass(frozen=True)
class _Raking:
    """Scale to each margin in turn, until all hold (Deming and Stephan 1940)."""

    margins: tuple[tuple[Ints, Floats], ...]  # each row's cell, and each cell's total

    def __call__(self, weights: Floats) -> Floats:
        for _ in range(1_000):
            worst = 0.0
            for cells, totals in self.margins:
                sums = np.bincount(cells, weights, len(totals))
                if not (sums > 0).all():
                    raise SvytrimError("a cell has no weight. Merge it with another")
                weights = weights * (totals / sums)[cells]
                worst = max(worst, np.abs(totals / sums - 1).max())
            if worst < 1e-11:
                return weights
        raise SvytrimError("no weights meet all the margins. Check them, or merge small cells")


@dataclass(frozen=True)
class _Calibrating:
    """Weights d g(x'lambda), where lambda maximises totals'lambda - sum of d G(x'lambda)."""

    x: Floats
    totals: Floats
    z: Floats  # x whitened,
    z_totals: Floats  # and its totals
    function: str
    bounds: tuple[float, float]

    def _terms(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        """G, g and g'."""
        if self.function == "linear":
            return u + u**2 / 2, 1 + u, np.ones_like(u)
        if self.function == "raking":
            return (np.exp(np.minimum(u, 300)),) * 3
        low, high = self.bounds
        rate = (high - low) / ((1 - low) * (high - 1))
        logit = rate * u + np.log((1 - low) / (high - 1))
        share = expit(logit)
        integral = low * u + (high - low) / rate * np.logaddexp(0, logit)
        return integral, low + (high - low) * share, (high - low) * rate * share * (1 - share)

    def __call__(self, weights: Floats) -> Floats:
        def evaluate(multipliers: Floats, _: Ints) -> Derivatives:
            integral, g, slope = self._terms(self.z @ multipliers[0])
            value = multipliers @ self.z_totals - weights @ integral
            score = self.z_totals - (weights * g) @ self.z
            return Derivatives(value, score[None], gram(self.z, weights * slope)[None])

        with np.errstate(all="ignore"):  # totals out of reach send the multipliers to infinity
            found = maximise(evaluate, np.zeros((1, self.z.shape[1]))).coef[0]
            adjusted = weights * self._terms(self.z @ found)[1]
            miss = np.abs(adjusted @ self.x - self.totals)
        if not (miss <= 1e-8 * (np.abs(weights) @ np.abs(self.x))).all():
            raise SvytrimError(
                "no weights meet all the totals. Check them and their order, widen the bounds, "
                "or use fewer columns"
            )
        return adjusted


def rake(survey: Survey, margins: list[tuple[Ints, Floats]]) -> Survey:
    """With one margin this is post-stratification."""

    def projections(weights: Floats) -> tuple[Projection, ...]:
        if len(margins) == 1:
            return (Projection.on_cells(margins[0][0], survey.weights, weights),)
        return raking_projections([(cells, weights) for cells, _ in margins])

    return _adjust(survey, _Raking(tuple(margins)), projections)


def raking_projections(margins: list[tuple[Ints, Floats]]) -> tuple[Projection, ...]:
    """survey's convention for rake(): ten sweeps over the margins, with unweighted cell means."""
    return 10 * tuple(Projection.on_cells(cells, 1.0 * (w > 0), w) for cells, w in margins)


def calibrate(
    survey: Survey, x: Floats, totals: Floats, function: str, bounds: tuple[float, float]
) -> Survey:
    z, whitener, kept, _ = whiten(x)
    step = _Calibrating(x, totals, z, totals[kept] @ whitener, function, bounds)
    return _adjust(survey, step, lambda weights: (Projection(x, survey.weights, weights),))


def _adjust(
    survey: Survey,
    step: Callable[[Floats], Floats],
    projections: Callable[[Floats], tuple[Projection, ...]],
) -> Survey:
    replicates, where = survey.replicates, "The calibration failed"
    try:
        weights = step(survey.weights)
        where += " in a replicate"
        if replicates is not None:
            replicates = replicates.derive(step, len(weights), keep_df=False)
    except SvytrimError as error:
        raise SvytrimError(f"{where}: {error}.") from None
    if (weights < 0).any():
        raise SvytrimError(
            f"Linear calibration makes {counted(int((weights < 0).sum()), 'weight')} negative. "
            "Use function='raking', or give bounds=."
        )
    calibration = survey.calibration + projections(weights)
    return replace(survey, weights=weights, replicates=replicates, calibration=calibration)


def after_trimming(
    survey: Survey, trimmed: Floats
) -> tuple[tuple[Projection, ...], tuple[str, ...]]:
    """The calibration that the trimmed weights' variances should use, and a warning.

    If the totals still hold, the trimmed weights are calibrated ones in their own right.
    Otherwise the old calibration stays, as it does in survey's trimWeights().
    """
    change, shift = ratio(trimmed - survey.weights, survey.weights), 0.0
    for step in survey.calibration:
        size, moved = abs(step.columns).T @ step.weights, step.columns.T @ (step.weights * change)
        shift = max(shift, np.abs(ratio(moved, size)).max())
    if shift < 1e-9:
        scaled = (
            replace(s, fit_weights=s.fit_weights * (1 + change), weights=s.weights * (1 + change))
            for s in survey.calibration
        )
        return tuple(scaled), ()
    return survey.calibration, (
        f"The trimmed weights no longer meet the calibration totals: one has moved by "
        f"{100 * shift:.2g}%. To keep the totals, trim within the post-strata, or trim first and "
        "then calibrate with bounds.",
    )
