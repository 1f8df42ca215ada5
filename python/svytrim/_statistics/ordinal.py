"""The cumulative link model (McCullagh 1980): P(y <= level j) = F(threshold j - x'b).

The working coefficients are the model matrix's, intercept and all, and then the thresholds from the
second on, measured from the first.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from .._algebra.arrays import Floats, Ints, Slice
from .._algebra.compact import gram
from .._design.influence import Part
from .._model.newton import Derivatives
from .likelihood import Likelihood
from .prediction import Predictor


@dataclass(frozen=True)
class Ordinal(Likelihood):
    levels: list[str]  # the model's y is each row's position in them

    noun = "an ordinal model"
    intercepts = "the thresholds"

    @property
    def _p(self) -> int:
        return int(self.model.x.shape[1])

    @cached_property
    def _level(self) -> Ints:
        return self.model.y.astype(np.intp)

    @cached_property
    def basis(self) -> Floats:
        own, later = self.model.basis, len(self.levels) - 2
        thresholds = np.hstack([np.tile(-own[0], (later + 1, 1)), np.eye(later + 1)[:, 1:]])
        return np.vstack([np.pad(own[1:], ((0, 0), (0, later))), thresholds])

    def names(self, columns: list[str]) -> list[str]:
        return columns[1:] + [
            f"{a}|{b}" for a, b in zip(self.levels, self.levels[1:], strict=False)
        ]

    def columns(self) -> Ints:
        return np.append(np.arange(1, self._p), np.zeros(len(self.levels) - 1, dtype=int))

    def is_defined(self, weights: Floats) -> bool:
        return bool((np.bincount(self._level, weights) > 0).all())

    def start(self, weights: Floats) -> Floats:
        cuts = self.model.family.eta(
            np.cumsum(np.bincount(self._level, weights))[:-1] / weights.sum()
        )
        return np.concatenate([[-cuts[0]], np.zeros(self._p - 1), cuts[1:] - cuts[0]])

    def _terms(self, coef: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's probability; and at its upper and lower threshold (2, n), the density over
        that probability, and the density's logarithmic slope."""
        family, eta = self.model.family, self.model.predictor(coef[: self._p])
        cuts = np.concatenate([[-np.inf, 0], coef[self._p :], [np.inf]])
        ends = np.clip([cuts[self._level + 1] - eta, cuts[self._level] - eta], -700, 700)
        side = np.where(ends[1] > 0, -1, 1)  # the smaller tails lose no digits
        chance = side * np.subtract(*family.mean(side * ends))
        return (
            chance,
            family.slope(ends) / chance,
            -ends if family.link == "probit" else -np.tanh(ends / 2),
        )

    def _by_threshold(self, upper: Floats, lower: Floats) -> Floats:
        """(n,) twice -> (levels - 2, n), with each row's two values at its own thresholds."""
        out, rows = np.zeros((len(self.levels) + 1, len(upper))), np.arange(len(upper))
        out[self._level + 1, rows], out[self._level, rows] = upper, lower
        return out[2:-1]

    def derivatives(self, coef: Floats, weights: Floats) -> Derivatives:
        x, level, (chance, (up, down), bend) = self.model.x, self._level, self._terms(coef)
        upper, lower, both = weights * [up * (up - bend[0]), down * (down + bend[1]), -up * down]

        def sums(at_upper: Floats, at_lower: Floats) -> Floats:
            return np.bincount(level, at_upper)[1:-1] + np.bincount(level, at_lower)[2:]

        beside = np.diag(np.bincount(level, both)[2:-1], 1)[
            : len(coef) - self._p, : len(coef) - self._p
        ]
        information = block_diag(
            gram(x, upper + lower + 2 * both), np.diag(sums(upper, lower)) + beside + beside.T
        )
        cross = -self._by_threshold(upper + both, lower + both) @ x
        information[self._p :, : self._p], information[: self._p, self._p :] = cross, cross.T
        score = np.append((weights * (down - up)) @ x, sums(weights * up, -weights * down))
        return Derivatives(weights @ np.log(chance), score, information)

    def scores(self, coef: Floats, weights: Floats) -> list[tuple[Part, Slice]]:
        _, (up, down), _ = self._terms(coef)
        return [
            (Part(self.model.x, weights * (down - up), np.empty(0)), slice(self._p)),
            (Part(self._by_threshold(up, -down).T, weights, np.empty(0)), slice(self._p, None)),
        ]

    def intercepts_at(self, covariates: Floats) -> Floats:
        cuts = len(self.levels) - 1
        return np.hstack([np.tile(-covariates, (cuts, 1)), np.eye(cuts)[:, 1:]])

    def valid_part(self, coef: Floats, step: Floats) -> Floats:
        """No two thresholds close half of the gap between them."""
        gaps, change = (np.diff(each[self._p :], prepend=0) for each in (coef, step))
        return step / max(1, 2 * (-change / gaps).max(initial=0))

    def predictor(self) -> Predictor:
        p, cuts = self._p, len(self.levels) - 1
        maps = np.zeros((cuts, p, p - 1 + cuts))
        maps[:, 1:, : p - 1], maps[:, 0, p - 1 :] = -np.eye(p - 1), np.eye(cuts)
        return _Cumulative(self.model.family, maps, self.levels, -1)


class _Cumulative(Predictor):
    def link(self, x: Floats, offset: Floats) -> tuple[Floats, Floats, list[str]]:
        """The slopes' part alone."""
        return -(x[:, 1:] @ self.maps[0, 1:])[:, None], offset[:, None], []

    def mean(self, eta: Floats) -> Floats:
        return np.diff(self.family.mean(eta), axis=1, prepend=0, append=1)

    def slope(self, eta: Floats, j: int) -> Floats:
        out = np.zeros((len(eta), len(self.outcomes)))
        out[:, j : j + 2] = self.family.slope(eta[:, j, None]) * [1, -1]
        return out
