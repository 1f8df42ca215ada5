"""What a table is of, and the way from that to its estimates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._algebra.arrays import Column, Floats
from .._checks.errors import SvytrimError, warn
from .._estimators import registry
from .._estimators.method import Method
from .._estimators.registry import Methods
from .._estimators.sample import Sample
from .._estimators.table_columns import TableColumns
from .._estimators.table_kinds import KINDS, Standard
from .._estimators.weighting.plain import Weighted
from .._inference.analysis import Options, seed_sequence
from .._inference.samples import compare_all
from .._inference.tables import analyse_table
from .._input.variables import (
    Names,
    Source,
    as_names,
    category_column,
    variable_column,
)
from .._results.comparison import Comparison
from .._results.context import Heading
from .._results.estimates import Estimates, check_labels, labelled_index
from .._results.simulation import Simulation
from .._running.parallel import progress
from .._simulation.engine import Universe
from .control_totals import RakedRows
from .design import Design
from .fitting import account_of, header_of, labelled
from .imputed import completed_designs
from .prepare import check_expressions, extras_for
from .simulation import resampling, simulated


@dataclass(frozen=True, kw_only=True)
class TableRequest:
    """What a table is of. Its result keeps this, to compare methods or to simulate."""

    kind: type[TableColumns]
    options: Mapping[str, Any]  # that kind's
    y: list[str]
    by: list[str]
    design: Design
    designs: list[Design]  # one to each imputation
    x: Sequence[str] = ()  # a denominator
    standard: tuple[list[str], Any] | None = None  # its columns, and its share for each band
    method: str | Method | None = None  # as it was last run

    @classmethod
    def of(
        cls, kind: str, y: Any, design: Design, by: Names, imputations: Any, **options: Any
    ) -> Self:
        request = cls(
            kind=KINDS[kind],
            options=options,
            y=as_names("y", y),
            by=as_names("by", by),
            design=design,
            designs=completed_designs(design, imputations),
        )
        if not request.y:
            raise SvytrimError("y is empty. Name at least one column.")
        check_expressions(request.y + request.by, design._data, design._survey)
        request._check_labels()
        return request

    def _check_labels(self) -> None:
        check_labels(self.by)

    @property
    def _subject(self) -> str:
        return self.kind.name.capitalize()

    @property
    def title(self) -> str:
        title = f"{self._subject} of {' and '.join(self.y)}" + "".join(f" to {x}" for x in self.x)
        title += f" by {', '.join(self.by)}" if self.by else ""
        return title + (
            f", standardised for {' and '.join(self.standard[0])}" if self.standard else ""
        )

    @property
    def _remark(self) -> str:
        if self.standard is None:
            return ""
        bands = " and ".join(map(self.design._captions.variable, self.standard[0]))
        return f"The estimates are directly standardised for {bands}."

    @property
    def _sources(self) -> list[Source]:
        return [(each._data, each._survey.rows) for each in self.designs]

    def _variables(self) -> list[Column]:
        if self.kind.takes == "categories":
            return [category_column(name, self._sources) for name in self.y]
        numbers_for = f"a {self.kind.name}" if self.kind.takes == "numbers" else ""
        return [
            variable_column(name, self._sources, numbers_for, self.design._made_by(name))
            for name in (*self.y, *self.x)
        ]

    def _by(self) -> list[Column]:
        return [category_column(name, self._sources) for name in self.by]

    def _columns(self) -> TableColumns:
        by, variables = self._by(), self._variables()
        standard = (
            {}
            if self.standard is None
            else {"standard": standard_of(self._sources, *self.standard)}
        )
        return self.kind(variables=variables, by=by, **self.options, **standard)

    def prepare(
        self, methods: Sequence[Method], seed: object = None
    ) -> tuple[list[Sample], Heading, pd.Index, TableColumns]:
        columns, surveys = self._columns(), [each._survey for each in self.designs]
        used = columns.used([len(survey.rows) for survey in surveys])
        cells = {each.name: list(each.levels or ()) for each in columns.by}
        index, names = labelled_index(cells | columns.term_labels())
        extras = [
            extras_for(each._data, methods, each._survey.rows[rows])
            for each, rows in zip(self.designs, used, strict=True)
        ]
        weighted_only = list(methods) == [Weighted()]
        samples, first = (
            columns.samples(surveys, names, extras, weighted_only=weighted_only),
            self.designs[0],
        )
        header, notes = header_of(samples[0], first), columns.notes(len(used[0])) + first._notes
        heading = Heading(
            title=self.title,
            names=names,
            header=header,
            notes=notes,
            seed=seed,
            captions=first._captions,
            account=account_of(samples[0], first, self.title),
            measure=self.kind.name,
            remark=self._remark,
        )
        return samples, heading, index, columns

    def run(self, method: str | Method | None, seed: int | None, n_jobs: int | None) -> Estimates:
        return Estimates(
            **self._estimated(method, Options(seed=seed_sequence(seed), n_jobs=n_jobs))
        )

    def _estimated(self, method: str | Method | None, options: Options) -> dict[str, Any]:
        """The arguments of `Estimates`."""
        label, estimator = self.design._resolve(method)
        options.check(label, estimator)
        with progress(None, "Estimating"):
            samples, heading, index, table = self.prepare([estimator], options.seed.entropy)
            analysis, columns, test = analyse_table(table, samples, label, estimator, options)
        warn(*analysis.warnings)
        low, high = analysis.range
        is_share = bool((low >= 0).all() and (high <= 1).all())
        of_fractions = not all(samples[0].table_fit.statistic.binary)
        return {
            "heading": replace(heading, is_share=is_share, of_fractions=of_fractions),
            "index": index,
            "analysis": analysis,
            "columns": columns,
            "test": test,
            "source": replace(self, method=method),
        }

    def whole_curves(self) -> list[Estimates]:
        return []

    def at_risk(self, times: Sequence[float]) -> Floats:
        raise NotImplementedError

    def compare(self, methods: Methods | None, seed: int | None, n_jobs: int | None) -> Comparison:
        chosen = labelled(registry.REWEIGHTING if methods is None else methods)
        options = Options(seed=seed_sequence(seed), n_jobs=n_jobs)
        with progress(None, "Comparing"):
            samples, heading, *_ = self.prepare(list(chosen.values()), options.seed.entropy)
            compared = compare_all(samples, chosen, options)
        warn(*compared.warnings)
        return Comparison(heading, compared)

    def universe(self, methods: Sequence[Method], n: int | None) -> Universe:
        if len(self.designs) > 1:
            raise SvytrimError(
                "simulate takes one table as the population. Leave out imputations=."
            )
        [whole] = self.prepare(methods)[0]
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


def standard_of(sources: Sequence[Source], columns: list[str], given: Any) -> Standard:
    """Every imputation must have the same bands, so they are numbered alike."""
    bands, shares = [], np.empty(0)
    for frame, rows in sources:
        target = RakedRows(frame=frame, rows=rows, within=None, keep_missing=True).target(
            columns, given
        )
        cells, shares = target.cells[rows], target.given[target.answered]
        bands.append(np.where(target.answered[cells], cells, -1))
    return Standard(np.concatenate(bands), shares / shares.sum())
