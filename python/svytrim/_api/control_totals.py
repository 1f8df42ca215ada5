"""Match the population totals that a user gives to the table's cells and columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Any
from warnings import catch_warnings

import numpy as np
import pandas as pd

from .._algebra.arrays import Column, Floats, Ints, quotient
from .._checks.errors import SvytrimError, check_number, listing, suggestion, warn
from .._checks.messages import option
from .._design.survey import Survey
from .._design.targets import Target, renumbered
from .._input import table
from .._input.labels import as_categories, labels_of, named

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

    def target(self, by: Sequence[str], totals: Any) -> Target:
        """Cells of several columns are keyed by tuples. Those may include the groups' column."""
        where, groups = " x ".join(map(str, by)), self.groups
        if (
            not by
            or not isinstance(totals, (Mapping, pd.Series))
            or len(dict(totals.items())) < len(totals)
        ):
            raise SvytrimError(
                f"The totals for {where} must be a dict or a Series with each level once."
            )
        columns = [self.codes(name, "margins", optional=self.keep_missing) for name in by]
        answered = np.all([column.values >= 0 for column in columns], axis=0)
        # A group's cell of no answer comes after its others.
        index, count = 2 * groups.values + ~answered, 2 * len(groups.levels or ())
        for _, codes, levels in columns:
            size = max(len(levels or ()), 1)
            index, count = renumbered(index * size + codes * answered, count * size)
        example = np.zeros(count, dtype=np.intp)
        example[index] = np.arange(len(index))
        keys = [
            tuple((own.levels or ())[own.values[row]] for own in columns) if answered[row] else None
            for row in example
        ]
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
        levels, names = self._labels(by, keys, group)
        return Target(
            title=where,
            cells=cells,
            given=wanted,
            levels=levels,
            names=names,
            group=group,
            group_names=[str(label) for label in groups.levels or ()],
            answered=answered[example],
        )

    def _by_key(self, totals: Any, by: Sequence[str]) -> dict[tuple[Any, ...], Any]:
        """A labelled column's level may be given by its code."""
        with catch_warnings(action="ignore"):  # a name in another case has had its warning
            every = [labels_of(table.column(self.frame, name, "margins")) for name in by]
        given = {key if isinstance(key, tuple) else (key,): value for key, value in totals.items()}
        return {
            tuple(map(named, every, key)) + key[len(by) :]: value for key, value in given.items()
        }

    def _labels(
        self, by: Sequence[str], keys: Sequence[Key], group: Ints
    ) -> tuple[list[str], list[str]]:
        """Each cell's level for a report, and its name for a message."""
        levels, names = [], []
        for key, k in zip(keys, group, strict=True):
            parts = dict(zip(by, key, strict=True)) if key else {" x ".join(by): "(missing)"}
            if self.within is not None:
                parts = {self.within: (self.groups.levels or ())[k]} | parts
            levels.append(", ".join(map(str, parts.values())))
            names.append(" and ".join(f"{name} = {level}" for name, level in parts.items()))
        return levels, names


def _cell_totals(
    keys: Sequence[Key], given: Mapping[tuple[Any, ...], Any], where: str
) -> list[float]:
    """Of one group's cells. That of no answer takes the sum of the others."""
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
    size = sum(given[key] for key in keys if key)
    return [given[key] if key else size for key in keys]


def _in_order(totals: Any, by: Sequence[str]) -> Any:
    """A Series whose index names the columns is matched by those names, and not by their order."""
    if not isinstance(totals, pd.Series) or totals.index.nlevels != len(by) or len(by) == 1:
        return totals
    given = [str(name).casefold() for name in totals.index.names]
    wanted = [name.casefold() for name in by]
    others = iter(k for k, name in enumerate(given) if name not in wanted or given.index(name) != k)
    return totals.reorder_levels([given.index(n) if n in given else next(others) for n in wanted])


def of_one_population(
    targets: Sequence[Target], *, grouped: bool
) -> tuple[tuple[Target, ...], tuple[str, ...]]:
    """The targets, scaled to agree in each group; and notes on how they were scaled.

    Shares, which sum to 1 or 100, take the size of any counts beside them. If there are none, and
    the raking is by groups, each group keeps the weight that it has.
    """
    if not targets:
        raise SvytrimError("There is no margin. Give at least one.")
    scales, notes, sizes = np.ones((len(targets), targets[0].group.max() + 1)), [], []
    for k in range(scales.shape[1]):
        own = {t.title: t.given[t.answered & (t.group == k)] for t in targets}
        size, note = _common_size(own)
        scales[:, k] = [size / each.sum() for each in own.values()]
        sizes.append(size)
        notes.append(note)
    keeps_sums = grouped and all(_unit_of(size) for size in sizes)
    if grouped and (odd := [x for x in sizes if not _unit_of(x) and (x < 2 or 85 < x < 115)]):
        warn(
            f"The targets sum to {odd[0]:g}, so they were taken for counts, and each group's weights sum to "
            "that. If they are shares, make them sum to 1 or 100: each group then keeps its own weight."
        )
    scales /= sizes if keeps_sums else 1
    scaled = [
        replace(target, given=target.given * scale[target.group], keeps_sums=keeps_sums)
        for target, scale in zip(targets, scales, strict=True)
    ]
    return tuple(scaled), tuple(filter(None, dict.fromkeys(notes)))


def _unit_of(size: float) -> int:
    """1 for the sum of shares, 100 for that of percentages, and 0 for that of counts."""
    return next((unit for unit in (1, 100) if abs(size - unit) <= 0.021 * unit), 0)


def _common_size(targets: Mapping[str, Floats]) -> tuple[float, str]:
    """The population's size, if rounding explains why the margins' sums differ; and a note of it."""
    sizes = {name: float(f"{own.sum():.12g}") for name, own in targets.items()}
    units = {name: _unit_of(size) for name, size in sizes.items()}
    if max(sizes.values()) < 1.05 * min(sizes.values()):  # small counts may lie either side of 100
        units = dict.fromkeys(units, 0)
    leading = min(units.values())  # counts if there are any, or else shares
    alike = [size for name, size in sizes.items() if units[name] == leading]
    size = max(alike, key=lambda size: _last_place(size) / size)  # 1, and not 0.9999
    expected = {name: size if unit == leading else unit for name, unit in units.items()}
    slack = {name: len(own) * min(map(_last_place, own)) / 2 for name, own in targets.items()}
    # Shares and percentages have a known sum. Counts may all be off it.
    unknown = max(own for name, own in slack.items() if units[name] == leading)
    for name, wanted in expected.items():
        allowed = slack[name] + (0 if wanted in (1, 100) else unknown)
        if abs(sizes[name] - wanted) > np.clip(allowed, 1e-6 * wanted, 0.021 * wanted):
            raise SvytrimError(
                f"The margins must have one population size, or be shares that sum to 1 or 100, but they "
                f"sum to {sizes}. Look for a missing level, or scale them to agree."
            )
    note = f"The margins sum to {listing(sizes.values())}, so each was scaled to {size:.12g}."
    if np.ptp([sizes[name] / wanted for name, wanted in expected.items()]) > 0.002:
        warn(note)
    return size, note if np.ptp(list(sizes.values())) > 1e-9 * size else ""


def _last_place(number: float) -> float:
    """The worth of its last digit that is not zero: 0.01 for 0.25, and 100 for 1200."""
    return 10.0 ** int(Decimal(f"{number:.12g}").normalize().as_tuple().exponent)


def weighted_counts(
    frame: pd.DataFrame, survey: Survey, by: Sequence[str], within: str | None
) -> pd.Series:
    """Of the domain's cells, scaled up in each group for its rows that have no answer."""
    rows = RakedRows(frame=frame, rows=survey.rows, within=within, keep_missing=True)
    columns = [rows.codes(name, "margins", optional=True) for name in by]
    weights, group = survey.weights[survey.rows], rows.groups.values
    answered = np.all([column.values >= 0 for column in columns], axis=0)
    if not by or not answered.any():
        raise SvytrimError(f"No row has an answer to {' x '.join(by)}. Leave that margin out.")
    if not answered.all():
        weights = (
            weights
            * quotient(np.bincount(group, weights), np.bincount(group, weights * answered), 0)[
                group
            ]
        )
    keys = [
        pd.Series(as_categories(column.values, list(column.levels or ())), name=name)
        for name, column in zip(by, columns, strict=True)
    ]
    return pd.Series(weights, name="total").groupby(keys, observed=True).sum()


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
