"""One step for all of a variable's coefficients, which no coding of them can change.

vignettes/methods-auto.md proves its bound. The gaps are *whitened*, so that their covariance is the
identity, and any number then moves by its regression on the step in those units.
"""

from dataclasses import dataclass

import numpy as np

from ..._algebra.arrays import Floats


def _whitener(covariance: Floats, least: float) -> Floats | None:
    """W such that W @ covariance @ W.T is the identity; None if that is singular, or unknown."""
    if not np.isfinite(covariance).all():
        return None
    values, vectors = np.linalg.eigh(covariance)
    if not values[0] > max(least, 1e-11 * values[-1]):
        return None
    return (vectors / np.sqrt(values)).T


@dataclass(frozen=True, kw_only=True)
class JointStep:
    whitener: Floats  # (q, q) of the gaps
    share: float  # the part of a small whitened gap that is closed
    room: float  # the longest step
    fade: float  # how quickly the room shrinks, per unit of the whitened gap's length
    gain: float  # the part of the coefficients' variance that the step could remove, added up

    @classmethod
    def of(
        cls, *, variance: Floats, noise: Floats, removable: Floats, limit: float
    ) -> "JointStep | None":
        """From Var(weighted), Var(gap) and Cov(weighted, -gap), each (q, q). None if there is no step."""
        if (unit := _whitener(variance, 0)) is None:
            return None
        # In the weighted fit's own errors, it is plain when a gap varies only by rounding.
        if (whitener := _whitener(unit @ noise @ unit.T, 1e-13)) is None:
            return None
        whitener = whitener @ unit
        revealed = np.trace(whitener @ removable @ whitener.T) / len(noise)
        if not revealed > 0:
            return None
        share = min(1, 1 / revealed)
        return cls(
            whitener=whitener,
            share=share,
            room=limit * min(1, 2 * revealed) * (1 - 1e-9),
            fade=limit / 3,
            gain=share * (2 - share) * np.sum((unit @ removable @ whitener.T) ** 2),
        )

    def __call__(self, gap: Floats) -> Floats:
        """The step (q,), scaled so that a number moves by Cov(number, -gap) @ step."""
        whitened = self.whitener @ np.nan_to_num(gap)
        length = np.linalg.norm(whitened)
        room = self.room / np.hypot(1, self.fade * length)
        return self.whitener.T @ whitened * min(self.share, room / (length or 1))
