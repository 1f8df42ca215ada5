"""The operations that make one design from another, and the one function that replays them.

A design is its data and an ordered list of these. An imputation replays all of them on its own
table. A `Weighting` also leaves its arrays in the `Survey` as a `Step`, which is repeated in a
replicate or a simulated sample; and assignments leave a `Derived`, for a margin's scenario.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._algebra.arrays import Floats, Mask, Table, quotient
from .._checks.choices import CalibrationFunction
from .._checks.errors import SvytrimError
from .._checks.messages import Message, code_of
from .._design.calibration import ColumnCalibration
from .._design.raking import Raking
from .._design.survey import Survey
from .._design.targets import Crossing
from .._estimators.auto.auto import Auto
from .._estimators.caps.choice import trim_design
from .._estimators.weighting.trim import Trim
from .._input.derived import Derived, new_column
from .._input.expression import Expression
from .._model.families import Family
from .._variables.terms import warn_if_unweighted
from .agreement import of_one_population, reconciled
from .control_totals import RakedRows, column_totals, shared_columns
from .prepare import extras_for, frame_of, one_sided, outcomes_of, sample_of


@dataclass(frozen=True, kw_only=True)
class DesignState:
    """A design after some of its operations."""

    data: pd.DataFrame
    survey: Survey
    derived: tuple[Derived, ...] = ()
    untrimmed: Floats | None = None  # the weights before the last trimming
    tables: dict[str, Table] = field(default_factory=dict)  # of the last raking and trimming
    notes: tuple[str, ...] = ()  # on the weighting steps, since the last calibration
    warnings: tuple[str, ...] = ()  # of the last weighting step


class Operation(ABC):
    @abstractmethod
    def apply(self, state: DesignState) -> DesignState: ...


class Weighting(Operation):
    """An operation that changes the weights, by `Survey.adjusted`. The audit compares the last one."""

    def without_cap(self) -> list[Operation] | None:
        """If it sets a cap: what takes its place while the audit tries other caps."""
        return None


def replay(state: DesignState, operations: Iterable[Operation]) -> DesignState:
    for operation in operations:
        before, state = state.survey, operation.apply(replace(state, warnings=()))
        if state.survey.weights is not before.weights:
            name = type(operation).__name__
            assert isinstance(operation, Weighting), (
                f"{name} changes the weights, so it is a Weighting"
            )
            assert state.survey.steps is not before.steps, f"{name} must use Survey.adjusted"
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


@dataclass(frozen=True, kw_only=True)
class Rake(Weighting):
    targets: Mapping[tuple[str, ...], Any]
    cap: float | None
    floor: float | None
    keep_missing: bool
    within: str | None

    def apply(self, state: DesignState) -> DesignState:
        rows = RakedRows(
            frame=state.data,
            rows=state.survey.rows,
            within=self.within,
            keep_missing=self.keep_missing,
        )
        targets, notes = of_one_population(
            [
                rows.target(by, totals, shared_columns(by, self.targets, self.within))
                for by, totals in self.targets.items()
            ],
            grouped=self.within is not None,
        )
        crossing, _, agreement = reconciled(Crossing(targets))
        step, notes = Raking(crossing=crossing, cap=self.cap, floor=self.floor), notes + agreement
        survey, notes = state.survey.adjusted(step), notes + _bounds_note(step)
        tables = {"raking": step.report(state.survey.weights, survey.weights)}
        warnings = _far_target_warnings(tables["raking"])
        warnings += _no_answer_warnings(step, state.survey.weights, survey.weights)
        return replace(
            state, survey=survey, notes=notes, tables=state.tables | tables, warnings=warnings
        )

    def without_cap(self) -> list[Operation] | None:
        return None if self.cap is None else [replace(self, cap=None)]


def _far_target_warnings(report: Table) -> tuple[str, ...]:
    """A large part of the sample with next to no target is usually a total in the wrong unit."""
    before, target = (np.asarray(report[name], dtype=float) for name in ("before", "target"))
    if not len(far := np.flatnonzero((before > 0.05) & (target > 0) & (target < before / 30))):
        return ()
    k = far[0]
    return (
        f"The target for {report['margin'][k]} = {report['level'][k]} is {target[k]:.2%}, but it had "
        f"{before[k]:.0%} of the weight. Check that its margin's totals are all in one unit.",
    )


def _no_answer_warnings(step: Raking, before: Floats, after: Floats) -> tuple[str, ...]:
    """The other margins can leave the rows with no answer to make up a whole difference."""
    gaps = np.any([np.append(~own.answered, False)[own.cells] for own in step.targets], axis=0)
    factors, others = quotient(after, before, 0), ~gaps & (step.groups >= 0)
    if not gaps.any() or not others.any():
        return ()
    if (ratio := factors[gaps].max() / factors[others].max()) < 3:
        return ()
    return (
        f"Some rows with no answer were weighted up {ratio:.0f} times as far as any other row, to meet "
        "the other margins. Impute their answers, or leave out a margin that another one contains.",
    )


def _bounds_note(step: Raking) -> tuple[str, ...]:
    bounds = [f"over a floor of {step.floor:g}"] if step.floor else []
    bounds += [f"under a cap of {step.cap:g}"] if step.cap else []
    text = f"The weights were raked {' and '.join(bounds)} times their mean."
    return (Message.of("bounds", text),) if bounds else ()


@dataclass(frozen=True)
class Calibrate(Weighting):
    formula: str
    totals: Any
    function: CalibrationFunction
    bounds: tuple[float, float]

    def apply(self, state: DesignState) -> DesignState:
        own, names = one_sided(self.formula, state.data, state.survey.rows)
        x = np.zeros((len(state.data), len(names)))
        x[state.survey.rows], totals = own, column_totals(names, self.totals)
        step = ColumnCalibration(
            x=x, names=names, totals=totals, function=self.function, bounds=self.bounds
        )
        return replace(state, survey=state.survey.adjusted(step), notes=())


@dataclass(frozen=True, kw_only=True)
class TrimWeights(Weighting):
    label: str
    method: Trim | Auto
    formula: str | None  # and the family, for the MSE rule
    family: Family
    outcomes: list[str]  # and their subgroups, for auto
    by: list[str]

    def apply(self, state: DesignState) -> DesignState:
        data, survey, sample = state.data, state.survey, None
        if self.formula is not None:
            frame = frame_of(self.formula, data, survey, self.family)
            sample = sample_of(frame, data, survey, self.family, [])
        outcomes = outcomes_of(self.outcomes, self.by, data, survey, survey.rows)
        found = trim_design(
            survey, self.method, outcomes, extras_for(data, [self.method], survey.rows), sample
        )
        tables = {name: own for name, own in state.tables.items() if name == "raking"}
        notes, done = state.notes, found.survey.steps[-1]
        if found.cap is not None and isinstance(done.step, Raking):  # in the first raking's place
            tables["raking"] = done.step.report(done.before, done.after)
            notes = (
                *(note for note in notes if code_of(note) != "bounds"),
                *_bounds_note(done.step),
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
