"""Less variable weights that keep a calibration's totals.

Each is a further step: it takes the design's weights, and keeps their sums of the calibration's
columns. So it serves any kind of calibration, whatever the steps before it were.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from .._algebra.arrays import DenseOrSparse, Floats, Ints, Mask, quotient, scaled_rows
from .._checks.errors import SvytrimError
from .calibration import Calibration, regression_on
from .nearest import NearestWeights, Patterns, lowest_feasible, solve_normal
from .steps import AppliedStep, Linearisation, Step, group_means


@dataclass(frozen=True, kw_only=True)
class Recalibration(Calibration):
    kept: Calibration

    @property
    def columns(self) -> DenseOrSparse:
        return self.kept.columns

    @property
    def basis(self) -> DenseOrSparse:
        return self.kept.basis

    @property
    def patterns(self) -> Patterns:
        return self.kept.patterns

    @property
    def groups(self) -> Ints:
        return self.kept.groups

    @abstractmethod
    def _problem(self, weights: Floats, counts: Floats, totals: Floats) -> NearestWeights: ...

    @abstractmethod
    def _slopes(self, before: Floats, after: Floats) -> tuple[Floats, Floats]:
        """How far each weight moves with the multipliers; and its log with the log old weight."""

    def attempt(self, weights: Floats) -> Floats | None:
        (x, index), inside = self.patterns, (self.groups >= 0) & (weights > 0)
        totals = x.T @ np.bincount(index, weights * inside, x.shape[0])
        found = self._problem(weights, 1.0 * inside, totals).solve()
        return None if found is None else np.where(inside, found, weights)

    def __call__(self, weights: Floats, counts: Floats | None = None) -> Floats:
        if (found := self.attempt(weights)) is None:
            raise SvytrimError("No weights under that cap keep the calibration's totals.")
        return found

    def linearise(self, before: Floats, after: Floats) -> Linearisation:
        give, passes = self._slopes(before, after)
        passes = np.where(self.groups >= 0, passes, 1)
        found = regression_on(self.basis, after, give, passes, self.patterns)
        old = scaled_rows(self.basis, before)
        return replace(found, by_count=found.by_count - old, by_weight=found.by_weight - old)

    def in_replicate(self, done: AppliedStep, weights: Floats, counts: Floats) -> Floats:
        """The rows that were held stay so, and a linear adjustment of the others keeps the totals."""
        slopes = done.linearisation
        assert slopes is not None
        start = done.after * (counts + slopes.passes * (quotient(weights, done.before, 0) - counts))
        give = scaled_rows(slopes.slopes, start)
        return start + give @ solve_normal(self.basis.T @ give, self.basis.T @ (weights - start))

    def on_rows(self, rows: Ints, scale: float) -> Step:
        return replace(self, kept=self.kept.on_rows(rows, scale))  # type: ignore[arg-type]


@dataclass(frozen=True, kw_only=True)
class Capped(Recalibration):
    """The weights, raked to their own totals under a cap."""

    cap: float  # in multiples of the mean weight

    def _problem(self, weights: Floats, counts: Floats, totals: Floats) -> NearestWeights:
        upper = self.cap * group_means(weights, self.groups)
        return NearestWeights(
            patterns=self.patterns, start=weights, counts=counts, totals=totals, upper=upper
        )

    def suited_to(self, weights: Floats) -> Step:
        found = capped_as_low_as(self.cap, self.kept, weights)
        return self if found is None else found.step

    def held(self, before: Floats, after: Floats) -> tuple[Mask, Mask]:
        capped = after >= self.cap * group_means(before, self.groups) * (1 - 1e-9)
        return np.zeros_like(capped), capped & (self.groups >= 0)

    def _slopes(self, before: Floats, after: Floats) -> tuple[Floats, Floats]:
        free = ~self.held(before, after)[1]
        return after * free, 1.0 * free


@dataclass(frozen=True, kw_only=True)
class Levelled(Recalibration):
    """Equal weights, calibrated linearly to the totals, with none below zero."""

    def _problem(self, weights: Floats, counts: Floats, totals: Floats) -> NearestWeights:
        equal = group_means(weights, self.groups)
        return NearestWeights(
            patterns=self.patterns, start=equal, counts=counts, totals=totals, function="linear"
        )

    def _slopes(self, before: Floats, after: Floats) -> tuple[Floats, Floats]:
        return group_means(before, self.groups) * (after > 0), np.zeros_like(after)


def levelled(kept: Calibration, weights: Floats) -> AppliedStep | None:
    step = Levelled(kept=kept)
    return None if (after := step.attempt(weights)) is None else AppliedStep(step, weights, after)


def capped_as_low_as(cap: float, kept: Calibration, weights: Floats) -> AppliedStep | None:
    """Under that cap; or if the totals cannot be kept, the lowest that serves."""
    found = lowest_feasible(
        cap, len(weights), lambda cap: Capped(kept=kept, cap=cap).attempt(weights)
    )
    return found and AppliedStep(Capped(kept=kept, cap=found[0]), weights, found[1])
