"""Files of population totals, for --margin and --totals."""

import re
import warnings
from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks.errors import SvytrimError, listing, warn
from .._input.files.reader import Reading, read_file
from .._input.labels import named
from .._input.table import categories, column
from .._variables.levels import spelling

# Such a file may be laid out as the data's is, or not. So ever fewer of the data's options are tried.
_OPTIONS = (
    ("encoding", "sep", "decimal", "labels", "skip", "sheet"),
    ("encoding", "sep", "decimal", "skip"),
    ("encoding", "sep", "decimal"),
    ("encoding",),
    ("decimal",),
    ("labels",),
    (),
)
_PLAINLY = (
    "If it does not suit them, save the totals alone as a CSV file in UTF-8, with the names in the "
    "first line, decimal points and no thousands separators."
)


def readings(args: Namespace, path: str) -> list[tuple[Reading, pd.DataFrame]]:
    """The ways to read the file that give it a column of totals, which is then named "total"."""
    found = []
    for how in dict.fromkeys(Reading(**{n: getattr(args, n) for n in each}) for each in _OPTIONS):
        with suppress(SvytrimError), warnings.catch_warnings(action="ignore"):
            table = read_file(path, how).rename(columns=_tidy)
            if list(table).count("total") == 1 and table.shape[1] > 1:
                found.append((how, table))
    return sorted(found, key=lambda each: each[1]["total"].dtype.kind not in "fiu")


def check_readable(args: Namespace, path: str) -> None:
    if readings(args, path):
        return
    try:
        with warnings.catch_warnings(action="ignore"):
            names = listing(read_file(path, Reading()))
    except SvytrimError as error:
        if " --" not in str(error):
            raise
        raise SvytrimError(f"{error} A flag applies to the data too. {_PLAINLY}") from None
    raise SvytrimError(
        f"{path} needs a column 'total', beside the columns that it is by, but its names are "
        f"{names}. Rename them, or remove the lines above the true names."
    )


def _tidy(name: str) -> str:
    return "total" if name.strip().casefold() == "total" else name


def _as_written(path: str, how: Reading) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore"):
        return read_file(path, replace(how, verbatim=True)).rename(columns=_tidy)


def _warn_of_split_thousands(path: str, cells: pd.DataFrame) -> None:
    """Unquoted, 120,125 is two cells. If the row has no remark, the second lands in that column."""
    after = cells.iloc[:, list(cells).index("total") + 1 :]
    if "untyped" not in cells.attrs or after.empty:
        return
    for total, following in zip(cells["total"], after.iloc[:, 0], strict=True):
        if isinstance(total, str) and re.fullmatch(
            r"[1-9]\d{0,2},\d{3}(\.\d+)?", f"{total},{following}"
        ):
            warn(
                f"{path}: a total was read as {total}, and the {following} after it as the column "
                f"{after.columns[0]!r}. If that is one number, write it without the comma."
            )
            return


def _check_signs(path: str, totals: pd.Series) -> None:
    """One margin's totals, as they are written. 48.5% is read as 0.485, and 51.5 is not."""
    texts = [str(cell).strip() for cell in totals]
    signed = [text for text in texts if text.endswith("%")]
    bare = [text for text in texts if not text.endswith("%") and re.match(r"[1-9]", text)]
    if signed and bare:
        raise SvytrimError(
            f"{path} has the totals {bare[0]} and {signed[0]} in one margin. Give all of its totals a "
            "percent sign, or none."
        )


def _read_aloud(path: str, how: Reading) -> pd.DataFrame:
    """With its warnings, and one more if the data's decimal mark overrules the file's own."""
    table = read_file(path, how).rename(columns=_tidy)
    _warn_of_split_thousands(path, _as_written(path, how))
    if how.decimal is None:
        return table
    with warnings.catch_warnings(record=True, action="always") as doubts:
        try:
            own = read_file(path, replace(how, decimal=None)).rename(columns=_tidy)["total"]
        except SvytrimError:
            return table
    if not any("--decimal" in str(doubt.message) for doubt in doubts):
        for taken, other in zip(table["total"].dropna(), own.dropna(), strict=False):
            if taken != other and not isinstance(other, str):
                warn(
                    f"{path}: a total was read as {taken}, by --decimal, though the file itself "
                    f"suggests {other}. If that is meant, write the totals as the data's numbers are."
                )
                break
    return table


def term_totals(args: Namespace, path: str) -> pd.Series:
    table = _read_aloud(path, readings(args, path)[0][0])
    terms = [name for name in table if name.casefold() == "term"] or table.columns.drop("total")
    _check_once(path, [name for name in table if name == terms[0]])
    return _by(table, [terms[0]], path)


def _long_form(table: pd.DataFrame) -> list[str]:
    """The columns "variable" and "level" of a file that holds several margins; or none."""
    names = {name.strip().casefold(): name for name in table}
    return [names["variable"], names["level"]] if {"variable", "level"} <= set(names) else []


def columns_named(table: pd.DataFrame) -> list[str]:
    """Whatever in a file of margins may name one of the data's columns."""
    variables = table[long[0]].dropna().map(str).tolist() if (long := _long_form(table)) else []
    return [*table, *(name.strip() for name in variables)]


def margin_totals(args: Namespace, path: str, data: pd.DataFrame) -> list[pd.Series]:
    how, table = readings(args, path)[0]
    long, known = _long_form(table), {str(name).casefold() for name in data}
    if not long or all(name.casefold() in known for name in long):
        return [_one_margin(args, path, data)]
    cells, table = _as_written(path, how), _read_aloud(path, how)
    if len(table) != len(cells):
        raise SvytrimError(f"{path} ends in a row that sums the others. Remove it.")
    # A spreadsheet often names each variable only in its first row.
    variables = (
        cells[long[0]]
        .map(lambda name: None if pd.isna(name) else str(name).strip() or None)
        .ffill()
    )
    if variables.isna().any():
        raise SvytrimError(f"The first row of {path} has no variable. Name it.")
    found = []
    columns = {name: column(data, name, path) for name in variables.unique()}
    for _, rows in table.groupby(variables.map(lambda name: columns[name].name), sort=False):
        values = columns[variables[rows.index[0]]]
        _check_signs(path, cells.loc[rows.index, "total"])
        levels, texts = categories(values)[1], cells.loc[rows.index, long[1]]
        own = pd.Series([_level_of_text(text, levels) for text in texts], rows.index, dtype=object)
        margin = pd.DataFrame({values.name: own, "total": rows["total"]})
        found.append(_by(_without_sum(margin, {values.name: levels}, path), [values.name], path))
    return found


def _level_of_text(cell: Any, levels: list[Any]) -> Any:
    """For a column that mixes the levels of several variables, and so has no type."""
    text = str(cell).strip()
    written = [level for level in levels if str(level) == text]
    if not written:
        written = [level for level in levels if spelling(str(level)) == spelling(text)]
    if len(written) == 1:
        return written[0]
    number = pd.to_numeric(text, errors="coerce")
    return text if pd.isna(number) else _level(text, number, levels)


def _one_margin(args: Namespace, path: str, data: pd.DataFrame) -> pd.Series:
    """By the columns that the data have too. Any others are remarks."""
    known, found = {str(name).casefold() for name in data}, []
    for how, table in readings(args, path):
        if by := [name for name in table.columns.drop("total") if name.casefold() in known]:
            _check_once(path, by)
            cells = _as_written(path, how)
            _check_signs(path, cells["total"].iloc[: len(table)])
            with warnings.catch_warnings(action="ignore"):
                levels = {name: categories(column(data, name, path))[1] for name in by}
            for name, own in levels.items():
                pairs = zip(cells[name], table[name], strict=False)  # a last row of sums is gone
                table[name] = pd.Series(
                    [_level(text, value, own) for text, value in pairs], dtype=object
                )
            lacking = sum(len(set(own) - set(table[name])) for name, own in levels.items())
            found.append((lacking, how, table, levels))
    if not found:
        names = listing(table.columns.drop("total"))
        raise SvytrimError(
            f"The data have none of the columns {names} of {path}. Rename them there."
        )
    _, how, table, levels = min(found, key=lambda each: each[0])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Line .* may be a (sub)?total")  # the levels tell that
        _read_aloud(path, how)
    return _by(_without_sum(table, levels, path), list(levels), path)


def _level(text: Any, value: Any, levels: list[Any]) -> Any:
    """A code such as 01 is matched as it is written, if the data keep it so; a word in any case."""
    for form in (value if isinstance(value, str) else str(text).strip(), named(levels, value)):
        if form is not pd.NA and form in levels:
            return form
    alike = [x for x in levels if isinstance(value, str) and spelling(x) == spelling(value)]
    return alike[0] if len(alike) == 1 else value


def _without_sum(table: pd.DataFrame, levels: dict[str, list[Any]], path: str) -> pd.DataFrame:
    """A row that is no level of the data's, and holds the sum of the others, is the population's."""
    strange = np.any([~table[name].isin(own) for name, own in levels.items()], axis=0)
    totals = table["total"]
    possible = strange.sum() == 1 and len(table) > 2 and totals.dtype.kind in "fiu"
    if not possible or not np.isclose(totals[strange].sum(), totals[~strange].sum(), rtol=0.001):
        return table
    label = listing(table.loc[strange, list(levels)].iloc[0])
    warn(f"{path}: the row for {label} holds the sum of the others, and was left out.")
    return table[~strange]


def _check_once(path: str, names: list[str]) -> None:
    if len(set(names)) < len(names):
        raise SvytrimError(f"{path} repeats a name among {listing(names)}. Rename one.")


def _by(table: pd.DataFrame, names: list[str], path: str) -> pd.Series:
    totals = table.set_index(names)["total"]
    if totals.index.has_duplicates:
        repeated = listing(totals.index[totals.index.duplicated()].unique())
        raise SvytrimError(f"{path} has several rows for {repeated}. Give each one total.")
    return totals
