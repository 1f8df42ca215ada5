"""The `Auto` method."""

from dataclasses import dataclass

import numpy as np

from ..._errors import check_number
from ..method import Method, Moved
from ..sample import Sample
from .margins import moved_margins
from .models import moved_coefficients
from .posterior import with_posterior
from .tables import moved_table


@dataclass(frozen=True, repr=False)
class Auto(Method):
    """The default method, which moves each weighted estimate a bounded way towards less noisy ones.

    The less noisy estimates come from equal weights and from capped weights. They may be biased, so
    the data decide how far to move, and `limit` bounds what the move can cost. The name `"auto"`
    stands for `Auto()`.

    Args:
        limit: The longest move allowed for any slope, margin, contrast or cell of a table, in standard
            errors of the weighted estimate. The default is 0.6. In large samples, a slope's root mean
            squared error is then at most 1.155 times the weighted fit's. That bound is 1.047 for a
            limit of 0.3, and 1.31 for a limit of 1. A higher limit can gain more, and can lose more.

    Examples:
        >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
        >>> fit = svt.fit("ageOFocc ~ sex + seatbelt", design, method=svt.Auto(limit=0.3))
        >>> fit.details["moves"]["move"].round(2).tolist()
        [-0.06, 0.29, 0.3]
    """

    limit: float = 0.6

    def __post_init__(self) -> None:
        check_number("limit", self.limit, 0, 100, closed=True)

    @property
    def _model_based(self) -> bool:
        return True

    def _with_posterior(self) -> Method:
        return _WithPosterior(self.limit)

    def _estimate(self, sample: Sample, seed: np.random.SeedSequence, n_jobs: int | None) -> Moved:
        if sample.statistic.by_cell:
            return moved_table(sample, self.limit, n_jobs)
        if sample.statistic.basis is None:
            return moved_margins(sample, self.limit, n_jobs)
        return moved_coefficients(sample, self.limit, n_jobs)


class _WithPosterior(Auto):
    def _estimate(self, sample: Sample, seed: np.random.SeedSequence, n_jobs: int | None) -> Moved:
        return with_posterior(super()._estimate(sample, seed, n_jobs), sample, seed, n_jobs)
