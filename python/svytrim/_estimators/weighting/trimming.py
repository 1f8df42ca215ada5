"""Trimming as a weighting step: its bounds, the weights that they give, and its linearisation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._algebra.arrays import Floats, Ints, Mask, Slice, Table, from_records, quotient
from ..._checks.choices import Redistribution
from ..._checks.errors import SvytrimError
from ..._design.by_cell import CellInfluence
from ..._design.diagnostics import design_effect
from ..._design.steps import Linearisation, OwnStep, Step
from ..._design.survey import Survey
from .redistribute import redistribute
from .rules import cap_slopes, rule_cap


class Bounds(NamedTuple):
    """Each is absolute, or else a multiple of the mean weight. A rule may choose the cap."""

    how: Redistribution  # to redistribute the excess
    lower: float | None
    upper: float | None
    floor: float
    cap: float
    rule: str | None
    value: float  # the rule's parameter

    def of(self, weights: Floats, counts: Floats) -> tuple[float, float]:
        mean = counts @ weights / counts.sum()
        upper = self.upper or self.cap * mean
        if self.rule is not None:
            upper = rule_cap(self.rule, self.value, weights, counts, self.how)
        return self.lower or self.floor * mean, upper


@dataclass(frozen=True, kw_only=True)
class Trimming(Step):
    """A replicate trims each row's weight over its count, and multiplies by the count again.

    Capping the replicate weights themselves would flatten the variation that measures the variance.
    """

    group: Ints  # (rows,) each is trimmed on its own. Rows outside the domain have -1
    names: list[str]  # of the groups, or one empty name
    bounds: Bounds
    again: Callable[[Floats, Floats], Floats] | None = None  # chooses the cap afresh in a replicate

    @cached_property
    def members(self) -> dict[int, Ints | Slice]:
        if not self.group.any():
            return {0: slice(None)}
        order = np.argsort(self.group, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(self.group[order])) + 1)
        return {self.group[part[0]]: part for part in parts if self.group[part[0]] >= 0}

    @property
    def groups(self) -> Ints:
        return self.group

    def __call__(self, weights: Floats, counts: Floats | None = None) -> Floats:
        if counts is not None and self.again is not None:
            trimmed, inside = weights.copy(), self.group >= 0
            trimmed[inside] = self.again(weights[inside], counts[inside])
            return trimmed
        counts = np.ones_like(weights) if counts is None else counts
        each = quotient(weights, counts, 0)
        for group, rows in self.members.items():
            own = each[rows]
            there = slice(None) if (own > 0).all() else own > 0  # a replicate may have deleted some
            times = counts[rows][there]
            if times.sum() > 0 and times @ own[there] > 0:
                try:
                    limits = self.bounds.of(own[there], times)
                    own[there] = redistribute(own[there], times, *limits, self.bounds.how)
                except SvytrimError as error:
                    name = self.names[group]
                    raise SvytrimError(
                        f"In the group {name!r}: {error}" if name else error
                    ) from None
                each[rows] = own
        each *= counts
        np.copyto(each, weights, where=counts == 0)
        return each

    def on_rows(self, rows: Ints, scale: float = 1) -> "Trimming":
        lower, upper = (bound and bound * scale for bound in (self.bounds.lower, self.bounds.upper))
        bounds = self.bounds._replace(lower=lower, upper=upper)
        return replace(self, group=self.group[rows], bounds=bounds, again=None)

    def _held(self, before: Floats, after: Floats) -> tuple[float, float, Floats]:
        """A group's bounds, and which of its rows (2, n) are at each."""
        lower, upper = self.bounds.of(before, np.ones_like(before))
        if self.bounds.how == "rescale":
            return lower, upper, np.array([before < lower, before > upper])
        # Redistribution can bring others to a bound, or back.
        return lower, upper, (after != before) & np.array([after <= lower, after >= upper])

    def held(self, before: Floats, after: Floats) -> tuple[Mask, Mask]:
        found = np.zeros((2, len(before)), dtype=bool)
        for rows in self.members.values():
            found[:, rows] = self._held(before[rows], after[rows])[2]
        return found[0], found[1]

    def linearise(self, before: Floats, after: Floats) -> Linearisation | None:
        if np.array_equal(before, after):
            return None
        passes, parts = np.ones_like(before), np.zeros((3, len(before), 3))
        inverses = np.zeros((len(self.names), 3, 3))
        for group, rows in self.members.items():
            passes[rows], parts[:, rows], inverses[group] = self._slopes(before[rows], after[rows])
        spread = partial(CellInfluence, self.group.clip(0), len(self.names))
        slopes, by_count, by_weight = (spread(part).matrix() for part in parts)
        groups = np.arange(len(inverses) + 1)  # their blocks lie on the diagonal
        solve = sparse.bsr_array((inverses, groups[:-1], groups)).dot
        return Linearisation(
            passes=passes, slopes=slopes, by_count=by_count, by_weight=by_weight, solve=solve
        )

    def as_in_survey(self) -> tuple[Step, ...]:
        """It takes the trimmed weights as given."""
        return ()

    def as_own(self, survey: Survey, after: Floats) -> OwnStep:
        """As a method's step, in a variance that is reported."""
        return self.linearise(survey.weights, after) or "same"

    def as_rival(self, survey: Survey, after: Floats) -> OwnStep:
        """As a step that a rule sets against the weighted fit: `auto`'s anchor, or a cap on trial.

        On a design without steps those rules take the trimmed weights as fixed, as the papers do.
        """
        return self.as_own(survey, after) if survey.linearised_steps else "same"

    def _slopes(self, before: Floats, after: Floats) -> tuple[Floats, Floats, Floats]:
        """Of one group. Its parameters are the log floor, the log cap and the amount given back.

        Its equations say that the bounds are what their rules give, and that the total is kept.
        """
        bounds, (_, upper, held), total = self.bounds, self._held(before, after), before.sum()
        passes = free = np.where(held.any(axis=0), 0.0, 1.0)
        given_back = np.ones_like(free) if bounds.how == "rescale" else free
        if bounds.how == "equal":
            passes, given_back = free * before / after, free * before.mean() / after
        slopes, equations = np.column_stack([*held, given_back]), np.zeros((2, len(before), 3))
        jacobian = np.vstack([np.eye(2, 3), after @ slopes / total])
        equations[..., 2] = np.array([after - before, after * passes - before]) / total
        if bounds.lower is None:
            equations[..., 0] = -cap_slopes(None, 0, before, upper)
        if bounds.rule == "naep":  # the cap depends on the weights that it has trimmed
            equations[..., 1] = -cap_slopes("naep", bounds.value, after, upper)
            jacobian[1] += equations[1, :, 1] @ slopes * [1, 1, bounds.how != "rescale"]
            equations[1, :, 1] *= passes
        elif bounds.upper is None and held[1].any():
            equations[..., 1] = -cap_slopes(bounds.rule, bounds.value, before, upper)
        return passes, np.array([slopes, *equations]), np.linalg.pinv(jacobian.T)

    def report(self, before: Floats, after: Floats) -> Table:
        records = []
        for group, rows in self.members.items():
            lower, upper, held = self._held(before[rows], after[rows])
            trimmed = int(held.any(axis=0).sum())
            records.append(
                trimming_record(self.names[group], before[rows], after[rows], lower, upper, trimmed)
            )
        return from_records(records)


def trimming_record(
    group: str, before: Floats, after: Floats, floor: float, cap: float, trimmed: int
) -> dict[str, object]:
    """One group's line in the report of any trimming."""
    return {
        **({"group": group} if group else {}),
        "rows": len(before),
        "floor": float(floor),
        "cap": float(cap),
        "cap_over_mean": cap / before.mean(),
        "trimmed": trimmed,
        "design_effect_before": design_effect(before),
        "design_effect_after": design_effect(after),
    }
