"""The formula function that makes a survival response."""

from typing import Any

import numpy as np

from .._algebra.arrays import Floats
from .._checks.errors import SvytrimError, counted, listing, warn
from .factors import as_series, number
from .table import categories


def surv(time: Any, time2: Any = None, event: Any = None) -> Floats:
    """Columns of start, stop and event. As in R, a third argument makes the first the entry."""
    given = [number(as_series(part)) for part in (time, time2, event) if part is not None]
    if len(given) < 2:
        raise SvytrimError("it needs a time and an event, as in Surv(time, died).")
    if any(part.dtype.kind not in "fiu" for part in given[:-1]):
        raise SvytrimError("its times must be numbers. Turn dates into days since the origin.")
    if given[-1].dtype.kind not in "fiu" or not given[-1].dropna().isin((0, 1)).all():
        levels = categories(given[-1])[1]
        raise SvytrimError(
            f"its event must be 0/1 or logical, but has the values {listing(levels)}. Name the event, "
            f"as in Surv(time, status == {levels[-1]!r})."
        )
    *times, status = np.broadcast_arrays(*(part.to_numpy(dtype=float) for part in given))
    # Without entry, all are at risk from before any time: the least number stands for that.
    out = np.column_stack(
        [
            times[0] if len(times) > 1 else np.full(len(status), -np.finfo(float).max),
            times[-1],
            status,
        ]
    )
    if missing := int((np.isnan(out[:, :2]).any(axis=1) & ~np.isnan(status)).sum()):
        warn(f"The time is missing in {counted(missing, 'row')}, which the model leaves out.")
    if (early := (out[:, 1] <= out[:, 0]) & (out[:, 1] >= 0)).any():
        warn(
            f"The time is not after the entry in {counted(int(early.sum()), 'row')}, which are left out."
        )
        out[early] = np.nan
    return out
