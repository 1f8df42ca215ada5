"""Choose one cap for many estimates. vignettes/methods-weights.md gives the rule."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._algebra.arrays import Floats, Table, from_records, quotient
from ..._checks.errors import SvytrimError, counted
from ..._design.by_cell import summing
from ..._design.diagnostics import design_effect
from ..._design.raking import Raking
from ..._design.steps import AppliedStep, Linearisation, corrections
from ..._design.survey import Survey
from ..._design.variance import as_survey_takes_it, loadings
from ..auto.auto import Auto
from ..sample import Extras, Sample
from ..weighting.trim import Trim
from ..weighting.trimming import trimming_record
from .capping import Capping
from .outcomes import Outcomes

_MANY_CAPPED = 0.2  # a share of the rows


@dataclass(frozen=True, kw_only=True)
class CapTrials:
    """The design as it is, and then under each cap from the highest down."""

    caps: list[float]
    steps: list[tuple[AppliedStep, ...]]
    weights: Floats  # (caps, all rows)

    @classmethod
    def of(cls, capping: Capping, *other_caps: float) -> "CapTrials":
        caps, steps = zip(
            *[(capping.highest, capping.survey.steps), *capping.trials(*other_caps)], strict=True
        )
        weights = np.array([capping.survey.weights, *(own[-1].after for own in steps[1:])])
        return cls(caps=list(caps), steps=list(steps), weights=weights)

    def gaps(self, values: Floats, known: Floats) -> tuple[Floats, Floats]:
        """How far each cap moves each mean (caps, k), and their sums of weights. It centres `values`."""
        sizes = self.weights @ known
        values -= known * quotient(self.weights[0] @ values, sizes[0], 0)
        means = quotient(self.weights @ values, sizes, 0)
        return means - means[0], sizes

    def curve(self, survey: Survey, moves: Floats) -> Table:
        """From the moves (caps, k) in standard errors."""
        return {
            "cap_over_mean": np.array(self.caps, dtype=float),
            "design_effect": np.array([design_effect(own[survey.rows]) for own in self.weights]),
            "largest_move": np.nan_to_num(np.abs(moves)).max(axis=1),
        }


class TrimmedDesign(NamedTuple):
    survey: Survey
    cap: float | None  # in multiples of the mean weight. None if auto chose none
    tables: dict[str, Table]
    warnings: tuple[str, ...]
    note: str = ""  # on auto's choice


def trim_design(
    survey: Survey, method: Trim | Auto, outcomes: Outcomes, extras: Extras, sample: Sample | None
) -> TrimmedDesign:
    """For Python and R. Only `auto` looks at the `outcomes`, and only the MSE rule at the `sample`."""
    if isinstance(method, Auto):
        return choose_cap(survey, outcomes, method.limit)
    step, weights, tables, warnings = method._trim(survey, survey.rows, extras, sample)
    return TrimmedDesign(survey.adjusted(step, weights), step.bounds.cap, tables, warnings)


def choose_cap(survey: Survey, outcomes: Outcomes, limit: float) -> TrimmedDesign:
    """Of the caps that move no estimate more than `limit` standard errors, that of the least error."""
    survey.refuse_negative("Trimming")
    capping = Capping.of(survey)
    trials = CapTrials.of(capping)
    moves, errors = _judge(survey, trials, outcomes, limit)
    judged = ~np.isnan(moves[0])
    if not judged.any():
        raise SvytrimError(
            "No outcome has a standard error, so none can tell one cap from another. Name outcomes "
            "that vary, and that the weights were not calibrated to."
        )
    curve = trials.curve(survey, moves)
    error = np.where(
        np.asarray(curve["largest_move"]) <= limit, errors[:, judged].mean(axis=1), np.nan
    )
    best = int(np.flatnonzero(error <= np.nanmin(error) + 1e-9)[0])  # of equals, the highest cap
    cap, weights = trials.caps[best] if best else None, trials.weights[best]
    curve |= {"mse": error, "chosen": np.arange(len(error)) == best}
    tables = {"trimming": _report(capping, trials.caps[best], weights), "cap_curve": curve}
    warnings = [] if capping.keeps_totals else survey.moved_totals_warnings(weights)
    held = np.sum(np.asarray(tables["trimming"]["trimmed"])) / len(survey.rows)
    if cap is not None and held > _MANY_CAPPED:
        warnings.append(
            f"The chosen cap holds {held:.0%} of the rows. It protects only the estimates that you named, "
            "and others may move by more than a standard error. Name every one that you will report."
        )
    count = counted(int(judged.sum()), "estimate")
    note = (
        f"No cap was added for the {count} named. A lower cap than the largest weight would move one "
        "of them too far, miss a target, or not be expected to make them more accurate."
    )
    if cap is not None:
        note = (
            f"A cap of {cap:g} times the mean weight was chosen for {count}. It moves none by more than "
            f"{np.asarray(curve['largest_move'])[best]:.2f} standard errors."
        )
    return TrimmedDesign(capping.applied(cap, weights), cap, tables, tuple(warnings), note)


def _judge(
    survey: Survey, trials: CapTrials, outcomes: Outcomes, limit: float
) -> tuple[Floats, Floats]:
    """(caps, k): each move in standard errors, and each estimated MSE over the weighted variance.

    Both are NaN for an estimate with no variance. The MSE is also NaN under a cap that moves too far.
    """
    reported = None if _is_plainly_linearised(survey) else outcomes.weighted(survey)[1]
    moves, errors, allowed = [], [], np.ones(len(trials.caps), dtype=bool)
    for values, known in outcomes.blocks():
        gaps, sizes = trials.gaps(values, known)
        scores = values * (survey.weights[:, None] / np.where(sizes[0] > 0, sizes[0], np.inf))
        influences = scores
        for each in corrections(scores, _slopes(survey.steps)):
            influences = influences - each.columns @ each.shifts
        load = loadings(survey, influences)
        variance = np.einsum("ik,ik->k", influences, load)
        if reported is None:
            spread = np.sqrt(variance.clip(0)) * _in_several_units(survey, known)
        else:
            spread, reported = np.split(reported, [len(variance)])
        # The loadings see only the sampling. Any other error is taken to be the same under every cap.
        other = np.fmax(spread**2 - variance, 0) * survey.has_other_error
        variance += other
        varies = variance > 1e-12 * np.einsum("ik,ik->k", scores, scores)
        moves.append(quotient(gaps, np.where(varies, spread, 0)))
        allowed &= ~(np.abs(moves[-1]) > limit).any(axis=1)
        errors.append(np.full(gaps.shape, np.nan))
        errors[-1][0] = 1
        for k in np.flatnonzero(allowed)[1:]:
            own = np.multiply(known, -gaps[k], out=scores)  # in place, since these are large
            own += values
            own *= trials.weights[k, :, None]
            shared = quotient(_covariances(own, _slopes(trials.steps[k]), load), sizes[k])
            # The gap's square overstates the squared bias by the gap's variance.
            errors[-1][k] = moves[-1][k] ** 2 + 2 * quotient(shared + other, variance) - 1
    return np.hstack(moves), np.hstack(errors)


def _slopes(steps: Sequence[AppliedStep]) -> list[Linearisation]:
    return [done.linearisation for done in steps if done.linearisation is not None]


def _covariances(scores: Floats, steps: list[Linearisation], load: Floats) -> Floats:
    """Of each estimate under a cap with the weighted one, whose loadings are given."""
    found = np.einsum("ik,ik->k", scores, load)
    for each in corrections(scores, steps):
        found -= np.einsum("qk,qk->k", each.columns.T @ load, each.shifts)
    return found


def _is_plainly_linearised(survey: Survey) -> bool:
    """Whether a table's standard errors are those that the loadings give."""
    approximated = as_survey_takes_it(survey) is not None
    by_domain = survey.lonely_rule.depends_on_domain(survey.stages)
    return survey.replicates is None and not (approximated or by_domain or survey.has_other_error)


def _in_several_units(survey: Survey, known: Floats) -> Floats:
    """A mean of one PSU's rows has no variance that the sample can show."""
    last = survey.stages[-1]
    return np.count_nonzero(summing(last.unit, len(last.stratum)) @ known, axis=0) > 1


def _report(capping: Capping, cap: float, after: Floats) -> Table:
    before, groups = capping.survey.weights, capping.like.groups
    floor, names, records = 0.0, [""], []
    if isinstance(capping.like, Raking):
        floor, names = capping.like.floor or 0, capping.like.targets[0].group_names
    for group in range(groups.max() + 1):
        rows = (groups == group) & (before > 0)
        old, new, mean = before[rows], after[rows], before[rows].mean()
        trimmed = int(np.sum((new >= cap * mean * (1 - 1e-9)) & (new != old)))
        name = (names[group] or '""') if groups.max() else ""
        record = trimming_record(name, old, new, floor * mean, cap * mean, trimmed)
        records.append(record | {"cap_over_mean": float(cap)})  # as round as it was chosen
    return from_records(records)
