"""A model's margins, from its samples and its scenarios. Python and R both enter here."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from .._algebra.arrays import Column, Floats, Ints, Table
from .._algebra.compact import take_columns
from .._checks.choices import MarginContrast
from .._checks.errors import SvytrimError, check_choice, check_number, counted, refuse_unused
from .._checks.limits import COEFFICIENTS, check_limit, check_memory
from .._checks.messages import option
from .._estimators.auto.auto import Auto
from .._estimators.averaged import Averaged
from .._estimators.method import Method
from .._estimators.sample import Sample
from .._estimators.table_columns import cell_codes
from .._statistics.cells import Cells
from .._statistics.cox import Cox
from .._statistics.margins import Margins, Term
from .._statistics.regression import Regression
from .._variables.follow_up import gap_warnings, just_after
from .analysis import Analysis, Options
from .samples import analyse_all


class MarginGrid(NamedTuple):
    by: Sequence[Column]  # on the rows of the fit, with one imputation after another
    scenarios: int
    levels: int  # scenarios in each run that a contrast is within
    contrast: MarginContrast | None = None
    time: float | None = None

    def check(self, samples: list[Sample], *, written_out: bool = False) -> None:
        """Before any scenario is built. R's are `written_out`, each as a whole matrix."""
        statistic, way_out = cast(Regression, samples[0].statistic), "Ask for fewer at a time."
        cells = cell_codes(self.by, sum(len(sample.weights) for sample in samples))[1]
        outcomes = max(len(statistic.predictor().outcomes), 1)
        check_limit("Margins", cells * self.scenarios * outcomes, COEFFICIENTS, way_out)
        columns = 6 * outcomes + 2 * samples[0].model.x.shape[1] * written_out
        rows = sum(len(sample.weights) for sample in samples)
        check_memory("The margins", 8.0 * rows * self.scenarios * columns, way_out)
        if self.contrast is not None:
            check_choice("contrast", self.contrast, MarginContrast)
            if self.levels < 2:
                raise SvytrimError(
                    f"A contrast needs two values of the variable or more. Give them in {option('at')}."
                )
        if statistic.model.family.name != "cox":
            refuse_unused("a model other than Cox's", time=self.time)
        elif self.time is None:
            raise SvytrimError(
                f"A Cox model's margins are risks by some time. Give {option('time')}, in the model's units."
            )
        else:
            check_number("time", self.time, 0)
            sets = [cast(Cox, sample.statistic).sets for sample in samples]
            if just_after(self.time) < (first := max(each.times.min() for each in sets)):
                raise SvytrimError(
                    f"time={self.time:g} is before the first event, at {first:g}. Choose a later one."
                )
            if self.time > just_after(last := min(each.last.min() for each in sets)):
                raise SvytrimError(
                    f"time={self.time:g} is after the end of follow-up, which is {last:g} in the stratum "
                    "where it is shortest. The data say nothing of the risk then: choose an earlier time."
                )

    def samples(
        self,
        models: list[Sample],
        scenarios: list[list[list[Term]]],
        changes: Sequence[Floats | None],
        names: list[str],
    ) -> list[Sample]:
        """One to each imputation. The scenarios and the changes have all of the model matrix's columns.

        A change is described in `Variable.of`.
        """
        sizes = np.cumsum([len(model.weights) for model in models])
        code, count = cell_codes(self.by, sizes[-1])
        if (code < 0).any():
            raise SvytrimError(
                f"{option('by')} is missing in {counted(int((code < 0).sum()), 'row')} of the fit. "
                "Give them a "
                "level of their own, or fit the model on a subset without them."
            )
        found = []
        codes = np.split(code, sizes[:-1])
        for model, own, each, change in zip(models, codes, scenarios, changes, strict=True):
            margins = Margins(
                regression=cast(Regression, model.statistic),
                model_names=model.names,
                cells=Cells(model.survey, own, count),
                scenarios=[
                    [t._replace(x=take_columns(t.x, model.model.kept)) for t in terms]
                    for terms in each
                ],
                contrast=self.contrast,
                levels=self.levels,
                time=self.time,
                change=None if change is None else change[:, model.model.kept],
            )
            found.append(replace(model, statistic=margins, names=names))
        return found


def check_estimable(own: Floats, kept: Ints, scenarios: list[list[Term]]) -> None:
    """The columns that were dropped from the fit's `own` matrix must depend on the others as they did."""
    scale = np.abs(own).max(axis=0) + 1e-300
    dependence = np.linalg.lstsq(own[:, kept] / scale[kept], own, rcond=None)[0]
    for x in (np.asarray(term.x) for each in scenarios for term in each):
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


def _row_warnings(margins: Margins) -> tuple[str, ...]:
    """A margin counts each row by its weight, as one person."""
    regression = margins.regression
    if (trials := regression.model.trials) is not None and np.ptp(trials) > 0:
        return (
            "These margins count each row as one person, whatever its number of trials. If each trial "
            "is a person, fit the proportion, with the weights multiplied by the trials.",
        )
    if isinstance(regression, Cox) and margins.cells.sums(1.0 * regression.sets.resumed).all():
        return (
            "Follow-up seems to be split into several rows to a person. These margins count each row as "
            "a person, so long survivors count too often. To average over each person's first row "
            f"alone, give {option('by')} a condition that marks it, such as start == 0.",
        )
    return ()


def analyse_margins(
    samples: list[Sample], label: str, method: Method, options: Options
) -> tuple[Analysis, Table, float | None]:
    """With each estimate's rows and weighted value, and the value to test it against, if any."""
    if options.interval == "posterior":  # it knows nothing of the covariates' sampling
        options = replace(options, interval=None)
    analysis = analyse_all(samples, label, for_margins(method), options)
    margins = samples[0].margin_fit.statistic
    if (
        margins.is_probability
        and margins.predictor.family.name == "binomial"
        and (np.abs(analysis.coef - 0.5) > 0.5).any()
    ):
        outside = (
            "A margin is outside 0 to 1, as this link allows beyond the data. Use the logit link."
        )
        analysis = replace(analysis, warnings=(*analysis.warnings, outside))
    warnings = _row_warnings(margins)
    if isinstance(margins.regression, Cox) and margins.time is not None:
        sets = margins.regression.sets
        for stratum in range(len(sets.last)):
            warnings += gap_warnings({"": sets.y[sets.stratum == stratum]}, margins.time)
    analysis = replace(analysis, warnings=analysis.warnings + tuple(dict.fromkeys(warnings)))
    sizes = np.mean([sample.margin_fit.statistic.cells.sizes for sample in samples], axis=0)
    columns: Table = {
        "n": np.repeat(np.ceil(sizes).astype(int), len(analysis.coef) // len(sizes)),
        "weighted": margins.contrasted(
            np.mean([each.margin_fit.means for each in samples], axis=0)
        ),
    }
    if margins.is_probability:
        return analysis, columns, None
    return analysis, columns, 1 if margins.contrast == "ratio" else 0
