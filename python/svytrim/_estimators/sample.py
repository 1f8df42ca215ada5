"""What an estimator is given: a statistic, its design, and the weighted fit that all refer to."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._arrays import Floats, Ints
from .._design.survey import Survey
from .._model.model import Model

Shared = TypeVar("Shared")


class Labels(NamedTuple):
    """A column of categories: a code for each of the design's rows, and -1 where it is missing."""

    codes: Ints
    names: list[str]


@dataclass(frozen=True)
class Sample:
    """The statistic's rows are `survey.rows`. `domain` also has the rows dropped as incomplete."""

    statistic: Any  # a Statistic. Code that serves one kind alone reaches further into it.
    survey: Survey
    domain: Ints
    names: list[str]  # of its estimates
    columns: dict[Hashable, Any] = field(default_factory=dict)  # those the methods asked for
    _shared: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @property
    def model(self) -> Model:
        """Of a regression."""
        return self.statistic.model

    @cached_property
    def weights(self) -> Floats:
        whole, rows = self.survey.weights, self.survey.rows
        return whole if len(rows) == len(whole) else whole[rows]

    @cached_property
    def ones(self) -> Floats:
        return np.ones_like(self.weights)

    @cached_property
    def design_df(self) -> int:
        return self.survey.design_df(self.domain)

    @cached_property
    def weighted(self) -> Any:
        """The statistic's `StatisticFit` under the design's weights."""
        return self.statistic.fit(self.weights)

    @property
    def start(self) -> Floats | None:
        """Where a fit under other weights should begin."""
        return None if self.weighted.warnings else self.weighted.coef

    @cached_property
    def unweighted(self) -> Any:
        return self.statistic.fit(self.ones, self.start)

    def used(self, weights: Floats) -> Floats:
        """The statistic's rows of weights (..., domain)."""
        if len(self.domain) == len(self.survey.rows):
            return weights
        return np.take(weights, np.searchsorted(self.domain, self.survey.rows), axis=-1)

    def share(self, key: Hashable, make: Callable[[], Shared]) -> Shared:
        """Work that several methods need, done once."""
        if key not in self._shared:
            self._shared[key] = make()
        return self._shared[key]
