"""A sample sorted into weight strata, and the fits that every model-based method starts from."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._algebra.arrays import Floats, Ints, Slice, apply, pseudo_inverse
from ..._algebra.compact import gram
from ..._model.model import Model
from ..._model.newton import Solution
from ..._model.solver import solve
from ..._running.shared import SharesWork

# The weak prior that keeps a separated run finite: variance 225 on whitened covariates, as in
# Elliott's GLM paper. It is centred on the pooled fit, so that it is free of units.
WEAK_PRECISION = 1 / 225


class Moments(NamedTuple):
    """Sums over each stratum, or each run of strata."""

    size: Floats  # (K,)
    xx: Floats  # (K, p, p)
    xy: Floats  # (K, p)
    yy: Floats  # (K,)


class RunFits(NamedTuple):
    """One GLM to each run of strata. A Gaussian covariance is per unit of residual variance."""

    coef: Floats  # (K, p)
    covariance: Floats  # (K, p, p)
    rank: Ints  # (K,)
    fit: Floats  # (K,) Gaussian: the residual sum of squares. Others: the log-likelihood.


@dataclass(frozen=True)
class Stratified(SharesWork):
    """Rows are in stratum order. A run (a, b) holds the strata a to b - 1.

    In a replicate, `counts` is the replicate's factor, which multiplies each row's likelihood.
    """

    model: Model
    bounds: Ints
    weights: Floats
    counts: Floats
    start: Floats  # coefficients near any that will be sought
    unweighted: Floats | None = None  # that fit, if it is known already
    full: "Stratified | None" = None  # in a replicate, the full sample: its fits are good starts

    @cached_property
    def rough_tolerance(self) -> float:
        """A fiftieth of a standard error, which on a large sample takes one pass over the rows."""
        if self.model.family.linear:
            return 1e-10
        if self.full is not None:
            return self.full.rough_tolerance
        precision = np.linalg.inv(self.unpooled.covariance).sum(axis=0)
        return min(0.02 / np.sqrt(np.linalg.eigvalsh(precision)[-1]), 1e-3)

    @property
    def strata(self) -> int:
        return len(self.bounds) - 1

    @property
    def slices(self) -> list[Slice]:
        return [slice(a, b) for a, b in pairwise(self.bounds)]

    @property
    def singles(self) -> Ints:
        """The runs (H, 2) of the pattern that pools nothing."""
        return np.arange(self.strata)[:, None] + np.arange(2)

    def _moments(self, weights: Floats) -> Moments:
        x, y, weights = self.model.x, self.model.y, self.model.with_trials(weights)
        sums = [
            (weights[s].sum(), gram(x[s], weights[s]), wy @ x[s], wy @ y[s])
            for s in self.slices
            for wy in [weights[s] * y[s]]
        ]
        return Moments(*map(np.array, zip(*sums, strict=True)))

    @cached_property
    def moments(self) -> Moments:
        return self._moments(self.counts)

    @cached_property
    def weighted_moments(self) -> Moments:
        return self._moments(self.weights)

    @cached_property
    def pooled(self) -> Floats:
        """The unweighted fit."""
        if self.model.family.linear:
            return pseudo_inverse(self.moments.xx.sum(axis=0))[0] @ self.moments.xy.sum(axis=0)
        if self.unweighted is not None:
            return self.unweighted
        return solve(self.model, self.counts, self.start).coef[0]

    @cached_property
    def unpooled(self) -> RunFits:
        if self.full is None:
            return self.fit_runs(self.singles, self.pooled)
        return self.fit_runs(self.singles, self.full.unpooled.coef, self.rough_tolerance)

    @cached_property
    def dispersion(self) -> float:
        """Pearson's estimate from within the strata, or 1 where the family fixes it."""
        model, family = self.model, self.model.family
        whole = model.with_trials(model.y)
        binary = family.name == "binomial" and bool(np.isin(model.y, (0, 1)).all())
        counts = (
            family.name in ("binomial", "poisson") and np.abs(whole - np.round(whole)).max() < 1e-8
        )
        if family.linear or binary or (counts and not family.quasi):
            return 1.0

        def pearson(coef: Floats, rank: int) -> float:
            mu = family.mean(self.predictor(coef))
            squares = model.with_trials(self.counts) @ ((model.y - mu) ** 2 / family.variance(mu))
            return max(float(squares), 1e-12) / max(self.counts.sum() - rank, 1)

        pooled = np.tile(self.pooled, (self.strata, 1))
        overall = pearson(pooled, len(self.pooled))
        rank = int(self.ranks(self.singles).sum())
        if self.counts.sum() - rank < 10:
            return overall
        return pearson(self._modes(self.singles, pooled, overall).coef, rank)

    @cached_property
    def likelihood_weights(self) -> Floats:
        return self.counts / self.dispersion

    def predictor(self, coef: Floats) -> Floats:
        """Each row's linear predictor under its own stratum's coefficients (..., H, p)."""
        parts = [self.model.predictor(coef[..., h, :], s) for h, s in enumerate(self.slices)]
        return np.concatenate(parts, axis=-1)

    def fit_runs(
        self, runs: Ints, start: Floats | None = None, tolerance: float = 1e-10
    ) -> RunFits:
        if self.model.family.linear:
            moments = Moments(*(over_runs(sums, runs) for sums in self.moments))
            inverse, rank = pseudo_inverse(moments.xx)
            coef = apply(inverse, moments.xy)
            # The floor keeps an exact fit from having infinite evidence; y has unit variance.
            rss = np.maximum(moments.yy - (coef * moments.xy).sum(axis=1), 1e-13 * moments.size)
            return RunFits(coef, inverse, rank, rss)
        start = self.guess_runs(runs)[0] if start is None else start
        coef, _, peak, precision = self._modes(runs, start, self.dispersion, tolerance)
        penalty = WEAK_PRECISION / 2 * ((coef - self.pooled) ** 2).sum(axis=1)
        return RunFits(coef, np.linalg.inv(precision), self.ranks(runs), peak + penalty)

    def guess_runs(self, runs: Ints) -> tuple[Floats, Floats]:
        """Coefficients and log-likelihoods, if each stratum's were quadratic about its own fit."""
        own, precision = self.unpooled.coef - self.pooled, np.linalg.inv(self.unpooled.covariance)
        pull = apply(precision, own)
        total = over_runs(pull, runs)
        shift = np.linalg.solve(over_runs(precision, runs), total[..., None])[..., 0]
        apart = over_runs(self.unpooled.fit - (pull * own).sum(axis=1) / 2, runs)
        return self.pooled + shift, apart + (total * shift).sum(axis=1) / 2

    def ranks(self, runs: Ints) -> Ints:
        own, p = self.share("ranks", lambda: pseudo_inverse(self.moments.xx)[1]), len(self.start)
        ranks, short = np.full(len(runs), p), over_runs(own == p, runs) == 0
        ranks[short] = pseudo_inverse(over_runs(self.moments.xx, runs[short]))[1]
        return ranks

    def _modes(
        self, runs: Ints, start: Floats, dispersion: float, tolerance: float = 1e-10
    ) -> Solution:
        prior = (self.pooled, WEAK_PRECISION)
        spans = self.bounds[runs]
        weights = self.counts / dispersion
        return solve(self.model, weights, start, spans=spans, prior=prior, tolerance=tolerance)


def over_runs(values: Floats, runs: Ints) -> Floats:
    """Sums (K, ...) of per-stratum values over runs; no differencing, which would lose digits."""
    out = np.empty((len(runs), *values.shape[1:]))
    for first in np.unique(runs[:, 0]):
        which = runs[:, 0] == first
        lengths = runs[which, 1] - first
        out[which] = np.cumsum(values[first : first + lengths.max()], axis=0)[lengths - 1]
    return out
