"""What a fit is asked later: its margins, its slopes and its measures of fit.

A result keeps no model matrix, so each of these fits the model again, from the same seed.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import SvytrimError, check_choice, check_number, counted, refuse_unused, warn
from .._estimators.margins import Averaged
from .._estimators.method import Method
from .._estimators.sample import Sample
from .._inference.analysis import Options
from .._inference.goodness import fit_statistics
from .._inference.samples import analyse_all
from .._input.scenarios import Covariates
from .._input.variables import Grouping, Names, as_names
from .._limits import COEFFICIENTS, check_limit, check_memory
from .._results.context import Context, Heading
from .._results.estimates import Estimates, check_labels, labelled_index
from .._statistics.cells import Cells
from .._statistics.margins import Margins, Term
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

    def statistics(self) -> dict[str, float]:
        found = [fit_statistics(sample, self.options.n_jobs) for sample in self.prepare()[0]]
        return {name: float(np.mean([each[name] for each in found])) for name in found[0]}

    def margin_samples(self, asked: Asked) -> tuple[list[Sample], Heading, pd.Index]:
        samples, context = self.prepare()
        _check_time(asked.time, samples)
        sources = [
            (d._data, sample.survey.rows) for d, sample in zip(self.designs, samples, strict=True)
        ]
        covariates = [Covariates(context.recipe, *source, context.kept) for source in sources]
        asked, grid = _grid(asked, covariates[0])
        by = as_names("by", asked.by)
        if shared := set(by) & set(grid):
            raise SvytrimError(
                f"{min(shared)} is both set and in by=. For its own rows' predictions, leave it in by= alone."
            )
        check_labels([*by, *grid])
        grouping, outcomes = Grouping.of(by, sources), context.predictor.outcomes
        count = prod(map(len, grid.values()))
        check_limit(
            "Margins",
            grouping.count * count * max(len(outcomes), 1),
            COEFFICIENTS,
            "Ask for fewer at a time.",
        )
        check_memory(
            "The margins",
            16.0 * count * sum(s.model.x.shape[0] for s in samples) * len(context.kept),
            "Ask for fewer at a time.",
        )
        last = list(grid.values())[-1] if asked.contrast else []
        shown = grid | ({str(asked.variable): last[1:]} if asked.contrast else {})
        index, names = labelled_index(grouping.levels | shown | {"term": _terms(context, asked)})
        found = []
        for sample, own, code in zip(samples, covariates, grouping.codes, strict=True):
            if (code < 0).any():
                raise SvytrimError(
                    f"by= is missing in {counted(int((code < 0).sum()), 'row')} of the fit. Give them a "
                    "level of their own with assign(), or fit the model on a subset without them."
                )
            scenarios = [
                _scenario(own, asked, dict(zip(grid, each, strict=True)))
                for each in product(*grid.values())
            ]
            cells = Cells(sample.survey, code, grouping.count)
            margins = Margins(
                sample.statistic,
                sample.names,
                cells,
                scenarios,
                asked.contrast,
                len(last),
                asked.time,
            )
            found.append(replace(sample, statistic=margins, names=names))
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
        samples, heading, index = self.margin_samples(Asked(*arguments))
        posterior = (
            self.options.interval == "posterior"
        )  # it knows nothing of the covariates' sampling
        options = replace(self.options, interval=None) if posterior else self.options
        analysis = analyse_all(samples, self.label, Averaged(self.method), options)
        for message in analysis.warnings:
            warn(message)
        margins = samples[0].statistic
        sizes = np.ceil(
            np.mean([sample.statistic.cells.sizes for sample in samples], axis=0)
        ).astype(int)
        columns = {
            "n": np.repeat(sizes, len(index) // len(sizes)),
            "weighted": np.mean([sample.weighted.coef for sample in samples], axis=0),
        }
        null = None if margins.is_probability else 1.0 * (margins.contrast == "ratio")
        return Estimates(heading, index, analysis, columns, null=null)


def _grid(asked: Asked, covariates: Covariates) -> tuple[Asked, dict[str, list[Any]]]:
    """The values of each covariate that is set, with the variable's last."""
    if not isinstance(asked.at or {}, Mapping):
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
    if asked.contrast is not None:
        check_choice("contrast", asked.contrast, ("difference", "ratio"))
        if len(grid[name]) < 2:
            raise SvytrimError(f"A contrast needs two values of {name} or more. Give them in at=.")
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


def _check_time(time: float | None, samples: list[Sample]) -> None:
    if samples[0].model.family.name != "cox":
        refuse_unused("a model other than Cox's", time=time)
    elif time is None:
        raise SvytrimError(
            "A Cox model's margins are risks by some time. Give time=, in the model's units."
        )
    else:
        check_number("time", time, 0)
        if time > (last := min(sample.statistic.sets.last.min() for sample in samples)):
            raise SvytrimError(
                f"time={time:g} is after the end of follow-up, which is {last:g} in the stratum where it "
                "is shortest. The data say nothing of the risk then: choose an earlier time."
            )
