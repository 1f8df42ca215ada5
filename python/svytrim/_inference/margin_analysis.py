"""A model's margins, from its samples and its scenarios. Python and R both enter here."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Ints, Table
from .._errors import SvytrimError, check_choice, check_number, counted, refuse_unused
from .._estimators.auto.auto import Auto
from .._estimators.averaged import Averaged
from .._estimators.method import Method
from .._estimators.sample import Sample
from .._limits import COEFFICIENTS, check_limit, check_memory
from .._statistics.cells import Cells
from .._statistics.margins import Margins, Term
from .analysis import Analysis, Options
from .samples import analyse_all


class MarginGrid(NamedTuple):
    cells: int
    scenarios: int
    contrast: str | None
    levels: int  # scenarios in each run that a contrast is within
    time: float | None

    def check(self, samples: list[Sample]) -> None:
        """Before any scenario is built."""
        statistic, way_out = samples[0].statistic, "Ask for fewer at a time."
        outcomes = max(len(statistic.predictor().outcomes), 1)
        check_limit("Margins", self.cells * self.scenarios * outcomes, COEFFICIENTS, way_out)
        size = sum(np.prod(sample.model.x.shape) for sample in samples)
        check_memory("The margins", 16.0 * self.scenarios * size, way_out)
        if self.contrast is not None:
            check_choice("contrast", self.contrast, ("difference", "ratio"))
            if self.levels < 2:
                raise SvytrimError(
                    "A contrast needs two values of the variable or more. Give them in at=."
                )
        if statistic.model.family.name != "cox":
            refuse_unused("a model other than Cox's", time=self.time)
        elif self.time is None:
            raise SvytrimError(
                "A Cox model's margins are risks by some time. Give time=, in the model's units."
            )
        else:
            check_number("time", self.time, 0)
            if self.time < (first := max(sample.statistic.sets.when.min() for sample in samples)):
                raise SvytrimError(
                    f"time={self.time:g} is before the first event, at {first:g}. Choose a later one."
                )
            if self.time > (last := min(sample.statistic.sets.last.min() for sample in samples)):
                raise SvytrimError(
                    f"time={self.time:g} is after the end of follow-up, which is {last:g} in the stratum "
                    "where it is shortest. The data say nothing of the risk then: choose an earlier time."
                )

    def sample(
        self, model: Sample, code: Ints, scenarios: list[list[Term]], names: list[str]
    ) -> Sample:
        """`code` is each row's subgroup. The scenarios have all of the model matrix's columns."""
        if (code < 0).any():
            raise SvytrimError(
                f"by= is missing in {counted(int((code < 0).sum()), 'row')} of the fit. Give them a "
                "level of their own, or fit the model on a subset without them."
            )
        cells, kept = Cells(model.survey, code, self.cells), model.model.kept
        scenarios = [[term._replace(x=term.x[:, kept]) for term in each] for each in scenarios]
        margins = Margins(
            model.statistic, model.names, cells, scenarios, self.contrast, self.levels, self.time
        )
        return replace(model, statistic=margins, names=names)


def check_estimable(own: Floats, kept: Ints, scenarios: list[list[Term]]) -> None:
    """The columns that were dropped from the fit's `own` matrix must depend on the others as they did."""
    scale = np.abs(own).max(axis=0) + 1e-300
    dependence = np.linalg.lstsq(own[:, kept] / scale[kept], own, rcond=None)[0]
    for x in (term.x for each in scenarios for term in each):
        if (
            np.abs(x[:, kept] / scale[kept] @ dependence - x)
            > 1e-7 * np.maximum(scale, np.abs(x).max(axis=0))
        ).any():
            raise SvytrimError(
                "The model cannot predict for everyone at these values: they make combinations that "
                "the sample lacks, and whose columns were dropped as collinear. Simplify the model."
            )


def for_margins(method: Method) -> Method:
    """`auto` moves the margins themselves. The other methods predict from their coefficients."""
    return method if isinstance(method, Auto) else Averaged(method)


def analyse_margins(
    samples: list[Sample], label: str, method: Method, options: Options
) -> tuple[Analysis, Table, float | None]:
    """With each estimate's rows and weighted value, and the value to test it against, if any."""
    if options.interval == "posterior":  # it knows nothing of the covariates' sampling
        options = replace(options, interval=None)
    analysis, margins = (
        analyse_all(samples, label, for_margins(method), options),
        samples[0].statistic,
    )
    if (
        margins.is_probability
        and margins.predictor.family.name == "binomial"
        and (np.abs(analysis.coef - 0.5) > 0.5).any()
    ):
        outside = (
            "A margin is outside 0 to 1, as this link allows beyond the data. Use the logit link."
        )
        analysis = replace(analysis, warnings=(*analysis.warnings, outside))
    sizes = np.ceil(np.mean([sample.statistic.cells.sizes for sample in samples], axis=0)).astype(
        int
    )
    columns = {
        "n": np.repeat(sizes, len(analysis.coef) // len(sizes)),
        "weighted": np.mean([sample.weighted.coef for sample in samples], axis=0),
    }
    return (
        analysis,
        columns,
        None if margins.is_probability else 1.0 * (margins.contrast == "ratio"),
    )
