"""R's trimmed weights, and their audit."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._algebra.arrays import Floats
from .._design.calibration import ColumnCalibration
from .._design.steps import AppliedStep
from .._design.survey import Survey
from .._estimators import registry
from .._estimators.auto.auto import Auto
from .._estimators.caps.capping import Capping
from .._estimators.caps.choice import trim_design
from .._estimators.caps.outcomes import Outcomes, with_values
from .._inference.audit import SMALL_MOVE, audit
from .._results import audit_page
from .requests import (
    Given,
    Request,
    columns_of,
    extras_of,
    method_of,
    survey_of,
    texts,
    trimming_again,
)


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
    if x is None:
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
    survey = _calibrated_to(margins, survey_of(own["design"]))
    if "model" in own:
        [sample] = request.models
    found = trim_design(
        survey, method, _outcomes(survey, outcomes, by), extras_of(own["columns"]), sample
    )
    replicates = found.survey.replicates
    return {
        "details": found.tables,
        "cap": found.cap,
        "warnings": found.warnings,
        "note": found.note or None,
        "keeps_totals": isinstance(method, Auto) and Capping.of(survey).keeps_totals,
        "weights": found.survey.weights,
        "replicates": None if replicates is None else replicates.weights(slice(None)).T,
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
    found = replace(found, targets=_table(targets), totals=_table(totals))
    answer: Given = {
        # R's levels are never empty, so that text stands for an overall estimate.
        "estimates": {
            name: ["" if x is None else x for x in own] for name, own in found.estimates.items()
        },
        "weights": found.weights,
        "calibration": {
            name: own for name, own in (("targets", found.targets), ("totals", found.totals)) if own
        },
        "curve": found.curve,
        "cap": found.cap,
        "small_move": SMALL_MOVE,
        "findings": audit_page.findings(found) + texts(notes),
        "sections": {each.title: each.words | each.numbers for each in audit_page.sections(found)},
    }
    header = {"Design": now.describe(), "Before": compared}
    return answer | {
        "header": header,
        "page": audit_page.page(found, header, texts(notes)),
    }


def _table(given: Given | None) -> Given:
    return {name: np.atleast_1d(own) for name, own in (given or {}).items()}
