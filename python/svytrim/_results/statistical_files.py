"""Write a table for Stata or SPSS, with its codes and labels, or say what the format cannot hold.

The limits are from Stata's description of the format 118, and from PSPP's of SPSS's system files.
"""

import errno
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api import types

from .._checks.errors import SvytrimError, listing, require, warn
from .._input.captions import Captions
from .._input.labels import coded_levels
from .._input.table import as_text, with_columns

_WAY_OUT = "or write a .parquet file."
_SPSS_WORDS = "ALL AND BY EQ GE GT LE LT NE NOT OR TO WITH"
_SPSS_TEXT, _SPSS_LABEL, _SPSS_VALUE_LABEL = 32_767, 255, 120  # bytes
_STATA_LABEL, _STATA_VALUE_LABEL = 80, 32_000  # characters, and bytes
_STATA_CODES = -2_147_483_647, 2_147_483_620  # that can have a label


@dataclass(frozen=True)
class _Written:
    """One of the user's columns. Each step gives another, and warns of what that has lost."""

    name: str
    is_stata: bool
    values: pd.Series
    label: str
    value_labels: Mapping[object, str]
    missing: Sequence[object]  # as in `Captions`

    def _lost(self, what: str) -> None:
        warn(f"In a {'Stata' if self.is_stata else 'SPSS'} file, {self.name!r} {what}.")

    @property
    def is_text(self) -> bool:
        return not self.letters and types.infer_dtype(self.values) == "string"

    @property
    def letters(self) -> list[str]:
        return [code for code in self.missing if isinstance(code, str)]

    def as_codes(self) -> "_Written":
        """A category that has no codes is written as its levels."""
        if not isinstance(self.values.dtype, pd.CategoricalDtype):
            return self
        if not (codes := coded_levels(self.values)):
            if self.values.cat.ordered:
                self._lost("does not keep the order of its levels")
            return replace(self, values=self.values.astype(object))
        # `read` adds the code to a label that two codes share.
        labels = {
            code: str(level)
            for level, code in codes.items()
            if not level.startswith(f"{self.value_labels.get(code)} (")
        }
        values = self.values.astype(object).map(codes).infer_objects()
        return replace(self, values=values, value_labels={**self.value_labels, **labels})

    def with_its_missing_codes(self) -> "_Written":
        """SPSS declares ranges of codes to be missing, and Stata has the letters a to z for that."""
        if not self.missing:
            return self
        if self.is_stata and self.letters and "_" not in self.letters:
            lower = {code: code.lower() for code in self.letters}
            values = self.values.map(lambda cell: lower.get(cell, cell)).astype(object)
            return replace(self, values=values, missing=list(lower.values()))
        if not self.is_stata and not self.letters:
            return self
        gone = self.values.isin(self.letters)
        for own in (each for each in self.missing if isinstance(each, dict)):
            gone |= self.values.dropna().between(own["lo"], own["hi"]).reindex_like(gone).eq(True)
        if gone.any():
            self._lost("cannot keep its kinds of missing value apart, so all are plainly missing")
        return replace(self, values=self.values.mask(gone).infer_objects(), missing=())

    def typed(self) -> "_Written":
        """Both formats have doubles, text, dates and times."""
        values = self.values
        kind = types.infer_dtype(values)
        if self.letters or kind in ("date", "time"):
            return self
        if kind in ("datetime64", "datetime"):
            return replace(self, values=self._moments(pd.to_datetime(values)))
        if kind in ("timedelta64", "timedelta"):
            self._lost("holds its durations as numbers of seconds")
            return replace(self, values=pd.to_timedelta(values).dt.total_seconds())
        if kind in ("integer", "decimal") and not _fits_doubles(values):
            self._lost("is text, since it holds numbers too long for this format")
        elif kind in ("integer", "decimal", "floating", "mixed-integer-float", "boolean", "empty"):
            numbers = values.astype(object).where(values.notna(), np.nan).astype(float)
            return replace(self, values=numbers)
        elif kind != "string":
            self._lost("is text, since the format has no such type")
        text = as_text(values).fillna("")
        # A blank is missing in Stata. SPSS must be told, and can be only for short text.
        declares = (
            not self.is_stata
            and values.isna().any()
            and text.str.encode("utf-8").str.len().max() <= 8
        )
        return replace(
            self, values=text, missing=self.missing or [{"lo": "", "hi": ""}] * bool(declares)
        )

    def _moments(self, values: pd.Series) -> pd.Series:
        if values.dt.tz is not None:
            self._lost(f"has the times of the clock in {values.dt.tz}, but not that zone")
            values = values.dt.tz_localize(None)
        rounded = values.dt.round("ms")
        if not rounded.equals(values):
            self._lost("has its times to the nearest millisecond")
        return rounded.dt.as_unit("us")

    def with_labels_that_fit(self) -> "_Written":
        label = self.label[:_STATA_LABEL] if self.is_stata else _cut(self.label, _SPSS_LABEL)
        if label != self.label:
            self._lost(f"has its label cut to {len(label)} characters")
        possible = {
            code: text
            for code, text in self.value_labels.items()
            if isinstance(code, str) == self.is_text or code in self.letters
        }
        kept = {code: text for code, text in possible.items() if self._can_label(code)}
        if lost := [code for code in possible if code not in kept]:
            self._lost(f"has no label for {listing(lost)}: only whole numbers can have one")
        most = _STATA_VALUE_LABEL if self.is_stata else _SPSS_VALUE_LABEL
        if long := [code for code, text in kept.items() if _cut(text, most) != text]:
            self._lost(f"has the labels of {listing(long)} cut to {most:,} bytes")
        fitting = {self._key(code): _cut(text, most) for code, text in kept.items()}
        return replace(self, label=label, value_labels=fitting)

    def _can_label(self, code: object) -> bool:
        if not self.is_stata or isinstance(code, str):
            return not self.is_stata or code in self.letters
        number = float(str(code))
        return number.is_integer() and _STATA_CODES[0] <= number <= _STATA_CODES[1]

    def _key(self, code: object) -> object:
        if isinstance(code, str):
            return code
        return int(float(str(code))) if self.is_stata else float(str(code))

    def checked(self) -> "_Written":
        if self.is_stata:
            return self
        if self.name.upper() in _SPSS_WORDS.split():
            raise SvytrimError(
                f"SPSS reserves the name {self.name!r}. Rename that column, {_WAY_OUT}"
            )
        if self.is_text and any(len(cell.encode()) > _SPSS_TEXT for cell in self.values.unique()):
            raise SvytrimError(
                f"SPSS holds at most {_SPSS_TEXT:,} bytes in a cell, and {self.name!r} has more. Leave it "
                f"out, {_WAY_OUT}"
            )
        return self

    def is_the_same_in(self, found: pd.Series) -> bool:
        if types.is_datetime64_any_dtype(self.values):
            found = pd.to_datetime(found).dt.round("ms")
        return list(as_text(found)) == list(as_text(self.values))


def _fits_doubles(values: pd.Series) -> bool:
    """Past 2^53 a double skips whole numbers."""
    each = (Decimal(str(cell)) for cell in values.dropna().unique())
    return all(abs(cell) <= 2**53 and Decimal(repr(float(cell))) == cell for cell in each)


def _cut(text: str, size: int) -> str:
    return text.encode()[:size].decode(errors="ignore")


def write_statistical(
    table: pd.DataFrame, copied: Sequence[str], target: Path, captions: Captions
) -> None:
    """`copied` names the user's own columns."""
    pyreadstat, kind = (
        require("pyreadstat", "files", "Writing Stata and SPSS files"),
        target.suffix.lower(),
    )
    is_stata = kind == ".dta"
    if not is_stata and len({name.casefold() for name in table}) < table.shape[1]:
        raise SvytrimError(
            f"SPSS ignores the case of names, and two of {listing(table, 30)} differ only in that. "
            f"Rename one, {_WAY_OUT}"
        )
    columns = [_prepared(table[name], captions, is_stata) for name in copied]
    table = with_columns(table, {each.name: each.values for each in columns})
    missing = {each.name: list(map(_single, each.missing)) for each in columns if each.missing}
    options: dict[str, Mapping[str, object]] = {
        "column_labels": {each.name: each.label for each in columns if each.label},
        "variable_value_labels": {
            each.name: each.value_labels for each in columns if each.value_labels
        },
        "variable_format": _whole_number_formats(table, is_stata),
        "missing_user_values" if is_stata else "missing_ranges": missing,
    }

    def write(rows: pd.DataFrame) -> str:
        """What went wrong, if anything."""
        given = {key: {n: own[n] for n in rows if n in own} or None for key, own in options.items()}
        try:
            if is_stata:  # the format of Stata 14 is 118. Only Stata/MP opens the later one
                pyreadstat.write_dta(rows, str(target), version=14, **given)
            else:
                pyreadstat.write_sav(rows, str(target), **given)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
            if "unable to write" in str(error).lower():
                raise OSError(errno.ENOSPC, str(error)) from None
            return str(error)
        return ""

    if cause := write(table):
        blamed = next(
            (f"the column {name!r}" for name in copied if write(table[[name]])), "this table"
        )
        raise SvytrimError(f"A {kind} file cannot hold {blamed} ({cause}). Rename it, {_WAY_OUT}")
    read = pyreadstat.read_dta if is_stata else pyreadstat.read_sav
    try:
        found = read(str(target), usecols=[table.columns[0], *copied], user_missing=True)[0]
    except (
        pyreadstat.ReadstatError
    ) as error:  # the writer does not notice if its last bytes are lost
        raise OSError(errno.ENOSPC, str(error)) from None
    for each in columns:
        if not each.is_the_same_in(found[each.name]):  # both drop trailing spaces, for one
            raise SvytrimError(
                f"A {kind} file would change some values of {each.name!r}. Leave it out, {_WAY_OUT}"
            )


def _single(code: object) -> object:
    """SPSS takes three single codes, but only one range."""
    return code["lo"] if isinstance(code, dict) and code["lo"] == code["hi"] else code


def _prepared(values: pd.Series, captions: Captions, is_stata: bool) -> _Written:
    name = str(values.name)
    label, labels = captions.variables.get(name, ""), captions.values.get(name, {})
    column = _Written(name, is_stata, values, label, labels, captions.missing.get(name, ()))
    return column.as_codes().with_its_missing_codes().typed().with_labels_that_fit().checked()


def _whole_number_formats(table: pd.DataFrame, is_stata: bool) -> dict[str, str]:
    """So that an identifier is shown with all of its digits, and no decimals."""
    found = {}
    for name, values in table.select_dtypes("number").items():
        if (values.dropna() % 1 == 0).all() and values.abs().max() <= 2**53:
            width = max(len(f"{values.abs().max():.0f}") + 1, 8)
            found[name] = f"%{width}.0f" if is_stata else f"F{width}.0"
    return found
