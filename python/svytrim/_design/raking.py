"""Raking (Deming and Stephan 1940), with or without bounds on the weights."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np
from scipy import sparse

from .._algebra.arrays import Floats, Ints, Mask, Sparse, Table, quotient, stacked
from .._checks.errors import SvytrimError
from .calibration import Calibration, regression_on
from .nearest import NearestWeights, Patterns, lowest_feasible
from .raking_faults import BoundTooTight, Limits, check_cells, obstacle
from .steps import AppliedStep, Linearisation, Step
from .targets import Crossing, Target


@dataclass(frozen=True, kw_only=True)
class Raking(Calibration):
    """Each weight is multiplied by one factor from each target, and then held within its bounds.

    These are the weights nearest to the old ones, in raking's own distance, that meet both. A
    replicate that counts a row f times gives it f times the bounds: one cap for all would flatten
    the very variation that measures the variance. With one target it is post-stratification.
    """

    crossing: Crossing
    # In multiples of the mean weight of the row's group.
    cap: float | None = None
    floor: float | None = None
    # The user did not ask for this cap, so a replicate or a simulated sample may have a higher one.
    gives_way: bool = False

    @property
    def targets(self) -> tuple[Target, ...]:
        return self.crossing.targets

    @property
    def columns(self) -> Sparse:
        return self.crossing.columns

    @property
    def patterns(self) -> Patterns:
        return self.crossing.patterns

    @property
    def groups(self) -> Ints:
        return self.crossing.groups

    @property
    def is_bounded(self) -> bool:
        return self.cap is not None or self.floor is not None

    def _limits(self, before: Floats) -> Limits:
        """They are the full sample's, in a replicate too."""
        first = self.targets[0]
        size = np.bincount(first.group, first.totals(first.sums(before)))
        means = quotient(size, np.bincount(first.group, first.sums(before > 0)), 0)
        return Limits(means[self.groups] if len(means) > 1 else means[0], self.floor, self.cap)

    def __call__(self, weights: Floats, counts: Floats | None = None) -> Floats:
        return self._rake(weights, 1.0 * (weights > 0), self._limits(weights))

    def in_replicate(self, done: AppliedStep, weights: Floats, counts: Floats) -> Floats:
        counts, limits = counts * (weights != 0), cast(Raking, done.step)._limits(done.before)
        if self.gives_way and self.cap is not None:
            found = lowest_feasible(
                self.cap,
                len(weights),
                lambda cap: self._solve(weights, counts, limits._replace(cap=cap))[0],
            )
            if found is not None:
                return found[1]
        try:
            return self._rake(weights, counts, limits)
        except SvytrimError as error:
            return self._near_totals(done, weights, error)

    def attempt(self, weights: Floats) -> Floats | None:
        """The raked weights, or None. It spends no time on finding out why there are none."""
        return self._solve(weights, 1.0 * (weights > 0), self._limits(weights))[0]

    def suited_to(self, weights: Floats) -> Step:
        if not self.gives_way or self.cap is None:
            return self
        found = lowest_feasible(
            self.cap, len(weights), lambda cap: replace(self, cap=cap).attempt(weights)
        )
        return self if found is None else replace(self, cap=found[0])

    def _rake(self, weights: Floats, counts: Floats, limits: Limits) -> Floats:
        counts = counts * (self.groups >= 0)
        found, totals = self._solve(weights, counts, limits)
        if found is None:
            check_cells(self.targets, totals, counts, limits)
            raise obstacle(self.crossing, totals, counts, limits)
        return found

    def _solve(
        self, weights: Floats, counts: Floats, limits: Limits
    ) -> tuple[Floats | None, list[Floats]]:
        """The weights if there are any, and each target's totals."""
        crossing, raked = self.crossing, self.groups >= 0
        cells, index = crossing.cells + 1, crossing.patterns.of_row
        sums, factors = np.bincount(index, weights), np.ones(cells.shape[1])
        before = [
            np.bincount(own, sums, len(target) + 1)[1:]
            for target, own in zip(self.targets, cells, strict=True)
        ]
        totals = [target.totals(own) for target, own in zip(self.targets, before, strict=True)]
        if any(((total > 0) & ~(own > 0)).any() for total, own in zip(totals, before, strict=True)):
            return None, totals
        # A few of the classical sweeps, which ignore the bounds, bring Newton's method near.
        for own, total in 3 * list(zip(cells, totals, strict=True)):
            now = np.bincount(own, sums * factors, len(total) + 1)[1:]
            factors *= np.append(1, quotient(total, now, 1))[own]
        found = NearestWeights(
            patterns=crossing.patterns,
            start=quotient(weights, counts, 0) * factors[index],
            counts=counts * raked,
            totals=np.concatenate(totals),
            lower=limits.lower,
            upper=limits.upper,
        ).solve()
        return None if found is None else np.where(raked, found, weights), totals

    def refusal(self, error: SvytrimError, retry: Callable[[Step], object]) -> SvytrimError:
        """One target or replicate can hide another that needs more, so the advised bound is tried."""
        if isinstance(error, BoundTooTight):
            try:
                retry(replace(self, cap=error.limits.cap, floor=error.limits.floor))
            except SvytrimError as later:
                same = isinstance(later, BoundTooTight) and later.bound == error.bound
                return later if same or not isinstance(later, BoundTooTight) else error.then(later)
        return error

    def held(self, before: Floats, after: Floats) -> tuple[Mask, Mask]:
        """The rows at the floor, and those at the cap."""
        limits, raked = self._limits(before), (self.groups >= 0) & (after > 0)
        return raked & (after <= limits.lower * (1 + 1e-9)), raked & (
            after >= limits.upper * (1 - 1e-9)
        )

    def linearise(self, before: Floats, after: Floats) -> Linearisation:
        """Only the rows inside the bounds can take up a change in the targets."""
        free = ~np.logical_or(*self.held(before, after))
        found = regression_on(self.columns, after, after * free, 1.0 * free, self.patterns)
        if self.source is not None:
            factors = np.concatenate([own.factors(own.sums(before)) for own in self.targets])
            found = self.source.linearised(found, sparse.diags_array(factors), before, after)
        if all(target.is_fixed for target in self.targets):
            return found
        moving = sparse.hstack([target.total_slopes(before) for target in self.targets], "csr")
        return replace(found, by_count=found.by_count - moving, by_weight=found.by_weight - moving)

    def with_totals(self, totals: Floats) -> Self:
        edges = np.cumsum([len(target) for target in self.targets])
        return replace(self, crossing=self.crossing.with_given(np.split(totals, edges[:-1])))

    def describe_move(self, before: Floats, after: Floats) -> str:
        if not (text := super().describe_move(before, after)):
            return ""
        old, new = (
            np.concatenate([target.shares(target.sums(w)) for target in self.targets])
            for w in (before, after)
        )
        # Two levels of a variable move equally but for rounding, and the smaller is named, or the first.
        k = np.lexsort((old.round(9), -np.abs(new - old).round(9)))[0]
        names = [name for target in self.targets for name in target.names]
        return f"{text}, and the share of {names[k]} has gone from {old[k]:.1%} to {new[k]:.1%}"

    def on_rows(self, rows: Ints, scale: float) -> Step:
        targets = tuple(replace(target, cells=target.cells[rows]) for target in self.targets)
        return replace(self, crossing=Crossing(targets))

    def report(self, before: Floats, after: Floats) -> Table:
        """For each cell, its shares of its group's weight, and how many of its rows are held."""
        floored, capped = self.held(before, after)
        parts = list[Table]()
        for target in self.targets:
            old = target.sums(before)
            parts.append(
                {
                    "margin": [target.title] * len(target),
                    "level": target.levels,
                    "rows": target.sums(before > 0).astype(int),
                    "before": target.shares(old),
                    "target": target.shares(target.totals(old)),
                    "after": target.shares(target.sums(after)),
                    "floored": target.sums(floored).astype(int),
                    "capped": target.sums(capped).astype(int),
                }
            )
        return stacked(parts)
