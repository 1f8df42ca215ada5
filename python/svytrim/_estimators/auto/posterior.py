"""The draws and the weight strata's tables that a GLM fitted by `auto` offers.

`auto`'s estimate uses neither pooling nor smoothing, so this is run only when it is asked for. The
posterior is that of PWTF1 and random-walk smoothing, mixed with the one that pools nothing as far
as `auto` has stayed at the weighted fit. It is centred on `auto`'s estimate.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._algebra.arrays import Floats, square_root
from ..._design.variance import design_covariance
from ..method import Posterior
from ..pooling.evidence import training_fraction
from ..pooling.exact import pool_exactly
from ..pooling.likely import pattern_posterior
from ..sample import Sample
from ..smoothing.normal import smooth_on_grid
from ..strata.data import Stratified
from ..strata.estimator import Breakdown, Settings, Shrunk, StratumMethod
from .rule import Moved


def with_posterior(auto: Moved, sample: Sample, seed: np.random.SeedSequence) -> Moved:
    if not sample.statistic.is_glm:
        return auto
    if "auto" in auto.tables:  # or else it kept the weighted fit
        with suppress(Breakdown):
            average = _Average()._estimate(sample, seed)
            assert average.posterior is not None
            share = np.asarray(auto.tables["auto"]["share"])[0]
            strata = average.posterior.stratum_coef
            parts = [
                (share, average.coef, average.posterior),
                (1 - share, sample.weighted.coef, _normal(average.unpooled.matrix(), strata)),
            ]
            return replace(auto, posterior=_mixture(parts), tables=auto.tables | average.tables)
    covariance = design_covariance(sample.survey, sample.weighted.influence())
    return replace(auto, posterior=_normal(covariance.matrix(), np.empty(0)))


@dataclass(frozen=True, repr=False)
class _Average(StratumMethod):
    def _shrink(self, data: Stratified, settings: Settings) -> Shrunk:
        tolerance, fraction = data.rough_tolerance, training_fraction("log", settings.rows)
        parts = [
            pool_exactly(data, pattern_posterior(data, "all", fraction, tolerance), tolerance),
            smooth_on_grid(data, "random_walk", None, None, tolerance),
        ]
        return Shrunk(np.mean([part.coef for part in parts], axis=0), partial(_equally, parts))

    def _describe(self, rows: int) -> str:
        return "the average of pooling and smoothing"


def _equally(parts: list[Shrunk]) -> Posterior:
    return _mixture([(1 / len(parts), part.coef, part.posterior()) for part in parts])


def _mixture(parts: list[tuple[float, Floats, Posterior]]) -> Posterior:
    """Of components (probability, mean, posterior)."""
    centre = sum(chance * mean for chance, mean, _ in parts)
    shifted = [(chance, mean - centre, own) for chance, mean, own in parts]
    return Posterior(
        np.sum([chance * (own.covariance + np.outer(d, d)) for chance, d, own in shifted], axis=0),
        partial(_draw_mixture, shifted),
        np.sum([chance * own.stratum_coef for chance, _, own in parts], axis=0),
        {name: table for _, _, own in parts for name, table in own.tables.items()},
    )


def _normal(covariance: Floats, stratum_coef: Floats) -> Posterior:
    return Posterior(covariance, partial(_draw_normal, covariance), stratum_coef)


def _draw_mixture(
    parts: list[tuple[float, Floats, Posterior]], rng: np.random.Generator, count: int
) -> Floats:
    draws = np.array([shift + own.deviations(rng, count)[0] for _, shift, own in parts])
    chosen = rng.choice(len(parts), count, p=[part[0] for part in parts])
    return draws[chosen, np.arange(count)][None]


def _draw_normal(covariance: Floats, rng: np.random.Generator, count: int) -> Floats:
    return rng.standard_normal((1, count, len(covariance))) @ square_root(np.nan_to_num(covariance))
