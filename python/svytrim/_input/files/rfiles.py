"""Data frames saved by R. Each column is converted alone, so that an odd one blocks no other."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._checks.errors import SvytrimError, check_choice, listing, refuse_unused, require, warn
from ..._checks.messages import option
from ..labels import with_labels
from .grid import Wanted, pick

_VECTORS = ("LGL", "INT", "REAL", "STR")


def _pairs(node: Any) -> Iterator[tuple[str, Any]]:
    """The names and values in one of R's pairlists, as attributes and workspaces are."""
    while node is not None and node.info.type.name == "LIST":
        tag = node.tag.referenced_object or node.tag
        yield tag.value.value.decode(errors="replace"), node.value[0]
        node = node.value[1]


def _compact_forms(rdata: Any) -> dict[bytes, Any]:
    """How to write out R's compact vectors. rdata 1.1 gets descending runs and as.character() wrong."""
    usual = dict(rdata.parser.DEFAULT_ALTREP_MAP)

    def run(state: Any) -> Any:
        length, start, step = state.value
        values = start + step * np.arange(int(length))
        return usual[b"compact_intseq"](state)[0], values.astype(np.int32)

    def as_character(state: Any) -> Any:
        numbers, penalty = state.value[0].value, int(state.value[1].value[0])
        zeros = replace(state.value[0], value=np.zeros(len(numbers)))
        info, cells = usual[b"deferred_string"](replace(state, value=(zeros, state.value[1])))
        for cell, number in zip(cells, np.ma.asarray(numbers).tolist(), strict=True):
            cell.value = _as_in_r(number, penalty)
        return info, cells

    own = {b"compact_intseq": run, b"deferred_string": as_character}
    return usual | own | {b"wrap_list": usual[b"wrap_real"]}


def _as_in_r(number: float | None, penalty: int) -> bytes | None:
    """To 15 digits, in the shorter notation; R's option scipen is a `penalty` on the scientific one."""
    if number is None or np.isnan(number):
        return None
    if isinstance(number, int) or np.isinf(number):
        return str(number).title().encode()
    number = float(f"{number:.15g}") if abs(number) < 1e15 else number
    fixed = np.format_float_positional(number, trim="-")
    scientific = np.format_float_scientific(float(f"{number:.15g}"), trim="-")
    return (scientific if len(fixed) > len(scientific) + penalty else fixed).encode()


class _Reader:
    def __init__(self, rdata: Any, encoding: str | None, labels: bool, verbatim: bool) -> None:
        self.converter = rdata.conversion.SimpleConverter({}, default_encoding=encoding)
        self.labels, self.verbatim = labels, verbatim
        self.value_labels: dict[str, dict[Any, str]] = {}
        self.missing_codes: dict[str, list[Any]] = {}

    def vector(self, node: Any) -> pd.Series:
        """A bare vector, with missing values as pandas has them."""
        kind = node.info.type.name
        if kind not in _VECTORS:
            raise SvytrimError("it holds lists, tables or other objects")
        with warnings.catch_warnings(action="ignore"):  # rdata warns for each cell of old text
            values = self.converter.convert(replace(node, attributes=None))
        if kind == "STR":
            cells = values.tolist()
            if any(isinstance(cell, bytes) for cell in cells) or values.dtype.kind == "S":
                raise SvytrimError(
                    f"its text is in an unknown encoding, which {option('encoding')} can give"
                )
            return pd.Series(cells, dtype="string")
        if kind == "REAL":
            return pd.Series(np.ma.getdata(values).astype(float))
        masked = pd.arrays.BooleanArray if kind == "LGL" else pd.arrays.IntegerArray
        data = np.ma.getdata(values).astype(bool if kind == "LGL" else np.int32)
        return pd.Series(masked(data, np.ma.getmaskarray(values)))

    def attribute(self, node: Any, name: str) -> list[Any]:
        found = dict(_pairs(node.attributes)).get(name)
        return [] if found is None else self.vector(found).tolist()

    def column(self, name: str, node: Any) -> pd.Series:
        values, classes = self.vector(node), self.attribute(node, "class")
        if np.prod(self.attribute(node, "dim")[1:]) > 1:
            raise SvytrimError("it holds a matrix")
        if "factor" in classes:
            positions, levels = pd.factorize(np.array(self.attribute(node, "levels"), dtype=object))
            positions = np.append(positions, -1)[values.fillna(0).to_numpy(dtype=int) - 1]
            return pd.Series(
                pd.Categorical.from_codes(positions, list(levels), "ordered" in classes)
            )
        if "integer64" in classes:  # the bits of a double hold an integer
            bits = values.to_numpy().view(np.int64)
            return pd.Series(pd.arrays.IntegerArray(bits.copy(), bits == np.iinfo(np.int64).min))
        if "Date" in classes or "POSIXct" in classes:
            seconds = 86_400 if "Date" in classes else 1
            return _moments(name, values, seconds, self.attribute(node, "tzone"))
        codes, limits = (
            self.attribute(node, each) for each in ("na_values", "na_range")
        )  # haven's
        if not self.verbatim:
            values = values.mask(values.isin(codes))
            values = values.mask(values.between(*limits)) if limits else values
        elif ranges := [(code, code) for code in codes] + ([tuple(limits)] if limits else []):
            self.missing_codes[name] = [{"lo": low, "hi": high} for low, high in ranges]
        coded = dict(_pairs(node.attributes)).get("labels")
        if coded is None or not any("labelled" in each for each in classes):
            return values
        labels = dict(zip(self.vector(coded), self.attribute(coded, "names"), strict=True))
        self.value_labels[name] = labels
        return with_labels(values, labels if self.labels else {})


def _moments(name: str, values: pd.Series, seconds: int, zone: list[str]) -> pd.Series:
    micro = values.to_numpy(dtype=float, na_value=np.nan) * seconds * 1e6
    moments = pd.Series(np.where(np.abs(micro) < 9e18, micro.round(), np.nan).astype("M8[us]"))
    if not any(zone[:1]):
        return moments
    moments = moments.dt.tz_localize("UTC")
    try:
        return moments.dt.tz_convert(zone[0])
    except (KeyError, ValueError, OSError):
        warn(
            f"Column {name!r} has the unknown time zone {zone[0]!r}, so its times are given in UTC."
        )
        return moments


def _tables(reader: _Reader, name: str, node: Any) -> Iterator[tuple[str, Any]]:
    """The data frames in an object, which may be a list of them."""
    if node.info.type.name != "VEC":
        return
    if "data.frame" in reader.attribute(node, "class"):
        yield name, node
        return
    names = reader.attribute(node, "names") or range(1, len(node.value) + 1)
    for own, part in zip(names, node.value, strict=True):
        yield from _tables(reader, f"{name}${own}".lstrip("$"), part)


def read_r(
    path: Path,
    kind: str,
    columns: Wanted,
    encoding: str | None,
    sheet: str | None,
    labels: bool,
    verbatim: bool,
) -> pd.DataFrame:
    rdata = require("rdata", "files", "Reading an R file")
    content = path.read_bytes()
    if content.startswith((b"A\r", b"RDA")):  # text, perhaps with Windows's line ends
        content = content.replace(b"\r\n", b"\n")
    parsed = rdata.parser.parse_data(
        content,
        extension=".rds" if kind == "RDS" else ".rda",
        altrep_constructor_dict=_compact_forms(rdata),
    )
    reader = _Reader(rdata, encoding or parsed.extra.encoding or "utf-8", labels, verbatim)
    objects = [("", parsed.object)] if kind == "RDS" else _pairs(parsed.object)
    tables = dict(found for each in objects for found in _tables(reader, *each))
    if not tables:
        raise SvytrimError("It holds no data frame. In R, save one with saveRDS(data, file).")
    if "" in tables:
        refuse_unused("a file of one table", sheet=sheet)
    elif sheet is not None:
        check_choice("sheet", sheet, tables)
    elif len(tables) > 1:
        raise SvytrimError(
            f"It has the tables {listing(tables, 10)}. Choose one with {option('sheet')}."
        )
    table = tables[sheet or next(iter(tables))]
    names, found = [str(name) for name in reader.attribute(table, "names")], []
    variable_labels: dict[str, str] = {}
    for k in pick(names, columns):
        try:
            found.append(reader.column(names[k], table.value[k]).rename(names[k]))
            with suppress(SvytrimError):  # a label that is no plain text
                for label in reader.attribute(table.value[k], "label")[:1]:
                    variable_labels[names[k]] = str(label)
        except SvytrimError as error:
            if columns is not None and not callable(columns):
                raise SvytrimError(f"Column {names[k]!r} cannot be read: {error}.") from None
            warn(f"Column {names[k]!r} was left out: {error}.")
    frame = pd.concat(found, axis=1) if found else pd.DataFrame()
    frame.attrs = {"variable_labels": variable_labels, "value_labels": reader.value_labels}
    if reader.missing_codes:
        frame.attrs["missing_codes"] = reader.missing_codes
    return frame
