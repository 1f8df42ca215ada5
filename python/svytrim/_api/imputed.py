"""A design on one of the tables that imputation has completed."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import SvytrimError
from .._input import table
from .design import Design


def completed(original: Design, data: Any, number: int) -> Design:
    """The design on an imputed table. Columns that it lacks come from the design's own."""
    frame, own = table.as_frame(data), original._data
    shuffled = not frame.index.equals(own.index) and set(frame.index) == set(own.index)
    fixed = [
        n
        for n in (original._weights_name, *sum(original._columns.values(), ()))
        if n in frame.columns and n in own.columns
    ]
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
    design._data, design._conditions = pd.concat([frame.set_axis(own.index), rest], axis=1), ()
    for condition in original._conditions:
        design = design.subset(getattr(condition, "text", condition))
    if original._untrimmed is not None and (design._survey.domain > original._survey.domain).any():
        raise SvytrimError(
            f"Imputation {number} brings rows into the domain whose weights were not trimmed. "
            "Give the trimming as the fit's method=, so that it is done in each imputation."
        )
    return design
