"""The two ends of the scale: the fully weighted fit and the unweighted one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._algebra.arrays import Floats
from ..._checks.errors import SvytrimError
from ..._statistics.statistic import StatisticFit
from ..method import Batch, Estimate, Method, Refits, Reweighted
from ..sample import Sample


@dataclass(frozen=True)
class Reweighting:
    """Refits a weighted fit after passing each replicate's weights through `adjust`."""

    fit: StatisticFit
    adjust: Callable[[Floats, Floats], Floats]  # from the domain's weights and counts

    def __call__(self, batch: Batch) -> Refits:
        weights = np.array(list(map(self._attempt, batch.weights, batch.counts)))
        coef = self.fit.refit(batch.sample.used(weights))
        coef[~weights.any(axis=1)] = np.nan
        return Refits(coef)

    def _attempt(self, weights: Floats, counts: Floats) -> Floats:
        """No weights at all if they cannot be adjusted, so that it counts as a failed fit."""
        try:
            return self.adjust(weights, counts)
        except SvytrimError:
            return np.zeros_like(weights)


@dataclass(frozen=True, repr=False)
class Weighted(Method):
    """The usual survey estimate, which uses the weights in full, as R's `svyglm` does.

    It is unbiased in large samples, but it is noisy if the weights are very unequal. The names
    `"weighted"` and `"FWT"` stand for `Weighted()`.

    Examples:
        >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
        >>> svt.mean("dead == 'dead'", design, method=svt.Weighted()).coef.round(4).tolist()
        [0.0054]
    """

    def _for_methods(self, estimate: Estimate) -> str:
        return "The estimates use the weights in full."

    def _estimate(self, sample: Sample, seed: object) -> Reweighted:
        fit = sample.weighted
        return Reweighted(
            coef=fit.coef,
            refit=_weighted,
            fit=fit,
            step="same",
            account="The design's weights were used in full.",
            warnings=fit.warnings,
        )


@dataclass(frozen=True, repr=False)
class Unweighted(Method):
    """The estimate that gives every row the same weight.

    Its standard errors still allow for the design's strata and clusters. For a total, every row gets
    the mean weight. The names `"unweighted"` and `"UNWT"` stand for `Unweighted()`.

    Examples:
        >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
        >>> svt.mean("dead == 'dead'", design, method=svt.Unweighted()).coef.round(4).tolist()
        [0.0454]
    """

    def _for_methods(self, estimate: Estimate) -> str:
        return "The estimates give every row the same weight."

    def _estimate(self, sample: Sample, seed: object) -> Reweighted:
        fit, total = sample.unweighted, sample.statistic.is_total
        if total:
            mean = sample.survey.weights[sample.domain].mean()
            fit = sample.statistic.fit(mean * sample.ones)
        return Reweighted(
            coef=fit.coef,
            refit=Reweighting(fit, _levelled) if total else _unweighted,
            fit=fit,
            step="fixed",
            account=f"Every row was given the {'mean' if total else 'same'} weight.",
            needs_refits=total,
            warnings=fit.warnings,
        )


def _levelled(weights: Floats, counts: Floats) -> Floats:
    """A total needs the weights' sum, even if not their differences."""
    return counts * weights.sum() / (counts.sum() or 1)


def _weighted(batch: Batch) -> Refits:
    return Refits(batch.weighted)


def _unweighted(batch: Batch) -> Refits:
    return Refits(batch.unweighted)
