"""A design that svytrim has weighted in R, as a `Design`.

R keeps the design that it began with and a list of the steps, which are taken again here by the code
that Python's users run. This module loads pandas, so the rest of the bridge imports it late.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any
from warnings import catch_warnings

import numpy as np
import pandas as pd

from .._algebra.arrays import Floats, Ints
from .._api.design import Design
from .._api.nonresponse import AdjustForNonresponse
from .._api.operations import DesignState, Operation, Weighting, chosen_cap_text
from .._api.table_request import standard_of
from .._checks.errors import SvytrimError, SvytrimWarning
from .._design.survey import Survey
from .._estimators.caps.capping import Capping
from .._estimators.table_kinds import Standard
from .arguments import Given, codes, columns_of, extras_of, method_of, texts, whole
from .designs import calibrated, replicates_from, survey_from


def values_of(columns: list[Given]) -> dict[str, Any]:
    return {
        name: values if levels is None else pd.Categorical.from_codes(values, levels)
        for name, values, levels in columns_of(columns)
    }


def _targets(margins: list[Given]) -> dict[tuple[str, ...], pd.Series]:
    found = {}
    for margin in margins:
        by, levels = texts(margin["by"]), list(map(texts, margin["levels"]))
        index = pd.MultiIndex.from_arrays(levels, names=by) if len(by) > 1 else levels[0]
        found[tuple(by)] = pd.Series(margin["totals"], index)
    return found


def standard_from(*, columns: list[Given], margins: list[Given]) -> Standard:
    [(by, shares)], frame = _targets(margins).items(), pd.DataFrame(values_of(columns))
    return standard_of([(frame, np.arange(len(frame)))], list(by), shares)


def _rake(design: Design, *, columns: list[Given], margins: list[Given], options: Given) -> Design:
    return design.assign(**values_of(columns)).rake(_targets(margins), **dict(options))


@dataclass(frozen=True, kw_only=True)
class _NonresponseInR(AdjustForNonresponse):
    x: Floats | None  # the model's matrix, on the eligible rows

    def covariates(self, data: pd.DataFrame, rows: Ints) -> Floats:
        assert self.x is not None
        return self.x


def _nonresponse(
    design: Design,
    *,
    columns: list[Given],
    conditions: dict[str, str],
    by: Any = None,
    model: str | None = None,
    x: Floats | None = None,
    classes: float | None = None,
) -> Design:
    """Each condition is a column, which is named by its code."""
    names = None if by is None else texts(by)
    operation = _NonresponseInR.of(dict(conditions), names, model, whole(classes), x=x)
    return design.assign(**values_of(columns))._then(operation)


def _trim(design: Design, *, method: Any, columns: list[Given]) -> Design:
    labels = extras_of(columns).labels.values()
    groups = {name: pd.Categorical.from_codes(own, levels) for name, own, levels in labels}
    return design.assign(**groups).trim(method_of(method))  # type: ignore[arg-type]


@dataclass(frozen=True)
class _ChosenCap(Weighting):
    """The cap that auto chose, which is taken as given from then on."""

    note: str
    cap: float | None = None

    name = "trimming"

    def describe(self, done: DesignState) -> str:
        return self.note

    def for_methods(self, done: DesignState) -> str:
        return chosen_cap_text(self.note)

    def apply(self, state: DesignState) -> DesignState:
        survey = Capping.of(state.survey).applied(self.cap, None)
        return replace(state, survey=survey, notes=(*state.notes, self.note))

    def without_cap(self) -> list[Operation]:
        return []


@dataclass(frozen=True, kw_only=True)
class _CalibratedBySurvey(Weighting):
    """The arrays cover only the `rows` that R's design had by then."""

    rows: Floats
    weights: Floats
    records: list[Given]

    name = "calibration"

    def describe(self, done: DesignState) -> str:
        return "Calibrated by R's survey package."

    def apply(self, state: DesignState) -> DesignState:
        after = state.survey.weights.copy()
        after[codes(self.rows)] = self.weights
        records = [self._on_all_rows(record, len(after)) for record in self.records]
        survey = calibrated(state.survey, records, after, as_survey=False, is_current=True)
        return replace(state, survey=survey, notes=())

    def _on_all_rows(self, record: Any, size: int) -> Any:
        if isinstance(record, dict):
            return {name: self._on_all_rows(own, size) for name, own in record.items()}
        if isinstance(record, list):
            return [self._on_all_rows(own, size) for own in record]
        found = np.zeros((size, *record.shape[1:]))
        found[codes(self.rows)] = record
        return found


_STEPS: dict[str, Callable[..., Design]] = {
    "rake": _rake,
    "nonresponse": _nonresponse,
    "trim": _trim,
    "cap": lambda design, **given: design._then(_ChosenCap(**given)),
    "calibration": lambda design, **given: design._then(_CalibratedBySurvey(**given)),
}


def _within(design: Design, domain: Floats) -> Design:
    return design if domain[design._survey.rows].all() else design.subset(domain > 0)


def after_step(design: Design, *, kind: str, domain: Floats, **given: Any) -> Design:
    return _STEPS[kind](_within(design, domain), **given)


def as_design(survey: Survey) -> Design:
    return Design._of(pd.DataFrame(index=pd.RangeIndex(1, len(survey.weights) + 1)), survey)


def _start_of(given: Given) -> Survey:
    survey = survey_from(given["start"])
    if "factors" in given:  # as.svrepdesign() made them from the start's PSUs
        own = given["factors"] | {
            "weights": given["factors"]["weights"] * survey.base_weights[:, None]
        }
        return survey.with_replicates(replicates_from(own, survey.base_weights))
    if (made := survey.replicates) is not None:
        rank = made.cell_df(survey.rows, 0 * survey.rows, 1)[0]
        if (df := survey.design_df()) < rank:  # its user has set that, so the steps must keep it
            return replace(survey, replicates=replace(made, most_df=df))
    return survey


def design_of(given: Given) -> Design:
    if "steps" not in given:
        return as_design(survey_from(given))
    design = as_design(_start_of(given))
    with catch_warnings(action="ignore", category=SvytrimWarning):  # each step has given its own
        for step in given["steps"]:
            design = after_step(design, **step)
        design = _within(design, given["domain"])
    rows = design._survey.rows
    if not np.allclose(design._survey.weights[rows], given["weights"][rows], rtol=1e-6, atol=0):
        raise SvytrimError(
            "The design's weighting steps no longer give the weights that it holds. Weight it again."
        )
    return design
