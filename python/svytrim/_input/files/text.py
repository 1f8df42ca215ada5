"""A text file's encoding, and its text a block at a time."""

import codecs
import io
import re
from collections.abc import Callable, Generator, Iterator
from functools import partial
from pathlib import Path

from ..._checks.errors import SvytrimError, warn
from ..._checks.messages import option

BLOCK = 1 << 20  # characters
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


def _chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(partial(file.read, 1 << 20), b"")


def _first_fault(path: Path, encoding: str) -> int | None:
    """The first line that is not in this encoding."""
    decoder, position = codecs.getincrementaldecoder(encoding)(), 0
    try:
        for chunk in _chunks(path):
            if encoding != "utf-8" or not chunk.isascii() or decoder.getstate()[0]:
                decoder.decode(chunk)
            position += len(chunk)
        decoder.decode(b"", final=True)
    except UnicodeError as error:
        position += getattr(error, "start", 0)
        chunks = enumerate(_chunks(path))
        return 1 + sum(chunk.count(b"\n", 0, max(position - (k << 20), 0)) for k, chunk in chunks)
    return None


def encoding_of(path: Path, given: str | None) -> str:
    """One in which the whole file can be read."""
    head = next(_chunks(path), b"")[:4096]
    known = given or next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    if not known and head[:200].count(0) > len(head[:200]) / 4:
        known = "utf-16-le" if head[1:200:2].count(0) > head[:200:2].count(0) else "utf-16-be"
    try:
        "".encode(known or "utf-8")
    except LookupError:
        raise SvytrimError(f"encoding={given!r} is unknown. Try 'utf-8' or 'cp1252'.") from None
    line = _first_fault(path, known or "utf-8")
    if line is None:
        return known or "utf-8"
    if not known and b"\x00" in head.rstrip(b"\x00"):
        raise SvytrimError(_BINARY)
    # In Western text the bytes beyond ASCII mostly stand alone. In other scripts, and in UTF-8
    # with a damaged byte, they come in runs.
    runs = [len(run) > 1 for chunk in _chunks(path) for run in re.findall(rb"[\x80-\xff]+", chunk)]
    if known or 3 * sum(runs) > len(runs) or _first_fault(path, "cp1252"):
        name = (known or "utf-8").removesuffix("-sig")
        raise SvytrimError(f"Line {line} is not {name} text. Give the file's {option('encoding')}.")
    warn(
        f"Line {line} is not UTF-8, so the file was read as Windows-1252. If its letters look "
        f"wrong, give its {option('encoding')}."
    )
    return "cp1252"


def blocks(
    path: Path, encoding: str, done: Callable[[int], object] = int
) -> Generator[str, None, None]:
    """Each ends with a line. `done` is told how many bytes each took."""
    with path.open("rb") as raw, io.TextIOWrapper(raw, encoding, newline="") as file:
        position = 0
        while block := file.read(BLOCK) + file.readline():
            # Files that were joined bring a byte-order mark each.
            block = block.lstrip("\ufeff").replace("\n\ufeff", "\n")
            done(raw.tell() - position)
            position = raw.tell()
            if not block.endswith(("\n", "\r")):  # the file's end, which DOS marked
                block = block.rstrip("\x1a\x00")
            if "\x00" in block:
                raise _nul_error(path, encoding, block)
            yield block


def _nul_error(path: Path, encoding: str, block: str) -> SvytrimError:
    if block.count("\x00") > block.count("\n"):
        return SvytrimError(_BINARY)
    with path.open(encoding=encoding) as file:
        line = next(k for k, text in enumerate(file, 1) if "\x00" in text)
    return SvytrimError(f"Line {line} holds a NUL character. Remove it, or save the file again.")
