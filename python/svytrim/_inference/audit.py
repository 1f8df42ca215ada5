"""What a weighting step did: to the targets, to the weights, and to the estimates that matter."""

from dataclasses import dataclass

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


def audit(
    *, before: Survey, after: Survey, outcomes: Outcomes, uncapped: Survey, last: AppliedStep | None
) -> Audited:
    """`last` is the step that may have bounded the weights, and other caps are tried on `uncapped`."""
    step = None if last is None else last.step
    capping = Capping(uncapped, step) if isinstance(step, Trimming) else Capping.of(uncapped)
    (old, errors), new = outcomes.weighted(before), outcomes.means(after.weights)
    # An estimate that the weighting fixes has no error. It has moved, or else it has not.
    unmoved = np.isclose(new, old, rtol=1e-9, atol=0)
    move = np.where(unmoved, 0, quotient(new - old, errors))
    estimates = outcomes.labels() | {"before": old, "after": new, "std_error": errors, "move": move}
    floored, capped = np.zeros((2, len(after.weights)), dtype=bool)
    if last is not None:
        floored, capped = last.step.held(last.before, last.after)
    cap = _cap_in_use(last, capped)
    if capping.survey is not before:
        errors = outcomes.weighted(capping.survey)[1]
    return Audited(
        estimates=estimates,
        weights=_weights(
            before, after, int(floored[after.rows].sum()), int(capped[after.rows].sum())
        ),
        targets=_targets(before, after),
        totals=_totals(before, after),
        curve=_curve(capping, outcomes, errors, cap),
        cap=cap,
    )


def _cap_in_use(last: AppliedStep | None, capped: Floats) -> float | None:
    if last is None or not capped.any():
        return None
    found = (last.after / group_means(last.after, last.step.groups))[capped]
    return float(f"{found.max():.10g}") if np.ptp(found) < 1e-9 * found.max() else None


def _curve(capping: Capping, outcomes: Outcomes, errors: Floats, cap: float | None) -> Table:
    trials = CapTrials.of(capping, *([cap] if cap else []))
    gaps = np.hstack([trials.gaps(*block)[0] for block in outcomes.blocks()])
    return trials.curve(capping.survey, quotient(gaps, errors))


def _weights(before: Survey, after: Survey, floored: int, capped: int) -> Table:
    """The quantiles are in multiples of the mean. The margin of error is that of a share of a half."""
    columns = {}
    for name, survey, held in (
        ("before", before, (np.nan, np.nan)),
        ("after", after, (floored, capped)),
    ):
        facts = describe_weights(survey.weights[survey.domain])
        columns[name] = {
            "rows": facts["rows"],
            "total": facts["total"],
            **{key: facts[key] / facts["mean"] for key in ("min", "q1", "median", "q3", "max")},
            **dict(zip(("floored", "capped"), held, strict=True)),
            "design_effect": facts["design_effect"],
            "effective_size": facts["effective_size"],
            "margin_of_error": special.ndtri(0.975) * np.sqrt(0.25 / facts["effective_size"]),
        }
    values = {name: np.array(list(own.values()), dtype=float) for name, own in columns.items()}
    return {"statistic": list(columns["after"]), **values}


def _targets(before: Survey, after: Survey) -> Table:
    return stacked(
        [
            {
                "margin": [target.title] * len(target),
                "level": target.levels,
                "rows": target.sums(done.after > 0).astype(int),
                "target": target.shares(target.totals(target.sums(done.before))),
                "before": target.shares(target.sums(before.weights)),
                "after": target.shares(target.sums(after.weights)),
            }
            for done in after.steps
            if isinstance(done.step, Raking)
            for target in done.step.targets
        ]
    )


def _totals(before: Survey, after: Survey) -> Table:
    return stacked(
        [
            {
                "term": done.step.names,
                "target": done.step.totals,
                "before": before.weights @ done.step.x,
                "after": after.weights @ done.step.x,
            }
            for done in after.steps
            if isinstance(done.step, ColumnCalibration)
        ]
    )
