"""Rows of cells from a CSV or TSV file, whatever its separator.

pyarrow parses the blocks in which every row is plain data. The first and last, and any with
something odd in it, go row by row, so that the grid can say what and where that is.
"""

import csv
import io
import re
from collections import Counter, deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import compute
from pyarrow import csv as arrow_csv

from ..._checks.errors import SvytrimError
from ..._running.parallel import progress
from .grid import TOTAL_WORDS, Block, Row
from .text import blocks, encoding_of

# In order of preference: where two fit equally, the commas are decimal commas.
_SEPARATORS = "\t;|,"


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


def _without_padding(block: str, separator: str) -> str:
    """Spaces after a closing quote are harmless, but the strict parser would refuse them."""
    end = f"{re.escape(separator)}\r\n"
    if not re.search(f'" +(?:[{end}]|$)', block):
        return block
    quoted = (
        f'((?<![^{end}]) *+"(?:[^"]++|"")*+(?:"|\\Z))'  # a whole cell, so no inner quote is seen
    )
    return re.sub(f"{quoted}(?: +(?=[{end}]|$))?", r"\1", block)


class Delimited:
    """Gives each row with its line number; and after `in_bulk`, whole blocks of plain rows too."""

    def __init__(self, path: Path, encoding: str | None, separator: str | None) -> None:
        self._path, self._encoding = path, encoding_of(path, encoding)
        start = next(blocks(path, self._encoding), "")
        declared = re.match(r'"?sep=(.)"?[ ,;]*(?=[\r\n])', start)  # Excel's hint
        self._hint = declared.end() if declared else 0
        separator = separator or (declared[1] if declared else _separator(start))
        self.separator = "\t" if separator in ("tab", r"\t") else separator
        if len(self.separator) != 1:
            raise SvytrimError(f"sep must be one character, or 'tab', not {separator!r}.")
        self._bulk: _Bulk | None = None
        self._opened = ExitStack()

    def close(self) -> None:
        """After a refusal the file would stay open, and Windows cannot delete an open file."""
        self._opened.close()

    def in_bulk(self, header: Sequence[str], wanted: list[int]) -> None:
        if wanted and self.separator.isascii() and self.separator not in ' "\r\n':
            self._bulk = _Bulk(self.separator, header, wanted)

    def __iter__(self) -> Iterator[Row | Block]:
        return self._opened.enter_context(closing(self._read()))

    def _read(self) -> Generator[Row | Block, None, None]:
        limit = csv.field_size_limit(2**31 - 1)  # a long answer is no fault
        try:
            with (
                progress(self._path.stat().st_size, "Reading") as bar,
                ThreadPoolExecutor(2) as pool,
                closing(blocks(self._path, self._encoding, bar.update)) as text,
            ):
                # Blocks are parsed ahead, in case they turn out to start at a row's start.
                yield from self._rows(
                    (block, self._bulk and pool.submit(self._bulk, block)) for block in text
                )
        finally:
            csv.field_size_limit(limit)

    def _rows(self, source: Iterator[tuple[str, Any]]) -> Iterator[Row | Block]:
        ahead, lines = deque(islice(source, 3)), deque[str]()

        def take() -> tuple[str, Any]:
            ahead.extend(islice(source, 1))
            return ahead.popleft()

        def split(block: str, opened: str = "") -> None:
            block = _without_padding(opened + block, self.separator).removeprefix(opened)
            lines.extend(io.StringIO(block, newline=""))

        def each_line() -> Iterator[str]:
            while lines or ahead:  # a quoted cell may run on into the next block
                if lines:
                    yield lines.popleft()
                else:
                    split(take()[0], opened='"')

        split(take()[0][self._hint :] if ahead else "")
        reader = csv.reader(
            each_line(), delimiter=self.separator, skipinitialspace=True, strict=True
        )
        skipped = 0  # lines that went by in bulk
        while lines or ahead:
            line = skipped + reader.line_num + 1
            if lines:
                try:
                    yield line, next(reader)
                except csv.Error as error:
                    raise SvytrimError(
                        f"The row at line {line} cannot be read ({error}). Check its quotes."
                    ) from None
                continue
            block, parsed = take()
            columns = None
            if self._bulk and len(ahead) > 1:
                columns = parsed.result() if parsed else self._bulk(block)
            if columns is None:
                split(block)
            else:
                skipped += len(columns[0])
                yield Block(line, columns)


class _Bulk:
    """The wanted columns of a block, as text; or None if any line of it may need a second look."""

    def __init__(self, separator: str, header: Sequence[str], wanted: list[int]) -> None:
        names = [str(k) for k in range(len(header))]
        self._wanted = [names[k] for k in wanted]
        # Cells beyond the last name must be blank.
        self._beyond = names[max(k for k, name in enumerate(header) if name.strip()) + 1 :]
        self._options = (
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 30),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                include_columns=self._wanted + self._beyond,
                column_types=dict.fromkeys(names, pa.string()),
            ),
        )
        sep, first = re.escape(separator), re.escape(next(name for name in header if name.strip()))
        # A line that is blank, a total, the names again, or one cell that may be a note.
        odd = rf'[\r\n]|(?i:{TOTAL_WORDS})|{first}[{sep}"\s]'
        if len(names) - len(self._beyond) > 1:
            odd += rf'|((?<=")[^"\n]*+|[^{sep}\n]*+)([{sep}"]|[^\S\n])*+\n'
        self._odd_start = re.compile(rf'\n([{sep}"]|[^\S\n])*+({odd})')
        # A space beside an opening quote, or more after a closing quote.
        self._odd_quote = rf'[\n{sep}]( +"|" |"([^"]|"")*"[^"\r\n{sep}])'

    def __call__(self, block: str) -> Any:
        block = f"\n{block}"
        raw, lines, quoted = pa.py_buffer(block.encode()), block.count("\n") - 1, '"' in block
        if self._odd_start.search(block) or (
            "\r" in block and block.count("\r") != block.count("\r\n")
        ):
            return None
        if quoted and (
            block.count('"', block.rfind("\n", 0, -1)) % 2
            or compute.match_substring_regex(block, self._odd_quote).as_py()
        ):
            return None
        try:
            table = arrow_csv.read_csv(pa.BufferReader(raw[1:]), *self._options)
        except pa.ArrowInvalid:  # a row of another width
            return None
        patterns = dict.fromkeys(self._wanted * quoted, '"') | dict.fromkeys(self._beyond, ".")
        found = (
            compute.match_substring_regex(table[k], pattern) for k, pattern in patterns.items()
        )
        if len(table) != lines or any(compute.any(each).as_py() for each in found):
            return None
        # Copies, since the parser reserves far more room than these columns fill. Like the csv
        # module, they lose the spaces that follow a separator.
        return [compute.ascii_ltrim(pa.concat_arrays(table[k].chunks), " ") for k in self._wanted]
