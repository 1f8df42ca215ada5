"""`Design`: a table together with how it was sampled."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Floats, Mask, Table
from .._design import calibration, raking, resampling
from .._design.diagnostics import describe_weights
from .._design.jackknife import grouped_jackknife, jackknife
from .._design.survey import Survey
from .._errors import (
    SvytrimError,
    check_choice,
    check_count,
    check_flag,
    check_number,
    refuse_unused,
    warn,
)
from .._estimators import registry
from .._estimators.weighting.trim import Trim, trim_survey
from .._input import table
from .._input.expression import Expression, as_mask
from .._limits import REPLICATES, check_memory
from .._model.families import Family
from .._parallel import clocked
from .._results import plots
from . import control_totals
from .derived import new_column
from .prepare import extras_for, frame_of, one_sided, sample_of
from .replicates import Replicates
from .stage_columns import implied_weights, read_stages

Columns = str | Sequence[str] | None


class Assignment(NamedTuple):
    name: str
    value: Any  # an expression, or the values


def _names(columns: Any) -> tuple[str, ...]:
    if columns is None:
        return ()
    return tuple(columns) if isinstance(columns, (list, tuple)) else (columns,)


class Design:
    """A survey sample. It never changes, nor does your table: each method gives a new Design.

    Args:
        data: A pandas or Polars data frame with all of the sample's rows.
        weights: The column of sampling weights. Without it `fpc` implies them; or else, given
            `strata` or `psu`, they are equal.
        strata: The column of strata, or one to each stage.
        psu: The column of primary sampling units, or one to each stage. Labels are read within
            their stratum. Without it each row is a unit.
        fpc: The column of population counts or sampling fractions, or one to each stage.
        lonely_psu: For a stratum with one PSU: "fail", "remove", "certainty", "adjust" or
            "average", as in R's survey.
        replicates: The survey's own replicate weights, in place of strata, psu and fpc.
    """

    @clocked("Reading the design")
    def __init__(
        self,
        data: Any,
        weights: str | None = None,
        *,
        strata: Columns = None,
        psu: Columns = None,
        fpc: Columns = None,
        lonely_psu: str = "fail",
        replicates: Replicates | None = None,
    ) -> None:
        self._source = self._data = frame = table.as_frame(data)
        self._columns = {"strata": _names(strata), "psu": _names(psu), "fpc": _names(fpc)}
        self._weights_name = weights
        self._steps: tuple[Assignment | Expression | Mask, ...] = ()  # redone in each imputation
        self._notes: tuple[str, ...] = ()
        self._tables: dict[str, Table] = {}
        self._untrimmed: Floats | None = None
        if weights is None and (replicates is not None or not any(self._columns.values())):
            raise SvytrimError("A design needs weights=, the name of the column of weights.")
        stages = read_stages(frame, self._columns, lonely_psu) if replicates is None else ()
        if replicates is not None:
            if not isinstance(replicates, Replicates):
                raise SvytrimError("replicates= takes svytrim.Replicates(pattern, type=...).")
            option = None if lonely_psu == "fail" else lonely_psu
            refuse_unused(
                "a design with replicates=", strata=strata, psu=psu, fpc=fpc, lonely_psu=option
            )
        if weights is not None:
            values = table.numeric_column(frame, weights, "weights")
        elif self._columns["fpc"]:
            values = implied_weights(stages)
        else:
            values, self._notes = np.ones(len(frame)), ("The design has no weights, so all are 1.",)
            warn(f"{self._notes[0]} If the survey has some, give weights=.")
        if not 1e-100 < values.max() < 1e100:
            raise SvytrimError(
                f"weights: the largest in {weights!r} is {values.max():g}. Is it the right column?"
            )
        supplied = None if replicates is None else replicates._read(frame, str(weights), values)
        self._survey = Survey(values, np.ones(len(frame), dtype=bool), stages, lonely_psu, supplied)

    def _with(self, survey: Survey, note: str | None = None) -> "Design":
        design = copy.copy(self)
        design._survey, design._notes = survey, self._notes + ((note,) if note else ())
        return design

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the table, with every row, whatever the domain."""
        return table.as_frame(self._data)

    @property
    def weights(self) -> pd.Series:
        """The weight of every row of the table, whatever the domain."""
        return pd.Series(self._survey.weights, self._data.index, name=self._weights_name, copy=True)

    @property
    def replicate_weights(self) -> pd.DataFrame:
        """One column to a replicate. Its `attrs` hold the `rscales` and `mse` that go with them."""
        replicates, index = self._survey.replicates, self._data.index
        if replicates is None:
            raise SvytrimError("The design has no replicates. Make some with with_replicates().")
        size = 16.0 * len(index) * len(replicates)
        check_memory("The replicate weights", size, "Use fewer, with count=.")
        names = [f"replicate_{k + 1}" for k in range(len(replicates))]
        frame = pd.DataFrame(replicates.weights(slice(None)).T, index, names, copy=True)
        frame.attrs = {"rscales": replicates.scales.tolist(), "mse": replicates.mse}
        return frame

    @property
    def details(self) -> dict[str, pd.DataFrame]:
        """After `trim`: the table "trimming", and for the MSE rule "mse_curve"."""
        return {name: pd.DataFrame(found) for name, found in self._tables.items()}

    def diagnostics(self) -> pd.Series:
        """The spread of the domain's weights, with Kish's design effect and effective size."""
        return pd.Series(describe_weights(self._survey.weights[self._survey.domain]), dtype=float)

    def plot(self) -> Any:
        """The distribution of the domain's weights, with its caps: a matplotlib Figure."""
        rows = self._survey.rows
        before = self._survey.weights if self._untrimmed is None else self._untrimmed
        return plots.weights(before[rows], self._survey.weights[rows], self.details.get("trimming"))

    def subset(self, condition: Any) -> "Design":
        """A domain. Variances still use the whole design, which filtering the table would lose.

        `condition` is an expression such as "age >= 20 & sex == 'f'", or one True or False to a
        row. Rows where it is missing are outside.
        """
        frame = self._data
        if isinstance(condition, str):
            condition = Expression.parse(condition, frame.columns)
            mask = condition.select(frame)
        else:
            if isinstance(condition, pd.Series) and not condition.index.equals(frame.index):
                raise SvytrimError("The condition's index is not the table's. Make it from .data.")
            condition = mask = as_mask(condition, frame, "The condition")
        design = self._with(self._survey.restrict(mask))
        if not len(design._survey.rows):
            raise SvytrimError("The subset has no row with a positive weight. Check the condition.")
        design._steps += (condition,)
        return design

    def assign(self, /, **columns: Any) -> "Design":
        """The design with more columns, or with some replaced: assign(adult="age >= 20", z=series).

        Text is an expression over every row of the table, and may use the columns before it. It is
        computed again in each imputation. The weights and the domain stay as they are.
        """
        design, fixed = self._with(self._survey), [n.casefold() for n in self._design_columns()]
        design._data = self._data.copy(deep=False)
        for name, value in columns.items():
            if name in design._data and name.casefold() in fixed:
                raise SvytrimError(
                    f"{name!r} describes the design, which a new column would not change. Use "
                    "another name, or make a new Design."
                )
            design._data[name] = values = new_column(design._data, name, value)
            design._steps += (Assignment(name, value if isinstance(value, str) else values),)
        return design

    def _design_columns(self) -> list[str]:
        return [n for n in (self._weights_name, *sum(self._columns.values(), ())) if n is not None]

    def _domain_text(self) -> str:
        conditions = (step for step in self._steps if not isinstance(step, Assignment))
        return " and ".join(getattr(condition, "text", "a mask") for condition in conditions)

    @clocked("Making replicates")
    def with_replicates(
        self,
        type: str = "jackknife",
        *,
        mse: bool = False,
        rho: float | None = None,
        count: int | None = None,
        seed: int | None = None,
    ) -> "Design":
        """The same design, with variances from replicates of its PSUs.

        Args:
            type: "jackknife" (JK1, or JKn with strata), "brr", "fay" or "bootstrap" (Rao-Wu).
            mse: Centre on the full-sample estimate, and not on the replicates' mean.
            rho: Fay's factor.
            count: Bootstrap replicates (by default 500), or groups of PSUs for the jackknife.
            seed: For the bootstrap and the grouping; by default 0.
        """
        check_choice("type", type, ("jackknife", "brr", "fay", "bootstrap"))
        check_flag("mse", mse)
        survey, context = self._survey, f"these {type} replicates"
        if survey.replicates is not None:
            raise SvytrimError("The design has replicates already. Use it as it is.")
        if type == "fay":
            check_number("rho", rho, 0, 1, closed=True)
        else:
            refuse_unused(context, rho=rho)
        basics = survey.stages[0], survey.weights, survey.lonely_psu, mse
        check_count("seed", seed or 0, 0)
        if type == "bootstrap":
            check_count("count", 500 if count is None else count, 2, REPLICATES)
            made = resampling.bootstrap(*basics, count or 500, seed or 0)
        elif type == "jackknife" and count is not None:
            check_count("count", count, 2, min(REPLICATES, len(survey.stages[0].stratum)))
            made = grouped_jackknife(*basics, count, np.random.default_rng(seed or 0))
        else:
            refuse_unused(context, count=count, seed=seed)
            made = (
                jackknife(*basics)
                if type == "jackknife"
                else resampling.balanced(*basics, rho or 0)
            )
        for message in survey.later_stage_warnings():
            warn(message)
        return self._with(survey.with_replicates(made))

    @clocked("Trimming")
    def trim(
        self,
        method: Trim | str = "trim",
        formula: str | None = None,
        family: str | None = None,
        *,
        link: str | None = None,
    ) -> "Design":
        """The design with its domain's weights trimmed, and those of its replicates too.

        The MSE rule needs the model whose error it minimises: `formula`, `family` and `link`.
        """
        if formula is None:
            refuse_unused("trimming without a formula", family=family, link=link)
        label, rule = registry.resolve_trim(method, formula is not None)
        data, survey, sample = self._data, self._survey, None
        if formula is not None:
            chosen = Family.named(family or "gaussian", link)
            sample = sample_of(frame_of(formula, data, survey, chosen), data, survey, chosen, [])
        survey, trimmed = trim_survey(survey, rule, extras_for(data, [rule], survey.rows), sample)
        for message in trimmed.warnings:
            warn(message)
        design = self._with(survey, f"The design's weights were trimmed by {label}.")
        design._tables, design._untrimmed = trimmed.tables, self._survey.weights
        return design

    def _whole(self) -> Survey:
        if not self._survey.domain.all():
            raise SvytrimError("Calibrate the whole design first, and take the subset afterwards.")
        return self._survey

    @clocked("Calibrating")
    def poststratify(self, by: str | Sequence[str], totals: Any) -> "Design":
        """Scale the weights to each cell's population count.

        `totals` is a dict or Series from level to count; for several columns its keys are tuples.
        """
        return self.rake({_names(by): totals})

    @clocked("Calibrating")
    def rake(self, margins: Mapping[Any, Any], *, cap: float | None = None) -> "Design":
        """Scale the weights to several margins: {"sex": {"f": 510, "m": 490}, "age": {...}}.

        With `cap`, no weight ends above that multiple of the mean positive weight, and the margins
        still hold. Margins whose sums differ by rounding are scaled to agree.
        """
        if cap is not None:
            check_number("cap", cap, 1)
        if not isinstance(margins, Mapping):
            raise SvytrimError("margins must be a dict from a column's name to its totals.")
        found = {
            by: control_totals.cell_totals(self._data, _names(by), own)
            for by, own in margins.items()
        }
        scaled, note = control_totals.of_one_population(found)
        design = self._with(raking.rake(self._whole(), scaled, cap), note)
        design._notes += (f"The weights were raked under a cap of {cap} times their mean.",) * bool(
            cap
        )
        return design

    @clocked("Calibrating")
    def calibrate(
        self,
        formula: str,
        totals: Any,
        *,
        function: str | None = None,
        bounds: tuple[float, float] | None = None,
    ) -> "Design":
        """Adjust the weights so that the columns of a model matrix reach their population totals.

        Args:
            formula: Such as "~ region + age".
            totals: By column name ("Intercept", "region[T.west]", "age"), or in that order.
            function: "linear" (the default), "raking", or "logit" (the default with bounds).
            bounds: The least and the greatest factor, such as (0.5, 2). "logit" needs them.
        """
        function = function or ("linear" if bounds is None else "logit")
        check_choice("function", function, calibration.FUNCTIONS)
        limits = (-np.inf, np.inf)
        if bounds is not None or function == "logit":
            if bounds is None or np.shape(bounds) != (2,):
                raise SvytrimError(
                    f"Give {function} calibration two bounds, such as bounds=(0.5, 2)."
                )
            limits = (bounds[0], bounds[1])
            if function == "logit" or bounds[0] != -np.inf:
                check_number("The lower bound", bounds[0], 0, 1, closed=True)
            if function == "logit" or bounds[1] != np.inf:
                check_number("The upper bound", bounds[1], 1)
        x, names = one_sided(formula, self._data, np.arange(len(self._data)))
        wanted = control_totals.column_totals(names, totals)
        return self._with(calibration.calibrate(self._whole(), x, wanted, function, limits))

    def __repr__(self) -> str:
        survey = self._survey
        domain = "" if survey.domain.all() else f"; domain of {int(survey.domain.sum()):,} rows"
        tables = [
            found.to_string(index=False)
            for name, found in self.details.items()
            if name == "trimming"
        ]
        return "\n".join([f"Design: {survey.describe()}{domain}", *self._notes, *tables])


def check_design(design: object) -> None:
    if not isinstance(design, Design):
        raise SvytrimError(
            f"The design must be a svytrim.Design, not {type(design).__name__}. "
            "Make one with svytrim.Design(data, weights='...')."
        )
