"""R's tables, margins and contrasts."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from .._algebra.arrays import Floats, Table
from .._checks.errors import SvytrimError
from .._checks.limits import COEFFICIENTS
from .._estimators import registry
from .._estimators.sample import Sample
from .._estimators.table_columns import TableColumns
from .._estimators.table_kinds import KINDS, Crosstab, CurveTable
from .._estimators.weighting.plain import Weighted
from .._inference.analysis import Analysis
from .._inference.contrast import contrast, contrast_columns
from .._inference.margin_analysis import MarginGrid, analyse_margins, check_estimable
from .._inference.samples import analyse_all
from .._inference.survival_times import times_to_reach
from .._inference.tables import analyse_table
from .._inference.wald import estimate_table
from .._results.footer import describe_analysis, describe_table_test, what_trimming_did
from .._statistics.margins import Term
from .._statistics.survival import SurvivalCurves
from .arguments import Given, columns_of, extras_of, texts, whole
from .models import about_model, comparison_answer
from .requests import Request, methods_of, survey_of, table_of


def _answer(
    request: Request,
    first: Sample,
    found: tuple[Analysis, Table, float | None],
    test: dict[str, float] | None = None,
    *,
    names: Any,
    title: str,
    measure: str | None = None,
    variable: str | None = None,
    by: Any = None,
    at: Any = None,
    time: float | None = None,
    contrasts: Floats | None = None,
    contrast_names: Any = None,
    stored: Given | None = None,
    level: float = 0.95,
    vcov: bool = False,
) -> Given:
    """Of the estimates, or of their contrasts. The named arguments are R's `report`."""
    (analysis, columns, null), account = found, request.account(first, title)
    if measure is not None:
        account = account.of_margins(measure, variable, texts(by or []), texts(at or []), time)
    if contrasts is not None:
        account, test = account.of_contrasts(), None
        names, null = contrast_names, 0
        analysis, columns = (
            contrast(analysis, contrasts, texts(names)),
            contrast_columns(columns, contrasts),
        )
    if stored is not None:
        covariance = analysis.covariance.with_variances(stored["std_error"] ** 2)
        analysis = replace(analysis, coef=stored["estimate"], covariance=covariance)
    return {
        "header": request.header(first)
        | describe_analysis(analysis, request.run_options.seed.entropy),
        "warnings": analysis.warnings,
        "notes": what_trimming_did(analysis, texts(names)),
        "table": estimate_table(analysis, level, null) | columns,
        "df": analysis.df,
        "methods_text": account.text(analysis, test),
        "vcov": analysis.covariance.matrix()
        if vcov or len(analysis.coef) <= COEFFICIENTS
        else None,
    }


def table_kind(*, kind: str) -> Given:
    options = [each.name for each in fields(KINDS[kind]) if each.name not in ("variables", "by")]
    return {"name": KINDS[kind].name, "takes": KINDS[kind].takes, "options": options}


def table_rows(*, table: Given, sizes: Floats) -> Given:
    """What R needs to know before it can label a table. Its limits are checked here."""
    columns = table_of(**table)
    found = {"used": 1 * np.concatenate(columns.used(sizes.astype(int).tolist()))}
    if isinstance(columns, Crosstab):
        return found | {"present": {str(k): 1 * own for k, own in enumerate(columns.present)}}
    return found | ({"points": columns.points} if isinstance(columns, CurveTable) else {})


def table_samples(request: Request, columns: TableColumns, names: Any) -> list[Sample]:
    surveys = [survey_of(each["design"]) for each in request.samples]
    extras = [extras_of(each["columns"]) for each in request.samples]
    weighted_only = request.how[1] == Weighted()
    return columns.samples(surveys, texts(names), extras, weighted_only=weighted_only)


def table(*, table: Given, report: Given, **given: Any) -> Given:
    request, inputs = Request(**given), table_of(**table)
    samples = table_samples(request, inputs, report["names"])
    analysis, columns, test = analyse_table(inputs, samples, *request.how)
    answer = _answer(request, samples[0], (analysis, columns, None), test, **report)
    answer["notes"] += inputs.notes(len(samples[0].domain))
    if test is not None:
        answer["header"]["Test"] = describe_table_test(test, analysis)
    curves = samples[0].statistic
    if (
        isinstance(curves, SurvivalCurves) and curves.whole and curves.terms > 100
    ):  # some are left out
        answer["steps"] = (
            np.array(curves.steps(samples[0].weights)) if curves.cells.count <= 10 else None
        )
    return answer | {"test": test}


def compare_table(*, table: Given, names: Any, methods: list[Given], **given: Any) -> Given:
    request = Request(**given)
    samples = table_samples(request, table_of(**table), names)
    start = {"header": request.header(samples[0]), "warnings": (), "notes": ()}
    chosen = methods_of(methods, registry.REWEIGHTING)
    return comparison_answer(start, samples, chosen, request.run_options)


def survival_times(
    *, table: Given, names: Any, shares: Floats, level: float, **given: Any
) -> Given:
    request = Request(**given)
    [sample] = table_samples(request, table_of(**table), names)
    return times_to_reach(sample, shares, level)


def _grid(*, by: list[Given], **options: Any) -> MarginGrid:
    return MarginGrid(by=columns_of(by), **{name: whole(own) for name, own in options.items()})


def check_margins(*, grid: Given, **given: Any) -> Given:
    """Before R builds the scenarios."""
    _grid(**grid).check(Request(**given).models, written_out=True)
    return {}


def margins(*, grid: Given, report: Given, **given: Any) -> Given:
    request, scenarios = Request(**given), []
    for model, own in zip(request.models, request.samples, strict=True):
        scenarios.append([[_term(**term) for term in each] for each in own["scenarios"]])
        if len(model.model.kept) < own["model"]["x"].shape[1]:
            check_estimable(own["model"]["x"], model.model.kept, scenarios[-1])
    changes = [own.get("change") for own in request.samples]
    samples = _grid(**grid).samples(request.models, scenarios, changes, texts(report["names"]))
    answer = _answer(request, request.models[0], analyse_margins(samples, *request.how), **report)
    return answer | {"notes": answer["notes"] + about_model(request)["notes"]}


def _term(x: Any, offset: Any, factor: Any) -> Term:
    if not np.isfinite(x).all() or not np.isfinite(offset).all():
        raise SvytrimError("A term of the model is undefined at those values. Choose others.")
    return Term(x, offset, factor[:, None])


def coefficients(*, report: Given, **given: Any) -> Given:
    """For their contrasts."""
    request = Request(**given)
    analysis = analyse_all(request.models, *request.how)
    return _answer(request, request.models[0], (analysis, analysis.weighted_column, 0), **report)
