"""The functions that formulas and subsets may call, with R's handling of missing values."""

import operator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform

from .._errors import SvytrimError, suggestion
from .._limits import CELLS, COEFFICIENTS, check_limit
from .table import categories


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
    return _factor(
        values, levels=first + [level for level in levels if level not in first]
    )._replace(contrasts=TRANSFORMS["Treatment"](first[0] if first else ref))


def _number(values: Any) -> Any:
    """Logical values as 0 and 1, so that arithmetic on them counts."""
    if isinstance(values, pd.Series) and values.dtype in ("boolean", "bool"):
        return pd.Series(values.to_numpy(dtype=float, na_value=np.nan))
    return values


def _as_numeric(values: Any) -> pd.Series:
    values = _number(_series(values))
    if isinstance(values.dtype, pd.CategoricalDtype):
        return (values.cat.codes + 1.0).where(values.notna())
    return pd.to_numeric(values).astype(float)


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
    choices = list(choices) if isinstance(choices, (list, tuple, set, range)) else [choices]
    for choice in choices:
        _check_comparable(values, choice)
    return values.isin(choices).astype("boolean")


def _ifelse(test: Any, yes: Any, no: Any) -> pd.Series:
    test = _logical(test)
    chosen = np.where(test.to_numpy(dtype=bool, na_value=False), _number(yes), _number(no))
    return pd.Series(chosen).mask(test.isna())


@stateful_transform
def _scale(x: Any, center: bool = True, scale: bool = True, _state: Any = None) -> Any:
    x = x - _state.setdefault("centre", np.nanmean(x) if center else 0)
    spread = np.sqrt(np.nansum(x**2) / max(np.isfinite(x).sum() - 1, 1)) if scale else 1
    return x / _state.setdefault("spread", spread)


@stateful_transform
def _center(x: Any, _state: Any = None) -> Any:
    return _scale(x, scale=False, _state=_state)


@stateful_transform
def _mean(x: Any, na_rm: bool = True, _state: Any = None) -> Any:
    """Remembered from the fit, so that a prediction does not take the new rows' mean."""
    return _state.setdefault("mean", np.nanmean(_number(x)))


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
    "round",
)
FUNCTIONS: dict[str, Any] = {
    **{name: TRANSFORMS[name] for name in _BORROWED},
    **{name: getattr(np, name) for name in _FROM_NUMPY},
    **{name: _basis(name) for name in ("poly", "bs", "cr", "cc")},
    "log": _log,
    "ceiling": np.ceil,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "C": _factor,
    "factor": _factor,
    "as_factor": _factor,
    "relevel": _relevel,
    "as_numeric": _as_numeric,
    "is_na": lambda values: _series(values).isna().astype("boolean"),
    "ifelse": _ifelse,
    "scale": _scale,
    "center": _center,
    "mean": _mean,
    "offset": _number,
    "cbind": lambda *columns: np.column_stack([_number(column) for column in columns]),
    "c": lambda *items: list(items),
    "_number": _number,
    "_compare": _compare,
    "_isin": _isin,
    "_not": lambda values: ~_logical(values),
    "_and": lambda *parts: reduce(operator.and_, map(_logical, parts)),
    "_or": lambda *parts: reduce(operator.or_, map(_logical, parts)),
}
CONSTANTS = {"TRUE": True, "FALSE": False, "NA": np.nan, "pi": np.pi}
