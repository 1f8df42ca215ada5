"""What `auto` proposes for a GLM: the average of PWTF1 and random-walk smoothing."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._arrays import Floats, square_root
from ..method import Posterior
from ..pooling.evidence import training_fraction
from ..pooling.exact import pool_exactly
from ..pooling.likely import pattern_posterior
from ..smoothing.normal import smooth_on_grid
from ..strata.data import Stratified
from ..strata.estimator import Settings, Shrunk, StratumMethod


@dataclass(frozen=True, repr=False)
class Average(StratumMethod):
    def _shrink(self, data: Stratified, settings: Settings) -> Shrunk:
        tolerance, fraction = data.rough_tolerance, training_fraction("log", settings.rows)
        parts = [
            pool_exactly(data, pattern_posterior(data, "all", fraction, tolerance), tolerance),
            smooth_on_grid(data, "random_walk", None, None, tolerance),
        ]
        return Shrunk(np.mean([part.coef for part in parts], axis=0), partial(_equally, parts))

    def _describe(self, rows: int) -> str:
        return "the weighted fit, moved towards pooling and smoothing"


def _equally(parts: list[Shrunk]) -> Posterior:
    return mixture([(1 / len(parts), part.coef, part.posterior()) for part in parts])


def mixture(parts: list[tuple[float, Floats, Posterior]]) -> Posterior:
    """Of components (probability, mean, posterior)."""
    centre = sum(chance * mean for chance, mean, _ in parts)
    shifted = [(chance, mean - centre, own) for chance, mean, own in parts]
    return Posterior(
        np.sum([chance * (own.covariance + np.outer(d, d)) for chance, d, own in shifted], axis=0),
        partial(_draw_mixture, [(chance, d, own.deviations) for chance, d, own in shifted]),
        np.sum([chance * own.stratum_coef for chance, _, own in parts], axis=0),
        {name: table for _, _, own in parts for name, table in own.tables.items()},
    )


def normal(covariance: Floats, stratum_coef: Floats) -> Posterior:
    return Posterior(covariance, partial(_draw_normal, covariance), stratum_coef)


def _draw_mixture(
    parts: list[tuple[float, Floats, Any]], rng: np.random.Generator, count: int
) -> Floats:
    draws = np.array([shift + draw(rng, count)[0] for _, shift, draw in parts])
    chosen = rng.choice(len(parts), count, p=[part[0] for part in parts])
    return draws[chosen, np.arange(count)][None]


def _draw_normal(covariance: Floats, rng: np.random.Generator, count: int) -> Floats:
    return rng.standard_normal((1, count, len(covariance))) @ square_root(np.nan_to_num(covariance))
