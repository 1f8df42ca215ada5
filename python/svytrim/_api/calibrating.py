"""The operations that bring the weights to the population's totals: raking and calibration."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any
from warnings import catch_warnings

import numpy as np
import pandas as pd

from .._algebra.arrays import Floats, Ints, Table, quotient
from .._checks.choices import CalibrationFunction
from .._checks.errors import SvytrimError, listing
from .._checks.messages import option
from .._design.calibration import ColumnCalibration
from .._design.estimated import EstimatedTotals
from .._design.raking import Raking
from .._design.targets import Crossing
from .._input.formula import ModelFormula
from .agreement import of_one_population, reconciled, unit_of
from .control_totals import RakedRows, column_totals, shared_columns
from .estimated_targets import EstimatedMargin, Origin, raking_source
from .operations import DesignState, Operation, Weighting, bounds_note
from .prepare import one_sided


@dataclass(frozen=True, kw_only=True)
class Rake(Weighting):
    targets: Mapping[tuple[str, ...], Any]
    cap: float | None
    floor: float | None
    keep_missing: bool
    within: str | None
    estimated: Mapping[tuple[str, ...], EstimatedMargin]

    name = "raking"

    def describe(self, done: DesignState) -> str:
        parts = [f"Raked on {', '.join(' x '.join(map(str, by)) for by in self.targets)}"]
        parts += [f"within {self.within}"] if self.within else []
        parts += [f"over a floor of {self.floor:g} times the mean"] if self.floor else []
        parts += [f"under a cap of {self.cap:g} times the mean"] if self.cap else []
        kept = " Rows with no answer kept their share." if self.keep_missing else ""
        return (
            f"{', '.join(parts)}.{kept}{_origin_text([m.origin for m in self.estimated.values()])}"
        )

    def for_methods(self, done: DesignState) -> str:
        return super().for_methods(done).replace("raked", "raked (Deming and Stephan 1940)", 1)

    def apply(self, state: DesignState) -> DesignState:
        rows = RakedRows(
            frame=state.data,
            rows=state.survey.rows,
            within=self.within,
            keep_missing=self.keep_missing,
        )
        shared = {by: shared_columns(by, self.targets, self.within) for by in self.targets}
        given = [rows.target(by, totals, shared[by]) for by, totals in self.targets.items()]
        targets, notes = of_one_population(given, grouped=self.within is not None)
        crossing, pairs, agreement = reconciled(Crossing(targets))
        estimated = {
            k: (self.estimated[by], _places(rows, by, self.estimated[by], shared[by]))
            for k, by in enumerate(self.targets)
            if by in self.estimated
        }
        sizes = (own.given[own.answered & (own.group == 0)].sum() for own in given)
        counts = [k for k, size in enumerate(sizes) if not unit_of(size)]
        source = raking_source(crossing.targets, estimated, counts, pairs, state.survey)
        step = Raking(crossing=crossing, cap=self.cap, floor=self.floor, source=source)
        notes += agreement
        survey, notes = state.survey.adjusted(step), notes + bounds_note(step)
        tables = {"raking": step.report(state.survey.weights, survey.weights)}
        warnings = _far_target_warnings(tables["raking"])
        warnings += _no_answer_warnings(step, state.survey.weights, survey.weights)
        return replace(
            state, survey=survey, notes=notes, tables=state.tables | tables, warnings=warnings
        )

    def without_cap(self) -> list[Operation] | None:
        return None if self.cap is None else [replace(self, cap=None)]


def _places(rows: RakedRows, by: Sequence[str], margin: EstimatedMargin, shared: set[str]) -> Ints:
    """Where each of a target's cells is in the design's margin. Numbering that margin's cells shows it."""
    index = margin.counted.tally.index
    with catch_warnings(action="ignore"):  # the real totals have given them
        numbered = rows.target(by, pd.Series(np.arange(len(index)) + 1, index), shared)
    return np.where(numbered.answered, numbered.given.astype(np.intp) - 1, 0)


def _origin_text(origins: Sequence[Origin]) -> str:
    places = dict.fromkeys("this sample" if own.is_own else "another survey" for own in origins)
    return f" Targets were estimated from {' and '.join(places)}, and carry their error." * bool(
        places
    )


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


@dataclass(frozen=True)
class Calibrate(Weighting):
    formula: str
    totals: Any
    function: CalibrationFunction
    bounds: tuple[float, float]
    origin: Origin | None  # of a design that gives the totals, unless they are exact

    name = "calibration"

    def describe(self, done: DesignState) -> str:
        low, high = self.bounds
        bounds = (
            f", with factors from {low:g} to {high:g}" if np.isfinite(self.bounds).any() else ""
        )
        origin = _origin_text([self.origin] if self.origin else [])
        return f"Calibrated on {self.formula} by the {self.function} function{bounds}.{origin}"

    def for_methods(self, done: DesignState) -> str:
        cited = f"(Deville and Särndal 1992) on {self.formula.lstrip('~ ')}"
        return super().for_methods(done).replace(f"on {self.formula}", cited, 1)

    def apply(self, state: DesignState) -> DesignState:
        rows, source = state.survey.rows, None
        if isinstance(self.totals, DesignState):
            own, theirs, names = _in_both(self.formula, state, self.totals)
            totals = self.totals.survey.weights[self.totals.survey.rows] @ theirs
            if self.origin is not None:
                sums = self.origin.sums(np.zeros(len(theirs), dtype=np.intp), 1, theirs)
                source = EstimatedTotals.of([sums], itemgetter(0), state.survey)
        else:
            own, names = one_sided(self.formula, state.data, rows)
            totals = column_totals(names, self.totals)
        x = np.zeros((len(state.data), len(names)))
        x[rows] = own
        step = ColumnCalibration(
            x=x,
            names=names,
            totals=totals,
            function=self.function,
            bounds=self.bounds,
            source=source,
        )
        return replace(state, survey=state.survey.adjusted(step), notes=())


def _in_both(
    formula: str, ours: DesignState, theirs: DesignState
) -> tuple[Floats, Floats, list[str]]:
    """Each design's model matrix. They are made as one, so that levels and splines mean the same."""
    atoms = ModelFormula.parse(formula, ours.data.columns, response=False).atoms.values()
    needed = dict.fromkeys(name for atom in atoms for name in atom.columns)
    if absent := [name for name in needed if name not in theirs.data]:
        raise SvytrimError(
            f"The design in {option('totals')} has no column {listing(absent)}. Give both the same names."
        )
    parts = [each.data[list(needed)].iloc[each.survey.rows] for each in (ours, theirs)]
    both = pd.concat(parts, ignore_index=True)
    x, names = one_sided(formula, both, np.arange(len(both)))
    own, other = np.split(x, [len(parts[0])])
    if (unshared := own.any(axis=0) != other.any(axis=0)).any():
        raise SvytrimError(
            f"Only one of the two designs has rows with {listing(np.array(names)[unshared])}. Check its "
            "spelling and type, or merge levels."
        )
    return own, other, names
