"""`auto`'s rule for coefficients, margins and contrasts: the average of a step to each anchor."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Floats
from ..reference import Reference
from .step import Step


@dataclass(frozen=True, kw_only=True)
class Rule:
    """It moves m numbers, which are linear functions of a statistic's k working estimates."""

    rows: Floats  # (m, k) those functions
    variance: Floats  # (m,) of the weighted numbers, and NaN where it is unknown
    anchors: Sequence[Reference]
    limit: float

    @cached_property
    def _steps(self) -> list[Step]:
        return [
            Step.of(
                variance=self.variance,
                noise=anchor.gap_covariance.combined(self.rows).variances,
                removable=anchor.removable.combined(self.rows).variances,
                limit=self.limit,
            )
            for anchor in self.anchors
        ]

    def move(self, gaps: Sequence[Floats] | None = None) -> Floats:
        """(m,). A replicate gives its own `gaps`: (k,) to each anchor, and NaN if its fit failed."""
        if gaps is None:
            gaps = [anchor.gap for anchor in self.anchors]
        moves, gains = np.zeros((2, len(self.rows)))
        for step, gap in zip(self._steps, gaps, strict=True):
            moves += step.gain * step(self.rows @ np.nan_to_num(gap))
            gains += step.gain
        return moves / np.where(gains > 0, gains, 1)
