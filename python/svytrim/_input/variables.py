"""A table's variables and its cells, from the columns or expressions that name them."""

import ast
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints, Mask
from .._errors import SvytrimError, counted, listing
from .._limits import COEFFICIENTS, ESTIMATES, check_limit, check_memory
from .expression import Expression
from .factors import Factor
from .labels import labels_of
from .matrix import evaluate, is_missing
from .table import categories, kind_of, plain, warn_of_variants

Names = str | Sequence[str] | None
# A table, and the rows of its domain that have a positive weight. There is one to each imputation.
Source = tuple[pd.DataFrame, Ints]


def as_names(argument: str, given: Any) -> list[str]:
    names = (
        []
        if given is None
        else list(given)
        if isinstance(given, list | tuple | pd.Index)
        else [given]
    )
    for name in names:
        if not isinstance(name, str):
            raise SvytrimError(
                f"{argument} takes columns' names, not {type(name).__name__}. To use other values, "
                "add them to the design with assign()."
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


class Grouping(NamedTuple):
    """Every combination of some columns' levels, with the last column's changing fastest."""

    levels: dict[str, list[Any]]
    codes: list[Ints]  # for each source's rows; -1 where any is missing

    @classmethod
    def of(cls, names: Sequence[str], sources: Sequence[Source]) -> "Grouping":
        levels, code = {}, np.zeros(sum(len(rows) for _, rows in sources), dtype=np.intp)
        for name in names:
            own, levels[name] = categories(_joined([_labels(name, *source) for source in sources]))
            warn_of_variants(name, levels[name])
            way_out = f"Is {name} an identifier, or a number to cut() into bands?"
            check_limit("Cells", math.prod(map(len, levels.values())), ESTIMATES, way_out)
            code = np.where((code < 0) | (own < 0), -1, code * len(levels[name]) + own)
        return cls(levels, np.split(code, np.cumsum([len(rows) for _, rows in sources])[:-1]))

    @property
    def count(self) -> int:  # type: ignore[override]
        return math.prod(map(len, self.levels.values()))


def _labels(name: str, frame: pd.DataFrame, rows: Ints) -> pd.Series:
    value = _atom(name, frame).evaluate(frame, rows, {})
    value = value.values if isinstance(value, Factor) else value
    if np.ndim(value) != 1 or len(value) != len(rows):
        raise SvytrimError(f"{name} must give one value to each row. Use a column in it.")
    series = plain(pd.Series(value))
    if (kind := kind_of(series)).startswith("lists"):
        raise SvytrimError(f"{name} holds {kind}. Convert it to numbers or to text.")
    return series


def _joined(parts: list[pd.Series]) -> pd.Series:
    if len(parts) > 1 and all(isinstance(part.dtype, pd.CategoricalDtype) for part in parts):
        return pd.Series(pd.api.types.union_categoricals(parts, ignore_order=True))
    return parts[0] if len(parts) == 1 else pd.concat(parts, ignore_index=True)


@dataclass(frozen=True)
class Variables:
    """Numbers and logical values take one column each, and a category one to each level."""

    terms: list[str]
    categories: tuple[slice, ...]
    values: list[Floats]  # for each source: (rows, terms), with NaN where missing

    @classmethod
    def of(
        cls, names: Sequence[str], sources: Sequence[Source], numbers_for: str = ""
    ) -> "Variables":
        """`numbers_for` names a statistic that cannot take a category."""
        terms, blocks, columns = list[str](), [], []
        for name in names:
            values = _joined([_values(name, *source) for source in sources])
            if values.dtype in (np.float64, "boolean"):
                terms.append(name)
                columns.append(values.to_numpy(dtype=float, na_value=np.nan)[:, None])
                continue
            codes, levels = categories(values)
            if numbers_for:
                codes_too = f", or for its codes write as.numeric({name})" * bool(labels_of(values))
                raise SvytrimError(
                    f"{name} holds categories, and {numbers_for} needs numbers. Name a level, as in "
                    f'"{name} == {levels[-1] if levels else ""!r}"{codes_too}.'
                )
            warn_of_variants(name, levels)
            check_limit(f"Levels of {name}", len(levels), COEFFICIENTS, "Is it an identifier?")
            check_memory("This table", 80.0 * len(codes) * len(levels), f"Merge levels of {name}.")
            blocks.append(slice(len(terms), len(terms) + len(levels)))
            terms += [f"{name}[{level}]" for level in levels or [None]]
            columns.append(
                np.where(codes[:, None] < 0, np.nan, codes[:, None] == np.arange(len(levels) or 1))
            )
        cuts = np.cumsum([len(rows) for _, rows in sources])[:-1]
        return cls(terms, tuple(blocks), np.split(np.hstack(columns), cuts))

    @property
    def binary(self) -> tuple[bool, ...]:
        each = [((v == 0) | (v == 1) | np.isnan(v)).all(axis=0) for v in self.values]
        return tuple(np.all(each, axis=0).tolist())


def _values(name: str, frame: pd.DataFrame, rows: Ints) -> pd.Series:
    atom = _atom(name, frame)
    value = evaluate(atom, frame, rows, {})
    is_missing(atom, value, frame, rows)  # it warns of log(-1), and refuses log(0)
    if not isinstance(value, Factor) and value.ndim > 1:
        raise SvytrimError(f"{name} must give one value to each row. Give several in a list.")
    if not isinstance(value, Factor) and (np.abs(value) > 1e100).any():
        raise SvytrimError(
            f"{name} has values beyond 1e100. Recode those rows, or change its unit."
        )
    if not isinstance(value, Factor):
        return pd.Series(value)
    return value.values.astype("category") if value.values.dtype == np.float64 else value.values


def usable_rows(
    values: Floats, code: Ints, names: Sequence[str], by: Sequence[str]
) -> tuple[Mask, tuple[str, ...]]:
    """The rows that have every variable, and a note of those that are in no cell."""
    known = ~np.isnan(values).any(axis=1)
    if not (known & (code >= 0)).any():
        raise SvytrimError(
            f"None of the domain's {len(code):,} rows has all of {listing([*names, *by], 10)}. "
            "Check those, and the subset."
        )
    lost = int((known & (code < 0)).sum())
    note = f"{' or '.join(by)} is missing in {counted(lost, 'row')}, which no cell includes."
    return known & (code >= 0), (note,) * bool(lost)
