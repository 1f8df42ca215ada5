"""The posterior of B under pooling, from the exact recursion."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._algebra.arrays import Floats, Ints, Table, apply, square_root
from ..method import Posterior
from ..strata.data import Stratified
from ..strata.estimator import Shrunk
from ..strata.target import population_coef, sensitivity
from .patterns import PatternPosterior


def pool_exactly(data: Stratified, patterns: PatternPosterior, tolerance: float) -> Shrunk:
    evidence = patterns.evidence
    coef = population_coef(data, evidence.runs, evidence.coef, patterns.run_probability, tolerance)
    return Shrunk(coef, partial(_summarise, data, patterns, coef, tolerance))


def _summarise(
    data: Stratified, patterns: PatternPosterior, coef: Floats, tolerance: float
) -> Posterior:
    evidence, probability, n = patterns.evidence, patterns.run_probability, data.counts.sum()
    level, slope = np.zeros_like(evidence.coef), np.zeros_like(evidence.covariance)
    likely = probability > tolerance
    level[likely], slope[likely] = sensitivity(
        data, coef, evidence.runs[likely], evidence.coef[likely]
    )
    # Every pattern's runs cover the strata once, so this centres the sum over any of them.
    level -= np.outer(np.diff(evidence.runs)[:, 0] / data.strata, probability @ level)
    within = slope @ evidence.covariance @ slope.swapaxes(1, 2)
    if evidence.rss is None:
        totals, scale = patterns.totals_with_run(level), probability
    else:  # given the pattern, the residual variance has mean RSS / (n - 2)
        both = patterns.totals_with_run(np.column_stack([level, evidence.rss]))
        totals, scale = both[:, :-1], both[:, -1] / max(n - 2, 1)
    between = level.T @ totals
    covariance = np.tensordot(scale, within, axes=1) + (between + between.T) / 2
    return Posterior(
        covariance,
        _PatternDraws(PatternPosterior(evidence), level, within, n),
        stratum_means(evidence.runs, evidence.coef, probability),
        pattern_tables(evidence.runs, patterns.cut_probability, patterns.likeliest(5)),
    )


@dataclass(frozen=True)
class _PatternDraws:
    patterns: PatternPosterior
    level: Floats
    within: Floats
    n: float

    def __call__(self, rng: np.random.Generator, count: int) -> Floats:
        chosen, rss = self.patterns.sample(rng, count), self.patterns.evidence.rss
        used = np.unique(chosen[chosen >= 0])
        roots = square_root(self.within[used])
        centre, spread = np.zeros((2, count, self.level.shape[1]))
        for column in chosen.T:
            for run in np.unique(column[column >= 0]):
                draws = np.flatnonzero(column == run)
                centre[draws] += self.level[run]
                normal = rng.standard_normal((len(draws), centre.shape[1]))
                spread[draws] += apply(roots[np.searchsorted(used, run)], normal)
        if rss is not None:
            total = np.where(chosen >= 0, rss[chosen], 0).sum(axis=1)
            spread *= np.sqrt(total / rng.chisquare(self.n, count))[:, None]
        return (centre + spread)[None]


def stratum_means(runs: Ints, coef: Floats, probability: Floats) -> Floats:
    """Each stratum's coefficients (H, p), averaged over the runs that it may be in."""
    strata = np.arange(runs.max())[:, None]
    return (((runs[:, 0] <= strata) & (strata < runs[:, 1])) * probability) @ coef


def pattern_tables(
    runs: Ints, cuts: Floats, likeliest: list[tuple[tuple[int, ...], float]]
) -> dict[str, Table]:
    def spell(path: tuple[int, ...]) -> str:
        return " | ".join(f"{b}" if b == a + 1 else f"{a + 1}-{b}" for a, b in runs[list(path)])

    return {
        "cuts": {"after_stratum": np.arange(1, len(cuts) + 1), "probability": cuts},
        "patterns": {
            "pattern": [spell(path) for path, _ in likeliest],
            "probability": np.array([chance for _, chance in likeliest]),
        },
    }
