"""Negative binomial regression: a log link, and the variance mu + alpha mu^2 (Lawless 1987).

alpha is profiled out, so the coefficients' variance allows for its being estimated. It is 0, and the
fit Poisson's, where the counts vary no more than Poisson's do.
"""

from functools import cached_property

import numpy as np
from scipy import special

from .._algebra.arrays import Floats, Ints, Slice, Table
from .._algebra.compact import gram
from .._design.influence import Influence, Part
from .._model.newton import Derivatives, maximise
from .likelihood import Likelihood
from .regression import RegressionFit


class NegativeBinomial(Likelihood):
    noun = "a negative binomial model"

    @cached_property
    def _count(self) -> Ints:
        return self.model.y.astype(np.intp)

    def start(self, weights: Floats) -> Floats:
        model, n = self.model, len(weights)
        offset = np.zeros(n) if model.offset is None else model.offset
        level = np.log(model.y.mean() + 1 / n) - special.logsumexp(offset) + np.log(n)
        return np.full(n, level) @ model.x / n

    def _in_alpha(self, alpha: float, mu: Floats) -> Floats:
        """Each row's log-likelihood less y log(mu), and its first two derivatives in log(alpha).

        The gamma functions are sums over the numbers below y, which stay exact as alpha nears 0.
        """
        y, below = self.model.y, alpha * np.arange(self._count.max())
        steps = np.array([np.log1p(below), below / (1 + below), below / (1 + below) ** 2])
        first, second, third = np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0)))[:, self._count]
        log, share = np.log1p(alpha * mu), alpha * mu / (1 + alpha * mu)
        excess = (log - share) / alpha
        bend = third - y * share * (1 - share) + share**2 / alpha - excess
        return np.array([first - (y + 1 / alpha) * log, second - y * share + excess, bend])

    def alpha(self, mu: Floats, weights: Floats) -> float:
        y = self.model.y
        moments = weights @ ((y - mu) ** 2 - y) / (weights @ mu**2)
        if not moments * mu.max() > 1e-7:
            return 0.0

        def evaluate(log: Floats, _: Ints) -> Derivatives:
            value, slope, bend = self._in_alpha(np.exp(log[0, 0]), mu) @ weights
            return Derivatives(
                np.array([value]), np.array([[slope]]), np.array([[[max(-bend, abs(slope) / 2)]]])
            )

        return float(np.exp(maximise(evaluate, np.log([[moments]]), penalised=True).coef[0, 0]))

    def _terms(self, coef: Floats, weights: Floats) -> tuple[float, Floats, Floats, Floats, Floats]:
        """The value; each row's slope and curvature in eta; its score in alpha over alpha's
        information; and the information (p,) that alpha and the coefficients share."""
        y, eta = self.model.y, self.model.predictor(coef)
        alpha = self.alpha(mu := self.model.family.mean(eta), weights)
        rest, own, shared = -mu, np.zeros(len(y)), np.zeros(len(coef))
        slope, damping = (y - mu) / (1 + alpha * mu), mu / (1 + alpha * mu)
        if alpha:
            rest, score, bend = self._in_alpha(alpha, mu)
            root = np.sqrt(max(-(weights @ bend), 1e-300))
            own, shared = score / root, (weights * slope * alpha * damping) @ self.model.x / root
        return (
            weights @ (y * eta + rest),
            slope,
            damping * (1 + alpha * y) / (1 + alpha * mu),
            own,
            shared,
        )

    def derivatives(self, coef: Floats, weights: Floats) -> Derivatives:
        value, slope, curvature, _, shared = self._terms(coef, weights)
        information = gram(self.model.x, weights * curvature)
        if shared @ np.linalg.pinv(np.nan_to_num(information), hermitian=True) @ shared < 0.9:
            information -= np.outer(
                shared, shared
            )  # far from the maximum this could spoil the step
        return Derivatives(np.array(value), (weights * slope) @ self.model.x, information)

    def scores(self, coef: Floats, weights: Floats) -> list[tuple[Part, Slice]]:
        return [
            (Part(self.model.x, weights * self._terms(coef, weights)[1], np.empty(0)), slice(None))
        ]

    def influence(self, fit: RegressionFit) -> Influence:
        *_, own, shared = self._terms(fit.coef, fit.weights)
        through_alpha = Part(own[:, None], fit.weights, -(fit.bread @ shared)[:, None])
        return Influence(len(own), (*super().influence(fit).parts, through_alpha))

    def deviance(self, fit: RegressionFit) -> float:
        """From the Poisson's saturated model, so that the two can be compared."""
        y = self.model.y
        return super().deviance(fit) + 2 * float(fit.weights @ (special.xlogy(y, y) - y))

    def tables(self, coef: Floats, weights: Floats) -> dict[str, Table]:
        alpha = self.alpha(self.model.family.mean(self.model.predictor(coef)), weights)
        return {"dispersion": {"alpha": [alpha], "theta": [1 / alpha if alpha else np.inf]}}
