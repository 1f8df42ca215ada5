"""Quantiles by cell: the least value at which the weighted distribution reaches q.

Their uncertainty is that of the share of the cell at or below them, carried back through the
distribution (Woodruff 1952). Influences and replicates are therefore the share's, times the slope
that the 95% interval shows.
"""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._algebra.arrays import Floats, Ints, Mask, quotient
from .._checks.errors import SvytrimError
from .._design.blocks import WeightBlocks
from .._design.replicates import ReplicateSet
from .._design.survey import Survey
from .._design.variance import design_covariance
from .._running.parallel import clocked
from .cells import SummedFit, TableStatistic
from .ranges import Range
from .ratios import Means, RatioFit
from .statistic import Reported, critical_value, in_order

_TIE = 1e-11  # equal weights reach q exactly, but for rounding


def checked_chances(q: float | Sequence[float]) -> tuple[float, ...]:
    chances = np.array(q, dtype=object).ravel().tolist()
    for each in chances or [None]:
        if not isinstance(each, numbers.Real) or not 0 <= float(each) <= 1:
            raise SvytrimError(f"q must be from 0 to 1, as the median's 0.5 is, not {each!r}.")
    return tuple(sorted(set(map(float, chances))))


@dataclass(frozen=True)
class Quantiles(TableStatistic):
    q: tuple[float, ...]  # in order

    noun = "a table of quantiles"
    no_variance = (
        "the cell lies in one PSU, or the interval runs past its values",
        "Merge it with another",
    )
    needs_exact_df = True

    @property
    def terms(self) -> int:
        return len(self.q)

    @cached_property
    def order(self) -> Ints:
        """By cell, and then by value. A large cell is quicker to sort alone, since it stays in the cache."""
        y, cells = self.y[:, 0], self.cells
        if len(y) < 100 * cells.count:
            return np.lexsort((y, cells.code))
        return np.concatenate([own[np.argsort(y[own], kind="stable")] for own in cells.members()])

    def _after(self, below: list[Floats]) -> Floats:
        """The value (cells, T) that has so many of the cell's rows before it; NaN if it has none."""
        sizes = self.cells.sizes[:, None]
        at = (
            np.cumsum(sizes)[:, None]
            - sizes
            + np.minimum(np.array(below, dtype=np.intp).T, sizes - 1)
        )
        return np.where(sizes > 0, self.y[self.order[at], 0], np.nan)

    def distribution(self, weights: Floats) -> Floats:
        """The share of its cell's weight that each row reaches, with the rows in `order`."""
        sizes = self.cells.sizes
        ends, running = np.cumsum(sizes), np.zeros(len(weights) + 1, dtype=np.int64)
        # Whole numbers add up exactly on every platform. If the sum wraps round, its differences hold.
        running[1:] = self.cells.shares(weights)[:, 0].take(self.order) * 2**56
        np.cumsum(running, out=running)
        before, totals = running[ends - sizes], running[ends] - running[ends - sizes]
        running[1:] -= np.repeat(before, sizes)
        return quotient(running[1:], np.repeat(totals, sizes), 0)

    def inverse(self, distribution: Floats, chances: Floats) -> Floats:
        """The quantiles at `chances` (cells, T), and NaN outside 0 to 1."""
        sizes, below = self.cells.sizes, []
        for own in chances.T:
            short = np.flatnonzero(distribution < np.repeat(own - _TIE, sizes))
            below.append(np.diff(np.searchsorted(short, np.cumsum(sizes)), prepend=0))
        return np.where((chances > -_TIE) & (chances < 1 + _TIE), self._after(below), np.nan)

    def back_to_values(self, points: Floats, down: Mask) -> Floats:
        """The cell's nearest values at or below these points (cells, T), or else at or above."""
        y, own = self.y, points[self.cells.code]
        below = self.cells.sums(1.0 * np.where(down[self.cells.code], y <= own, y < own)) - down
        return self._after(list(below.T))

    def fit(self, weights: Floats, start: Floats | None = None) -> "QuantileFit":
        found = self.inverse(self.distribution(weights), np.tile(self.q, (self.cells.count, 1)))
        return QuantileFit(weights, found.ravel(), self)


@dataclass(frozen=True)
class QuantileFit(SummedFit):
    statistic: Quantiles

    @cached_property
    def _steps(self) -> tuple[Floats, Floats, Mask]:
        """The shares (cells, T) below the estimate and at or below it, and where ties matter.

        They matter where they carry the share well past q, measured by its binomial error.
        """
        cells, y, q = self.cells, self.statistic.y, np.array(self.statistic.q)
        own, shares = cells.on_rows(self.shaped(self.coef)), self.shares
        under, reached = cells.sums(shares * (y < own)), cells.sums(shares * (y <= own))
        noise = np.sqrt(q * (1 - q) / np.maximum(cells.sizes, 1)[:, None])
        return under, reached, (cells.sums(1.0 * (y == own)) > 1) & (reached - q > 0.4 * noise)

    @cached_property
    def _share(self) -> RatioFit:
        """At or below the estimate. Under ties it is the share below, if that is nearer to q."""
        (under, reached, tied), q = self._steps, np.array(self.statistic.q)
        strictly = tied & (under > 0) & ((q - under < reached - q) | (reached > 1 - _TIE))
        y, own = self.statistic.y, self.shaped(self.coef)[self.cells.code]
        below = np.where(strictly[self.cells.code], y < own, y <= own)
        return Means(self.cells, 1.0 * below).fit(self.weights)

    def _share_in(self, replicates: ReplicateSet) -> Floats:
        """(R, k). If a method has changed the weights, each replicate changes by the same factors."""
        survey, share = self.cells.survey, self._share
        blocks = WeightBlocks.of(replicates, survey.rows)
        if blocks and np.array_equal(self.weights, survey.weights[survey.rows]):
            return share.refit(blocks)
        change = self.weights / survey.weights[survey.rows]
        chunks = replicates.chunks(len(survey.weights))
        found = [share.refit(replicates.on(survey.rows, k) * change) for k in chunks]
        return np.vstack([share.coef[None][:0], *found])

    @cached_property
    def _share_se(self) -> Floats:
        survey, share = self.cells.survey, self._share
        if (replicates := survey.replicates) is None:
            variances = design_covariance(survey, share.influence()).variances
        else:
            variances = replicates.covariance(self._share_in(replicates), share.coef).variances
        unknown = share.without_variance(variances)
        return np.where(unknown & (not survey.is_census), np.nan, np.sqrt(np.maximum(variances, 0)))

    def _woodruff(self, level: float) -> tuple[Floats, Floats, Floats]:
        """The limits, and the share's margin of error."""
        df = self.statistic.degrees_of_freedom(self.cells.survey.design_df())
        margin = np.where(self._share_se == 0, 0, critical_value(df, level) * self._share_se)
        under, reached, tied = self._steps
        # survey always centres on the share that the estimate reaches, which ties can make too high.
        centre = np.where(tied, self.statistic.q, self.shaped(self._share.coef))
        down, up = centre - self.shaped(margin), centre + self.shaped(margin)
        # Many ties at the least or the greatest value show that the values end there.
        down = np.where(tied & (under == 0), down.clip(0), down)
        up = np.where(tied & (reached > 1 - _TIE), up.clip(max=1), up)
        both = self.statistic.inverse(
            self.statistic.distribution(self.weights), np.hstack([down, up])
        )
        low, high = np.hsplit(both, 2)
        return low.ravel(), high.ravel(), margin

    @cached_property
    def _slope(self) -> Floats:
        low, high, margin = self._woodruff(0.95)
        return quotient(high - low, 2 * margin, 0)

    def as_means(self) -> tuple[Floats, Floats]:
        return self._share.statistic.y, -self.shaped(self._slope)

    def refit(self, weights: Floats | WeightBlocks) -> Floats:
        return self.coef - np.nan_to_num(self._slope) * (
            self._share.refit(weights) - self._share.coef
        )

    def range(self) -> Range:
        return Range.by_sign(self.statistic.y, len(self.coef))

    def false_zeros(self, survey: Survey, variances: Floats) -> tuple[Mask, Mask]:
        unknown = np.isnan(self._slope + variances)
        return unknown, ~unknown & (self._slope == 0)

    def constrain(self, move: Floats, bounds: Floats) -> Floats:
        """They stay in order, and each is still one of the cell's values."""
        coef, room = np.nan_to_num(self.shaped(self.coef)), self.shaped(bounds)
        distribution = self.statistic.distribution(self.weights)
        ends = np.nan_to_num(self.statistic.inverse(distribution, np.tile([0, 1], (len(coef), 1))))
        moved = in_order(coef, self.shaped(move), room, ends[:, :1], ends[:, 1:])
        return (np.nan_to_num(self.statistic.back_to_values(moved, moved > coef)) - coef).ravel()

    @clocked("Finding intervals")
    def limits(self, found: Reported, level: float) -> tuple[Floats, Floats]:
        """Woodruff's. They take in an estimate that has moved, or stretch to another variance."""
        (low, high, _), coef = self._woodruff(level), found.coef
        if found.imputed:
            return super().limits(found, level)
        if found.moved:
            return np.minimum(low, coef), np.maximum(high, coef)
        stretch = quotient(found.se, np.nan_to_num(self._slope * self._share_se), 1)
        stretch[np.abs(stretch - 1) < 1e-9] = 1
        return low + (stretch - 1) * (low - coef), high + (stretch - 1) * (high - coef)
