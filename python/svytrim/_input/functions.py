"""The functions that formulas and subsets may call, with R's handling of missing values."""

import operator
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS, stateful_transform

from .._algebra.arrays import Floats
from .._checks.errors import SvytrimError, listing
from .._checks.limits import TERMS, check_limit
from .._variables.follow_up import NO_ENTRY, without_unusable_times
from . import bases, dates, factors, logic
from .factors import as_series, number
from .labels import as_codes
from .summaries import SUMMARIES
from .table import categories


class _Vector(list[Any]):
    """What c() and 1:3 give. Unlike Python's list, it does arithmetic element by element."""


def _range(first: int, last: int) -> list[int]:
    check_limit("Numbers in a range", abs(last - first), TERMS, "Use >= and <=.")
    return _Vector(range(first, last + 1) if first <= last else range(first, last - 1, -1))


def _seq(start: float, to: float, by: float = 1) -> list[float]:
    steps = int((to - start) / by + 1e-10)
    return _Vector(start + by * k for k in _range(0, steps))


@stateful_transform
def _scale(x: Any, center: Any = True, scale: Any = True, _state: Any = None) -> Any:
    """Each of `center` and `scale` is True, False or a number."""
    x = number(x)
    x = x - _state.setdefault("centre", np.nanmean(x) if center is True else center)
    spread = np.sqrt(np.nansum(x**2) / max(np.isfinite(x).sum() - 1, 1))
    return x / _state.setdefault(
        "spread", spread if scale is True else 1 if scale is False else scale
    )


@stateful_transform
def _center(x: Any, _state: Any = None) -> Any:
    return _scale(x, scale=False, _state=_state)


def _parallel(pick: Any, skipping: Any) -> Any:
    def of(*parts: Any, na_rm: bool = False) -> Any:
        if not all(map(dates.is_date, parts)):
            return reduce(skipping if na_rm else pick, map(number, parts))
        first = pd.Series(dates.in_pandas(parts[0])).dropna().iloc[0]
        since = (dates.days(dates.arithmetic("sub", each, first)) for each in parts)
        return first + pd.to_timedelta(np.round(86_400 * of(*since, na_rm=na_rm), 3), unit="s")

    return of


def _operand(x: Any) -> Any:
    return np.array(x) if isinstance(x, _Vector) else factors.operand(x)


def _of_one(function: Any, x: Any) -> Any:
    """NumPy would take a second argument for where to write."""
    return function(number(x))


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(number(x)) / (1 if base is None else np.log(base))


def _surv(time: Any, time2: Any = None, event: Any = None) -> Floats:
    """Columns of start, stop and event. As in R, a third argument makes the first the entry."""
    if dates.is_date(time) or dates.is_date(time2):
        raise SvytrimError(
            "its times must be numbers. Subtract the origin, as in Surv(left - entered, died)."
        )
    given = [number(as_series(part)) for part in (time, time2, event) if part is not None]
    if len(given) < 2:
        raise SvytrimError("it needs a time and an event, as in Surv(time, died).")
    if any(part.dtype.kind not in "fiu" for part in given[:-1]):
        raise SvytrimError(
            "its times must be numbers. For dates in text, write as.Date(left) - as.Date(entered)."
        )
    if given[-1].dtype.kind not in "fiu" or not given[-1].dropna().isin((0, 1)).all():
        levels = categories(given[-1])[1]
        raise SvytrimError(
            f"its event must be 0/1 or logical, but has the values {listing(levels)}. Name the event, "
            f"as in Surv(time, status == {levels[-1]!r})."
        )
    *times, status = np.broadcast_arrays(*(part.to_numpy(dtype=float) for part in given))
    entry = times[0] if len(times) > 1 else np.full(len(status), NO_ENTRY)
    return without_unusable_times(np.column_stack([entry, times[-1], status]))


_BORROWED = ("np", "I", "contr", "Treatment", "Sum", "Helmert", "Poly")
_FROM_NUMPY = (
    "exp",
    "expm1",
    "log2",
    "log10",
    "log1p",
    "sqrt",
    "abs",
    "floor",
    "trunc",
    "sin",
    "cos",
)
FUNCTIONS: dict[str, Any] = {
    **{name: TRANSFORMS[name] for name in _BORROWED},
    **{name: partial(_of_one, getattr(np, name)) for name in _FROM_NUMPY},
    **{name: bases.borrowed(name) for name in ("poly", "bs", "cr", "cc")},
    # Beside an intercept, these leave the constant out of their span.
    **{f"_centred_{name}": bases.borrowed(name, constraints="center") for name in ("cr", "cc")},
    "ns": bases.ns,
    "rcs": bases.rcs,
    "log": _log,
    "ceiling": partial(_of_one, np.ceil),
    "pmin": _parallel(np.minimum, np.fmin),
    "pmax": _parallel(np.maximum, np.fmax),
    "round": lambda x, digits=0: np.round(number(x), digits),
    **dict.fromkeys(("C", "factor", "as_factor"), factors.factor),
    "relevel": factors.relevel,
    "cut": factors.cut,
    "interaction": factors.interaction,
    "as_numeric": factors.as_numeric,
    "as_integer": factors.as_integer,
    "as_character": factors.as_character,
    "as_Date": dates.as_date,
    "difftime": dates.difftime,
    "format": dates.formatted,
    "is_na": lambda values: as_series(values).isna().astype("boolean"),
    "ifelse": logic.ifelse,
    "scale": _scale,
    "center": _center,
    **SUMMARIES,
    "offset": number,
    "strata": lambda *parts: factors.interaction(*parts, sep="\x1f"),
    "Surv": _surv,
    "cbind": lambda *columns: np.column_stack([number(column) for column in columns]).astype(float),
    "c": lambda *items: _Vector(logic.flatten(*items)),
    "seq": _seq,
    "_range": _range,
    "_number": lambda x: number(_operand(x)),
    "_arithmetic": lambda name, *sides: dates.arithmetic(name, *map(_operand, sides)),
    "_codes": as_codes,
    "_compare": logic.compare,
    "_isin": logic.isin,
    "_not": lambda values: ~logic.logical(values),
    "_and": lambda *parts: reduce(operator.and_, map(logic.logical, parts)),
    "_or": lambda *parts: reduce(operator.or_, map(logic.logical, parts)),
}
CONSTANTS = {"TRUE": True, "FALSE": False, "NA": np.nan, "Inf": np.inf, "pi": np.pi}
