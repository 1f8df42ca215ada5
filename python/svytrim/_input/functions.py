"""The functions that formulas and subsets may call, with R's handling of missing values."""

import operator
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform

from .._errors import SvytrimError, suggestion
from .._limits import CELLS, COEFFICIENTS, TERMS, check_limit
from .table import categories, plain


class Factor(NamedTuple):
    """Values to treat as categories, with formulaic's contrasts if they are not the default."""

    values: pd.Series
    contrasts: Any = None


def _series(values: Any) -> pd.Series:
    return values.values if isinstance(values, Factor) else pd.Series(values)


def _factor(values: Any, contrasts: Any = None, *, levels: Any = None) -> Factor:
    values = _series(values)
    if isinstance(contrasts, list):  # R's second argument is the levels
        contrasts, levels = None, contrasts
    if levels is not None:
        for level in categories(values)[1]:
            if level not in levels:
                raise SvytrimError(f"levels= leaves out {level!r}. Add it, or take a subset.")
        values = pd.Series(pd.Categorical(values.astype(object), categories=levels))
    return Factor(values, contrasts)


def _relevel(values: Any, ref: Any) -> Factor:
    levels = categories(_series(values))[1]
    first = [level for level in levels if level == ref or str(level) == str(ref)]
    values = _factor(
        values, levels=first + [level for level in levels if level not in first]
    ).values
    return Factor(values, TRANSFORMS["Treatment"](ref))


def _number(values: Any) -> Any:
    """Logical values as 0 and 1, so that arithmetic on them counts."""
    if isinstance(values, pd.Series) and values.dtype in ("boolean", "bool"):
        return pd.Series(values.to_numpy(dtype=float, na_value=np.nan))
    return values


@stateful_transform
def _as_numeric(values: Any, _state: Any = None) -> pd.Series:
    """As in R, a factor gives the numbers of its levels."""
    series = _series(values)
    if isinstance(series.dtype, pd.CategoricalDtype):
        return (series.cat.codes + 1.0).where(series.notna())
    if isinstance(values, Factor):
        levels = _state.setdefault("levels", categories(series)[1])
        return _as_numeric(_factor(series, levels=levels))
    return pd.to_numeric(_number(series)).astype(float)


def _flatten(*items: Any) -> list[Any]:
    nested = (list, tuple, set, range, np.ndarray, pd.Series)
    return [x for item in items for x in (_flatten(*item) if isinstance(item, nested) else [item])]


def _range(first: int, last: int) -> list[int]:
    check_limit("Numbers in a range", abs(last - first), TERMS, "Use >= and <=.")
    return list(range(first, last + 1) if first <= last else range(first, last - 1, -1))


def _logical(values: Any) -> Any:
    if np.ndim(values) == 0:
        return bool(values)
    values = _series(values)
    return values if values.dtype == "boolean" else _compare("ne", values, 0)


def _compare(name: str, left: Any, right: Any) -> Any:
    """A comparison that is missing where either side is."""
    left, right = (
        _series(side) if np.ndim(side) or isinstance(side, Factor) else side
        for side in (left, right)
    )
    for values, other in (left, right), (right, left):
        if isinstance(values, pd.Series) and not isinstance(other, pd.Series):
            _check_comparable(values, other)
    result = getattr(operator, name)(_number(left), _number(right))
    if not isinstance(result, pd.Series):
        return result
    return result.astype("boolean").mask(pd.isna(left) | pd.isna(right))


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


def _isin(values: Any, choices: Any) -> pd.Series:
    values = _series(values)
    choices = _flatten(choices)
    for choice in {type(choice): choice for choice in choices}.values():
        _check_comparable(values, choice)
    return values.isin(choices).astype("boolean")


def _ifelse(test: Any, yes: Any, no: Any) -> pd.Series:
    test = _logical(test)
    yes, no = (np.asarray(_number(side), dtype=object) for side in (yes, no))
    chosen = np.where(test.to_numpy(dtype=bool, na_value=False), yes, no)
    return plain(pd.Series(chosen).mask(test.isna()))


@stateful_transform
def _scale(x: Any, center: Any = True, scale: Any = True, _state: Any = None) -> Any:
    """Each of `center` and `scale` is True, False or a number."""
    x = x - _state.setdefault("centre", np.nanmean(x) if center is True else center)
    spread = np.sqrt(np.nansum(x**2) / max(np.isfinite(x).sum() - 1, 1))
    return x / _state.setdefault(
        "spread", spread if scale is True else 1 if scale is False else scale
    )


@stateful_transform
def _center(x: Any, _state: Any = None) -> Any:
    return _scale(x, scale=False, _state=_state)


def _remembered(statistic: Any) -> Any:
    """A summary that is kept from the fit, so that a prediction does not take the new rows'."""

    @stateful_transform
    def summarise(x: Any, *, na_rm: bool = True, _state: Any = None) -> Any:
        if "value" not in _state:
            _state["value"] = statistic(_number(x))
        return _state["value"]

    return summarise


def _parallel(pick: Any, skipping: Any) -> Any:
    return lambda *parts, na_rm=False: reduce(skipping if na_rm else pick, map(_number, parts))


def _of_one(function: Any, x: Any) -> Any:
    """NumPy would take a second argument for where to write."""
    return function(_number(x))


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _basis(name: str) -> Any:
    """formulaic's polynomial or spline basis, refusing a huge one before it is made."""

    @stateful_transform
    def build(x: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
        width = max([1, *args[:1], options.get("degree", 1), options.get("df") or 1])
        check_limit("Coefficients", width, COEFFICIENTS, "Use a smaller basis.")
        check_limit("Rows x coefficients", width * len(x), CELLS, "Use a smaller basis.")
        return TRANSFORMS[name](x, *args, _state=_state, **options)

    return build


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
    "sin",
    "cos",
)
FUNCTIONS: dict[str, Any] = {
    **{name: TRANSFORMS[name] for name in _BORROWED},
    **{name: partial(_of_one, getattr(np, name)) for name in _FROM_NUMPY},
    **{name: _basis(name) for name in ("poly", "bs", "cr", "cc")},
    "log": _log,
    "ceiling": partial(_of_one, np.ceil),
    "pmin": _parallel(np.minimum, np.fmin),
    "pmax": _parallel(np.maximum, np.fmax),
    "round": lambda x, digits=0: np.round(x, digits),
    "C": _factor,
    "factor": _factor,
    "as_factor": _factor,
    "relevel": _relevel,
    "as_numeric": _as_numeric,
    "is_na": lambda values: _series(values).isna().astype("boolean"),
    "ifelse": _ifelse,
    "scale": _scale,
    "center": _center,
    "mean": _remembered(np.nanmean),
    "median": _remembered(np.nanmedian),
    "sd": _remembered(partial(np.nanstd, ddof=1)),
    "offset": _number,
    "cbind": lambda *columns: np.column_stack([_number(column) for column in columns]),
    "c": _flatten,
    "_range": _range,
    "_number": _number,
    "_compare": _compare,
    "_isin": _isin,
    "_not": lambda values: ~_logical(values),
    "_and": lambda *parts: reduce(operator.and_, map(_logical, parts)),
    "_or": lambda *parts: reduce(operator.or_, map(_logical, parts)),
}
CONSTANTS = {"TRUE": True, "FALSE": False, "NA": np.nan, "pi": np.pi}
