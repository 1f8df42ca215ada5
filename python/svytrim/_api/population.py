"""`Population`: a whole frame, and how to sample it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._errors import SvytrimError, check_count, listing
from .._input import table
from .._simulation.sampling import Selection, Units, allocate


class Population:
    """A population for `simulate`, sampled without replacement and weighted by 1 / probability.

    Args:
        data: A pandas or Polars data frame with a row for every member.
        n: The units to draw: a total, shared among the strata in proportion to their size, or a
            dict with a count for each stratum.
        size: A column of positive numbers, to which selection is proportional. A PSU's size is
            the sum of its rows'. Without it, a stratum's units are equally likely.
        strata: The column of strata.
        psu: The column of clusters, which are drawn whole. Without it each row is a unit.
    """

    def __init__(
        self,
        data: Any,
        n: int | Mapping[Any, int],
        *,
        size: str | None = None,
        strata: str | None = None,
        psu: str | None = None,
    ) -> None:
        self._data = frame = table.as_frame(data)
        rows = np.arange(len(frame))
        stratum = 0 * rows if strata is None else table.design_codes(frame, strata, "strata")
        label = rows if psu is None else table.design_codes(frame, psu, "psu")
        _, first, unit = np.unique(
            stratum * len(rows) + label, return_index=True, return_inverse=True
        )
        sizes: Floats = np.ones(len(first))
        if size is not None:
            sizes = np.bincount(unit, table.numeric_column(frame, size, "size"))
            if not sizes.all():
                raise SvytrimError(
                    f"size: {size!r} is zero for units that could then never be drawn. "
                    "Make it positive."
                )
        levels = (
            ["(all)"]
            if strata is None
            else table.categories(table.column(frame, strata, "strata"))[1]
        )
        if isinstance(n, (Mapping, pd.Series)):
            if set(n.keys()) != set(levels):
                raise SvytrimError(
                    f"n must have one count for each stratum: {listing(levels, 10)}."
                )
            counts = [n[level] for level in levels]
        else:
            check_count("n", n, 2 * len(levels))
            counts = allocate(n, np.bincount(stratum[first], sizes)).tolist()
        for level, count, units in zip(levels, counts, np.bincount(stratum[first]), strict=True):
            check_count(f"The sample from stratum {level!r}", count, 2, int(units))
        self._selection = Selection(Units(unit, stratum[first], np.array(counts)), sizes)

    def __repr__(self) -> str:
        return f"Population: {self._describe()}"

    def _describe(self) -> str:
        units = self._selection.units
        drawn = f"{units.count.sum():,} of {len(units.stratum):,} units drawn"
        return f"{len(self._data):,} rows, {drawn} from {len(units.count):,} strata"
