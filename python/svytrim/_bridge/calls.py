"""What the R package asks for. Errors and warnings go back as text, never as a traceback."""

import warnings
from collections.abc import Hashable
from dataclasses import fields
from typing import Any

import numpy as np
from joblib import parallel_config

from .._compact import compact, worth_compacting
from .._errors import SvytrimError, SvytrimWarning
from .._estimators import registry
from .._estimators.assemble import assemble
from .._estimators.method import Method, Need
from .._estimators.sample import Labels, Sample
from .._estimators.weighting.trim import trim_survey
from .._inference.analysis import Options, seed_sequence
from .._inference.samples import analyse_all, compare_all
from .._inference.wald import coefficient_table
from .._model.families import Family
from .._results import header
from .designs import survey_from
from .wire import pack, unpack

Request = dict[str, Any]


def call(name: str, request: Request) -> dict[str, Any]:
    # Worker processes would start from R's environment, so refits share threads instead.
    with warnings.catch_warnings(record=True) as caught, parallel_config("threading"):
        warnings.simplefilter("always", SvytrimWarning)
        try:
            answer = {"value": pack(_CALLS[name](unpack(request)))}
        except SvytrimError as error:
            answer = {"error": str(error)}
        except MemoryError:
            answer = {"error": "There is too little memory for this. Use fewer rows or terms."}
        except Exception as error:
            answer = {"error": f"svytrim failed unexpectedly ({error!r}). Please report this."}
    return answer | {"warnings": [str(each.message) for each in caught]}


def _whole(value: Any) -> Any:
    """R writes counts as doubles."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _method(given: str | Request) -> str | Method:
    if isinstance(given, str):
        return given
    options = {name: _whole(value) for name, value in dict(given["options"]).items()}
    return registry.CLASSES[given["class"]](**options)


def _columns(given: list[Request]) -> dict[Hashable, Any]:
    return {
        Need(need["kind"], need["source"]): need["matrix"]
        if need["kind"] == "matrix"
        else Labels(need["codes"].astype(np.intp) - 1, np.ravel(need["names"]).tolist())
        for need in given
    }


def _sample(given: Request, family: Request) -> Sample:
    model = given["model"]
    x, terms = model["x"], model["terms"].tolist()
    return assemble(
        survey_from(given["design"]),
        model["complete"] > 0,
        Family.named(family["family"], family["link"]),
        compact(lambda: [x], len(x), terms) if worth_compacting(len(x), terms) else x,
        model["y"],
        model.get("offset"),
        np.ravel(model["names"]).tolist(),
        _columns(given["columns"]),
    )


def _begin(request: Request) -> tuple[list[Sample], Options, Request]:
    """The samples, the options, and the start of the answer."""
    samples = [_sample(given, request["family"]) for given in request["samples"]]
    given, seed = request["samples"][0], seed_sequence(_whole(request["seed"]))
    options = Options(
        request.get("interval"),
        request.get("df"),
        seed,
        _whole(request.get("n_jobs")),
        request.get("small_sample", False),
    )
    answer = {
        "facts": header.describe_sample(samples[0], int(given["design"]["domain"].sum())),
        "warnings": header.collinear_warnings(
            np.ravel(given["model"]["names"]).tolist(), samples[0]
        ),
        "kept": samples[0].model.kept + 1,
    }
    return samples, options, answer


def _fit(request: Request) -> Request:
    label, method = registry.resolve(_method(request["method"]))
    samples, options, answer = _begin(request)
    analysis = analyse_all(samples, label, method, options)
    return answer | {
        "facts": answer["facts"] | header.describe_analysis(analysis, options.seed.entropy),
        "warnings": answer["warnings"] + analysis.warnings,
        "notes": analysis.notes,
        "method": label,
        "interval": analysis.interval,
        "table": coefficient_table(analysis, samples[0].names, 0.95),
        "vcov": analysis.covariance,
        "df": analysis.df,
        "draws": analysis.draws,
        "weights": analysis.weights,
        "details": analysis.tables,
        "shown": header.shown_tables(analysis),
    }


def _compare(request: Request) -> Request:
    methods = {}
    for given in request["methods"] or [{"method": name} for name in registry.COMPARED]:
        label, method = registry.resolve(_method(given["method"]))
        methods[given.get("label") or label] = method
    samples, options, answer = _begin(request)
    compared = compare_all(samples, methods, options)
    return answer | {
        "facts": answer["facts"] | header.describe_comparison(compared, options.seed.entropy),
        "warnings": answer["warnings"] + compared.warnings,
        "notes": compared.notes,
        "table": compared.table(samples[0].names),
        "weights_test": compared.weights_test(),
    }


def _trim(request: Request) -> Request:
    given = request["samples"][0]
    _, method = registry.resolve_trim(_method(request["method"]), "model" in given)
    sample = _sample(given, request["family"]) if "model" in given else None
    survey, trimmed = trim_survey(
        survey_from(given["design"]), method, _columns(given["columns"]), sample
    )
    replicates = survey.replicates
    return {
        "weights": survey.weights,
        "replicates": None if replicates is None else replicates.weights(slice(None)).T,
        "details": trimmed.tables,
        "warnings": trimmed.warnings,
    }


def _catalogue(_: Request) -> Request:
    """Every method's name and every class's options, for R's tests of what it can reach."""
    options = {name: [f.name for f in fields(cls)] for name, cls in registry.CLASSES.items()}
    return {"names": list(registry.NAMED), "options": options}


_CALLS = {"fit": _fit, "compare": _compare, "trim": _trim, "catalogue": _catalogue}
