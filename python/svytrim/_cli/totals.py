"""Files of population totals, for --margin and --totals."""

import warnings
from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from .._errors import SvytrimError, listing
from .._input.files.reader import Reading, read_file
from .._input.labels import named
from .._input.table import categories, column

# Such a file may be laid out as the data's is, or not. So ever fewer of the data's options are tried.
_OPTIONS = (
    ("encoding", "sep", "decimal", "labels", "skip", "sheet"),
    ("encoding", "sep", "decimal", "skip"),
    ("encoding", "sep", "decimal"),
    ("encoding",),
    ("decimal",),
    ("labels",),
    (),
)


def readings(args: Namespace, path: str) -> list[tuple[Reading, pd.DataFrame]]:
    """The ways to read the file that give it a column of totals, which is then named "total"."""
    found = []
    for how in dict.fromkeys(Reading(**{n: getattr(args, n) for n in each}) for each in _OPTIONS):
        with suppress(SvytrimError), warnings.catch_warnings(action="ignore"):
            table = read_file(path, how).rename(columns=_tidy)
            if list(table).count("total") == 1 and table.shape[1] > 1:
                found.append((how, table))
    if not found:
        read_file(path, Reading())  # it says so if the file cannot be read at all
        raise SvytrimError(f"{path} needs a column 'total', beside the columns that it is by.")
    return sorted(found, key=lambda each: each[1]["total"].dtype.kind not in "fiu")


def _tidy(name: str) -> str:
    return "total" if name.strip().casefold() == "total" else name


def term_totals(args: Namespace, path: str) -> pd.Series:
    table = read_file(path, readings(args, path)[0][0]).rename(columns=_tidy)
    terms = [name for name in table if name.casefold() == "term"] or table.columns.drop("total")
    return table.set_index(terms[0])["total"]


def margin_totals(args: Namespace, path: str, data: pd.DataFrame) -> pd.Series:
    """By the columns that the data have too. Any others are remarks."""
    known, found = {str(name).casefold() for name in data}, []
    for how, table in readings(args, path):
        if by := [name for name in table.columns.drop("total") if name.casefold() in known]:
            with warnings.catch_warnings(action="ignore"):
                cells = read_file(path, replace(how, verbatim=True))
            levels = [categories(column(data, name, path))[1] for name in by]
            for name, own in zip(by, levels, strict=True):
                pairs = zip(cells[name], table[name], strict=False)  # a last row of sums is gone
                table[name] = pd.Series(
                    [_level(text, value, own) for text, value in pairs], dtype=object
                )
            lacking = sum(
                len(set(own) - set(table[name])) for name, own in zip(by, levels, strict=True)
            )
            found.append((lacking, how, table.set_index(by)["total"]))
    if not found:
        names = listing(table.columns.drop("total"))
        raise SvytrimError(
            f"The data have none of the columns {names} of {path}. Rename them there."
        )
    _, how, totals = min(found, key=lambda each: each[0])
    read_file(path, how)  # for its warnings
    return totals


def _level(text: Any, value: Any, levels: list[Any]) -> Any:
    """A code such as 01 is matched as it is written, if the data keep it so."""
    text = str(text).strip()
    return text if text in levels else named(levels, value)
