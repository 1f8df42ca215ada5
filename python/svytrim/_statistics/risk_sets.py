"""Who is at risk at each event, for survival curves and Cox models.

A *time* here is a stratum's time at which there are events. They are numbered through all the strata,
so each row is at risk over one run of them, and sums over risk sets are running sums.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._algebra.arrays import Floats, Ints, Mask, Sparse
from .._design.by_cell import summing


@dataclass(frozen=True)
class RiskSets:
    y: Floats  # (n, 3) as `checked_follow_up` gives it
    stratum: Ints  # (n,)
    first: Ints  # (n,) a row is at risk from this time,
    after: Ints  # and until before this one
    events: Ints  # (E,) the rows that have one, in the order of their times
    time: Ints  # (E,)
    times: Floats  # (T,) on the user's scale

    @classmethod
    def of(cls, y: Floats, stratum: Floats | None = None) -> "RiskSets":
        code = (
            np.zeros(len(y), dtype=np.intp)
            if stratum is None
            else np.unique(stratum, return_inverse=True)[1]
        )
        events = np.flatnonzero(y[:, 2])
        distinct = np.unique(y[events, 1])
        entry, leaving = np.searchsorted(distinct, y[:, :2].T, side="right") + code * (
            len(distinct) + 1
        )
        events = events[np.argsort(leaving[events], kind="stable")]
        keys, example, time = np.unique(leaving[events], return_index=True, return_inverse=True)
        first, after = (np.searchsorted(keys, each, side="right") for each in (entry, leaving))
        return cls(y, code, first, after, events, time, y[events[example], 1])

    @cached_property
    def last(self) -> Floats:
        """(strata,) the longest follow-up."""
        last = np.zeros(self.stratum.max() + 1)
        np.maximum.at(last, self.stratum, self.y[:, 1])
        return last

    @property
    def resumed(self) -> Mask:
        """(n,) the rows that seem to continue another's follow-up, beyond a few ties with a late entry."""
        entry, leaving, event = self.y.T
        found = np.isin(entry, leaving[event == 0])
        return found & (found.sum() >= 0.5 * (entry > entry.min()).sum())

    @cached_property
    def ties(self) -> Ints:
        """(E,) the events at each one's time."""
        return np.bincount(self.time)[self.time]

    @cached_property
    def _changes(self) -> Sparse:
        """(times, n), from the last time back: 1 where a row joins the risk set, and -1 where it leaves."""
        size = len(self.times) + 1
        return sparse.coo_array((summing(self.after, size) - summing(self.first, size))[:0:-1])

    @cached_property
    def _changes_by_row(self) -> Sparse:
        return self._changes.T

    @cached_property
    def _tied(self) -> "_Tied":
        which = np.flatnonzero(self.ties > 1)
        _, starts, time = np.unique(self.time[which], return_index=True, return_inverse=True)
        gone = (np.arange(len(which)) - starts[time]) / self.ties[which]
        return _Tied(which, self.events[which], time, gone)

    def tied(self, values: Floats) -> Floats:
        """(E,): the sum over the events at each one's time."""
        out = values.copy()
        out[self._tied.which] = self._tied.sums(values[self._tied.which])
        return out

    def _by_time(self, values: Floats) -> Floats:
        """(n,) -> (T,): the sum over those at risk. Late, small sets are added first."""
        return np.cumsum(self._changes @ values)[::-1]

    def sums(self, weights: Floats) -> tuple[Floats, Floats]:
        """At each time (T,): the weight at risk, and that of the events."""
        events = np.bincount(self.time, weights[self.events], len(self.times))
        return self._by_time(weights), events.astype(float)

    def at_risk(self, values: Floats) -> Floats:
        """(n,) -> (E,): the sum over each event's risk set, less those tied before it."""
        out, tied = self._by_time(values)[self.time], self._tied
        out[tied.which] -= tied.gone * tied.sums(values[tied.rows])
        return out

    def while_at_risk(self, values: Floats) -> Floats:
        """(E,) -> (n,): the sum over the events whose risk sets hold each row."""
        running, tied = np.cumsum(np.bincount(self.time, values)), self._tied
        out = self._changes_by_row @ running[::-1]
        out[tied.rows] -= tied.sums(tied.gone * values[tied.which])
        return out


class _Tied(NamedTuple):
    """The events that share their time with another."""

    which: Ints  # among the events
    rows: Ints
    time: Ints  # numbered among these alone
    gone: Floats  # j/d

    def sums(self, values: Floats) -> Floats:
        return np.bincount(self.time, values)[self.time]
