"""What a fit is asked later: its margins, its slopes, its measures of fit and `auto`'s draws.

A result keeps no model matrix, so each of these fits the model again, from the same seed.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any, NamedTuple

import pandas as pd

from .._errors import SvytrimError, refuse_unused, warn
from .._estimators.method import Method
from .._estimators.sample import Sample
from .._inference.analysis import Analysis, Options
from .._inference.goodness import fit_statistics
from .._inference.margins import Layout, analyse_margins, check_estimable
from .._inference.samples import analyse_all
from .._input.scenarios import Covariates
from .._input.variables import Grouping, Names, as_names
from .._parallel import clocked, progress
from .._results.context import Context, Heading
from .._results.estimates import RESERVED, Estimates, check_labels, labelled_index
from .._statistics.margins import Term
from .design import Design


class Asked(NamedTuple):
    """`variable` is set to each of its levels; or, for a `slope`, moved a little."""

    variable: str | None
    by: Names
    at: Mapping[str, Any] | None
    contrast: str | None
    time: float | None
    slope: bool = False


@dataclass(frozen=True)
class FitSource:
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

    def margin_samples(self, asked: Asked) -> tuple[list[Sample], Heading, pd.Index]:
        samples, context = self.prepare()
        sources = [
            (d._data, sample.survey.rows) for d, sample in zip(self.designs, samples, strict=True)
        ]
        covariates = [Covariates(context.recipe, *source) for source in sources]
        asked, grid = _grid(asked, covariates[0])
        by = as_names("by", asked.by)
        if shared := set(by) & set(grid):
            raise SvytrimError(
                f"{min(shared)} is both set and in by=. For its own rows' predictions, leave it in by= alone."
            )
        check_labels(by)
        grouping, last = Grouping.of(by, sources), list(grid.values())[-1] if asked.contrast else []
        layout = Layout(
            grouping.count, prod(map(len, grid.values())), asked.contrast, len(last), asked.time
        )
        layout.check(samples)
        shown = grid | ({str(asked.variable): last[1:]} if asked.contrast else {})
        shown = {f"{name} (set)" if name in RESERVED else name: own for name, own in shown.items()}
        index, names = labelled_index(grouping.levels | shown | {"term": _terms(context, asked)})
        found = []
        for sample, own, code in zip(samples, covariates, grouping.codes, strict=True):
            settings = (dict(zip(grid, each, strict=True)) for each in product(*grid.values()))
            scenarios = [_scenario(own, asked, each) for each in settings]
            if len(context.kept) < scenarios[0][0].x.shape[1]:
                check_estimable(own.matrix({})[0], context.kept, scenarios)
            found.append(layout.sample(sample, code, scenarios, names))
        what = f"{'Slopes' if asked.slope else 'Margins'}{f' of {asked.variable}' * bool(asked.variable)}"
        notes = (
            (f"Each {asked.contrast} is against {asked.variable} = {last[0]!r}.",) if last else ()
        )
        heading = Heading(
            f"{what} in: {context.title}",
            names,
            context.facts,
            context.notes + notes,
            (),
            context.seed,
        )
        return found, heading, index

    def margins(self, *arguments: Any) -> Estimates:
        with progress(None, "Averaging"):
            samples, heading, index = self.margin_samples(Asked(*arguments))
            analysis, columns, null = analyse_margins(
                samples, self.label, self.method, self.options
            )
        for message in analysis.warnings:
            warn(message)
        return Estimates(heading, index, analysis, columns, null=null)


def _grid(asked: Asked, covariates: Covariates) -> tuple[Asked, dict[str, list[Any]]]:
    """The values of each covariate that is set, with the variable's last."""
    if asked.at is not None and not isinstance(asked.at, Mapping):
        raise SvytrimError(
            "at= takes a dict from a covariate to its values, such as {'age': [30, 60]}."
        )
    at = {covariates.name(name): values for name, values in (asked.at or {}).items()}
    grid = {name: covariates.checked(name, values) for name, values in at.items()}
    if asked.variable is None and not asked.slope:
        refuse_unused("margins without a variable", contrast=asked.contrast)
        return asked, grid
    name = covariates.name(asked.variable)
    asked = asked._replace(variable=name)
    if asked.slope and covariates.is_number(name):
        return asked, grid
    if asked.slope:
        asked = asked._replace(slope=False, contrast="difference")
    grid[name] = grid.pop(name, []) or covariates.levels(name)
    return asked, grid


def _scenario(covariates: Covariates, asked: Asked, settings: dict[str, Any]) -> list[Term]:
    if not asked.slope:
        return [Term(*covariates.matrix(settings))]
    below, above, step = covariates.either_side(str(asked.variable), settings)
    return [Term(*above, 1 / step), Term(*below, -1 / step)]


def _terms(context: Context, asked: Asked) -> list[str]:
    response = context.recipe.formula.response
    name = (
        f"risk by {asked.time:g}" if asked.time is not None else response.text if response else ""
    )
    terms = [f"{name}[{level}]" for level in context.predictor.outcomes] or [name]
    return [f"d {term} / d {asked.variable}" if asked.slope else term for term in terms]
