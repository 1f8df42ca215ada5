"""`Design`: a table together with how it was sampled."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats, Mask
from .._design.jackknife import grouped_jackknife, jackknife
from .._design.stages import Stage, build_stages, check_lonely
from .._design.survey import Survey
from .._errors import SvytrimError, check_choice, check_count, check_flag, warn
from .._input import table
from .._input.expression import Expression, as_mask
from .._limits import REPLICATES

Columns = str | Sequence[str] | None


def _names(columns: Columns) -> tuple[str, ...]:
    if columns is None:
        return ()
    return tuple(columns) if isinstance(columns, (list, tuple)) else (columns,)  # type: ignore[return-value]


class Design:
    """A survey sample. It never changes, nor does your table: each method gives a new Design.

    Args:
        data: A pandas or Polars data frame with all of the sample's rows.
        weights: The column of sampling weights. It may be left out if `fpc` implies them.
        strata: The column of strata, or one to each stage.
        psu: The column of primary sampling units, or one to each stage. Labels are read within
            their stratum. Without it each row is a unit.
        fpc: The column of population counts or sampling fractions, or one to each stage.
        lonely_psu: For a stratum with one PSU: "fail", "remove", "certainty", "adjust" or
            "average", as in R's survey.
    """

    def __init__(
        self,
        data: Any,
        weights: str | None = None,
        *,
        strata: Columns = None,
        psu: Columns = None,
        fpc: Columns = None,
        lonely_psu: str = "fail",
    ) -> None:
        self._data = frame = table.as_frame(data)
        self._columns = {"strata": _names(strata), "psu": _names(psu), "fpc": _names(fpc)}
        self._conditions: tuple[Expression | Mask, ...] = ()
        self._notes: tuple[str, ...] = ()
        stages = self._stages(lonely_psu)
        if weights is None and fpc is None:
            raise SvytrimError("A design needs weights=, the name of the column of weights.")
        values = (
            _implied(stages) if weights is None else table.numeric_column(frame, weights, "weights")
        )
        if not values.any():
            raise SvytrimError(f"weights: column {weights!r} is zero in every row. Choose another.")
        self._weights_name = weights or "weights"
        self._survey = Survey(values, np.ones(len(frame), dtype=bool), stages, lonely_psu)

    def _stages(self, lonely_psu: str) -> tuple[Stage, ...]:
        frame, columns = self._data, self._columns
        depth = max(len(columns["psu"]), 1)
        for role in "strata", "fpc":
            if len(columns[role]) > depth:
                raise SvytrimError(
                    f"{role}= names {len(columns[role])} columns, one to a stage, but psu= gives "
                    f"{depth}. Name each stage's units in psu=, or combine the columns into one."
                )
        strata = [table.design_codes(frame, name, "strata") for name in columns["strata"]]
        units = [table.design_codes(frame, name, "psu") for name in columns["psu"]]
        fpc = [table.numeric_column(frame, name, "fpc") for name in columns["fpc"]]
        stages = build_stages(strata, units or [np.arange(len(frame))], fpc)
        labels = (
            frame[columns["strata"][0]].array if strata else np.broadcast_to("(all)", len(frame))
        )
        check_lonely(stages, lonely_psu, labels)
        return stages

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
        design._conditions += (condition,)
        return design

    def with_replicates(
        self, type: str = "jackknife", *, mse: bool = False, count: int | None = None, seed: int = 0
    ) -> "Design":
        """The same design, with variances from replicates of its PSUs."""
        check_choice("type", type, ("jackknife",))
        check_flag("mse", mse)
        survey = self._survey
        stage = survey.stages[0]
        if len(survey.stages) > 1 and survey.stages[1].fraction.any():
            warn("Replicates use the first stage's fpc alone, and omit later stages' variance.")
        if count is None:
            made = jackknife(stage, survey.weights, survey.lonely_psu, mse)
        else:
            check_count("count", count, 2, min(REPLICATES, len(stage.stratum)))
            rng = np.random.default_rng(seed)
            made = grouped_jackknife(stage, survey.weights, survey.lonely_psu, mse, count, rng)
        return self._with(survey.with_replicates(made))

    def __repr__(self) -> str:
        survey = self._survey
        domain = "" if survey.domain.all() else f"; domain of {int(survey.domain.sum()):,} rows"
        return "\n".join([f"Design: {survey.describe()}{domain}", *self._notes])


def _implied(stages: tuple[Stage, ...]) -> Floats:
    """The inverse of the product of the sampling fractions."""
    fractions = [stage.fraction[stage.stratum[stage.unit]] for stage in stages]
    if not all(fraction.all() for fraction in fractions):
        raise SvytrimError("fpc= implies weights only if it covers every stage. Give weights=.")
    return 1 / np.prod(fractions, axis=0)
