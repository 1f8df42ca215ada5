"""Match the population totals that a user gives to the table's cells and columns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints
from .._errors import SvytrimError, check_number, listing, suggestion
from .._input import table
from .._input.labels import named


def cell_totals(frame: pd.DataFrame, by: Sequence[str], totals: Any) -> tuple[Ints, Floats]:
    """Each row's cell, and each cell's total. Cells of several columns are keyed by tuples."""
    where = " x ".join(map(str, by))
    if (
        not by
        or not isinstance(totals, (Mapping, pd.Series))
        or len(dict(totals.items())) < len(totals)
    ):
        raise SvytrimError(
            f"The totals for {where} must be a dict or a Series with each level once."
        )
    codes = np.column_stack([table.design_codes(frame, name, "margins") for name in by])
    levels = [table.categories(table.column(frame, name, "margins"))[1] for name in by]
    combinations, cells = np.unique(codes, axis=0, return_inverse=True)
    keys = [tuple(own[code] for own, code in zip(levels, row, strict=True)) for row in combinations]
    given = {key if isinstance(key, tuple) else (key,): value for key, value in totals.items()}
    given = {tuple(map(named, levels, key)) + key[len(by) :]: value for key, value in given.items()}
    absent = [key for key in keys if key not in given]
    known = set(keys)
    unsampled = [key for key, value in given.items() if key not in known and value != 0]
    for odd, fault in (absent, "have no total"), (unsampled, "have a total but no rows"):
        if odd:
            names = listing(key[0] if len(key) == 1 else key for key in odd)
            raise SvytrimError(
                f"The levels {names} of {where} {fault}. "
                "Check their spelling and type, or merge cells."
            )
    for key in keys:
        check_number(f"The total for {where} = {listing(key)}", given[key], 0)
    return cells.ravel(), np.array([given[key] for key in keys], dtype=float)


def check_same_population(margins: Mapping[Any, tuple[Ints, Floats]]) -> None:
    sizes = {name: float(totals.sum()) for name, (_, totals) in margins.items()}
    if not sizes or np.ptp(list(sizes.values())) > 1e-12 * max(sizes.values()):
        raise SvytrimError(
            f"The margins must have one population size, but they sum to {sizes}. "
            "Scale them to agree."
        )


def column_totals(names: list[str], totals: Any) -> Floats:
    """Totals by name, or in the order of the model matrix's columns."""
    if isinstance(totals, (Mapping, pd.Series)):
        given = dict(totals.items())
        for name in given:
            if name not in names:
                raise SvytrimError(
                    f"totals= names {name!r}, which the formula lacks. {suggestion(name, names)}"
                )
        totals = [given[name] for name in names if name in given]
    if np.ndim(totals) != 1 or len(totals) != len(names):
        raise SvytrimError(f"totals= needs one number for each of {listing(names, 30)}.")
    for name, value in zip(names, totals, strict=True):
        check_number(f"The total for {name}", value, -np.inf)
    return np.array(totals, dtype=float)
