"""The design on each of the tables that imputation has completed."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks.errors import SvytrimError, listing, warn
from .._checks.messages import call
from .._input import table
from .design import Design, check_design
from .operations import Assign, DesignState, Operation, replay

Imputations = Sequence[Any] | Mapping[str, Sequence[str]]


def completed_designs(design: Design, imputations: Imputations | None) -> list[Design]:
    check_design(design)
    if imputations is None:
        return [design]
    given = imputations if isinstance(imputations, Mapping) else {}
    if isinstance(imputations, Mapping):
        imputations = _plausible(design._data, imputations)
    if not isinstance(imputations, (list, tuple)) or len(imputations) < 2:
        raise SvytrimError(
            "imputations= must be a list of at least two completed tables, or a dict such as "
            "{'math': ['PV1MATH', 'PV2MATH']}."
        )
    return [_completed(design, data, k, given) for k, data in enumerate(imputations, 1)]


def _plausible(frame: pd.DataFrame, values: Mapping[str, Sequence[str]]) -> list[pd.DataFrame]:
    """Table k has the kth plausible value of each name."""
    for name, columns in values.items():
        if not isinstance(columns, (list, tuple, pd.Index)) or len(set(map(str, columns))) != len(
            columns
        ):
            raise SvytrimError(f"imputations: {name!r} needs a list of different columns' names.")
    counts = [len(columns) for columns in values.values()]
    if len(set(counts)) > 1:
        raise SvytrimError(
            f"imputations: {listing(values)} have {listing(counts)} columns. Give each the same "
            "number, in the order in which they were drawn together."
        )
    return [
        pd.DataFrame(
            {n: table.column(frame, own[k], "imputations").array for n, own in values.items()},
            frame.index,
        )
        for k in range(max(counts, default=0))
    ]


def _completed(
    original: Design, data: Any, number: int, plausible: Mapping[str, Sequence[str]]
) -> Design:
    """Columns that the table lacks are the design's own. Every operation is taken again."""
    frame, own = table.as_frame(data), original._start.data
    shuffled = not frame.index.equals(own.index) and set(frame.index) == set(own.index)
    fixed = [n for n in original._design_columns() if n in frame.columns and n in own.columns]
    if (
        len(frame) != len(own)
        or shuffled
        or not all(table.same_values(frame[n], own[n]) for n in fixed)
    ):
        raise SvytrimError(
            f"Imputation {number} must have the design's {len(own):,} rows, in the same order "
            "and with the same weights, strata and PSUs. Impute the whole table."
        )
    if not plausible:
        _check_order(frame.set_axis(own.index), own, number)
    operations, stood_in = list[Operation](), set[str]()
    for operation in original._operations:
        if not isinstance(operation, Assign) or operation.name not in frame.columns:
            operations.append(operation)
        elif operation.name in plausible:
            if operation.name in stood_in or not _stands_in(
                operation, original, plausible[operation.name]
            ):
                operations.append(operation)
            stood_in.add(operation.name)
        elif operation.name in own.columns:
            raise SvytrimError(
                f"{call('assign()')} replaced {operation.name!r}, which imputation {number} has too, so "
                "it is unclear whether that is the old or the new one. Assign to another name."
            )
        elif isinstance(operation.value, str) and _is_copy(
            frame[operation.name].set_axis(own.index), original._data[operation.name]
        ):
            operations.append(_Refresh(operation))
    rest = own.loc[:, ~own.columns.isin(frame.columns)]
    design, data = copy.copy(original), pd.concat([frame.set_axis(own.index), rest], axis=1)
    design._state = replay(replace(original._start, data=data), operations)
    return design


def _check_order(frame: pd.DataFrame, own: pd.DataFrame, number: int) -> None:
    """Rows are paired by position, so any column that both tables have must bear that out."""
    shared = frame.columns.drop_duplicates(keep=False).intersection(
        own.columns.drop_duplicates(keep=False)
    )
    way_out = "Rows are paired by position, so sort it as the design's table is sorted."
    for name in (name for name in shared if not own[name].equals(frame[name])):
        ours, theirs = table.shared_codes(own[name], frame[name])
        if len(np.unique(ours)) > len(own) / 2 and table.is_reordered(own[name], frame[name]):
            raise SvytrimError(
                f"Imputation {number} has the design's {name!r} in another order. {way_out}"
            )
        seen = ours >= 0
        if not seen.any() or np.mean(ours[seen] != theirs[seen]) < 0.1:
            continue
        size = max(ours.max(), theirs.max()) + 2
        if (np.bincount(ours + 1, minlength=size) <= np.bincount(theirs + 1, minlength=size))[
            1:
        ].all():
            warn(
                f"Imputation {number} has the observed values of {name!r} in other rows. {way_out}"
            )


def _stands_in(operation: Assign, design: Design, columns: Sequence[str]) -> bool:
    """Whether the first assignment to a plausible value's name only holds its place."""
    made = next(each for each in design._state.derived if each.name == operation.name)
    if operation.name in made.inputs:
        return False
    if made.expression and set(made.inputs) & set(columns) and made.expression.code != "_0":
        raise SvytrimError(
            f"{operation.name} = {operation.value!r} transforms one plausible value alone. First "
            f"assign {columns[0]} to {operation.name} as it is, and then transform {operation.name}."
        )
    return True


@dataclass(frozen=True)
class _Refresh(Operation):
    """An imputation's copy of an assigned column is stale, but for the rows imputed in it alone."""

    operation: Assign

    def apply(self, state: DesignState) -> DesignState:
        name, after = self.operation.name, self.operation.apply(state)
        theirs, ours = state.data[name], after.data[name]
        if (imputed := ours.isna() & theirs.notna()).any():
            merged = ours.astype(object).mask(imputed, theirs)
            after.data[name] = theirs if merged.equals(theirs.astype(object)) else merged
        return after


def _is_copy(completed: pd.Series, original: pd.Series) -> bool:
    known = original.notna() & completed.notna()
    return table.same_values(completed[known], original[known])
