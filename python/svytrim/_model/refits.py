"""A GLM fitted again under K sets of weights that are near its own, as replicates are.

One pass over the rows gives every set's score and information at the known maximum. The original
fit's third derivatives make the first step nearly exact, so one more pass is usually enough.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from .._algebra.arrays import Floats, Ints, Slice, WeightSets, slices
from .._algebra.compact import grams
from .model import Model
from .newton import Derivatives, Solution, maximise
from .solver import derivatives

_WIDEST = 32  # beyond so many coefficients, third derivatives cost more than the pass they save
# A variance is made of the distances from the original fit, so the error allowed is a part of those.
_RELATIVE_ERROR = 1e-7


class InBlocks(Protocol):
    """K sets of weights that are never in memory together, but come a block of rows at a time."""

    def __len__(self) -> int: ...

    def summed(self, work: Callable[[Slice, WeightSets], Sequence[Floats]]) -> list[Floats]: ...


@dataclass(frozen=True)
class KnownFit:
    model: Model
    weights: Floats  # (n,) of the original fit
    coef: Floats  # (p,) its maximum

    def solve(self, weights: Floats | InBlocks) -> Solution:
        def evaluate(coef: Floats, which: Ints) -> Derivatives:
            if isinstance(weights, np.ndarray):
                return derivatives(self.model, coef, weights, which=which)
            return Derivatives(*weights.summed(partial(_of_block, self.model, coef, which)))

        family, start = self.model.family, np.tile(self.coef, (len(weights), 1))
        if family.linear or family.converges_linearly:  # one step, or as many as it takes
            return maximise(evaluate, start, quadratic=family.linear, tolerance=0)
        if len(self.coef) > _WIDEST:
            return maximise(evaluate, start)
        return maximise(evaluate, start, relative_tolerance=_RELATIVE_ERROR, third=self._third)

    @cached_property
    def _third(self) -> Floats:
        """How the information changes with each coefficient (p, p, p). It need only be rough."""
        model, p, shift = self.model, len(self.coef), 1e-4
        total = np.zeros((p, p, p))
        for rows in slices(len(model.y), 200_000 // p):
            x, y = np.asarray(model.x[rows]), model.y[rows]
            eta = model.predictor(self.coef, rows)
            with np.errstate(all="ignore"):  # a step that is not finite is not corrected
                above, below = (model.family.terms(eta + each, y)[2] for each in (shift, -shift))
                change = model.with_trials(self.weights[rows], rows) * (above - below) / (2 * shift)
                total += grams(x, x.T * change)
        return total


def _of_block(
    model: Model, coef: Floats, which: Ints, rows: Slice, weights: WeightSets
) -> Derivatives:
    return derivatives(model.take(rows), coef, np.array([weights[k] for k in which], dtype=float))
