"""`auto` for a model's coefficients: fit the anchors, and apply the rule."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..._algebra.arrays import Floats, Mask, Table
from ..._checks.errors import SvytrimError, listing
from ..._checks.messages import Message
from ..._statistics.regression import Regression
from ..method import Batch, Estimate, Refits
from ..reference import Reference, weighted_variance
from ..sample import Sample
from ..weighting.plain import Weighted
from .anchors import Anchors, fit_anchors
from .coefficients import MOST_INFLATION, Coefficients
from .rule import Moved, Rule, limit_note


@dataclass(frozen=True)
class CoefficientMove:
    regression: Regression
    anchors: Anchors
    rule: Rule  # of the user's coefficients, each on its own
    coefficients: Coefficients

    def __call__(self, coef: Floats, gaps: Sequence[Floats] | None = None) -> Floats:
        """Of these working coefficients. A replicate gives its own `gaps`."""
        return self.regression.valid_part(coef, self.coefficients.move(gaps))


def plan_move(sample: Sample, limit: float) -> CoefficientMove | str:
    """How the coefficients move; or else why they cannot."""
    regression, weighted = sample.regression_fit.statistic, sample.regression_fit
    if weighted.warnings:
        return "it has not converged"
    anchors = fit_anchors(sample)
    variance = weighted_variance(sample)
    if np.isnan(variance.reported.variances).any():
        return "a standard error is unknown"
    if not anchors.references:
        return "the unweighted and the capped fit have not converged"
    rule = Rule(
        rows=regression.basis,
        variance=variance.reported.variances,
        anchors=anchors.references,
        limit=limit,
    )
    coefficients = Coefficients(
        rule=rule.of_others(regression.centred_basis(sample.weights)),
        is_intercept=regression.is_intercept,
        information=weighted.information,
    )
    return CoefficientMove(regression, anchors, rule, coefficients)


def moved_coefficients(sample: Sample, limit: float) -> Moved:
    weighted, plain = sample.regression_fit, Weighted()._estimate(sample, None)
    if isinstance(move := plan_move(sample, limit), str):
        return kept_weighted(plain, limit, move)
    made, furthest = move(weighted.coef), move.anchors.references[0]
    if sample.survey.calibration is not None:  # the summary is of the way to the unweighted fit
        with suppress(SvytrimError):
            furthest = Reference.of(sample)
    return Moved(
        coef=weighted.coef + made,
        refit=MoveAgain(plain.refit, move.anchors.refits, move),
        limit=limit,
        rule=move.rule,
        tables={"auto": _summary(furthest, made, weighted.information)},
        notes=_notes(sample, move.rule, made, move.coefficients) + move.anchors.notes,
    )


def kept_weighted(weighted: Estimate, limit: float, reason: str) -> Moved:
    return Moved(
        coef=weighted.coef,
        denominators=weighted.denominators,
        refit=weighted.refit,
        limit=limit,
        notes=(f"auto kept the weighted fit, since {reason}.",),
        warnings=weighted.warnings,
    )


@dataclass(frozen=True)
class MoveAgain:
    """A replicate measures the gaps afresh, against the full sample's variances."""

    weighted: Callable[[Batch], Refits]
    anchors: Sequence[Callable[[Batch], Refits]]
    move: Callable[[Floats, Sequence[Floats]], Floats]

    def __call__(self, batch: Batch) -> Refits:
        coef = self.weighted(batch).coef.copy()
        gaps = [refit(batch).coef - coef for refit in self.anchors]
        for k in np.flatnonzero(~np.isnan(coef).all(axis=1)):
            coef[k] += self.move(coef[k], [gap[k] for gap in gaps])
        return Refits(coef)


def _summary(anchor: Reference, move: Floats, metric: Floats) -> Table:
    """Of all the coefficients together. The rule itself uses none of these."""
    gap, noise = anchor.gap, anchor.gap_covariance.trace(metric)
    if not noise > 1e-13 * anchor.covariance.trace(metric):  # equal weights, or a census
        return {"share": [0.0], "efficiency": [0.0], "signal": [0.0]}
    length = gap @ metric @ gap
    return {
        "share": [float(np.clip(move @ metric @ gap / (length or 1), 0, 1))],
        "efficiency": [float(anchor.removable.trace(metric) / noise)],
        "signal": [float(length / noise)],
    }


def _notes(sample: Sample, rule: Rule, move: Floats, coefficients: Coefficients) -> tuple[str, ...]:
    names, limit = np.array(sample.names, dtype=object), rule.limit
    note = limit_note("coefficient", limit)
    if (np.abs(rule.rows @ move) > limit * np.sqrt(rule.variance)).any():
        intercepts = sample.regression_fit.statistic.intercepts
        text = (
            f"{note.removesuffix('.')}, but for {intercepts}: for a bounded value, take a contrast."
        )
        note = Message.of(
            "limit", text, within=note.removesuffix(".").replace("coefficient", "coefficient shown")
        )
    return note, *_together_notes(sample.regression_fit.statistic, coefficients, names)


def _together_notes(regression: Regression, coefficients: Coefficients, names: Floats) -> list[str]:
    if not coefficients.collinear.any():
        return []
    rare = coefficients.collinear & _against_a_rare_level(regression, coefficients)
    caveat = (
        f"(variance inflation over {MOST_INFLATION}), so auto moved them together. The bound on their "
        "error is then not proved."
    )
    texts = []
    if rare.any():
        texts.append(
            f"{listing(names[rare])} share a reference level with few rows or events {caveat} Choose a "
            "larger reference level, or take a contrast of one of them."
        )
    if (others := coefficients.collinear & ~rare).any():
        texts.append(
            f"The columns of {listing(names[others])} are nearly collinear {caveat} A contrast of any one "
            "of them has the proved value."
        )
    return [Message.of("moved_together", text) for text in texts]


def _against_a_rare_level(regression: Regression, coefficients: Coefficients) -> Mask:
    """The levels of a factor that inflate each other's variance with no help from other columns.

    A factor is a run of columns that share no row. A multinomial model has it once for each outcome.
    """
    unwhitened = np.linalg.inv(regression.model.whitener)
    unwhitened /= np.linalg.norm(unwhitened, axis=0)
    overlap = np.abs(unwhitened.T @ unwhitened) > 1e-9
    starts = [0]
    for j in range(1, len(overlap)):
        if overlap[j, starts[-1] : j].any():
            starts.append(j)
    run = np.searchsorted(starts, regression.columns(), side="right")
    found = np.zeros(len(run), dtype=bool)
    for own in np.unique(run[coefficients.collinear & ~regression.is_intercept]):
        group = np.flatnonzero((run == own) & ~regression.is_intercept)
        found[group] = coefficients.inflation(group).max() > MOST_INFLATION
    return found
