"""`auto`: the weighted fit, moved towards a model-based one as far as the guard allows.

The model-based fit is the average of PWTF1 and random-walk smoothing. Both judge all coefficients
together, by a likelihood that ignores clusters and unequal variances, so they only propose a move.
The constants were chosen on one part of the risk suite: see vignettes/choosing.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._arrays import Floats, complete_rows, square_root
from .._errors import check_number
from .guard import Guard
from .method import Batch, Estimate, Method, Posterior, Refits
from .pooling.pool import Pool
from .quantities import guarded_quantities
from .reference import Reference
from .sample import Sample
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
        run = run._replace(tolerance=data.rough_tolerance)
        parts = [Pool("log")._shrink(data, run), Smooth("random_walk")._shrink(data, run)]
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
    )


@dataclass(frozen=True)
class _Rule:
    """From the move that the models propose to the one that is made."""

    sample: Sample
    guard: Guard | None  # None where nothing may move
    # Cov(weighted, -gap) / Var(gap): 1 if the weights add only noise, and 0 if they remove it.
    efficiency: float
    noise: float  # Var(gap). Both are summed in the metric of the weighted information.

    @classmethod
    def of(cls, sample: Sample, reference: Reference, limit: float) -> "_Rule":
        metric = sample.weighted.information
        noise = float(np.sum(metric * reference.gap_covariance))
        # Equal weights or a census leave no noise to remove. The trace would be about p.
        if not noise > 1e-14 * sample.weights.mean():
            return cls(sample, None, 0.0, np.inf)
        guard = None
        if limit and not np.isnan(reference.reported).any():
            quantities = guarded_quantities(sample, reference.covariance)
            guard = Guard.of(quantities, reference, metric, limit)
        return cls(sample, guard, float(np.sum(metric * reference.removable)) / noise, noise)

    def move(self, weighted: Floats, proposed: Floats, gap: Floats) -> Floats:
        if self.guard is None:
            return np.zeros_like(gap)
        # The models let go of the unweighted fit abruptly once they see a signal. A move that did
        # so would follow the weighted fit's own error; a tenth of the gap itself prevents that.
        towards_models, towards_unweighted = np.clip([2 * self.efficiency, self.efficiency], 0, 1)
        move = self.guard(0.9 * towards_models * proposed + 0.1 * towards_unweighted * gap, gap)
        return self.sample.model.valid_part(weighted, move)


@dataclass(frozen=True)
class _Refit:
    """A replicate measures the gap afresh, against the full sample's variances."""

    rule: _Rule
    average: Callable[[Batch], Refits]

    def __call__(self, batch: Batch) -> Refits:
        weighted = batch.weighted
        if self.rule.guard is None:
            return Refits(weighted)
        gap = batch.unweighted - weighted
        proposed = self.average(batch).coef - weighted
        coef = np.full_like(weighted, np.nan)
        for k in np.flatnonzero(complete_rows(gap + proposed)):
            coef[k] = weighted[k] + self.rule.move(weighted[k], proposed[k], gap[k])
        return Refits(coef)


@dataclass(frozen=True, repr=False)
class Auto(Method):
    """The default: the weighted fit, moved a bounded way towards pooling and smoothing.

    Args:
        limit: No coefficient but the intercept moves further than this many of the weighted fit's
            standard errors. In large samples its error is then at most sqrt(1 + limit^2) times the
            weighted fit's: 1.17 at the default. A higher limit can gain more, and lose more.
    """

    limit: float = 0.6

    def __post_init__(self) -> None:
        check_number("limit", self.limit, 0, 100, closed=True)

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
        reference, metric = Reference.of(sample, n_jobs), weighted.information
        rule, gap = _Rule.of(sample, reference, self.limit), reference.gap
        proposed = average.coef - weighted.coef
        move = rule.move(weighted.coef, proposed, gap)
        share = float(np.clip(move @ metric @ proposed / (proposed @ metric @ proposed or 1), 0, 1))
        unpooled = average.posterior.unpooled_covariance
        covariance, deviations = _mixture(
            [
                (share, average.coef, average.posterior.covariance, average.posterior.deviations),
                (1 - share, weighted.coef, unpooled, partial(_draw_normal, unpooled)),
            ]
        )
        # The move may be all bias. This much of its square keeps coverage over 93% if it is.
        widening = min(self.limit, 1) * np.outer(move, move)
        signal = float(gap @ metric @ gap / rule.noise)
        found = {"share": [share], "efficiency": [rule.efficiency], "signal": [signal]}
        return replace(
            average,
            coef=weighted.coef + move,
            refit=_Refit(rule, average.refit),
            description=f"{average.description}; limit {self.limit:g}",
            posterior=Posterior(covariance, unpooled, deviations, widening=widening),
            tables={"auto": found} | average.tables,
            notes=(self._note(sample, reference, move), *average.notes),
        )

    def _note(self, sample: Sample, reference: Reference, move: Floats) -> str:
        if np.isnan(reference.reported).any():
            return "auto kept the weighted fit, since a standard error is unknown."
        note = f"auto moved no coefficient more than {self.limit:g} weighted standard errors"
        if abs(sample.model.basis[0] @ move) > self.limit * np.sqrt(reference.reported[0, 0]):
            note += ", but for the intercept: centre the covariates if you mean to report that"
        return f"{note}."


def _as_weighted(sample: Sample, reason: str) -> Estimate:
    covariance = sample.survey.covariance(sample.weighted.influence())
    draws, widening = partial(_draw_normal, covariance), np.zeros_like(covariance)
    return replace(
        Weighted()._estimate(sample, None, None),
        posterior=Posterior(covariance, covariance, draws, widening=widening),
        notes=(f"auto kept the weighted fit, since {reason}.",),
    )
