"""What a table is of, and the way from that to its estimates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple
from warnings import catch_warnings

import numpy as np
import pandas as pd

from .._checks.errors import SvytrimError, SvytrimWarning, warn
from .._estimators import registry
from .._estimators.assemble_table import Standard, TableColumns
from .._estimators.method import Method
from .._estimators.registry import Methods
from .._estimators.sample import Sample
from .._inference.analysis import Options, seed_sequence
from .._inference.samples import compare_all
from .._inference.tables import analyse_table
from .._input.summaries import warn_if_unweighted
from .._input.variables import (
    Names,
    Source,
    as_names,
    category_column,
    survival_columns,
    variable_column,
)
from .._results.comparison import Comparison
from .._results.context import Heading
from .._results.crosstab import with_totals
from .._results.estimates import Estimates, check_labels, labelled_index
from .._results.simulation import Simulation
from .._running.parallel import check_jobs, progress
from .._simulation.engine import Universe
from .._statistics.survival import checked_times
from .._variables.follow_up import NO_ENTRY
from .control_totals import RakedRows
from .design import Design
from .fitting import header_of, labelled
from .imputed import completed_designs
from .prepare import extras_for
from .simulation import resampling, simulated


class _Prepared(NamedTuple):
    samples: list[Sample]
    heading: Heading
    index: pd.Index
    columns: TableColumns


@dataclass(frozen=True)
class TableRequest:
    """What a table is of. Its result keeps this, to compare methods or to simulate."""

    kind: str
    y: list[str]
    design: Design
    by: list[str]
    designs: list[Design]  # one to each imputation
    x: Sequence[str] = ()
    q: tuple[float, ...] = ()
    times: tuple[float, ...] = ()
    standard: tuple[list[str], Any] | None = None  # its columns, and its share for each band
    percent: str = "cell"  # of a crosstab
    method: str | Method | None = None  # as it was last run

    @classmethod
    def of(cls, kind: str, y: Any, design: Design, by: Names, imputations: Any) -> "TableRequest":
        request = cls(
            kind,
            as_names("y", y),
            design,
            as_names("by", by),
            completed_designs(design, imputations),
        )
        if not request.y:
            raise SvytrimError("y is empty. Name at least one column.")
        for text in (*request.y, *request.by):
            if text not in design._data:
                warn_if_unweighted(text, design._survey.weights)
        check_labels(
            request.y if kind == "crosstab" else request.by, ["time"] if kind == "survival" else []
        )
        return request

    @property
    def title(self) -> str:
        kind = {"sd": "Standard deviation", "survival": "Kaplan-Meier curve"}.get(
            self.kind, self.kind.capitalize()
        )
        title = f"{kind} of {' and '.join(self.y)}" + "".join(f" to {name}" for name in self.x)
        title += f" by {', '.join(self.by)}" if self.by else ""
        title += f", standardised for {' and '.join(self.standard[0])}" if self.standard else ""
        return title if self.percent == "cell" else f"{title}, within each {self.percent}"

    def _columns(self) -> TableColumns:
        sources = [(each._data, each._survey.rows) for each in self.designs]
        if self.kind == "crosstab":
            variables = [category_column(y, sources) for y in self.y]
            if self.percent == "cell":
                return TableColumns(kind=self.kind, variables=variables)
            given, other = variables if self.percent == "row" else variables[::-1]
            return TableColumns(kind="mean", variables=[other], by=[given])
        by = [category_column(name, sources) for name in self.by]
        if self.kind == "survival":
            variables = survival_columns(self.y[0], sources)
            return TableColumns(kind=self.kind, variables=variables, by=by, times=self.times)
        needs_numbers = {"ratio": "a ratio", "quantile": "a quantile", "sd": "a standard deviation"}
        variables = [
            variable_column(name, sources, needs_numbers.get(self.kind, ""))
            for name in (*self.y, *self.x)
        ]
        return TableColumns(
            kind=self.kind, variables=variables, by=by, q=self.q, standard=self._standard(sources)
        )

    def _standard(self, sources: Sequence[Source]) -> Standard | None:
        if self.standard is None:
            return None
        bands, shares = [], np.empty(0)
        for (
            frame,
            rows,
        ) in sources:  # every imputation must have the same bands, so they are numbered alike
            target = RakedRows(frame=frame, rows=rows, within=None, keep_missing=True).target(
                *self.standard
            )
            cells, shares = target.cells[rows], target.given[target.answered]
            bands.append(np.where(target.answered[cells], cells, -1))
        return Standard(np.concatenate(bands), shares / shares.sum())

    def _labels(self, columns: TableColumns) -> dict[str, list[Any]]:
        """The levels of each column of the result's index."""
        cells = {each.name: list(each.levels or ()) for each in columns.by}
        if columns.kind == "crosstab":
            pairs = zip(columns.variables, columns.present, strict=True)
            seen = {each.name: list(compress(each.levels or (), own)) for each, own in pairs}
            return seen | {"term": ["share"]}
        if self.kind == "crosstab":
            name, _, levels = columns.variables[0]
            return cells | {name: list(levels or ()), "term": ["share"]}
        if self.kind == "survival":
            times = [
                int(time) if time.is_integer() else time for time in map(float, columns.points)
            ]
            return cells | {"time": times, "term": ["survival"]}
        terms = [f"{name}/{x}" for x in self.x for name in self.y]
        terms += [f"{self.y[0]}[{q:.10g}]" for q in self.q]
        for name, _, levels in () if terms else columns.variables:
            terms += [name] if levels is None else [f"{name}[{level}]" for level in levels]
        return cells | {"term": terms}

    def prepare(self, methods: Sequence[Method], seed: object = None) -> _Prepared:
        columns, surveys = self._columns(), [each._survey for each in self.designs]
        used = columns.used([len(survey.rows) for survey in surveys])
        index, names = labelled_index(self._labels(columns))
        extras = [
            extras_for(each._data, methods, each._survey.rows[rows])
            for each, rows in zip(self.designs, used, strict=True)
        ]
        samples, first = columns.samples(surveys, names, extras), self.designs[0]
        header, notes = header_of(samples[0], first), columns.notes(len(used[0])) + first._notes
        heading = Heading(
            title=self.title,
            names=names,
            header=header,
            notes=notes,
            seed=seed,
            captions=first._captions,
        )
        return _Prepared(samples, heading, index, columns)

    def run(self, method: str | Method | None, seed: int | None, n_jobs: int | None) -> Estimates:
        label, estimator = self.design._resolve(method)
        options = Options(seed=seed_sequence(seed), n_jobs=n_jobs)
        check_jobs(n_jobs)
        with progress(None, "Estimating"):
            samples, heading, index, table = self.prepare([estimator], options.seed.entropy)
            analysis, columns, test = analyse_table(table, samples, label, estimator, options)
        for message in analysis.warnings:
            warn(message)
        grid = None
        if self.kind == "crosstab":
            whole = shares = pd.Series(analysis.coef, index)
            if self.percent != "cell":
                with catch_warnings(action="ignore", category=SvytrimWarning):
                    joint = replace(self, percent="cell").run(method, seed, n_jobs)
                whole, test = joint.coef, joint._test
            grid = with_totals(shares, whole, self.percent)
        return Estimates(
            heading=heading,
            index=index,
            analysis=analysis,
            columns=columns,
            test=test,
            source=replace(self, method=method),
            along="time" if self.kind == "survival" else None,
            grid=grid,
        )

    def whole_curves(self) -> Estimates | None:
        """From the first time at which anyone is at risk, or else from 0."""
        if self.kind != "survival":
            return None
        with catch_warnings(action="ignore", category=SvytrimWarning):  # the table has given them
            columns = replace(self, times=())._columns()
            entry, time = (np.nanmin(column.values) for column in columns.variables[:2])
            start = entry if entry > NO_ENTRY else min(time, 0)
            return replace(self, times=checked_times([start, *columns.points])).run(
                self.method, None, None
            )

    def compare(self, methods: Methods | None, seed: int | None, n_jobs: int | None) -> Comparison:
        chosen = labelled(registry.REWEIGHTING if methods is None else methods)
        options = Options(seed=seed_sequence(seed), n_jobs=n_jobs)
        with progress(None, "Comparing"):
            samples, heading, *_ = self.prepare(list(chosen.values()), options.seed.entropy)
            compared = compare_all(samples, chosen, options)
        for message in compared.warnings:
            warn(message)
        return Comparison(heading, compared)

    def universe(self, methods: Sequence[Method], n: int | None) -> Universe:
        if len(self.designs) > 1:
            raise SvytrimError(
                "simulate takes one table as the population. Leave out imputations=."
            )
        [whole] = self.prepare(methods).samples
        return Universe.of(
            whole, whole.table_fit.statistic.on_rows, resampling(self.design._survey, n)
        )

    def simulate(
        self,
        methods: Methods | None,
        samples: int,
        n: int | None,
        seed: int | None,
        n_jobs: int | None,
    ) -> Simulation:
        options = Options(seed=seed_sequence(seed), n_jobs=n_jobs)
        chosen = registry.REWEIGHTING if methods is None else methods
        return simulated(
            self.title,
            {},
            self.design,
            lambda each: self.universe(each, n),
            chosen,
            samples,
            n,
            options,
        )
