"""A method's margins: its predictions, averaged over the population with the survey's weights."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._algebra.arrays import Floats
from .._statistics.regression import RegressionFit
from .method import Batch, Estimate, Method, Modelled, Refits, Reweighted
from .sample import Sample


def model_sample(sample: Sample) -> Sample:
    """That of the regression behind a sample's margins."""
    margins = sample.margin_fit.statistic
    return sample.share(
        "model", lambda: replace(sample, statistic=margins.regression, names=margins.model_names)
    )


def model_batch(batch: Batch) -> Batch:
    """Likewise for some replicates."""
    return batch.share("model", lambda: replace(batch, sample=model_sample(batch.sample)))


@dataclass(frozen=True, repr=False)
class Averaged(Method):
    method: Method

    @property
    def _model_based(self) -> bool:
        return self.method._model_based

    def _for_methods(self, estimate: Estimate) -> str:
        return self.method._for_methods(estimate.of_model or estimate)

    def _estimate(self, sample: Sample, seed: np.random.SeedSequence) -> Estimate:
        margins, gradient = sample.margin_fit.statistic, sample.margin_fit.gradient
        found = of_model = self.method._estimate(model_sample(sample), seed)
        if isinstance(found, Reweighted):
            assert isinstance(found.fit, RegressionFit)
            found = replace(found, fit=margins.of(found.fit))
        elif isinstance(found, Modelled):
            own, unpooled = found.covariance.combined(gradient), found.unpooled.combined(gradient)
            found = replace(found, covariance=own, unpooled=unpooled)
        means = margins.means(found.coef, sample.weights)
        return replace(
            found,
            coef=margins.contrasted(means),
            denominators=margins.denominators(means),
            refit=_AverageAgain(found.refit),
            noise=_noise(sample, found.noise),
            posterior=None,
            of_model=of_model,
            tables={},
            notes=(),
        )


def _noise(sample: Sample, noise: Floats | None) -> Floats | None:
    """Monte Carlo variances (..., p) of the user's coefficients, carried to the margins."""
    return None if noise is None else noise @ sample.margin_fit.user_gradient.T**2


@dataclass(frozen=True)
class _AverageAgain:
    refit: Callable[[Batch], Refits]

    def __call__(self, batch: Batch) -> Refits:
        sample, margins = batch.sample, batch.sample.margin_fit.statistic
        found = self.refit(model_batch(batch))
        return Refits(margins.values(found.coef, batch.used), _noise(sample, found.noise))
