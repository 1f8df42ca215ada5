"""Columns that are computed from a design's table."""

from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._algebra.arrays import Ints
from .._checks.errors import SvytrimError
from .expression import Expression
from .factors import Factor
from .labels import as_categories
from .matrix import check_rowwise
from .table import categories, with_columns


class Derived(NamedTuple):
    """How an assigned column was made, so that a margin can make it again."""

    name: str
    expression: Expression | None  # None if its values were given
    inputs: pd.DataFrame  # the expression's columns, as they were then
    state: dict[str, Any]  # what calls such as mean() learnt from them

    def again(self, rows: Ints, changed: dict[str, Any]) -> pd.Series:
        """On these rows, with some of its inputs changed."""
        assert self.expression is not None
        frame = with_columns(self.inputs.iloc[rows].reset_index(drop=True), changed)
        check_rowwise(self.expression, frame, self.inputs, self.state)
        return new_column(frame, self.name, self.expression, deepcopy(self.state))


def new_column(frame: pd.DataFrame, name: str, value: Any, state: dict[str, Any]) -> pd.Series:
    """From an expression, or from the values."""
    if isinstance(value, Expression):
        value = value.evaluate(frame, np.arange(len(frame)), state)
        if isinstance(value, Factor):
            is_made = isinstance(value.values.dtype, pd.CategoricalDtype)
            value = value.values if is_made else pd.Series(as_categories(*categories(value.values)))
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
