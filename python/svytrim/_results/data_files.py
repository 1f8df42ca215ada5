"""Write a table as CSV, Parquet, Stata or SPSS. Identifiers are unchanged, and text stays text."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TextIO

import pandas as pd
from pandas.api import types

from .._checks.errors import listing, warn
from .._input.captions import Captions
from .._input.labels import coded_levels
from .._input.table import as_cells, as_text, with_columns
from .statistical_files import write_statistical

SUFFIXES = (".csv", ".parquet", ".dta", ".sav")


def write_table(
    table: pd.DataFrame, copied: Sequence[str], captions: Captions, target: Path
) -> None:
    """`copied` names the user's own columns. The others are numbers of ours."""
    suffix = target.suffix.lower()
    if suffix in (".dta", ".sav"):
        write_statistical(table, copied, target, captions)
        return
    _warn_of_lost_labels(table, copied, captions, suffix)
    if suffix == ".parquet":
        columns = {name: _of_one_type(table[name]) for name in copied}
        with_columns(table, columns).to_parquet(target, index=False)
        return
    if risky := [name for name in copied if any(map(could_run, [name, *table[name]]))]:
        warn(
            f"Some cells of {listing(risky)} would run as formulas in a spreadsheet, so an "
            "apostrophe was put before them. To keep them as they are, write a .parquet file."
        )
    write_csv(
        with_columns(table, {name: as_cells(table[name]) for name in copied}), target, could_run
    )


def _warn_of_lost_labels(
    table: pd.DataFrame, copied: Sequence[str], captions: Captions, suffix: str
) -> None:
    named = [name for name in copied if coded_levels(table[name])]
    coded = [name for name in copied if captions.values.get(name) or name in captions.missing]
    parts = [f"the labels of {listing(named)} without their codes"] if named else []
    if others := [name for name in coded if name not in named]:
        parts.append(f"the codes of {listing(others)} without what they mean")
    if parts:
        warn(
            f"A {suffix} file holds {', and '.join(parts)}. To keep both, write a .dta or .sav file."
        )


def name_in(target: Path, name: str) -> str:
    """A column's name as this file will have it."""
    return f"'{name}" if target.suffix.lower() == ".csv" and could_run(name) else name


def _of_one_type(column: pd.Series) -> pd.Series:
    """A column that Parquet has no type for, such as one of numbers and text, becomes text."""
    values = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
    kind = types.infer_dtype(values)
    too_long = (
        kind == "integer" and values.dtype == object and max(map(abs, values.dropna())) >= 2**63
    )
    if too_long or kind in ("mixed", "mixed-integer", "interval", "period"):
        warn(f"In a Parquet file, {column.name!r} is text, since the format has no such type.")
        return as_text(column)
    return column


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
    # Python quotes a lone carriage return only if the lines end in one.
    ending = (
        "\r\n" if any("\r" in str(x) for own in (table, *cells.values()) for x in own) else "\n"
    )
    table = with_columns(table, cells).rename(columns=inert)
    table.to_csv(target, index=False, header=header, lineterminator=ending)
