"""`auto` for a regression.

Pooling and smoothing judge all coefficients together, by a likelihood that ignores clusters and
unequal variances, so they only propose a move. The constants were chosen on one part of the risk
suite: see vignettes/choosing.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats, complete_rows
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
    try:
        average = Average()._estimate(sample, seed, n_jobs)
    except Breakdown:
        return _as_weighted(sample, "the weight strata cannot be fitted")
    reference, metric = Reference.of(sample, n_jobs), weighted.information
    rule, gap = _Rule.of(sample, reference, limit), reference.gap
    proposed = average.coef - weighted.coef
    move = rule.move(weighted.coef, proposed, gap)
    share = float(np.clip(move @ metric @ proposed / (proposed @ metric @ proposed or 1), 0, 1))
    signal = float(gap @ metric @ gap / rule.noise)
    found = {"share": [share], "efficiency": [rule.efficiency], "signal": [signal]}
    own, unpooled = average.posterior, average.unpooled
    assert own is not None and unpooled is not None
    parts = [
        (share, average.coef, own),
        (1 - share, weighted.coef, normal(unpooled, own.stratum_coef)),
    ]
    return replace(
        average,
        coef=weighted.coef + move,
        refit=_Refit(rule, average.refit),
        description=f"{average.description}; limit {limit:g}",
        posterior=mixture(parts),
        tables={"auto": found} | average.tables,
        notes=(_note(sample, reference, move, limit), *average.notes),
    )


def _note(sample: Sample, reference: Reference, move: Floats, limit: float) -> str:
    if np.isnan(reference.reported).any():
        return "auto kept the weighted fit, since a standard error is unknown."
    note = f"auto moved no coefficient more than {limit:g} weighted standard errors"
    if abs(sample.model.basis[0] @ move) > limit * np.sqrt(reference.reported[0, 0]):
        note += ", but for the intercept: centre the covariates if you mean to report that"
    return f"{note}."


def _as_weighted(sample: Sample, reason: str) -> Estimate:
    return replace(
        Weighted()._estimate(sample, None, None),
        posterior=normal(sample.survey.covariance(sample.weighted.influence()), np.empty(0)),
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
