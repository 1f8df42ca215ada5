"""What an estimator is given: a statistic, its design, and the weighted fit that all refer to."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from .._algebra.arrays import Column, Floats, Ints, Mask
from .._algebra.compact import Matrix
from .._design.survey import Survey
from .._model.families import Family
from .._model.model import Model
from .._running.shared import SharesWork
from .._running.threads import threads_for
from .._statistics.cells import TableFit
from .._statistics.margins import MarginFit
from .._statistics.models import regression_of
from .._statistics.regression import Regression, RegressionFit
from .._statistics.statistic import Statistic, StatisticFit


class Extras(NamedTuple):
    """What the methods need from the table beside the statistic, by column or by formula."""

    labels: dict[str, Column]  # on all of the design's rows
    matrices: dict[str, Floats]  # on the statistic's rows


@dataclass(frozen=True, kw_only=True)
class Sample(SharesWork):
    """The statistic's rows are `survey.rows`. `domain` also has the rows dropped as incomplete."""

    statistic: Statistic
    survey: Survey
    domain: Ints
    names: list[str]  # of its estimates
    extras: Extras

    @property
    def model(self) -> Model:
        return cast(Regression, self.statistic.source).model

    @property
    def coefficients(self) -> int:
        """How many the statistic's model has. A table has none."""
        model = self.statistic.source
        return 0 if model is None or model.basis is None else len(model.basis)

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
    def weighted(self) -> StatisticFit:
        return self.statistic.fit(self.weights)

    @property
    def regression_fit(self) -> RegressionFit:
        """`weighted`, for a statistic that has a `basis`."""
        return cast(RegressionFit, self.weighted)

    @property
    def table_fit(self) -> TableFit:
        """`weighted`, for a statistic that goes `by_cell`."""
        return cast(TableFit, self.weighted)

    @property
    def margin_fit(self) -> MarginFit:
        """`weighted`, for a statistic that is predicted from its `source`."""
        return cast(MarginFit, self.weighted)

    @property
    def start(self) -> Floats | None:
        """Where a fit under other weights should begin."""
        return None if self.weighted.warnings else self.weighted.coef

    @cached_property
    def unweighted(self) -> StatisticFit:
        return self.statistic.fit(self.ones, self.start)

    def used(self, weights: Floats) -> Floats:
        """The statistic's rows of weights (..., domain)."""
        if len(self.domain) == len(self.survey.rows):
            return weights
        return np.take(weights, np.searchsorted(self.domain, self.survey.rows), axis=-1)


def regression_sample(
    survey: Survey,
    complete: Mask,
    family: Family,
    x: Matrix,
    y: Floats,
    offset: Floats | None,
    names: list[str],
    extras: Extras,
    levels: Sequence[str] = (),
) -> Sample:
    """Formulas and the R package both enter here.

    x, y and the offset cover the `complete` rows of the domain that have a positive weight.
    """
    if family.name == "cox":  # it takes the logarithm of sums of weights
        survey.restrict(complete).refuse_negative("A Cox model")
    with threads_for(len(names)):
        statistic = regression_of(family, x, y, offset, levels)
    kept = statistic.names([names[j] for j in statistic.model.kept])
    return Sample(
        statistic=statistic,
        survey=survey.restrict(complete),
        domain=survey.rows,
        names=kept,
        extras=extras,
    )
