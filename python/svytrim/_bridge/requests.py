"""A request from R, as the methods, samples and options that it describes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from .._algebra.compact import compact, worth_compacting
from .._design.survey import Survey
from .._estimators import registry
from .._estimators.method import Method
from .._estimators.sample import Sample, regression_sample
from .._estimators.table_columns import TableColumns
from .._estimators.table_kinds import KINDS
from .._inference.analysis import Options, seed_sequence
from .._model.families import Family
from .._results.footer import describe_sample
from .._results.methods_text import Account
from .arguments import Given, columns_of, extras_of, method_of, texts, whole
from .designs import survey_from


def survey_of(design: Given) -> Survey:
    if "steps" not in design:
        return survey_from(design)
    from .steps import design_of  # it loads pandas

    return design_of(design)._survey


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

    @property
    def _domain_rows(self) -> int:
        return int(self.samples[0]["design"]["domain"].sum())

    def header(self, sample: Sample) -> dict[str, str]:
        return describe_sample(sample, self._domain_rows)

    def account(self, sample: Sample, title: str) -> Account:
        return Account.of(sample, title, self._domain_rows)


def table_of(*, kind: str, variables: list[Given], by: list[Given], **options: Any) -> TableColumns:
    if "standard" in options:
        from .steps import standard_from  # it loads pandas

        options["standard"] = standard_from(**options["standard"])
    return KINDS[kind](variables=columns_of(variables), by=columns_of(by), **options)


def methods_of(given: list[Given], usual: Sequence[str]) -> dict[str, Method]:
    chosen = {}
    for each in given or [{"method": name} for name in usual]:
        label, method = registry.resolve(method_of(each["method"]))
        chosen[each.get("label") or label] = method
    return chosen
