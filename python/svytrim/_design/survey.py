"""A survey design as arrays, and the one routine that gives design-based variances."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Floats, Ints, Mask
from .._errors import counted
from .influence import Influence
from .jackknife import grouped_jackknife, jackknife
from .linearisation import LonelyRule, total_covariance
from .projection import Projection, Recalibration
from .replicates import ReplicateSet
from .stages import Stage

# An automatic jackknife deletes single PSUs up to this many, and then groups of them.
_MOST_PSUS, _GROUPS = 200, 100


@dataclass(frozen=True)
class Survey:
    """Replicates, when there are any, give the variance; otherwise the stages do."""

    weights: Floats
    domain: Mask
    stages: tuple[Stage, ...] = ()
    lonely_psu: str = "fail"
    replicates: ReplicateSet | None = None
    calibration: tuple[Projection, ...] = ()
    # R's options(survey.*), for the R package: see LonelyRule; and the automatic jackknife's centre.
    lonely_in_domain: bool = False
    lonely_recentred: bool = False
    mse: bool = False

    @property
    def lonely_rule(self) -> LonelyRule:
        return LonelyRule(self.lonely_psu, self.lonely_in_domain, self.lonely_recentred)

    @cached_property
    def rows(self) -> Ints:
        """The rows that count: in the domain, with a positive weight."""
        return np.flatnonzero(self.domain & (self.weights > 0))

    @property
    def is_census(self) -> bool:
        if self.replicates is not None:
            return not self.replicates.scales.any()
        return all(stage.census[stage.units_in(self.rows) > 0].all() for stage in self.stages)

    def restrict(self, mask: Mask) -> "Survey":
        return self if mask.all() else replace(self, domain=self.domain & mask)

    def covariance(self, *scores: Influence, calibrated: Sequence[bool] | None = None) -> Floats:
        """The joint design-based covariance of the column sums of weighted `scores` (rows, k).

        `calibrated` says of each whether it carries the design's calibrated weights; by default all.
        """
        rows, replicates = self.rows, self.replicates
        if replicates is not None:

            def sums(factors: Floats) -> Floats:
                return np.hstack([each.weighted_sums(factors) for each in scores])

            base = self.weights[rows]
            found = [
                sums(replicates.on(rows, k) / base) for k in replicates.chunks(len(self.domain))
            ]
            full = sums(np.ones((1, len(rows))))
            return replicates.covariance(np.vstack([full[:0], *found]), full[0])
        last, totals = self.stages[-1], []
        for each, adjusted in zip(scores, calibrated or [True] * len(scores), strict=True):
            if self.calibration and adjusted:
                own = self.calibrated(each.matrix())[1].T
                totals.append(np.array([np.bincount(last.unit, z, len(last.stratum)) for z in own]))
            else:
                totals.append(each.totals(last.unit[rows], len(last.stratum)).T)
        present = np.ones_like(self.domain) if self.calibration else self.domain
        joined = totals.pop() if len(totals) == 1 else np.vstack(totals)
        del totals
        return total_covariance(joined.T, self.stages, self.lonely_rule, present)

    def calibrated(self, scores: Floats) -> tuple[Ints, Floats]:
        """The part of the scores that calibration leaves to vary, and the rows that it is on."""
        if not self.calibration:
            return self.rows, scores
        whole = np.zeros((len(self.weights), scores.shape[1]))
        whole[self.rows] = scores
        for projection in self.calibration:
            whole = projection.residuals(whole)
        return np.arange(len(whole)), whole

    def with_replicates(self, replicates: ReplicateSet) -> "Survey":
        """Adopt replicates made from the stages, bringing them to the calibration totals."""
        if self.calibration:
            adjust = Recalibration(self.calibration, self.weights)
            replicates = replicates.derive(adjust, len(self.weights), keep_df=True)
        return replace(self, replicates=replicates)

    def replicate_set(self) -> ReplicateSet:
        """The design's own replicates, or else a jackknife of bounded size."""
        if self.replicates is not None:
            return self.replicates
        stage = self.stages[0]
        if len(stage.stratum) <= _MOST_PSUS:
            made = jackknife(stage, self.weights, self.lonely_psu, self.mse)
        else:
            rng = np.random.default_rng(0)  # fixed, so that the same data give the same answer
            made = grouped_jackknife(stage, self.weights, self.lonely_psu, self.mse, _GROUPS, rng)
        return self.with_replicates(made).replicate_set()

    def later_stage_warnings(self) -> tuple[str, ...]:
        """For replicates made from the stages."""
        if self.replicates is not None or len(self.stages) < 2:
            return ()
        return (
            "Replicates are of the PSUs alone. With an fpc at the first stage they leave out the "
            "later stages' variance, which matters if that sampling fraction is large.",
        )

    def describe(self) -> str:
        parts = [counted(len(self.weights), "row")]
        if self.stages:
            stage = self.stages[0]
            if len(stage.sampled) > 1:
                parts.append(counted(len(stage.sampled), "stratum", "strata"))
            clustered = np.bincount(stage.unit).max() > 1
            parts.append(counted(len(stage.stratum), "PSU") if clustered else "no clusters")
            if stage.fraction.any():
                corrected = sum(bool(each.fraction.any()) for each in self.stages)
                parts.append(f"fpc at {counted(corrected, 'stage')}")
            if any(each.lonely.any() for each in self.stages):
                parts.append(f"lonely PSUs: {self.lonely_psu}")
        if self.calibration:
            parts.append("calibrated")
        if self.replicates is not None:
            parts.append(f"{counted(len(self.replicates), 'replicate')} ({self.replicates.label})")
        return ", ".join(parts)
