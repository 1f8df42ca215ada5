"""A survey design as arrays, and the one routine that gives design-based variances."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._arrays import DenseOrSparse, Floats, Ints, Mask
from .._covariance import Covariance
from .._errors import counted
from .by_cell import CellInfluence, after_calibration, summing
from .jackknife import grouped_jackknife, jackknife
from .linearisation import LonelyRule, total_covariance, unclustered_covariance
from .projection import Projection, Recalibration
from .replicates import ReplicateSet
from .stages import Stage

# An automatic jackknife deletes single PSUs up to this many, and then groups of them.
_MOST_PSUS, _GROUPS = 200, 100
_MANY_UNITS = 30_000  # with fewer, writing out each one's influence is as quick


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

    def design_df(self, domain: Ints | None = None) -> int:
        """As svyglm's: PSUs less strata among the rows used, or from the `domain`'s replicates."""
        if self.replicates is not None:
            return self.replicates.degrees_of_freedom(self.rows if domain is None else domain)
        occupied = self.stages[0].units_in(self.rows)
        return int(occupied.sum() - np.count_nonzero(occupied))

    def restrict(self, mask: Mask) -> "Survey":
        return self if mask.all() else replace(self, domain=self.domain & mask)

    def covariance(
        self, *scores: DenseOrSparse, calibrated: Sequence[bool] | None = None
    ) -> Covariance:
        """The joint design-based covariance of the column sums of weighted `scores` (rows, k).

        `calibrated` says of each whether it carries the design's calibrated weights; by default all.
        They are each an `Influence`; or each a `CellInfluence`.
        """
        rows, replicates, by_cell = self.rows, self.replicates, isinstance(scores[0], CellInfluence)
        if replicates is not None and by_cell:
            matrix = sparse.hstack([each.matrix() for each in scores], format="csr")
            full = matrix.sum(axis=0)
            matrix.data /= np.repeat(self.weights[rows], np.diff(matrix.indptr))
            per_weight, chunks = CellInfluence(matrix), replicates.chunks(len(self.domain))
            found = [per_weight.weighted_sums(replicates.each(rows, k)) for k in chunks]
            return replicates.covariance(np.vstack([full[None][:0], *found]), full)
        if replicates is not None:

            def sums(factors: Floats) -> Floats:
                return np.hstack([each.weighted_sums(factors) for each in scores])

            base = self.weights[rows]
            found = [
                sums(replicates.on(rows, k) / base) for k in replicates.chunks(len(self.domain))
            ]
            full = sums(np.ones((1, len(rows))))
            return replicates.covariance(np.vstack([full[:0], *found]), full[0])
        last, totals, calibrated = self.stages[-1], [], calibrated or [True] * len(scores)
        present = np.ones_like(self.domain) if self.calibration else self.domain
        if by_cell:

            def of_rows(whole: DenseOrSparse) -> Covariance:
                own = summing(last.unit, len(last.stratum)) @ whole
                return total_covariance(own, self.stages, self.lonely_rule, present)

            whole = summing(rows, len(self.weights)) @ sparse.hstack([s.matrix() for s in scores])
            which = np.repeat(calibrated, [each.matrix().shape[1] for each in scores])
            if self.calibration:
                return after_calibration(whole, self.calibration, which, of_rows)
            return of_rows(whole)
        if len(self.stages) == 1 and not self.calibration and len(last.stratum) > _MANY_UNITS:
            direct = unclustered_covariance(scores, rows, last, self.lonely_rule, present)
            if direct is not None:
                return direct
        for each, adjusted in zip(scores, calibrated, strict=True):
            if self.calibration and adjusted:
                own = self.calibrated(each.matrix())[1].T
                totals.append(np.array([np.bincount(last.unit, z, len(last.stratum)) for z in own]))
            else:
                totals.append(each.totals(last.unit[rows], len(last.stratum)).T)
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
