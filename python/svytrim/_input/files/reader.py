"""`read`."""

import os
import re
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from inspect import signature
from pathlib import Path
from typing import Any

import pandas as pd

from ..._checks.errors import (
    SvytrimError,
    check_choice,
    check_count,
    check_flag,
    counted,
    listing,
    refuse_unused,
    require,
    warn,
)
from ..._checks.messages import option
from ..._running.parallel import progress
from .cells import ERRORS, MISSING, typed
from .delimited import Delimited
from .formats import unpacked
from .grid import RawTable, Row, Wanted, pick, table_from
from .parquet import parquet_files, read_parquet
from .rfiles import read_r
from .sources import note_read
from .statistical import READSTAT, read_statistical
from .totals import candidates, total_lines, without_totals


def read(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    skip: int | None = None,
    sheet: str | None = None,
    missing: Sequence[Any] | None = None,
    text: Sequence[str] | None = None,
    labels: bool | None = None,
) -> pd.DataFrame:
    """Read a survey file: CSV or TSV, Excel, Parquet, SAS, Stata, SPSS or R.

    The file may be compressed. Its content decides the format, whatever its name, and anything that is
    not recognised is read as delimited text. Formats other than text and Parquet need the extra
    `files`. You need the options only where a file leaves room for doubt, and a message then names
    the option to give.

    Args:
        path: A file on this computer, or a folder of Parquet files.
        columns: The names of the columns to read. By default all of them are read.
        encoding: The encoding of the text, such as `"cp1250"`. By default it is found from the file.
        sep: The character between the cells of a text file. By default it is found from the file.
        decimal: The decimal mark, which is `"."` or `","`. Thousands may be grouped by the other mark,
            a space or an apostrophe. By default the mark is found from the numbers.
        skip: The number of lines above the column names. By default it is found from the file.
        sheet: The name of a spreadsheet's sheet, or of one of the tables in an R file. By default the
            only one is read, or a sheet that is five times the size of any other.
        missing: More values that mean missing in a text file or a spreadsheet. By default only blanks,
            `.`, `NA` and the like do.
        text: Columns of a text file or a spreadsheet to keep exactly as they are written, such as
            identifiers with leading zeros. By default a column that looks like numbers becomes numbers.
        labels: False keeps the codes of a column that has value labels. By default a column whose every
            value has a label becomes a category. In arithmetic and comparisons it still gives its codes.

    Returns:
        A pandas data frame.

    Examples:
        >>> svt.datasets.poll().to_csv("poll.csv", index=False)
        >>> table = svt.read("poll.csv", columns=["id", "vote"], text=["id"])
        >>> print(table.head(2).to_string(index=False))
           id  vote
        00001 Brook
        00002  Ames
    """
    columns, missing, text = map(_as_list, (columns, missing, text))
    return read_file(
        path, Reading(columns, encoding, sep, decimal, skip, sheet, missing, text, labels)
    )


def _as_list(given: Any) -> list[Any] | None:
    if given is None:
        return None
    return list(given) if pd.api.types.is_list_like(given) else [given]


@dataclass(frozen=True)
class Reading:
    """The options of `read`, and two that only the command line needs."""

    columns: Wanted = None  # it may be a function
    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    skip: int | None = None
    sheet: str | None = None
    missing: Sequence[Any] | None = None
    text: Sequence[str] | None = None
    labels: bool | None = None
    verbatim: bool = False  # every cell as it is stored: nothing is missing, parsed or tidied

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.skip is not None:
            check_count("skip", self.skip, 0)
        if self.labels is not None:
            check_flag("labels", self.labels)

    def allow(self, kind: str, *names: str) -> None:
        unused = {k: v for k, v in vars(self).items() if k not in ("columns", "verbatim", *names)}
        refuse_unused(f"{kind} files", **unused)


def read_file(path: str | os.PathLike[str], how: Reading) -> pd.DataFrame:
    path, kind = Path(path).expanduser(), ""
    if not path.exists():
        raise SvytrimError(f"There is no file {str(path)!r}. Check the path.")
    try:
        note_read(path, *(parquet_files(path) if path.is_dir() else ()))
        with unpacked(path) as (source, kind):
            if kind in ("text", "spreadsheet"):
                return _from_cells(source, kind, how)
            with progress(None, "Reading"):
                return _typed_file(source, kind, how)
    except SvytrimError as error:
        raise SvytrimError(f"{path.name}: {error}") from None
    except Warning:  # the user has made warnings errors
        raise
    except MemoryError:
        raise SvytrimError(
            f"{path.name}: there is too little memory to read it. Read less of it with {option('columns')}."
        ) from None
    except Exception as error:  # each library has errors of its own
        if isinstance(error, OSError) and error.errno:  # the system's: permissions, or a full disk
            raise SvytrimError(f"{path.name} cannot be opened: {error}.") from None
        article = "an" if kind.startswith("R") else "a"
        raise SvytrimError(
            f"{path.name} starts as {article} {kind} file does, but its reader stopped "
            f"({type(error).__name__}: {error}). If it is a download, it may have been cut short. If "
            "its own program opens it, save it there as CSV."
        ) from error


def _from_cells(path: Path, kind: str, how: Reading) -> pd.DataFrame:
    cells, table = _cells(path, kind, how)
    if how.verbatim:
        return table
    every, whole = cells, table
    if cells.unread and candidates(cells):  # the rows must not depend on the columns asked for
        with warnings.catch_warnings(action="ignore"):
            every, whole = _cells(path, kind, replace(how, columns=None), lenient=True)
    return without_totals(table, cells, total_lines(whole, every))


def _cells(
    path: Path, kind: str, how: Reading, *, lenient: bool = False
) -> tuple[RawTable, pd.DataFrame]:
    """The cells, and their table. If `lenient`, a column in a doubtful style stays text."""
    cells, sep = _raw_cells(path, kind, how)
    if how.verbatim:
        table = cells.table.reset_index(drop=True)
        table.attrs = {"untyped": True}
        return cells, table
    pick(list(dict.fromkeys([*cells.table, *cells.unread])), how.text)

    def others() -> pd.DataFrame:
        if not cells.unread:
            return pd.DataFrame()
        with warnings.catch_warnings(action="ignore"):  # the first reading has given them
            return _raw_cells(path, kind, replace(how, columns=cells.unread))[0].table

    missing = [str(value) for value in how.missing or ()]
    return cells, typed(cells, how.decimal, sep, missing, how.text or (), others, lenient=lenient)


def _raw_cells(path: Path, kind: str, how: Reading) -> tuple[RawTable, str | None]:
    """With the separator between them, if there is one."""
    shared = "decimal", "skip", "missing", "text"
    missing = MISSING | ERRORS | {str(value) for value in how.missing or ()}
    if kind == "spreadsheet":
        how.allow(kind, *shared, "sheet")
        with progress(None, "Reading"):
            rows = _sheet_rows(path, how.sheet)
        return table_from(rows, how.skip, how.columns, missing), None
    how.allow(kind, *shared, "encoding", "sep")
    with closing(Delimited(path, how.encoding, how.sep)) as text:
        return table_from(text, how.skip, how.columns, missing), text.separator


def _typed_file(path: Path, kind: str, how: Reading) -> pd.DataFrame:
    labels = how.labels in (None, True)
    if kind in ("RDS", "R workspace"):
        how.allow(kind, "encoding", "labels", "sheet")
        return read_r(path, kind, how.columns, how.encoding, how.sheet, labels, how.verbatim)
    if kind in READSTAT:
        how.allow(kind, *(["labels"] if kind == "SPSS portable" else ["labels", "encoding"]))
        return read_statistical(path, kind, how.columns, how.encoding, labels, how.verbatim)
    how.allow(kind)
    return read_parquet(path, how.columns)


def _sheet_rows(path: Path, sheet: str | None) -> Iterable[Row]:
    calamine = require("python_calamine", "files", "Reading a spreadsheet")
    with path.open("rb") as file:  # given a path, it would go by the extension
        workbook = calamine.load_workbook(file)
    if sheet is not None:
        check_choice("sheet", sheet, workbook.sheet_names)
    names = workbook.sheet_names if sheet is None else [sheet]
    # Only recent releases of calamine have this option, and they warn if it is not given.
    known = signature(workbook.get_sheet_by_name).parameters
    options = {"load_merged_cells": False} if "load_merged_cells" in known else {}
    sheets = {name: workbook.get_sheet_by_name(name, **options) for name in names}
    grids = {name: own.to_python(skip_empty_area=False) for name, own in sheets.items()}
    sizes = {name: sum(cell != "" for row in grid for cell in row) for name, grid in grids.items()}
    best, *others = sorted(sizes, key=lambda name: -sizes[name])
    if others and sizes[others[0]] > sizes[best] / 5:
        raise SvytrimError(
            f"It has the sheets {listing(names)}. Choose one with {option('sheet')}."
        )
    if others and sizes[others[0]]:
        warn(f"The largest sheet, {best!r}, was read. Choose another with {option('sheet')}.")
    _warn_of_error_cells(path)
    # A spreadsheet keeps every number as a float.
    rows = (
        [int(c) if isinstance(c, float) and c.is_integer() else c for c in row]
        for row in grids[best]
    )
    return enumerate(rows, 1)


def _warn_of_error_cells(path: Path) -> None:
    """calamine gives them as blanks. #N/A does mean missing."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as book:
        for name in book.namelist():
            sheet = book.read(name) if name.startswith("xl/worksheets/sheet") else b""
            if found := re.findall(
                rb't="e"[^>]*>(?:<f[^<]*(?:</f>)?)?<v>(#(?!N/A)[^<]+)</v>', sheet
            ):
                warn(
                    f"A sheet has {counted(len(found), 'cell')} with an error such as "
                    f"{found[0].decode()}. Such cells are read as missing."
                )
