"""Trimming at a cap."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._arrays import Floats
from ..._errors import check_choice, check_number
from ..method import Estimate, Method
from ..sample import Sample, WeightedFit
from .plain import Reweighting
from .redistribute import REDISTRIBUTIONS, redistribute


@dataclass(frozen=True, repr=False)
class Trim(Method):
    """Cap the weights at `cap` times their mean, and keep their total."""

    cap: float = 3
    redistribute: str = "proportional"

    def __post_init__(self) -> None:
        check_number("cap", self.cap, 1, closed=True)
        check_choice("redistribute", self.redistribute, REDISTRIBUTIONS)

    def _adjust(self, base: Floats, replicate: Floats) -> Floats:
        counts = replicate / base
        if counts.sum() <= 0:
            return replicate
        upper = self.cap * replicate.sum() / counts.sum()
        return counts * redistribute(base, counts, 0, upper, self.redistribute)

    def _estimate(self, sample: Sample, seed: np.random.SeedSequence, n_jobs: object) -> Estimate:
        base = sample.survey.weights[sample.domain]
        fit = WeightedFit.of(sample.model, sample.used(self._adjust(base, base)))
        refit = Reweighting(sample, fit, partial(self._adjust, base))
        description = f"weights capped at {self.cap:g} times their mean"
        return Estimate(fit.coef, refit, description, fit, warnings=fit.warnings)
