"""The `Auto` method."""

from dataclasses import dataclass, replace

import numpy as np

from ..._checks.errors import check_number
from ..._checks.messages import Message, option
from ..._design.diagnostics import design_effect
from ..method import Estimate, Method
from ..sample import Sample
from .margins import moved_margins
from .models import moved_coefficients
from .posterior import with_posterior
from .rule import Moved
from .tables import moved_table

_MILD = 2  # under this design effect, vignettes/choosing.md advises the weighted fit


@dataclass(frozen=True, repr=False)
class Auto(Method):
    """The default method, which moves each weighted estimate a bounded way towards less noisy ones.

    The less noisy estimates come from equal weights and from capped weights. They may be biased, so
    the data decide how far to move, and `limit` bounds what the move can cost. The name `"auto"`
    stands for `Auto()`. It is not for the propensity weights of a treatment, since the less noisy
    estimates are then confounded.

    Args:
        limit: The longest move allowed for any slope, margin, contrast or cell of a table, in standard
            errors of the weighted estimate. The default is 0.6. A slope's root mean squared error is
            then at most 1.155 times the weighted fit's, if that fit is unbiased, its standard error is
            right, many heavy rows and events carry it, and no columns are nearly collinear. That bound is
            1.047 for a limit of 0.3, and 1.31 for a limit of 1. A higher limit can gain more, and can
            lose more.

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

    def _for_methods(self, estimate: Estimate) -> str:
        return (
            "The weights were handled by svytrim's method auto. It starts from the fully weighted estimates, "
            "and moves them a bounded way towards less variable ones."
        )

    def _estimate(self, sample: Sample, seed: np.random.SeedSequence) -> Moved:
        if sample.statistic.by_cell:
            moved = moved_table(sample, self.limit)
        elif sample.statistic.basis is None:
            moved = moved_margins(sample, self.limit)
        else:
            moved = moved_coefficients(sample, self.limit)
        return replace(moved, notes=moved.notes + _mild_notes(sample))


class _WithPosterior(Auto):
    def _estimate(self, sample: Sample, seed: np.random.SeedSequence) -> Moved:
        return with_posterior(super()._estimate(sample, seed), sample, seed)


def _mild_notes(sample: Sample) -> tuple[str, ...]:
    if (effect := design_effect(sample.weights)) >= _MILD:
        return ()
    text = (
        f"The weights are mild (design effect {effect:.2f}), so auto gains little: consider "
        f"{option('method', 'weighted')}."
    )
    return (Message.of("mild", text),)
