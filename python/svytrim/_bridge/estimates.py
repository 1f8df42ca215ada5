"""R's tables, margins and contrasts."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Table
from .._errors import SvytrimError
from .._estimators import registry
from .._estimators.sample import Sample
from .._inference.analysis import Analysis
from .._inference.contrast import contrast
from .._inference.margin_analysis import MarginGrid, analyse_margins, check_estimable
from .._inference.samples import analyse_all
from .._inference.tables import cell_columns, independence_test
from .._inference.wald import estimate_table
from .._limits import COEFFICIENTS
from .._results.header import (
    describe_analysis,
    describe_independence,
    describe_sample,
)
from .._statistics.margins import Term
from .requests import (
    Request,
    codes,
    method_of,
    model_samples,
    options_of,
    table_samples,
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
        own = columns.get("weighted")
        columns = (
            {} if own is None else {"weighted": np.where(rows != 0, rows * own, 0).sum(axis=1)}
        )
    if (stored := request.get("stored")) is not None:
        covariance = analysis.covariance.with_variances(stored["std_error"] ** 2)
        analysis = replace(analysis, coef=stored["estimate"], covariance=covariance)
    small = len(analysis.coef) <= COEFFICIENTS or request.get("vcov")
    return {
        "header": header_of(request, samples[0]) | describe_analysis(analysis, request["seed"]),
        "warnings": analysis.warnings,
        "notes": analysis.notes,
        "table": estimate_table(analysis, request.get("level", 0.95), null) | columns,
        "df": analysis.df,
        "vcov": analysis.covariance.matrix() if small else None,
    }


def table(request: Request) -> Request:
    samples, method = table_samples(request), registry.resolve(method_of(request["method"]))
    analysis = analyse_all(samples, *method, options_of(request))
    (columns, flags), test = cell_columns(samples, analysis), None
    if "shape" in request:
        test = independence_test(samples, analysis, tuple(map(int, request["shape"])))
        columns["n"] = np.mean(
            [sample.statistic.y.sum(axis=0) for sample in samples], axis=0
        ).round()
    answer = _answer(request, samples, analysis, columns | {"flag": flags}, None)
    if test is not None:
        answer["header"]["Test"] = describe_independence(test)
    return answer | {"test": test}


def margins(request: Request) -> Request:
    models, samples = model_samples(request), []
    counts = whole(request["cells"]), len(request["samples"][0]["scenarios"])
    layout = MarginGrid(
        *counts, request.get("contrast"), whole(request["levels"]), request.get("time")
    )
    layout.check(models)
    for model, given in zip(models, request["samples"], strict=True):
        scenarios = [[_term(**term) for term in each] for each in given["scenarios"]]
        if len(model.model.kept) < given["model"]["x"].shape[1]:
            check_estimable(given["model"]["x"], model.model.kept, scenarios)
        samples.append(
            layout.sample(model, codes(given["cell"]), scenarios, texts(request["names"]))
        )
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
    columns = {} if analysis.weighted is None else {"weighted": analysis.weighted[0]}
    return _answer(request, samples, analysis, columns, 0)
