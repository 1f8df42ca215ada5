"""What the R package asks for. Errors and warnings go back as text, never as a traceback."""

import threading
import warnings
from collections.abc import Callable
from dataclasses import fields
from typing import Any, cast

import numpy as np
from joblib import parallel_config
from tqdm import tqdm

from .._algebra.covariance import Covariance
from .._checks.errors import SvytrimError, SvytrimWarning
from .._checks.limits import COEFFICIENTS, check_limit
from .._checks.messages import Syntax, code_of, worded_in
from .._estimators import registry
from .._estimators.sample import Sample
from .._inference.analysis import Analysis, Options
from .._inference.goodness import fit_statistics
from .._inference.samples import analyse_all, compare_all
from .._inference.thin import support_needed
from .._inference.wald import coefficient_table, for_joint_tests
from .._model.families import Family
from .._results.header import (
    collinear_warnings,
    describe_analysis,
    describe_comparison,
    shown_tables,
    what_trimming_did,
)
from .._running.parallel import progress
from .._statistics.prediction import predictions
from .._statistics.regression import Regression
from .._variables.slopes import is_smooth, probes
from . import estimates, weights
from .requests import (
    Request,
    method_of,
    model_samples,
    options_of,
    texts,
)
from .wire import pack, unpack

# R never shuts Python down, so tqdm's own lock, a semaphore, would be reported as leaked.
tqdm.set_lock(threading.RLock())


def _r_option(name: str, value: object) -> str:
    shown = "" if value is None else f" {value!r}"
    if isinstance(value, bool):
        shown = shown.upper()
    if name == "lonely_psu":
        return f"options(survey.lonely.psu ={shown or ' ...'})"
    return f"{'combined.weights' if name == 'combined' else name} ={shown}"


_R = Syntax(
    _r_option,
    {
        "Pool()": "wt_pool()",
        "assign()": "update()",
        "contrast()": "svytrim_contrast()",
        "margins()": "svytrim_margins()",
        "slopes()": "svytrim_slopes()",
    },
)


def call(name: str, request: Request) -> dict[str, Any]:
    # Worker processes would start from R's environment, so refits share threads instead.
    with warnings.catch_warnings(record=True) as caught, parallel_config("threading"):
        warnings.simplefilter("always", SvytrimWarning)
        try:
            with progress(None, "svytrim"), worded_in(_R):
                value = _CALLS[name](unpack(request))
            answer = {"value": pack(value), "codes": list(map(code_of, value.get("warnings", ())))}
        except SvytrimError as error:
            answer = {"error": str(error)}
        except MemoryError:
            answer = {"error": "There is too little memory for this. Use fewer rows or terms."}
        except Exception as error:
            answer = {"error": f"svytrim failed unexpectedly ({error!r}). Please report this."}
    return answer | {"warnings": [str(each.message) for each in caught]}


def _begin(request: Request) -> tuple[list[Sample], Options, Request]:
    """The samples, the options, and the start of the answer."""
    samples, names = model_samples(request), texts(request["samples"][0]["model"]["names"])
    answer = {
        "header": estimates.header_of(request, samples[0]),
        "warnings": collinear_warnings(names, samples[0]),
        "kept": samples[0].model.kept + 1,
        "columns": samples[0].regression_fit.statistic.columns() + 1,
    }
    return samples, options_of(request), answer


def _fit(request: Request) -> Request:
    label, method = registry.resolve(method_of(request["method"]))
    if request.get("with_posterior"):
        method = method._with_posterior()
    samples, options, answer = _begin(request)
    analysis = analyse_all(samples, label, method, options)
    return answer | {
        "header": answer["header"] | describe_analysis(analysis, options.seed.entropy),
        "warnings": answer["warnings"] + analysis.warnings,
        "notes": what_trimming_did(analysis, samples[0].names),
        "method": label,
        "interval": analysis.interval,
        "table": coefficient_table(analysis, samples[0].names, 0.95),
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


def _for_tests(analysis: Analysis) -> Request:
    """What R stores, so that it can test terms without Python."""
    tested, found = for_joint_tests(analysis), dict[str, Any]()
    if tested is not analysis:
        vcov = tested.covariance.matrix()
        found["joint"] = {"estimate": tested.coef, "vcov": vcov, "df": tested.df}
    if tested.support is not None and tested.df.min() > 0:
        needed = support_needed(tested.support, tested.df.min(), tested.remedies.is_corrected)
        found["support"] = {"df": tested.support.df, "needed": needed}
    return found


def _compare(request: Request) -> Request:
    methods, usual = {}, registry.compared(Family.named(request["family"]["family"]))
    for given in request["methods"] or [{"method": name} for name in usual]:
        label, method = registry.resolve(method_of(given["method"]))
        methods[given.get("label") or label] = method
    samples, options, answer = _begin(request)
    compared = compare_all(samples, methods, options)
    return answer | {
        "header": answer["header"] | describe_comparison(compared, options.seed.entropy),
        "warnings": answer["warnings"] + compared.warnings,
        "notes": compared.notes,
        "table": compared.table(samples[0].names),
        "weights_test": compared.weights_test(),
    }


def _statistics(request: Request) -> Request:
    return fit_statistics(model_samples(request), options_of(request).n_jobs)


def _predict(request: Request) -> Request:
    """From stored coefficients. The sample gives the model's form, and a Cox model's centre."""
    sample, given = model_samples(request)[0], request["samples"][0]["model"]
    x, offset = request["x"], request["offset"]
    if sample.model.family.name == "cox":
        shares = sample.weights / sample.weights.sum()
        x, offset = x - shares @ given["x"], offset - shares @ given.get("offset", 0 * shares)
    arguments = (
        request["coef"],
        Covariance.of(request["vcov"]),
        x[:, sample.model.kept],
        offset,
        request["scale"],
    )
    found, outcomes = predictions(cast(Regression, sample.statistic).predictor(), *arguments, True)
    return found | {"outcomes": outcomes}


def _limit(request: Request) -> Request:
    check_limit("Coefficients", int(request["size"]), COEFFICIENTS, request["way_out"])
    return {}


def _catalogue(_: Request) -> Request:
    """Every method's name and every class's options, for R's tests of what it can reach."""
    options = {name: [f.name for f in fields(cls)] for name, cls in registry.CLASSES.items()}
    return {"names": list(registry.NAMED), "options": options}


_CALLS: dict[str, Callable[[Request], Request]] = {
    "fit": _fit,
    "compare": _compare,
    "trim": weights.trim,
    "audit": weights.audited,
    "catalogue": _catalogue,
    "statistics": _statistics,
    "predict": _predict,
    "limit": _limit,
    "probes": lambda request: {
        "points": np.column_stack(probes(request["seen"], request["values"]))
    },
    "smooth": lambda request: {"smooth": is_smooth(request["points"].T, request["term"])},
    "table_rows": estimates.table_rows,
    "table": estimates.table,
    "check_margins": estimates.check_margins,
    "margins": estimates.margins,
    "coefficients": estimates.coefficients,
}
