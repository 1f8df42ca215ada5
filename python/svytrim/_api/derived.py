"""Columns that are computed from a design's table."""

from typing import Any

import numpy as np
import pandas as pd

from .._errors import SvytrimError
from .._input.expression import Expression
from .._input.factors import Factor
from .._input.labels import as_categories
from .._input.table import categories


def new_column(frame: pd.DataFrame, name: str, value: Any) -> Any:
    """Text is an expression. Anything else holds the values."""
    if isinstance(value, str):
        value = Expression.parse(value, frame.columns).evaluate(frame, np.arange(len(frame)), {})
        if isinstance(value, Factor):
            value = pd.Series(as_categories(*categories(value.values)))
        value = value.set_axis(frame.index) if isinstance(value, pd.Series) else value
    elif callable(value):
        raise SvytrimError(
            f"{name}= takes an expression or values, not a function. Call it on .data."
        )
    if isinstance(value, pd.Series) and not value.index.equals(frame.index):
        raise SvytrimError(f"{name}: its index is not the table's. Make it from .data.")
    if np.ndim(value) > 1 or (np.ndim(value) == 1 and len(value) != len(frame)):
        raise SvytrimError(f"{name} must have one value for each of the {len(frame):,} rows.")
    return (
        value.copy() if isinstance(value, pd.Series) else pd.Series(value, frame.index, copy=True)
    )
