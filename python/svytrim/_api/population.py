"""`Population`: a whole frame, and how to sample it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._algebra.arrays import Floats
from .._checks.errors import SvytrimError, check_count, listing
from .._input import table
from .._simulation.sampling import Selection, Units, allocate


class Population:
    """A whole population and a plan for sampling it, to give to `simulate`.

    Each sample is drawn without replacement. A sampled row's weight is 1 divided by its probability
    of being drawn.

    Args:
        data: A pandas or Polars data frame with a row for every member of the population.
        n: The number of units to draw. A single number is shared among the strata in proportion to
            their sizes. To choose the shares yourself, give a dict from each stratum to its number.
        size: The name of a column of positive numbers. A unit's chance of being drawn is proportional
            to it, and a cluster's size is the sum over its rows. By default the units of a stratum are
            equally likely.
        strata: The name of the column of strata, which are sampled separately. By default there are no
            strata.
        psu: The name of the column of clusters, each of which is drawn whole. By default each row is a
            unit of its own.

    Examples:
        Treat the crash data as a population, and sample the deaths far more heavily than the rest:

        >>> svt.Population(svt.datasets.nass_cds(), {"alive": 300, "dead": 300}, strata="dead")
        Population: 26,217 rows, 600 of 26,217 units drawn from 2 strata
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
