"""`Design`: a table together with how it was sampled."""

import copy
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, cast

import numpy as np
import pandas as pd

from .._checks.choices import CalibrationFunction, LonelyPsu, MadeType, NoAnswer
from .._checks.errors import (
    SvytrimError,
    check_choice,
    check_count,
    check_flag,
    check_number,
    refuse_unused,
    warn,
)
from .._checks.limits import REPLICATES, check_memory
from .._checks.messages import option
from .._design import resampling
from .._design.diagnostics import describe_weights
from .._design.jackknife import grouped_jackknife, jackknife
from .._design.survey import Survey
from .._estimators import registry
from .._estimators.auto.auto import Auto
from .._estimators.method import Method
from .._estimators.weighting.trim import Trim
from .._input import table
from .._input.captions import Captions
from .._input.derived import new_column
from .._input.expression import as_mask
from .._input.variables import Names, as_names
from .._model.families import Family
from .._results import plots
from .._results.audit import Audit
from .._results.data_files import SUFFIXES
from .._results.saving import checked_target
from .._running.parallel import clocked
from .auditing import audit_of
from .calibrating import Calibrate, Rake
from .estimated_targets import EstimatedMargin, Origin
from .margins import counted_in, weighted_counts
from .nonresponse import AdjustForNonresponse, condition_mask
from .opening import Opened, open_design_file
from .operations import (
    Assign,
    DesignState,
    Operation,
    Subset,
    TrimWeights,
    Weighting,
    replay,
)
from .replicates import Replicates
from .stage_columns import implied_weights, read_stages
from .weight_file import WeightFile

Columns = str | Sequence[str] | None


def _names(columns: Any) -> tuple[str, ...]:
    if columns is None:
        return ()
    return tuple(columns) if isinstance(columns, (list, tuple)) else (columns,)


class Design:
    """A survey sample: a table of data, with its weights and the way in which it was drawn.

    A design never changes, and it never changes your table. Methods such as `subset`, `rake` and
    `trim` return a new design. The new design remembers its steps, so that standard errors can allow
    for them, and so that every replicate and every imputation can repeat them.

    Args:
        data: A pandas or Polars data frame with all of the sample's rows, or the path of a file that
            `read` can open. To study only some of the rows, make the design first and then call `subset`.
            If the path is of a Parquet file or a folder of them, the replicate weights stay on disk
            and are read when they are needed, so the file must not change.
        weights: The name of the column of sampling weights, or the number 1 if there are no weights
            yet. With the default, None, the weights are worked out from `fpc`. If there is no `fpc`
            but there is `strata` or `psu`, every weight is 1 and a warning says so. If there is none
            of those, leaving out the weights is an error.
        strata: The name of the column of strata, which are the groups that were sampled separately.
            For a sample drawn in several stages, give a list with one column for each stage. By
            default there are no strata.
        psu: The name of the column of primary sampling units (PSUs), which are the clusters that were
            drawn first, such as counties or schools. For several stages, give a list with one column
            for each stage. Labels are read within their stratum, so two strata can each have a PSU
            called 1. By default each row is a unit of its own.
        fpc: The name of the column for the finite population correction. It holds either the number of
            units in the population of the row's stratum, or the fraction of them that was sampled. For
            several stages, give a list with one column for each stage. By default there is no
            correction, as if the PSUs had been drawn with replacement, and later stages are not needed.
        lonely_psu: What to do about a stratum that has only one PSU, whose variance cannot be
            estimated. The default, `"fail"`, refuses the design. Under `"remove"` and `"certainty"`
            the stratum adds no variance. `"adjust"` measures its PSU from the mean of the whole
            sample, and `"average"` gives it the average variance of the other strata. These are the
            choices of R's survey package.
        replicates: A `Replicates` object that names the survey's own replicate weights. Give it in
            place of `strata`, `psu` and `fpc`. By default there are no replicates, and variances are
            found by linearisation (the Taylor series method).
        columns: With a path, the columns to read beside those that describe the design. By default all
            are read, which for a large file may take too much memory.
        method: What to do with the weights, in every fit and table of this design that names no method
            of its own, and of the designs that are made from it. It is a name or an object, as in `fit`.
            The default is `"auto"`. `describe`, `compare`, `simulate` and `trim` keep their own defaults.

    Examples:
        >>> table = svt.datasets.nhanes()
        >>> svt.Design(table, "WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU")
        Design: 8,591 rows, 15 strata, 31 PSUs

        A poll that has not been weighted yet:

        >>> svt.Design(svt.datasets.poll(), weights=1)
        Design: 1,200 rows, no clusters
    """

    _method: str | Method = "auto"  # also for a design that was pickled before it had one

    @clocked("Reading the design")
    def __init__(
        self,
        data: Any,
        weights: str | int | None = None,
        *,
        strata: Columns = None,
        psu: Columns = None,
        fpc: Columns = None,
        lonely_psu: LonelyPsu = "fail",
        replicates: Replicates | None = None,
        columns: Names = None,
        method: str | Method = "auto",
    ) -> None:
        registry.resolve(method)
        self._method = method
        self._columns = {"strata": _names(strata), "psu": _names(psu), "fpc": _names(fpc)}
        if replicates is not None and not isinstance(replicates, Replicates):
            raise SvytrimError("replicates= takes svytrim.Replicates(pattern, type=...).")
        if isinstance(data, (str, PathLike)):
            needed = [weights, *sum(self._columns.values(), ()), *as_names("columns", columns)]
            data = open_design_file(
                data, None if columns is None else needed, replicates, str(weights)
            )
        else:
            refuse_unused("a table that has been read already", columns=columns)
        data, on_disk = data if isinstance(data, Opened) else (data, None)
        frame = table.as_frame(data)
        equal = isinstance(weights, numbers.Real) and weights == 1 and weights is not True
        self._weights_name = None if equal else cast("str | None", weights)
        self._operations: tuple[Operation, ...] = ()
        self._remarks: tuple[str, ...] = ()
        self._captions = Captions.of(data)
        if weights is None and (replicates is not None or not any(self._columns.values())):
            raise SvytrimError(
                f"A design needs {option('weights')}, the name of the column of weights. If every "
                f"row has the same weight, give {option('weights', 1)}."
            )
        stages = read_stages(frame, self._columns, lonely_psu) if replicates is None else ()
        if replicates is not None:
            lonely = None if lonely_psu == "fail" else lonely_psu
            refuse_unused(
                "a design with replicates=", strata=strata, psu=psu, fpc=fpc, lonely_psu=lonely
            )
        if equal:
            values = np.ones(len(frame))
        elif weights is not None:
            values = table.numeric_column(frame, weights, "weights")
        elif self._columns["fpc"]:
            values = implied_weights(stages)
        else:
            values = np.ones(len(frame))
            self._remarks = ("The design has no weights, so all are 1.",)
            warn(f"{self._remarks[0]} If the survey has some, give {option('weights')}.")
        if not 1e-100 < values.max() < 1e100:
            raise SvytrimError(
                f"weights: the largest in {weights!r} is {values.max():g}. Is it the right column?"
            )
        supplied = (
            None if replicates is None else replicates._read(frame, str(weights), values, on_disk)
        )
        survey = Survey(values, np.ones(len(frame), dtype=bool), stages, lonely_psu, supplied)
        self._start = self._state = DesignState(data=frame, survey=survey)

    @classmethod
    def _of(cls, frame: pd.DataFrame, survey: Survey) -> "Design":
        """For R, whose designs come as arrays."""
        design = cls.__new__(cls)
        design._columns, design._weights_name, design._captions = {}, None, Captions.of(frame)
        design._operations, design._remarks = (), ()
        design._start = design._state = DesignState(data=frame, survey=survey)
        return design

    def _resolve(self, method: str | Method | None) -> tuple[str, Method]:
        return registry.resolve(self._method if method is None else method)

    def _then(self, operation: Operation) -> "Design":
        design = copy.copy(self)
        design._state = replay(self._state, [operation])
        design._operations = (*self._operations, operation)
        warn(*design._state.warnings)
        return design

    @property
    def _data(self) -> pd.DataFrame:
        return self._state.data

    @property
    def _survey(self) -> Survey:
        return self._state.survey

    @property
    def _notes(self) -> tuple[str, ...]:
        return self._remarks + self._state.notes

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the table as a pandas data frame, with every row, even after `subset`.

        It includes any columns that `assign` added. Its column of weights is still the one that you
        gave. The weights after raking or trimming are in `weights`.
        """
        return table.as_frame(self._data)

    @property
    def weights(self) -> pd.Series:
        """A copy of the current weights, as a Series with one for every row, even after `subset`.

        They are those that `write` writes. A nonrespondent's is 0. So is that of a row outside a subset
        that was raked, calibrated or adjusted for nonresponse on its own.
        """
        weights = self._survey.weights * self._survey.weighted_rows
        return pd.Series(weights, self._data.index, name=self._weights_name)

    @property
    @clocked("Reading")
    def replicate_weights(self) -> pd.DataFrame:
        """A copy of the current replicate weights, as a data frame with every row of the table.

        The columns are named `replicate_1`, `replicate_2` and so on. The frame's `attrs` hold the
        `rscales` and `mse` that `Replicates` would need to declare them again. It is an error to ask
        for them if the design has no replicates.
        """
        replicates, index = self._survey.replicates, self._data.index
        if replicates is None:
            raise SvytrimError("The design has no replicates. Make some with with_replicates().")
        size = 16.0 * len(index) * len(replicates)
        check_memory("The replicate weights", size, f"Use fewer, with {option('count')}.")
        names = [f"replicate_{k + 1}" for k in range(len(replicates))]
        weights = replicates.weights(slice(None)) * self._survey.weighted_rows
        frame = pd.DataFrame(weights.T, index, names, copy=False)
        frame.attrs = {"rscales": replicates.scales.tolist(), "mse": replicates.mse}
        return frame

    @property
    def details(self) -> dict[str, pd.DataFrame]:
        """A dict of data frames that say what the last weighting step of each kind did.

        - `"response"`, after `nonresponse`, has each class's counts and response rates.
        - `"raking"`, after `rake` or `poststratify`, has each level's target, and its share of the
          weight before and after.
        - `"trimming"`, after `trim`, has the cap, the number of weights that were trimmed, and the
          design effect before and after.
        - `"cap_curve"`, after `trim("auto")`, has a row for each cap that was tried.
        - `"mse_curve"`, after trimming by the MSE rule, has the estimated error under each cap.
        """
        return {name: pd.DataFrame(found) for name, found in self._state.tables.items()}

    @clocked("Describing")
    def diagnostics(self) -> pd.Series:
        """Describe how unequal the weights are.

        After `subset`, only the subset's rows count. Every figure but `zero_weights` describes the
        positive weights alone.

        Returns:
            A Series. `rows` and `zero_weights` count the positive weights and the zeros. `total`,
            `mean`, `min`, `q1`, `median`, `q3`, `max`, `cv` (the coefficient of variation) and
            `max_over_mean` describe their distribution. `design_effect` is Kish's: the factor by
            which unequal weights alone inflate the variance of a mean. `effective_size` is the number
            of rows divided by that factor. `top_1_percent_share` is the share of the total weight that
            the heaviest 1% of the rows carry.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> design.diagnostics()[["max_over_mean", "design_effect"]].round(1).to_dict()
            {'max_over_mean': 124.0, 'design_effect': 11.8}
        """
        return pd.Series(describe_weights(self._survey.weights[self._survey.domain]), dtype=float)

    @clocked("Plotting")
    def plot(self) -> Any:
        """Draw a histogram of the weights.

        Lines mark the mean weight, and 3 and 7 times the mean. After `trim`, the plot shows the
        weights before and after, and marks the cap. After `subset`, only the subset's rows are drawn.

        Returns:
            A matplotlib `Figure`.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> design.trim(10).plot().savefig("weights.png")
        """
        survey = self._survey
        trimming = self.details.get("trimming")
        untrimmed = self._state.untrimmed
        before = survey.weights if untrimmed is None else untrimmed
        return plots.weights(before[survey.rows], survey.weights[survey.rows], trimming)

    @clocked("Choosing rows")
    def subset(self, condition: Any) -> "Design":
        """Restrict the analysis to a part of the population, which is called a domain.

        Use this in place of filtering the table. The design keeps all of its rows, because a correct
        standard error needs every stratum and PSU, even those with nobody in the domain.

        Args:
            condition: An expression such as `"age >= 20 & sex == 'f'"`, or an array or Series with one
                True or False for each row of the table. A Series must have the table's index. A row
                whose condition is missing is outside the domain.

        Returns:
            A new `Design`.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> design.subset("ageOFocc >= 65 & sex == 'f'")
            Design: 26,217 rows, 27 PSUs; domain of 1,410 rows
        """
        self._check_index(condition)
        if not isinstance(condition, str):
            condition = as_mask(condition, self._data, "The condition").copy()
        return self._then(Subset(condition))

    def _check_index(self, condition: Any) -> None:
        if isinstance(condition, pd.Series) and not condition.index.equals(self._data.index):
            raise SvytrimError("The condition's index is not the table's. Make it from .data.")

    @clocked("Assigning")
    def assign(self, /, **columns: Any) -> "Design":
        """Add columns to the design's table, or replace some.

        The weights and the domain stay as they are. The columns that describe the design, which are
        its weights, strata, PSUs and `fpc`, cannot be replaced.

        Args:
            **columns: Each keyword is the name of a column. Its value is either the column's values,
                or the text of an expression, such as `"age >= 20"`. An expression sees every row of
                the table, even after `subset`, and may use the columns that were assigned before it.
                It is computed again in each imputation, and whenever `Fit.margins` sets one of its
                variables.

        Returns:
            A new `Design`.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> design = design.assign(car_age="yearacc - yearVeh", old_car="car_age > 10")
            >>> svt.mean("old_car", design).coef.round(2).tolist()
            [0.23]
        """
        design, fixed = self, [n.casefold() for n in self._design_columns()]
        for name, value in columns.items():
            if name in design._data and name.casefold() in fixed:
                raise SvytrimError(
                    f"{name!r} describes the design, which a new column would not change. Use "
                    "another name, or make a new Design."
                )
            if not isinstance(value, str):
                value = new_column(design._data, name, value, {})  # a copy, for the replay
            design = design._then(Assign(name, value))
            design._captions = design._captions.assigned(name, value)
        return design

    def _made_by(self, name: str) -> str:
        """The expression that last assigned a column, if one did."""
        found = {each.name: each.expression for each in self._state.derived}.get(name)
        return "" if found is None else found.text

    def _design_columns(self) -> list[str]:
        return [n for n in (self._weights_name, *sum(self._columns.values(), ())) if n is not None]

    def _domain_text(self) -> str:
        conditions = (
            operation.condition for operation in self._operations if isinstance(operation, Subset)
        )
        return " and ".join(each if isinstance(each, str) else "a mask" for each in conditions)

    @clocked("Making replicates")
    def with_replicates(
        self,
        type: MadeType = "jackknife",
        *,
        mse: bool = False,
        rho: float | None = None,
        count: int | None = None,
        seed: int | None = None,
    ) -> "Design":
        """Make replicate weights from the design's PSUs, and take variances from them.

        A replicate is another set of weights, which leaves out or reweights some of the PSUs. An
        estimate is computed again with each replicate, and the spread of the results gives its
        variance. Each replicate repeats the weighting steps, such as raking and trimming, whether
        those come before this call or after it.

        Args:
            type: The kind of replicates. The default, `"jackknife"`, leaves out one PSU at a time
                (JK1, or JKn if there are strata). `"brr"` is balanced repeated replication, which
                needs two PSUs in each stratum and keeps one of them. `"fay"` is Fay's version of that,
                which gives the other PSU a smaller weight in place of none. `"bootstrap"` is Rao and
                Wu's bootstrap.
            mse: If True, the spread is measured around the full sample's estimate. With the default,
                False, it is measured around the mean of the replicates' estimates.
            rho: Fay's factor, which multiplies the weights of a PSU that BRR would leave out. It is at
                least 0 and less than 1. `"fay"` needs it, so it has no default.
            count: The number of replicates. The bootstrap makes 500 by default. The jackknife by
                default makes one for each PSU. Given a count, it puts the PSUs into that many random
                groups, and leaves out one group at a time.
            seed: The seed for the bootstrap, or for the jackknife's random groups. The default is 0,
                so the same call always makes the same replicates.

        Returns:
            A new `Design`.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> design.with_replicates("jackknife").replicate_weights.shape
            (26217, 27)
            >>> design.with_replicates("bootstrap", count=50, seed=1)
            Design: 26,217 rows, 27 PSUs, 50 replicates (Rao-Wu bootstrap)
        """
        check_choice("type", type, MadeType)
        check_flag("mse", mse)
        survey, context = self._survey, f"these {type} replicates"
        if survey.replicates is not None:
            raise SvytrimError("The design has replicates already. Use it as it is.")
        if type == "fay":
            check_number("rho", rho, 0, 1, closed=True)
        else:
            refuse_unused(context, rho=rho)
        basics = survey.stages[0], survey.base_weights, survey.lonely_psu, mse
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
        warn(*survey.later_stage_warnings())
        design = copy.copy(self)
        design._start, design._state = (
            replace(each, survey=each.survey.with_replicates(made))
            for each in (self._start, self._state)
        )
        return design

    @clocked("Trimming")
    def trim(
        self,
        method: Trim | Auto | str | float = "trim",
        formula: str | None = None,
        family: str | None = None,
        *,
        link: str | None = None,
        outcomes: Names = None,
        by: Names = None,
    ) -> "Design":
        """Cut the largest weights down to a cap, and share out the excess so that the total is kept.

        Replicate weights are trimmed too. After `subset`, only the subset's rows are trimmed.
        `details["trimming"]` of the new design says what was done.

        Trimming a raked or calibrated design moves it away from its targets, and a warning says how
        far. The exception is `"auto"`, which keeps the targets.

        Args:
            method: How the cap is set. A number, such as 5, is a cap in multiples of the mean weight.
                A `Trim` object can describe any other rule. `"auto"`, or an `Auto` object, chooses one
                cap that suits all of the `outcomes`, and may decide on no cap at all. The default,
                `"trim"`, is a cap of 3 times the mean weight.
            formula: The model whose mean squared error (MSE) the cap should minimise.
                `Trim(rule="mse")` needs it, and no other method takes it. By default there is none.
            family: That model's family, as in `fit`. The default is `"gaussian"`.
            link: That model's link, as in `fit`. The default is the family's usual link.
            outcomes: The columns or expressions whose means or shares you will report. `"auto"` needs
                them, and no other method takes them. The chosen cap moves none of those estimates by
                more than 0.6 standard errors, or by the `limit` of an `Auto`. By default there are none.
            by: For `"auto"`, the columns whose subgroups' estimates you will also report. By default
                only the overall estimates count.

        Returns:
            A new `Design`.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> design.trim(5).diagnostics()[["max_over_mean", "design_effect"]].round(1).to_dict()
            {'max_over_mean': 5.0, 'design_effect': 3.0}

            Let the data choose a cap for two questions of a raked poll:

            >>> targets = {
            ...     "age": {"18-34": 29, "35-54": 33, "55+": 38},
            ...     "education": {"school": 38, "college": 28, "degree": 34},
            ... }
            >>> raked = svt.Design(svt.datasets.poll(), weights=1).rake(targets, missing="keep")
            >>> chosen = raked.trim("auto", outcomes=["vote", "approves"])
            >>> chosen.details["trimming"]["cap_over_mean"].round(1).tolist()
            [2.5]
        """
        if formula is None:
            refuse_unused("trimming without a formula", family=family, link=link)
        names, cells = as_names("outcomes", outcomes), as_names("by", by)
        label, rule = registry.resolve_trim(
            method, has_model=formula is not None, has_outcomes=bool(names), has_by=bool(cells)
        )
        model = Family.named(family or "gaussian", link)
        return self._then(
            TrimWeights(
                label=label, method=rule, formula=formula, family=model, outcomes=names, by=cells
            )
        )

    @clocked("Adjusting")
    def nonresponse(
        self,
        respondent: Any,
        *,
        by: Names = None,
        model: str | None = None,
        classes: int | None = None,
        ineligible: Any = None,
        unknown: Any = None,
    ) -> "Design":
        """Give the weight of those who did not respond to the respondents who are like them.

        The design must hold the whole sample. Its nonrespondents need only the variables of `by` or
        `model`, and its design's columns. The new design is of the respondents, and its standard errors
        allow for the adjustment. Its `details["response"]` has each class's counts and response rates.
        For a panel's attrition, call this again for each wave.

        Args:
            respondent: A condition, as in `subset`, that holds for those who responded. A column of 0
                and 1 will do. A row that meets none of the conditions is an eligible nonrespondent.
            by: A column, or a list of columns, whose combinations are the classes. Within a class, the
                respondents share the nonrespondents' weight. An empty list makes one class of all the
                rows. There is no default: give either this or `model`.
            model: The covariates of a weighted logistic model of response, such as `"age + region"`.
                Each respondent's weight is divided by its fitted chance. By default `by` gives the classes.
            classes: With `model`, the number of classes of equal size to make from the fitted chances.
                Five are usual, and give less extreme weights. By default the chances are used as they are.
            ineligible: A condition for the cases that are outside the population, such as vacant
                addresses. Their weight goes to nobody. By default there are none.
            unknown: A condition for the cases that may or may not be eligible. Their weight first goes
                to all the known cases of their class, or with `model` of the whole sample. By default
                there are none.

        Returns:
            A new `Design`.

        Examples:
            >>> crashes = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> known = crashes.nonresponse("injSeverity <= 4", by="sex")
            >>> known.details["response"][["class", "rows", "respondents"]]
                 class   rows  respondents
            0  sex = f  12152        12019
            1  sex = m  13853        13699
        """
        given, conditions = (
            {"respondent": respondent, "ineligible": ineligible, "unknown": unknown},
            {},
        )
        for role, own in given.items():
            self._check_index(own)
            if own is not None or role == "respondent":
                is_text = isinstance(own, str)
                conditions[role] = own if is_text else condition_mask(own, self._data, role).copy()
        names = None if by is None else as_names("by", by)
        return self._then(AdjustForNonresponse.of(conditions, names, model, classes))

    @clocked("Calibrating")
    def poststratify(self, by: str | Sequence[str], totals: Any) -> "Design":
        """Scale the weights so that each group of rows adds up to its count in the population.

        This is `rake` with a single margin.

        Args:
            by: The column whose levels are the groups. With a list of columns, each combination of
                their levels is a group.
            totals: A dict or Series from each level to its count in the population. For several
                columns, the keys are tuples of levels.

        Returns:
            A new `Design`.

        Examples:
            >>> poll = svt.Design(svt.datasets.poll(), weights=1)
            >>> weighted = poll.poststratify("sex", {"female": 5100, "male": 4900})
            >>> weighted.margins("sex")["sex"].round().to_dict()
            {'female': 5100.0, 'male': 4900.0}
        """
        return self.rake({_names(by): totals})

    @clocked("Calibrating")
    def rake(
        self,
        margins: Mapping[Any, Any],
        *,
        cap: float | None = None,
        floor: float | None = None,
        missing: NoAnswer = "refuse",
        within: str | None = None,
    ) -> "Design":
        """Scale the weights until the sample matches the population on several variables at once.

        Each of those variables, with its targets, is called a margin. The new weights add up to what
        the targets do, which is 1 for shares and 100 for percentages. After `subset`, only the
        subset's rows are raked. `details["raking"]` of the new design has each level's share before
        and after.

        Args:
            margins: A dict from each column to its targets, which are a dict or Series from each level
                to a count, a share or a percentage. To give targets for combinations of levels, use a
                tuple of columns as the key, and tuples of levels within it. Margins whose sums differ
                only by rounding are scaled to agree.
            cap: The largest weight allowed, as a multiple of the mean weight. The targets are still
                met. By default there is no cap.
            floor: The smallest weight allowed, as a multiple of the mean weight. By default there is
                no floor.
            missing: What to do about rows that have no answer for a margin. The default, `"refuse"`,
                makes them an error. Under `"keep"` they keep their share of the weight in that margin,
                and the targets divide the rest.
            within: A column, such as the survey's wave, whose groups are each raked on their own.
                `cap` and `floor` then refer to the group's own mean weight. If the targets are shares
                or percentages, each group keeps the total weight that it had. For targets that differ
                between the groups, include this column in the margin's tuple. By default all the rows
                are raked together.

        Returns:
            A new `Design`.

        Examples:
            >>> poll = svt.Design(svt.datasets.poll(), weights=1)
            >>> targets = {
            ...     "sex": {"female": 51, "male": 49},
            ...     "education": {"school": 38, "college": 28, "degree": 34},
            ... }
            >>> raked = poll.rake(targets, cap=2.5, missing="keep")
            >>> svt.mean("sex", raked).coef.round(2).tolist()
            [0.51, 0.49]
            >>> raked.diagnostics()[["total", "max_over_mean"]].round(1).to_dict()
            {'total': 100.0, 'max_over_mean': 2.5}
        """
        if cap is not None:
            check_number("cap", cap, 1)
        if floor is not None:
            check_number("floor", floor, 0, 1)
        check_choice("missing", missing, NoAnswer)
        if not isinstance(margins, Mapping):
            raise SvytrimError("margins must be a dict from a column's name to its totals.")
        given = {_names(by): copy.copy(own) for by, own in margins.items()}
        estimated, origins = {}, dict[int, Origin | None]()
        for by, own in margins.items():
            if (found := counted_in(" x ".join(map(str, _names(by))), own)) is not None:
                counted, factor = found
                if (key := id(counted.survey)) not in origins:
                    origins[key] = self._origin(counted.table, counted.survey)
                if (origin := origins[key]) is not None:
                    margin = EstimatedMargin(origin=origin, counted=counted, factor=factor)
                    estimated[_names(by)] = margin
        return self._then(
            Rake(
                targets=given,
                cap=cap,
                floor=floor,
                keep_missing=missing == "keep",
                within=within,
                estimated=estimated,
            )
        )

    def _origin(self, table: pd.DataFrame, survey: Survey) -> Origin | None:
        return Origin.of(table, survey, our_table=self._start.data, ours=self._survey)

    @clocked("Summing")
    def margins(
        self,
        columns: str | Sequence[str | tuple[str, ...]],
        *,
        within: str | None = None,
        exact: bool = False,
    ) -> dict[Any, pd.Series]:
        """Find this design's weighted counts, to use as the targets when you `rake` another design.

        The counts are estimates, and each Series remembers this design. A design that is raked to them
        allows for their sampling error, whether it is another survey or a part of this one. A Series
        that you rescale keeps its error. One that you change in any other way is taken as exact, with a
        warning, and so is one that you turn into a dict, without.

        A design can also be raked to its own margins, which are then exact. That changes no weight, but
        it tells svytrim that the weights were raked, so that the standard errors allow for it. After
        nonresponse or estimated targets, it changes nothing at all.

        Args:
            columns: A column, or a list of columns, each of which gives one margin. A tuple of columns
                gives one margin for the combinations of their levels. If some rows have no answer, the
                other rows' counts are scaled up to the total weight.
            within: A column whose groups each get their own counts, for a call of `rake` with the same
                `within`. By default the counts are those of the whole design.
            exact: If True, the counts are taken to have no sampling error. Give it if this design holds
                the whole population, or was itself raked to these margins. The default is False.

        Returns:
            A dict from each column, or tuple of columns, to a Series of weighted counts.

        Examples:
            >>> crashes = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> targets = crashes.margins(["sex", "seatbelt"])
            >>> targets["sex"].round().to_dict()
            {'f': 5925677.0, 'm': 6207855.0}
            >>> raked = crashes.subset("yearacc == 2002").rake(targets)
        """
        each = columns if isinstance(columns, list) else [columns]
        if within is not None:
            each = [tuple(dict.fromkeys((within, *_names(by)))) for by in each]
        check_flag("exact", exact)
        given = None if exact else self._start.data
        found = weighted_counts(given, self._data, self._survey, list(map(_names, each)), within)
        return dict(zip(each, found, strict=True))

    @clocked("Calibrating")
    def calibrate(
        self,
        formula: str,
        totals: Any,
        *,
        function: CalibrationFunction | None = None,
        bounds: tuple[float, float] | None = None,
    ) -> "Design":
        """Adjust the weights so that the weighted totals of some variables match the population's.

        Unlike `rake`, this can match the total of a numeric variable, such as age or income. Each
        weight is multiplied by a factor, and the factors are kept as near to 1 as the totals allow.

        Args:
            formula: A formula with no response that names the variables, such as `"~ region + age"`.
            totals: The population's total for each column of the formula's model matrix. Give a dict
                or Series with keys such as `"Intercept"`, `"region[T.west]"` and `"age"`, or a list in
                the order of those columns. The intercept's total is the size of the population. Or give
                a `Design` that has the same variables, whose estimated totals then carry their error.
            function: How the factors depend on the variables. `"linear"` is regression (GREG)
                weighting. `"raking"` makes the factors multiplicative, and so positive. `"logit"`
                keeps them strictly between the `bounds`. The default is `"linear"`, or `"logit"` if
                you give `bounds`.
            bounds: The smallest and the largest factor allowed, such as `(0.5, 2)`. They limit the
                factor, and not the weight itself. `"logit"` needs them. By default there are none.

        Returns:
            A new `Design`.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> totals = {"Intercept": 12e6, "sex[T.m]": 6e6, "ageOFocc": 12e6 * 37}
            >>> calibrated = design.calibrate("~ sex + ageOFocc", totals, bounds=(0.5, 2))
            >>> svt.mean("ageOFocc", calibrated).coef.round(1).tolist()
            [37.0]
        """
        function = function or ("linear" if bounds is None else "logit")
        check_choice("function", function, CalibrationFunction)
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
        if not isinstance(totals, Design):
            return self._then(Calibrate(formula, copy.copy(totals), function, limits, None))
        origin = self._origin(totals._start.data, totals._survey)
        return self._then(Calibrate(formula, totals._state, function, limits, origin))

    @clocked("Auditing")
    def audit(self, outcomes: Names, *, by: Names = None, against: "Design | None" = None) -> Audit:
        """Report what the weighting did to the targets, the weights and the estimates.

        A weighting step is a call of `nonresponse`, `rake`, `poststratify`, `calibrate` or `trim`. The
        report has a line for each, and compares the estimates before and after. It is meant for a client
        or a referee.

        Args:
            outcomes: A column or expression, or a list of them. A number is reported by its mean, and
                a category by the share of each level. Each outcome uses the rows that have it.
            by: A column, or a list of columns, whose subgroups' estimates are reported as well. By
                default there are only the overall estimates.
            against: Another design of the same table to compare with. If this one was made from it, the
                report covers the steps since then. Its domain may be wider, as the full sample's is
                than the respondents'. By default this design is compared with what it was before its
                last weighting step.

        Returns:
            An `Audit`, which you can print, plot or save as a web page.

        Examples:
            >>> poll = svt.Design(svt.datasets.poll(), weights=1)
            >>> raked = poll.rake({"age": {"18-34": 29, "35-54": 33, "55+": 38}})
            >>> audit = raked.audit("vote")
            >>> print(audit.tidy().round(3).to_string(index=False))
                       term  before  after  std_error   move  std_error_after
                 vote[Ames]   0.502  0.510      0.014  0.604            0.016
            vote[undecided]   0.086  0.081      0.008 -0.618            0.009
                vote[Brook]   0.413  0.409      0.014 -0.261            0.016
        """
        if against is not None:
            check_design(against)
        domain = {"Domain": self._domain_text()} if self._domain_text() else {}
        return audit_of(
            start=self._start,
            operations=self._operations,
            now=self._state,
            against=None if against is None else against._state,
            outcomes=as_names("outcomes", outcomes),
            by=as_names("by", by),
            header={"Design": self._describe(), **domain},
        )

    @clocked("Writing")
    def write(
        self,
        path: str | PathLike[str],
        *,
        keep: Names = None,
        scale: str | float | None = None,
        drop_zero: bool = False,
        overwrite: bool = False,
    ) -> None:
        """Write the weights to a file that you can hand on.

        The file has a row for each row of the table. Its columns are the row's number, the columns
        that you `keep`, the weight as `final_weight`, any replicate weights, and the columns that
        describe the design. A text file is written beside it, with `.design.txt` added to the name.
        That file describes each weighting step, and has the code that declares the design again, in
        Python and in R. If that code would not give this design's standard errors, a warning says by how
        much they differ. With replicates it always does give them.

        Args:
            path: The file's name. Its ending chooses the format: `.csv`, `.parquet`, `.dta` for Stata
                or `.sav` for SPSS.
            keep: A column, or a list of columns, to copy into the file, such as the respondent's
                identifier. By default none is copied.
            scale: `"mean"` scales the weights to a mean of 1, and a number scales them to that total.
                The default, None, leaves them as they are.
            drop_zero: If True, the rows that have no weight, such as nonrespondents, are left out. The
                default is False.
            overwrite: If True, the two files are replaced if they exist. With the default, False, a
                file that exists is an error.

        Examples:
            >>> poll = svt.Design(svt.datasets.poll(), weights=1)
            >>> raked = poll.rake({"age": {"18-34": 29, "35-54": 33, "55+": 38}})
            >>> raked.write("weights.csv", keep="id", scale="mean")
            >>> list(svt.read("weights.csv").columns)
            ['row', 'id', 'final_weight', 'age']
        """
        target = checked_target(path, SUFFIXES, overwrite=overwrite)
        columns = [table.column(self._data, name, "keep") for name in as_names("keep", keep)]
        kept = pd.DataFrame({own.name: own.reset_index(drop=True) for own in columns})
        check_flag("drop_zero", drop_zero)
        self._file(kept, scale, drop_zero).write(target, overwrite=overwrite)

    def _file(self, kept: pd.DataFrame, scale: str | float | None, drop_zero: bool) -> WeightFile:
        return WeightFile(
            state=self._state,
            operations=self._operations,
            stages=self._columns,
            kept=kept,
            scale=scale,
            captions=self._captions,
            drop_zero=drop_zero,
            base_name=self._weights_name,
        )

    def _describe(self) -> str:
        survey = self._survey
        domain = "" if survey.domain.all() else f"; domain of {int(survey.domain.sum()):,} rows"
        return survey.describe() + domain

    def __repr__(self) -> str:
        method = "" if self._method == "auto" else f"; method {self._resolve(None)[0]}"
        lines = [f"Design: {self._describe()}{method}", *self._notes]
        operations = [
            operation for operation in self._operations if isinstance(operation, Weighting)
        ]
        if operations and isinstance(operations[-1], TrimWeights):
            lines.append(self.details["trimming"].to_string(index=False))
        return "\n".join(lines)


def check_design(design: object) -> None:
    if not isinstance(design, Design):
        raise SvytrimError(
            f"The design must be a svytrim.Design, not {type(design).__name__}. "
            "Make one with svytrim.Design(data, weights='...')."
        )
