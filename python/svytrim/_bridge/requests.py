"""A request from R, as the methods, samples and options that it describes."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import numpy as np

from .._algebra.arrays import Column, Ints
from .._algebra.compact import compact, worth_compacting
from .._design.steps import AppliedStep
from .._design.survey import Survey
from .._estimators import registry
from .._estimators.method import Method
from .._estimators.sample import Extras, Sample, regression_sample
from .._estimators.table_columns import TableColumns
from .._estimators.table_kinds import KINDS
from .._estimators.weighting.trim import Trim
from .._inference.analysis import Options, seed_sequence
from .._model.families import Family
from .._results.footer import describe_sample
from .designs import survey_from

Given = dict[str, Any]  # a named list from R


def whole(value: Any) -> Any:
    """R writes counts as doubles."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def texts(value: Any) -> list[str]:
    """R sends one as a string, and several as a list."""
    return [] if value is None else np.ravel(value).tolist()


def codes(value: Any) -> Any:
    """R counts from 1."""
    return value.astype(np.intp) - 1


def method_of(given: str | Given) -> str | Method:
    if isinstance(given, str):
        return given
    options = {name: whole(value) for name, value in dict(given["options"]).items()}
    return registry.CLASSES[given["class"]](**options)


def extras_of(given: list[Given]) -> Extras:
    extras = Extras({}, {})
    for need in given:
        name = need["source"]
        if need["kind"] == "matrix":
            extras.matrices[name] = need["matrix"]
        else:
            extras.labels[name] = Column(name, codes(need["codes"]), texts(need["names"]))
    return extras


def trimming_again(survey: Survey, rows: Ints, given: Given) -> AppliedStep:
    """What svytrim_weights() did to these rows, from its record."""
    method = cast(Trim, registry.resolve_trim(method_of(given["method"]), has_model=False)[1])
    step, weights, *_ = method._trim(survey, rows, extras_of(given["columns"]), None)
    return AppliedStep(step, survey.weights, weights)


def survey_of(design: Given) -> Survey:
    """A calibrated design that svytrim_weights() has trimmed comes as it was before that."""
    survey = survey_from(design)
    for given in design.get("trimming", ()):
        done = trimming_again(survey, np.flatnonzero(given["rows"]), given)
        survey = survey.adjusted(done.step, done.after)
    return survey


def model_sample(given: Given, family: Given) -> Sample:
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
        texts(model["response"].get("levels")),
    )


@dataclass(frozen=True, kw_only=True)
class Request:
    """What every analysis is given. Everything crosses by name, so an unknown name is an error."""

    samples: list[Given]  # one to each imputation
    options: Given  # the fields of `Options`
    method: str | Given = "auto"
    family: Given = field(default_factory=dict)

    @cached_property
    def models(self) -> list[Sample]:
        return [model_sample(given, self.family) for given in self.samples]

    @cached_property
    def run_options(self) -> Options:
        given = {name: whole(value) for name, value in dict(self.options).items()}
        return Options(seed=seed_sequence(given.pop("seed", None)), **given)

    @property
    def how(self) -> tuple[str, Method, Options]:
        return *registry.resolve(method_of(self.method)), self.run_options

    def header(self, sample: Sample) -> dict[str, str]:
        return describe_sample(sample, int(self.samples[0]["design"]["domain"].sum()))


def columns_of(given: list[Given] | None) -> list[Column]:
    """R's cells have the first variable changing fastest, so it sends them last first."""
    return [
        Column(each["name"], codes(each["values"]), texts(each.get("levels")))
        if each["category"]
        else Column(each["name"], each["values"])
        for each in given or ()
    ]


def table_of(*, kind: str, variables: list[Given], by: list[Given], **options: Any) -> TableColumns:
    return KINDS[kind](variables=columns_of(variables), by=columns_of(by), **options)
