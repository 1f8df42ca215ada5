"""A Parquet file, or a folder of them. Columns are read one by one, so that none is held twice."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow as pa

from .folders import Folder, files_in, in_agreed_order
from .grid import Wanted, pick


def read_parquet(path: Path, columns: Wanted) -> pd.DataFrame:
    from pyarrow.parquet import ParquetFile

    if path.is_dir():
        folder = Folder(path)
        keys = {name: partial(folder.key, name) for name in folder.keys}
        return _table(folder.schema, folder.read, folder.rows, columns, keys)
    # In nanoseconds, the old type of timestamp would overflow after the year 2262.
    with ParquetFile(path, coerce_int96_timestamp_unit="us") as file:
        return _table(file.schema_arrow, file.read, file.metadata.num_rows, columns, {})


def is_parquet(path: Path) -> bool:
    """Whether it is a folder, or a Parquet file that is in no archive."""
    if not path.is_file():
        return path.is_dir()
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def parquet_files(path: Path) -> list[Path]:
    """In the order of their rows."""
    return files_in(path) if path.is_dir() else [path]


def _table(
    schema: pa.Schema,
    read: Callable[[list[str]], pa.Table],
    rows: int,
    columns: Wanted,
    keys: Mapping[str, Callable[[], pd.Series]],
) -> pd.DataFrame:
    """The columns of pandas's index come first. It stores a range by its ends alone."""
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    ranges = {
        each["name"]: range(each["start"], each["stop"], each["step"])
        for each in index
        if isinstance(each, dict) and each["name"] is not None and each["name"] not in schema.names
    }
    ranges = {
        str(name): values for name, values in ranges.items() if len(values) == rows and not keys
    }
    names, parts = (
        [*ranges, *schema.names, *(name for name in keys if name not in schema.names)],
        list[pd.DataFrame](),
    )
    wanted = dict.fromkeys(names[k] for k in pick(names, columns))
    for name in sorted(wanted, key=lambda name: name not in (*ranges, *index)):
        if name in ranges:
            parts.append(pd.DataFrame({name: ranges[name]}))
        elif name in keys:
            parts.append(keys[name]().to_frame())
        elif not name.startswith("__index_level_"):
            parts.append(_column(read([name]), name in index))
            pa.default_memory_pool().release_unused()
    return pd.concat(parts, axis=1) if parts else pd.DataFrame()


def _column(table: pa.Table, in_index: bool) -> pd.DataFrame:
    part, values = table.to_pandas(ignore_metadata=in_index).reset_index(drop=True), table[0]
    gaps = values.null_count and values.type in (pa.int64(), pa.uint64())
    if gaps and (part.iloc[:, 0].abs() >= 2**53).any():  # floats would merge long identifiers
        part[part.columns[0]] = pd.array(values.to_pylist())
    if pa.types.is_dictionary(values.type):
        part[part.columns[0]] = in_agreed_order(part.iloc[:, 0], values)
    return part.copy()
