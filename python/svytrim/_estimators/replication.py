"""Run an estimator again in every replicate."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats, Mask, complete_rows, with_variances
from .._design.replicates import ReplicateSet
from .._parallel import run_tasks
from .method import Estimate
from .sample import Sample


@dataclass(frozen=True)
class Replicated:
    """An estimator's values across replicates, in working units."""

    replicates: ReplicateSet
    full: Floats  # (p,)
    coef: Floats  # (R, p), with NaN where the fit failed
    basis: Floats  # to the user's units
    noise: Floats | None = None  # (R, p) Monte Carlo variances, in those

    @property
    def usable(self) -> Mask:
        return complete_rows(self.coef)

    def minus(self, exact: "Replicated") -> "Replicated":
        """The difference from an estimator that has no Monte Carlo error."""
        return replace(self, full=self.full - exact.full, coef=self.coef - exact.coef)

    def covariance(self) -> Floats:
        """In the user's units."""
        coef = self.coef @ self.basis.T
        if self.noise is None:
            return self.replicates.covariance(coef, self.basis @ self.full)
        # Each replicate's Monte Carlo variance would pass for sampling variance, so it comes
        # out again. The full estimate's error would enter once per replicate: it is no centre.
        covariance = self.replicates.covariance(coef, None)
        scales = self.replicates.usable_scales(self.usable)
        excess = scales @ self.noise[self.usable] * (1 - 1 / max(len(scales), 1))
        return with_variances(covariance, np.maximum(np.diag(covariance) - excess, 0))

    def warnings(self, label: str) -> tuple[str, ...]:
        failed = int((~self.usable).sum())
        if not failed:
            return ()
        return (
            f"{label}: the fit failed in {failed:,} of {len(self.coef):,} replicates, as it does "
            "when a level or all of its events vanish from one, or a cap falls below its mean "
            "weight. The variance comes from the others, scaled up, and may be too small. Merge "
            "rare levels, or use Fay's replicates, which delete nothing.",
        )


def replicate(
    sample: Sample,
    estimate: Estimate,
    replicates: ReplicateSet,
    seed: np.random.SeedSequence,
    n_jobs: int | None,
) -> Replicated:
    # A batch of weighted fits shares its matrix products; other fits gain nothing from one.
    batch = 1_000 if estimate.fit is not None else 1 if estimate.noise is not None else 5
    chunks = replicates.chunks(len(sample.survey.weights), batch)

    def seeds(chunk: slice) -> list[np.random.SeedSequence]:
        numbers = range(chunk.start, chunk.stop) if estimate.noise is not None else ()
        own = [
            np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, 1, r)) for r in numbers
        ]
        return own or [seed] * (chunk.stop - chunk.start)

    refit = estimate.refit
    tasks = ((replicates.on(sample.domain, chunk), seeds(chunk)) for chunk in chunks)
    results = run_tasks(lambda task: refit(*task), tasks, len(chunks), "Refitting", n_jobs)
    basis = sample.model.basis
    coef = np.vstack([np.empty((0, len(basis))), *(result.coef for result in results)])
    noise = None
    if estimate.noise is not None:
        noise = np.zeros_like(coef)
        for chunk, result in zip(chunks, results, strict=True):
            if result.noise is not None:
                noise[chunk] = result.noise
    return Replicated(replicates, estimate.coef, coef, basis, noise)
