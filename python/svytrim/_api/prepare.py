"""From a formula, a table and its design to the arrays that estimators take."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._algebra.arrays import Column, Floats, Ints
from .._checks.errors import SvytrimError, counted
from .._design.survey import Survey
from .._estimators.caps.outcomes import Outcomes, with_values
from .._estimators.method import Method
from .._estimators.sample import Extras, Sample, regression_sample
from .._input import table
from .._input.formula import ModelFormula
from .._input.frame import ModelFrame, model_frame
from .._input.variables import category_column, variable_column
from .._model.families import Family
from .._variables.terms import warn_if_unweighted


def frame_of(
    formula: str, data: pd.DataFrame, survey: Survey, family: Family, states: Any = None
) -> ModelFrame:
    parsed, rows = ModelFormula.parse(formula, data.columns), np.flatnonzero(survey.domain)
    return model_frame(parsed, data, rows, survey.weights > 0, family.name, states)


def sample_of(
    frame: ModelFrame, data: pd.DataFrame, survey: Survey, family: Family, methods: Sequence[Method]
) -> Sample:
    """It uses up `frame.x` if that is compact, so that a large matrix is never held twice."""
    extras = extras_for(data, methods, np.flatnonzero(frame.complete & (survey.weights > 0)))
    return regression_sample(
        survey,
        frame.complete,
        family,
        frame.x,
        frame.y,
        frame.offset,
        frame.names,
        extras,
        frame.levels,
    )


def one_sided(formula: str, data: pd.DataFrame, rows: Ints) -> tuple[Floats, list[str]]:
    """The matrix and column names of a formula with no response, on rows that must be complete."""
    parsed = ModelFormula.parse(formula, data.columns, response=False)
    if parsed.offsets:
        raise SvytrimError(f"An offset means nothing in {formula!r}. Leave it out.")
    frame = model_frame(parsed, data, rows, np.ones(len(data), dtype=bool))
    if len(frame.x) < len(rows):
        raise SvytrimError(
            f"{formula!r} is missing in {counted(len(rows) - len(frame.x), 'row')}. "
            "Fill them in, or use other columns."
        )
    return np.asarray(frame.x), frame.names


def extras_for(data: pd.DataFrame, methods: Sequence[Method], rows: Ints) -> Extras:
    """What these methods need from the table. A matrix covers the statistic's `rows`."""
    extras = Extras({}, {})
    for method in methods:
        if (name := method._label_column()) is not None:
            extras.labels[name] = Column(
                name, *table.categories(table.column(data, name, "The method"))
            )
            table.warn_of_variants(name, extras.labels[name].levels or [])
        if (formula := method._weight_formula()) is not None:
            extras.matrices[formula] = one_sided(formula, data, rows)[0]
    return extras


def check_expressions(texts: Sequence[str], data: pd.DataFrame, survey: Survey) -> None:
    for text in texts:
        if text not in data:
            warn_if_unweighted(text, survey.weights)


def outcomes_of(
    names: Sequence[str], by: Sequence[str], data: pd.DataFrame, survey: Survey, rows: Ints
) -> Outcomes:
    check_expressions([*names, *by], data, survey)
    return Outcomes(
        variables=with_values([variable_column(name, [(data, rows)]) for name in names]),
        by=[category_column(name, [(data, rows)]) for name in by],
        rows=rows,
        size=len(data),
    )
