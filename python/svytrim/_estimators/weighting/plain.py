"""The two ends of the scale: the fully weighted fit and the unweighted one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ..._errors import SvytrimError
from ..._statistics.statistic import StatisticFit
from ..method import Batch, Method, Refits, Reweighted
from ..sample import Sample


@dataclass(frozen=True)
class Reweighting:
    """Refits a weighted fit after passing each replicate's weights through `adjust`."""

    fit: StatisticFit
    adjust: Callable[[Floats], Floats]  # (domain,) -> (domain,)

    def __call__(self, batch: Batch) -> Refits:
        weights = np.array([_attempt(self.adjust, replicate) for replicate in batch.weights])
        coef = self.fit.refit(batch.sample.used(weights))
        coef[~weights.any(axis=1)] = np.nan
        return Refits(coef)


def _attempt(adjust: Callable[[Floats], Floats], replicate: Floats) -> Floats:
    """No weights at all if it cannot be adjusted, so that it counts as a failed fit."""
    try:
        return adjust(replicate)
    except SvytrimError:
        return np.zeros_like(replicate)


@dataclass(frozen=True, repr=False)
class Weighted(Method):
    """The fully weighted fit, as `survey::svyglm` gives it. Names: "weighted", "FWT"."""

    def _estimate(self, sample: Sample, seed: object, n_jobs: object) -> Reweighted:
        fit = sample.weighted
        return Reweighted(
            coef=fit.coef,
            refit=_weighted,
            description="fully weighted",
            fit=fit,
            calibration=sample.survey.calibration,
            warnings=fit.warnings,
        )


@dataclass(frozen=True, repr=False)
class Unweighted(Method):
    """Equal weights, with the design's strata and clusters. Names: "unweighted", "UNWT"."""

    def _estimate(self, sample: Sample, seed: object, n_jobs: object) -> Reweighted:
        if sample.statistic.is_total:
            level = _Level(sample.survey.weights[sample.domain])
            fit = sample.statistic.fit(sample.used(level(level.base)))
            refit, text = Reweighting(fit, level), "equal weights, of the same sum"
            return Reweighted(
                coef=fit.coef, refit=refit, description=text, fit=fit, needs_refits=True
            )
        fit = sample.unweighted
        return Reweighted(
            coef=fit.coef,
            refit=_unweighted,
            description="unweighted",
            fit=fit,
            warnings=fit.warnings,
        )


@dataclass(frozen=True)
class _Level:
    """A total needs the weights' sum, even if not their differences."""

    base: Floats

    def __call__(self, replicate: Floats) -> Floats:
        counts = replicate / self.base
        return counts * replicate.sum() / (counts.sum() or 1)


def _weighted(batch: Batch) -> Refits:
    return Refits(batch.weighted)


def _unweighted(batch: Batch) -> Refits:
    return Refits(batch.unweighted)
