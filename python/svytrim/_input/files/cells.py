"""From cells to typed columns: missing values, logical values, and numbers as people write them."""

import re
import string
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from ..._algebra.arrays import Floats, Ints
from ..._checks.errors import SvytrimError, listing, warn
from ..._checks.messages import option
from ..table import mostly_numbers
from .grid import RawTable, tidy_text

MISSING = {"", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"}
MISSING |= {f".{letter}" for letter in string.ascii_lowercase}  # Stata's
# A spreadsheet's errors, which it also saves in a text file. They are missing too, with a warning.
ERRORS = {"#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"}
_LOGICAL = {"true": True, "false": False}
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[-+]?[iI]nf")
_WHOLE = re.compile(r"[-+]?\d+")
_CURRENCY = re.compile(r"\s?[$€£¥]\s?")


def _style(point: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} \u202f\u2009'\u2019]\d{{3}})+"
    return re.compile(rf"[-+]?(?=[{point}]?\d)(?:{grouped}|\d*)(?:[{point}]\d*)?(?:[eE][-+]?\d+)?")


_STYLES = {".": _style(".", ","), ",": _style(",", ".")}


def as_number(cell: Any, point: str) -> float:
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
class _Distinct:
    name: str
    codes: Ints  # -1 is missing
    values: list[Any]

    @classmethod
    def of(cls, name: str, cells: pd.Series, missing: Collection[str]) -> "_Distinct":
        codes, distinct = pd.factorize(cells)
        values = [tidy_text(cell) if isinstance(cell, str) else cell for cell in distinct]
        present = np.array([str(value) not in missing for value in values], dtype=bool)
        renumbered = np.append(np.where(present, np.cumsum(present) - 1, -1), -1)
        return cls(
            name, renumbered[codes], [v for v, kept in zip(values, present, strict=True) if kept]
        )

    @cached_property
    def readings(self) -> dict[str, Floats]:
        dot = np.array([as_number(value, ".") for value in self.values], dtype=float)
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
            ",": np.array([as_number(value, ",") for value in self.values], dtype=float),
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

    @cached_property
    def firm(self) -> bool:
        """Whether its mark is surely a decimal one, and not that of lists or codes such as 1,2."""
        if self.point is None or np.isnan(self.readings[self.point]).any():
            return False
        group = "," if self.point == "." else "."
        marked = [text for text in map(str, self.values) if self.point in text or group in text]
        return len(marked) > 20 or any(
            re.search(rf"[{group}].*[.,]|\b0[{self.point}]", text) for text in marked
        )

    def spread(self, values: Any, fill: Any) -> Any:
        return np.append(values, fill)[self.codes]


@dataclass
class _Plain:
    """A column of text in which every cell is missing or a number as programs write it.

    pyarrow converts these at once. It says of the file's style what a `_Distinct` would.
    """

    name: str
    numbers: Floats
    point: str | None
    firm: bool

    @classmethod
    def of(
        cls, name: str, cells: pd.Series, missing: Collection[str], decimal: str | None
    ) -> "_Plain | None":
        if not isinstance(cells.dtype, pd.ArrowDtype):
            return None
        text = compute.ascii_trim_whitespace(pa.array(cells))
        text = compute.if_else(compute.is_in(text, pa.array(missing, pa.string())), None, text)
        try:
            numbers = np.array(compute.cast(text, pa.float64()).to_numpy(zero_copy_only=False))
        except pa.ArrowInvalid:
            return None
        # The cast also takes words such as "infinity", and floats would merge long identifiers.
        if np.count_nonzero(np.abs(numbers) < 2**53) != max(len(text) - text.null_count, 1):
            return None
        marked = compute.filter(text, compute.match_substring(text, "."))
        # 1.234 could be a thousand, unless another cell rules that out.
        grouped = (
            compute.match_substring_regex(part, r"^[-+]?[1-9]\d{0,2}\.\d{3}([eE].*)?$")
            for part in (marked[:100], marked)
        )
        if len(marked) and (decimal == "," or all(compute.all(each).as_py() for each in grouped)):
            return None
        some = set(marked[:1000].to_pylist())
        if len(some) <= 20:  # the later rows may have more
            some = set(compute.unique(marked)[:21].to_pylist())
        firm = len(some) > 20 or any(re.search(r"\b0\.", each) for each in some)
        return cls(name, numbers, "." if len(marked) else None, firm)

    def has(self, point: str) -> bool:
        return self.point == point


def typed(
    cells: RawTable,
    decimal: str | None,
    sep: str | None,
    missing: Collection[str],
    text: Collection[str],
    others: Callable[[], pd.DataFrame],
    *,
    lenient: bool = False,
) -> pd.DataFrame:
    """A column's decimal mark is the one given, or shown by itself, or by the other columns.

    `others` gives the cells of those that were not asked for. It is called only if they matter.
    """
    table, absent = cells.table, MISSING | set(missing)
    columns = [
        _Distinct.of(name, values, {"", *missing})
        if name in text
        else _Plain.of(name, values, absent, decimal) or _without_errors(name, values, absent)
        for name, values in table.items()
    ]

    def unread() -> list[_Distinct | _Plain]:
        return [
            _Plain.of(name, values, absent, decimal) or _Distinct.of(name, values, absent | ERRORS)
            for name, values in others().items()
            if name not in text
        ]

    style = _Style([c for c in columns if c.name not in text], unread, sep, table.index)
    codes, out = [as_number(value, ".") for value in missing], []
    for column in columns:
        if isinstance(column, _Plain):
            values = _as_numbers(column.numbers, codes)
        elif column.name not in text:
            try:
                values = _convert(column, decimal or style.point(column), codes, table.index)
            except SvytrimError:
                if not lenient:
                    raise
                values = _as_text(column)
        else:
            values = _as_text(column)
            if markers := [value for value in column.values if value in MISSING]:
                warn(
                    f"Column {column.name!r} was kept as text, with its {listing(markers)}. If that "
                    f"means missing, say so with {option('missing')}."
                )
        out.append(values)
    frame = pd.DataFrame(dict(enumerate(out)), pd.RangeIndex(len(table)), copy=False)
    return frame.set_axis([column.name for column in columns], axis=1)


def _without_errors(name: str, cells: pd.Series, missing: set[str]) -> _Distinct:
    column = _Distinct.of(name, cells, missing)
    if not (errors := [value for value in column.values if value in ERRORS]):
        return column
    warn(
        f"Column {name!r} has a spreadsheet's error, {listing(errors)}, which was read as missing."
    )
    return _Distinct.of(name, cells, missing | ERRORS)


@dataclass
class _Style:
    """What a file's columns, and its separator, say of its decimal mark."""

    wanted: list[_Distinct | _Plain]
    unread: Callable[[], list[_Distinct | _Plain]]
    sep: str | None
    lines: pd.Index

    @cached_property
    def columns(self) -> list[_Distinct | _Plain]:
        return self.wanted + self.unread()

    @cached_property
    def shown(self) -> set[str | None]:
        return {column.point for column in self.columns} - {None}

    @cached_property
    def dotted(self) -> bool:
        """Then a cell such as "1,2" is a list, not a number."""
        if self.sep != ",":
            return False
        return any(c.has(".") for c in self.wanted) or any(c.has(".") for c in self.columns)

    def point(self, column: _Distinct) -> str:
        if column.point == "," and self.sep == "," and not self.dotted:
            warn(
                "Quoted cells such as '1,5' were read with decimal commas. If they are lists, "
                f"give {option('text')}."
            )
        if column.point == "." or (column.point and not self.dotted):
            return column.point
        dot, comma = column.readings["."], column.readings[","]
        torn = np.flatnonzero((dot < comma) | (dot > comma))
        if not len(torn):
            return "."
        k = torn[0]
        commas = "," in column.values[k]
        point, line = self._guess(commas), self.lines[column.codes == k][0]
        doubt = f"{column.values[k]!r} (line {line}, column {column.name!r})"
        if point is None:
            raise SvytrimError(
                f"{doubt} could be {dot[k]:g} or {comma[k]:g}. Give {option('decimal', '.')} or "
                f"{option('decimal', ',')}."
            )
        if not self._is_sure(point, commas):
            taken, other = (dot[k], comma[k]) if point == "." else (comma[k], dot[k])
            warn(
                f"{doubt} was read as {taken:g}, but little in the file rules out {other:g}. "
                f"Give {option('decimal', '.')} or {option('decimal', ',')} to settle it."
            )
        return point

    def _guess(self, commas: bool) -> str | None:
        sep, shown = self.sep, self.shown
        if self.dotted or shown == {"."}:
            return "."
        if not shown and (sep == "," or (sep != ";" and not commas)):
            return "."
        # Another column's commas could be lists. Only beside semicolons do they make 1.234 a thousand.
        return "," if shown == {","} and (sep == ";" or (sep != "," and commas)) else None

    def _is_sure(self, point: str, commas: bool) -> bool:
        """It takes one firm column if the separator points the same way, and otherwise two."""
        firm = [column.point for column in self.columns if column.firm]
        needed = (
            0 if self.sep == "," and not commas else 1 if (point == ",") == (self.sep == ";") else 2
        )
        return set(firm) <= {point} and len(firm) >= needed


def _as_text(column: _Distinct) -> pd.Series:
    return pd.Series(column.spread(np.array(list(map(str, column.values)), dtype=object), None))


def _convert(column: _Distinct, point: str, missing: list[float], lines: pd.Index) -> pd.Series:
    values = column.values
    if values and all(str(value).lower() in _LOGICAL for value in values):
        flags = np.array([_LOGICAL[str(value).lower()] for value in values], dtype=object)
        return pd.Series(column.spread(flags, None), dtype="boolean")
    if values and all(isinstance(value, date) for value in values):
        return pd.to_datetime(pd.Series(column.spread(np.array(values, dtype=object), None)))
    numbers = column.readings[point]
    if np.isnan(numbers).all():  # the short cut in `readings` may have skipped this reading
        numbers = np.array([as_number(value, point) for value in values], dtype=float)
    words = np.isnan(numbers)
    numbers = np.where(np.isin(numbers, missing), np.nan, numbers)  # -99.0 is -99 too
    # Long identifiers stay text, since floats would merge them.
    figures = (value for value, word in zip(values, words, strict=True) if not word)
    if (np.abs(numbers) >= 2**53).any() and all(_WHOLE.fullmatch(str(each)) for each in figures):
        return _as_text(column)
    if words.any():
        if not mostly_numbers(words, np.bincount(column.codes[column.codes >= 0])):
            return _as_text(column)
        mixed = np.where(words, np.array(values, dtype=object), numbers.astype(object))
        warn(
            f"Column {column.name!r} holds numbers, but also {listing(mixed[words], 3)} (first on "
            f"line {lines[column.spread(words, False)][0]}). If that means missing, say so with "
            f"{option('missing')}; if these are categories, use factor()."
        )
        if words.mean() > 0.5:  # among codes such as 7a3f, 0e12 and 0e34 must not both become 0
            return _as_text(column)
        return pd.Series(column.spread(mixed, None), dtype=object)
    signed = np.array([str(value).endswith("%") for value in values], dtype=bool)
    if signed.any():
        text = (
            f"Column {column.name!r} holds percentages, which were read as fractions: 5% is 0.05."
        )
        if len(bare := np.flatnonzero(~signed & (np.abs(numbers) > 1))):
            text += f" But {values[bare[0]]!r} has no sign, and was not divided. If it is one too, add that."
        warn(text)
    return _as_numbers(column.spread(numbers, np.nan), [])


def _as_numbers(numbers: Floats, missing: list[float]) -> pd.Series:
    numbers[np.isin(numbers, missing)] = np.nan
    whole = (numbers == np.round(numbers)).all() and (np.abs(numbers) < 2**53).all()
    if whole:  # in the same memory
        numbers.view(np.int64)[:] = numbers
    return pd.Series(numbers.view(np.int64) if whole else numbers, copy=False)
