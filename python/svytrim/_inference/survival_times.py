"""The times at which weighted survival curves fall to given shares, such as the median's 0.5."""

from dataclasses import replace
from typing import cast

import numpy as np

from .._algebra.arrays import Floats, Table, quotient
from .._checks.errors import check_number
from .._estimators.sample import Sample
from .._estimators.weighting.plain import Weighted
from .._statistics.statistic import critical_value
from .._statistics.survival import SurvivalCurves
from .analysis import Options, analyse


def times_to_reach(sample: Sample, shares: Floats, level: float) -> Table:
    """Curve by curve. A time is infinite if its curve never falls so far.

    The interval is Woodruff's: the times at which the curve passes the ends of an interval about the
    share, which is as wide on the log scale as the curve's own at the estimate.
    """
    for value in *shares, level:
        check_number("A probability", value, 0, 1)
    curves = cast(SurvivalCurves, sample.statistic)
    wanted = np.tile(shares, (curves.cells.count, 1))
    times = curves.first_at_or_below(sample.weights, wanted)
    points, place = np.unique(np.where(np.isfinite(times), times, 0), return_inverse=True)
    there = replace(
        sample,
        statistic=replace(curves, times=tuple(points), whole=False),
        names=[""] * (len(wanted) * len(points)),
    )
    found = analyse(there, "weighted", Weighted(), Options(judge=False))
    margins = critical_value(found.df, level) * quotient(found.se, found.coef)
    margins = np.take_along_axis(margins.reshape(len(wanted), -1), place.reshape(times.shape), 1)
    factors = np.where(np.isfinite(times), np.exp(np.minimum(margins, 700)), np.nan)
    low, high = (
        curves.first_at_or_below(sample.weights, wanted * own) for own in (factors, 1 / factors)
    )
    return {"estimate": times.ravel(), "conf_low": low.ravel(), "conf_high": high.ravel()}
