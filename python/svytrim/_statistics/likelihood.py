"""A regression that is given by its weighted log-likelihood: the frame for all but the GLM."""

from abc import abstractmethod

import numpy as np

from .._algebra.arrays import Floats, Ints, Slice
from .._design.influence import Influence, Part
from .._model.newton import Derivatives, Solution, Status, maximise
from .regression import Regression, RegressionFit


class Likelihood(Regression):
    @abstractmethod
    def derivatives(self, coef: Floats, weights: Floats) -> Derivatives:
        """Of one model: the value, the score (k,) and the observed information (k, k)."""

    @abstractmethod
    def scores(self, coef: Floats, weights: Floats) -> list[tuple[Part, Slice]]:
        """Each row's weighted score, in parts that have no bread yet, and their coefficients."""

    @abstractmethod
    def start(self, weights: Floats) -> Floats: ...

    def is_defined(self, weights: Floats) -> bool:
        """Whether these weights leave every outcome that the model needs."""
        return True

    def solve(self, weights: Floats, start: Floats | None) -> Solution:
        found = [self._solve_one(own, start) for own in np.atleast_2d(weights)]
        return Solution(*map(np.concatenate, zip(*found, strict=True)))

    def _solve_one(self, weights: Floats, start: Floats | None) -> Solution:
        if not self.is_defined(weights):
            k = self.basis.shape[1]
            return Solution(
                np.zeros((1, k)), np.array([Status.SINGULAR]), np.zeros(1), np.zeros((1, k, k))
            )

        def evaluate(coef: Floats, _: Ints) -> Derivatives:
            with np.errstate(all="ignore"):  # a wild step is caught by its value
                return Derivatives(
                    *(np.array([part]) for part in self.derivatives(coef[0], weights))
                )

        return maximise(evaluate, (self.start(weights) if start is None else start)[None])

    def information(self, weights: Floats, coef: Floats) -> Floats:
        return self.derivatives(coef, weights).information

    def deviance(self, fit: RegressionFit) -> float:
        return -2 * float(self.derivatives(fit.coef, fit.weights).value)

    def influence(self, fit: RegressionFit) -> Influence:
        parts = self.scores(fit.coef, fit.weights)
        return Influence(
            len(fit.weights), tuple(part._replace(bread=fit.bread[:, own]) for part, own in parts)
        )

    def expected_influence(self, fit: RegressionFit) -> Influence:
        """For one linear predictor, whose coefficients come first. All residuals are taken to be alike."""
        x = self.model.x
        return Influence(len(x), (Part(x, fit.weights, fit.bread[:, : x.shape[1]]),))
