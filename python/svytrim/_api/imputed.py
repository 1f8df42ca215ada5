"""The design on each of the tables that imputation has completed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import SvytrimError, listing
from .._input import table
from .design import Assignment, Design, check_design

Imputations = Sequence[Any] | Mapping[str, Sequence[str]]


def completed_designs(design: Design, imputations: Imputations | None) -> list[Design]:
    check_design(design)
    if imputations is None:
        return [design]
    given = set(imputations) if isinstance(imputations, Mapping) else set()
    if isinstance(imputations, Mapping):
        imputations = _plausible(design._data, imputations)
    if not isinstance(imputations, (list, tuple)) or len(imputations) < 2:
        raise SvytrimError(
            "imputations= must be a list of at least two completed tables, or a dict such as "
            "{'math': ['PV1MATH', 'PV2MATH']}."
        )
    return [_completed(design, data, k, given) for k, data in enumerate(imputations, 1)]


def _plausible(frame: pd.DataFrame, values: Mapping[str, Sequence[str]]) -> list[pd.DataFrame]:
    """Table k has the kth plausible value of each name."""
    for name, columns in values.items():
        if not isinstance(columns, (list, tuple, pd.Index)) or len(set(map(str, columns))) != len(
            columns
        ):
            raise SvytrimError(f"imputations: {name!r} needs a list of different columns' names.")
    counts = [len(columns) for columns in values.values()]
    if len(set(counts)) > 1:
        raise SvytrimError(
            f"imputations: {listing(values)} have {listing(counts)} columns. Give each the same "
            "number, in the order in which they were drawn together."
        )
    return [
        pd.DataFrame(
            {n: table.column(frame, own[k], "imputations").array for n, own in values.items()},
            frame.index,
        )
        for k in range(max(counts, default=0))
    ]


def _completed(original: Design, data: Any, number: int, plausible: set[str]) -> Design:
    """Columns that the table lacks are the design's own. Assignments and subsets are made again."""
    frame, own = table.as_frame(data), original._source
    shuffled = not frame.index.equals(own.index) and set(frame.index) == set(own.index)
    fixed = [n for n in original._design_columns() if n in frame.columns and n in own.columns]
    if (
        len(frame) != len(own)
        or shuffled
        or not all(table.same_values(frame[n], own[n]) for n in fixed)
    ):
        raise SvytrimError(
            f"Imputation {number} must have the design's {len(own):,} rows, in the same order "
            "and with the same weights, strata and PSUs. Impute the whole table."
        )
    design = original._with(replace(original._survey, domain=np.ones(len(own), dtype=bool)))
    rest = own.loc[:, ~own.columns.isin(frame.columns)]
    design._data, design._steps = pd.concat([frame.set_axis(own.index), rest], axis=1), ()
    for step in original._steps:
        if not isinstance(step, Assignment):
            design = design.subset(getattr(step, "text", step))
        elif step.name not in frame.columns:
            design = design.assign(**{step.name: step.value})
        elif step.name in plausible:
            continue  # the assignment only stood in for them
        elif step.name in own.columns:
            raise SvytrimError(
                f"assign() replaced {step.name!r}, which imputation {number} has too, so it is "
                "unclear whether that is the old or the new one. Assign to another name."
            )
        elif isinstance(step.value, str) and _is_copy(design._data, original._data, step.name):
            # That copy is stale, so it counts only in rows where nothing else has been imputed.
            theirs, design = design._data[step.name], design.assign(**{step.name: step.value})
            ours = design._data[step.name]
            if (imputed := ours.isna() & theirs.notna()).any():
                merged = ours.astype(object).mask(imputed, theirs)
                design._data[step.name] = theirs if merged.equals(theirs.astype(object)) else merged
    if original._untrimmed is not None and (design._survey.domain > original._survey.domain).any():
        raise SvytrimError(
            f"Imputation {number} brings rows into the domain whose weights were not trimmed. "
            "Give the trimming as the fit's method=, so that it is done in each imputation."
        )
    return design


def _is_copy(completed: pd.DataFrame, original: pd.DataFrame, name: str) -> bool:
    known = original[name].notna() & completed[name].notna()
    return table.same_values(completed[name][known], original[name][known])
