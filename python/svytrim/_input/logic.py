"""Comparisons and logic in formulas and subsets. As in R, what is unknown stays unknown."""

import operator
import re
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import stateful_transform
from pandas.api import types

from .._checks.errors import SvytrimError, listing, suggestion
from .._variables.levels import warn_of_unmatched
from .dates import days, in_pandas, is_date, is_duration
from .factors import Factor, as_series, number
from .labels import labels_of
from .table import categories, plain


def flatten(*items: Any) -> list[Any]:
    nested = (list, tuple, set, range, np.ndarray, pd.Series)
    return [x for item in items for x in (flatten(*item) if isinstance(item, nested) else [item])]


def logical(values: Any) -> Any:
    if np.ndim(values) == 0:
        return bool(values)
    values = as_series(values)
    return values if values.dtype == "boolean" else compare("ne", values, 0)


@stateful_transform
def compare(name: str, left: Any, right: Any, _state: Any = None) -> Any:
    """A labelled column is compared by its labels where text is tested for equality, else by code."""
    sides = [_comparable(x) if isinstance(x, Factor) or np.ndim(x) else x for x in (left, right)]
    sides = [days(side) if is_duration(side) else side for side in sides]
    for k in 0, 1:
        values, other = sides[k], sides[1 - k]
        if not isinstance(values, pd.Series):
            continue
        if name in ("eq", "ne") and _is_text(other):
            sides[k] = values.astype(object) if labels_of(values) else values
        else:
            sides[k] = values if is_date(values) else number(values)
            if isinstance(other, str) and labels_of(values):
                sides[1 - k] = other = _code(values, other)
            elif isinstance(other, str) and not getattr(values.dtype, "ordered", True):
                raise SvytrimError(
                    f"the categories {listing(values.cat.categories)} have no order. List those "
                    "that you want, with %in% c(...)."
                )
        if not isinstance(other, pd.Series):
            _check_comparable(sides[k], other)
            sides[1 - k] = _like(values, other)
            if name in ("eq", "ne"):
                _check_levels(values, [other], _state)
    result = getattr(operator, name)(*sides)
    if not isinstance(result, pd.Series):
        return result
    return result.astype("boolean").mask(pd.isna(sides[0]) | pd.isna(sides[1]))


def _comparable(values: Any) -> pd.Series:
    return in_pandas(as_series(values))


def _like(values: pd.Series, constant: Any) -> Any:
    """Beside a column of dates, text is a date. Only the year-first form has one meaning."""
    if not types.is_datetime64_any_dtype(values) or not isinstance(constant, str | int | float):
        return constant
    if not isinstance(constant, str) or not re.match(r"\d{4}(-|$|\d{4}$)", constant):
        raise SvytrimError(f"{constant!r} is compared with dates. Write a date as '2020-12-31'.")
    moment = pd.Timestamp(constant)
    return moment if moment.tz else moment.tz_localize(values.dt.tz)


def _is_text(side: Any) -> bool:
    if isinstance(side, pd.Series):
        side = side.iloc[side.notna().argmax()]
    return isinstance(side, str)


def _is_logical(side: Any) -> bool:
    return isinstance(side, bool) or getattr(side, "dtype", None) in ("boolean", "bool")


def _code(values: pd.Series, name: str) -> float:
    labels = labels_of(values)
    if name not in labels:
        raise SvytrimError(f"no row has the label {name!r}. {suggestion(name, labels)}")
    return next(label.code for label in labels if label == name)


def _check_comparable(values: pd.Series, constant: Any) -> None:
    """Text is never equal to a number, so such a test would quietly select nothing."""
    present = values.dropna()
    first = present.iloc[0] if len(present) else constant
    dates = isinstance(first, pd.Timestamp)
    if not dates and isinstance(first, str) != isinstance(constant, str):
        levels = categories(values)[1]
        raise SvytrimError(
            f"{constant!r} is compared with a column that holds values such as {levels[0]!r}. "
            f"Put text in quotes, and numbers without. {suggestion(constant, levels)}"
        )


def _check_levels(values: pd.Series, choices: list[Any], state: dict[str, Any]) -> None:
    """Warn of text that misses the level it means. New rows for a prediction are not checked."""
    if state or not _is_text(values):
        return
    state["checked"] = True
    declared = isinstance(values.dtype, pd.CategoricalDtype)
    levels = list(values.cat.categories if declared else values.dropna().unique())
    warn_of_unmatched(levels, choices)


@stateful_transform
def isin(values: Any, choices: Any, _state: Any = None) -> pd.Series:
    values, found = _comparable(values), []
    for text in True, False:
        own = [choice for choice in flatten(choices) if isinstance(choice, str) == text]
        is_coded = labels_of(values) or is_duration(values)
        column = number(values) if is_coded and not text else values
        if own:
            _check_comparable(column, own[0])
            _check_levels(column, own, _state)
        found.append(column.isin([_like(column, choice) for choice in own]))
    return (found[0] | found[1]).astype("boolean")


def ifelse(test: Any, yes: Any, no: Any) -> pd.Series:
    """Labels, logical values and dates stay so, unless the other side is a number."""
    test, sides = logical(test), [as_series(x) if isinstance(x, Factor) else x for x in (yes, no)]
    if not any(
        all(side is np.nan or kind(side) for side in sides)
        for kind in (_is_text, _is_logical, is_date)
    ):
        sides = list(map(number, sides))
    yes, no = (np.asarray(in_pandas(side), dtype=object) for side in sides)
    chosen = np.where(test.to_numpy(dtype=bool, na_value=False), yes, no)
    return plain(pd.Series(chosen, dtype=object).mask(test.isna()))
