"""The checks on survival times, for curves, their tests and Cox models alike.

The first three columns of y are the time of entry, the time of leaving, and 1 if that was by the event.
"""

import numpy as np

from .._algebra.arrays import Floats
from .._checks.errors import SvytrimError, counted, warn

NO_ENTRY = -1e100  # the time of entry of those who were at risk from the start


def without_unusable_times(y: Floats) -> Floats:
    """Rows that were never at risk become missing. A warning counts them, and those that lack a time."""
    if missing := int((np.isnan(y[:, :2]).any(axis=1) & ~np.isnan(y[:, 2])).sum()):
        warn(f"The time is missing in {counted(missing, 'row')}, which the model leaves out.")
    if (early := (y[:, 1] <= y[:, 0]) & (y[:, 1] >= 0)).any():
        warn(
            f"The time is not after the entry in {counted(int(early.sum()), 'row')}, which are left out."
        )
    return np.where(early[:, None], np.nan, y)


def checked_follow_up(y: Floats) -> Floats:
    """Complete rows, in which times that differ only by rounding, as sums of fractions do, are tied."""
    y = y.copy()
    times, real = y[:, :2], y[:, :2] > NO_ENTRY
    if negative := int((real & (times < 0)).any(axis=1).sum()):
        raise SvytrimError(
            f"The time is negative in {counted(negative, 'row')}. If that is a code for "
            "missing, recode it; or else measure time from an earlier origin."
        )
    if real.any():
        values, ranks = np.unique(times[real], return_inverse=True)
        is_new = np.append(True, np.diff(values) > 1.5e-8 * values.mean())
        times[real] = values[is_new][np.cumsum(is_new) - 1][ranks]
    if (times[:, 0] == times[:, 1]).any():
        raise SvytrimError(
            "Some times differ from their starts only by rounding. Leave those rows out."
        )
    return y
