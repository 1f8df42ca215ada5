"""Cox's (1972) model with Efron's (1977) ties, weighted as in Binder (1992).

Where d events tie, the jth sees the risk set less j/d of those d. They count as d whatever their
weights, so that a replicate's likelihood is smooth in its weights.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Floats, Ints, Slice, Sparse, quotient
from .._algebra.compact import gram
from .._checks.errors import SvytrimError
from .._checks.limits import check_memory
from .._design.by_cell import summing
from .._design.influence import Influence, Part
from .._model.newton import Derivatives
from .likelihood import Likelihood
from .regression import RegressionFit
from .risk_sets import RiskSets


def _by_column(of: Callable[[int], Floats], rows: int, columns: int) -> Floats:
    """Risk sets are summed a column at a time, which fits in the cache when a matrix would not."""
    out = np.empty((rows, columns), order="F")
    for j in range(columns):
        out[:, j] = of(j)
    return out


class _Hazards(NamedTuple):
    eta: Floats  # (n,)
    risk: Floats  # (n,) weight x hazard ratio
    size: Floats  # (E,) of each event's risk set
    weight: Floats  # (E,) the mean of the events tied with it
    centre: Floats  # (E, p) the risk set's mean covariates

    @property
    def jump(self) -> Floats:
        """Of the baseline hazard (E,)."""
        return self.weight / self.size


@dataclass(frozen=True)
class Cox(Likelihood):
    """The working coefficients leave out the model matrix's intercept."""

    sets: RiskSets

    noun = "a Cox model"

    @cached_property
    def x(self) -> Floats:
        check_memory("A Cox model", 48.0 * np.prod(self.model.x.shape), "Make a factor strata().")
        return np.asfortranarray(np.asarray(self.model.x)[:, 1:])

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

    def _state(self, coef: Floats, weights: Floats) -> _Hazards:
        sets, eta = self.sets, self.x @ coef + (0 if self.model.offset is None else self._offset)
        risk = weights * np.exp(eta)
        weight = sets.tied(weights[sets.events]) / sets.ties
        size = np.where(weight == 0, 1, sets.at_risk(risk))  # a replicate may have emptied it
        centre = _by_column(
            lambda j: sets.at_risk(risk * self.x[:, j]) / size, len(size), len(coef)
        )
        return _Hazards(eta, risk, size, weight, centre)

    @cached_property
    def _offset(self) -> Floats:
        assert self.model.offset is not None
        return self.model.offset - self.model.offset.mean()

    def derivatives(self, coef: Floats, weights: Floats) -> Derivatives:
        state, events = self._state(coef, weights), self.sets.events
        expected, weight = state.risk * self.sets.while_at_risk(state.jump), state.weight
        # The total weight inside the logarithm keeps the value proportional to the weights.
        value = weights[events] @ state.eta[events] - weight @ np.log(state.size / weights.mean())
        score = (weights * self.model.y - expected) @ self.x
        return Derivatives(value, score, gram(self.x, expected) - gram(state.centre, weight))

    def scores(self, coef: Floats, weights: Floats) -> list[tuple[Part, Slice]]:
        state, sets = self._state(coef, weights), self.sets
        jump, ratio = state.jump, np.exp(state.eta)
        hazard = sets.while_at_risk(jump)

        def of_column(j: int) -> Floats:
            x, centre = self.x[:, j], state.centre[:, j]
            own = (sets.while_at_risk(jump * centre) - x * hazard) * ratio + self.model.y * x
            own[sets.events] -= sets.tied(centre) / sets.ties
            return own

        return [(Part(_by_column(of_column, *self.x.shape), weights, np.empty(0)), slice(None))]

    def expected_influence(self, fit: RegressionFit) -> Influence:
        """A row's residual has the variance of its expected number of events."""
        sets, weights = self.sets, fit.weights
        ratio = np.exp(self.x @ fit.coef + (0 if self.model.offset is None else self._offset))
        jump = quotient(weights[sets.events], sets.at_risk(weights * ratio), 0)
        events = (ratio * sets.while_at_risk(jump)).clip(0)
        centred = self.x - weights * events @ self.x / (weights @ events)
        return Influence(len(weights), (Part(centred, weights * np.sqrt(events), fit.bread),))

    def equations(self) -> list[Floats]:
        return [np.eye(self.x.shape[1] + 1)[:, 1:]]

    def baseline(self, coef: Floats, weights: Floats, time: float) -> "Baseline":
        return Baseline(
            self, self._state(coef, weights), coef, weights, self.sets.times[self.sets.time] <= time
        )


@dataclass(frozen=True)
class Baseline:
    """Each stratum's cumulative hazard up to some time."""

    cox: Cox
    state: _Hazards
    coef: Floats
    weights: Floats
    early: Floats  # (E,) the events that count

    @cached_property
    def _stratum(self) -> Sparse:
        sets = self.cox.sets
        return summing(sets.stratum[sets.events], len(sets.last), 1.0 * self.early)

    @cached_property
    def _hazard(self) -> Floats:
        return self._stratum @ self.state.jump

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
        # (E, k), per unit of jump
        each = self._stratum.T @ (effects / (self._hazard[:, None] + 1e-300))

        def of_column(j: int) -> Floats:
            share = each[:, j] / state.size
            own = -state.risk * sets.while_at_risk(share * state.jump)
            own[sets.events] += sets.tied(share) * self.weights[sets.events] / sets.ties
            return own

        slopes = np.outer(effects.sum(axis=0), self.cox.model.basis[0, 1:])
        slopes -= (each.T * state.jump) @ state.centre
        return slopes, _by_column(of_column, len(self.weights), each.shape[1])
