"""The result of a table, a contrast, or a fit's margins or slopes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from math import prod
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from .._algebra.arrays import Floats, Table
from .._checks.choices import EstimatesPlot
from .._checks.errors import SvytrimError, check_choice, listing, warn
from .._checks.messages import call, code_of, option
from .._estimators.registry import Methods
from .._inference import wald
from .._inference.analysis import Analysis
from .._inference.contrast import contrast, contrast_columns
from . import figures
from .combinations import combinations
from .comparison import Comparison
from .context import Heading
from .estimated import Estimated
from .estimates_table import EstimatesLayout
from .footer import describe_table_test
from .formatted import FormattedTable
from .presented import Presented
from .report import Report, table_remarks
from .simulation import Simulation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The columns that a result may have, beside those of its cells.
RESERVED = {"term", "estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"}
RESERVED |= {"n", "design_effect", "weighted", "flag"}
_SHOWN = 200  # rows of a summary


def check_labels(names: Sequence[str], also_reserved: Sequence[str] = ()) -> None:
    if taken := set(names) & {*RESERVED, *also_reserved}:
        raise SvytrimError(
            f"{listing(sorted(taken))} is also a column of the result. Write it as "
            f"'factor({min(taken)})', or give it another name with {call('assign()')}."
        )


def labelled_index(levels: Mapping[str, Sequence[object]]) -> tuple[pd.Index, list[str]]:
    """Every combination of the levels, which end with the terms; and a name for each."""
    index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    telling = {k: v for k, v in levels.items() if k != "term" or len(v) > 1} or levels
    spelt = ([str(x) if k == "term" else f"{k}={x}" for x in v] for k, v in telling.items())
    return index if len(levels) > 1 else index.get_level_values(0), list(
        map(", ".join, product(*spelt))
    )


class TableSource(Protocol):
    """What a table was made from."""

    def whole_curves(self) -> "list[Estimates]":
        """For survival: the curves at all of their steps, in parts."""

    def at_risk(self, times: Sequence[float]) -> Floats:
        """For survival: the rows at risk (curves, times)."""

    def compare(
        self, methods: Methods | None, seed: int | None, n_jobs: int | None
    ) -> Comparison: ...

    def simulate(
        self,
        methods: Methods | None,
        samples: int,
        n: int | None,
        seed: int | None,
        n_jobs: int | None,
    ) -> Simulation: ...


class Estimates(Estimated):
    """A set of estimates, with their standard errors and their covariance.

    `mean` and the other functions for tables return one, and so do `Fit.margins`, `Fit.slopes` and
    `Fit.contrast`. Each estimate belongs to a cell, which is a subgroup of the population, and to a
    term, which says what was estimated. The object shows as its summary, in a terminal and in a
    notebook.
    """

    def __init__(
        self,
        *,
        heading: Heading,
        index: pd.Index,
        analysis: Analysis,
        columns: Table,
        test: dict[str, float] | None = None,
        source: TableSource | None = None,
        null: float | None = None,
        along: str | None = None,
        grid: pd.DataFrame | None = None,
    ) -> None:
        """With `null`, 0 or 1, each estimate is tested against that.

        `along` names the numbers that a curve can run over, and `grid` is a crosstab with its totals.
        """
        super().__init__(heading, index, analysis)
        self._along, self._grid = along, grid
        self._columns, self._test, self._source, self._null = columns, test, source, null

    @property
    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of `coef`, as a data frame.

        It is made only when you ask, since it can be very large. `contrast` does not need it.
        """
        return pd.DataFrame(self._analysis.covariance.matrix(), self._index, self._index)

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom of each estimate's interval, as a Series with the index of `coef`."""
        return self._series(self._analysis.df, "df")

    @property
    def flags(self) -> pd.Series:
        """A few words on what is wrong with each estimate, as a Series with the index of `coef`.

        The text is empty if nothing is wrong. It can be `"no rows"`, `"undefined"`,
        `"no standard error"` or `"no variation"`. A proportion is also judged by the standards of the
        US National Center for Health Statistics. `"NCHS: suppress"` means that it is too unreliable to
        publish, `"NCHS: review"` that it needs a statistician's review, and `"NCHS: complement"` that
        one minus the proportion is unreliable.
        """
        return self._series(self._columns.get("flag", ""), "flag")

    @property
    def test(self) -> pd.Series:
        """The test of independence for a `crosstab`, or the log-rank test for `survival` by subgroup.

        It is a Series with `statistic`, `df_num`, `df_den` and `p_value`. A crosstab's statistic is an
        F. The log-rank statistic is a chi-square on `df_num` degrees of freedom, and its `df_den` is
        infinite. Under `auto` both tests are those of the fully weighted estimates. Other estimates have
        no such test, so compare them with `contrast`.
        """
        if self._test is None:
            raise SvytrimError(
                "Only a crosstab has a test, and survival curves by subgroup. To compare cells, use "
                f"{call('contrast()')}."
            )
        name = None if self._analysis.weighted is None else "Test of the weighted estimates"
        return pd.Series(self._test, dtype=float, name=name)

    def tidy(self, *, level: float = 0.95, exponentiate: bool = False) -> pd.DataFrame:
        """Give the estimates as a data frame, with a row for each.

        Args:
            level: The confidence level of the intervals. The default is 0.95.
            exponentiate: If True, the estimates and their limits are exponentiated, which turns a
                contrast of log odds into an odds ratio. The default is False.

        Returns:
            A data frame with the `by` columns, `term`, `estimate`, `std_error`, `conf_low` and
            `conf_high`. A table also has the number of rows `n`, the `design_effect`, the fully
            `weighted` estimate, and the `flag` that `flags` explains. A contrast has a `statistic` and
            a `p_value`, and a survival curve the rows `at_risk`.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> table = svt.mean("ageOFocc", design, by="sex").tidy()
            >>> print(table.drop(columns="flag").round(1).to_string(index=False))
            sex     term  estimate  std_error  conf_low  conf_high     n  design_effect  weighted
              f ageOFocc      36.5        0.7      35.0       38.0 12152           20.4      36.6
              m ageOFocc      34.7        0.8      33.1       36.2 13853           27.9      34.3
        """
        if exponentiate and (fault := self._not_logarithms()):
            warn(fault)
        found = wald.estimate_table(self._analysis, level, self._null)
        return self._tidy(found | self._columns, exponentiate)

    def _not_logarithms(self) -> str:
        """Empty if they might be. A mean can be that of a logarithm."""
        is_ratio = self._null == 1 or "ratio" in (self._heading.contrast_of, self._heading.measure)
        if not is_ratio and (self._heading.of_fractions or not self._heading.is_share):
            return ""
        what = "ratios already" if is_ratio else "shares or risks, or changes in them"
        return (
            f"{option('exponentiate', True)} is for logarithms, such as log odds, but these estimates are "
            f"{what}. Leave it out."
        )

    def table(
        self,
        *,
        percent: bool = False,
        digits: int | None = None,
        level: float = 0.95,
        exponentiate: bool = False,
        labels: Mapping[str, str] | None = None,
    ) -> FormattedTable:
        """Lay the estimates out as a report prints them, as in "8.1 (7.3 to 8.8)".

        Subgroups go down the side, under headings, and terms go across the top. An estimate that has a
        flag, or that rests on thin evidence, gets a mark and a footnote.

        Args:
            percent: If True, shares and risks are shown as percentages, and their differences as points.
                The default is False.
            digits: The number of decimals. By default there are enough to show two digits of a typical
                interval's width. Percentages have one, or two if many are under 1.
            level: The confidence level of the intervals. The default is 0.95.
            exponentiate: If True, a contrast of log odds is shown as an odds ratio. The default is False.
            labels: A dict from a variable or a term to the label to print. By default a variable has
                the label from its file if there is one, and otherwise its name.

        Returns:
            A `FormattedTable`, which you can print or save.

        Examples:
            >>> rows = svt.datasets.nhanes()
            >>> design = svt.Design(rows, "WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU", method="weighted")
            >>> labels = {"HI_CHOL": "High cholesterol", "agecat": "Age"}
            >>> print(svt.mean("HI_CHOL", design, by="agecat").table(percent=True, digits=1, labels=labels))
                         Rows  High cholesterol, % (95% interval)
            -----------------------------------------------------
            Age
              (0,19]    2,150                    0.9 (0.4 to 1.6)
              (19,39]   1,905                   7.9 (6.1 to 10.0)
              (39,59]   1,911                 17.8 (15.6 to 20.3)
              (59,Inf]  1,880                 15.5 (12.9 to 18.4)
            <BLANKLINE>
            The counts are not weighted.
            The design's weights were used in full.
        """
        return self._formatted(level, exponentiate, percent, labels, digits)

    def _formatted(
        self,
        level: float,
        exponentiate: bool,
        percent: bool,
        labels: Mapping[str, str] | None,
        digits: int | None,
        by_cell: bool = False,
    ) -> FormattedTable:
        if exponentiate and (fault := self._not_logarithms()):
            raise SvytrimError(fault)
        shown = self._presented(level, exponentiate, percent, labels)
        across = None if self._grid is None else str(self._grid.columns.name)
        layout = EstimatesLayout(shown, across, digits, by_cell).layout(self._test)
        return FormattedTable(layout, self.tidy(level=level, exponentiate=exponentiate))

    def _presented(
        self, level: float, exponentiate: bool, percent: bool, labels: Mapping[str, str] | None
    ) -> Presented:
        return Presented.of(
            self._heading,
            self._analysis,
            self._index,
            self.tidy(level=level, exponentiate=exponentiate),
            level=level,
            null=np.exp(self._null) if exponentiate and self._null is not None else self._null,
            exponentiated=bool(exponentiate),
            percent=percent,
            labels=labels,
        )

    def contrast(self, weights: object) -> "Estimates":
        """Estimate a linear combination of the estimates, such as the difference between two cells.

        A contrast of margins or slopes is that of the printed ones. Under `auto`, a contrast of a
        table's cells has its own bound on how far it moves from its weighted estimate. It can therefore
        differ a little from the same combination of the printed cells.

        Args:
            weights: A dict from the label of an estimate to the number that multiplies it, such as
                `{"f": 1, "m": -1}`. A label is an entry of the index of `coef`, such as
                `("f", "old", "income")`. You can leave off its last parts if the rest picks out one
                estimate. For several combinations, give a dict from a name of your own to each such
                dict. You can also give a list with a number for every estimate, or a matrix with such a
                row for each combination.

        Returns:
            Another `Estimates` object. Its table has a `statistic` and a `p_value`, which test that the
            combination is zero.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> ages = svt.mean("ageOFocc", design, by="sex")
            >>> gap = ages.contrast({"women - men": {"f": 1, "m": -1}}).tidy()
            >>> print(gap[["term", "estimate", "std_error", "p_value"]].round(3).to_string(index=False))
                   term  estimate  std_error  p_value
            women - men     2.057       0.57    0.001
        """
        return contrasted(self._heading, self._index, self._analysis, weights, self._columns)

    def _table(self, action: str) -> TableSource:
        if self._source is None:
            raise SvytrimError(f"{action}() is for a table. For a model, use svytrim.{action}().")
        return self._source

    def compare(
        self, methods: Methods | None = None, *, seed: int | None = None, n_jobs: int | None = None
    ) -> Comparison:
        """Make this table by several methods, and estimate the bias and the error of each.

        This does for a table what `svytrim.compare` does for a model. It does not apply to margins or
        to contrasts.

        Args:
            methods: A list of methods, or a dict from your own labels to methods. The default is
                `weighted`, `unweighted`, `TWT3`, `TWT7` and `auto`.
            seed: The seed for methods that use random numbers. By default a fresh seed is used.
            n_jobs: The number of parallel workers, or -1 for every core. The default is one.

        Returns:
            A `Comparison`.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> table = svt.mean("ageOFocc", design).compare(["weighted", "TWT3"]).tidy()
            >>> print(table[["method", "estimate", "bias", "rmse"]].round(2).to_string(index=False))
              method  estimate  bias  rmse
            weighted     35.41  0.00  0.70
                TWT3     36.22  0.68  0.84
        """
        return self._table("compare").compare(methods, seed, n_jobs)

    def simulate(
        self,
        methods: Methods | None = None,
        *,
        samples: int = 200,
        n: int | None = None,
        seed: int | None = None,
        n_jobs: int | None = None,
    ) -> Simulation:
        """Make this table in repeated samples from its design, and measure how each method does.

        This does for a table what `svytrim.simulate` does for a model. It does not apply to margins,
        to contrasts, or after imputation.

        Args:
            methods: A list of methods, or a dict from your own labels to methods. The default is
                `weighted`, `unweighted`, `TWT3`, `TWT7` and `auto`.
            samples: The number of samples to draw. The default is 200.
            n: The number of primary sampling units in each sample, or of rows if the design has no such
                units. The default is as many as the design has.
            seed: The seed for the samples. By default a fresh seed is used, and the summary reports it.
            n_jobs: The number of parallel workers, or -1 for every core. The default is one.

        Returns:
            A `Simulation`.

        Examples:
            >>> rows = svt.Design(svt.datasets.nass_cds(), "weight")
            >>> study = svt.mean("ageOFocc", rows).simulate(["TWT3"], samples=20, n=500, seed=1)
            >>> print(study.tidy()[["method", "rmse", "ratio"]].round(2).to_string(index=False))
              method  rmse  ratio
            weighted  1.83   1.00
                TWT3  1.70   0.93
        """
        return self._table("simulate").simulate(methods, samples, n, seed, n_jobs)

    def plot(
        self,
        kind: EstimatesPlot | None = None,
        *,
        terms: Sequence[str] | None = None,
        level: float = 0.95,
        exponentiate: bool = False,
        labels: Mapping[str, str] | None = None,
        percent: bool = False,
    ) -> "Figure":
        """Plot the estimates and their intervals, with a panel for each term.

        If the cells are by several variables, the last one's levels are told apart by colour. A
        contrast has a line at no difference, and survival curves have the numbers at risk beneath them.

        Args:
            kind: `"dots"` draws a dot and an interval for each cell. `"curve"` draws a line and a band
                for each subgroup. The default is `"curve"` for survival, and for margins at three or
                more values of a numeric covariate. Otherwise it is `"dots"`.
            terms: The terms to show. By default all of them are shown.
            level: The confidence level of the intervals. The default is 0.95.
            exponentiate: If True, a contrast of log odds is shown as an odds ratio. The default is False.
            labels: A dict from a variable or a term to the label to print. By default a variable has
                the label from its file if there is one, and otherwise its name.
            percent: If True, shares and risks are shown as percentages, and their differences as points.
                The default is False.

        Returns:
            A matplotlib `Figure`.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> ages = svt.mean("ageOFocc", design, by="dvcat")
            >>> ages.plot(labels={"ageOFocc": "Mean age", "dvcat": "Speed"}).savefig("ages.png")
        """
        kind = kind or ("dots" if self._along is None else "curve")
        check_choice("kind", kind, EstimatesPlot)
        shown = self._presented(level, exponentiate, percent, labels)
        if kind == "dots":
            return figures.dots(shown, terms)
        if self._along is None:
            raise SvytrimError(
                "A curve is for survival, or for margins at three numbers or more, as with "
                f"{option('at', {'age': [20, 40, 60]})}. Use {option('kind', 'dots')}."
            )
        figures.check_curves(prod(len(self._index.unique(n)) for n in shown.by if n != self._along))
        if self._source is None:
            return figures.curves(shown, terms, self._along, None)
        whole = self._source.whole_curves()
        parts = [own._presented(level, exponentiate, percent, labels).found for own in whole]
        shown = replace(shown, found=pd.concat(parts, ignore_index=True))
        return figures.curves(shown, terms, self._along, self._source.at_risk)

    def summary(self, *, level: float = 0.95, exponentiate: bool = False) -> Report:
        """Report the estimates, what the method did with the weights, any warnings, and the design.

        The report shows the first 200 estimates. `tidy` has all of them.

        Args:
            level: The confidence level of the intervals. The default is 0.95.
            exponentiate: If True, a contrast of log odds is shown as an odds ratio. The default is False.

        Returns:
            A report, which prints as text and shows as HTML in a notebook.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> print(svt.mean("ageOFocc", design, by="sex", method="weighted").summary(level=0.9))
            Mean of ageOFocc by sex
            <BLANKLINE>
            Intervals are 90%.
            sex  estimate  std_error  conf_low  conf_high     n  design_effect
              f     36.62     0.7125      35.4      37.83 12152          19.85
              m     34.25     0.6867     33.08      35.42 13853           23.1
            <BLANKLINE>
            The design's weights were used in full.
            <BLANKLINE>
            Design: 26,217 rows, 27 PSUs; 26,005 used; dropped: 212 with zero weight
            Method: weighted; linearisation; t on 26 df
        """
        test = (
            []
            if self._test is None
            else [f"Test: {describe_table_test(self._test, self._analysis)}."]
        )
        table = self.tidy(level=level, exponentiate=exponentiate)
        if not any(self.flags):
            table = table.drop(columns="flag", errors="ignore")
        if "weighted" in table and table["weighted"].equals(table["estimate"]):
            del table["weighted"]
        remarks = table_remarks(level, exponentiate)
        if len(table) > _SHOWN:
            remarks.append(
                f"The first {_SHOWN} of {len(table):,} rows: tidy(), or CSV, has them all."
            )
        if table["term"].nunique() == 1 and self._index.nlevels > 1:
            remarks += [f"The estimates are of {table['term'][0]}."] if self._source is None else []
            del table["term"]
        tables = {}
        if self._grid is not None:
            tables["Percentages"] = self._grid.map("{:.1f}".format)
            remarks.insert(0, "The same cells are given here as shares.")
        return self._report(tables | {" ".join(remarks): table.head(_SHOWN)}, *test)


def contrasted(
    heading: Heading, index: pd.Index, analysis: Analysis, weights: object, columns: Table
) -> Estimates:
    names, rows = combinations(weights, index, heading.names)
    found = contrast(analysis, rows, names)
    warn(
        *(text for text in found.warnings if code_of(text) == "few_units")
    )  # the others are not new
    return Estimates(
        heading=replace(
            heading,
            title=f"Contrast in: {heading.title}",
            names=names,
            measure="contrast",
            contrast_of=heading.contrast_of or heading.measure,
            account=heading.account.of_contrasts(),
        ),
        index=pd.Index(names, name="term"),
        analysis=found,
        columns=contrast_columns(columns, rows),
        null=0,
    )
