"""Weighted Kaplan-Meier curves by cell, at given times, and the log-rank test's scores.

The columns of y are the time of entry, the time of leaving, and 1 if that was by the event.
"""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._algebra.arrays import Floats, Ints, Mask, Slice, quotient
from .._checks.errors import SvytrimError
from .._checks.messages import option
from .._variables.follow_up import just_after
from .carriers import Carriers, Parts, Terms
from .cells import TableFit, TableStatistic
from .ranges import Range
from .risk_sets import RiskSets
from .statistic import Reported, critical_value, in_order

_USUAL_TIMES = 100


def checked_times(times: float | Sequence[float]) -> tuple[float, ...]:
    given = np.array(times, dtype=object).ravel().tolist()
    for each in given or [None]:
        if not isinstance(each, numbers.Real) or not np.isfinite(float(each)):
            raise SvytrimError(
                f"{option('times')} must be numbers, in the units of the time, not {each!r}."
            )
    return tuple(sorted(set(map(float, given))))


def usual_times(y: Floats) -> tuple[float, ...]:
    """The times of the events, or a hundred of them that are evenly spread; and the last time of all."""
    events = np.unique(y[y[:, 2] == 1, 1])
    if len(events) > _USUAL_TIMES:
        events = np.quantile(events, np.linspace(0, 1, _USUAL_TIMES), method="lower")
    return tuple(np.unique(np.append(events, y[:, 1].max())).tolist())


@dataclass(frozen=True)
class SurvivalCurves(TableStatistic):
    times: tuple[float, ...]  # in order
    whole: bool = False  # they are the usual ones, which run from a curve's first event to its end

    noun = "survival curves"

    @property
    def terms(self) -> int:
        return len(self.times)

    def judged(self, support: Floats, by_weight: Floats) -> Floats:
        """The ends of any curve rest on few events, so a whole one is judged by its best point."""
        support = np.where(support < np.inf, super().judged(support, by_weight), np.inf)
        if not self.whole:
            return support
        each = support.reshape(self.cells.count, -1)
        best = np.where(each < np.inf, each, -1).argmax(axis=1)
        return np.where(np.arange(self.terms) == best[:, None], each, np.inf).ravel()

    @cached_property
    def risk_sets(self) -> list[tuple[Ints, RiskSets, Ints]]:
        """For each cell: its rows, their risk sets, and how many of those come by each of our times."""
        sets = [(rows, RiskSets.of(self.y[rows])) for rows in self.cells.members()]
        return [
            (rows, own, np.searchsorted(own.times, just_after(np.array(self.times)), side="right"))
            for rows, own in sets
        ]

    @cached_property
    def before_entry(self) -> Mask:
        """(cells, T): nobody has entered yet."""
        first = [sets.y[:, 0].min(initial=np.inf) for _, sets, _ in self.risk_sets]
        return just_after(np.array(self.times)) < np.array(first)[:, None]

    def steps(self, weights: Floats) -> list[float]:
        """Times at which to draw the curves, so that none falls by over a point in between."""
        curves = [
            (sets, np.cumprod(np.append(1, _surviving(*sets.sums(weights[rows])))))
            for rows, sets, _ in self.risk_sets
            if len(rows)
        ]
        ends = [end for sets, _ in curves for end in (max(sets.y[:, 0].min(), 0), sets.last[0])]
        found = np.unique(self.y[self.y[:, 2] == 1, 1]).tolist()
        if len(found) > _USUAL_TIMES:
            found = [-np.inf]
            while (
                due := min(_next_fall(sets.times, own, found[-1]) for sets, own in curves)
            ) < np.inf:
                found.append(due)
            del found[0]
        return np.unique([*found, *ends]).tolist()

    def at_risk(self, times: Sequence[float]) -> Ints:
        """(cells, times) The rows that have entered before each time, and have not left before it."""
        edges = 2 * np.array(times) - just_after(np.array(times))  # just before each
        found = [
            np.subtract(*(np.searchsorted(np.sort(own), edges) for own in self.y[rows, :2].T))
            for rows in self.cells.members()
        ]
        return np.array(found)

    def first_at_or_below(self, weights: Floats, shares: Floats) -> Floats:
        """(cells, k) The first event that leaves a curve at or under each of its `shares`."""
        found = np.full(shares.shape, np.nan)
        for cell, (rows, sets, _) in enumerate(self.risk_sets):
            if len(rows):
                curve = np.cumprod(_surviving(*sets.sums(weights[rows])))
                passed = np.searchsorted(-curve, -shares[cell] * (1 + 1e-12))
                found[cell] = np.append(sets.times, np.inf)[passed]
        return np.where(np.isnan(shares), np.nan, found)

    def fit(self, weights: Floats, start: Floats | None = None) -> "SurvivalFit":
        coef = np.full((self.cells.count, self.terms), np.nan)
        for cell, (rows, sets, passed) in enumerate(self.risk_sets):
            if weights[rows].any():
                curve = np.cumprod(np.append(1, _surviving(*sets.sums(weights[rows]))))[passed]
                # Nothing is known of the time after the last row has left, unless all have had the event.
                is_seen = (np.array(self.times) <= just_after(sets.y[:, 1].max())) | (curve == 0)
                coef[cell] = np.where(is_seen & ~self.before_entry[cell], curve, np.nan)
        return SurvivalFit(weights, coef.ravel(), self)


def _next_fall(times: Floats, curve: Floats, since: float) -> float:
    """The first time at which a curve is over 0.01 lower than it was. It has a value before each time too."""
    level = curve[np.searchsorted(times, since, side="right")]
    k = np.searchsorted(-curve, 0.01 - level, side="right")
    return float(times[k - 1]) if k < len(curve) else np.inf


def _surviving(at_risk: Floats, events: Floats) -> Floats:
    """The share of those at risk that outlasts each time."""
    share = 1 - quotient(events, at_risk * (events != 0), 0)
    return np.where(np.abs(share) < 1e-12, 0, share)


class SurvivalFit(TableFit):
    statistic: SurvivalCurves

    @cached_property
    def _values(self) -> Floats:
        """(n, T): the slope of each log S(t) in a row's weight, times its cell's weight."""
        values = np.zeros((len(self.weights), self.statistic.terms))
        for rows, sets, passed in self.statistic.risk_sets:
            at_risk, events = sets.sums(self.weights[rows])
            first, stop, left = sets.first, sets.after, at_risk * _surviving(at_risk, events)
            # Being at risk at a time raises the curve, and having the event then lowers it.
            raised = np.append(0, np.cumsum(quotient(events, at_risk * left, 0)))
            lowered = sets.y[:, 2] * np.append(0, quotient(np.ones(1), left, 0))[stop]
            slopes = (
                raised[np.minimum(stop[:, None], passed)]
                - raised[np.minimum(first[:, None], passed)]
            )
            slopes -= lowered[:, None] * (stop[:, None] <= passed)
            values[rows] = slopes * self.weights[rows].sum()
        return values

    def as_means(self) -> tuple[Floats, Floats]:
        return self._values, self.shaped(self.coef)

    def constrain(self, move: Floats, bounds: Floats) -> Floats:
        """Each curve still falls, and stays between 0 and 1."""
        rising = np.where(self.statistic.before_entry, 0, 1 - np.nan_to_num(self.shaped(self.coef)))
        moved = in_order(rising, -self.shaped(np.nan_to_num(move)), self.shaped(bounds), 0, 1)
        return (rising - moved).ravel()

    def limits(self, found: Reported, level: float) -> tuple[Floats, Floats]:
        """They are found on the log scale, as survey's are."""
        margin = critical_value(found.df, level) * quotient(found.se, found.coef, 0)
        return found.coef * np.exp(-margin), found.coef * np.exp(np.minimum(margin, 700))

    def eventless(self) -> Mask:
        """No one has had the event yet, or everyone has. At the time 0 that is no matter of chance."""
        later = np.tile(np.array(self.statistic.times) > 0, self.cells.count)
        return later & ((self.coef == 1) | (self.coef == 0))

    def range(self) -> Range:
        return Range.of(len(self.coef), 0, 1)

    def log_rank(self, group: Ints, stratum: Ints) -> tuple[Floats, Carriers]:
        """Each row's weighted part (n, groups with rows) in each group's events less those expected.

        The arguments have each cell's group, and the stratum in which the expectation is taken.
        """
        code, layer = group[self.cells.code], stratum[self.cells.code]
        sets = RiskSets.of(self.statistic.y, layer)
        (at_risk, events), first, stop = sets.sums(self.weights), sets.first, sets.after
        hazard, event = quotient(events, at_risk, 0), sets.y[:, 2]
        exposed, cells = np.append(0, np.cumsum(hazard)), np.unique(code)
        due, scores = exposed[stop] - exposed[first], np.empty((len(cells), len(code)))
        for own, cell in zip(scores, cells, strict=True):
            inside = 1.0 * (code == cell)
            share = np.append(0, quotient(sets.sums(self.weights * inside)[0], at_risk, 0))
            expected = np.cumsum(share * np.append(0, hazard))
            own[:] = (
                event * (inside - share[stop]) - inside * due + expected[stop] - expected[first]
            )
        scores *= self.weights
        sizes, shares = (
            self.weights * np.sqrt(due.clip(0)),
            np.zeros((stratum.max() + 1, group.max() + 1)),
        )
        np.add.at(shares, (stratum, group), self.cells.sums(self.weights * due))
        shares = quotient(shares, shares.sum(axis=1, keepdims=True), 0)[:, cells]

        def block(rows: Slice | Ints, terms: Terms) -> tuple[Parts, Parts]:
            which, unit = terms
            loadings = ((code[rows, None] == cells[which]) - shares[:, which][layer[rows]]) / unit
            own = Parts(scores[which, rows].T / unit, np.ones(len(loadings)))
            return own, Parts(loadings, sizes[rows])

        return scores.T, Carriers(block, eventless=np.bincount(code, event)[cells] == 0)
