"""Rows of cells from a CSV or TSV file, whatever its compression, encoding and separator."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from ..._errors import SvytrimError, listing, warn

# In order of preference: where two fit equally, the commas are decimal commas.
_SEPARATORS = "\t;|,"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def _unpacked(path: Path) -> bytes:
    raw = path.read_bytes()
    for magic, module in (b"\x1f\x8b", gzip), (b"BZh[1-9]1AY", bz2), (b"\xfd7zXZ", lzma):
        if re.match(magic, raw):
            return module.decompress(raw)
    if not raw.startswith(b"PK\x03\x04"):
        return raw
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if len(names) != 1:
            raise SvytrimError(f"The archive holds {listing(names)}. Unpack the one that you want.")
        return archive.read(names[0])


def _decoded(raw: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if not (encoding or marked) and raw[:200].count(0) > len(raw[:200]) / 4:
        marked = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or marked or "utf-8")
    except LookupError:
        raise SvytrimError(f"encoding={encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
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
    if "\x00" in text:
        raise SvytrimError(
            "This is not a text table. Give the file its proper extension, or its encoding=."
        )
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
        except csv.Error:
            return 0
        return max((rows for width, rows in widths.items() if width > 1), default=0)

    if any(map(agreement, _SEPARATORS)):
        return max(_SEPARATORS, key=agreement)
    return " " if agreement(" ") > min(text.count("\n"), 200) / 2 + 1 else ","


def delimited_rows(
    path: Path, encoding: str | None, separator: str | None
) -> tuple[Iterator[tuple[int, list[str]]], str]:
    """Each row with its line number, and the separator."""
    text = _decoded(_unpacked(path), encoding)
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
        try:
            for row in reader:
                yield line, row
                line = reader.line_num + 1
        except csv.Error as error:
            raise SvytrimError(
                f"The row at line {line} cannot be read ({error}). Check its quotes."
            ) from None

    return rows(), separator
