"""Rows of cells from a CSV or TSV file, whatever its encoding and separator."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from ..._errors import SvytrimError, warn
from ..._parallel import progress

# In order of preference: where two fit equally, the commas are decimal commas.
_SEPARATORS = "\t;|,"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_BINARY = (
    "This is not text, nor a spreadsheet, nor a Parquet, SAS, Stata, SPSS or R file. "
    "Save the table as one of those."
)


def _decoded(raw: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if not (encoding or marked) and raw[:200].count(0) > len(raw[:200]) / 4:
        marked = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or marked or "utf-8")
    except LookupError:
        raise SvytrimError(f"encoding={encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        if not (encoding or marked) and b"\x00" in raw[:4096].rstrip(b"\x00"):
            raise SvytrimError(_BINARY) from None
        line = raw.count(b"\n", 0, error.start) + 1
        # In Western text the bytes beyond ASCII mostly stand alone. In other scripts, and in
        # UTF-8 with a damaged byte, they come in runs.
        runs = [len(run) > 1 for run in re.findall(rb"[\x80-\xff]+", raw)]
        if (
            encoding
            or marked
            or 3 * sum(runs) > len(runs)
            or re.search(rb"[\x81\x8d\x8f\x90\x9d]", raw)
        ):
            raise SvytrimError(
                f"Line {line} is not {error.encoding} text. Give the file's encoding=."
            ) from None
        warn(
            f"Line {line} is not UTF-8, so the file was read as Windows-1252. If its letters look "
            "wrong, give its encoding=."
        )
        text = raw.decode("cp1252")
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if text.count("\x00") > text.count("\n"):
        raise SvytrimError(_BINARY)
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise SvytrimError(f"Line {line} holds a NUL character. Remove it, or save the file again.")
    return text


def _reader(text: str, separator: str, strict: bool) -> Any:
    return csv.reader(
        io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=strict
    )


def _separator(text: str) -> str:
    """The one that cuts the most of the first rows into the same number of cells."""

    def agreement(separator: str) -> int:
        try:
            widths = Counter(map(len, islice(_reader(text[:1_000_000], separator, False), 200)))
        except csv.Error:  # a cell too long for the parser's usual limit
            widths = Counter(
                line.count(separator) + 1 for line in text[:1_000_000].splitlines()[:200]
            )
        return max((rows for width, rows in widths.items() if width > 1), default=0)

    if any(map(agreement, _SEPARATORS)):
        return max(_SEPARATORS, key=agreement)
    _check_not_fixed(text)
    return " " if agreement(" ") > min(text.count("\n"), 200) / 2 + 1 else ","


def _check_not_fixed(text: str) -> None:
    """Records of digits that run together, or that line up under no row of names."""
    lines = text[:200_000].splitlines()[:200]
    aligned = len(lines) > 2 and len({len(line) for line in lines[:-1]}) == 1
    packed = sum(bool(re.search(r"\d{12}", line)) for line in lines) > 0.9 * len(lines)
    if (aligned or packed) and len(re.findall(r"\d", lines[0])) > max(
        len(re.findall(r"\S", lines[0])) / 2, 7
    ):
        raise SvytrimError(
            "This looks like fixed-width text, whose layout is in a separate codebook. Download the "
            "CSV, Stata, SAS or SPSS version, or read it with pandas.read_fwf and that layout."
        )


def delimited_rows(
    path: Path, encoding: str | None, separator: str | None
) -> tuple[Iterator[tuple[int, list[str]]], str]:
    """Each row with its line number, and the separator."""
    text = _decoded(path.read_bytes(), encoding)
    declared = re.match(r'"?sep=(.)"?[ ,;]*(?=[\r\n])', text)  # Excel's hint
    if declared:
        text = text[declared.end() :]
    separator = separator or (declared[1] if declared else _separator(text))
    separator = "\t" if separator in ("tab", r"\t") else separator
    if len(separator) != 1:
        raise SvytrimError(f"sep must be one character, or 'tab', not {separator!r}.")
    # Spaces after a closing quote are harmless, but the strict parser would refuse them.
    text = re.sub(f'" +(?={re.escape(separator)}|\r|\n|$)', '"', text)

    def rows() -> Iterator[tuple[int, list[str]]]:
        reader, line = _reader(text, separator, True), 1
        limit = csv.field_size_limit(min(len(text) + 1, 2**31 - 1))  # a long answer is no fault
        try:
            with progress(text.count("\n"), "Reading") as bar:
                for row in reader:
                    yield line, row
                    bar.update(reader.line_num + 1 - line)
                    line = reader.line_num + 1
        except csv.Error as error:
            raise SvytrimError(
                f"The row at line {line} cannot be read ({error}). Check its quotes."
            ) from None
        finally:
            csv.field_size_limit(limit)

    return rows(), separator
