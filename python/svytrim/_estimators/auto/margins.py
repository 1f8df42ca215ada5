"""`auto` for margins and slopes.

A variable's margins take one move, which is linear in the number that is moved. So their differences
agree with them exactly, and a straight line stays straight. A contrast is that of the moved margins.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from ..._algebra.arrays import Floats, quotient, slices
from ..._design.influence import Influence
from ..._design.variance import design_covariance
from ..._statistics.margins import MarginFit, Margins, Variable
from ..._statistics.ranges import Range
from ..._statistics.statistic import StatisticFit
from ..averaged import Averaged, model_batch, model_sample
from ..method import Batch, Refits
from ..reference import weighted_variance
from ..sample import Sample
from ..weighting.plain import Weighted
from .anchors import fit_anchors
from .models import CoefficientMove, MoveAgain, kept_weighted, plan_move
from .rule import Moved, Rule, limit_note
from .together import JointStep

# From the model's working coefficients and their gaps to each anchor, to the margins' move.
_Move = Callable[[Floats, Sequence[Floats]], Floats]


def moved_margins(sample: Sample, limit: float) -> Moved:
    plain = Averaged(Weighted())._estimate(sample, np.random.SeedSequence(0))
    margins = sample.margin_fit.statistic
    if sample.weighted.warnings:
        return kept_weighted(plain, limit, "it has not converged")
    if margins.variable is None:
        return _each_on_its_own(sample, plain.refit, limit)
    if not len(margins.variable.rows):
        return kept_weighted(plain, limit, "the variable has no coefficient")
    model = model_sample(sample)
    if isinstance(plan := plan_move(model, limit), str):
        return kept_weighted(plain, limit, plan)
    levels = replace(margins, contrast=None).of(model.regression_fit)
    together = _follow if len(margins.variable.rows) == 1 else _step_together
    move = together(model, levels, margins.variable, plan)
    wanted = move(model.weighted.coef, [anchor.gap for anchor in plan.anchors.each])
    made = _within_range(levels.coef, wanted, levels.range())
    notes = [limit_note("estimate", limit, beyond="holds for these only to first order")]
    if not margins.variable.is_coefficient:
        notes.append(
            "auto moved these estimates together, and the fit's coefficients one by one, so the "
            "coefficients do not give exactly these."
        )
    elif _moved_with_others(margins.variable, plan, model.weighted.coef):
        notes.append(
            "These follow a coefficient that auto moved together with nearly collinear ones, so the "
            "bound on their error is not proved."
        )
    if not np.array_equal(made, wanted):
        notes.append("The whole move was shortened, to keep every margin well inside its range.")
    return Moved(
        coef=margins.contrasted(levels.coef + made),
        denominators=margins.denominators(levels.coef + made),
        refit=_MoveTogetherAgain(margins, plan.anchors.refits, move, levels.range()),
        limit=limit,
        moves_contrasts=False,
        notes=(*notes, *plan.anchors.notes),
    )


def _follow(model: Sample, levels: MarginFit, variable: Variable, plan: CoefficientMove) -> _Move:
    """With one coefficient, each margin moves by its regression on that."""
    own = model.regression_fit.influence().combined(variable.rows)
    joint = design_covariance(model.survey, own, levels.influence()).matrix()
    slopes = np.nan_to_num(quotient(joint[1:, :1], joint[:1, :1], 0))
    if variable.is_coefficient:
        return partial(_as_printed, slopes @ variable.rows, plan)
    return partial(_as_a_contrast, slopes, plan.rule.of_others(variable.rows))


def _moved_with_others(variable: Variable, plan: CoefficientMove, coef: Floats) -> bool:
    if not plan.coefficients.collinear.any():
        return False
    alone = plan.rule.of_others(variable.rows).move()
    return not np.allclose(variable.rows @ plan(coef), alone, rtol=1e-6, atol=0)


def _as_printed(
    slopes: Floats, plan: CoefficientMove, coef: Floats, gaps: Sequence[Floats]
) -> Floats:
    return slopes @ plan(coef, gaps)


def _as_a_contrast(slopes: Floats, rule: Rule, _: Floats, gaps: Sequence[Floats]) -> Floats:
    return slopes @ rule.move(gaps)


def _step_together(
    model: Sample, levels: MarginFit, variable: Variable, plan: CoefficientMove
) -> _Move:
    """With several, they take one step. To follow their separate moves would have no bound."""
    anchors, (q, _) = plan.anchors.each, variable.rows.shape
    influences = [
        model.regression_fit.influence(),
        *(cast(Influence, a.influence) for a in anchors),
    ]
    joint = design_covariance(
        model.survey,
        *(each.combined(variable.rows) for each in influences),
        levels.influence(),
        own=["same", *(anchor.step for anchor in anchors), "same"],
    ).matrix()
    own, *others = slices(q * len(influences), q)
    steps = {}
    for number, other in enumerate(others):
        removable = joint[:, own] - joint[:, other]  # Cov(everything, -gap)
        step = JointStep.of(
            variance=joint[own, own],
            noise=removable[own] - removable[other],
            removable=removable[own],
            limit=plan.rule.limit,
        )
        if step is not None:
            steps[number] = step, np.nan_to_num(removable[q * len(influences) :])
    return partial(_average_step, variable.rows, steps, len(levels.coef))


def _average_step(
    rows: Floats,
    steps: dict[int, tuple[JointStep, Floats]],
    size: int,
    _: Floats,
    gaps: Sequence[Floats],
) -> Floats:
    """`steps` has, by its anchor's number, a step and the margins' Cov(margin, -gap)."""
    move, gains = np.zeros(size), sum(step.gain for step, _ in steps.values())
    for number, (step, removable) in steps.items():
        move += step.gain / gains * removable @ step(rows @ gaps[number])
    return move


def _within_range(margins: Floats, move: Floats, limits: Range) -> Floats:
    """The whole move is shortened if a margin would go over half the way to an end of its range."""
    room = np.where(move > 0, limits.high, limits.low) - margins
    used = np.nan_to_num(quotient(move, room, 0))
    return move / max(1, 2 * used.max())


@dataclass(frozen=True)
class _MoveTogetherAgain:
    """A replicate measures the gaps afresh, against the full sample's variances."""

    margins: Margins
    anchors: Sequence[Callable[[Batch], Refits]]
    move: _Move
    limits: Range

    def __call__(self, batch: Batch) -> Refits:
        model, found = model_batch(batch), []
        gaps = [refit(model).coef - model.weighted for refit in self.anchors]
        for k, (coef, weights) in enumerate(zip(model.weighted, batch.used, strict=True)):
            levels = self.margins.means(coef, weights).ravel()
            if not np.isnan(coef).all():
                move = self.move(coef, [gap[k] for gap in gaps])
                levels += _within_range(levels, move, self.limits)
            found.append(self.margins.contrasted(levels))
        return Refits(np.array(found))


def _each_on_its_own(sample: Sample, refit: Callable[[Batch], Refits], limit: float) -> Moved:
    """For mean predictions with no covariate set, which have no variable to follow."""
    weighted, anchors = sample.weighted, fit_anchors(sample, Averaged)
    rule = Rule(
        rows=np.eye(len(weighted.coef)),
        variance=weighted_variance(sample).reported.variances,
        anchors=anchors.references,
        limit=limit,
    )
    move = partial(_coherent_move, weighted, rule)
    notes = [limit_note("estimate", limit, beyond="holds for margins with no variable one by one")]
    made = move(weighted.coef, None)
    if not np.allclose(made, rule.move(), rtol=1e-6, atol=0):
        notes.append(
            "Some moves were shortened so that the outcomes' probabilities add up. Those keep the "
            "bound on the move, but not the proved bound on the error."
        )
    return Moved(
        coef=weighted.coef + made,
        refit=MoveAgain(refit, anchors.refits, move),
        limit=limit,
        moves_contrasts=False,
        notes=(*notes, *anchors.notes),
    )


def _coherent_move(
    margins: StatisticFit, rule: Rule, _: Floats, gaps: Sequence[Floats] | None
) -> Floats:
    return margins.constrain(rule.move(gaps), np.full(len(rule.rows), np.inf))
