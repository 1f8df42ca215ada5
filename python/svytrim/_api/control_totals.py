"""Match the population totals that a user gives to the table's cells and columns."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats, Mask
from .._design.raking import Margin
from .._errors import SvytrimError, check_number, listing, suggestion, warn
from .._input import table
from .._input.labels import named
from .._messages import option


def cell_totals(frame: pd.DataFrame, sampled: Mask, by: Sequence[str], totals: Any) -> Margin:
    """Cells of several columns are keyed by tuples. Only the `sampled` rows need have a cell."""
    where = " x ".join(map(str, by))
    if (
        not by
        or not isinstance(totals, (Mapping, pd.Series))
        or len(dict(totals.items())) < len(totals)
    ):
        raise SvytrimError(
            f"The totals for {where} must be a dict or a Series with each level once."
        )
    columns = [table.column(frame, name, "margins") for name in by]
    codes = [table.design_codes(own[sampled].to_frame(), own.name, "margins") for own in columns]
    levels = [table.categories(own[sampled])[1] for own in columns]
    cells, totals = np.zeros(len(frame), dtype=np.intp), _in_order(totals, by)
    combinations, inverse = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    cells[sampled] = inverse.ravel()
    keys = [tuple(own[code] for own, code in zip(levels, row, strict=True)) for row in combinations]
    given = {key if isinstance(key, tuple) else (key,): value for key, value in totals.items()}
    every = [table.categories(own)[1] for own in columns]
    given = {tuple(map(named, every, key)) + key[len(by) :]: value for key, value in given.items()}
    absent = [key for key in keys if key not in given]
    known = set(keys)
    unsampled = [key for key, value in given.items() if key not in known and value != 0]
    for odd, fault in (absent, "have no total"), (unsampled, "have a total but no rows"):
        if odd:
            shown = listing(key[0] if len(key) == 1 else key for key in odd)
            raise SvytrimError(
                f"The levels {shown} of {where} {fault}. "
                "Check their spelling and type, or merge cells."
            )
    for key in keys:
        check_number(f"The total for {where} = {listing(key)}", given[key], 0)
    names = [
        " and ".join(f"{c} = {level}" for c, level in zip(by, key, strict=True)) for key in keys
    ]
    return Margin(cells, np.array([given[key] for key in keys], dtype=float), names)


def _in_order(totals: Any, by: Sequence[str]) -> Any:
    """A Series whose index names the columns is matched by those names, and not by their order."""
    if not isinstance(totals, pd.Series) or totals.index.nlevels != len(by) or len(by) == 1:
        return totals
    given = [str(name).casefold() for name in totals.index.names]
    wanted = [name.casefold() for name in by]
    others = iter(k for k, name in enumerate(given) if name not in wanted or given.index(name) != k)
    return totals.reorder_levels([given.index(n) if n in given else next(others) for n in wanted])


def of_one_population(margins: Mapping[str, Margin]) -> tuple[tuple[Margin, ...], tuple[str, ...]]:
    """The margins, scaled to agree if rounding explains their difference; and a note if it did."""
    sizes = {name: float(f"{margin.totals.sum():.12g}") for name, margin in margins.items()}
    if not sizes:
        raise SvytrimError("There is no margin. Give at least one.")
    size = max(sizes.values(), key=lambda size: _last_place(size) / size)  # 1, and not 0.9999
    gap = np.ptp(list(sizes.values()))
    slack = {n: len(m.totals) * min(map(_last_place, m.totals)) / 2 for n, m in margins.items()}
    # Shares and percentages have a known sum. Counts may all be off it.
    unknown = 0 if size in (1, 100) else max(slack.values())
    allowed = {n: np.clip(own + unknown, 1e-6 * size, 0.021 * size) for n, own in slack.items()}
    if any(abs(sizes[name] - size) > allowed[name] for name in sizes):
        raise SvytrimError(
            f"The margins must have one population size, but they sum to {sizes}. "
            "Look for a missing level, or scale them to agree."
        )
    note = f"The margins sum to {listing(sizes.values())}, so each was scaled to {size:.12g}."
    if gap > 0.002 * size:
        warn(note)
    scaled = [
        m._replace(totals=m.totals * (size / m.totals.sum())) if gap else m
        for m in margins.values()
    ]
    return tuple(scaled), (note,) if gap > 1e-9 * size else ()


def _last_place(number: float) -> float:
    """The worth of its last digit that is not zero: 0.01 for 0.25, and 100 for 1200."""
    return 10.0 ** int(Decimal(f"{number:.12g}").normalize().as_tuple().exponent)


def column_totals(names: list[str], totals: Any) -> Floats:
    """Totals by name, or in the order of the model matrix's columns."""
    if isinstance(totals, (Mapping, pd.Series)):
        given = dict(totals.items())
        for name in given:
            if name not in names:
                raise SvytrimError(
                    f"{option('totals')} names {name!r}, which the formula lacks. {suggestion(name, names)}"
                )
        totals = [given[name] for name in names if name in given]
    if np.ndim(totals) != 1 or len(totals) != len(names):
        raise SvytrimError(f"{option('totals')} needs one number for each of {listing(names, 30)}.")
    for name, value in zip(names, totals, strict=True):
        check_number(f"The total for {name}", value, -np.inf)
    return np.array(totals, dtype=float)
