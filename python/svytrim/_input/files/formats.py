"""Tell a file's format by its content, through any compression."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from ..._checks.errors import SvytrimError, listing

_PACKED: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh[1-9]1AY": bz2, rb"\xfd7zXZ": lzma}
_SIGNATURES = {
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "SPSS portable": rb".{200,480}SPSSPORT",
    "Parquet": rb"PAR1[\x00-\x1f]",
    "R workspace": rb"RD[XAB][23]\r?\n",
    "RDS": rb"X\n\x00{3}[\x02\x03]|B\n[\x02\x03]\x00{3}|A\r?\n[23](\r?\n\d{6}){2}\r?\n",
    "spreadsheet": rb"\xd0\xcf\x11\xe0|PK\x03\x04",
}
_EXPORT = "Save the table as CSV."
_NOT_READ = {
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file, which only SAS opens. Convert it with PROC CIMPORT.",
    rb"\x00{12}\xc2\xea\x81\x63": "a SAS catalogue of formats. Give the .sas7bdat file.",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html)": (
        "a web page. If it is a download, that failed: fetch it again. If not, save it as CSV."
    ),
    rb"version https://git-lfs": "a Git LFS pointer, and not the data. Run 'git lfs pull'.",
    rb"%PDF-": "a PDF document, and not a table.",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar(\x00|  \x00)": (
        "a 7-Zip, RAR, Zstandard or tar archive. Unpack it first."
    ),
    rb"SQLite format 3|.{4}Standard (Jet|ACE) DB": f"a database. {_EXPORT}",
    rb"ARROW1\x00": "a Feather file. Save the table as Parquet.",
}
# An archive is refused once it has passed both of these. Survey files shrink by a factor of 5 to 50.
_MOST_BYTES, _MOST_GROWTH = 500_000_000, 200


@contextmanager
def unpacked(path: Path) -> Iterator[tuple[Path, str]]:
    """The file itself or an unpacked copy, and its format. What has no signature is "text"."""
    if path.is_dir():
        yield path, "Parquet"
        return
    if not path.is_file():
        raise SvytrimError(
            "It is a pipe or a device, which cannot be read twice. Save it as a file."
        )
    if not _is_packed(path):
        yield path, _format(path)
        return
    most = max(_MOST_BYTES, _MOST_GROWTH * path.stat().st_size)
    with tempfile.TemporaryDirectory(prefix="svytrim-") as folder:
        copy = _unpack(path, Path(folder) / "unpacked", most)
        if _is_packed(copy):  # R compresses its own files, and people then zip them
            copy = _unpack(copy, Path(folder) / "inner", most)
        if _is_packed(copy):
            raise SvytrimError("It holds archives within archives. Unpack it first.")
        yield copy, _format(copy)


def _unpack(path: Path, copy: Path, most: int) -> Path:
    try:
        with _stream(path) as source, copy.open("wb") as target:
            while chunk := source.read(1 << 20):
                if target.tell() > most:
                    raise SvytrimError(
                        f"The archive unpacks to over {most / 1e6:,.0f} MB, far more than its own size "
                        "suggests. If you trust it, unpack it first."
                    )
                target.write(chunk)
    except (EOFError, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile, zlib.error) as error:
        raise SvytrimError(
            f"The archive is damaged or cut short ({error}). Fetch it again."
        ) from None
    except RuntimeError as error:  # a password, or a method of compression that Python lacks
        raise SvytrimError(f"The archive cannot be opened ({error}). Unpack it first.") from None
    return copy


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(512)


def _is_packed(path: Path) -> bool:
    head = _head(path)
    if not head.startswith(b"PK\x03\x04"):
        return any(re.match(magic, head) for magic in _PACKED)
    if not zipfile.is_zipfile(path):
        return True  # so that it is reported as cut short
    with zipfile.ZipFile(path) as archive:  # workbooks are zip files too
        return not {"[Content_Types].xml", "mimetype", "xl/workbook.xml"} & set(archive.namelist())


def _stream(path: Path) -> IO[bytes]:
    for magic, module in _PACKED.items():
        if re.match(magic, _head(path)):
            return module.open(path)
    with zipfile.ZipFile(path) as archive:
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if len(names) != 1:
            raise SvytrimError(f"The archive holds {listing(names)}. Unpack the one that you want.")
        return archive.open(names[0])


def _format(path: Path) -> str:
    head = _head(path)
    for pattern, what in _NOT_READ.items():
        if re.match(pattern, head, re.DOTALL):
            raise SvytrimError(f"This is {what}")
    found = (kind for kind, pattern in _SIGNATURES.items() if re.match(pattern, head, re.DOTALL))
    return next(found, "text")
