"""The ways to say which linear combinations of some estimates are wanted."""

import numbers
from collections.abc import Mapping

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from .._algebra.arrays import Floats
from .._checks.errors import SvytrimError, listing, suggestion
from .._checks.limits import COEFFICIENTS, check_limit, check_memory


def combinations(given: object, index: pd.Index, names: list[str]) -> tuple[list[str], Floats]:
    """Their names, and their matrix (m, k). `names` spell the labels in `index`."""
    if isinstance(given, pd.DataFrame):
        given = dict(given.iterrows())
    if isinstance(given, list | tuple | np.ndarray) and any(map(is_list_like, given)):
        given = {f"contrast {k}": row for k, row in enumerate(given, 1)}
    several = isinstance(given, Mapping) and any(map(is_list_like, given.values()))
    each = given if isinstance(given, Mapping) and several else {None: given}
    check_limit("Contrasts", len(each), COEFFICIENTS, "Ask for fewer at a time.")
    check_memory("The contrasts", 48.0 * len(each) * len(index), "Ask for fewer at a time.")
    rows = np.array([_row(own, index, names) for own in each.values()])
    return [str(name) for name in each] if several else [_spelt(rows[0], names)], rows


def _row(given: object, index: pd.Index, names: list[str]) -> Floats:
    row = np.zeros(len(index))
    if isinstance(given, pd.Series) and isinstance(given.index, pd.RangeIndex):
        given = given.tolist()
    if isinstance(given, Mapping | pd.Series):
        pairs = [(_position(key, index, names), value) for key, value in given.items()]
    elif isinstance(given, list | tuple | np.ndarray) and len(given) == len(index):
        pairs = list(enumerate(given))
    else:
        raise SvytrimError(
            f"A contrast is a dict from estimates to numbers, such as {{{index[-1]!r}: 1}}, or "
            f"{len(index):,} numbers, one to each estimate."
        )
    for position, value in pairs:
        if not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
            raise SvytrimError(f"A contrast's weights must be finite numbers, not {value!r}.")
        row[position] += value
    if not row.any():
        raise SvytrimError("The contrast has no weight but zero. Give an estimate another.")
    return row


def _position(key: object, index: pd.Index, names: list[str]) -> int:
    """A key is a name, or the levels from the first on; a term alone will do if it picks one."""
    parts = key if isinstance(key, tuple) else (key,)
    found = np.full(len(index), len(parts) <= index.nlevels)
    for depth, part in zip(range(index.nlevels), parts, strict=False):
        found &= index.get_level_values(depth).isin([part])
    if not found.any() and isinstance(key, str):
        found = (np.array(names, dtype=object) == key) | (index.get_level_values(-1) == key)
    if found.sum() > 1:
        raise SvytrimError(
            f"{key!r} fits several estimates: {listing(index[found][:6], 3)}. Give all of a label."
        )
    if not found.any():
        hint = (
            suggestion(key, names)
            if index.nlevels == 1
            else f"The labels are {listing(index[:6], 3)}."
        )
        raise SvytrimError(f"There is no estimate {key!r}. {hint}")
    return int(found.argmax())


def _spelt(row: Floats, names: list[str]) -> str:
    used = sorted(np.flatnonzero(row), key=lambda j: row[j] < 0)
    if len(used) > 4:
        return "contrast"
    text = ""
    for j in used:
        factor = "" if abs(row[j]) == 1 else f"{abs(row[j]):g} * "
        text += f" {'-' if row[j] < 0 else '+'} {factor}{f'({names[j]})' if ', ' in names[j] else names[j]}"
    return text.removeprefix(" + ").strip()
