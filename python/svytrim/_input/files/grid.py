"""Find the table in a grid of cells: below any title, and above any notes or totals."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain, islice
from typing import Any

import pandas as pd

from ..._errors import SvytrimError, listing, suggestion, warn

Row = tuple[int, Sequence[Any]]  # a line number, and its cells
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]")
_NUMBER = re.compile(r"[-+]?[\d.,]+")
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|mean|average)( \(.*\))?:?", re.IGNORECASE)


def tidy_text(cell: str) -> str:
    """Without what cannot be seen: outer spaces, zero-width marks, and two forms of one accent."""
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).replace("\xa0", " ").strip()


def _filled(cells: Sequence[Any]) -> list[int]:
    return [k for k, cell in enumerate(cells) if tidy_text(str(cell))]


def _blank(cells: Sequence[Any]) -> bool:
    return not any(str(cell).strip() for cell in cells)


def _header_position(first: list[Row]) -> int:
    """The first row that names nearly all the columns that the rows below it use."""
    filled = [set(_filled(cells)) for _, cells in first]
    uses = Counter(k for row in filled for k in row)
    used = {k for k, count in uses.items() if count > max(len(filled) / 10, 1)} or {0}
    for position, row in enumerate(filled):
        comment = str(first[position][1][0]).startswith("# ")
        if (
            (used - row <= {min(used)} or len(used - row) <= len(used) / 4)
            and len(row) >= min(2, len(used))
            and not comment
        ):
            text = [str(first[position][1][k]).strip() for k in row]
            if sum(bool(_NUMBER.fullmatch(cell)) for cell in text) > len(text) / 2:
                break
            return position
    raise SvytrimError(
        "No row near the top names every column. Add the names, or give skip=, the number of "
        "lines above them."
    )


def table_from(
    rows: Iterable[Row], skip: int | None, columns: Sequence[str] | None
) -> pd.DataFrame:
    """The cells as they stand, indexed by line number."""
    rows = (row for row in rows if row[0] > (skip or 0) and not _blank(row[1]))
    first = list(islice(rows, 200))
    if len(first) < 2:
        raise SvytrimError("There is no table in it: it needs a row of names and a row of data.")
    position = 0 if skip is not None else _header_position(first)
    (header_line, header), body = first[position], chain(first[position + 1 :], rows)
    names = [tidy_text(str(cell)) for cell in header]
    width = _filled(names)[-1] + 1
    wanted = pick(names[:width], columns)
    lines, kept, trailing, totals = [], [], [], []
    for line, cells in body:
        if len(cells) > width and not _blank(cells[width:]):
            raise SvytrimError(
                f"Line {line} has {len(cells)} cells, but line {header_line} names {width}. "
                "Quote cells that hold the separator, name every column, or give sep= or skip=."
            )
        if cells[0] == header[0] and list(cells) == list(header):
            warn(f"Line {line} repeats the column names, and was left out.")
        elif len(cells) < width or _is_note(cells, width):
            trailing.append((line, cells))
        else:
            for held_line, held in (*trailing, (line, cells)):
                _check_whole(held_line, held, width)
                if held is not cells and _TOTAL.fullmatch(_first(held)):
                    totals.append(held_line)
                lines.append(held_line)
                kept.append([held[k] for k in wanted])
            trailing.clear()
    if totals:
        warn(
            f"Line {listing(totals)} may be a subtotal, but was kept. Remove it if it is not data."
        )
    for line, cells in trailing:
        if not _is_note(cells, width):
            _check_whole(line, cells, width)
        warn(f"Line {line} ({_first(cells)[:40]!r}) is not data, and was left out.")
    frame = pd.DataFrame(
        kept, index=lines, columns=[names[k] or f"column_{k + 1}" for k in wanted], dtype=object
    )
    unnamed = [f"column_{k + 1}" for k in wanted if not names[k]]
    return frame.drop(columns=[name for name in unnamed if _blank(frame[name].tolist())])


def _first(cells: Sequence[Any]) -> str:
    return next(text for cell in cells if (text := str(cell).strip()))


def _is_note(cells: Sequence[Any], width: int) -> bool:
    """Below the data: a row of totals, or text alone in its row."""
    text = _first(cells)
    if _NUMBER.fullmatch(text):
        return False
    alone = width > 1 and sum(bool(str(cell).strip()) for cell in cells) == 1
    return alone or bool(_TOTAL.fullmatch(text))


def without_sums(table: pd.DataFrame, last_line: int) -> pd.DataFrame:
    """Leave out a last row that, with no label, holds the sums of the columns above it."""
    numbers = table.select_dtypes("number")
    above, last = numbers.iloc[:-1], numbers.tail(1).sum(min_count=1).dropna()
    above = above[last.index]
    sums = ((above.sum() - last).abs() < 1e-6 * last.abs()) & (above.abs().gt(0).sum() > 2)
    if len(last) and sums.sum() >= min(len(last), 2) and table.iloc[-1].isna().any():
        warn(f"Line {last_line} holds the sums of its columns, and was left out.")
        return table.iloc[:-1]
    return table


def _check_whole(line: int, cells: Sequence[Any], width: int) -> None:
    if len(cells) < width:
        raise SvytrimError(
            f"Line {line} has {len(cells)} cells for {width} columns, so it is unclear which are "
            "missing. Complete it or remove it; the file may have been cut short."
        )


def pick(names: Sequence[Any], columns: Sequence[str] | None) -> list[int]:
    """The positions of the columns asked for."""
    for name in columns or ():
        if name not in names:
            raise SvytrimError(f"There is no column {name!r}. {suggestion(name, names)}")
    wanted = [k for k, name in enumerate(names) if columns is None or name in columns]
    repeated = [
        name for name, count in Counter(names[k] for k in wanted).items() if name and count > 1
    ]
    if repeated:
        raise SvytrimError(
            f"Several columns are named {listing(repeated)}. "
            "Rename them, or choose others with columns=."
        )
    return wanted
