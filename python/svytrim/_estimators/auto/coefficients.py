"""Move a regression's coefficients so that they still make one model, fit to predict from.

The rule moves each slope, and each intercept as it would be with the covariates centred at their
weighted means. So shifting a covariate, such as a calendar year, changes no slope and no prediction.

That is not enough for nearly collinear columns, such as a raw quartic. Their errors cancel in a
prediction, and separate moves would not. They follow the move that the rule makes on their
principal components, which are uncorrelated, as closely as their own bounds allow.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._algebra.arrays import Floats, Ints, Mask, square_root
from .rule import Rule

MOST_INFLATION = 10


@dataclass(frozen=True, kw_only=True)
class Coefficients:
    rule: Rule  # of the slopes and the centred intercepts
    is_intercept: Mask
    information: Floats  # the weighted fit's

    @cached_property
    def _root(self) -> Floats:
        return square_root(self.information)

    @cached_property
    def _loadings(self) -> Floats:
        """(k, k). The products of its columns are the coefficients' correlations."""
        loadings = np.linalg.solve(self._root, self.rule.rows.T)
        return loadings / np.linalg.norm(loadings, axis=0)

    def inflation(self, group: Ints) -> Floats:
        """How far each of these coefficients has its variance inflated by the others among them."""
        triangle = np.linalg.qr(self._loadings[:, group], mode="r")
        return (np.linalg.inv(triangle) ** 2).sum(axis=1)

    @cached_property
    def collinear(self) -> Mask:
        """The slopes whose variance the other slopes inflate, and likewise among the intercepts."""
        inflation = np.ones(len(self._root))
        for group in map(np.flatnonzero, (self.is_intercept, ~self.is_intercept)):
            if len(group) > 1:
                inflation[group] = self.inflation(group)
        return (inflation > MOST_INFLATION) & (self.rule.variance > 0) & (self.rule.limit > 0)

    @cached_property
    def _columns(self) -> Floats:
        """The model's columns (k, k), in coordinates where the information is the identity."""
        return self._root @ np.linalg.inv(self.rule.rows)

    @cached_property
    def _components(self) -> Floats:
        """The collinear columns' principal components (k, m), whatever their order and units."""
        columns = self._columns[:, self.collinear]
        return np.linalg.svd(columns / np.linalg.norm(columns, axis=0), full_matrices=False)[0]

    @cached_property
    def _component_rule(self) -> Rule:
        return self.rule.of_others(self._components.T @ self._root)

    def move(self, gaps: Sequence[Floats] | None = None) -> Floats:
        """Of the working coefficients (k,)."""
        moves, free = self.rule.move(gaps), self.collinear
        if free.any():
            from scipy.optimize import lsq_linear

            wanted = self._components @ self._component_rule.move(gaps)
            wanted -= self._columns[:, ~free] @ moves[~free]
            room = self.rule.limit * np.sqrt(self.rule.variance[free]) * (1 - 1e-9)
            size = np.linalg.norm(wanted) or 1  # the solver's tolerance is absolute
            columns = self._columns[:, free] * room / size
            nearest = lsq_linear(columns, wanted / size, (-1, 1), method="bvls", tol=1e-13)
            moves[free] = room * nearest.x.clip(-1, 1)
        return np.linalg.solve(self.rule.rows, moves)
