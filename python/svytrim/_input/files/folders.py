"""A folder of Parquet files as one table, with the columns that subfolders such as region=north give.

Each file may have its own types and its own levels, and a subfolder's name has no type at all.
"""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa

from ..._checks.errors import SvytrimError, listing, warn

_NO_KEY = "__HIVE_DEFAULT_PARTITION__"
# Without a note of its type, a key is of the first of these whose pattern all its values have.
_KEY_PATTERNS = {
    "int": r"0|-?[1-9]\d{0,17}",
    "float": r"-?(0|[1-9]\d{0,14})(\.0|\.\d*[1-9])?(e[-+]\d+)?",
    "bool": "true|false",
    "datetime": r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d+)?(Z|[-+][\d:]+)?",
    "date": r"\d{4}-\d\d-\d\d",
}


def files_in(folder: Path) -> list[Path]:
    """In the order of their rows. Writers start their own notes, such as _SUCCESS, with _ or a dot."""

    def is_hidden(file: Path) -> bool:
        parts = file.relative_to(folder).parts
        return any(part.startswith((".", "_")) and "=" not in part for part in parts)

    return sorted(
        (each for each in folder.rglob("*") if each.is_file() and not is_hidden(each)), key=str
    )


@dataclass(frozen=True)
class Folder:
    path: Path

    @cached_property
    def _files(self) -> list[Path]:
        if not (found := files_in(self.path)):
            raise SvytrimError("The folder is empty. Give a file, or a folder of Parquet files.")
        return found

    def _opened(self, schema: pa.Schema | None) -> "pa.dataset.Dataset":
        from pyarrow import dataset

        # In nanoseconds, the old type of timestamp would overflow after the year 2262.
        parquet = dataset.ParquetFileFormat(coerce_int96_timestamp_unit="us")
        return dataset.dataset(list(map(str, self._files)), schema, parquet)

    @cached_property
    def _parts(self) -> tuple[list[pa.Schema], list[int]]:
        """Each file's schema, and its number of rows."""
        try:
            parts = list(self._opened(None).get_fragments())
            return [each.physical_schema for each in parts], [each.count_rows() for each in parts]
        except (pa.ArrowException, OSError) as error:
            raise SvytrimError(
                f"A folder must hold Parquet files alone ({error}). Otherwise give one of its files."
            ) from None

    @property
    def rows(self) -> int:
        return sum(self._parts[1])

    @cached_property
    def _notes(self) -> dict[str, list[dict[str, Any]]]:
        """What pandas has noted of each column's type, in the files that it wrote."""
        found: dict[str, list[dict[str, Any]]] = {}
        for schema in self._parts[0]:
            for note in (schema.pandas_metadata or {}).get("columns", ()):
                found.setdefault(note.get("field_name") or note["name"], []).append(note)
        return found

    @cached_property
    def schema(self) -> pa.Schema:
        """With the columns that any file has. pandas's note of a type stays only if all files agree."""
        fields: dict[str, list[pa.Field]] = {}
        for field in (field for schema in self._parts[0] for field in schema):
            fields.setdefault(field.name, []).append(field)
        schema = pa.schema(map(_common, fields.values()))
        if not (noted := self._parts[0][0].pandas_metadata):
            return schema
        agreed = [
            own[0]
            for name, own in self._notes.items()
            if len({note["numpy_type"] for note in own}) == 1
            and len({field.type for field in fields.get(name, ())}) == 1
        ]
        return schema.with_metadata({"pandas": json.dumps(noted | {"columns": agreed})})

    @cached_property
    def keys(self) -> dict[str, list[str | None]]:
        """Each file's value of the columns that only the subfolders hold."""
        each = [
            {unquote(name): unquote(value) for name, sign, value in parts if sign}
            for parts in (
                [part.partition("=") for part in file.parent.relative_to(self.path).parts]
                for file in self._files
            )
        ]
        return {
            name: [None if own.get(name) == _NO_KEY else own.get(name) for own in each]
            for name in dict.fromkeys(name for own in each for name in own)
            if not all(name in schema.names for schema in self._parts[0])
        }

    @cached_property
    def _dataset(self) -> "pa.dataset.Dataset":
        return self._opened(self.schema)

    def read(self, names: list[str]) -> pa.Table:
        try:
            return self._dataset.to_table(names)
        except pa.ArrowInvalid as error:
            raise SvytrimError(
                f"No one type holds all the files' values of {listing(names)} ({error}). Write the files "
                "with one type."
            ) from None

    def key(self, name: str) -> pd.Series:
        note = self._notes.get(name, [{}])[0]
        values = _typed_keys(self.keys[name], note)
        if note.get("pandas_type") == "categorical":
            values = values.astype("category")
            if note["metadata"].get("ordered"):
                warn(
                    f"The subfolders do not record the order of the levels of {name!r}. If it matters, "
                    f"give it with factor({name}, levels=c(...))."
                )
        found = values.repeat(self._parts[1]).reset_index(drop=True).rename(name)
        if name in self.schema.names:  # some of the files hold it themselves
            found = found.astype(object).fillna(self.read([name])[0].to_pandas()).infer_objects()
        return found


def _common(fields: Sequence[pa.Field]) -> pa.Field:
    """A type that holds a column's values in every file."""
    kinds = list(dict.fromkeys(field.type for field in fields if field.type != pa.null()))
    if not all(map(pa.types.is_dictionary, kinds)):
        kinds = [each.value_type if pa.types.is_dictionary(each) else each for each in kinds]
    elif len(kinds) > 1:
        ordered = any(each.ordered for each in kinds)
        kinds = [pa.dictionary(pa.int32(), each.value_type, ordered) for each in kinds]
    schemas = [pa.schema([(fields[0].name, each)]) for each in kinds or [pa.null()]]
    try:
        return pa.unify_schemas(schemas, promote_options="permissive")[0]
    except pa.ArrowException:
        raise SvytrimError(
            f"The files' columns must agree in type, but {fields[0].name!r} is {listing(map(str, kinds))}. "
            "Write them with one type, or give one of the files."
        ) from None


def _typed_keys(texts: list[str | None], note: dict[str, Any]) -> pd.Series:
    """A code such as 01 stays text."""
    present = {text for text in texts if text is not None}
    if note.get("pandas_type", "categorical") == "categorical":  # that note lacks the levels' type
        fitting = (
            k for k, own in _KEY_PATTERNS.items() if all(re.fullmatch(own, x) for x in present)
        )
        kind = next(fitting, "text")
    else:
        kind = next(
            (k for k in _KEY_PATTERNS if note["pandas_type"].lstrip("u").startswith(k)), "text"
        )
        kind = "float" if note["pandas_type"] == "decimal" else kind
    if kind == "datetime":
        moments = pd.Series(
            pd.to_datetime(texts, format="ISO8601", utc=any("+" in x for x in present))
        )
        zone = (note.get("metadata") or {}).get("timezone")
        return moments.dt.tz_convert(zone) if zone and moments.dt.tz else moments
    convert: Any = {"int": int, "float": float, "bool": "true".__eq__, "date": date.fromisoformat}
    values = [None if text is None else convert.get(kind, str)(text) for text in texts]
    if kind in ("int", "bool") and None in values:
        return pd.Series(pd.array(values))
    return pd.Series(values, dtype=np.float64 if kind == "float" else None)


def in_agreed_order(column: pd.Series, stored: pa.ChunkedArray) -> pd.Series:
    """With its levels in an order that every file's own allows."""
    orders = list(dict.fromkeys(tuple(chunk.dictionary.to_pylist()) for chunk in stored.chunks))
    if len(orders) < 2:
        return column
    levels, steps = list(dict.fromkeys(x for own in orders for x in own)), set[tuple[Any, Any]]()
    graph = TopologicalSorter[Any](dict.fromkeys(levels, ()))
    for low, high in dict.fromkeys(pair for own in orders for pair in pairwise(own)):
        graph.add(high, low)
        steps.add((low, high))
    with suppress(CycleError):
        merged = list(graph.static_order())
        if steps.issuperset(pairwise(merged)):  # so there is no other such order
            return column.cat.set_categories(merged)
    if column.cat.ordered:
        warn(
            f"The files do not settle the order of the levels of {column.name!r}, so they were taken as "
            f"{listing(column.cat.categories, 10)}. To set it, use factor({column.name}, levels=c(...))."
        )
    return column
