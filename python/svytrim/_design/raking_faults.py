"""Why a raking has no solution: the cells to merge, and the bound that would do."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._algebra.arrays import Floats, quotient
from .._checks.errors import SvytrimError, listing
from .targets import Crossing, Target


class Limits(NamedTuple):
    mean: Floats | float  # the mean weight, or each row's group's
    floor: float | None  # in multiples of it
    cap: float | None

    @property
    def lower(self) -> Floats | float:
        return self.floor * self.mean if self.floor else 0

    @property
    def upper(self) -> Floats | float:
        return self.cap * self.mean if self.cap else np.inf


class BoundTooTight(SvytrimError):
    bound: str  # "cap" or "floor"
    limits: Limits  # with that bound moved as advised

    @classmethod
    def of(cls, cause: str, advice: str, bound: str, limits: Limits) -> "BoundTooTight":
        value = getattr(limits, bound)
        error = cls(f"The raking failed: {cause}. {advice} {value:g}, or merge cells.")
        error.bound, error.limits = bound, limits
        return error

    def then(self, later: "BoundTooTight") -> "BoundTooTight":
        """When the other bound must move as well."""
        cap, floor = later.limits.cap, later.limits.floor
        self.args = (
            f"{str(self).partition('. ')[0]}. Both bounds are too tight: raise the cap to {cap:g} "
            f"and lower the floor to {floor:g}, or merge cells.",
        )
        self.limits = later.limits
        return self


def _raise_cap(cause: str, how: str, limits: Limits, needed: float) -> BoundTooTight:
    cap = float(np.ceil(100 * needed - 1e-9) / 100)
    return BoundTooTight.of(cause, f"Raise the cap {how}", "cap", limits._replace(cap=cap))


def _lower_floor(cause: str, how: str, limits: Limits, needed: float) -> BoundTooTight:
    unit = 10 ** (np.floor(np.log10(needed)) - 1)  # two digits
    floor = float(f"{np.floor(needed / unit + 1e-9) * unit:.2g}")
    return BoundTooTight.of(cause, f"Lower the floor {how}", "floor", limits._replace(floor=floor))


def _each(cells: Collection[object]) -> str:
    return f"Each of {listing(cells)}" if len(cells) > 1 else listing(cells)


def check_cells(
    targets: Sequence[Target], totals: Sequence[Floats], counts: Floats, limits: Limits
) -> None:
    """Refuse a cell that cannot reach its total, whatever the other targets ask."""
    for target, total in zip(targets, totals, strict=True):
        names, room = np.array(target.names, dtype=object), target.sums(counts * limits.mean)
        if (empty := (total > 0) & ~(room > 0)).any():
            raise SvytrimError(f"{_each(names[empty])} has no weight. Merge it with another cell.")
        needed = quotient(total, room, 1)  # the cell's mean weight, over its group's
        order = np.argsort(-needed)
        if limits.cap and (short := order[needed[order] > limits.cap * (1 + 1e-12)]).size:
            cause = f"{_each(names[short])} has too few rows to reach its total under the cap"
            raise _raise_cap(cause, "to at least", limits, needed.max())
        if limits.floor and (full := order[needed[order] < limits.floor * (1 - 1e-12)]).size:
            cause = (
                f"{_each(names[full[::-1]])} has too many rows to keep to its total over the floor"
            )
            raise _lower_floor(cause, "to at most", limits, needed.min())


def obstacle(
    crossing: Crossing, totals: Sequence[Floats], counts: Floats, limits: Limits
) -> SvytrimError:
    """Linear programmes in the patterns' weights find what the targets together cannot do."""
    x, index = crossing.patterns
    size, room = totals[0].sum(), np.bincount(index, counts * limits.mean, x.shape[0])
    used = np.flatnonzero(room > 0)
    problem = _Programme(
        sparse.csr_array(x[used].T), np.concatenate(totals) / size, room[used] / size
    )

    def rows_with(tight: Floats) -> str:
        cells = crossing.cells[:, used[tight]].T
        return listing(
            " and ".join(target.names[k] for target, k in zip(crossing.targets, own, strict=True))
            for own in cells
        )

    highest, tight = problem.extreme_bound(highest_floor=True, other=None)
    if highest < 1e-6:
        names = np.concatenate([target.names for target in crossing.targets])
        return SvytrimError(
            "The raking failed: no positive weights meet all the margins, because the rows of "
            f"{listing(names[problem.missed()])} are tied to cells of another margin. Merge these "
            "cells with others, or check their totals."
        )
    if limits.floor and highest < 1.01 * limits.floor:
        cause = f"the margins together leave too little for the rows with {rows_with(tight)}"
        return _lower_floor(cause, "below", limits, min(highest, limits.floor) / 1.01)
    lowest, tight = problem.extreme_bound(highest_floor=False, other=limits.floor or 0)
    if limits.cap and lowest > 0.9 * limits.cap:
        cause = f"the margins together ask too much of the rows with {rows_with(tight)}"
        return _raise_cap(cause, "above", limits, 1.01 * max(lowest, limits.cap))
    return SvytrimError(
        f"The raking failed: the margins leave almost no weight for the rows with {rows_with(tight)}. "
        "Merge small cells."
    )


class _Programme(NamedTuple):
    sums: sparse.sparray  # (cells, patterns)
    totals: Floats  # (cells,)
    room: Floats  # (patterns,) their weight if each row had the mean

    def extreme_bound(self, *, highest_floor: bool, other: float | None) -> tuple[float, Floats]:
        """The highest floor; or the lowest cap, over the `other` bound. With the patterns that set it."""
        from scipy.optimize import linprog

        count, sign = len(self.room), -1 if highest_floor else 1
        found = linprog(
            np.append(np.zeros(count), sign),
            sign * sparse.hstack([sparse.eye(count), -self.room[:, None]]),
            np.zeros(count),
            sparse.hstack([self.sums, np.zeros((len(self.totals), 1))]),
            self.totals,
            bounds=[*(((other or 0) * each, None) for each in self.room), (0, None)],
        )
        if not found.success:
            return 0, np.arange(0)
        prices = found.ineqlin.marginals
        return found.x[-1], np.argsort(prices)[: np.sum(prices < -1e-9)]

    def missed(self) -> Floats:
        """The cells whose totals the nearest positive weights miss, the worst first."""
        from scipy.optimize import linprog

        cells = len(self.totals)
        found = linprog(
            np.append(np.zeros(len(self.room)), np.ones(2 * cells)),
            A_eq=sparse.hstack([self.sums, sparse.eye(cells), -sparse.eye(cells)]),
            b_eq=self.totals,
            bounds=[*((1e-3 * each, None) for each in self.room), *[(0, None)] * (2 * cells)],
        )
        miss = found.x[-2 * cells :].reshape(2, -1).sum(axis=0)
        return np.argsort(-miss)[: np.sum(miss > 1e-9)]
