"""Dates and durations in expressions. As in R, their numbers are days, and a date's start from 1970."""

import operator
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._checks.errors import SvytrimError, check_choice, warn

_UNITS_IN_A_DAY = {"secs": 86_400, "mins": 1_440, "hours": 24, "days": 1, "weeks": 1 / 7}
_DAY, _EPOCH = np.timedelta64(86_400, "s"), np.datetime64(0, "s")


def _kind(values: Any) -> str:
    """Some files give dates as Python's objects."""
    if isinstance(values, pd.Series):
        return "" if values.dtype == np.float64 else types.infer_dtype(values)
    if isinstance(values, date | np.datetime64):
        return "date"
    return "timedelta" if isinstance(values, timedelta | np.timedelta64) else ""


def is_date(values: Any) -> bool:
    """With or without a time of day."""
    return _kind(values).startswith("date")


def is_duration(values: Any) -> bool:
    return _kind(values).startswith("timedelta")


def in_pandas(values: Any) -> Any:
    """Dates or durations in pandas's own types. Anything else is left as it is."""
    if (
        isinstance(values, pd.Series)
        and values.dtype.kind in "mM"
        and not isinstance(values.dtype, pd.ArrowDtype)
    ):
        return values
    cells = values.astype(object) if isinstance(values, pd.Series) and _kind(values) else values
    return (
        pd.to_datetime(cells)
        if is_date(values)
        else pd.to_timedelta(cells)
        if is_duration(values)
        else values
    )


def _on_the_clock(moments: pd.Series) -> pd.Series:
    return moments if moments.dt.tz is None else moments.dt.tz_localize(None)


def _warn_of_times(moments: Any) -> None:
    own = pd.Series(moments).dropna()
    if not own.equals(own.dt.normalize()):
        warn(
            "Dates with a time of day were counted in days, where R counts seconds. For another "
            "unit, use difftime()."
        )


def days(values: Any) -> Any:
    """Dates and durations as numbers. Anything else is left as it is."""
    if not is_date(values) and not is_duration(values):
        return values
    own = pd.Series(in_pandas(values))
    if is_date(values):
        _warn_of_times(own)
        own = _on_the_clock(own) - _EPOCH
    return own / _DAY if isinstance(values, pd.Series) else float((own / _DAY).iloc[0])


def arithmetic(name: str, left: Any, right: Any) -> Any:
    """A date less a date is a duration, and a number that is added to a date is one of days."""
    sides, act = [in_pandas(left), in_pandas(right)], getattr(operator, name)
    if not any(map(is_date, sides)):
        is_sum = name in ("add", "sub") and all(map(is_duration, sides))
        return act(*sides) if is_sum else act(*map(days, sides))
    for k, side in enumerate(sides):
        if isinstance(side, str) or _kind(side) == "string":
            raise SvytrimError("text is no date. Read it as one with as.Date().")
        if not is_date(side) and not is_duration(side):
            _warn_of_times(sides[1 - k])
            sides[k] = pd.to_timedelta(np.round(side * 86_400), unit="s")
    if name != "sub" and (name != "add" or all(map(is_date, sides))):
        raise SvytrimError(
            "dates can only be subtracted, or moved by some days. For more, use as.numeric()."
        )
    return act(*sides)


def in_units(durations: Any, units: str) -> Any:
    if not is_duration(durations):
        raise SvytrimError("units= is for the difference between two dates.")
    check_choice("units", units, _UNITS_IN_A_DAY)
    return days(durations) * _UNITS_IN_A_DAY[units]


def difftime(time1: Any, time2: Any, *, units: str | None = None) -> Any:
    later, earlier = (x if is_date(x) else as_date(x) for x in (time1, time2))
    found = arithmetic("sub", later, earlier)
    return found if units is None else in_units(found, units)


def as_date(values: Any, format: str | None = None, *, origin: str = "1970-01-01") -> Any:
    """From a date and time, from days since the `origin`, or from text."""
    own = pd.Series(values)
    if isinstance(own.dtype, pd.CategoricalDtype):
        own = own.astype(object)
    if own.dtype.kind in "fiu":
        own = arithmetic("add", as_date(origin), np.floor(own))
    elif not is_date(own):
        own = _from_text(own, format)
    found = _on_the_clock(in_pandas(own)).dt.normalize()
    return found if np.ndim(values) else found.iloc[0]


def _from_text(text: pd.Series, format: str | None) -> pd.Series:
    """Only the form with the year first has one meaning."""
    plain = text if format else text.str.replace("/", "-").str.extract(r"^\s*(\d{4}-\d+-\d+)")[0]
    found = pd.to_datetime(plain, format=format or "%Y-%m-%d", errors="coerce")
    if (unread := found.isna() & text.notna() & (text != "")).any():
        raise SvytrimError(
            f"{text[unread].iloc[0]!r} is no date of the form {format or '%Y-%m-%d'}. Give its form, as in "
            "format='%d/%m/%Y', or make it missing."
        )
    return found


def formatted(values: Any, format: str) -> pd.Series:
    """As text, such as the year for '%Y'."""
    if not is_date(values):
        raise SvytrimError("it is for dates. Read text as one with as.Date().")
    return pd.Series(in_pandas(values)).dt.strftime(format)
