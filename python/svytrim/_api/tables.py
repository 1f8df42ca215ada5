"""`mean`, `total`, `ratio`, `quantile` and `crosstab`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from .._errors import SvytrimError, listing, warn
from .._estimators import registry
from .._estimators.assemble import TableKind, assemble_table
from .._estimators.method import Method
from .._estimators.sample import Sample
from .._inference.analysis import Options, seed_sequence
from .._inference.samples import analyse_all, compare_all
from .._inference.tables import cell_columns, independence_test
from .._input.variables import Grouping, Names, Variables, as_names, usable_rows
from .._limits import COEFFICIENTS, ESTIMATES, check_limit
from .._parallel import check_jobs, progress
from .._results.comparison import Comparison
from .._results.context import Heading
from .._results.estimates import Estimates, check_labels, labelled_index
from .._results.simulation import Simulation
from .._simulation.engine import Universe
from .._statistics.quantiles import checked_chances
from .design import Design
from .fitting import Methods, header_of, labelled
from .imputed import Imputations, completed_designs
from .prepare import needed_columns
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
    return replace(request, q=checked_chances(q)).run(method, None, n_jobs)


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
        check_labels(request.y if kind == "crosstab" else request.by)
        return request

    @property
    def title(self) -> str:
        what = " and ".join(self.y) + "".join(f" to {name}" for name in self.x)
        return f"{self.kind.capitalize()} of {what}" + f" by {', '.join(self.by)}" * bool(self.by)

    def _variables(self, sources: Any) -> tuple[Variables, dict[str, list[Any]]]:
        """And the labels of their terms."""
        if self.kind == "crosstab":
            return _pairs(self.y, sources)
        numbers_for = f"a {self.kind}" if self.kind in ("ratio", "quantile") else ""
        found = Variables.of([*self.y, *self.x], sources, numbers_for)
        terms = [f"{name}/{x}" for x in self.x for name in self.y]
        return found, {"term": terms or [f"{self.y[0]}[{q:.10g}]" for q in self.q] or found.terms}

    def prepare(self, methods: Sequence[Method], seed: object = None) -> _Prepared:
        design, designs = self.design, self.designs
        sources = [(each._data, each._survey.rows) for each in designs]
        grouping, (variables, terms) = Grouping.of(self.by, sources), self._variables(sources)
        size = grouping.count * int(np.prod([len(each) for each in terms.values()]))
        check_limit("Estimates in a table", size, ESTIMATES, "Use fewer cells or terms.")
        index, names = labelled_index(grouping.levels | terms)
        kind = TableKind(
            self.kind.replace("crosstab", "mean"), variables.binary, variables.categories, self.q
        )
        samples, notes = [], []
        for each, values, code in zip(designs, variables.values, grouping.codes, strict=True):
            survey = each._survey
            used, note = usable_rows(values, code, [*self.y, *self.x], self.by)
            complete = survey.weights == 0
            complete[survey.rows[used]] = True
            columns = needed_columns(each._data, methods, survey.rows[used])
            parts = values[used], code[used], grouping.count
            samples.append(assemble_table(survey, complete, kind, *parts, names, columns))
            notes.append(note)
        heading = Heading(
            self.title,
            names,
            header_of(samples[0], designs[0], design),
            notes[0] + design._notes,
            (),
            seed,
        )
        return _Prepared(samples, heading, index)

    def run(self, method: str | Method, seed: int | None, n_jobs: int | None) -> Estimates:
        label, estimator = registry.resolve(method)
        options = Options(seed=seed_sequence(seed), n_jobs=n_jobs)
        check_jobs(n_jobs)
        with progress(None, "Estimating"):
            samples, heading, index = self.prepare([estimator], options.seed.entropy)
            analysis = analyse_all(samples, label, estimator, options)
            (columns, flags), test = cell_columns(samples, analysis), None
        if self.kind == "crosstab":
            columns["n"] = (
                np.mean([s.statistic.y.sum(axis=0) for s in samples], axis=0).round().astype(int)
            )
            test = independence_test(samples, analysis, cast(Any, index).levshape[:2])
        for message in analysis.warnings:
            warn(message)
        return Estimates(heading, index, analysis, columns, flags, test, self)

    def compare(self, methods: Methods | None, seed: int | None, n_jobs: int | None) -> Comparison:
        chosen = labelled(registry.REWEIGHTING if methods is None else methods)
        options = Options(seed=seed_sequence(seed), n_jobs=n_jobs)
        with progress(None, "Comparing"):
            samples, heading, _ = self.prepare(list(chosen.values()), options.seed.entropy)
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
        return Universe.of(whole, whole.statistic.on_rows, resampling(self.design._survey, n))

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


def _pairs(names: list[str], sources: Any) -> tuple[Variables, dict[str, list[Any]]]:
    """An indicator for each pair of levels, of those levels that occur with the other's."""
    grouping = Grouping.of(names, sources)
    check_limit("Cells of a crosstab", grouping.count, COEFFICIENTS, "Merge some levels.")
    counts = sum(np.bincount(code[code >= 0], minlength=grouping.count) for code in grouping.codes)
    counts = np.reshape(counts, [len(each) for each in grouping.levels.values()])
    present: Any = counts.any(axis=1), counts.any(axis=0)
    levels = {
        name: [level for level, seen in zip(grouping.levels[name], own, strict=True) if seen]
        for name, own in zip(names, present, strict=True)
    }
    for name, own in levels.items():
        if len(own) < 2:
            raise SvytrimError(
                f"A crosstab needs two levels of {name} or more, but the rows that have both columns "
                f"show {listing(own) or 'none'}. For its shares alone, use mean()."
            )
    kept = np.flatnonzero(np.outer(*present))
    values = [np.where(code[:, None] < 0, np.nan, code[:, None] == kept) for code in grouping.codes]
    return Variables([], (slice(len(kept)),), values), levels | {"term": ["share"]}
