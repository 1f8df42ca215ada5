"""The steps that make one design from another, and the one function that replays them.

A design is its data and an ordered list of these. An imputation replays all of them on its own
table. The weighting steps also leave their arrays in the `Survey`, which replays those for a
replicate or a simulated sample; and assignments leave a `Derived`, for a margin's scenario.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from .._algebra.arrays import Floats, Mask, Table
from .._checks.choices import CalibrationFunction
from .._checks.errors import SvytrimError
from .._checks.messages import Message, code_of
from .._design.calibration import ColumnCalibration
from .._design.raking import Raking
from .._design.survey import Survey
from .._design.targets import Crossing
from .._estimators.caps.choice import choose_cap
from .._estimators.weighting.trim import Trim
from .._input.derived import Derived, new_column
from .._input.expression import Expression
from .._input.summaries import warn_if_unweighted
from .._model.families import Family
from . import control_totals
from .prepare import extras_for, frame_of, one_sided, outcomes_of, sample_of


@dataclass(frozen=True, kw_only=True)
class State:
    """A design after some of its steps."""

    data: pd.DataFrame
    survey: Survey
    derived: tuple[Derived, ...] = ()
    untrimmed: Floats | None = None  # the weights before the last trimming
    tables: dict[str, Table] = field(default_factory=dict)  # of the last raking and trimming
    notes: tuple[str, ...] = ()  # on the weighting steps, since the last calibration
    warnings: tuple[str, ...] = ()  # of the last weighting step


class Step(Protocol):
    def apply(self, state: State) -> State: ...


def replay(state: State, steps: Iterable[Step]) -> State:
    for step in steps:
        state = step.apply(state)
    return state


@dataclass(frozen=True)
class Assign:
    name: str
    value: Any  # an expression's text, or the values

    def apply(self, state: State) -> State:
        data, value = state.data.copy(deep=False), self.value
        derived = Derived(self.name, None, data[[]], {})
        if isinstance(value, str):
            warn_if_unweighted(value, state.survey.weights)
            value = Expression.parse(value, data.columns)
            derived = Derived(self.name, value, data[list(value.columns)], {})
        data[self.name] = new_column(data, self.name, value, derived.state)
        return replace(state, data=data, derived=(*state.derived, derived))


@dataclass(frozen=True)
class Subset:
    condition: str | Mask

    def apply(self, state: State) -> State:
        mask = self.condition
        if isinstance(mask, str):
            warn_if_unweighted(mask, state.survey.weights)
            mask = Expression.parse(mask, state.data.columns).select(state.data)
        survey = state.survey.restrict(mask)
        if not len(survey.rows):
            raise SvytrimError("The subset has no row with a positive weight. Check the condition.")
        return replace(state, survey=survey)


@dataclass(frozen=True, kw_only=True)
class Rake:
    targets: Mapping[tuple[str, ...], Any]
    cap: float | None
    floor: float | None
    keep_missing: bool
    within: str | None

    def apply(self, state: State) -> State:
        rows = control_totals.RakedRows(
            frame=state.data,
            rows=state.survey.rows,
            within=self.within,
            keep_missing=self.keep_missing,
        )
        targets, notes = control_totals.of_one_population(
            [rows.target(by, totals) for by, totals in self.targets.items()],
            grouped=self.within is not None,
        )
        step = Raking(crossing=Crossing(targets), cap=self.cap, floor=self.floor)
        survey, notes = state.survey.adjusted(step), notes + _bounds_note(step)
        tables = {"raking": step.report(state.survey.weights, survey.weights)}
        return replace(state, survey=survey, notes=notes, tables=state.tables | tables)


def _bounds_note(step: Raking) -> tuple[str, ...]:
    bounds = [f"over a floor of {step.floor:g}"] if step.floor else []
    bounds += [f"under a cap of {step.cap:g}"] if step.cap else []
    text = f"The weights were raked {' and '.join(bounds)} times their mean."
    return (Message.of("bounds", text),) if bounds else ()


@dataclass(frozen=True)
class Calibrate:
    formula: str
    totals: Any
    function: CalibrationFunction
    bounds: tuple[float, float]

    def apply(self, state: State) -> State:
        own, names = one_sided(self.formula, state.data, state.survey.rows)
        x = np.zeros((len(state.data), len(names)))
        x[state.survey.rows], totals = own, control_totals.column_totals(names, self.totals)
        step = ColumnCalibration(
            x=x, names=names, totals=totals, function=self.function, bounds=self.bounds
        )
        return replace(state, survey=state.survey.adjusted(step), notes=())


@dataclass(frozen=True, kw_only=True)
class ChooseCap:
    outcomes: list[str]
    by: list[str]
    limit: float

    def apply(self, state: State) -> State:
        outcomes = outcomes_of(self.outcomes, self.by, state.data, state.survey, state.survey.rows)
        choice = choose_cap(state.survey, outcomes, self.limit)
        tables, notes = _trimmed_tables(state, choice.tables), state.notes
        if choice.cap is not None and state.survey.steps:
            done = choice.survey.steps[-1]
            if isinstance(done.step, Raking):  # it has taken the first raking's place
                tables["raking"] = done.step.report(done.before, done.after)
                notes = tuple(note for note in notes if code_of(note) != "bounds") + _bounds_note(
                    done.step
                )
        return replace(
            state,
            survey=choice.survey,
            untrimmed=state.survey.weights,
            tables=tables,
            notes=(*notes, choice.note),
            warnings=choice.warnings,
        )


def _trimmed_tables(state: State, tables: dict[str, Table]) -> dict[str, Table]:
    return {name: own for name, own in state.tables.items() if name == "raking"} | tables


@dataclass(frozen=True)
class TrimWeights:
    label: str
    method: Trim
    formula: str | None  # and the family, for the MSE rule
    family: Family

    def apply(self, state: State) -> State:
        data, survey, sample = state.data, state.survey, None
        if self.formula is not None:
            frame = frame_of(self.formula, data, survey, self.family)
            sample = sample_of(frame, data, survey, self.family, [])
        extras = extras_for(data, [self.method], survey.rows)
        step, weights, tables, warnings = self.method._trim(survey, survey.rows, extras, sample)
        notes = (*state.notes, f"The design's weights were trimmed by {self.label}.")
        return replace(
            state,
            survey=survey.adjusted(step, weights),
            untrimmed=survey.weights,
            tables=_trimmed_tables(state, tables),
            notes=notes,
            warnings=warnings,
        )


WEIGHTING = (Rake, Calibrate, ChooseCap, TrimWeights)
