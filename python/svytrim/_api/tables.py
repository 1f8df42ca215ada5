"""`mean`, `total`, `ratio`, `quantile` and `crosstab`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import SvytrimError, listing, warn
from .._estimators import registry
from .._estimators.assemble_table import TableColumns
from .._estimators.method import Method
from .._estimators.registry import Methods
from .._estimators.sample import Sample
from .._inference.analysis import Options, seed_sequence
from .._inference.samples import compare_all
from .._inference.tables import analyse_table
from .._input.summaries import warn_if_unweighted
from .._input.variables import Names, as_names, category_column, variable_column
from .._messages import option
from .._parallel import check_jobs, progress
from .._results.comparison import Comparison
from .._results.context import Heading
from .._results.estimates import Estimates, check_labels, labelled_index
from .._results.simulation import Simulation
from .._simulation.engine import Universe
from .._statistics.quantiles import checked_chances
from .design import Design
from .fitting import header_of, labelled
from .imputed import Imputations, completed_designs
from .prepare import extras_for
from .simulation import resampling, simulated


def mean(
    y: str | Sequence[str],
    design: Design,
    *,
    by: Names = None,
    method: str | Method = "auto",
    imputations: Imputations | None = None,
    seed: int | None = None,
    n_jobs: int | None = None,
) -> Estimates:
    """Population means by subgroup; or, of a category, each level's share.

    Args:
        y: A column, an expression such as "bmi >= 30", or a list of them. Rows that lack any of
            them are left out.
        design: The sample.
        by: Columns or expressions. Each combination of their levels is a cell.
        method: As in `fit`. Pooling and smoothing fit each cell alone.
        imputations, seed, n_jobs: As in `fit`.
    """
    return _Request.of("mean", y, design, by, imputations).run(method, seed, n_jobs)


def total(
    y: str | Sequence[str],
    design: Design,
    *,
    by: Names = None,
    method: str | Method = "auto",
    imputations: Imputations | None = None,
    n_jobs: int | None = None,
) -> Estimates:
    """Population totals by subgroup; or, of a category, each level's count. See `mean`."""
    return _Request.of("total", y, design, by, imputations).run(method, None, n_jobs)


def ratio(
    y: str | Sequence[str],
    x: str,
    design: Design,
    *,
    by: Names = None,
    method: str | Method = "auto",
    imputations: Imputations | None = None,
    n_jobs: int | None = None,
) -> Estimates:
    """The total of y over the total of x, by subgroup. See `mean`."""
    request = _Request.of("ratio", y, design, by, imputations)
    return replace(request, x=_one("x", x)).run(method, None, n_jobs)


def quantile(
    y: str,
    design: Design,
    q: float | Sequence[float] = 0.5,
    *,
    by: Names = None,
    method: str | Method = "auto",
    imputations: Imputations | None = None,
    n_jobs: int | None = None,
) -> Estimates:
    """Quantiles by subgroup: the least value at which the weighted distribution reaches q.

    `q` is between 0 and 1, or a list of such. Intervals are Woodruff's. See `mean` for the rest.
    """
    request = _Request.of("quantile", _one("y", y), design, by, imputations)
    chances = checked_chances(q)
    if chances != tuple(np.ravel(q)):
        warn(
            f"The quantiles are given once each, in the order {listing(chances, 20)}. A contrast by "
            f"position follows that order, so give {option('q')} in it too."
        )
    return replace(request, q=chances).run(method, None, n_jobs)


def crosstab(
    a: str,
    b: str,
    design: Design,
    *,
    method: str | Method = "auto",
    imputations: Imputations | None = None,
    n_jobs: int | None = None,
) -> Estimates:
    """The share of the population at each pair of levels of two categories.

    The result's `test` is the second-order Rao-Scott test that they are independent. For shares
    within each level of `a`, use `mean(b, design, by=a)`.
    """
    request = _Request.of("crosstab", [*_one("a", a), *_one("b", b)], design, None, imputations)
    return request.run(method, None, n_jobs)


def _one(argument: str, given: Any) -> list[str]:
    names = as_names(argument, given)
    if len(names) != 1:
        raise SvytrimError(f"{argument} takes one column, not {len(names)}. Make a table of each.")
    return names


class _Prepared(NamedTuple):
    samples: list[Sample]
    heading: Heading
    index: pd.Index
    columns: TableColumns


@dataclass(frozen=True)
class _Request:
    """What a table is of. Its result keeps this, to compare methods or to simulate."""

    kind: str
    y: list[str]
    design: Design
    by: list[str]
    designs: list[Design]  # one to each imputation
    x: Sequence[str] = ()
    q: tuple[float, ...] = ()

    @classmethod
    def of(cls, kind: str, y: Any, design: Design, by: Names, imputations: Any) -> "_Request":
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
        check_labels(request.y if kind == "crosstab" else request.by)
        return request

    @property
    def title(self) -> str:
        title = f"{self.kind.capitalize()} of {' and '.join(self.y)}"
        title += "".join(f" to {name}" for name in self.x)
        return f"{title} by {', '.join(self.by)}" if self.by else title

    def _columns(self) -> TableColumns:
        sources = [(each._data, each._survey.rows) for each in self.designs]
        if self.kind == "crosstab":
            return TableColumns(
                kind=self.kind, variables=[category_column(y, sources) for y in self.y]
            )
        numbers_for = f"a {self.kind}" if self.kind in ("ratio", "quantile") else ""
        by = [category_column(name, sources) for name in self.by]
        variables = [variable_column(name, sources, numbers_for) for name in (*self.y, *self.x)]
        return TableColumns(kind=self.kind, variables=variables, by=by, q=self.q)

    def _labels(self, columns: TableColumns) -> dict[str, list[Any]]:
        """The levels of each column of the result's index."""
        if self.kind == "crosstab":
            pairs = zip(columns.variables, columns.present, strict=True)
            seen = {each.name: list(compress(each.levels or (), own)) for each, own in pairs}
            return seen | {"term": ["share"]}
        terms = [f"{name}/{x}" for x in self.x for name in self.y]
        terms += [f"{self.y[0]}[{q:.10g}]" for q in self.q]
        for name, _, levels in () if terms else columns.variables:
            terms += [name] if levels is None else [f"{name}[{level}]" for level in levels]
        return {each.name: list(each.levels or ()) for each in columns.by} | {"term": terms}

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
        heading = Heading(title=self.title, names=names, header=header, notes=notes, seed=seed)
        return _Prepared(samples, heading, index, columns)

    def run(self, method: str | Method, seed: int | None, n_jobs: int | None) -> Estimates:
        label, estimator = registry.resolve(method)
        options = Options(seed=seed_sequence(seed), n_jobs=n_jobs)
        check_jobs(n_jobs)
        with progress(None, "Estimating"):
            samples, heading, index, table = self.prepare([estimator], options.seed.entropy)
            analysis, columns, test = analyse_table(table, samples, label, estimator, options)
        for message in analysis.warnings:
            warn(message)
        return Estimates(
            heading=heading, index=index, analysis=analysis, columns=columns, test=test, source=self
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
