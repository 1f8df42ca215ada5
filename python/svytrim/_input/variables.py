"""A table's variables and its cells, from the columns or expressions that name them."""

import ast
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._algebra.arrays import Column, Ints
from .._checks.errors import SvytrimError, listing
from .._checks.messages import call, option
from .._variables.levels import has_own_breaks, warn_of_variants
from .expression import Expression
from .factors import Factor
from .labels import labels_of
from .matrix import evaluate, is_missing
from .table import categories, kind_of, plain

Names = str | Sequence[str] | None
# A table, and the rows of its domain that have a positive weight. There is one to each imputation.
Source = tuple[pd.DataFrame, Ints]

_DECLARED = re.compile(r"\s*factor\(.*,\s*(levels\s*=|c\()", re.DOTALL)


def as_names(argument: str, given: Any) -> list[str]:
    if given is None:
        return []
    names = list(given) if isinstance(given, list | tuple | pd.Index) else [given]
    for name in names:
        if not isinstance(name, str):
            raise SvytrimError(
                f"{argument} takes columns' names, not {type(name).__name__}. To use other values, "
                f"add them to the design with {call('assign()')}."
            )
    if len(set(names)) < len(names):
        raise SvytrimError(f"{argument} names a column twice: {listing(names)}. Give each once.")
    return names


def _atom(text: str, frame: pd.DataFrame) -> Expression:
    if text in frame.columns:
        return Expression(text, "_0", (text,))
    if text.lstrip().startswith("~"):
        raise SvytrimError(f"{text!r} is a formula. Give a column's name, or a list of names.")
    atom = Expression.parse(text, frame.columns)
    if isinstance(ast.parse(atom.code, mode="eval").body, ast.Tuple):
        raise SvytrimError(
            f"{text!r} names several things. Give each on its own: in a list, or by repeating the option."
        )
    return atom


def category_column(name: str, sources: Sequence[Source]) -> Column:
    """With one source's rows after another's."""
    codes, levels = categories(_joined(name, [_labels(name, *source) for source in sources]))
    warn_of_variants(name, levels)
    return Column(name, codes, levels)


def _labels(name: str, frame: pd.DataFrame, rows: Ints) -> pd.Series:
    atom = _atom(name, frame)
    value = atom.evaluate(frame, rows, {})
    if atom.code == "_0" and value.dtype == np.float64 and value.abs().max() >= 2**53:
        return frame[atom.columns[0]].iloc[rows].reset_index(drop=True)  # with all of its digits
    value = value.values if isinstance(value, Factor) else value
    if np.ndim(value) != 1 or len(value) != len(rows):
        raise SvytrimError(f"{name} must give one value to each row. Use a column in it.")
    series = plain(pd.Series(value))
    if (kind := kind_of(series)).startswith("lists"):
        raise SvytrimError(f"{name} holds {kind}. Convert it to numbers or to text.")
    return series


def _joined(name: str, parts: list[pd.Series]) -> pd.Series:
    if len(parts) > 1 and all(isinstance(part.dtype, pd.CategoricalDtype) for part in parts):
        if has_own_breaks(name, each := [part.cat.categories for part in parts]):
            parts = [part.cat.rename_categories(each[0]) for part in parts]
        return pd.Series(pd.api.types.union_categoricals(parts, ignore_order=True))
    return parts[0] if len(parts) == 1 else pd.concat(parts, ignore_index=True)


def variable_column(
    name: str, sources: Sequence[Source], numbers_for: str = "", made_by: str = ""
) -> Column:
    """Logical values count as numbers. `numbers_for` names a statistic that takes no category.

    Levels that no row has are kept if they were declared, here or in the expression that it was `made_by`.
    """
    values = _joined(name, [_values(name, *source) for source in sources])
    if values.dtype in (np.float64, "boolean"):
        return Column(name, values.to_numpy(dtype=float, na_value=np.nan))
    codes, levels = categories(values)
    if numbers_for:
        codes_too = f", or for its codes write as.numeric({name})" if labels_of(values) else ""
        raise SvytrimError(
            f"{name} holds categories, and {numbers_for} needs numbers. Name a level, as in "
            f'"{name} == {levels[-1] if levels else ""!r}"{codes_too}.'
        )
    warn_of_variants(name, levels)
    if isinstance(values.dtype, pd.CategoricalDtype) and _DECLARED.match(made_by or name):
        codes, levels = values.cat.codes.to_numpy(dtype=np.intp), values.cat.categories.tolist()
    return Column(name, codes, levels)


def survival_columns(text: str, sources: Sequence[Source]) -> list[Column]:
    """The entry, the time and the event of a call to Surv."""
    if "~" in text:
        raise SvytrimError(
            f"{text!r} is a formula. Give the Surv() alone, and the groups in {option('by')}."
        )
    if not re.match(r"\s*Surv\s*\(", text):
        raise SvytrimError(f"{text!r} is no time and event. Write 'Surv(time, event)'.")
    parts = np.vstack([evaluate(_atom(text, frame), frame, rows, {}) for frame, rows in sources])
    names = (f"the {part} in {text}" for part in ("entry", "time", "event"))
    return list(map(Column, names, parts.T))


def _values(name: str, frame: pd.DataFrame, rows: Ints) -> pd.Series:
    atom = _atom(name, frame)
    value = evaluate(atom, frame, rows, {})
    is_missing(atom, value, frame, rows)  # it warns of log(-1), and refuses log(0)
    if not isinstance(value, Factor) and value.ndim > 1:
        raise SvytrimError(f"{name} must give one value to each row. Give several in a list.")
    if not isinstance(value, Factor):
        return pd.Series(value)
    return value.values.astype("category") if value.values.dtype == np.float64 else value.values
