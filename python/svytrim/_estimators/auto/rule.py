"""`auto`'s rule for one number at a time: the average of a step to each anchor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._algebra.arrays import Floats
from ..._algebra.covariance import Covariance
from ..._checks.messages import Message
from ..method import Estimate
from ..reference import Reference
from .step import LimitedStep


@dataclass(frozen=True, kw_only=True)
class EachEstimate:
    """It moves each of a statistic's estimates. A table may have too many for a `Rule`."""

    variance: Floats  # (m,) of the weighted numbers, and NaN where it is unknown
    anchors: Sequence[Reference]
    limit: float

    def _variances(self, covariance: Covariance) -> Floats:
        return covariance.variances

    def _numbers(self, estimates: Floats) -> Floats:
        return estimates

    @cached_property
    def _steps(self) -> list[LimitedStep]:
        return [
            LimitedStep.of(
                variance=self.variance,
                noise=self._variances(anchor.gap_covariance),
                removable=self._variances(anchor.removable),
                limit=self.limit,
            )
            for anchor in self.anchors
        ]

    def move(self, gaps: Sequence[Floats] | None = None) -> Floats:
        """(m,). A replicate gives its own `gaps`: (k,) to each anchor, and NaN if its fit failed."""
        if gaps is None:
            gaps = [anchor.gap for anchor in self.anchors]
        moves, gains = np.zeros((2, len(self.variance)))
        for step, gap in zip(self._steps, gaps, strict=True):
            moves += step.gain * step(self._numbers(np.nan_to_num(gap)))
            gains += step.gain
        return moves / np.where(gains > 0, gains, 1)


@dataclass(frozen=True, kw_only=True)
class Rule(EachEstimate):
    """It moves m numbers, which are linear functions of a statistic's k working estimates."""

    rows: Floats  # (m, k) those functions

    def of_others(self, rows: Floats) -> "Rule":
        """The same rule for other functions of the working estimates."""
        return replace(
            self, rows=rows, variance=self.anchors[0].covariance.combined(rows).variances
        )

    def _variances(self, covariance: Covariance) -> Floats:
        return covariance.combined(self.rows).variances

    def _numbers(self, estimates: Floats) -> Floats:
        return self.rows @ estimates


@dataclass(frozen=True, kw_only=True)
class Moved(Estimate):
    """By `auto`. Its variance is the weighted fit's, widened for the move."""

    limit: float
    rule: Rule | None = None  # for a model, where it serves contrasts too
    moves_contrasts: bool = True  # those of margins are the margins' own, with no further move


def limit_note(what: str, limit: float, beyond: str = "") -> str:
    """If a move can pass the limit, `beyond` ends the sentence "Its limit ...", which is then shown."""
    text = f"auto moved no {what} more than {limit:g} weighted standard errors."
    return Message.of("limit", text, limit=limit, beyond=beyond)
