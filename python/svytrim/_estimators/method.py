"""The contract between an estimator and the rest of the package."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from .._arrays import Floats, Table
from .._covariance import Covariance
from .._design.projection import Projection
from .._statistics.statistic import StatisticFit
from .sample import Sample

if TYPE_CHECKING:
    from .auto.rule import Rule


class Need(NamedTuple):
    """Something from the table that a method wants beside the model."""

    kind: Literal["labels", "matrix"]  # a column of categories, or a formula's model matrix
    source: str


@dataclass(frozen=True)
class Batch:
    """Some replicates, and the work on them that several methods share."""

    sample: Sample
    weights: Floats  # (K, domain); for a table, perhaps a list of its rows
    seeds: Sequence[np.random.SeedSequence] = ()  # one to each, for MCMC
    shared: dict[Hashable, Any] = field(default_factory=dict)

    @cached_property
    def used(self) -> Floats:
        """The weights of the statistic's rows."""
        return self.sample.used(self.weights)

    @cached_property
    def weighted(self) -> Floats:
        return self.sample.weighted.refit(self.used)

    @cached_property
    def unweighted(self) -> Floats:
        return self.sample.unweighted.refit(self.used / self.sample.weights)


class Refits(NamedTuple):
    coef: Floats  # (K, p), with NaN where the fit failed
    noise: Floats | None = None  # (K, p) Monte Carlo variances, in the user's units


@dataclass(frozen=True)
class Posterior:
    """The posterior of the population coefficients, in working units."""

    covariance: Floats
    # (rng, count) -> (chains, count, p) about the estimate. MCMC returns the draws that it made.
    deviations: Callable[[np.random.Generator, int], Floats] | None = None
    stratum_coef: Any = None  # (H, p) posterior means
    tables: dict[str, Table] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Estimate:
    """A method's result, in working units.

    Its variance comes from `fit`, if it only changed the weights. Otherwise it is the weighted
    fit's: widened for a move within `limit`, or else scaled as `posterior` is to `unpooled`.
    """

    coef: Floats
    refit: Callable[[Batch], Refits]  # runs the whole estimator again in each replicate
    description: str
    fit: StatisticFit | None = None
    calibration: tuple[Projection, ...] = ()  # what the fit's weights keep of the design's
    needs_refits: bool = False  # the fit's influences miss too much of how its weights vary
    limit: float | None = None  # auto's
    rule: "Rule | None" = None  # auto's for these estimates, which serves their contrasts too
    posterior: Posterior | None = None
    covariance: Covariance = None  # the posterior's
    unpooled: Covariance = None  # the posterior covariance if nothing were pooled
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
        """Whether it does more than change the weights, and so has a choice of interval."""
        return False

    def _with_posterior(self) -> "Method":
        """The same method, made to give any posterior that it leaves out for speed."""
        return self

    def __repr__(self) -> str:
        ordered = sorted(fields(self), key=lambda f: bool(f.kw_only))
        given = [f for f in ordered if getattr(self, f.name) != f.default]
        options = ", ".join(f"{f.name}={getattr(self, f.name)!r}" for f in given)
        return f"{type(self).__name__}({options})"
