"""The formula functions that make categories, and those that turn them back into numbers."""

import numbers
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS, stateful_transform

from .._checks.errors import SvytrimError, check_count, listing, warn
from .._checks.limits import COEFFICIENTS, TERMS, check_limit
from .dates import as_date, days, in_units, is_date
from .labels import as_categories, as_codes, named
from .table import categories


class Factor(NamedTuple):
    """Values to treat as categories, with formulaic's contrasts if they are not the default."""

    values: pd.Series
    contrasts: Any = None


def as_series(values: Any) -> pd.Series:
    return values.values if isinstance(values, Factor) else pd.Series(values)


def number(values: Any) -> Any:
    """Logical values as 0 and 1, labelled ones as their codes, and dates or durations as days."""
    return days(operand(values))


def operand(values: Any) -> Any:
    """As `number`, but dates and durations stay so."""
    if isinstance(values, pd.Series) and values.dtype in ("boolean", "bool"):
        return pd.Series(values.to_numpy(dtype=float, na_value=np.nan))
    return as_codes(values)


def _positions(values: pd.Series, levels: list[Any]) -> Any:
    """Each value's place among `levels`, or -1. As in R, 1 and '1' are one level."""
    codes, found = categories(values)
    places = {str(named(found, level)): k for k, level in enumerate(levels)}
    places |= {level.title(): k for level, k in places.items() if level in ("TRUE", "FALSE")}
    places |= {level: k for k, level in enumerate(levels)}
    return np.array([*(places.get(x, places.get(str(x), -1)) for x in found), -1])[codes]


def _learnt_levels(values: pd.Series, state: dict[str, Any]) -> list[Any]:
    """The fit's levels, so that their numbers mean the same in a prediction."""
    found = categories(values)[1]
    levels = state.setdefault("levels", found)
    if unseen := set(found) - set(levels):
        raise SvytrimError(f"the fit did not see {listing(unseen)}. Leave those rows out.")
    return levels


@stateful_transform
def factor(
    values: Any,
    contrasts: Any = None,
    labels: Any = None,
    *,
    levels: Any = None,
    _state: Any = None,
) -> Factor:
    values = as_series(values)
    if isinstance(contrasts, list):  # R's second argument is the levels
        contrasts, levels = None, contrasts
    if np.isscalar(contrasts) or isinstance(contrasts, pd.Series):
        raise SvytrimError("its second argument is the levels, in c(), or contrasts such as Sum.")
    if levels is None and labels is None:
        return Factor(values, contrasts)
    if levels is None:
        levels = _learnt_levels(values, _state)
    levels = _state.setdefault("named", [named(categories(values)[1], x) for x in levels])
    labels = levels if labels is None else labels
    if isinstance(labels, str) or len(labels) != len(levels):
        raise SvytrimError(f"labels= needs one for each of the levels {listing(levels, 10)}.")
    merged = list(dict.fromkeys(labels))  # levels with one label become one level
    positions = np.array([*map(merged.index, labels), -1])[_positions(values, levels)]
    return Factor(pd.Series(as_categories(positions, merged)), contrasts)


@stateful_transform
def relevel(values: Any, ref: Any, _state: Any = None) -> Factor:
    values = as_series(values)
    levels = categories(values)[1]
    if "ref" not in _state:
        _state["ref"] = _reference(levels, ref)
    levels.sort(key=lambda level: level != _state["ref"])
    ordered = pd.Series(as_categories(_positions(values, levels), levels))
    return Factor(ordered, TRANSFORMS["Treatment"](_state["ref"]))


def _reference(levels: list[Any], ref: Any) -> Any:
    """A number is a level's value if any level has it. In R it is always a position."""
    by_value = [x for x in levels if x == named(levels, ref) or str(x) == str(ref)]
    counts = isinstance(ref, numbers.Real) and not isinstance(ref, bool)
    by_position = [x for k, x in enumerate(levels, 1) if counts and k == ref]
    if by_value and by_position and by_value != by_position:
        warn(
            f"ref={ref} was taken for the level {by_value[0]!r}. R would count along the levels, and "
            f"take {by_position[0]!r}. Put the level that you mean in quotes."
        )
    return [*by_value, *by_position, ref][0]


@stateful_transform
def as_numeric(values: Any, units: str | None = None, _state: Any = None) -> Any:
    """As in R, a factor gives the numbers of its levels, and a labelled column its codes."""
    values = values if units is None else in_units(values, units)
    if not isinstance(values, Factor) and np.ndim(values) == 0:
        return float(number(values))
    series = as_series(values if isinstance(values, Factor) else number(values))
    if isinstance(series.dtype, pd.CategoricalDtype):
        if not isinstance(values, Factor) and not _state:
            _state["checked"] = True
            _warn_of_ranks(series.cat.categories)
        levels = _state.setdefault("levels", list(series.cat.categories))
        positions = _positions(series, _learnt_levels(series, {"levels": levels}))
    elif isinstance(values, Factor):
        positions = _positions(series, _learnt_levels(series, _state))
    else:
        return pd.to_numeric(series).astype(float)
    return pd.Series(np.where(positions < 0, np.nan, positions + 1.0))


def _warn_of_ranks(levels: pd.Index) -> None:
    own = np.asarray(pd.to_numeric(levels.astype(object), errors="coerce"), dtype=float)
    read = ~np.isnan(own)
    if read.mean() > 0.5 and (own != np.arange(1, len(own) + 1))[read].any():
        warn(
            f"as.numeric() numbers the categories {listing(levels, 3)} as 1, 2, 3, as R does. For "
            "their own values write as.numeric(as.character(...))."
        )


@stateful_transform
def as_integer(values: Any, _state: Any = None) -> pd.Series:
    return np.trunc(as_numeric(values, _state=_state))


def as_character(values: Any) -> pd.Series:
    codes, levels = categories(as_series(values))
    if is_date(values):
        levels = [str(pd.Timestamp(x).tz_localize(None)).removesuffix(" 00:00:00") for x in levels]
    return pd.Series(np.array([*map(str, levels), None], dtype=object)[codes])


@stateful_transform
def cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    _state: Any = None,
) -> Any:
    """`breaks` are the limits, or a number of equal intervals."""
    if is_date(x) and labels is None:
        raise SvytrimError(
            "bands of dates need labels=. For years or months, use format(x, '%Y-%m')."
        )
    if is_date(x) and np.ndim(breaks):
        breaks = days(as_date(pd.Series(breaks)))
    x = np.asarray(number(x), dtype=float)
    if np.ndim(breaks) == 0 and "limits" not in _state:
        check_count("breaks", breaks, 2, COEFFICIENTS)
        low, high = np.nanmin(x), np.nanmax(x)
        breaks = np.linspace(low, high, breaks + 1)
        breaks[[0, -1]] += np.array([-1, 1]) * (high - low) / 1000
    limits = _state.setdefault("limits", np.sort(np.array(breaks, dtype=float, ndmin=1)))
    if len(limits) < 2 or not (np.diff(limits) > 0).all():
        raise SvytrimError(f"the breaks {listing(limits, 10)} must be two or more, all different.")
    positions = np.searchsorted(limits, x, side="left" if right else "right") - 1
    if include_lowest:
        positions[x == limits[0 if right else -1]] = 0 if right else len(limits) - 2
    positions[positions == len(limits) - 1] = -1
    if labels is False:
        return pd.Series(np.where(positions < 0, np.nan, positions + 1.0))
    names = _intervals(limits, include_lowest, right)
    return factor(pd.Series(as_categories(positions, names)), labels=labels, levels=names)


def _intervals(limits: Any, closed: bool, right: bool) -> list[str]:
    for digits in range(3, 18):
        shown = [f"{limit:.{digits}g}".replace("inf", "Inf") for limit in limits]
        if len(set(shown)) == len(shown):
            break
    names = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(shown)]
    if closed:
        end = 0 if right else -1
        names[end] = f"[{names[end][1:-1]}]"
    return names


def interaction(*parts: Any, sep: str = ".", drop: bool = True) -> Factor:
    """The first part varies fastest. Combinations that never occur are left out in any case."""
    codes, levels = zip(*(categories(as_series(part)) for part in parts), strict=True)
    sizes = [len(each) for each in levels]
    check_limit("Combinations", int(np.prod(sizes, dtype=float)), TERMS, "Use fewer levels.")
    names = [sep.join(map(str, each[::-1])) for each in product(*levels[::-1])]
    if len(set(names)) < len(names):
        raise SvytrimError(f"{sep!r} gives two combinations one name. Give sep='_'.")
    cells = np.cumprod([1, *sizes[:-1]]) @ np.array(codes)
    return Factor(pd.Series(as_categories(np.where(np.min(codes, axis=0) < 0, -1, cells), names)))
