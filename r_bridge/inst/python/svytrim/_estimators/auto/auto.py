"""The `Auto` method."""

from dataclasses import dataclass, replace

import numpy as np

from ..._errors import check_number
from ..._statistics.cells import TableStatistic
from ..method import Estimate, Method
from ..sample import Sample
from .regression import moved_regression
from .tables import moved_table


@dataclass(frozen=True, repr=False)
class Auto(Method):
    """The default: the weighted fit, moved a bounded way towards pooling and smoothing.

    Args:
        limit: No coefficient but the intercept moves further than this many of the weighted fit's
            standard errors. In large samples its error is then at most sqrt(1 + limit^2) times the
            weighted fit's: 1.17 at the default. A higher limit can gain more, and lose more.
    """

    limit: float = 0.6

    def __post_init__(self) -> None:
        check_number("limit", self.limit, 0, 100, closed=True)

    @property
    def _model_based(self) -> bool:
        return True

    def _estimate(
        self, sample: Sample, seed: np.random.SeedSequence, n_jobs: int | None
    ) -> Estimate:
        if isinstance(sample.statistic, TableStatistic):
            found = moved_table(sample, self.limit, n_jobs)
        else:
            found = moved_regression(sample, self.limit, seed, n_jobs)
        return replace(found, limit=self.limit)
