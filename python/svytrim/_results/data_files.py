"""Write a table as CSV, Parquet, Stata or SPSS. Identifiers are unchanged, and text stays text."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd
from pandas.api import types

from .._checks.errors import SvytrimError, listing, require, warn
from .._input.labels import as_codes, labels_of
from .._input.table import with_columns

SUFFIXES = (".csv", ".parquet", ".dta", ".sav")


def write_table(
    table: pd.DataFrame,
    copied: Sequence[str],
    target: Path,
    labels: Mapping[str, str] | None = None,
) -> None:
    """`copied` names the user's own columns. The others are numbers of ours."""
    suffix = target.suffix.lower()
    if suffix == ".csv":
        if risky := [name for name in copied if any(map(could_run, table[name]))]:
            warn(
                f"Some cells of {listing(risky)} would run as formulas in a spreadsheet, so an "
                "apostrophe was put before them. To keep them as they are, write a .parquet file."
            )
        write_csv(
            with_columns(table, {name: as_cells(table[name]) for name in copied}), target, could_run
        )
    elif suffix == ".parquet":
        with_columns(table, {name: _of_one_type(table[name]) for name in copied}).to_parquet(
            target, index=False
        )
    else:
        _write_statistical(table, copied, target, labels or {})


def as_cells(column: pd.Series) -> pd.Series:
    """SAS, SPSS and R keep whole numbers, identifiers too, as doubles. They are written without .0."""
    cells = [
        int(c) if isinstance(c, float) and c.is_integer() else c for c in column.astype(object)
    ]
    return pd.Series(cells, column.index, dtype=object)


def _as_text(column: pd.Series) -> pd.Series:
    cells = [
        None if gone else str(cell)
        for cell, gone in zip(as_cells(column), column.isna(), strict=True)
    ]
    return pd.Series(cells, column.index, dtype=object)


def _of_one_type(column: pd.Series) -> pd.Series:
    """A column that Parquet has no type for, such as one of numbers and text, becomes text."""
    values = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
    kind = types.infer_dtype(values)
    too_long = (
        kind == "integer" and values.dtype == object and max(map(abs, values.dropna())) >= 2**63
    )
    return (
        _as_text(column)
        if too_long or kind in ("mixed", "mixed-integer", "interval", "period")
        else column
    )


def _for_readstat(column: pd.Series) -> pd.Series:
    """Stata and SPSS have doubles and text. Categories are written as their codes, or else their levels."""
    if _has_codes(column):
        return as_codes(column)
    values = column.astype(object) if isinstance(column.dtype, pd.CategoricalDtype) else column
    kind = types.infer_dtype(values)
    if kind == "integer" and any(
        abs(int(x)) > 2**53
        for x in (values.dropna().min(), values.dropna().max())
        if not pd.isna(x)
    ):
        warn(f"{column.name!r} holds numbers too long for this format, so it was written as text.")
    elif kind in ("integer", "floating", "mixed-integer-float", "boolean", "empty"):
        return pd.Series(values.to_numpy(dtype=float, na_value=np.nan), values.index)
    elif kind in ("datetime64", "datetime", "date", "time"):
        return values
    return _as_text(values).fillna("")


def _write_statistical(
    table: pd.DataFrame, copied: Sequence[str], target: Path, labels: Mapping[str, str]
) -> None:
    pyreadstat = require("pyreadstat", "files", "Writing Stata and SPSS files")
    kind, columns = target.suffix.lower()[1:], {name: _for_readstat(table[name]) for name in copied}
    write, read = getattr(pyreadstat, f"write_{kind}"), getattr(pyreadstat, f"read_{kind}")
    refusals = pyreadstat.ReadstatError, pyreadstat.PyreadstatError
    for name, wanted in columns.items():  # each is tried alone, so that a refusal can name it
        try:
            write(wanted.to_frame(name), str(target))
        except refusals as error:
            raise SvytrimError(
                f"A .{kind} file cannot hold the column {name!r} ({error}). Rename it, or write a "
                ".parquet file."
            ) from None
        # These formats drop trailing spaces, for one.
        if list(_as_text(read(str(target))[0].iloc[:, 0])) != list(_as_text(wanted)):
            raise SvytrimError(
                f"A .{kind} file would change some values of {name!r}. Leave it out, or write a "
                ".parquet file."
            )
    if kind == "sav" and len({name.casefold() for name in table}) < table.shape[1]:
        raise SvytrimError(
            f"SPSS ignores the case of names, and two of {listing(table, 30)} differ only in that. "
            "Rename one, or write a .parquet file."
        )
    coded = {
        name: {int(x.code): str(x) for x in labels_of(table[name])}
        for name in copied
        if _has_codes(table[name])
    }
    write(
        with_columns(table, columns),
        str(target),
        column_labels={name: labels[name][:80] for name in copied if labels.get(name, name) != name}
        or None,  # Stata's limit
        variable_value_labels=coded or None,
    )


def _has_codes(column: pd.Series) -> bool:
    """Whether it came from a file as labelled whole numbers, and so can go back as those."""
    found = labels_of(column)
    return bool(found) and all(x.code % 1 == 0 and abs(x.code) < 2e9 for x in found)


_SIGNED = re.compile(r"\s*[-+]([\d.,]+([eE][-+]?\d+)?%?|-*)\s*")  # a number, or only dashes


def looks_like_a_formula(cell: object) -> bool:
    starts = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return starts and not _SIGNED.fullmatch(str(cell))


def could_run(cell: object) -> bool:
    """A stricter test, for identifiers. One such as -x7Qa calls nothing, and must stay as it is."""
    return looks_like_a_formula(cell) and bool(re.search(r"^\s*=|[(|!]", str(cell)))


def write_csv(
    table: pd.DataFrame,
    target: Path | TextIO,
    is_risky: Callable[[object], bool] = looks_like_a_formula,
    *,
    header: bool = True,
) -> None:
    """A spreadsheet would run text that starts like a formula; an apostrophe stops that."""

    def inert(cell: object) -> object:
        return f"'{cell}" if is_risky(cell) else cell

    words = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    cells = {name: pd.Series(map(inert, table[name]), table.index, object) for name in words}
    with_columns(table, cells).rename(columns=inert).to_csv(
        target, index=False, header=header, lineterminator="\n"
    )
