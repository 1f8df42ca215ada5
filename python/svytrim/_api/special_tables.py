"""The two tables that are more than their estimates: survival curves, and crosstabs with their totals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast
from warnings import catch_warnings

import numpy as np
import pandas as pd

from .._algebra.arrays import Column, Floats, slices
from .._checks.choices import CrosstabPercent
from .._checks.errors import SvytrimWarning
from .._estimators.method import Method
from .._estimators.sample import Sample
from .._estimators.table_columns import TableColumns
from .._estimators.table_kinds import SharesWithin
from .._inference.analysis import Options
from .._input.variables import survival_columns
from .._results.estimates import Estimates, check_labels
from .._statistics.survival import SurvivalCurves
from .._variables.follow_up import is_strata
from .table_request import TableRequest


class CurveRequest(TableRequest):
    _subject = "Kaplan-Meier curve"

    def _check_labels(self) -> None:
        check_labels(self.by, ["time"])

    def _by(self) -> list[Column]:
        """strata() joins its variables' levels by a character that cannot be printed."""
        return [
            own._replace(levels=[str(level).replace("\x1f", ", ") for level in own.levels or ()])
            if is_strata(own.name)
            else own
            for own in super()._by()
        ]

    def _variables(self) -> list[Column]:
        return survival_columns(self.y[0], self._sources)

    def _estimated(self, method: str | Method | None, options: Options) -> dict[str, Any]:
        return super()._estimated(method, options) | {"along": "time"}

    def _curves(self) -> list[Sample]:
        with catch_warnings(action="ignore", category=SvytrimWarning):  # the table has given them
            return replace(self, options={"times": 0}).prepare([])[0]

    def at_risk(self, times: Sequence[float]) -> Floats:
        each = [cast(SurvivalCurves, own.statistic).at_risk(times) for own in self._curves()]
        return np.mean(each, axis=0).round()

    def whole_curves(self) -> list[Estimates]:
        """A hundred times to each, so that they need no more memory than the table did."""
        sample = self._curves()[0]
        times = cast(SurvivalCurves, sample.statistic).steps(sample.weights)
        with catch_warnings(action="ignore", category=SvytrimWarning):
            return [
                replace(self, options={"times": times[some]}).run(self.method, None, None)
                for some in slices(len(times), 100)
            ]


@dataclass(frozen=True, kw_only=True)
class CrosstabRequest(TableRequest):
    percent: CrosstabPercent = "cell"

    def _check_labels(self) -> None:
        check_labels(self.y)

    @property
    def title(self) -> str:
        return super().title + ("" if self.percent == "cell" else f", within each {self.percent}")

    @property
    def _remark(self) -> str:
        whole = "the whole population" if self.percent == "cell" else f"its {self.percent}"
        return f"Each cell is a share of {whole}."

    def _columns(self) -> TableColumns:
        if self.percent == "cell":
            return super()._columns()
        given, other = self._variables()[:: 1 if self.percent == "row" else -1]
        return SharesWithin(variables=[other], by=[given])

    def _estimated(self, method: str | Method | None, options: Options) -> dict[str, Any]:
        joint = found = super()._estimated(method, options)
        if self.percent != "cell":
            with catch_warnings(action="ignore", category=SvytrimWarning):
                joint = replace(self, percent="cell")._estimated(method, options)
        shares, whole = (_laid_out(own["analysis"].coef, own["index"]) for own in (found, joint))
        return found | {"test": joint["test"], "grid": _with_totals(shares, whole, self.percent)}


def _laid_out(shares: Floats, index: pd.Index) -> pd.DataFrame:
    rows, columns = index.unique(0), index.unique(1)
    return pd.DataFrame(shares.reshape(len(rows), len(columns)), rows, columns)


def _with_totals(grid: pd.DataFrame, joint: pd.DataFrame, percent: CrosstabPercent) -> pd.DataFrame:
    """`joint` has the shares of the whole population. `grid`'s may be within each row, or each column."""
    if percent == "column":  # these came with the columns' variable first
        grid = grid.T
    grid = grid.reindex(index=joint.index, columns=joint.columns)
    right = (grid if percent == "row" else joint).sum(axis=1)
    below = (grid if percent == "column" else joint).sum(axis=0)
    rows = [[*own, total] for own, total in zip(grid.to_numpy(), right, strict=True)]
    index, columns = (pd.Index([*map(str, own), "Total"], name=own.name) for own in joint.axes)
    return 100 * pd.DataFrame([*rows, [*below, joint.to_numpy().sum()]], index, columns)
