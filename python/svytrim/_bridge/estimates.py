"""R's tables, margins and contrasts."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._algebra.arrays import Table
from .._checks.errors import SvytrimError
from .._checks.limits import COEFFICIENTS
from .._estimators import registry
from .._estimators.sample import Sample
from .._inference.analysis import Analysis
from .._inference.contrast import contrast, contrast_columns
from .._inference.margin_analysis import MarginGrid, analyse_margins, check_estimable
from .._inference.samples import analyse_all
from .._inference.tables import analyse_table
from .._inference.wald import estimate_table
from .._results.header import (
    describe_analysis,
    describe_sample,
    describe_table_test,
    what_trimming_did,
)
from .._statistics.margins import Term
from .requests import (
    Request,
    columns_of,
    extras_of,
    method_of,
    model_samples,
    options_of,
    survey_of,
    table_of,
    texts,
    whole,
)


def header_of(request: Request, sample: Sample) -> dict[str, str]:
    return describe_sample(sample, int(request["samples"][0]["design"]["domain"].sum()))


def _answer(
    request: Request, samples: list[Sample], analysis: Analysis, columns: Table, null: float | None
) -> Request:
    """Of the estimates; or of their contrasts, if the request has some."""
    if (rows := request.get("contrasts")) is not None:
        analysis, null = contrast(analysis, rows, texts(request["contrast_names"])), 0
        columns = contrast_columns(columns, rows)
    if (stored := request.get("stored")) is not None:
        covariance = analysis.covariance.with_variances(stored["std_error"] ** 2)
        analysis = replace(analysis, coef=stored["estimate"], covariance=covariance)
    small = len(analysis.coef) <= COEFFICIENTS or request.get("vcov")
    return {
        "header": header_of(request, samples[0]) | describe_analysis(analysis, request["seed"]),
        "warnings": analysis.warnings,
        "notes": what_trimming_did(
            analysis, texts(request.get("contrast_names", request["names"]))
        ),
        "table": estimate_table(analysis, request.get("level", 0.95), null) | columns,
        "df": analysis.df,
        "vcov": analysis.covariance.matrix() if small else None,
    }


def table_rows(request: Request) -> Request:
    """What R needs to know before it can label a table. Its limits are checked here."""
    columns, sizes = table_of(request), request["sizes"].astype(int)
    used = np.concatenate(columns.used(sizes))
    present = columns.present if columns.kind == "crosstab" else []
    return {
        "used": 1 * used,
        "points": columns.points,
        "present": {str(k): 1 * own for k, own in enumerate(present)},
    }


def table(request: Request) -> Request:
    given, method = request["samples"], registry.resolve(method_of(request["method"]))
    inputs, surveys = table_of(request), [survey_of(each["design"]) for each in given]
    extras = [extras_of(each["columns"]) for each in given]
    samples = inputs.samples(surveys, texts(request["names"]), extras)
    analysis, columns, test = analyse_table(inputs, samples, *method, options_of(request))
    answer = _answer(request, samples, analysis, columns, None)
    answer["notes"] += inputs.notes(len(surveys[0].rows))
    if test is not None:
        answer["header"]["Test"] = describe_table_test(test, analysis)
    return answer | {"test": test}


def _grid(request: Request) -> MarginGrid:
    return MarginGrid(
        by=columns_of(request.get("by")),
        scenarios=whole(request["scenarios"]),
        contrast=request.get("contrast"),
        levels=whole(request["levels"]),
        time=request.get("time"),
    )


def check_margins(request: Request) -> Request:
    """Before R builds the scenarios."""
    _grid(request).check(model_samples(request))
    return {}


def margins(request: Request) -> Request:
    models, scenarios = model_samples(request), []
    for model, given in zip(models, request["samples"], strict=True):
        scenarios.append([[_term(**term) for term in each] for each in given["scenarios"]])
        if len(model.model.kept) < given["model"]["x"].shape[1]:
            check_estimable(given["model"]["x"], model.model.kept, scenarios[-1])
    changes = [given.get("change") for given in request["samples"]]
    samples = _grid(request).samples(models, scenarios, changes, texts(request["names"]))
    method = registry.resolve(method_of(request["method"]))
    return _answer(request, models, *analyse_margins(samples, *method, options_of(request)))


def _term(x: Any, offset: Any, factor: Any) -> Term:
    if not np.isfinite(x).all() or not np.isfinite(offset).all():
        raise SvytrimError("A term of the model is undefined at those values. Choose others.")
    return Term(x, offset, factor[:, None])


def coefficients(request: Request) -> Request:
    """For their contrasts."""
    samples, method = model_samples(request), registry.resolve(method_of(request["method"]))
    analysis = analyse_all(samples, *method, options_of(request))
    return _answer(request, samples, analysis, analysis.weighted_column, 0)
