"""The step from a weighted estimate towards an anchor. vignettes/methods-auto.md proves its bound.

An *anchor* is another estimate of the same number, and the *gap* is the anchor less the weighted
estimate. The step is a limited translation (Efron and Morris 1971, 1972). Every array here has one
entry to a number, and no number affects another.
"""

from dataclasses import dataclass

import numpy as np

from ..._algebra.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class LimitedStep:
    share: Floats  # the part of a small gap that is closed
    room: Floats  # the longest step
    fade: Floats  # how quickly the room shrinks, per unit of the gap
    gain: Floats  # the variance that the step could remove

    @classmethod
    def of(
        cls, *, variance: Floats, noise: Floats, removable: Floats, limit: float
    ) -> "LimitedStep":
        """From Var(weighted), Var(gap) and Cov(weighted, -gap). An unknown one allows no step."""
        # A gap that varies only by rounding, as under equal weights, has no noise to remove.
        usable = (variance > 0) & (noise > 1e-13 * variance) & (removable > 0)
        noise, removable = np.where(usable, noise, 1), np.where(usable, removable, 0)
        error = np.sqrt(np.where(usable, variance, 0))
        share = np.minimum(removable / noise, 1)
        return cls(
            share=share,
            # The last factor keeps the step inside the limit after rounding.
            room=limit * error * np.minimum(2 * removable / noise, 1) * (1 - 1e-9),
            fade=limit / 3 / np.sqrt(noise),
            gain=share * (2 * removable - share * noise),
        )

    def bound(self, gap: Floats) -> Floats:
        """A gap that is far beyond its noise is bias, so it is allowed less room."""
        return self.room / np.hypot(1, self.fade * gap)

    def __call__(self, gap: Floats) -> Floats:
        gap = np.nan_to_num(gap)
        bound = self.bound(gap)
        return np.clip(self.share * gap, -bound, bound)
