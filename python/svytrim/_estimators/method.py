"""The contract between an estimator and the rest of the package."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Literal, NamedTuple

import numpy as np

from .._arrays import Floats, Table
from .._design.projection import Projection
from .sample import Sample, WeightedFit


class Need(NamedTuple):
    """Something from the table that a method wants beside the model."""

    kind: Literal["labels", "matrix"]  # a column of categories, or a formula's model matrix
    source: str


class Refits(NamedTuple):
    coef: Floats  # (K, p), with NaN where the fit failed
    noise: Floats | None = None  # (K, p) Monte Carlo variances, in the user's units


@dataclass(frozen=True)
class Posterior:
    """The posterior of the population coefficients, in working units."""

    covariance: Floats
    unpooled_covariance: Floats  # the same with no pooling, to calibrate against
    # (rng, count) -> (chains, count, p) about the estimate. MCMC returns the draws that it made.
    deviations: Callable[[np.random.Generator, int], Floats]
    sampled: bool = False
    # If set, the calibrated covariance is the weighted fit's plus this.
    widening: Floats | None = None


@dataclass(frozen=True)
class Estimate:
    """Either `posterior` is set, or `fit` is: the estimator solved a weighted score equation."""

    coef: Floats
    # Runs the whole estimator again under replicate weights (K, domain), from one seed each.
    refit: Callable[[Floats, list[np.random.SeedSequence]], Refits]
    description: str
    fit: WeightedFit | None = None
    calibration: tuple[Projection, ...] = ()  # what the fit's weights keep of the design's
    posterior: Posterior | None = None
    noise: Floats | None = None  # (p,) Monte Carlo variances, in the user's units
    tables: dict[str, Table] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, repr=False)
class Method(ABC):
    """A frozen choice of estimator and its options."""

    @abstractmethod
    def _estimate(
        self, sample: Sample, seed: np.random.SeedSequence, n_jobs: int | None
    ) -> Estimate: ...

    def _needs(self) -> tuple[Need, ...]:
        return ()

    @property
    def _model_based(self) -> bool:
        """Whether it has a posterior, and so a choice of interval."""
        return False

    def __repr__(self) -> str:
        ordered = sorted(fields(self), key=lambda f: bool(f.kw_only))
        given = [f for f in ordered if getattr(self, f.name) != f.default]
        options = ", ".join(f"{f.name}={getattr(self, f.name)!r}" for f in given)
        return f"{type(self).__name__}({options})"
