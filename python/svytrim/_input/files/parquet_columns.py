"""Columns of numbers that stay in a Parquet file, or a folder of them, and are read in blocks of rows."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow.parquet import FileMetaData, ParquetFile, read_metadata, read_schema

from ..._algebra.arrays import Floats, Ints, Slice
from ..._checks.errors import SvytrimError
from .parquet import parquet_files

_SPAN = 250_000  # small row groups are joined until they have so many rows
_NUMBERS = [
    pa.type_for_alias(name) for name in ("f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8")
]


class _Run(NamedTuple):
    """Some consecutive row groups of one file."""

    file: Path
    groups: list[int]
    rows: Slice  # among those of all the files


class Stamp(NamedTuple):
    """What shows that a file is still the one that was opened."""

    file: Path
    size: int
    changed: int

    @classmethod
    def of(cls, file: Path) -> "Stamp":
        found = file.stat()
        return cls(file, found.st_size, found.st_mtime_ns)


def stamps(path: Path) -> list[Stamp]:
    return [Stamp.of(file) for file in parquet_files(path)]


@dataclass(frozen=True, kw_only=True)
class ParquetColumns:
    names: list[str]
    stamps: dict[Path, Stamp]
    runs: list[_Run]

    @classmethod
    def of(cls, opened: Sequence[Stamp], names: list[str]) -> "ParquetColumns":
        runs, start = list[_Run](), 0
        for file, *_ in opened:
            metadata = read_metadata(file)
            _check_complete(metadata, names)
            for group in range(metadata.num_row_groups):
                rows, groups = slice(start, start + metadata.row_group(group).num_rows), [group]
                if runs and runs[-1].file == file and start - runs[-1].rows.start < _SPAN:
                    _, earlier, before = runs.pop()
                    rows, groups = slice(before.start, rows.stop), [*earlier, group]
                runs.append(_Run(file, groups, rows))
                start = rows.stop
        runs = [run for run in runs if run.rows.stop > run.rows.start]
        return cls(names=names, stamps={stamp.file: stamp for stamp in opened}, runs=runs)

    def _check_unchanged(self, file: Path) -> None:
        if not file.exists():
            raise SvytrimError(
                f"{file} has gone, or this worker cannot see it. The design reads its replicate weights "
                "from there, so put it back, or make the Design again."
            )
        if Stamp.of(file) != self.stamps[file]:
            raise SvytrimError(
                f"{file} has changed since the design was made, so its replicate weights may no longer "
                "belong to these rows. Make the Design again."
            )

    def _batches(
        self, run: _Run, names: list[str], size: int
    ) -> Iterator[tuple[Slice, list[Floats]]]:
        self._check_unchanged(run.file)
        start = run.rows.start
        try:
            # With a small buffer a page of each column is held, and not the whole row group.
            with ParquetFile(run.file, buffer_size=1 << 16, pre_buffer=False) as file:
                for batch in file.iter_batches(size, run.groups, names, use_threads=False):
                    block = [_numbers(batch, name) for name in names]
                    self._check_unchanged(run.file)
                    yield slice(start, start := start + len(batch)), block
        except (pa.ArrowException, OSError) as error:
            self._check_unchanged(run.file)
            raise SvytrimError(
                f"The replicate weights in {run.file} cannot be read: {error}"
            ) from None

    def spans(self) -> list[Slice]:
        return [run.rows for run in self.runs]

    def blocks(self, span: Slice, size: int) -> Iterator[tuple[Slice, list[Floats]]]:
        return self._batches(next(run for run in self.runs if run.rows == span), self.names, size)

    def part(self, which: Slice, rows: Ints | Slice) -> Floats:
        names, size = self.names[which], self.runs[-1].rows.stop
        wanted = range(size)[rows] if isinstance(rows, slice) else rows
        out, done = np.empty((len(names), len(wanted))), 0
        for run in self.runs:
            if done == len(wanted) or wanted[done] >= run.rows.stop:
                continue
            for block, values in self._batches(run, names, 1_000_000 // len(names) + 1):
                stop = bisect_left(wanted, block.stop, done)
                chosen: Ints | Slice = slice(None)
                if stop - done < block.stop - block.start:
                    chosen = np.subtract(wanted[done:stop], block.start).astype(int)
                for own, column in zip(out, values, strict=True):
                    own[done:stop] = column[chosen]
                done = stop
                if done == len(wanted) or wanted[done] >= run.rows.stop:
                    break
        return out


def _numbers(batch: pa.RecordBatch, name: str) -> Floats:
    """In the file's own type. A missing value comes as NaN."""
    values: Floats = batch.column(name).to_numpy(zero_copy_only=False)
    if values.dtype.kind not in "iu" and not np.isfinite(values).all():
        raise _not_finite(name)
    return values


def _not_finite(name: str) -> SvytrimError:
    return SvytrimError(
        f"replicates: column {name!r} is missing or infinite in some rows. Correct them; a row outside "
        "the sample takes the weight 0."
    )


def can_stream(path: Path, names: list[str]) -> bool:
    """Whether every file has these columns, as plain numbers."""
    for schema in map(read_schema, parquet_files(path)):
        plain = [each.name for each in schema if each.type in _NUMBERS]
        if not set(names) <= set(plain):
            return False
    return True


def _check_complete(metadata: FileMetaData, names: list[str]) -> None:
    """As far as the file's own count of missing values goes. The rest is checked as it is read."""
    wanted = set(names)
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for column in map(group.column, range(group.num_columns)):
            if (
                column.path_in_schema in wanted
                and column.is_stats_set
                and column.statistics.null_count
            ):
                raise _not_finite(column.path_in_schema)
