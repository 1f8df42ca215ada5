"""The designs that an audit compares, and the caps that it tries."""

from collections.abc import Sequence

import numpy as np

from .._checks.errors import SvytrimError, listing
from .._checks.messages import call, option
from .._inference.audit import audit
from .._input.table import is_reordered
from .._results.audit import Audit
from .._results.audit_page import RESULT_COLUMNS
from .operations import (
    DesignState,
    Operation,
    Weighting,
    replay,
)
from .prepare import outcomes_of


def audit_of(
    *,
    start: DesignState,
    operations: Sequence[Operation],
    now: DesignState,
    against: DesignState | None,
    outcomes: list[str],
    by: list[str],
    header: dict[str, str],
) -> Audit:
    """Of the design that `operations` took from its `start` to what it is `now`."""
    if not outcomes:
        raise SvytrimError(f"{option('outcomes')} is empty. Name at least one column.")
    if taken := sorted(set(by) & set(RESULT_COLUMNS)):
        raise SvytrimError(
            f"{listing(taken)} is also a column of the result. Write it as 'factor({taken[0]})', or "
            f"give it another name with {call('assign()')}."
        )
    after = earlier = uncapped = now.survey
    weighting = [(k, each) for k, each in enumerate(operations) if isinstance(each, Weighting)]
    if weighting:
        k, last = weighting[-1]
        before = replay(start, operations[:k])
        earlier = before.survey.restrict(after.domain)
        if (others := last.without_cap()) is not None:
            uncapped = replay(before, others).survey.restrict(after.domain) if others else earlier
    compared = "the design before its last weighting step"
    if against is not None:
        _check_same_rows(now, against)
        earlier, compared = against.survey, "the other design"
    elif not weighting:
        compared = "the same design, since it has had no weighting step"
    rows = np.unique(np.concatenate([survey.rows for survey in (earlier, after, uncapped)]))
    found = audit(
        before=earlier,
        after=after,
        outcomes=outcomes_of(outcomes, by, now.data, after, rows),
        uncapped=uncapped,
        last=after.steps[-1] if after.steps else None,
    )
    return Audit(found, header | {"Before": compared}, now.notes)


def _check_same_rows(one: DesignState, other: DesignState) -> None:
    shared = one.data.columns.drop_duplicates(keep=False).intersection(
        other.data.columns.drop_duplicates(keep=False)
    )
    if not one.data.index.equals(other.data.index) or any(
        is_reordered(one.data[n], other.data[n]) for n in shared
    ):
        raise SvytrimError(
            f"{option('against')} must be a design of the same rows, in the same order. Make both "
            "from one table."
        )
    if not np.array_equal(one.survey.domain, other.survey.domain):
        raise SvytrimError("The two designs have different domains. Take the same subset of each.")
