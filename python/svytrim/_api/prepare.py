"""From a formula and a Design to the arrays that estimators take."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from .._errors import SvytrimError, counted
from .._estimators.assemble import assemble
from .._estimators.method import Method, Need
from .._estimators.sample import Labels, Sample
from .._input import table
from .._input.formula import ModelFormula
from .._input.frame import ModelFrame, model_frame
from .._model.families import Family
from .._results.fit import Context
from .._results.header import collinear_warnings, describe_sample
from .design import Design


def frame_of(formula: str, design: Design, family: Family) -> ModelFrame:
    if not isinstance(design, Design):
        raise SvytrimError(
            f"The design must be a svytrim.Design, not {type(design).__name__}. "
            "Make one with svytrim.Design(data, weights='...')."
        )
    data, survey = design._data, design._survey
    parsed = ModelFormula.parse(formula, data.columns)
    rows = np.flatnonzero(survey.domain)
    return model_frame(parsed, data, rows, survey.weights > 0, family.name == "binomial")


def prepare(
    formula: str, design: Design, family: Family, methods: Iterable[Method], seed: object = None
) -> tuple[Sample, Context]:
    frame, survey = frame_of(formula, design, family), design._survey
    rows = np.flatnonzero(frame.complete & (survey.weights > 0))
    columns = needed_columns(design, methods, rows)
    sample = assemble(
        survey, frame.complete, family, frame.x, frame.y, frame.offset, frame.names, columns
    )
    facts = describe_sample(sample, int(survey.domain.sum()))
    conditions = [getattr(each, "text", "a mask") for each in design._conditions]
    if conditions:
        facts["Domain"] = " and ".join(conditions)
    context = Context(
        frame.recipe,
        family,
        sample.names,
        [frame.terms[j] for j in sample.model.kept],
        sample.model.kept,
        design._data,
        rows,
        facts,
        frame.notes + design._notes,
        collinear_warnings(frame.names, sample),
        seed,
    )
    return sample, context


def needed_columns(design: Design, methods: Iterable[Method], rows: Any) -> dict[Hashable, Any]:
    """Labels cover the whole table; a matrix covers the fit's `rows`."""
    data = design._data

    def fetch(need: Need) -> Any:
        if need.kind == "labels":
            codes, levels = table.categories(table.column(data, need.source, "The method"))
            return Labels(codes, [str(level) for level in levels])
        parsed = ModelFormula.parse(need.source, data.columns, response=False)
        frame = model_frame(parsed, data, rows, np.ones(len(data), dtype=bool))
        if len(frame.x) < len(rows):
            raise SvytrimError(
                f"{need.source!r} is missing in {counted(len(rows) - len(frame.x), 'row')} of the "
                "fit. Fill them in, or leave those rows out with a subset."
            )
        return frame.x

    return {need: fetch(need) for method in methods for need in method._needs()}
