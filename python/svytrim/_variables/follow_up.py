"""The checks on survival times, for curves, their tests and Cox models alike.

The first three columns of y are the time of entry, the time of leaving, and 1 if that was by the event.
"""

import re
from collections.abc import Collection, Mapping

import numpy as np

from .._algebra.arrays import Floats
from .._checks.errors import SvytrimError, counted, listing, warn
from .._checks.messages import Message

NO_ENTRY = -1e100  # the time of entry of those who were at risk from the start
_ROUNDING = 1.5e-8


def is_strata(term: str) -> bool:
    return bool(re.match(r"\s*(survival::)?strata\(", term))


def is_model_term(term: str) -> bool:
    """Whether it is one of the other terms that have a special meaning in R's survival models."""
    return bool(re.match(r"\s*(\w+::)?(offset|cluster|tt|pspline|ridge|frailty[.a-z]*)\(", term))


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
        is_new = np.append(True, np.diff(values) > _ROUNDING * values.mean())
        times[real] = values[is_new][np.cumsum(is_new) - 1][ranks]
    if (times[:, 0] == times[:, 1]).any():
        raise SvytrimError(
            "Some times differ from their starts only by rounding. Leave those rows out."
        )
    return y


def just_after(times: Floats | float) -> Floats:
    """So that a time that is asked for takes in the events that differ from it only by rounding."""
    return np.multiply(times, 1 + _ROUNDING * np.sign(times))


def gap_warnings(groups: Mapping[str, Floats], until: float) -> tuple[str, ...]:
    """With late entry, nobody may be at risk for a while. `groups` has each one's y, by its name."""
    for name, y in groups.items():
        if len(y) and y[:, 0].max() > y[:, 1].min():
            entry, leaving = y[y[:, 0].argsort(), :2].T
            reached = np.maximum.accumulate(leaving)[:-1]
            if len(gaps := np.flatnonzero((entry[1:] > reached) & (reached < until))):
                start, end = reached[gaps[0]], entry[gaps[0] + 1]
                text = (
                    f"Nobody{name and f' in {name}'} is at risk between {start:g} and {end:g}, so survival "
                    f"beyond {start:g} cannot be relied on. Start later: keep the rows that leave after "
                    "some time by which many have entered, and raise their entry to that time."
                )
                return (Message.of("empty_risk_set", text),)
    return ()


def warn_of_time_among(covariates: Collection[str], times: Collection[str]) -> None:
    """`times` are the variables that say when each row left, and not when it entered."""
    if shared := [name for name in times if name in covariates]:
        warn(
            f"{listing(shared)} is both the time and in a covariate, which then gives the outcome away. For "
            "an effect that changes over time, split each row's follow-up, and use the time of entry."
        )
