"""A request from R, as the methods, samples and options that it describes."""

from typing import Any

import numpy as np

from .._algebra.arrays import Column
from .._algebra.compact import compact, worth_compacting
from .._design.survey import Survey
from .._estimators import registry
from .._estimators.assemble_table import TableColumns
from .._estimators.method import Method
from .._estimators.sample import Extras, Sample, regression_sample
from .._estimators.weighting.trim import Trim
from .._inference.analysis import Options, seed_sequence
from .._model.families import Family
from .._statistics.quantiles import checked_chances
from .._statistics.survival import checked_times
from .designs import survey_from

Request = dict[str, Any]


def whole(value: Any) -> Any:
    """R writes counts as doubles."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def texts(value: Any) -> list[str]:
    """R sends one as a string, and several as a list."""
    return [] if value is None else np.ravel(value).tolist()


def codes(value: Any) -> Any:
    """R counts from 1."""
    return value.astype(np.intp) - 1


def method_of(given: str | Request) -> str | Method:
    if isinstance(given, str):
        return given
    options = {name: whole(value) for name, value in dict(given["options"]).items()}
    return registry.CLASSES[given["class"]](**options)


def options_of(request: Request) -> Options:
    return Options(
        request.get("interval"),
        request.get("df"),
        seed_sequence(whole(request["seed"])),
        whole(request.get("n_jobs")),
        request.get("small_sample", False),
        design_df=request.get("design_df", False),
    )


def extras_of(given: list[Request]) -> Extras:
    extras = Extras({}, {})
    for need in given:
        name = need["source"]
        if need["kind"] == "matrix":
            extras.matrices[name] = need["matrix"]
        else:
            extras.labels[name] = Column(name, codes(need["codes"]), texts(need["names"]))
    return extras


def survey_of(design: Request) -> Survey:
    """A calibrated design that svytrim_weights() has trimmed comes as it was before that."""
    survey = survey_from(design)
    for given in design.get("trimming", ()):
        _, method = registry.resolve_trim(method_of(given["method"]), has_model=False)
        assert isinstance(method, Trim)
        rows = np.flatnonzero(given["rows"])
        step, weights, *_ = method._trim(survey, rows, extras_of(given["columns"]), None)
        survey = survey.adjusted(step, weights)
    return survey


def model_sample(given: Request, family: Request) -> Sample:
    model = given["model"]
    x, terms = model["x"], model["terms"].tolist()
    return regression_sample(
        survey_of(given["design"]),
        model["complete"] > 0,
        Family.named(family["family"], family["link"]),
        compact(lambda: [x], len(x), terms) if worth_compacting(len(x), terms) else x,
        model["y"],
        model.get("offset"),
        texts(model["names"]),
        extras_of(given["columns"]),
        texts(model.get("levels")),
    )


def model_samples(request: Request) -> list[Sample]:
    return [model_sample(given, request["family"]) for given in request["samples"]]


def columns_of(given: list[Request] | None) -> list[Column]:
    """R's cells have the first variable changing fastest, so it sends them last first."""
    return [
        Column(each["name"], codes(each["values"]), texts(each.get("levels")))
        if each["category"]
        else Column(each["name"], each["values"])
        for each in given or ()
    ]


def table_of(request: Request) -> TableColumns:
    return TableColumns(
        kind=request["kind"],
        variables=columns_of(request["variables"]),
        by=columns_of(request.get("by")),
        q=checked_chances(request["q"].tolist()) if "q" in request else (),
        times=checked_times(request["times"].tolist()) if "times" in request else (),
    )
