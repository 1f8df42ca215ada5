"""How far the standard errors from a written file would be from its design's."""

from collections.abc import Iterator
from itertools import islice
from warnings import catch_warnings

import numpy as np
import pandas as pd

from .._algebra.arrays import Column, quotient
from .._design.survey import Survey
from .._estimators.caps.outcomes import Outcomes
from .._input import table

_MOST_COLUMNS, _MOST_LEVELS = 12, 12
_TOLERANCE = 0.01


def difference(ours: Survey, declared: Survey, columns: pd.DataFrame) -> str:
    """A sentence on the means and shares of the first few `columns`; or nothing, if their errors agree.

    The `declared` design may lack the rows that have no weight.
    """
    with catch_warnings(action="ignore"):
        variables = list(islice(_variables(columns.iloc[ours.rows]), _MOST_COLUMNS))
        if not variables:
            return ""
        right, found = (
            Outcomes(variables=variables, by=(), rows=each.rows, size=len(each.weights)).weighted(
                each
            )[1]
            for each in (ours, declared)
        )
    terms = Outcomes(variables=variables, by=(), rows=ours.rows, size=len(ours.weights)).labels()[
        "term"
    ]
    gaps = np.nan_to_num(quotient(np.abs(found - right), np.maximum(found, right)))
    if gaps.max() <= _TOLERANCE:
        return ""
    # An estimate that the weighting fixes is the worst example, since nobody reports it.
    telling = gaps * (right > 0)
    k = int((telling if telling.max() > _TOLERANCE else gaps).argmax())
    ratio = f", or {found[k] / right[k]:.2f} times as much" if right[k] else ""
    errors = f"a standard error of {right[k]:.3g}, and the file {found[k]:.3g}"
    return f"The design gives {terms[k]} {errors}{ratio}."


def _variables(columns: pd.DataFrame) -> Iterator[Column]:
    """Those that vary, and that are numbers or have few levels."""
    for name, own in columns.items():
        values = table.plain(own)
        if table.kind_of(values).startswith("lists") or values.nunique() < 2:
            continue
        if values.dtype == np.float64:
            if not np.isinf(values).any():
                yield Column(str(name), values.to_numpy())
        elif values.nunique() <= _MOST_LEVELS:
            yield Column(str(name), *table.categories(values))
