"""What an estimator is given: a model, its design, and the weighted fit that all refer to."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._arrays import Floats, Ints, gram
from .._design.influence import Influence, Part
from .._design.survey import Survey
from .._errors import SvytrimError
from .._model.model import Model
from .._model.newton import Status
from .._model.solver import solve

Shared = TypeVar("Shared")


class Labels(NamedTuple):
    """A column of categories: a code for each of the design's rows, and -1 where it is missing."""

    codes: Ints
    names: list[str]


@dataclass(frozen=True)
class WeightedFit:
    """The solution of the score equation under one set of weights (Binder 1983)."""

    model: Model
    weights: Floats
    coef: Floats
    status: Status

    @classmethod
    def of(cls, model: Model, weights: Floats, start: Floats | None = None) -> "WeightedFit":
        coef, status, _, _ = solve(model, weights, start)
        if status[0] == Status.SINGULAR:
            raise SvytrimError(
                "The weights leave a coefficient undetermined: the rows that carry it have almost "
                "no weight, or negative weights cancel them. Drop that term, or check the weights."
            )
        return cls(model, weights, coef[0], Status(status[0]))

    @cached_property
    def information(self) -> Floats:
        """The expected information (p, p)."""
        eta, family = self.model.predictor(self.coef), self.model.family
        weights = self.model.with_trials(self.weights)
        return gram(self.model.x, weights * family.gain(eta) * family.slope(eta))

    @cached_property
    def bread(self) -> Floats:
        return np.linalg.pinv(self.information, rcond=1e-16, hermitian=True)

    def influence(self) -> Influence:
        """Each row's first-order part (n, p) in the coefficients."""
        model, eta = self.model, self.model.predictor(self.coef)
        residuals = (model.y - model.family.mean(eta)) * model.family.gain(eta)
        residuals *= model.with_trials(self.weights)
        return Influence(len(eta), (Part(model.x, residuals, self.bread),))

    def refit(self, weights: Floats) -> Floats:
        """Coefficients (K, p) under other weights (K, n), and NaN where the fit fails."""
        coef, status, _, _ = solve(self.model, weights, self.coef)
        coef[(status != Status.CONVERGED) & (status != self.status)] = np.nan
        return coef

    @property
    def warnings(self) -> tuple[str, ...]:
        family = self.model.family
        if self.status == Status.SEPARATED and family.name != "gamma":
            return (
                "Separation: the covariates predict some outcomes perfectly (a level with no "
                "events, say), so some coefficients are infinite. Their printed values and "
                "intervals mean nothing. Merge the levels involved, or drop the term.",
            )
        if family.walled and self.model.predictor(self.coef).max() > -1e-6:
            return (
                "No convergence inside the valid range: under the log link a fitted probability "
                "has reached 1. The estimates are the best on that boundary, where standard errors "
                "and intervals do not hold. For risk ratios, family='poisson' has no such bound.",
            )
        if self.status != Status.CONVERGED:
            return (
                "No convergence: the likelihood has no clear maximum, through near separation, "
                "extreme covariates or a link that does not suit the response. Do not rely on "
                "these estimates; simplify the model or change the link.",
            )
        return ()


@dataclass(frozen=True)
class Sample:
    """The model's rows are `survey.rows`. `domain` also has the rows dropped as incomplete."""

    model: Model
    survey: Survey
    domain: Ints
    names: list[str]  # of the kept coefficients
    columns: dict[Hashable, Any] = field(default_factory=dict)  # those the methods asked for
    _shared: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @cached_property
    def weights(self) -> Floats:
        whole, rows = self.survey.weights, self.survey.rows
        return whole if len(rows) == len(whole) else whole[rows]

    @cached_property
    def ones(self) -> Floats:
        return np.ones_like(self.weights)

    @cached_property
    def design_df(self) -> int:
        """As svyglm's: PSUs less strata among the rows used, or from the domain's replicates."""
        if self.survey.replicates is not None:
            return self.survey.replicates.degrees_of_freedom(self.domain)
        occupied = self.survey.stages[0].units_in(self.survey.rows)
        return int(occupied.sum() - np.count_nonzero(occupied))

    @cached_property
    def weighted(self) -> WeightedFit:
        return WeightedFit.of(self.model, self.weights)

    @cached_property
    def unweighted(self) -> WeightedFit:
        start = None if self.weighted.warnings else self.weighted.coef
        return WeightedFit.of(self.model, self.ones, start)

    def used(self, weights: Floats) -> Floats:
        """The model's rows of weights (..., domain)."""
        if len(self.domain) == len(self.survey.rows):
            return weights
        return weights.take(np.searchsorted(self.domain, self.survey.rows), axis=-1)

    def share(self, key: Hashable, make: Callable[[], Shared]) -> Shared:
        """Work that several methods need, done once."""
        if key not in self._shared:
            self._shared[key] = make()
        return self._shared[key]
