"""What a fit is asked for later: its margins, its slopes, its measures of fit and `auto`'s draws.

A result keeps no model matrix, so each of these fits the model again, from the same seed.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from .._algebra.arrays import DenseOrSparse, Floats, dense
from .._algebra.column_pool import ColumnPool
from .._checks.errors import SvytrimError, refuse_unused, warn
from .._checks.messages import Message, option
from .._estimators.auto.auto import Auto
from .._estimators.method import Method
from .._estimators.sample import Sample
from .._inference.analysis import Analysis, Options
from .._inference.goodness import fit_statistics
from .._inference.margin_analysis import MarginGrid, analyse_margins, check_estimable
from .._inference.samples import analyse_all
from .._input.covariates import Covariates
from .._input.variables import as_names, category_column
from .._results.context import Context, Heading, MarginRequest
from .._results.estimates import RESERVED, Estimates, check_labels, labelled_index
from .._results.model_rows import Levels
from .._running.parallel import clocked, progress
from .._statistics.margins import Term
from .design import Design
from .level_counts import level_counts


@dataclass(frozen=True)
class Refitter:
    prepare: Callable[[], tuple[list[Sample], Context]]
    designs: list[Design]  # one to each imputation
    label: str
    method: Method
    options: Options

    @clocked("Fitting")
    def statistics(self) -> dict[str, float]:
        return fit_statistics(self.prepare()[0], self.options.n_jobs)

    @clocked("Pooling and smoothing")
    def with_posterior(self, analysis: Analysis) -> Analysis:
        """The fit's analysis, with the draws and tables that `auto` leaves until they are wanted."""
        if not analysis.posterior_pending:
            return analysis
        samples, _ = self.prepare()
        return analyse_all(samples, self.label, self.method._with_posterior(), self.options)

    @clocked("Counting")
    def counts(self, context: Context, groups: Sequence[Levels]) -> dict[str, list[int]]:
        """After imputation they are the mean ones."""
        each = [level_counts(context, own._data, own._survey, groups) for own in self.designs]
        return {
            name: np.mean([own[name] for own in each], axis=0).round().astype(int).tolist()
            for name in each[0]
        }

    def margin_samples(self, request: MarginRequest) -> tuple[list[Sample], Heading, pd.Index]:
        samples, context = self.prepare()
        sources = [
            (d._data, sample.survey.rows) for d, sample in zip(self.designs, samples, strict=True)
        ]
        covariates = [
            Covariates(context.recipe, *source, design._state.derived)
            for source, design in zip(sources, self.designs, strict=True)
        ]
        request, grid = _grid(request, covariates[0])
        by = as_names("by", request.by)
        if shared := set(by) & set(grid):
            raise SvytrimError(
                f"{min(shared)} is both set and in {option('by')}. For its own rows' predictions, "
                f"leave it in {option('by')} alone."
            )
        check_labels(by)
        groups = [category_column(name, sources) for name in by]
        last = list(grid.values())[-1] if request.contrast else []
        layout = MarginGrid(
            by=groups,
            scenarios=prod(map(len, grid.values())),
            contrast=request.contrast,
            levels=len(last),
            time=request.time,
        )
        layout.check(samples)
        shown = grid | ({str(request.variable): last[1:]} if request.contrast else {})
        shown = {f"{name} (set)" if name in RESERVED else name: own for name, own in shown.items()}
        subgroups = {each.name: list(each.levels or ()) for each in groups}
        index, names = labelled_index(subgroups | shown | {"term": _terms(context, request)})
        found, varied = [], [request.variable] if request.variable else list(grid)
        for own in covariates:
            settings = (dict(zip(grid, each, strict=True)) for each in product(*grid.values()))
            scenarios = _scenarios(own, request, settings)
            if len(context.kept) < scenarios[0][0].x.shape[1]:
                check_estimable(dense(own.matrix({})[0]), context.kept, scenarios)
            found.append(scenarios)
        what, notes = "Slopes" if request.slope else "Margins", context.notes
        if request.variable:
            what += f" of {request.variable}"
        if last:
            text = f"Each {request.contrast} is against {request.variable} = {last[0]!r}."
            notes += (
                Message.of(
                    "against", text, kind=request.contrast, variable=request.variable, level=last[0]
                ),
            )
        title = f"{what} in: {context.title}"
        measure = request.contrast or ("slope" if request.slope else "margin")
        account = context.account.of_margins(
            measure, request.variable, by, list(grid), request.time
        )
        heading = replace(
            context,
            title=title,
            names=names,
            notes=notes,
            warnings=(),
            measure=measure,
            is_share=measure != "ratio" and samples[0].model.predicts_shares,
            account=account,
        )
        first = {name: values[0] for name, values in grid.items()}
        moves = varied and isinstance(self.method, Auto)
        changes = [own.change(varied, first) if moves else None for own in covariates]
        return layout.samples(samples, found, changes, names), heading, index

    def margins(self, request: MarginRequest) -> Estimates:
        with progress(None, "Averaging"):
            samples, heading, index = self.margin_samples(request)
            analysis, columns, null = analyse_margins(
                samples, self.label, self.method, self.options
            )
        warn(*analysis.warnings)
        return Estimates(
            heading=heading,
            index=index,
            analysis=analysis,
            columns=columns,
            null=null,
            along=_curve_variable(request, index),
        )


def _curve_variable(request: MarginRequest, index: pd.Index) -> str | None:
    """The covariate that was set last, if it was set to enough numbers to draw a curve through."""
    if index.nlevels == 1 or not request.at:
        return None
    values = index.unique(index.nlevels - 2)
    is_number = pd.api.types.is_numeric_dtype(values) and len(values) > 2
    return str(values.name) if is_number else None


def _grid(
    request: MarginRequest, covariates: Covariates
) -> tuple[MarginRequest, dict[str, list[Any]]]:
    """The values of each covariate that is set, with the variable's last."""
    if request.at is not None and not isinstance(request.at, Mapping):
        raise SvytrimError(
            f"{option('at')} takes a dict from a covariate to its values, such as {{'age': [30, 60]}}."
        )
    at = {covariates.name(name): values for name, values in (request.at or {}).items()}
    grid = {name: covariates.checked(name, values) for name, values in at.items()}
    if request.variable is None and not request.slope:
        refuse_unused("margins without a variable", contrast=request.contrast)
        return request, grid
    name = covariates.name(request.variable)
    request = request._replace(variable=name)
    if request.slope and covariates.is_number(name):
        return request, grid
    if request.slope:
        request = request._replace(slope=False, contrast="difference")
    grid[name] = grid.pop(name, []) or covariates.levels(name)
    return request, grid


def _scenarios(
    covariates: Covariates, request: MarginRequest, settings: Iterable[dict[str, Any]]
) -> list[list[Term]]:
    pool, found = ColumnPool(len(covariates.rows)), list[list[tuple[Floats, Any]]]()
    for each in settings:
        parts: list[tuple[DenseOrSparse, Floats, Any]]
        if request.slope:
            below, above, step = covariates.either_side(str(request.variable), each)
            parts = [(*above, 1 / step), (*below, -1 / step)]
        else:
            parts = [(*covariates.matrix(each), 1.0)]
        for x, *_ in parts:
            pool.add(x)
        found.append([(offset, factor) for _, offset, factor in parts])
    matrices = iter(pool.matrices())
    return [[Term(next(matrices), *rest) for rest in own] for own in found]


def _terms(context: Context, request: MarginRequest) -> list[str]:
    response = context.recipe.formula.response
    name = (
        f"risk by {request.time:g}"
        if request.time is not None
        else response.text
        if response
        else ""
    )
    terms = [f"{name}[{level}]" for level in context.predictor.outcomes] or [name]
    return [f"d {term} / d {request.variable}" if request.slope else term for term in terms]
