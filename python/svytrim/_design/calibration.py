"""Adjust weights to known population totals (Deville and Särndal 1992)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from .._arrays import Floats, Ints, gram
from .._errors import SvytrimError, counted
from .._model.newton import Derivatives, maximise
from .._model.whitening import whiten
from .projection import Projection, Redo, ratio
from .survey import Survey

FUNCTIONS = ("linear", "raking", "logit")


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
        low, high = self.bounds
        if self.function != "logit":  # beyond a bound g stays there, so G goes on as a line
            linear = self.function == "linear"
            inside = (
                np.clip(u, low - 1, high - 1)
                if linear
                else np.clip(u, np.log(max(low, 0)), min(np.log(high), 300))
            )
            g = 1 + inside if linear else np.exp(inside)
            integral = (g**2 / 2 if linear else g) + g * (u - inside)
            # A little curvature at a bound keeps Newton's step defined when a whole level is there.
            return integral, g, np.where(u == inside, 1 if linear else g, 1e-9)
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
            found = np.zeros(self.z.shape[1])
            for _ in range(3):  # a step across a bound can pass for the last one
                found = maximise(evaluate, found[None], penalised=True).coef[0]
            adjusted = weights * self._terms(self.z @ found)[1]
            miss = np.abs(adjusted @ self.x - self.totals)
        if not (miss <= 1e-8 * (np.abs(weights) @ np.abs(self.x))).all():
            widen = "widen the bounds, " if np.isfinite(self.bounds).any() else ""
            raise SvytrimError(
                f"no weights meet all the totals. Check them and their order, {widen}or use fewer "
                "columns"
            )
        return adjusted


def calibrate(
    survey: Survey, x: Floats, totals: Floats, function: str, bounds: tuple[float, float]
) -> Survey:
    z, whitener, kept, _ = whiten(x)
    step = _Calibrating(x, totals, z, totals[kept] @ whitener, function, bounds)
    bounded = function != "logit" and bool(np.isfinite(bounds).any())
    return adjust(survey, step, lambda w: (Projection(x, survey.weights, w),), bounded=bounded)


def adjust(
    survey: Survey,
    step: Callable[[Floats], Floats],
    projections: Callable[[Floats], tuple[Projection, ...]],
    *,
    bounded: bool,
) -> Survey:
    """Apply `step` to the weights and to each replicate, and to later ones too if it is `bounded`."""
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
    first, *rest = projections(weights)
    if bounded:
        first = replace(first, redo=Redo(step, survey.weights))
    calibration = (*survey.calibration, first, *rest)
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
            replace(
                s,
                fit_weights=s.fit_weights * (1 + change),
                weights=s.weights * (1 + change),
                redo=None,
            )
            for s in survey.calibration
        )
        return tuple(scaled), ()
    return survey.calibration, (
        f"The trimmed weights no longer meet the calibration totals: one has moved by "
        f"{100 * shift:.2g}%. To keep the totals, trim within the post-strata, or use rake() "
        "with cap=, or calibrate with bounds.",
    )
