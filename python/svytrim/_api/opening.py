"""A design's file, read but for the replicate weights of a Parquet file, which stay on disk."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from .._checks.errors import SvytrimError
from .._input.files.grid import pick
from .._input.files.parquet import is_parquet
from .._input.files.parquet_columns import ParquetColumns, can_stream, stamps
from .._input.files.reader import Reading, read_file
from .._input.table import column_name
from .replicates import Replicates, siblings


class Opened(NamedTuple):
    table: pd.DataFrame
    on_disk: ParquetColumns | None = None


def open_file(
    path: str | PathLike[str],
    how: Reading,
    replicates: Replicates | None,
    weights: str,
    in_use: Collection[str],
) -> Opened:
    """A replicate that is named in `in_use` is put in the table too."""
    whole = Path(path).expanduser().absolute()  # it must be found again from any folder
    if replicates is None or not is_parquet(whole):
        return Opened(read_file(path, how))
    streamed, folded = list[str](), {name.casefold() for name in in_use}

    def wanted(names: Sequence[str]) -> set[str]:
        picked = [names[k] for k in pick(names, how.columns)]
        try:
            own = [
                column_name(pd.Index(picked), name, "")
                for name in replicates._names(picked, weights)
            ]
        except SvytrimError:  # the design says what is wrong, as it would for any table
            return set(picked)
        streamed[:] = own if can_stream(whole, own) else []
        return set(picked) - {name for name in streamed if name.casefold() not in folded}

    before = stamps(whole)
    table = read_file(path, replace(how, columns=wanted))
    on_disk = ParquetColumns.of(before, streamed) if streamed else None
    if stamps(whole) != before:
        raise SvytrimError(f"{path} changed while it was being read. Wait until it is finished.")
    return Opened(table, on_disk)


def open_design_file(
    path: str | PathLike[str],
    columns: Sequence[object] | None,
    replicates: Replicates | None,
    weights: str,
) -> Opened:
    """With these columns and the replicates, or with all."""
    own = [name for name in columns or () if isinstance(name, str)]

    def wanted(names: Sequence[str]) -> set[str]:
        matched = [] if replicates is None else replicates._names(names, weights)
        # Columns that are named like the replicates are read too, so that a warning can name them.
        return {*(names[k] for k in pick(names, own + matched)), *siblings(matched, names)}

    return open_file(path, Reading(None if columns is None else wanted), replicates, weights, own)
