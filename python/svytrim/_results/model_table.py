"""A fit's table for a paper."""

from collections.abc import Sequence

import pandas as pd

from .formatted import FormattedTable
from .layout import Layout, Line, interval_decimals, number, p_value
from .model_rows import Row


def model_table(
    rows: Sequence[Row],
    found: pd.DataFrame,
    *,
    what: str,
    level: float,
    null: float,
    notes: Sequence[str],
) -> FormattedTable:
    """`found` is the fit's tidy table. It has the weighted fit's columns too, if they are to be shown."""
    prefixes = [prefix for prefix in ("", "weighted_") if f"{prefix}estimate" in found]
    header = [
        "",
        what,
        f"{100 * level:g}% interval",
        "p",
        "Fully weighted",
        "Its interval",
        "Its p",
    ]
    lines, records = [], []
    for row in rows:
        cells: list[str] = []
        labels = {"variable": row.term, "label": row.label, "reference": row.is_reference}
        if row.is_reference:
            cells = [f"{null:g}", "reference"]
            records.append(labels | {f"{prefix}estimate": null for prefix in prefixes})
        elif row.position is not None:
            own = found.iloc[row.position]
            decimals = interval_decimals(own["conf_low"], own["conf_high"], bool(null))
            for prefix in prefixes:
                estimate, low, high = (
                    number(own[prefix + name], decimals)
                    for name in ("estimate", "conf_low", "conf_high")
                )
                cells += [estimate, f"{low} to {high}", p_value(own[f"{prefix}p_value"])]
            records.append(labels | own.to_dict())
        lines.append(Line(row.label, cells, row.depth))
    numbers = pd.DataFrame(records, columns=["variable", "label", "reference", *found])
    return FormattedTable(Layout(header[: 1 + 3 * len(prefixes)], lines, notes), numbers)
