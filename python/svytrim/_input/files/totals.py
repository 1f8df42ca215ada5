"""Tell a last row of totals from data, by its numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._algebra.arrays import Floats
from ..._checks.errors import warn
from .cells import as_number
from .grid import TOTAL, RawTable, Row, first_text, is_total

_SHORT = 10  # rows


def candidates(cells: RawTable) -> list[Row]:
    """The last rows that may be totals. This goes by every column, whether it was read or not."""
    columns = list(zip(*(row for _, row in cells.recent), strict=True))
    return [
        (line, row)
        for line, row in cells.last_rows
        if TOTAL.fullmatch(first_text(row))
        or any(_could_be_sum(column, mark) for column in columns for mark in ".,")
    ]


def _could_be_sum(column: Sequence[Any], point: str) -> bool:
    """Whether the last cell is no less than all those before it together."""
    left, count = abs(as_number(column[-1], point)) * (1 + 1e-6), 0
    for cell in column[:-1]:
        if not left > 0:
            break
        if (size := abs(as_number(cell, point))) > 0:
            left, count = left - size, count + 1
    return left > 0 and count > 1


@np.errstate(all="ignore")  # a column may hold infinity
def total_lines(table: pd.DataFrame, cells: RawTable) -> list[int]:
    """Those of the last rows that hold the sums, or the means, of the columns above."""
    lines, numbers, found = cells.table.index, table.select_dtypes("number"), list[int]()
    for line, row in candidates(cells):
        labelled = bool(TOTAL.fullmatch(first_text(row)))
        alone = sum(bool(str(cell).strip()) for cell in row) == 1
        own = numbers.iloc[[lines.searchsorted(line)]].sum(min_count=1)
        above = (lines < line) & ~lines.isin(found)
        facts = [_facts(values.to_numpy(float)[above]) for _, values in numbers.items()]
        total, mean, spread, filled = np.reshape(facts, (-1, 4)).T
        last = own.to_numpy(float, na_value=np.nan)
        rounding = np.maximum(0.02 * spread, 0.001 * np.abs(last)) * labelled
        sums = np.abs(total - last) <= np.maximum(rounding, 1e-6 * np.abs(last))
        sums &= np.isfinite(last) & (filled > (1 if labelled or alone else 2))
        if labelled:
            means = (np.abs(mean - last) <= rounding) & (spread > 0)
            by_name = sums.any() and is_total(row, set())
            verdict = by_name or (sums | means).sum() > np.sum(~np.isnan(last) & (spread > 0)) / 2
        else:
            # In a short table one number may be the sum by chance, as in 10, 20, 20 and 50.
            enough = 1 if alone or (own.count() == 1 and len(lines) > _SHORT) else 2
            verdict = sums.sum() >= enough
        if verdict:
            found.append(line)
    return found


def _facts(values: Floats) -> tuple[float, float, float, int]:
    values = values[~np.isnan(values)]
    if not len(values):
        return np.nan, np.nan, np.nan, 0
    return values.sum(), values.mean(), values.std(), int(np.count_nonzero(values))


@np.errstate(all="ignore")
def _summed_columns(table: pd.DataFrame) -> int:
    """How many end in their sum, as they may beside any label, such as "All" or "Gesamt"."""
    count = 0
    for _, column in table.items():
        if len(column) > 3 and column.dtype.kind in "fi":
            values = column.to_numpy()
            last, above = values[-1], values[:-1]
            if abs(np.nansum(above) - last) < 1e-6 * abs(last):
                sizes = abs(above)
                count += bool(np.count_nonzero(sizes > 0) > 2 and np.nanmax(sizes) < abs(last))
    return count


def without_totals(table: pd.DataFrame, cells: RawTable, totals: list[int]) -> pd.DataFrame:
    doubtful = {line for line, row in cells.last_rows if is_total(row, set())}
    enough = 1 if len(table) > _SHORT or cells.last_rows else 2
    if not totals and _summed_columns(table) >= enough:
        doubtful.add(cells.table.index[-1])
    for line in sorted({*totals, *doubtful}):
        if line in totals:
            warn(f"Line {line} holds the sums or means of its columns, and was left out.")
        else:
            warn(f"Line {line} may be a total, but was kept. Remove it if it is not data.")
    return table[~cells.table.index.isin(totals)].reset_index(drop=True) if totals else table
