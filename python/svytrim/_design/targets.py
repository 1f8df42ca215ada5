"""A raking's targets, which users call margins: their cells, and the totals that those must reach."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._algebra.arrays import Floats, Ints, Mask, Sparse, dense, quotient, scaled_rows
from .by_cell import summing
from .nearest import Patterns


@dataclass(frozen=True, kw_only=True)
class Target:
    """A cell is one level in one group. A group's rows with no answer make a cell of their own.

    That cell keeps its share of the group's weight, and the other cells divide the rest. If sex by age
    is raked beside sex, the women with no age keep their share of the women, who are then a *stratum*.
    """

    title: str  # the columns that it is by
    cells: Ints  # (rows,) and -1 for a row that is not raked
    given: (
        Floats  # (cells,) if every row had answered. For no answer, the sum of its stratum or group
    )
    levels: list[str]  # (cells,)
    names: list[str]  # (cells,) for messages: "sex = f"
    group: Ints  # (cells,)
    group_names: list[str]  # (groups,)
    answered: Mask  # (cells,)
    stratum: Ints  # (cells,) within the groups. A cell that lacks even that answer has its own
    in_stratum: Mask  # (cells,) False for that cell
    keeps_sums: bool = False  # the targets are shares of whatever weight each group has

    def __len__(self) -> int:
        return len(self.given)

    def sums(self, weights: Floats) -> Floats:
        return np.bincount(self.cells + 1, weights, len(self) + 1)[1:]

    def shares(self, sums: Floats) -> Floats:
        """Each cell's part of its group."""
        return quotient(sums, np.bincount(self.group, sums)[self.group])

    @property
    def is_fixed(self) -> bool:
        """Whether its totals are the same in every sample."""
        return not self.keeps_sums and bool(self.answered.all())

    def with_given(self, given: Floats) -> "Target":
        """With other totals (cells,), of which only those of the answered cells are read."""
        known = np.where(self.answered, given, 0)
        of_stratum, of_group = (np.bincount(own, known)[own] for own in (self.stratum, self.group))
        others = np.where(self.in_stratum, of_stratum, of_group)
        return replace(self, given=np.where(self.answered, given, others))

    @cached_property
    def _kept(self) -> list[tuple[Ints, Ints]]:
        """Sets of cells (cells,), each with the larger set in which it keeps its share."""
        return [
            (2 * self.group + self.in_stratum, self.group),
            (2 * self.stratum + self.answered, self.stratum),
        ]

    def factors(self, sums: Floats) -> Floats:
        """From `given` to the totals, for a sample whose cells have these weights before the raking."""

        def of(sets: Ints) -> Floats:
            return np.bincount(sets, sums)[sets]

        found = of(self.group) if self.keeps_sums else np.ones(len(self))
        for part, whole in () if self.answered.all() else self._kept:
            found = found * quotient(of(part), of(whole), 1)
        return found

    def totals(self, sums: Floats) -> Floats:
        return self.given * self.factors(sums)

    def total_slopes(self, before: Floats) -> Sparse:
        """(rows, cells): of the totals in each row's log weight, or equally its log count."""
        raked, sums = self.cells >= 0, self.sums(before)
        if self.is_fixed:
            return sparse.csr_array((len(before), len(self)))
        parts = [_log_sum_slopes(self.group, sums)] if self.keeps_sums else []
        for part, whole in () if self.answered.all() else self._kept:
            parts.append(_log_sum_slopes(part, sums) - _log_sum_slopes(whole, sums))
        by_cell = scaled_rows(summing(self.cells.clip(0), len(self)).T, before * raked)
        return by_cell @ sum(parts[1:], parts[0]) @ sparse.diags_array(self.totals(sums))


def _log_sum_slopes(set_of: Ints, sums: Floats) -> Sparse:
    """(cells, cells): of the log weight of a cell's set, in each cell's weight."""
    to_sets = summing(set_of, set_of.max() + 1)
    return to_sets.T @ scaled_rows(to_sets, quotient(np.ones(1), to_sets @ sums, 0))


@dataclass(frozen=True)
class Crossing:
    """Several targets together. Rows in the same cell of every one share a pattern."""

    targets: tuple[Target, ...]

    def with_given(self, given: Sequence[Floats]) -> "Crossing":
        """With other totals. What is known of the rows' cells is kept, since it is slow to find."""
        other = Crossing(tuple(map(Target.with_given, self.targets, given)))
        vars(other).update({name: own for name, own in vars(self).items() if name != "targets"})
        return other

    @cached_property
    def _distinct(self) -> tuple[Ints, Ints]:
        """Each pattern's cells (targets, patterns), and each row's pattern."""
        index, count = np.zeros(len(self.targets[0].cells), dtype=np.intp), 1
        for target in self.targets:
            index, count = index * (len(target) + 1) + target.cells + 1, count * (len(target) + 1)
            if count > 4 * len(index) or target is self.targets[-1]:
                index, count = renumbered(index, count)
        example = np.zeros(count, dtype=np.intp)
        example[index] = np.arange(len(index))
        return np.array([target.cells[example] for target in self.targets]), index

    @property
    def cells(self) -> Ints:
        return self._distinct[0]

    @cached_property
    def _indicators(self) -> Sparse:
        """(patterns, all the targets' cells)."""
        cells = self.cells
        edges, raked = np.cumsum([0, *map(len, self.targets)]), cells[0] >= 0
        columns = (cells + edges[:-1, None]).T[raked].ravel()
        starts = np.append(0, np.cumsum(raked * len(cells)))
        parts = np.ones(len(columns)), columns.astype(np.int32), starts.astype(np.int32)
        return sparse.csr_array(parts, (len(raked), edges[-1]))

    @cached_property
    def patterns(self) -> Patterns:
        x = self._indicators  # a small one is far quicker written out
        return Patterns(dense(x) if x.shape[0] * x.shape[1] ** 2 < 2e7 else x, self._distinct[1])

    @cached_property
    def columns(self) -> Sparse:
        return self._indicators[self._distinct[1]]

    @cached_property
    def groups(self) -> Ints:
        first = self.targets[0]
        return np.append(first.group, -1)[first.cells]


def renumbered(codes: Ints, count: int) -> tuple[Ints, int]:
    """Codes below `count`, numbered from 0 without gaps; and how many there then are."""
    if count > 20 * len(codes):
        used, index = np.unique(codes, return_inverse=True)
        return index, len(used)
    position = np.cumsum(np.bincount(codes, minlength=count) > 0)
    return position[codes] - 1, int(position[-1])
