"""Pooling by MCMC: the two routes in the appendix of Elliott's GLM paper.

A run's factor is its Laplace evidence times the ratio of its true posterior to the approximate
one. So the chain corrects the integral of the likelihood; a fractional Bayes factor keeps the
approximation in its denominator, as it does in the paper.
"""

from collections import Counter
from functools import partial
from itertools import pairwise

import numpy as np

from ..._algebra.arrays import Floats, Ints, Table
from ..._model.solver import derivatives
from ..mcmc.chains import Plan, run_chains
from ..mcmc.records import PoolState, Rows, Runs
from ..strata.data import WEAK_PRECISION, Stratified
from ..strata.estimator import Settings, Shrunk
from .exact import pattern_tables
from .patterns import PatternPosterior


class _PoolChain:
    def __init__(
        self,
        rows: Rows,
        runs: Runs,
        patterns: PatternPosterior,
        jump: bool,
        rng: np.random.Generator,
    ) -> None:
        self.rows, self.runs, self.patterns, self.jump, self.rng = rows, runs, patterns, jump, rng
        count = len(runs.mode)
        self.state = PoolState(
            runs.mode.copy(), np.zeros(count), np.full(count, 2.0), np.zeros(count, bool)
        )
        self.last = self._approximate_cuts(1)[0]
        self.seen: Counter[tuple[int, ...]] = Counter()

    def _approximate_cuts(self, count: int) -> Ints:
        ends = self.patterns.sample(self.rng, count) >= 0
        return np.column_stack([np.ones(count, dtype=np.int64), ends])

    def advance(self, iterations: int, warming: bool) -> Floats:
        from ..mcmc import cache, kernels

        cuts = (
            np.tile(self.last, (iterations, 1)) if self.jump else self._approximate_cuts(iterations)
        )
        out = np.empty((iterations, len(self.last) - 1, self.runs.mode.shape[1]))
        cache.run(
            kernels.pool, self.rng, self.rows, self.runs, self.state, self.jump, warming, cuts, out
        )
        self.last = cuts[-1]
        if not warming:
            self.seen.update(map(tuple, cuts.tolist()))
        return out


def pool_by_mcmc(
    data: Stratified, patterns: PatternPosterior, sampler: str, plan: Plan, settings: Settings
) -> Shrunk:
    evidence = patterns.evidence
    index = np.full((data.strata + 1,) * 2, -1)
    index[tuple(evidence.runs.T)] = np.arange(len(evidence.runs))
    spans = data.bounds[evidence.runs]
    peak = derivatives(data.model, evidence.coef, data.likelihood_weights, spans=spans).value
    peak -= WEAK_PRECISION / 2 * ((evidence.coef - data.pooled) ** 2).sum(axis=1)
    root = np.linalg.cholesky(np.linalg.inv(evidence.covariance))
    np.einsum("kii->ki", root)[:] **= -1
    arrays = evidence.runs, index, evidence.log_factor, evidence.coef, root, peak, data.pooled
    runs = Runs._make([*(np.array(values, order="C") for values in arrays), WEAK_PRECISION])
    start = partial(_PoolChain, Rows.of(data), runs, patterns, sampler == "product_space")
    return run_chains(data, start, plan, settings, partial(_tables, runs))


def _tables(runs: Runs, chains: list[_PoolChain]) -> dict[str, Table]:
    seen: Counter[tuple[int, ...]] = sum((chain.seen for chain in chains), Counter())
    cuts = np.average(list(seen), axis=0, weights=list(seen.values()))[1:-1]
    likeliest = [
        (tuple(runs.between[ends] for ends in pairwise(np.flatnonzero(cut))), times / seen.total())
        for cut, times in seen.most_common(5)
    ]
    return pattern_tables(runs.span, cuts, likeliest)
