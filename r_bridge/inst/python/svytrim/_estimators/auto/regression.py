"""`auto` for a regression.

Pooling and smoothing judge all coefficients together, by a likelihood that ignores clusters and
unequal variances, so they only propose a move. The constants were chosen on one part of the risk
suite: see vignettes/choosing.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats, complete_rows
from ..._statistics.glm import Glm
from ..method import Batch, Estimate, Refits
from ..reference import Reference
from ..sample import Sample
from ..strata.estimator import Breakdown
from ..weighting.plain import Weighted
from .average import Average, mixture, normal
from .guard import Guard
from .quantities import guarded_quantities


def moved_regression(
    sample: Sample, limit: float, seed: np.random.SeedSequence, n_jobs: int | None
) -> Estimate:
    weighted = sample.weighted
    if weighted.warnings:
        return _as_weighted(sample, "it has not converged")
    average = None
    if isinstance(sample.statistic, Glm):
        try:
            average = Average()._estimate(sample, seed, n_jobs)
        except Breakdown:
            return _as_weighted(sample, "the weight strata cannot be fitted")
    elif sample.unweighted.warnings:
        return _as_weighted(sample, "the unweighted one has not converged")
    reference, metric = Reference.of(sample, n_jobs), weighted.information
    rule, gap = _Rule.of(sample, reference, limit), reference.gap
    proposed = rule.shrunk(gap) if average is None else average.coef - weighted.coef
    move = rule.move(weighted.coef, proposed, gap)
    share = float(np.clip(move @ metric @ proposed / (proposed @ metric @ proposed or 1), 0, 1))
    found = {"share": [share], "efficiency": [rule.efficiency], "signal": [rule.signal(gap)]}
    estimate = Estimate(
        weighted.coef + move,
        _Refit(rule, None if average is None else average.refit),
        f"the weighted fit, moved towards the unweighted one; limit {limit:g}",
        tables={"auto": found},
        notes=(_note(sample, reference, move, limit),),
    )
    if average is None:
        return estimate
    own, unpooled = average.posterior, average.unpooled
    assert own is not None and unpooled is not None
    parts = [
        (share, average.coef, own),
        (1 - share, weighted.coef, normal(unpooled, own.stratum_coef)),
    ]
    return replace(
        estimate,
        description=f"{average.description}; limit {limit:g}",
        posterior=mixture(parts),
        unpooled=unpooled,
        tables=estimate.tables | average.tables,
        notes=estimate.notes + average.notes,
        warnings=average.warnings,
    )


def _note(sample: Sample, reference: Reference, move: Floats, limit: float) -> str:
    if np.isnan(reference.reported).any():
        return "auto kept the weighted fit, since a standard error is unknown."
    note = f"auto moved no coefficient more than {limit:g} weighted standard errors"
    if (
        np.abs(sample.statistic.to_user(move)) > limit * np.sqrt(reference.reported.diagonal())
    ).any():
        note += f", but for {sample.statistic.intercepts}: for a bounded value, take a contrast"
    return f"{note}."


def _as_weighted(sample: Sample, reason: str) -> Estimate:
    covariance = sample.survey.covariance(sample.weighted.influence())
    return replace(
        Weighted()._estimate(sample, None, None),
        posterior=normal(covariance, np.empty(0)) if isinstance(sample.statistic, Glm) else None,
        notes=(f"auto kept the weighted fit, since {reason}.",),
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

    def signal(self, gap: Floats) -> float:
        """About 1 when the weights remove no bias."""
        return float(gap @ self.sample.weighted.information @ gap / self.noise)

    def shrunk(self, gap: Floats) -> Floats:
        """Without pooling and smoothing, the proposal is the part of the gap that may be noise."""
        return gap / max(self.signal(gap), 1)

    def move(self, weighted: Floats, proposed: Floats, gap: Floats) -> Floats:
        if self.guard is None:
            return np.zeros_like(gap)
        # The models let go of the unweighted fit abruptly once they see a signal. A move that did
        # so would follow the weighted fit's own error; a tenth of the gap itself prevents that.
        towards_models, towards_unweighted = np.clip([2 * self.efficiency, self.efficiency], 0, 1)
        move = self.guard(0.9 * towards_models * proposed + 0.1 * towards_unweighted * gap, gap)
        return self.sample.statistic.valid_part(weighted, move)


@dataclass(frozen=True)
class _Refit:
    """A replicate measures the gap afresh, against the full sample's variances."""

    rule: _Rule
    average: Callable[[Batch], Refits] | None

    def __call__(self, batch: Batch) -> Refits:
        weighted = batch.weighted
        if self.rule.guard is None:
            return Refits(weighted)
        gap = batch.unweighted - weighted
        if self.average is None:
            proposed = np.array(list(map(self.rule.shrunk, gap)))
        else:
            proposed = self.average(batch).coef - weighted
        coef = np.full_like(weighted, np.nan)
        for k in np.flatnonzero(complete_rows(gap + proposed)):
            coef[k] = weighted[k] + self.rule.move(weighted[k], proposed[k], gap[k])
        return Refits(coef)
