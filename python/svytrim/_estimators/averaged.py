"""A method's margins: its predictions, averaged over the population with the survey's weights."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats
from .._statistics.regression import RegressionFit
from .method import Batch, Estimate, Method, Need, Posterior, Refits
from .sample import Sample


def model_sample(sample: Sample) -> Sample:
    """That of the regression behind a sample's margins."""
    margins = sample.statistic
    return sample.share(
        "model", lambda: replace(sample, statistic=margins.regression, names=margins.model_names)
    )


@dataclass(frozen=True, repr=False)
class Averaged(Method):
    method: Method

    def _needs(self) -> tuple[Need, ...]:
        return self.method._needs()

    @property
    def _model_based(self) -> bool:
        return self.method._model_based

    def _estimate(
        self, sample: Sample, seed: np.random.SeedSequence, n_jobs: int | None
    ) -> Estimate:
        margins, weighted = sample.statistic, sample.weighted
        model = self.method._estimate(model_sample(sample), seed, n_jobs)
        coef = margins.value(model.coef, sample.weights)
        found = replace(
            model, coef=coef, fit=None, posterior=None, unpooled=None, tables={}, notes=()
        )
        if isinstance(model.fit, RegressionFit):
            found = replace(found, fit=margins.of(model.fit))
        if model.posterior is not None:
            own, unpooled = (
                each.combined(weighted.gradient) for each in (model.covariance, model.unpooled)
            )
            found = replace(
                found, posterior=Posterior(own.variances), covariance=own, unpooled=unpooled
            )
        return replace(found, refit=_AverageAgain(model.refit), noise=_noise(sample, model.noise))


def _noise(sample: Sample, noise: Floats | None) -> Floats | None:
    """Monte Carlo variances (..., p) of the user's coefficients, carried to the margins."""
    if noise is None:
        return None
    return noise @ (
        np.linalg.solve(sample.statistic.regression.basis.T, sample.weighted.gradient.T) ** 2
    )


@dataclass(frozen=True)
class _AverageAgain:
    refit: Callable[[Batch], Refits]

    def __call__(self, batch: Batch) -> Refits:
        sample, margins = batch.sample, batch.sample.statistic
        own = batch.shared.setdefault(
            "model", Batch(model_sample(sample), batch.weights, batch.seeds)
        )
        found = self.refit(own)
        return Refits(margins.values(found.coef, batch.used), _noise(sample, found.noise))
