"""Run an estimator again in every replicate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from .._algebra.arrays import Floats, Slice
from .._algebra.covariance import Covariance
from .._checks.errors import counted
from .._design.blocks import WeightBlocks
from .._design.replicates import ReplicateSet
from .._running.parallel import jobs_in_use, run_tasks
from .method import Batch, Estimate, Refits, Reweighted
from .sample import Sample


@dataclass(frozen=True)
class Replicated:
    """An estimator's values across replicates, in working units."""

    replicates: ReplicateSet
    full: Floats  # (p,)
    coef: Floats  # (R, p), with NaN where the fit failed
    sample: Sample
    noise: Floats | None = None  # (R, p) Monte Carlo variances, in the user's units

    def minus(self, exact: "Replicated") -> "Replicated":
        """The difference from an estimator that has no Monte Carlo error."""
        return replace(self, full=self.full - exact.full, coef=self.coef - exact.coef)

    def covariance(self) -> Covariance:
        """In the user's units."""
        in_user_units, coef = self.sample.statistic.user_covariance, self.coef
        if self.noise is None:
            return in_user_units(self.replicates.covariance(coef, self.full))
        # Each replicate's Monte Carlo variance would pass for sampling variance, so it comes
        # out again. The full estimate's error would enter once per replicate: it is no centre.
        covariance = in_user_units(self.replicates.covariance(coef, None))
        usable = ~np.isnan(coef)
        excess = (self.replicates.usable_scales(usable) * self.noise).sum(axis=0)
        excess *= 1 - 1 / np.maximum(usable.sum(axis=0), 1)
        return covariance.with_variances(np.maximum(covariance.variances - excess, 0))

    def warnings(self, label: str) -> tuple[str, ...]:
        failed = int(np.isnan(self.coef).all(axis=1).sum())
        lost = np.isnan(self.coef).any(axis=0) & ~np.isnan(self.full)
        if not failed and lost.any() and self.sample.statistic.by_cell:
            table = self.sample.table_fit.statistic
            if count := int((lost & ~np.repeat(table.cells.in_one_unit, table.terms)).sum()):
                return (
                    f"Some replicates leave no rows for {counted(count, 'estimate')}. The variance "
                    "then comes from the others, scaled up. Merge small cells, or use Fay's replicates.",
                )
        if not failed:
            return ()
        return (
            f"{label}: the fit failed in {failed:,} of {len(self.coef):,} replicates, as it does "
            "when a level or all of its events vanish from one, or a cap falls below its mean "
            "weight. The variance comes from the others, scaled up, and may be too small. Merge "
            "rare levels, or use Fay's replicates, which delete nothing.",
        )


@dataclass(frozen=True)
class _Job:
    """All that a worker needs. A task is only a range of replicates."""

    sample: Sample
    refits: list[Callable[[Batch], Refits]]
    replicates: ReplicateSet
    seed: np.random.SeedSequence | None

    def __call__(self, chunk: Slice) -> list[Refits]:
        seed, numbers = self.seed, range(chunk.start, chunk.stop)
        seeds = (
            []
            if seed is None
            else [
                np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, 1, r))
                for r in numbers
            ]
        )
        replicates, domain = self.replicates, self.sample.domain
        take = replicates.each if self.sample.statistic.by_cell else replicates.on
        counts = None if replicates.origin is None else replicates.counts(chunk)[:, domain]
        batch = Batch(
            self.sample,
            cast(Floats, take(domain, chunk)),
            seeds,
            counts,
            lambda: (replicates.weights(chunk), replicates.counts(chunk)),
        )
        return [refit(batch) for refit in self.refits]


def replicate(
    sample: Sample,
    estimates: Sequence[Estimate],
    replicates: ReplicateSet,
    seed: np.random.SeedSequence,
) -> list[Replicated]:
    """The estimates go through each replicate together, so that they can share work there."""
    first = estimates[0]
    is_plain = (
        len(estimates) == 1 and isinstance(first, Reweighted) and first.fit is sample.weighted
    )
    if is_plain and (blocks := WeightBlocks.of(replicates, sample.survey.rows)):
        refits = sample.weighted.refit_in_blocks(blocks)
        if refits is not None:
            return [Replicated(replicates, first.coef, refits, sample)]
    sampled = any(each.noise is not None for each in estimates)
    # A batch of weighted fits shares its matrix products; other fits gain nothing from one.
    batch = (
        1_000 if all(isinstance(each, Reweighted) for each in estimates) else 1 if sampled else 5
    )
    chunks = replicates.chunks(len(sample.survey.weights), batch)
    job = _Job(sample, [each.refit for each in estimates], replicates, seed if sampled else None)
    results, found = run_tasks(job, chunks, "Refitting", jobs_in_use.get()), []
    for k, estimate in enumerate(estimates):
        coef = np.vstack(
            [np.empty((0, len(sample.names))), *(result[k].coef for result in results)]
        )
        noise = None if estimate.noise is None else np.zeros_like(coef)
        for chunk, result in zip(chunks, results, strict=True):
            if noise is not None and result[k].noise is not None:
                noise[chunk] = result[k].noise
        found.append(Replicated(replicates, estimate.coef, coef, sample, noise))
    return found
