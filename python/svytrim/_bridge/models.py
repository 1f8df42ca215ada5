"""R's fits, and what it asks of them."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from .._algebra.arrays import Floats
from .._algebra.covariance import Covariance
from .._checks.errors import SvytrimError
from .._estimators import registry
from .._estimators.method import Method
from .._estimators.sample import Sample
from .._inference.analysis import Analysis, Options
from .._inference.goodness import fit_statistics
from .._inference.nested import likelihood_tests
from .._inference.samples import analyse_all, compare_all
from .._inference.thin import support_needed
from .._inference.wald import estimate_table, for_joint_tests, thin_test_warnings, wald_test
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
from .arguments import Given, texts
from .requests import Request, methods_of, model_sample


def about_model(request: Request) -> Given:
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


def fit(*, title: str = "", with_posterior: bool = False, **given: Any) -> Given:
    request = Request(**given)
    label, method, options = request.how
    answer = about_model(request)
    names = request.models[0].names
    analysis = analyse_all(
        request.models, label, method._with_posterior() if with_posterior else method, options
    )
    return answer | {
        "header": answer["header"] | describe_analysis(analysis, options.seed.entropy),
        "warnings": answer["warnings"] + analysis.warnings,
        "notes": what_trimming_did(analysis, names) + answer["notes"],
        "method": label,
        "methods_text": request.account(request.models[0], title).text(analysis),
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
    request = Request(**given)
    chosen = methods_of(methods, registry.compared(Family.named(**request.family)))
    return comparison_answer(about_model(request), request.models, chosen, request.run_options)


def comparison_answer(
    start: Given, samples: list[Sample], methods: dict[str, Method], options: Options
) -> Given:
    compared = compare_all(samples, methods, options)
    return {
        "header": start["header"] | describe_comparison(compared, options.seed.entropy),
        "warnings": start["warnings"] + compared.warnings,
        "notes": start["notes"] + compared.notes,
        "table": compared.table(samples[0].names),
        "weights_test": compared.weights_test(),
    }


def _with_terms(request: Request, terms: Floats | None) -> Request:
    """The model of some of its terms, by their numbers, on the same rows. The intercept is term 0."""
    if terms is None:
        return request
    samples = []
    for sample, given in zip(request.models, request.samples, strict=True):
        model, kept = given["model"], sample.model.kept
        if not len(kept := kept[np.isin(model["terms"][kept], terms)]):
            raise SvytrimError("That would leave a model with no terms. Use a Wald test.")
        names = [texts(model["names"])[j] for j in kept]
        own = {"x": model["x"][:, kept], "terms": model["terms"][kept], "names": names}
        samples.append(given | {"model": model | own})
    return replace(request, samples=samples)


def statistics(*, terms: Floats | None = None, **given: Any) -> Given:
    request = _with_terms(Request(**given), terms)
    return fit_statistics(request.models, request.run_options.n_jobs)


def nested(
    *, terms: Floats, tested: Floats, subject: str, with_likelihood: bool, **given: Any
) -> Given:
    """Tests of the weighted fit of some `terms`, that those which are `tested` can be left out."""
    request = _with_terms(Request(**given), terms)
    sample, model = request.models[0], request.samples[0]["model"]
    of_each = model["terms"][sample.model.kept[sample.regression_fit.statistic.columns()]]
    if not len(which := np.flatnonzero(np.isin(of_each, tested))):
        return {}
    analysis = analyse_all(request.models, *request.how)
    test = wald_test(analysis, which)
    way_out = "Merge rare levels, or test fewer coefficients at a time."
    found: Given = test | {"warnings": thin_test_warnings(analysis, which, test, subject, way_out)}
    if with_likelihood:
        rest = np.setdiff1d(terms, tested)
        smaller = None if rest.tolist() == [0] else _with_terms(request, rest).models[0]
        found |= likelihood_tests(sample, smaller, analysis, which)
    return found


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
