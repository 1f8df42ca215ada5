"""`auto`: the weighted fit, moved towards a model-based one as far as the design supports.

The model-based fit is the average of PWTF1 and random-walk smoothing. Both judge the strata by
a likelihood that ignores clusters and unequal variances, so two design-based checks on the gap
between the unweighted and the weighted fit decide how much of the move to make:

    efficiency = Cov(weighted, weighted - unweighted) / Var(gap), which is 1 if the weights add
                 only noise, and 0 if dropping them would remove none;
    signal     = gap^2 / Var(gap), which is about 1 if the weights remove no bias.

Both are summed over coefficients in the metric of the weighted information, so that neither has
units. The constants were chosen on one part of the risk suite: see vignettes/choosing.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._arrays import Floats, square_root
from .method import Estimate, Method, Posterior, Refits
from .pooling.pool import Pool
from .reference import Reference
from .sample import Sample, WeightedFit
from .smoothing.normal import smoothing_limit
from .smoothing.smooth import Smooth
from .strata.data import Stratified
from .strata.estimator import Breakdown, Run, Shrunk, StratumMethod, Summary
from .weighting.plain import Weighted

Deviations = Callable[[np.random.Generator, int], Floats]


def _mixture(parts: list[tuple[float, Floats, Floats, Deviations]]) -> tuple[Floats, Deviations]:
    """The covariance and draws of components (probability, mean, covariance, draws)."""
    centre = sum(chance * mean for chance, mean, _, _ in parts)
    shifted = [(chance, mean - centre, draw) for chance, mean, _, draw in parts]
    covariance = sum(
        chance * (own + np.outer(mean - centre, mean - centre)) for chance, mean, own, _ in parts
    )
    return np.asarray(covariance), partial(_draw_mixture, shifted)


def _draw_mixture(
    parts: list[tuple[float, Floats, Deviations]], rng: np.random.Generator, count: int
) -> Floats:
    draws = np.array([shift + draw(rng, count)[0] for _, shift, draw in parts])
    return draws[rng.choice(len(parts), count, p=[part[0] for part in parts]), np.arange(count)][
        None
    ]


def _draw_normal(covariance: Floats, rng: np.random.Generator, count: int) -> Floats:
    return rng.standard_normal((1, count, len(covariance))) @ square_root(np.nan_to_num(covariance))


@dataclass(frozen=True, repr=False)
class _Average(StratumMethod):
    def _shrink(self, data: Stratified, run: Run) -> Shrunk:
        if not data.model.family.linear:
            # A fiftieth of a standard error is close enough, and on a large sample takes one pass.
            precision = np.linalg.inv(data.unpooled.covariance).sum(axis=0)
            run = run._replace(
                tolerance=min(0.02 / np.sqrt(np.linalg.eigvalsh(precision)[-1]), 1e-3)
            )
        parts = [Pool("log")._shrink(data, run)]
        if data.strata * len(data.start) <= smoothing_limit(data):
            parts.append(Smooth("random_walk")._shrink(data, run))
        return Shrunk(np.mean([part.coef for part in parts], axis=0), partial(_summarise, parts))

    def _describe(self, rows: int) -> str:
        return "the weighted fit, moved towards pooling and smoothing"


def _summarise(parts: list[Shrunk]) -> Summary:
    each = [part.summarise() for part in parts]
    covariance, deviations = _mixture(
        [
            (1 / len(parts), part.coef, own.covariance, own.deviations)
            for part, own in zip(parts, each, strict=True)
        ]
    )
    return Summary(
        covariance,
        deviations,
        np.mean([own.stratum_coef for own in each], axis=0),
        {name: table for own in each for name, table in own.tables.items()},
        ("The model is too large to smooth, so auto used pooling alone.",) * (len(parts) == 1),
    )


@dataclass(frozen=True)
class _Checks:
    information: Floats
    noise: float  # Var(gap)
    efficiency: float

    @classmethod
    def of(cls, sample: Sample, reference: Reference) -> "_Checks":
        weighted = sample.weighted
        noise = float(np.sum(weighted.information * reference.gap_covariance))
        shared = float(np.sum(weighted.information * reference.removable))
        # Equal weights or a census leave no noise to remove. The trace would be about p.
        usable = noise > 1e-14 * sample.weights.mean()
        return cls(
            weighted.information, noise if usable else np.inf, shared / noise if usable else 0.0
        )

    def signal(self, gap: Floats) -> Floats:
        return (gap @ self.information * gap).sum(axis=-1) / self.noise

    def share(self, gap: Floats) -> Floats:
        """How much of the move to make: all of it up to a signal of 3, and then down to half."""
        return np.clip(2 * self.efficiency, 0, 1) * (1 + 3 / np.maximum(self.signal(gap), 3)) / 2


@dataclass(frozen=True)
class _Refit:
    """A replicate measures the signal afresh, against the full sample's noise."""

    sample: Sample
    unweighted: WeightedFit
    checks: _Checks
    average: Callable[[Floats, list[np.random.SeedSequence]], Refits]

    def __call__(self, weights: Floats, seeds: list[np.random.SeedSequence]) -> Refits:
        used = self.sample.used(weights)
        weighted = self.sample.weighted.refit(used)
        share = self.checks.share(self.unweighted.refit(used / self.sample.weights) - weighted)
        return Refits(weighted + share[:, None] * (self.average(weights, seeds).coef - weighted))


@dataclass(frozen=True, repr=False)
class Auto(Method):
    """The recommended estimator. Its name is "auto"."""

    @property
    def _model_based(self) -> bool:
        return True

    def _estimate(
        self, sample: Sample, seed: np.random.SeedSequence, n_jobs: int | None
    ) -> Estimate:
        weighted = sample.weighted
        if weighted.warnings:
            return _as_weighted(sample, "it has not converged")
        try:
            average = _Average()._estimate(sample, seed, n_jobs)
        except Breakdown:
            return _as_weighted(sample, "the weight strata cannot be fitted")
        assert average.posterior is not None
        unweighted, reference = sample.unweighted, Reference.of(sample, n_jobs)
        checks, gap = _Checks.of(sample, reference), reference.gap
        share, move = float(checks.share(gap)), average.coef - weighted.coef
        unpooled = average.posterior.unpooled_covariance
        covariance, deviations = _mixture(
            [
                (share, average.coef, average.posterior.covariance, average.posterior.deviations),
                (1 - share, weighted.coef, unpooled, partial(_draw_normal, unpooled)),
            ]
        )
        # Where auto hedges between the two fits, their disagreement widens the interval.
        widening = 2 * share * (1 - share) * np.outer(move, move)
        found = {
            "share": share,
            "efficiency": checks.efficiency,
            "signal": float(checks.signal(gap)),
        }
        note = (
            f"auto moved {share:.0%} of the way from the weighted fit to the average of PWTF1 and "
            f"random-walk smoothing. The squared gap between the unweighted and weighted fits is "
            f"{found['signal']:.3g} times its noise."
        )
        return replace(
            average,
            coef=weighted.coef + share * move,
            refit=_Refit(sample, unweighted, checks, average.refit),
            posterior=Posterior(covariance, unpooled, deviations, widening=widening),
            tables={"auto": {name: [value] for name, value in found.items()}} | average.tables,
            notes=(note, *average.notes),
        )


def _as_weighted(sample: Sample, reason: str) -> Estimate:
    covariance = sample.survey.covariance(sample.weighted.influence())
    draws, widening = partial(_draw_normal, covariance), np.zeros_like(covariance)
    return replace(
        Weighted()._estimate(sample, None, None),
        posterior=Posterior(covariance, covariance, draws, widening=widening),
        notes=(f"auto kept the weighted fit, since {reason}.",),
    )
