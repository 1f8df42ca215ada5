"""A design's weights under each of several caps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._algebra.arrays import Floats
from ..._design.calibration import Calibration
from ..._design.raking import Raking
from ..._design.recalibration import Capped
from ..._design.steps import AppliedStep, Step, group_means
from ..._design.survey import Survey
from ..sample import Extras
from ..weighting.trim import Trim
from ..weighting.trimming import Trimming

# In multiples of the mean weight. They are round, so that a client can be told them.
_LOW = (1, 1.25, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8)
_DECADE = (10, 12, 15, 20, 25, 30, 40, 50, 60, 80)
CAPS = (*_LOW, *(cap * 10**power for power in range(7) for cap in _DECADE))


@dataclass(frozen=True)
class Capping:
    """A raked design is raked again under the cap, and another calibrated one keeps its totals."""

    survey: Survey
    like: Trimming | Raking | Capped  # the step, but for its cap

    @classmethod
    def of(cls, survey: Survey) -> "Capping":
        last = survey.steps[-1].step if survey.steps else None
        if isinstance(last, Raking):
            return cls(survey, replace(last, gives_way=True))
        if isinstance(last, Calibration) and last.can_be_kept:
            return cls(survey, Capped(kept=last, cap=np.inf))
        return cls(survey, Trim()._step(len(survey.weights), survey.rows, Extras({}, {})))

    @property
    def keeps_totals(self) -> bool:
        return not isinstance(self.like, Trimming)

    @property
    def highest(self) -> float:
        """The lowest cap that changes nothing."""
        weights, groups = self.survey.weights, self.like.groups
        return float((weights / group_means(weights, groups))[groups >= 0].max())

    def step_for(self, cap: float) -> Step:
        if isinstance(self.like, Trimming):
            bounds = self.like.bounds._replace(cap=cap, upper=None, rule=None)
            return replace(self.like, bounds=bounds, again=None)
        return replace(self.like, cap=cap)

    @property
    def _kept_steps(self) -> tuple[AppliedStep, ...]:
        return self.survey.steps[:-1] if isinstance(self.like, Raking) else self.survey.steps

    def trials(self, *others: float) -> Iterator[tuple[float, tuple[AppliedStep, ...]]]:
        """Each cap that the totals allow, from the highest down, with the steps that it leads to."""
        before = (
            self.survey.steps[-1].before if isinstance(self.like, Raking) else self.survey.weights
        )
        highest = self.highest * (1 - 1e-9)
        for cap in sorted({cap for cap in (*CAPS, *others) if cap < highest}, reverse=True):
            step = self.step_for(cap)
            after = step.attempt(before) if isinstance(step, (Raking, Capped)) else step(before)
            if after is None:
                return
            yield cap, (*self._kept_steps, AppliedStep(step, before, after))

    def applied(self, cap: float | None, weights: Floats | None) -> Survey:
        """The design under one of the trials' caps, or under none."""
        if cap is None and self.keeps_totals:
            return self.survey
        start = self.survey.before_last_step() if isinstance(self.like, Raking) else self.survey
        return start.adjusted(self.step_for(cap or np.inf), weights)
