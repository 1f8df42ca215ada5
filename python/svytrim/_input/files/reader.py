"""`read`."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..._errors import (
    SvytrimError,
    check_choice,
    check_count,
    check_flag,
    listing,
    refuse_unused,
    require,
    warn,
)
from .cells import typed
from .delimited import delimited_rows
from .grid import Row, pick, table_from, without_sums
from .labelled import READSTAT, read_rds, read_statistical

_SPREADSHEETS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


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
    """Read a survey file: CSV or TSV (also compressed), Excel, Parquet, SAS, Stata, SPSS or RDS.

    The extension gives the format, and anything unknown is taken for delimited text. The options
    are needed only where the file leaves room for doubt, and a message then names the one.

    Args:
        path: A file on this computer.
        columns: Keep only these.
        encoding: Such as "cp1250".
        sep: The character between cells.
        decimal: "." or ",". The other one, a space or an apostrophe may group thousands.
        skip: The number of lines above the column names.
        sheet: A spreadsheet's sheet.
        missing: More cell values that mean missing, beside blanks, ".", "NA" and the like.
        text: Columns to keep as they are written, such as identifiers with leading zeros.
        labels: False keeps the codes of labelled columns. Otherwise a column whose every value
            has a label becomes categories.
    """
    path = Path(path).expanduser()
    if not path.is_file():
        raise SvytrimError(f"There is no file {str(path)!r}. Check the path.")
    columns, missing, text = (
        [x] if isinstance(x, (str, int, float)) else x for x in (columns, missing, text)
    )
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if skip is not None:
        check_count("skip", skip, 0)
    if labels is not None:
        check_flag("labels", labels)
    kind = path.suffix.lower()
    context = f"{kind or 'such'} files"
    try:
        if not holds_cells(path):
            refuse_unused(
                context,
                sep=sep,
                decimal=decimal,
                skip=skip,
                sheet=sheet,
                missing=missing,
                text=text,
            )
            frame = _typed_file(path, kind, encoding, labels)
            return frame.iloc[:, pick(list(frame.columns), columns)]
        refuse_unused(context, labels=labels)
        if kind in _SPREADSHEETS:
            refuse_unused(context, encoding=encoding, sep=sep)
            rows = _sheet_rows(path, sheet)
        else:
            refuse_unused(context, sheet=sheet)
            rows, sep = delimited_rows(path, encoding, sep)
        cells = table_from(rows, skip, columns)
        pick(list(cells.columns), text)
        table = typed(cells, decimal, sep, [str(value) for value in missing or ()], text or ())
        return without_sums(table, cells.index.max())
    except SvytrimError as error:
        raise SvytrimError(f"{path.name}: {error}") from None
    except Exception as error:  # each library has errors of its own for a damaged file
        raise SvytrimError(
            f"{path.name} cannot be read as {kind or 'a table'} ({error}). Is it damaged, or of "
            "another format? If it is a download, fetch it again."
        ) from error


def holds_cells(path: str | Path) -> bool:
    """Whether it is text or a spreadsheet, and not a format whose columns have types."""
    return Path(path).suffix.lower() not in (".parquet", ".pq", ".rds", *READSTAT)


def _typed_file(path: Path, kind: str, encoding: str | None, labels: bool | None) -> pd.DataFrame:
    if kind == ".rds" or kind in READSTAT:
        return (read_rds if kind == ".rds" else read_statistical)(
            path, encoding, labels in (None, True)
        )
    refuse_unused("Parquet files", encoding=encoding, labels=labels)
    require("pyarrow", "files", "Reading Parquet")
    frame = pd.read_parquet(path)
    return frame.reset_index(drop=not any(frame.index.names))


def _sheet_rows(path: Path, sheet: str | None) -> Iterable[Row]:
    workbook = require("python_calamine", "files", "Reading a spreadsheet").load_workbook(path)
    if sheet is not None:
        check_choice("sheet", sheet, workbook.sheet_names)
    names = workbook.sheet_names if sheet is None else [sheet]
    grids = {
        name: workbook.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names
    }
    sizes = {name: sum(cell != "" for row in grid for cell in row) for name, grid in grids.items()}
    best, *others = sorted(sizes, key=lambda name: -sizes[name])
    if others and sizes[others[0]] > sizes[best] / 5:
        raise SvytrimError(f"It has the sheets {listing(names)}. Choose one with sheet=.")
    if others and sizes[others[0]]:
        warn(f"The largest sheet, {best!r}, was read. Choose another with sheet=.")
    # A spreadsheet keeps every number as a float.
    rows = (
        [int(c) if isinstance(c, float) and c.is_integer() else c for c in row]
        for row in grids[best]
    )
    return enumerate(rows, 1)
