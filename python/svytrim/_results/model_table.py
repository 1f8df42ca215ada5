"""A fit's table for a paper."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from .formatted import FormattedTable
from .layout import (
    Line,
    TableLayout,
    footnotes,
    interval_decimals,
    marks,
    number,
    p_value,
    with_interval,
)
from .model_rows import Row

_LIMITS = ("estimate", "conf_low", "conf_high")


class TermTest(NamedTuple):
    p_value: float
    is_thin: bool


def model_table(
    rows: Sequence[Row],
    found: pd.DataFrame,
    *,
    what: str,
    level: float,
    is_ratio: bool,
    notes: Sequence[str],
    tests: Mapping[str, TermTest],
    counts: Mapping[str, Sequence[int]],
    digits: int | None,
    compact: bool,
) -> FormattedTable:
    """`found` is the fit's tidy table. It has the weighted fit's columns too, if they are to be shown.

    `tests` are by term, and `counts` are columns with a number for each of the `rows`. In a `compact`
    table an estimate shares a cell with its interval.
    """
    interval = f"{100 * level:g}% interval"
    headers = {"": [f"{what} ({interval})", "p"] if compact else [what, interval, "p"]}
    if "weighted_estimate" in found:
        headers["weighted_"] = ["Fully weighted", "Its interval", "Its p"]
    columns = [name for own in headers.values() for name in own]
    lines, records, untested = [], [], dict(tests)
    for k, row in enumerate(rows):
        cells, record = (
            [],
            {"variable": row.term, "label": row.label, "reference": row.is_reference},
        )
        if row.is_reference:
            cells = ["reference"] if compact else [f"{is_ratio:d}", "reference"]
            record |= {f"{prefix}estimate": float(is_ratio) for prefix in headers}
        elif row.position is not None:
            own = found.iloc[row.position]
            cells = [
                cell
                for prefix in headers
                for cell in _cells(own, prefix, decimals_of(own, is_ratio, digits), compact)
            ]
            record |= own.to_dict()
        before = [f"{own[k]:,}" if cells else "" for own in counts.values()]
        if cells:
            record |= {name.lower(): own[k] for name, own in counts.items()}
            records.append(record | {"term_p_value": tests.get(row.term, [None])[0]})
        if (test := untested.pop(row.term, None)) is not None:  # on the term's first line
            cells += [""] * (len(columns) - len(cells))
            cells.append(p_value(test.p_value) + marks("thin test") * test.is_thin)
        lines.append(Line(row.label, before + cells, row.depth))
    names = ["variable", "label", "reference", *found, *map(str.lower, counts)]
    numbers = pd.DataFrame(records, columns=names + ["term_p_value"] * bool(tests))
    header = ["", *counts, *columns] + ["p for the term"] * bool(tests)
    thin = footnotes(["thin test"] * any(test.is_thin for test in tests.values()))
    return FormattedTable(TableLayout(header, lines, [*notes, *thin]), numbers)


def decimals_of(own: pd.Series, is_ratio: bool, digits: int | None) -> int:
    return (
        interval_decimals(own["conf_low"], own["conf_high"], is_ratio) if digits is None else digits
    )


def _cells(own: pd.Series, prefix: str, decimals: int, compact: bool) -> list[str]:
    estimate, low, high = (own[prefix + name] for name in _LIMITS)
    p = p_value(own[f"{prefix}p_value"])
    if compact:
        return [with_interval(estimate, low, high, decimals), p]
    return [number(estimate, decimals), f"{number(low, decimals)} to {number(high, decimals)}", p]
