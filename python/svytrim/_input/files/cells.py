"""From cells to typed columns: missing values, logical values, and numbers as people write them."""

import re
import string
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._arrays import Floats, Ints
from ..._errors import SvytrimError, listing, warn
from ..table import mostly_numbers
from .grid import tidy_text

_MISSING = {"", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"}
_MISSING |= {f".{letter}" for letter in string.ascii_lowercase}  # Stata's
_LOGICAL = {"true": True, "false": False}
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[-+]?[iI]nf")
_CURRENCY = re.compile(r"\s?[$€£¥]\s?")


def _style(point: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} \u202f\u2009'\u2019]\d{{3}})+"
    return re.compile(rf"[-+]?(?=[{point}]?\d)(?:{grouped}|\d*)(?:[{point}]\d*)?(?:[eE][-+]?\d+)?")


_STYLES = {".": _style(".", ","), ",": _style(",", ".")}


def _number(cell: Any, point: str) -> float:
    """NaN for what is no number when `point` is the decimal mark."""
    if not isinstance(cell, str):
        return float(cell) if type(cell) in (int, float) else np.nan
    if point == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    text = _CURRENCY.sub("", cell.replace("\u2212", "-"), count=1)
    if text.startswith("(") and text.endswith(")"):  # an accountant's negative
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    scale, text = (100, text[:-1].rstrip()) if text.endswith("%") else (1, text)
    if not _STYLES[point].fullmatch(text):
        return np.nan
    return float(re.sub(rf"[^-+\deE{point}]", "", text).replace(",", ".")) / scale


@dataclass
class _Column:
    name: str
    codes: Ints  # -1 is missing
    values: list[Any]

    @classmethod
    def of(cls, name: str, cells: pd.Series, missing: Collection[str]) -> "_Column":
        codes, distinct = pd.factorize(cells)
        values = [tidy_text(cell) if isinstance(cell, str) else cell for cell in distinct]
        present = np.array([str(value) not in missing for value in values], dtype=bool)
        renumbered = np.append(np.where(present, np.cumsum(present) - 1, -1), -1)
        return cls(
            name, renumbered[codes], [v for v, kept in zip(values, present, strict=True) if kept]
        )

    @cached_property
    def readings(self) -> dict[str, Floats]:
        dot = np.array([_number(value, ".") for value in self.values], dtype=float)
        if not any(isinstance(value, str) and "," in value for value in self.values):
            # Without a comma, the other reading matters only if it fits every number.
            fits = (
                _STYLES[","].fullmatch(v)
                for v in self.values
                if isinstance(v, str) and _PLAIN.fullmatch(v)
            )
            if not all(fits):
                return {".": dot, ",": np.full_like(dot, np.nan)}
        return {
            ".": dot,
            ",": np.array([_number(value, ",") for value in self.values], dtype=float),
        }

    @cached_property
    def point(self) -> str | None:
        """The decimal mark that reads more of the cells, if most of them are numbers."""
        dot, comma = (int((~np.isnan(self.readings[mark])).sum()) for mark in ".,")
        if dot == comma or max(dot, comma) <= len(self.values) / 2:
            return None
        return "." if dot > comma else ","

    def has(self, point: str) -> bool:
        """Whether any number is written with this mark."""
        numbers = zip(self.values, self.readings[point], strict=True)
        return any(point in str(value) and not np.isnan(number) for value, number in numbers)

    def spread(self, values: Any, fill: Any) -> Any:
        return np.append(values, fill)[self.codes]


def typed(
    cells: pd.DataFrame,
    decimal: str | None,
    sep: str | None,
    missing: Collection[str],
    text: Collection[str],
) -> pd.DataFrame:
    """A column's decimal mark is the one given, or shown by itself, or by the other columns."""
    columns = [_Column.of(name, values, _MISSING | set(missing)) for name, values in cells.items()]
    numeric = [column for column in columns if column.name not in text]
    shown = {column.point for column in numeric} - {None}
    if sep == "," and any(column.has(".") for column in numeric):
        decimal = decimal or "."  # so a cell such as "1,2" is a list, not a number
    elif sep == "," and "," in shown and decimal is None:
        warn(
            "Quoted cells such as '1,5' were read with decimal commas. If they are lists, give text=."
        )
    codes = [_number(value, ".") for value in missing]
    out = {}
    for column in columns:
        if column.name in text:
            out[column.name] = _as_text(column)
        else:
            point = decimal or column.point or _settle(column, shown, sep, cells.index)
            out[column.name] = _convert(column, point, codes, cells.index)
    return pd.DataFrame(out)


def _settle(column: _Column, shown: set[str | None], sep: str | None, lines: pd.Index) -> str:
    """The decimal mark of a column that reads either way."""
    dot, comma = column.readings["."], column.readings[","]
    torn = np.flatnonzero(np.abs(dot - comma) > 0)
    if not len(torn) or shown == {"."}:
        return "."
    commas = "," in column.values[torn[0]]
    if not shown and (sep == "," or (sep != ";" and not commas)):
        return "."
    # Another column's commas could be lists. Only beside semicolons do they make 1.234 a thousand.
    if shown == {","} and (sep == ";" or (sep != "," and commas)):
        return ","
    k = torn[0]
    raise SvytrimError(
        f"{column.values[k]!r} (line {lines[column.codes == k][0]}, column {column.name!r}) "
        f"could be {dot[k]:g} or {comma[k]:g}. Give decimal='.' or decimal=','."
    )


def _as_text(column: _Column) -> pd.Series:
    return pd.Series(column.spread(np.array(list(map(str, column.values)), dtype=object), None))


def _convert(column: _Column, point: str, missing: list[float], lines: pd.Index) -> pd.Series:
    values = column.values
    if values and all(str(value).lower() in _LOGICAL for value in values):
        flags = np.array([_LOGICAL[str(value).lower()] for value in values], dtype=object)
        return pd.Series(column.spread(flags, None), dtype="boolean")
    if values and all(isinstance(value, date) for value in values):
        return pd.to_datetime(pd.Series(column.spread(np.array(values, dtype=object), None)))
    numbers = column.readings[point]
    if np.isnan(numbers).all():  # the short cut in `readings` may have skipped this reading
        numbers = np.array([_number(value, point) for value in values], dtype=float)
    words = np.isnan(numbers)
    numbers = np.where(np.isin(numbers, missing), np.nan, numbers)  # -99.0 is -99 too
    if words.any():
        if not mostly_numbers(words, np.bincount(column.codes[column.codes >= 0])):
            return _as_text(column)
        mixed = np.where(words, np.array(values, dtype=object), numbers.astype(object))
        warn(
            f"Column {column.name!r} holds numbers, but also {listing(mixed[words], 3)} (first on "
            f"line {lines[column.spread(words, False)][0]}). If that means missing, say so with "
            "missing=; if these are categories, use factor()."
        )
        return pd.Series(column.spread(mixed, None), dtype=object)
    if (np.abs(numbers) >= 2**53).any() and all(str(value).isdigit() for value in values):
        return _as_text(column)  # identifiers, which floats would merge
    if any(isinstance(value, str) and value.endswith("%") for value in values):
        warn(f"Column {column.name!r} holds percentages, which were read as fractions: 5% is 0.05.")
    whole = (
        (column.codes >= 0).all()
        and (numbers == np.round(numbers)).all()
        and (np.abs(numbers) < 2**53).all()
    )
    return pd.Series(column.spread(numbers, np.nan), dtype=np.int64 if whole else float)
