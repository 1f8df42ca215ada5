"""The operations that make one design from another, and the one function that replays them.

A design is its data and an ordered list of these. An imputation replays all of them on its own
table. A `Weighting` also leaves its arrays in the `Survey` as a `Step`, which is repeated in a
replicate or a simulated sample; and assignments leave a `Derived`, for a margin's scenario.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._algebra.arrays import Floats, Mask, Table
from .._checks.errors import SvytrimError, counted, listing
from .._checks.messages import Message, code_of
from .._design.raking import Raking
from .._design.survey import Survey
from .._estimators.auto.auto import Auto
from .._estimators.caps.choice import trim_design
from .._estimators.weighting.trim import Trim
from .._input.derived import Derived, new_column
from .._input.expression import Expression
from .._model.families import Family
from .._variables.terms import warn_if_unweighted
from .prepare import extras_for, frame_of, outcomes_of, sample_of


@dataclass(frozen=True, kw_only=True)
class Weighed:
    """What one weighting operation did."""

    name: str
    text: str  # a sentence that says how
    data: pd.DataFrame  # as it was then
    before: Survey
    after: Survey
    response: Table | None


@dataclass(frozen=True, kw_only=True)
class DesignState:
    """A design after some of its operations."""

    data: pd.DataFrame
    survey: Survey
    derived: tuple[Derived, ...] = ()
    untrimmed: Floats | None = None  # the weights before the last trimming
    tables: dict[str, Table] = field(default_factory=dict)  # of the last step of each kind
    history: tuple[Weighed, ...] = ()
    notes: tuple[str, ...] = ()  # on the weighting steps, since the last calibration
    warnings: tuple[str, ...] = ()  # of the last weighting step


class Operation(ABC):
    @abstractmethod
    def apply(self, state: DesignState) -> DesignState: ...


class Weighting(Operation):
    """An operation that changes the weights, by `Survey.adjusted`. The audit reports on each."""

    name: ClassVar[str]  # in the audit

    @abstractmethod
    def describe(self, done: DesignState) -> str:
        """A sentence on how it made that design's weights."""

    def for_methods(self, done: DesignState) -> str:
        """The same for a methods section."""
        text = self.describe(done)
        return f"The weights were {text[0].lower()}{text[1:]}"

    def without_cap(self) -> list[Operation] | None:
        """If it sets a cap: what takes its place while the audit tries other caps."""
        return None


def replay(state: DesignState, operations: Iterable[Operation]) -> DesignState:
    for operation in operations:
        before, state = state.survey, operation.apply(replace(state, warnings=()))
        name = type(operation).__name__
        if state.survey.weights is not before.weights:
            assert isinstance(operation, Weighting), (
                f"{name} changes the weights, so it is a Weighting"
            )
            assert state.survey.steps is not before.steps, f"{name} must use Survey.adjusted"
        if isinstance(operation, Weighting):
            record = Weighed(
                name=operation.name,
                text=operation.describe(state),
                data=state.data,
                before=replace(before, replicates=None),  # which may be large
                after=replace(state.survey, replicates=None),
                response=state.tables.get("response") if operation.name == "nonresponse" else None,
            )
            survey = replace(state.survey, account=(*before.account, operation.for_methods(state)))
            state = replace(state, survey=survey, history=(*state.history, record))
    return state


@dataclass(frozen=True)
class Assign(Operation):
    name: str
    value: Any  # an expression's text, or the values

    def apply(self, state: DesignState) -> DesignState:
        data, value = state.data.copy(deep=False), self.value
        derived = Derived(self.name, None, data[[]], {})
        if isinstance(value, str):
            warn_if_unweighted(value, state.survey.weights)
            value = Expression.parse(value, data.columns)
            derived = Derived(self.name, value, data[list(value.columns)], {})
        data[self.name] = new_column(data, self.name, value, derived.state)
        return replace(state, data=data, derived=(*state.derived, derived))


@dataclass(frozen=True)
class Subset(Operation):
    condition: str | Mask

    def apply(self, state: DesignState) -> DesignState:
        mask = self.condition
        if isinstance(mask, str):
            warn_if_unweighted(mask, state.survey.weights)
            mask = Expression.parse(mask, state.data.columns).select(state.data)
        survey = state.survey.restrict(mask)
        if not len(survey.rows):
            raise SvytrimError("The subset has no row with a positive weight. Check the condition.")
        return replace(state, survey=survey)


def bounds_note(step: Raking) -> tuple[str, ...]:
    bounds = [f"over a floor of {step.floor:g}"] if step.floor else []
    bounds += [f"under a cap of {step.cap:g}"] if step.cap else []
    text = f"The weights were raked {' and '.join(bounds)} times their mean."
    return (Message.of("bounds", text),) if bounds else ()


def chosen_cap_text(note: str) -> str:
    return f"The data were left to choose a cap on the weights. {note}"


@dataclass(frozen=True, kw_only=True)
class TrimWeights(Weighting):
    label: str
    method: Trim | Auto
    formula: str | None  # and the family, for the MSE rule
    family: Family
    outcomes: list[str]  # and their subgroups, for auto
    by: list[str]

    name = "trimming"

    def describe(self, done: DesignState) -> str:
        found = done.tables["trimming"]
        caps = listing(
            dict.fromkeys(float(f"{cap:.3g}") for cap in np.asarray(found["cap_over_mean"]))
        )
        held = counted(int(np.asarray(found["trimmed"]).sum()), "weight")
        return f"Trimmed by {self.label}, to a cap of {caps} times the mean. That held {held} at a bound."

    def for_methods(self, done: DesignState) -> str:
        if isinstance(self.method, Auto):
            return chosen_cap_text(done.notes[-1])
        return f"The {self.method._in_words(done.tables['trimming'])}"

    def apply(self, state: DesignState) -> DesignState:
        data, survey, sample = state.data, state.survey, None
        if self.formula is not None:
            frame = frame_of(self.formula, data, survey, self.family)
            sample = sample_of(frame, data, survey, self.family, [])
        outcomes = outcomes_of(self.outcomes, self.by, data, survey, survey.rows)
        found = trim_design(
            survey, self.method, outcomes, extras_for(data, [self.method], survey.rows), sample
        )
        tables = {name: own for name, own in state.tables.items() if name in ("raking", "response")}
        notes, done = state.notes, found.survey.steps[-1]
        if found.cap is not None and isinstance(done.step, Raking):  # in the first raking's place
            tables["raking"] = done.step.report(done.before, done.after)
            notes = (
                *(note for note in notes if code_of(note) != "bounds"),
                *bounds_note(done.step),
            )
        return replace(
            state,
            survey=found.survey,
            untrimmed=survey.weights,
            tables=tables | found.tables,
            notes=(*notes, found.note or f"The design's weights were trimmed by {self.label}."),
            warnings=found.warnings,
        )

    def without_cap(self) -> list[Operation]:
        return []
