"""R's fits, and what it asks of them."""

from typing import Any, cast

from .._algebra.arrays import Floats
from .._algebra.covariance import Covariance
from .._estimators import registry
from .._inference.analysis import Analysis
from .._inference.goodness import fit_statistics
from .._inference.samples import analyse_all, compare_all
from .._inference.thin import support_needed
from .._inference.wald import estimate_table, for_joint_tests
from .._model.families import Family
from .._results.footer import (
    collinear_warnings,
    describe_analysis,
    describe_comparison,
    shown_tables,
    what_trimming_did,
)
from .._statistics.prediction import predictions
from .._statistics.regression import Regression
from .._variables.response import Response
from .requests import Given, Request, method_of, model_sample, texts


def _about_model(request: Request) -> Given:
    """The start of an answer."""
    sample, model = request.models[0], request.samples[0]["model"]
    lists = {name: texts(model["response"].get(name)) for name in ("levels", "declared")}
    notes, warnings = Response(**model["response"] | lists).remarks(
        sample.model.family.name, model["y"]
    )
    return {
        "header": request.header(sample),
        "notes": notes,
        "warnings": collinear_warnings(texts(model["names"]), sample) + warnings,
        "kept": sample.model.kept + 1,
        "columns": sample.regression_fit.statistic.columns() + 1,
    }


def fit(*, with_posterior: bool = False, **given: Any) -> Given:
    request = Request(**given)
    label, method, options = request.how
    answer = _about_model(request)
    names = request.models[0].names
    analysis = analyse_all(
        request.models, label, method._with_posterior() if with_posterior else method, options
    )
    return answer | {
        "header": answer["header"] | describe_analysis(analysis, options.seed.entropy),
        "warnings": answer["warnings"] + analysis.warnings,
        "notes": what_trimming_did(analysis, names) + answer["notes"],
        "method": label,
        "interval": analysis.interval,
        "table": {"term": names} | estimate_table(analysis, 0.95, 0),
        "vcov": analysis.covariance.matrix(),
        "df": analysis.df,
        "draws": analysis.draws,
        "posterior_pending": analysis.posterior_pending,
        "weights": analysis.weights,
        "details": analysis.tables,
        "shown": shown_tables(analysis),
        "directed": None if analysis.directed is None else analysis.directed._asdict(),
        **_for_tests(analysis),
    }


def _for_tests(analysis: Analysis) -> Given:
    """What R stores, so that it can test terms without Python."""
    tested, found = for_joint_tests(analysis), dict[str, Any]()
    if tested is not analysis:
        vcov = tested.covariance.matrix()
        found["joint"] = {"estimate": tested.coef, "vcov": vcov, "df": tested.df}
    if tested.support is not None and tested.df.min() > 0:
        needed = support_needed(tested.support, tested.df.min(), tested.remedies.is_corrected)
        found["support"] = {"df": tested.support.df, "needed": needed}
    return found


def compare(*, methods: list[Given], **given: Any) -> Given:
    request, chosen = Request(**given), {}
    usual = registry.compared(Family.named(request.family["family"]))
    for each in methods or [{"method": name} for name in usual]:
        label, method = registry.resolve(method_of(each["method"]))
        chosen[each.get("label") or label] = method
    answer, options = _about_model(request), request.run_options
    compared = compare_all(request.models, chosen, options)
    return answer | {
        "header": answer["header"] | describe_comparison(compared, options.seed.entropy),
        "warnings": answer["warnings"] + compared.warnings,
        "notes": answer["notes"] + compared.notes,
        "table": compared.table(request.models[0].names),
        "weights_test": compared.weights_test(),
    }


def statistics(**given: Any) -> Given:
    request = Request(**given)
    return fit_statistics(request.models, request.run_options.n_jobs)


def predict(
    *, x: Floats, offset: Floats, coef: Floats, vcov: Floats, scale: str, **given: Any
) -> Given:
    """From stored coefficients. The sample gives the model's form, and a Cox model's centre."""
    request = Request(**given)
    model = request.samples[0]["model"]
    sample = model_sample(request.samples[0], request.family)
    if sample.model.family.name == "cox":
        shares = sample.weights / sample.weights.sum()
        x, offset = x - shares @ model["x"], offset - shares @ model.get("offset", 0 * shares)
    predictor = cast(Regression, sample.statistic).predictor()
    found, outcomes = predictions(
        predictor, coef, Covariance.of(vcov), x[:, sample.model.kept], offset, scale, True
    )
    return found | {"outcomes": outcomes}
