"""The multinomial logit model: one linear predictor to each level, against the first."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._algebra.arrays import Floats, Ints, Slice
from .._algebra.compact import grams
from .._design.influence import Influence, Part
from .._model.newton import Derivatives
from .likelihood import Likelihood
from .prediction import Predictor
from .regression import RegressionFit


@dataclass(frozen=True)
class Multinomial(Likelihood):
    levels: list[str]  # the model's y is each row's position in them

    noun = "a multinomial model"
    intercepts = "the intercepts"

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.levels) - 1, self.model.x.shape[1]

    @cached_property
    def _chosen(self) -> Floats:
        """(levels, n)."""
        return self.model.y == np.arange(len(self.levels))[:, None]

    @cached_property
    def basis(self) -> Floats:
        return np.kron(np.eye(self._shape[0]), self.model.basis)

    def names(self, columns: list[str]) -> list[str]:
        return [f"{level}:{name}" for level in self.levels[1:] for name in columns]

    def columns(self) -> Ints:
        return np.tile(np.arange(self._shape[1]), self._shape[0])

    def is_defined(self, weights: Floats) -> bool:
        return bool((self._chosen @ weights > 0).all())

    def start(self, weights: Floats) -> Floats:
        totals, n = self._chosen @ weights, len(weights)
        return np.outer(np.log(totals[1:] / totals[0]), np.ones(n) @ self.model.x / n).ravel()

    def _logs(self, coef: Floats) -> Floats:
        """Of the probabilities (levels, n)."""
        eta = self.model.predictor(coef.reshape(self._shape))
        return special.log_softmax(np.pad(eta, ((1, 0), (0, 0))), axis=0)

    def derivatives(self, coef: Floats, weights: Floats) -> Derivatives:
        x, logs, (count, p) = self.model.x, self._logs(coef), self._shape
        chance, information = np.exp(logs[1:]), np.empty((count, p, count, p))
        for j in range(count):
            covariance = chance[j] * ((np.arange(j, count) == j)[:, None] - chance[j:])
            blocks = grams(x, weights * covariance)
            information[j:, :, j], information[j, :, j:] = blocks, blocks.swapaxes(0, 1)
        score = (weights * (self._chosen[1:] - chance)) @ x
        value = weights @ (logs * self._chosen).sum(axis=0)
        return Derivatives(value, score.ravel(), information.reshape(count * p, -1))

    def scores(self, coef: Floats, weights: Floats) -> list[tuple[Part, Slice]]:
        residuals, p = weights * (self._chosen - np.exp(self._logs(coef))), self._shape[1]
        return [
            (Part(self.model.x, own, np.empty(0)), slice(j * p, j * p + p))
            for j, own in enumerate(residuals[1:])
        ]

    def expected_influence(self, fit: RegressionFit) -> Influence:
        bread = np.sum(np.split(fit.bread, self._shape[0], axis=1), axis=0)
        return Influence(len(fit.weights), (Part(self.model.x, fit.weights, bread),))

    def equations(self) -> list[Floats]:
        return np.split(np.eye(len(self.basis)), self._shape[0])

    def predictor(self) -> Predictor:
        return _Softmax(self.model.family, np.array(self.equations()), self.levels)


class _Softmax(Predictor):
    def link(self, x: Floats, offset: Floats) -> tuple[Floats, Floats, list[str]]:
        return *super().link(x, offset)[:2], self.outcomes[1:]

    def mean(self, eta: Floats) -> Floats:
        return special.softmax(np.pad(eta, ((0, 0), (1, 0))), axis=1)

    def slope(self, eta: Floats, j: int) -> Floats:
        chance = self.mean(eta)
        return chance * ((np.arange(chance.shape[1]) == j + 1) - chance[:, j + 1, None])
