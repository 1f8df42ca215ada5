"""Tell a last row of totals from data, by its numbers."""

import numpy as np
import pandas as pd

from ..._arrays import Floats
from ..._errors import warn
from .grid import TOTAL, Cells, first_text, is_total


def total_lines(table: pd.DataFrame, cells: Cells, *, hasty: bool = False) -> list[int]:
    """Those of the last rows that hold the sums, or the means, of the columns above.

    `hasty` gives those that might, for a table that has only some of the columns.
    """
    lines, numbers, found = cells.table.index, table.select_dtypes("number"), []
    labelled = [line for line, row in cells.last_rows if TOTAL.fullmatch(first_text(row))]
    for line, row in cells.last_rows:
        own = numbers.iloc[[lines.searchsorted(line)]].sum(min_count=1)
        above = (lines < line) & ~lines.isin(labelled)
        facts = [_facts(values.to_numpy(float)[above]) for _, values in numbers.items()]
        total, mean, spread, filled = np.reshape(facts, (-1, 4)).T
        last = own.to_numpy(float, na_value=np.nan)
        rounding = np.maximum(0.02 * spread, 0.001 * np.abs(last)) * (line in labelled)
        sums = (np.abs(total - last) <= np.maximum(rounding, 1e-6 * np.abs(last))) & (filled > 2)
        if hasty:
            verdict = line in labelled or sums.any()
        elif line in labelled:
            means = (np.abs(mean - last) <= rounding) & (spread > 0)
            by_name = sums.any() and is_total(row, set())
            verdict = by_name or (sums | means).sum() > np.sum(~np.isnan(last) & (spread > 0)) / 2
        else:
            verdict = sums.any() and sums.sum() >= min(own.count(), 2)
        if verdict:
            found.append(line)
    return found


def _facts(values: Floats) -> tuple[float, float, float, int]:
    values = values[~np.isnan(values)]
    if not len(values):
        return np.nan, np.nan, np.nan, 0
    return values.sum(), values.mean(), values.std(), int(np.count_nonzero(values))


def without_totals(table: pd.DataFrame, cells: Cells, totals: list[int]) -> pd.DataFrame:
    for line, row in cells.last_rows:
        if line in totals:
            warn(f"Line {line} holds the sums or means of its columns, and was left out.")
        elif is_total(row, set()):
            warn(f"Line {line} may be a total, but was kept. Remove it if it is not data.")
    return table[~cells.table.index.isin(totals)].reset_index(drop=True) if totals else table
