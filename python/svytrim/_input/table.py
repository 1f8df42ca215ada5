"""Columns of the user's table, in the few forms that the rest of the package handles."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._algebra.arrays import Floats, Ints, Mask
from .._checks.errors import SvytrimError, counted, listing, suggestion, warn
from .._variables.levels import warn_of_variants
from .labels import as_codes


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame that later changes to `data` cannot reach."""
    if isinstance(data, pd.DataFrame):
        frame = data.copy(deep=int(pd.__version__.split(".")[0]) < 3)  # pandas 3 copies on write
    elif type(data).__module__.startswith("polars") and hasattr(data, "get_columns"):
        frame = pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    elif hasattr(data, "to_pandas"):
        frame = data.to_pandas()
    elif isinstance(data, dict):
        try:
            rows = any(map(types.is_list_like, data.values()))
            frame = pd.DataFrame(data, index=None if rows else [0])
        except ValueError as error:
            raise SvytrimError(
                f"The dict makes no table: {error}. Give flat columns of one length."
            ) from None
    else:
        raise SvytrimError(
            f"The data must be a pandas or Polars data frame, not {type(data).__name__}. "
            "Read a file with svytrim.read(), and collect() a lazy frame."
        )
    frame.attrs = {}  # pandas would copy them with every column
    if not len(frame):
        raise SvytrimError("The data has no rows. Check how it was read or filtered.")
    return frame


def _from_polars(column: Any) -> Any:
    """Without pyarrow, which Polars does not bring."""
    if column.dtype.is_integer() and column.null_count():  # floats would merge long identifiers
        return pd.array(column.to_list())
    if hasattr(column.dtype, "categories") and type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), categories=column.dtype.categories.to_list())
    if column.dtype.is_nested():  # NumPy would make it a matrix
        return pd.Series(column.to_list(), dtype=object)
    return column.to_numpy()


def with_columns(frame: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    """As DataFrame.assign, which cannot take a column that is named self."""
    frame = frame.copy(deep=False)
    for name, values in columns.items():
        frame[name] = values
    return frame


def column_name(known: pd.Index, name: str, subject: str = "There") -> str:
    """The name as the table spells it. SAS, SPSS and Stata files differ in their case."""
    if name in known:
        return name
    alike = [own for own in known if isinstance(own, str) and own.casefold() == name.casefold()]
    if len(alike) != 1 or name in ("T", "F"):  # more likely R's TRUE than the column t
        raise SvytrimError(f"{subject} is no column {name!r}. {suggestion(name, known)}")
    warn(f"The column {alike[0]!r} was taken for {name!r}.")
    return alike[0]


def column(frame: pd.DataFrame, name: Any, role: str) -> pd.Series:
    if not isinstance(name, str):
        raise SvytrimError(f"{role} must be a column's name, not {type(name).__name__}.")
    values = frame[column_name(frame.columns, name, f"{role}: there")]
    if isinstance(values, pd.DataFrame):
        raise SvytrimError(f"{role}: {values.shape[1]} columns are named {name!r}. Rename them.")
    return values


def plain(values: pd.Series) -> pd.Series:
    """As float64, nullable boolean, category, or else as it is. Floats cannot overflow."""
    dtype = values.dtype
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
        categorical = pd.Series(values.array.__arrow_array__().to_pandas())
        return categorical.set_axis(values.index)
    if isinstance(dtype, pd.CategoricalDtype):
        return values
    kind = types.infer_dtype(values, skipna=True)
    if kind == "boolean":
        return values.astype("boolean")
    if kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        if dtype == np.float64:
            return values
        numbers = pd.Series(values.to_numpy(dtype=float, na_value=np.nan), index=values.index)
        # Long identifiers become text if floats would merge them, as they do in a text file.
        is_long = kind in ("integer", "decimal") and numbers.abs().max() >= 2**53
        return as_text(values) if is_long and numbers.nunique() < values.nunique() else numbers
    return values


def as_cells(column: pd.Series) -> pd.Series:
    """SAS, SPSS and R keep whole numbers, identifiers too, as doubles. They are written without .0."""
    cells = [
        int(c) if isinstance(c, float) and c.is_integer() else c for c in column.astype(object)
    ]
    return pd.Series(cells, column.index, dtype=object)


def as_text(column: pd.Series) -> pd.Series:
    cells = [
        None if gone else str(cell)
        for cell, gone in zip(as_cells(column), column.isna(), strict=True)
    ]
    return pd.Series(cells, column.index, dtype=object)


def kind_of(values: pd.Series) -> str:
    """What a `plain` column holds, in words."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return "categories"
    kind = types.infer_dtype(values, skipna=True)
    if kind.startswith(("date", "time", "period")):
        return "dates or times"
    if kind.startswith(("mixed", "unknown")) and not values.map(types.is_hashable).all():
        return "lists or other collections"
    return {"floating": "numbers", "boolean": "logical values"}.get(kind, "text")


def mostly_numbers(words: Mask, rows: Ints) -> bool:
    """Whether a column is one of numbers with stray words, given each distinct value's rows."""
    numbers = int((~words).sum())
    return numbers > 20 or (numbers > 1 and rows[~words].sum() > rows[words].sum())


def rows_text(index: pd.Index, bad: Mask) -> str:
    return f"{counted(int(bad.sum()), 'row')} (first: {listing(index[bad][:6].tolist())})"


def numeric_column(frame: pd.DataFrame, name: Any, role: str, *, signed: bool = False) -> Floats:
    """A column of finite numbers."""
    values = as_codes(plain(column(frame, name, role)))
    if values.dtype != np.float64:
        words = (
            pd.to_numeric(values.astype(object), errors="coerce").isna() & values.notna()
        ).to_numpy()
        words = words if words.any() else values.notna().to_numpy()
        raise SvytrimError(
            f"{role}: column {name!r} is not numeric: it holds {values[words].iloc[0]!r} and the "
            f"like in {rows_text(frame.index, words)}. Convert it, say with pandas.to_numeric."
        )
    array = values.to_numpy()
    if np.isfinite(array).all() and (signed or array.min() >= 0):
        return array
    faults = {"missing": np.isnan(array), "infinite": np.isinf(array), "negative": array < 0}
    fault, bad = next((fault, bad) for fault, bad in faults.items() if bad.any())
    raise SvytrimError(
        f"{role}: column {name!r} is {fault} in {rows_text(frame.index, bad)}. Correct them; "
        "a row outside the sample takes the weight 0."
    )


def stored_numbers(frame: pd.DataFrame, name: Any, role: str) -> Floats:
    """Finite numbers of either sign: the table's own array, if NumPy holds it."""
    values = column(frame, name, role)
    if (
        isinstance(values.dtype, np.dtype)
        and values.dtype.kind in "iuf"
        and np.isfinite(values).all()
    ):
        return values.to_numpy()
    return numeric_column(frame, values.name, role, signed=True)


def design_codes(frame: pd.DataFrame, name: Any, role: str) -> Ints:
    """Codes for a column of stratum or unit labels, none of which may be missing."""
    codes, levels = categories(column(frame, name, role))
    blank = [k for k, level in enumerate(levels) if isinstance(level, str) and not level.strip()]
    bad = np.isin(codes, [-1, *blank])
    if bad.any():
        raise SvytrimError(
            f"{role}: column {name!r} is missing in {rows_text(frame.index, bad)}. Fill them in, "
            "or remove the rows that are not part of the sample."
        )
    if role != "psu":  # identifiers may well differ only in case
        warn_of_variants(f"{role}: column {name!r}", levels)
    return codes


def categories(values: pd.Series) -> tuple[Ints, list[Any]]:
    """Codes (-1 for missing) and the levels in use: in their own order, or else sorted."""
    if isinstance(values.dtype, pd.ArrowDtype) and str(values.dtype).startswith("dictionary"):
        values = plain(values)
    if isinstance(values.dtype, pd.CategoricalDtype):
        used = values.cat.remove_unused_categories().cat
        return used.codes.to_numpy(dtype=np.intp), [_level(x) for x in used.categories.tolist()]
    if types.is_numeric_dtype(values.dtype):
        codes, found = pd.factorize(values, sort=True)
        return codes, [_level(x) for x in found.tolist()]
    codes, found = pd.factorize(values)
    levels = [_level(x) for x in found.tolist()]
    order = sorted(range(len(levels)), key=lambda k: _sort_key(levels[k]))
    return np.append(np.argsort(order), -1).astype(np.intp)[codes], [levels[k] for k in order]


def same_values(one: pd.Series, other: pd.Series) -> bool:
    """Row by row, whatever the index and the dtype, and up to a file's rounding."""
    a, b = plain(one).to_numpy(), plain(other).to_numpy()
    if a.dtype == b.dtype == np.float64:
        return np.allclose(a, b, rtol=1e-6, atol=0)
    return bool((a.astype(object) == b.astype(object)).all())


def is_reordered(one: pd.Series, other: pd.Series) -> bool:
    """The same values in other rows, as after a sort or a merge that has renumbered them."""
    if one.equals(other):
        return False
    first, second = shared_codes(one, other)
    return bool((first != second).any() and (np.sort(first) == np.sort(second)).all())


def shared_codes(one: pd.Series, other: pd.Series) -> list[Ints]:
    """A code for each value, whatever its type in either column. A missing one has -1."""
    both = pd.concat([plain(one), plain(other)], ignore_index=True)
    return np.split(
        pd.factorize(both if both.dtype == np.float64 else as_text(both))[0], [len(one)]
    )


def _level(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _sort_key(level: Any) -> tuple[int, Any, str]:
    """Numbers first, then text without regard to case, as R sorts it in most locales."""
    if isinstance(level, numbers.Real):
        return 0, level, ""
    return 1, str(level).casefold(), str(level).swapcase()
