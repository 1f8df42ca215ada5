"""Match the population totals that a user gives to the table's cells and columns."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from warnings import catch_warnings

import numpy as np
import pandas as pd

from .._algebra.arrays import Column, Floats, Ints, Mask
from .._checks.errors import SvytrimError, check_number, listing, suggestion
from .._checks.messages import option
from .._design.targets import Target, renumbered
from .._input import table
from .._input.labels import labels_of, named

Key = tuple[Any, ...] | None  # a cell's levels; or None for the rows with no answer


@dataclass(frozen=True, kw_only=True)
class RakedRows:
    """The rows of a table that are to be raked. Only they need have a cell."""

    frame: pd.DataFrame
    rows: Ints
    within: str | None
    keep_missing: bool

    def codes(self, name: str, role: str, *, optional: bool) -> Column:
        values = table.column(self.frame, name, role)
        own = values if len(self.rows) == len(values) else values.iloc[self.rows]
        codes, levels = table.categories(own)
        blank = [
            k for k, level in enumerate(levels) if isinstance(level, str) and not level.strip()
        ]
        codes = np.where(np.isin(codes, blank), -1, codes) if blank else codes
        if not optional and codes.min() < 0:
            keep = f", or give {option('missing', 'keep')}" if role == "margins" else ""
            raise SvytrimError(
                f"{role}: column {values.name!r} is missing in {table.rows_text(own.index, codes < 0)}. "
                f"Fill them in, or leave them out with a subset{keep}."
            )
        table.warn_of_variants(f"{role}: column {values.name!r}", levels)
        return Column(values.name, codes, levels)

    @cached_property
    def groups(self) -> Column:
        if self.within is None:
            return Column("", np.zeros(len(self.rows), dtype=np.intp), [None])
        return self.codes(self.within, "within", optional=False)

    def target(self, by: Sequence[str], totals: Any, shared: Collection[str] = ()) -> Target:
        """Cells of several columns are keyed by tuples. Those may include the groups' column.

        Another margin has the `shared` columns too, so a row that answered those keeps its levels.
        """
        where, groups = " x ".join(map(str, by)), self.groups
        if not by or not isinstance(totals, (Mapping, pd.Series)):
            raise SvytrimError(f"The totals for {where} must be a dict or a Series.")
        if len(dict(totals.items())) < len(totals):
            raise SvytrimError(f"The totals for {where} repeat a level. Give each level once.")
        columns = [self.codes(name, "margins", optional=self.keep_missing) for name in by]
        common = [own for name, own in zip(by, columns, strict=True) if name in shared]
        answered, in_stratum = (self._has_all(own) for own in (columns, common))
        # A group's cells of no answer come after its others.
        index, count = 3 * groups.values + ~answered + ~in_stratum, 3 * len(groups.levels or ())
        for name, (_, codes, levels) in zip(by, columns, strict=True):
            size, known = max(len(levels or ()), 1), in_stratum if name in shared else answered
            index, count = renumbered(index * size + codes * known, count * size)
        example = np.zeros(count, dtype=np.intp)
        example[index] = np.arange(len(index))
        keys = [_key(columns, row) if answered[row] else None for row in example.tolist()]
        given = self._by_key(_in_order(totals, by), by)
        group, wanted = groups.values[example], np.zeros(count)
        for k, label in enumerate(groups.levels or ()):
            own, its = np.flatnonzero(group == k), given
            if groups.name in (names := [column.name for column in columns]):
                its = {key: v for key, v in given.items() if key[names.index(groups.name)] == label}
            place = where if self.within is None else f"{where} in {groups.name} = {label}"
            wanted[own] = _cell_totals([keys[cell] for cell in own], its, place)
        cells = np.full(len(self.frame), -1, dtype=np.intp)
        cells[self.rows] = index
        parts = [
            dict(zip(by, key, strict=True))
            if key
            else _unanswered(by, common * int(in_stratum[row]), row)
            for key, row in zip(keys, example.tolist(), strict=True)
        ]
        levels, names = self._labels(parts, group)
        strata = [group, *(np.where(in_stratum, own.values, -1)[example] for own in common)]
        return Target(
            title=where,
            cells=cells,
            given=wanted,
            levels=levels,
            names=names,
            group=group,
            group_names=[str(label) for label in groups.levels or ()],
            answered=answered[example],
            stratum=np.unique(strata, axis=1, return_inverse=True)[1].ravel(),
            in_stratum=in_stratum[example],
        ).with_given(wanted)

    def _has_all(self, columns: Sequence[Column]) -> Mask:
        return np.all(
            [np.ones(len(self.rows), bool), *(own.values >= 0 for own in columns)], axis=0
        )

    def _by_key(self, totals: Any, by: Sequence[str]) -> dict[tuple[Any, ...], Any]:
        """A labelled column's level may be given by its code."""
        with catch_warnings(action="ignore"):  # a name in another case has had its warning
            every = [labels_of(table.column(self.frame, name, "margins")) for name in by]
        given = {key if isinstance(key, tuple) else (key,): value for key, value in totals.items()}
        return {
            tuple(map(named, every, key)) + key[len(by) :]: value for key, value in given.items()
        }

    def _labels(self, cells: Sequence[dict[str, Any]], group: Ints) -> tuple[list[str], list[str]]:
        """Each cell's level for a report, and its name for a message."""
        levels, names = [], []
        for parts, k in zip(cells, group, strict=True):
            if self.within is not None:
                parts = {self.within: (self.groups.levels or ())[k]} | parts
            levels.append(", ".join(map(str, parts.values())))
            names.append(" and ".join(f"{name} = {level}" for name, level in parts.items()))
        return levels, names


def _key(columns: Sequence[Column], row: int) -> tuple[Any, ...]:
    return tuple((own.levels or ())[own.values[row]] for own in columns)


def _unanswered(by: Sequence[str], known: Sequence[Column], row: int) -> dict[str, Any]:
    levels = dict(zip((own.name for own in known), _key(known, row), strict=True))
    return levels | {" x ".join(name for name in by if name not in levels): "(missing)"}


def shared_columns(
    by: Sequence[str], every: Iterable[Sequence[str]], within: str | None
) -> set[str]:
    """Those of a margin's columns that other margins have too, if they all have the same ones."""
    own = set(by) - {within}
    found = {frozenset(own & set(other)) for other in every} - {frozenset(), frozenset(own)}
    return set(found.pop()) if len(found) == 1 else set()


def _cell_totals(
    keys: Sequence[Key], given: Mapping[tuple[Any, ...], Any], where: str
) -> list[float]:
    """Of one group's cells, with 0 for those of no answer."""
    known = set(keys)
    absent = [key for key in keys if key and key not in given]
    unsampled = [key for key, value in given.items() if key not in known and value != 0]
    for odd, fault in (absent, "have no total"), (unsampled, "have a total but no rows"):
        if odd:
            shown = listing(key[0] if len(key) == 1 else key for key in odd)
            raise SvytrimError(
                f"The levels {shown} of {where} {fault}. "
                "Check their spelling and type, or merge cells."
            )
    if not any(keys):
        raise SvytrimError(f"No row has an answer to {where}. Leave that margin out.")
    for key in filter(None, keys):
        if given[key] == 0:
            raise SvytrimError(
                f"The total for {where} = {listing(key)} is 0, but some rows have that level. Leave them "
                "out with a subset, or merge the level with another."
            )
        check_number(f"The total for {where} = {listing(key)}", given[key], 0)
    return [given[key] if key else 0 for key in keys]


def _in_order(totals: Any, by: Sequence[str]) -> Any:
    """A Series whose index names the columns is matched by those names, and not by their order."""
    if not isinstance(totals, pd.Series) or totals.index.nlevels != len(by) or len(by) == 1:
        return totals
    given = [str(name).casefold() for name in totals.index.names]
    wanted = [name.casefold() for name in by]
    others = iter(k for k, name in enumerate(given) if name not in wanted or given.index(name) != k)
    return totals.reorder_levels([given.index(n) if n in given else next(others) for n in wanted])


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
