"""Cox's (1972) model with Efron's (1977) ties, weighted as in Binder (1992).

A *time* here is a stratum's time at which there are events. They are numbered through all the strata,
so each row is at risk over one run of them, and sums over risk sets are running sums. Where d events
tie, the jth sees the risk set less j/d of those d. They count as d whatever their weights, so that a
replicate's likelihood is smooth in its weights.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Floats, Ints, Mask, Slice, Sparse, gram
from .._design.by_cell import summing
from .._design.influence import Part
from .._errors import SvytrimError
from .._limits import check_memory
from .._model.newton import Derivatives
from .likelihood import Likelihood
from .regression import RegressionFit


@dataclass(frozen=True)
class RiskSets:
    stratum: Ints  # (n,)
    first: Ints  # (n,) a row is at risk from this time,
    after: Ints  # and until before this one
    events: Ints  # (E,) the rows that have one, in the order of their times
    time: Ints  # (E,)
    when: Floats  # (E,) on the user's scale
    last: Floats  # (strata,) the longest follow-up
    resumed: Mask  # (n,) the rows that seem to continue another's follow-up

    @classmethod
    def of(cls, start: Floats, stop: Floats, event: Floats, stratum: Floats) -> "RiskSets":
        values, ranks = np.unique(np.append(start, stop), return_inverse=True)
        finite = np.abs(values[np.isfinite(values)]).mean()
        # Times that differ only by rounding, as sums of fractions do, are ties.
        ranks = np.append(0, np.cumsum(np.diff(values) > 1.5e-8 * finite))[ranks]
        code = np.unique(stratum, return_inverse=True)[1]
        entry, leaving = ranks.reshape(2, -1) + code * len(values)
        if (entry == leaving).any():
            raise SvytrimError(
                "Some times differ from their starts only by rounding. Leave those rows out."
            )
        events = np.flatnonzero(event)
        events = events[np.argsort(leaving[events], kind="stable")]
        times, time = np.unique(leaving[events], return_inverse=True)
        first, after = (np.searchsorted(times, each, side="right") for each in (entry, leaving))
        last = np.zeros(code.max() + 1)
        np.maximum.at(last, code, stop)
        entered, left = ranks.reshape(2, -1)
        resumed = np.isin(entered, left[event == 0])
        if resumed.sum() < 0.5 * (entered > entered.min()).sum():  # late entry, and a few ties
            resumed[:] = False
        return cls(code, first, after, events, time, stop[events], last, resumed)

    @cached_property
    def ties(self) -> Ints:
        """(E,) the events at each one's time."""
        return np.bincount(self.time)[self.time]

    @cached_property
    def gone(self) -> Floats:
        """(E,) j/d."""
        return (np.arange(len(self.time)) - np.searchsorted(self.time, self.time)) / self.ties

    @cached_property
    def _changes(self) -> Sparse:
        size = self.time[-1] + 2
        return sparse.csr_array(summing(self.after, size) - summing(self.first, size))

    @cached_property
    def _by_time(self) -> Sparse:
        return summing(self.time, self.time[-1] + 1)

    def tied(self, values: Floats) -> Floats:
        """(E, m): the sum over the events at each one's time."""
        return (self._by_time @ values)[self.time]

    def at_risk(self, values: Floats) -> Floats:
        """(n, m) -> (E, m): the sum over each event's risk set. Late, small sets are added first."""
        running = np.cumsum((self._changes @ values)[:0:-1], axis=0)[::-1]
        return running[self.time] - self.gone[:, None] * self.tied(values[self.events])

    def while_at_risk(self, values: Floats) -> Floats:
        """(E, m) -> (n, m): the sum over the events whose risk sets hold each row."""
        running = np.cumsum(np.pad(self._by_time @ values, ((1, 0), (0, 0))), axis=0)
        out = running[self.after] - running[self.first]
        out[self.events] -= self.tied(self.gone[:, None] * values)
        return out


class _State(NamedTuple):
    eta: Floats  # (n,)
    risk: Floats  # (n, 1) weight x hazard ratio
    size: Floats  # (E, 1) of each event's risk set
    weight: Floats  # (E, 1) the mean of the events tied with it
    centre: Floats  # (E, p) the risk set's mean covariates

    @property
    def jump(self) -> Floats:
        """Of the baseline hazard (E, 1)."""
        return self.weight / self.size


@dataclass(frozen=True)
class Cox(Likelihood):
    """The working coefficients leave out the model matrix's intercept."""

    sets: RiskSets

    noun = "a Cox model"

    @cached_property
    def x(self) -> Floats:
        check_memory("A Cox model", 48.0 * np.prod(self.model.x.shape), "Make a factor strata().")
        return np.ascontiguousarray(np.asarray(self.model.x)[:, 1:])

    @property
    def basis(self) -> Floats:
        return self.model.basis[1:, 1:]

    def names(self, columns: list[str]) -> list[str]:
        return columns[1:]

    def columns(self) -> Ints:
        return np.arange(1, self.model.x.shape[1])

    def degrees_of_freedom(self, design_df: int) -> int:
        return super().degrees_of_freedom(design_df) + 1

    def is_defined(self, weights: Floats) -> bool:
        return bool(weights[self.sets.events].sum() > 0)

    def start(self, weights: Floats) -> Floats:
        return np.zeros(self.x.shape[1])

    def fit(self, weights: Floats, start: Floats | None = None) -> RegressionFit:
        try:
            return super().fit(weights, start)
        except SvytrimError:
            raise SvytrimError(
                "A coefficient is undetermined: its column is the same for all who are at risk at each "
                "event, as it is if strata() holds that variable too, or if the events are too few. "
                "Drop that term."
            ) from None

    def null_deviance(self, fit: RegressionFit) -> float:
        return self.deviance(replace(fit, coef=0 * fit.coef))

    def _state(self, coef: Floats, weights: Floats) -> _State:
        sets, eta = self.sets, self.x @ coef + (0 if self.model.offset is None else self._offset)
        risk = (weights * np.exp(eta))[:, None]
        weight = sets.tied(weights[sets.events, None]) / sets.ties[:, None]
        size = np.where(weight == 0, 1, sets.at_risk(risk))  # a replicate may have emptied it
        return _State(eta, risk, size, weight, sets.at_risk(risk * self.x) / size)

    @cached_property
    def _offset(self) -> Floats:
        assert self.model.offset is not None
        return self.model.offset - self.model.offset.mean()

    def derivatives(self, coef: Floats, weights: Floats) -> Derivatives:
        state, events = self._state(coef, weights), self.sets.events
        expected, weight = (
            (state.risk * self.sets.while_at_risk(state.jump))[:, 0],
            state.weight[:, 0],
        )
        # The total weight inside the logarithm keeps the value proportional to the weights.
        value = weights[events] @ state.eta[events] - weight @ np.log(
            state.size[:, 0] / weights.mean()
        )
        score = (weights * self.model.y - expected) @ self.x
        return Derivatives(value, score, gram(self.x, expected) - gram(state.centre, weight))

    def scores(self, coef: Floats, weights: Floats) -> list[tuple[Part, Slice]]:
        state, sets = self._state(coef, weights), self.sets
        out = sets.while_at_risk(state.jump * state.centre) - self.x * sets.while_at_risk(
            state.jump
        )
        out *= np.exp(state.eta)[:, None]
        out[sets.events] += self.x[sets.events] - sets.tied(state.centre) / sets.ties[:, None]
        return [(Part(out, weights, np.empty(0)), slice(None))]

    def equations(self) -> list[Floats]:
        return [np.eye(self.x.shape[1] + 1)[:, 1:]]

    def baseline(self, coef: Floats, weights: Floats, time: float) -> "Baseline":
        return Baseline(self, self._state(coef, weights), coef, weights, self.sets.when <= time)


@dataclass(frozen=True)
class Baseline:
    """Each stratum's cumulative hazard up to some time."""

    cox: Cox
    state: _State
    coef: Floats
    weights: Floats
    early: Floats  # (E,) the events that count

    @cached_property
    def _stratum(self) -> Sparse:
        sets = self.cox.sets
        return summing(sets.stratum[sets.events], len(sets.last)).multiply(self.early).tocsr()

    @cached_property
    def _hazard(self) -> Floats:
        return (self._stratum @ self.state.jump)[:, 0]

    def shifts(self) -> Floats:
        """(n,): what makes a row's linear predictor, in the user's units, its log cumulative hazard."""
        model = self.cox.model
        level = model.basis[0, 1:] @ self.coef - (
            0 if model.offset is None else model.offset.mean()
        )
        return (np.log(self._hazard + 1e-300) + level)[self.cox.sets.stratum]

    def through(self, effects: Floats) -> tuple[Floats, Floats]:
        """From estimates' slopes (strata, k) in those shifts: their slopes in the working
        coefficients (k, p), and each row's influence (n, k) on them by way of the hazard."""
        sets, state = self.cox.sets, self.state
        each = self._stratum.T @ (
            effects / (self._hazard[:, None] + 1e-300)
        )  # (E, k) per unit of jump
        influence = -state.risk * sets.while_at_risk(each * state.jump / state.size)
        influence[sets.events] += (
            sets.tied(each / state.size) * (self.weights[sets.events] / sets.ties)[:, None]
        )
        slopes = (
            np.outer(effects.sum(axis=0), self.cox.model.basis[0, 1:])
            - (each * state.jump).T @ state.centre
        )
        return slopes, influence
