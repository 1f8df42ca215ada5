"""What a weighting step did: to the targets, to the weights, and to the estimates that matter."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from .._algebra.arrays import Floats, Table, quotient, stacked
from .._design.calibration import ColumnCalibration
from .._design.diagnostics import describe_weights
from .._design.raking import Raking
from .._design.steps import AppliedStep, group_means
from .._design.survey import Survey
from .._estimators.auto.auto import Auto
from .._estimators.caps.capping import Capping
from .._estimators.caps.choice import CapTrials
from .._estimators.caps.outcomes import Outcomes
from .._estimators.weighting.trimming import Trimming

SMALL_MOVE = Auto().limit  # in standard errors. The audit's plot marks it


@dataclass(frozen=True, kw_only=True)
class Audited:
    estimates: Table
    weights: Table
    targets: Table  # shares. It is empty if the design was not raked
    totals: Table  # likewise, of a calibration on columns
    curve: Table
    cap: float | None  # that in use, if there is one for all rows
    is_modelled: bool  # the rows had no design of their own, and so may have been volunteers
    # R's survey does not record its targets, so these are then only what its calibration reached.
    knows_targets: bool = True
    stages: Table = field(default_factory=dict)  # the base weights, and then each step
    response: Table = field(default_factory=dict)  # each nonresponse step's classes


def audit(
    *, before: Survey, after: Survey, outcomes: Outcomes, uncapped: Survey, last: AppliedStep | None
) -> Audited:
    """`last` is the step that may have bounded the weights, and other caps are tried on `uncapped`."""
    step = None if last is None else last.step
    capping = Capping(uncapped, step) if isinstance(step, Trimming) else Capping.of(uncapped)
    (old, errors), (new, later_errors) = outcomes.weighted(before), outcomes.weighted(after)
    # An estimate that the weighting fixes has no error. It has moved, or else it has not.
    unmoved = np.isclose(new, old, rtol=1e-9, atol=0)
    move = np.where(unmoved, 0, quotient(new - old, errors))
    estimates = outcomes.labels() | {"before": old, "after": new, "std_error": errors, "move": move}
    estimates["std_error_after"] = later_errors
    margins = [
        _margin_of_error(*each, outcomes) for each in ((before, errors), (after, later_errors))
    ]
    floored, capped = np.zeros((2, len(after.weights)), dtype=bool)
    if last is not None:
        floored, capped = last.step.held(last.before, last.after)
    cap = _cap_in_use(last, capped)
    if capping.survey is not before:
        errors = outcomes.weighted(capping.survey)[1]
    return Audited(
        estimates=estimates,
        weights=_weights(
            before, after, int(floored[after.rows].sum()), int(capped[after.rows].sum()), margins
        ),
        targets=_targets(before, after),
        totals=_totals(before, after),
        curve=_curve(capping, outcomes, errors, cap),
        cap=cap,
        is_modelled=after.is_calibrated and _has_no_design(after),
    )


def _has_no_design(survey: Survey) -> bool:
    is_simple = bool(survey.stages) and not survey.fractions.any()
    is_simple = is_simple and len(survey.stages[0].stratum) == len(survey.weights)
    return is_simple and np.ptp(survey.base_weights) == 0


def _margin_of_error(survey: Survey, errors: Floats, outcomes: Outcomes) -> float:
    """The 95% one of a share of a half, if that had the greatest design effect of any overall estimate."""
    spreads = outcomes.spreads(survey.weights * survey.domain)
    relative = np.nan_to_num(quotient(errors[: len(spreads)], spreads)).max()
    if not relative and not survey.is_census:  # the weighting has fixed them all
        return np.nan
    return float(special.stdtrit(max(survey.design_df(), 1), 0.975) * relative / 2)


def _cap_in_use(last: AppliedStep | None, capped: Floats) -> float | None:
    if last is None or not capped.any():
        return None
    found = (last.after / group_means(last.after, last.step.groups))[capped]
    return float(f"{found.max():.10g}") if np.ptp(found) < 1e-9 * found.max() else None


def _curve(capping: Capping, outcomes: Outcomes, errors: Floats, cap: float | None) -> Table:
    trials = CapTrials.of(capping, *([cap] if cap else []))
    inside = capping.survey.domain[:, None]  # the outcomes may cover a wider domain
    gaps = np.hstack([trials.gaps(y * inside, known * inside)[0] for y, known in outcomes.blocks()])
    return trials.curve(capping.survey, quotient(gaps, errors))


def _weights(
    before: Survey, after: Survey, floored: int, capped: int, margins: list[float]
) -> Table:
    """The quantiles are in multiples of the mean."""
    columns = {}
    for name, survey, held, margin in (
        ("before", before, (np.nan, np.nan), margins[0]),
        ("after", after, (floored, capped), margins[1]),
    ):
        facts = describe_weights(survey.weights[survey.domain])
        columns[name] = {
            "rows": facts["rows"],
            "total": facts["total"],
            **{key: facts[key] / facts["mean"] for key in ("min", "q1", "median", "q3", "max")},
            **dict(zip(("floored", "capped"), held, strict=True)),
            "design_effect": facts["design_effect"],
            "effective_size": facts["effective_size"],
            "margin_of_error": margin,
        }
    values = {name: np.array(list(own.values()), dtype=float) for name, own in columns.items()}
    return {"statistic": list(columns["after"]), **values}


def _targets(before: Survey, after: Survey) -> Table:
    """A margin that was raked to twice, as in a panel, has its last targets."""
    rakings = [(done, done.step.targets) for done in after.steps if isinstance(done.step, Raking)]
    last = {target.title: (done, target) for done, targets in rakings for target in targets}
    old, new = (each.weights * each.weighted_rows for each in (before, after))
    return stacked(
        [
            {
                "margin": [target.title] * len(target),
                "level": target.levels,
                "rows": target.sums(done.after > 0).astype(int),
                "target": target.shares(target.totals(target.sums(done.before))),
                "before": target.shares(target.sums(old)),
                "after": target.shares(target.sums(new)),
            }
            for done, target in last.values()
        ]
    )


def _totals(before: Survey, after: Survey) -> Table:
    old, new = (each.weights * each.weighted_rows for each in (before, after))
    return stacked(
        [
            {
                "term": done.step.names,
                "target": done.step.totals,
                "before": old @ done.step.x,
                "after": new @ done.step.x,
            }
            for done in after.steps
            if isinstance(done.step, ColumnCalibration)
        ]
    )
