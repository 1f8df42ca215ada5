"""The contract between an estimator and the rest of the package."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Floats, Table
from .._algebra.covariance import Covariance
from .._design.steps import OwnStep
from .._running.shared import SharesWork
from .._statistics.statistic import StatisticFit
from .sample import Sample


@dataclass(frozen=True)
class Batch(SharesWork):
    """Some replicates, and the work on them that several methods share."""

    sample: Sample
    weights: Floats  # (K, domain); for a table, perhaps a list of its rows, to spare a copy
    seeds: Sequence[np.random.SeedSequence] = ()  # one to each, for MCMC
    known_counts: Floats | None = None  # (K, domain) if weighting steps have hidden them
    # After weighting steps: the weights and the counts (K, all rows), of the domain and beyond.
    whole: Callable[[], tuple[Floats, Floats]] | None = None

    @cached_property
    def counts(self) -> Floats:
        """How many times each of the domain's rows is in each replicate."""
        if self.known_counts is not None:
            return self.known_counts
        return self.weights / self.sample.survey.weights[self.sample.domain]

    @cached_property
    def used(self) -> Floats:
        """The weights of the statistic's rows."""
        return self.sample.used(self.weights)

    @cached_property
    def weighted(self) -> Floats:
        return self.sample.weighted.refit(self.used)

    @cached_property
    def unweighted(self) -> Floats:
        return self.sample.unweighted.refit(self.sample.used(self.counts))


class Refits(NamedTuple):
    coef: Floats  # (K, p), with NaN where the fit failed
    noise: Floats | None = None  # (K, p) Monte Carlo variances, in the user's units


@dataclass(frozen=True)
class Posterior:
    """The posterior of the population coefficients, in working units."""

    covariance: Floats
    # (rng, count) -> (chains, count, p) about the estimate. MCMC returns the draws that it made.
    deviations: Callable[[np.random.Generator, int], Floats]
    stratum_coef: Floats  # (H, p) posterior means
    tables: dict[str, Table] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A method's result, in working units. Each kind has its own variance.

    Two kinds follow. The third is `Moved`, in auto/rule.py.
    """

    coef: Floats
    refit: Callable[[Batch], Refits]  # runs the whole estimator again in each replicate
    description: str = ""  # what its name leaves unsaid
    posterior: Posterior | None = None  # of a regression's coefficients
    noise: Floats | None = None  # (p,) Monte Carlo variances, in the user's units
    denominators: Floats | None = None  # (p,) of ratios of margins
    of_model: "Estimate | None" = None  # the coefficients that margins are predicted from
    tables: dict[str, Table] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Reweighted(Estimate):
    """The statistic under other weights. Its variance is the design's."""

    fit: StatisticFit
    step: OwnStep  # how the fit's weights were made from the design's
    account: str = ""  # a plain sentence on what it did with the weights
    needs_refits: bool = False  # the fit's influences miss too much of how its weights vary


@dataclass(frozen=True, kw_only=True)
class Modelled(Estimate):
    """By pooling or smoothing. Its variance is the posterior's, widened by the design effect."""

    covariance: Covariance  # the posterior's
    unpooled: Covariance  # the posterior's if nothing were pooled


@dataclass(frozen=True, repr=False)
class Method(ABC):
    """A frozen choice of estimator and its options."""

    @abstractmethod
    def _estimate(self, sample: Sample, seed: np.random.SeedSequence) -> Estimate: ...

    @abstractmethod
    def _for_methods(self, estimate: Estimate) -> str:
        """What it did with the weights, in sentences for a methods section."""

    def _label_column(self) -> str | None:
        """A column of categories that it needs beside the statistic's."""
        return None

    def _weight_formula(self) -> str | None:
        """A formula whose matrix it needs."""
        return None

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
