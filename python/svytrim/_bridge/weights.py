"""R's trimmed weights, and their audit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._algebra.arrays import Floats
from .._checks.messages import Message, code_of
from .._design.calibration import ColumnCalibration
from .._design.steps import AppliedStep
from .._design.survey import Survey
from .._estimators import registry
from .._estimators.auto.auto import Auto
from .._estimators.caps.capping import Capping
from .._estimators.caps.choice import trim_design
from .._estimators.caps.outcomes import Outcomes, with_values
from .._inference.audit import SMALL_MOVE, Audited, audit
from .._results import audit_page
from .arguments import Given, columns_of, extras_of, method_of, texts
from .designs import trimming_again
from .requests import Request, survey_of

_NAME_THEM = " Or name their variables, as in margins = ~sex + region. For none, give margins = ~0."


def _outcomes(survey: Survey, outcomes: list[Given] | None, by: list[Given] | None) -> Outcomes:
    """R sends every row."""
    variables, cells = (
        [column._replace(values=column.values[survey.rows]) for column in columns_of(given)]
        for given in (outcomes, by)
    )
    return Outcomes(
        variables=with_values(variables), by=cells, rows=survey.rows, size=len(survey.weights)
    )


def _calibrated_to(x: Floats | None, survey: Survey) -> Survey:
    """survey keeps no record of a replicate design's calibration, so its user names the columns."""
    if x is None or not x.size:
        return survey
    step = ColumnCalibration(
        x=x,
        names=[""] * x.shape[1],
        totals=survey.weights @ x,
        function="linear",
        bounds=(-np.inf, np.inf),
    )
    return survey.adjusted(step, survey.weights)


def trim(
    *,
    outcomes: list[Given] | None = None,
    by: list[Given] | None = None,
    margins: Floats | None = None,
    **given: Any,
) -> Given:
    request = Request(**given)
    [own], sample = request.samples, None
    _, method = registry.resolve_trim(
        method_of(request.method),
        has_model="model" in own,
        has_outcomes=bool(outcomes),
        has_by=bool(by),
    )
    survey = survey_of(own["design"])
    if isinstance(method, Auto):
        survey = _calibrated_to(margins, survey)
    if "model" in own:
        [sample] = request.models
    found = trim_design(
        survey, method, _outcomes(survey, outcomes, by), extras_of(own["columns"]), sample
    )
    return weights_answer(found.survey) | {
        "details": found.tables,
        "cap": found.cap,
        "warnings": [
            text
            for own in found.warnings
            for text in _given_margins(own, margins, survey, found.survey)
        ],
        "note": found.note or None,
        "keeps_totals": isinstance(method, Auto) and Capping.of(survey).keeps_totals,
    }


def _given_margins(warning: str, x: Floats | None, before: Survey, after: Survey) -> list[str]:
    """What takes the place of a warning, if that is of totals which are not known."""
    if code_of(warning) != "unknown_totals":
        return [warning]
    if x is None:
        return [Message.of("unknown_totals", warning + _NAME_THEM)]
    known = _calibrated_to(x, replace(before, replicates=None))
    return known.moved_totals_warnings(after.weights) if x.size else []


def weights_answer(survey: Survey) -> Given:
    if (made := survey.replicates) is None:
        return {"weights": survey.weights}
    return {
        "weights": survey.weights,
        "replicates": made.weights(slice(None)).T,
        # A step may have added replicates, and may have raised their rank.
        "scales": made.scales,
        "mse": made.mse,
        "df": survey.design_df(),
    }


def _last_step(start: Survey, after: Survey, trimming: Given) -> AppliedStep | None:
    """R's designs keep no steps, so the one that svytrim_weights() took is made again."""
    capping = Capping.of(start)
    if not (trimming["chosen"] and capping.keeps_totals):
        return trimming_again(start, start.rows, trimming)
    cap = trimming["method"]["options"]["cap"]
    return (
        AppliedStep(capping.step_for(cap), start.weights, after.weights)
        if cap < capping.highest
        else None
    )


def audited(
    *,
    before: Given,
    after: Given,
    compared: str,
    outcomes: list[Given],
    by: list[Given] | None = None,
    targets: Given | None = None,
    totals: Given | None = None,
    start: Given | None = None,
    trimming: Given | None = None,
    margins: Floats | None = None,
    notes: Any = None,
) -> Given:
    """`start` is the design before svytrim_weights() trimmed it, if that has."""
    now = survey_of(after)
    uncapped = now if start is None else _calibrated_to(margins, survey_of(start))
    found = audit(
        before=survey_of(before),
        after=now,
        outcomes=_outcomes(now, outcomes, by),
        uncapped=uncapped,
        last=None if trimming is None else _last_step(uncapped, now, trimming),
    )
    found = replace(found, targets=_table(targets), totals=_table(totals), knows_targets=False)
    return audit_answer(found, {"Design": now.describe(), "Before": compared}, texts(notes))


def audit_answer(found: Audited, header: dict[str, str], notes: Sequence[str]) -> Given:
    tables = {name: getattr(found, name) for name in ("targets", "totals", "stages", "response")}
    return {
        # R's levels are never empty, so that text stands for an overall estimate.
        "estimates": {
            name: ["" if x is None else x for x in own] for name, own in found.estimates.items()
        },
        "weights": found.weights,
        "tables": {name: own for name, own in tables.items() if own},
        "curve": found.curve,
        "cap": found.cap,
        "small_move": SMALL_MOVE,
        "findings": [*audit_page.findings(found), *notes],
        "sections": {each.title: each.words | each.numbers for each in audit_page.sections(found)},
        "header": header,
        "page": audit_page.page(found, header, notes),
    }


def _table(given: Given | None) -> Given:
    return {name: np.atleast_1d(own) for name, own in (given or {}).items()}
