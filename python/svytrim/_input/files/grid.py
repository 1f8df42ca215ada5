"""Find the table in a grid of cells: below any title, and above any notes or totals."""

import re
import unicodedata
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import chain, islice, zip_longest
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ..._checks.errors import SvytrimError, listing, suggestion, warn
from ..._checks.messages import option

Row = tuple[int, Sequence[Any]]  # a line number, and its cells
# Which columns to read: these, those that a function picks from all the names, or every one.
Wanted = Sequence[str] | Callable[[Sequence[str]], Collection[str]] | None
_FIGURE = re.compile(r"[-+\u2212($€£¥ ]*[.,]?\d[\d.,'\u2019\s]*([eE][-+]?\d+)?[-%)$€£¥ ]*")
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]")
_NUMBER = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?")
TOTAL_WORDS = "(grand |sub)?(totals?|sum|mean|average)"
TOTAL = re.compile(rf"{TOTAL_WORDS}( \(.*\))?:?", re.IGNORECASE)


def tidy_text(cell: str) -> str:
    """Without what cannot be seen: outer spaces, zero-width marks, and two forms of one accent."""
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).replace("\xa0", " ").strip()


def _filled(cells: Sequence[Any]) -> list[int]:
    return [k for k, cell in enumerate(cells) if cell != "" and tidy_text(str(cell))]


def _blank(cells: Iterable[Any]) -> bool:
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
        f"No row near the top names every column. Add the names, or give {option('skip')}, the number of "
        "lines above them. If a cell holds the separator, as 1,200 may, put it in quotes."
    )


class Block(NamedTuple):
    """Consecutive lines of plain data: the wanted columns, as pyarrow's text."""

    line: int
    columns: list[Any]


class _Kept:
    """The wanted cells so far. Text goes into pyarrow's arrays, which take a tenth of the room."""

    def __init__(self, wanted: list[int], text: bool) -> None:
        self.wanted, self.text = wanted, text
        self.lines: list[Any] = []
        self.parts: list[list[Any]] = [[] for _ in wanted]
        self.rows: list[Row] = []

    def add(self, line: int, cells: Sequence[Any]) -> None:
        self.rows.append((line, [cells[k] for k in self.wanted]))
        if self.text and len(self.rows) > 10_000:
            self._flush()

    def add_block(self, block: Block) -> None:
        self._flush()
        self.lines.append(block.line + np.arange(len(block.columns[0])))
        for part, column in zip(self.parts, block.columns, strict=True):
            part.append(column)

    def _flush(self) -> None:
        self.lines.append(np.array([line for line, _ in self.rows], dtype=int))
        for k, part in enumerate(self.parts):
            cells = [row[k] for _, row in self.rows]
            part.append(pa.array(cells, pa.string()) if self.text else cells)
        self.rows.clear()

    def frame(self, names: list[str]) -> pd.DataFrame:
        self._flush()
        columns = {
            k: pd.arrays.ArrowExtensionArray(pa.chunked_array(part))
            if self.text
            else pd.Series(part[0], dtype=object)
            for k, part in enumerate(self.parts)
        }
        lines = np.concatenate(self.lines)
        return pd.DataFrame(columns, range(len(lines))).set_axis(lines).set_axis(names, axis=1)


class RawTable(NamedTuple):
    table: pd.DataFrame  # the wanted cells as they stand, indexed by line number
    unread: list[str]  # the names of the other columns
    last_rows: list[Row]  # those at the end that may be totals, which only their numbers can tell
    recent: list[Row]  # the last rows of plain data, with every column


def _is_number(cell: Any) -> bool:
    return bool(_FIGURE.fullmatch(str(cell).strip()))


def _numeric_columns(rows: list[Row], missing: Collection[str]) -> set[int]:
    """Those with more numbers than words."""
    columns = zip_longest(*(cells for _, cells in rows), fillvalue="")
    return {
        k
        for k, column in enumerate(columns)
        if sum(
            n if _is_number(cell) else -n
            for cell, n in Counter(column).items()
            if str(cell).strip() not in missing
        )
        > 0
    }


def _extra_headers(rows: list[Row], missing: Collection[str]) -> int:
    """How many of the first rows hold questions, units or Qualtrics's import codes."""
    count = next((k + 1 for k, row in enumerate(rows[:2]) if '{"ImportId"' in str(row[1][0])), 0)
    while count < 3 and len(rows) > count + 2:
        cells, below = rows[count][1], rows[count + 1 :]
        own = {k: str(c).strip() for k, c in enumerate(cells) if str(c).strip() not in missing}
        numeric = _numeric_columns(below, missing)
        words = {own[k] for k in numeric if k in own}
        recurs = any(
            str(row[k]).strip() in words for _, row in below for k in numeric if k < len(row)
        )
        # One word alone may be a refusal to answer, if the rest of the row could be data.
        enough = len(words) > 1 or (words and (len(numeric) == 1 or set(own) <= numeric))
        if not enough or recurs or any(map(_is_number, own.values())):
            break
        count += 1
    return count


def table_from(
    source: Any, skip: int | None, columns: Wanted, missing: Collection[str]
) -> RawTable:
    """`source` gives rows. If it has `in_bulk`, it gives text, and blocks once the names are known."""
    rows = (r for r in source if isinstance(r, Block) or (r[0] > (skip or 0) and not _blank(r[1])))
    first: list[Row] = list(islice(rows, 200))
    if len(first) < 2:
        raise SvytrimError("There is no table in it: it needs a row of names and a row of data.")
    position = 0 if skip is not None else _header_position(first)
    (header_line, header), first = first[position], first[position + 1 :]
    extra = _extra_headers(first, missing)
    for line, cells in first[:extra]:
        warn(
            f"Line {line} ({first_text(cells)[:40]!r}) describes the columns, and was left "
            f"out. If it is data, say which of its words mean missing, with {option('missing')}."
        )
    first = first[extra:]
    names = [tidy_text(str(cell)) for cell in header]
    width = _filled(names)[-1] + 1
    unnamed = {k: f"column_{k + 1}" for k in range(width) if not names[k]}
    names = [unnamed.get(k, name) for k, name in enumerate(names[:width])]
    wanted, numeric = pick(names, columns), _numeric_columns(first, missing)
    kept, doubtful = _Kept(wanted, hasattr(source, "in_bulk")), list[Row]()
    answers, subtotals = set[tuple[int, str]](), list[int]()
    if kept.text:
        source.in_bulk(header, wanted)

    def keep(line: int, cells: Sequence[Any]) -> None:
        _check_whole(line, cells, width)
        kept.add(line, cells)

    def keep_doubtful() -> None:
        """Data follows, so these are not notes."""
        for line, cells in doubtful:
            keep(line, cells)
            if is_total(cells, numeric):
                subtotals.append(line)
            else:
                answers.add(_label(cells))
        doubtful.clear()

    recent = deque[Row](maxlen=200)
    for row in chain(first, rows):
        if isinstance(row, Block):
            keep_doubtful()
            kept.add_block(row)
            continue
        line, cells = row
        if len(cells) > width and not _blank(cells[width:]):
            raise SvytrimError(
                f"Line {line} has {len(cells)} cells, but line {header_line} names {width}. "
                f"Quote cells that hold the separator, name every column, or give {option('sep')} "
                f"or {option('skip')}."
            )
        if cells[0] == header[0] and list(cells) == list(header):
            warn(f"Line {line} repeats the column names, and was left out.")
        elif len(cells) < width or _is_note(cells, width):
            doubtful.append((line, cells))
        else:
            keep_doubtful()
            keep(line, cells)
            recent.append((line, cells[:width]))
    if subtotals:
        warn(
            f"Line {listing(subtotals)} may be a subtotal, but was kept. Remove it if it is not data."
        )
    last_rows = [row for row in list(recent)[-1:] if any(str(c).strip() in missing for c in row[1])]
    for line, cells in doubtful:
        whole, label = len(cells) >= width, _label(cells)
        if whole and label in answers:
            keep(line, cells)
            last_rows = []
        elif len(_filled(cells)) == width and label[0] not in numeric:
            keep(line, cells)
            last_rows.append((line, cells))
        else:
            if not _is_note(cells, width):
                _check_whole(line, cells, width)
            warn(f"Line {line} ({first_text(cells)[:40]!r}) is not data, and was left out.")
    frame = kept.frame([names[k] for k in wanted])
    if not len(frame):
        raise SvytrimError("There is no table in it: it needs a row of names and a row of data.")
    rest = sorted(set(range(width)) - set(wanted))
    used = [j for j, k in enumerate(wanted) if k not in unnamed or not _blank(frame.iloc[:, j])]
    return RawTable(frame.iloc[:, used], [names[k] for k in rest], last_rows, list(recent))


def _label(cells: Sequence[Any]) -> tuple[int, str]:
    """The position and the text of the first cell that has any."""
    return next((k, text) for k, cell in enumerate(cells) if (text := str(cell).strip()))


def is_total(cells: Sequence[Any], numeric: set[int]) -> bool:
    """By its label. In a column of text, "Average" is more likely an answer."""
    position, text = _label(cells)
    answer = text.lower() in ("mean", "average") and position not in numeric
    return bool(TOTAL.fullmatch(text)) and not answer


def first_text(cells: Sequence[Any]) -> str:
    return _label(cells)[1]


def _is_note(cells: Sequence[Any], width: int) -> bool:
    """Below the data: a row of totals, or text alone in its row."""
    text = first_text(cells)
    if _NUMBER.fullmatch(text):
        return False
    alone = width > 1 and sum(bool(str(cell).strip()) for cell in cells) == 1
    return alone or bool(TOTAL.fullmatch(text))


def _check_whole(line: int, cells: Sequence[Any], width: int) -> None:
    if len(cells) < width:
        raise SvytrimError(
            f"Line {line} has {len(cells)} cells for {width} columns, so it is unclear which are "
            "missing. Complete it or remove it; the file may have been cut short. If the separator "
            f"was mistaken, give {option('sep')}."
        )


def pick(names: Sequence[Any], columns: Wanted) -> list[int]:
    """The positions of the columns asked for."""
    asked = set(columns(names) if callable(columns) else columns or names)
    for name in columns or () if not callable(columns) else ():
        if name not in names:
            raise SvytrimError(f"There is no column {name!r}. {suggestion(name, names)}")
    wanted = [k for k, name in enumerate(names) if name in asked]
    repeated = [
        name for name, count in Counter(names[k] for k in wanted).items() if name and count > 1
    ]
    if repeated:
        warn(f"Several columns are named {listing(repeated)}. Rename them if you need them.")
    return wanted
