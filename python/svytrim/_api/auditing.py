"""The designs that an audit compares, and the caps that it tries."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._algebra.arrays import Floats, Table, from_records, stacked
from .._checks.errors import SvytrimError, listing
from .._checks.messages import call, option
from .._design.diagnostics import design_effect
from .._design.survey import Survey
from .._inference.audit import audit
from .._input.table import is_reordered
from .._results.audit import Audit
from .._results.audit_page import RESULT_COLUMNS
from .operations import (
    DesignState,
    Operation,
    Weighed,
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
    history: Sequence[Weighed]
    compared, history = "the design before its last weighting step", now.history
    if weighting and len(earlier.rows) < len(now.history[-1].before.rows):
        compared += f", on the {len(earlier.rows):,} rows that are in its domain now"
    if against is not None:
        _check_same_rows(now, against)
        earlier, compared = against.survey, "the other design"
        if not np.array_equal(earlier.domain, after.domain):
            compared += f", which has {len(earlier.rows):,} rows in its domain"
        history = _since(history, against.history)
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
    found = replace(found, stages=_stages(history, after), response=_response(history))
    steps = {f"Step {k}": each.text for k, each in enumerate(history, 1)}
    return Audit(found, header | steps | {"Before": compared}, now.notes)


def _since(history: Sequence[Weighed], earlier: Sequence[Weighed]) -> Sequence[Weighed]:
    """The steps that came after the `earlier` ones, if ours began with those; or else all of ours."""
    is_start = len(earlier) <= len(history) and all(
        np.array_equal(one.after.weights, other.after.weights)
        for one, other in zip(earlier, history, strict=False)
    )
    return history[len(earlier) :] if is_start else history


def _stages(history: Sequence[Weighed], final: Survey) -> Table:
    def record(name: str, text: str, survey: Survey, factors: Floats) -> dict[str, object]:
        weights = survey.weights[survey.rows]
        return {
            "step": name,
            "rows": len(weights),
            "total": weights.sum(),
            "design_effect": design_effect(weights),
            "min_factor": factors.min(),
            "max_factor": factors.max(),
            "description": text,
        }

    base = history[0].before if history else final
    records = [record("base", "The weights before these steps.", base, np.full(1, np.nan))]
    for each in history:
        factors = each.after.weights[each.after.rows] / each.before.weights[each.after.rows]
        records.append(record(each.name, each.text, each.after, factors))
    return from_records(records)


def _response(history: Sequence[Weighed]) -> Table:
    tables = [each.response for each in history if each.response]
    return stacked(
        [{"adjustment": [k] * len(own["class"])} | own for k, own in enumerate(tables, 1)]
    )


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
    if (one.survey.domain & ~other.survey.domain).any():
        raise SvytrimError(
            f"The two designs have different domains, and that of {option('against')} leaves out some of "
            "this one's rows. Take the same subset of each."
        )
