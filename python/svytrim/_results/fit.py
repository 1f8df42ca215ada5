"""The result of `fit`."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from .._algebra.arrays import Floats
from .._checks.choices import FitPlot, MarginContrast, PredictionScale
from .._checks.errors import (
    SvytrimError,
    check_choice,
    check_flag,
    listing,
    refuse_unused,
    require,
    warn,
)
from .._checks.messages import Message, code_of, option
from .._inference import wald
from .._inference.analysis import Analysis
from .._inference.thin import thin_terms
from .._input.captions import column_of
from .._input.table import as_frame
from . import figures, plots
from .context import Context, MarginRequest
from .estimated import Estimated
from .estimates import Estimates, contrasted
from .footer import analysis_notes, shown_tables, what_trimming_did
from .formatted import FormattedTable
from .model_rows import Levels, Row, coefficient_labels, model_rows, references, variables_in
from .model_table import TermTest, model_table
from .predicting import predicted
from .report import Report, table_remarks

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FitSource(Protocol):
    """What a fit was made from."""

    def margins(self, request: MarginRequest) -> Estimates: ...

    def statistics(self) -> dict[str, float]: ...

    def with_posterior(self, analysis: Analysis) -> Analysis: ...

    def counts(self, context: Context, groups: Sequence[Levels]) -> dict[str, list[int]]: ...


class Fit(Estimated):
    """A fitted model, which `fit` returns.

    It shows as its summary, in a terminal and in a notebook. It does not keep the model matrix, so
    `margins`, `slopes` and `statistics` each fit the model again.
    """

    def __init__(self, context: Context, analysis: Analysis, source: FitSource) -> None:
        super().__init__(context, pd.Index(context.names, name="term"), analysis)
        self._context, self._source = context, source

    @cached_property
    def _complete(self) -> Analysis:
        return self._source.with_posterior(self._analysis)

    @property
    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of `coef`, as a data frame."""
        return pd.DataFrame(self._analysis.covariance.matrix(), self._index, self._context.names)

    @property
    def df(self) -> float | pd.Series:
        """The residual degrees of freedom for tests and intervals, counted as R's `svyglm` counts them.

        They are infinite for posterior intervals. After imputation, or with `small_sample`, each
        coefficient has its own, and this is a Series.
        """
        if self._analysis.df_by_term:
            return self._series(self._analysis.df, "df")
        return float(self._analysis.df[0])

    @property
    def nobs(self) -> int:
        """The number of rows that the model used."""
        return len(self._context.rows)

    @property
    def weights(self) -> pd.Series:
        """The weights of the rows that the model used, after the method trimmed or predicted them.

        They are a Series with the table's index. `auto`, pooling, smoothing and multiple imputation
        have no single set of weights, so for them it is an error to ask.
        """
        if self._analysis.weights is None:
            raise SvytrimError(
                "auto, pooling, smoothing and multiple imputation give no one set of weights. "
                "For weights to take elsewhere, use design.trim()."
            )
        return pd.Series(
            self._analysis.weights, self._context.data.index[self._context.rows], copy=True
        )

    @property
    def details(self) -> dict[str, pd.DataFrame]:
        """A dict of data frames that show what the method did. Which are present depends on the fit.

        - `"moves"`, for `auto`, pooling and smoothing, has the `weighted` estimate, its
          `weighted_std_error`, and the `move` from that estimate in those standard errors.
        - `"auto"` has the `share` of the way to the unweighted fit that `auto` moved. It also has the
          weights' `efficiency`, which is 1 if they add only noise, and their `signal`, which is about
          1 if they remove no bias.
        - `"weight_strata"` describes the groups of rows with similar weights that pooling and
          smoothing use. `"stratum_coefficients"` has each group's own and smoothed coefficients.
        - `"cuts"`, for pooling, has the probability that each pair of neighbouring weight strata is
          kept apart. `"patterns"` has the likeliest ways to merge the strata.
        - `"smoothing"`, for smoothing with a normal prior, has the typical value of the scale `tau`.
        - `"diagnostics"`, after Markov chain Monte Carlo, has R-hat, the bulk and tail effective
          sample sizes, and the Monte Carlo error.
        - `"trimming"` has the cap, the number of weights that were trimmed, and the design effect
          before and after. `"mse_curve"` has the estimated error under each cap of the MSE rule.
        - `"weight_model"`, for predicted weights, has the number that are negative, and the design
          effect before and after.
        - `"dispersion"`, for a negative binomial model, has `alpha`, and `theta`, which is 1/alpha.
        - `"imputation"` has the share of each variance that is due to imputation, and the degrees of
          freedom.

        Under `auto`, the tables about weight strata describe pooling and smoothing of the same model.
        They play no part in the estimate, and the model is fitted again when you first ask for them.
        """
        return _frames(self._complete)

    @property
    def draws(self) -> pd.DataFrame:
        """Posterior draws of the coefficients, as a data frame that is indexed by chain and draw.

        Only a generalised linear model that was fitted by pooling, smoothing or `auto` has draws. They
        depend on the fit's `seed`. Under `auto` they have the spread of pooling and smoothing, around
        `auto`'s own estimate, and the model is fitted again when you first ask for them.
        """
        draws = self._draws()
        index = pd.MultiIndex.from_product(map(range, draws.shape[:2]), names=["chain", "draw"])
        return pd.DataFrame(draws.reshape(len(index), -1), index, self._context.names, copy=True)

    def _draws(self) -> Floats:
        if self._complete.draws is None:
            raise SvytrimError(
                "Only pooling and smoothing, and auto in a GLM, have posterior draws. This fit is "
                f"by {self._analysis.method}."
            )
        return self._complete.draws

    def to_arviz(self) -> object:
        """Hand the posterior `draws` to ArviZ, a library for checking and plotting them.

        This needs the extra `bayes`.

        Returns:
            ArviZ's data object. Its posterior has the variable `coef`, with the dimension `term`.

        Examples:
            >>> table = svt.datasets.nhanes()
            >>> design = svt.Design(table, "WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU")
            >>> fit = svt.fit("HI_CHOL ~ factor(race)", design, "binomial", method="smooth", seed=1)
            >>> fit.to_arviz().posterior["coef"].dims
            ('chain', 'draw', 'term')
        """
        arviz = require("arviz", "bayes", "to_arviz")
        posterior = {"posterior": {"coef": self._draws()}}
        labels = {"coords": {"term": self._context.names}, "dims": {"coef": ["term"]}}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**posterior, **labels)
        return arviz.from_dict(posterior, **labels)

    def tidy(self, *, level: float = 0.95, exponentiate: bool = False) -> pd.DataFrame:
        """Give the coefficients as a data frame, with a row for each.

        Args:
            level: The confidence level of the intervals. The default is 0.95.
            exponentiate: If True, the estimates and their limits become odds, rate or hazard ratios.
                As in R's broom, `std_error` and `statistic` stay on the scale of the link. The default
                is False.

        Returns:
            A data frame with the columns `term`, `estimate`, `std_error`, `statistic`, `p_value`,
            `conf_low` and `conf_high`.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> fit = svt.fit("dead ~ seatbelt", design, "binomial")
            >>> print(fit.tidy(exponentiate=True).round(3).to_string(index=False))
                          term  estimate  std_error  statistic  p_value  conf_low  conf_high
                     Intercept     0.017      0.124    -33.111      0.0     0.013      0.021
            seatbelt[T.belted]     0.174      0.123    -14.233      0.0     0.135      0.224
        """
        return self._tidy(wald.estimate_table(self._analysis, level, 0), exponentiate)

    def table(
        self,
        *,
        exponentiate: bool = False,
        level: float = 0.95,
        terms: Sequence[str] | None = None,
        labels: Mapping[str, str] | None = None,
        weighted: bool = False,
        tests: bool = False,
        counts: bool = False,
    ) -> FormattedTable:
        """Lay the coefficients out as a paper prints them, with each category's reference level.

        Args:
            exponentiate: If True, show odds, rate or hazard ratios, and leave out the intercept. The
                default is False.
            level: The confidence level of the intervals. The default is 0.95.
            terms: The terms to show, named as in `wald_test`. By default all of them are shown.
            labels: A dict from a variable to the label to print. By default a variable has the label
                from its file if there is one, and otherwise its name.
            weighted: If True, add the fully weighted estimate, its interval and its p-value beside those
                of `auto`, pooling or smoothing. The default is False.
            tests: If True, add each term's p-value, as `wald_test` gives it. The default is False.
            counts: If True, add the number of the fit's rows at each level, and for a binomial, count or Cox
                model their events. Neither is weighted. The default is False.

        Returns:
            A `FormattedTable`, which you can print or save.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> fit = svt.fit("dead ~ seatbelt + sex", design, "binomial", method="weighted")
            >>> print(fit.table(exponentiate=True, labels={"seatbelt": "Seat belt", "sex": "Sex"}))
                       Odds ratio    95% interval       p
            ---------------------------------------------
            Seat belt
              none              1       reference
              belted        0.169  0.134 to 0.213  <0.001
            Sex
              f                 1       reference
              m              1.24    1.01 to 1.52   0.038
            <BLANKLINE>
            The event is dead = dead. 26,005 rows. The design's weights were used in full.
        """
        for name, flag in ("weighted", weighted), ("tests", tests), ("counts", counts):
            check_flag(name, flag)
        rows = self._rows(terms, labels, exponentiate)
        return self._table(
            rows, level, exponentiate, labels, weighted=weighted, tests=tests, counts=counts
        )

    def _table(
        self,
        rows: list[Row],
        level: float,
        exponentiate: bool,
        labels: Mapping[str, str] | None,
        *,
        weighted: bool = False,
        tests: bool = False,
        counts: bool = False,
        digits: int | None = None,
        compact: bool = False,
    ) -> FormattedTable:
        context, analysis = self._context, self._analysis
        found = self.tidy(level=level, exponentiate=exponentiate)
        if weighted:
            if analysis.weighted is None:
                raise SvytrimError(
                    f"{option('weighted', True)} is for auto, pooling and smoothing, which move from the "
                    "weighted fit. Leave it out, and make a table of each fit."
                )
            beside = self._tidy(wald.estimate_table(analysis.weighted, level, 0), exponentiate)
            beside = beside[["estimate", "conf_low", "conf_high", "p_value"]]
            found = found.join(beside.add_prefix("weighted_"))
        notes, by_term = self._table_notes(rows, labels), {}
        if tests:
            terms = dict.fromkeys(row.term for row in rows if row.term not in ("", "Intercept"))
            each = {term: self._tested(term) for term in terms}
            by_term = {k: TermTest(test["p_value"], bool(thin)) for k, (test, thin) in each.items()}
            notes.append(
                "A term's p-value is that of a design-based Wald test of all its coefficients."
            )
            if context.predictor.family.name == "multinomial":
                notes[-1] += " It covers every level of the response, and stands under the first."
            if any(test.name for test, _ in each.values()):
                notes[-1] += " If it has several, the test is of the fully weighted fit."
        if counts:
            notes.append("The counts are not weighted.")
        return model_table(
            rows,
            found,
            what=context.scale_name(exponentiate),
            level=level,
            is_ratio=bool(exponentiate),
            notes=notes,
            tests=by_term,
            counts=self._source.counts(context, [row.levels for row in rows]) if counts else {},
            digits=digits,
            compact=compact,
        )

    def _table_notes(self, rows: list[Row], labels: Mapping[str, str] | None) -> list[str]:
        context, analysis = self._context, self._analysis
        labelled = coefficient_labels(self._rows(None, labels, False))
        shown = [row.position for row in rows if row.position is not None]
        said, *more = what_trimming_did(analysis, labelled, shown)
        about = " ".join([*self._event_notes(labels), f"{self.nobs:,} rows."])
        notes = [f"{about} {said}"]
        if isinstance(
            said, Message
        ):  # so that a column of several fits can keep only the largest move
            notes = [Message.of(said.code, notes[0], **said.values | {"about": about})]
        notes += [note for note in more if code_of(note) == "moved_together"]
        thin = thin_terms(analysis.warnings)
        if named := [labelled[j] for j in shown if context.names[j] in thin]:
            notes.append(
                f"Few rows, events or PSUs carry {listing(named)}, so the interval may be too narrow."
            )
        return notes + analysis_notes(analysis)

    def _event_notes(self, labels: Mapping[str, str] | None) -> list[str]:
        context = self._context
        captions = context.captions.with_labels(labels, variables_in(context))
        return [f"The event is {text}." for text in context.event(captions).values()]

    def _rows(
        self, terms: Sequence[str] | None, labels: Mapping[str, str] | None, ratios: bool
    ) -> list[Row]:
        context = self._context
        chosen = (
            list(range(len(context.names))) if terms is None else context.positions(terms).tolist()
        )
        if terms is None and ratios:
            chosen = [j for j in chosen if context.columns[j] != "Intercept"] or chosen
        return model_rows(
            context, context.captions.with_labels(labels, variables_in(context)), chosen
        )

    def contrast(self, weights: object) -> Estimates:
        """Estimate a linear combination of the coefficients, such as the difference between two.

        Args:
            weights: A dict from the name of a coefficient to the number that multiplies it, such as
                `{"g[T.b]": 1, "g[T.c]": -1}`. For several combinations, give a dict from a name of your
                own to each such dict. You can also give a list with a number for every coefficient, or
                a matrix with such a row for each combination.

        Returns:
            An `Estimates` object. Its table has a `statistic` and a `p_value`, which test that the
            combination is zero.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> fit = svt.fit("dead ~ seatbelt + airbag", design, "binomial")
            >>> fit.contrast({"seatbelt[T.belted]": 1, "airbag[T.airbag]": 1}).coef.round(2).to_dict()
            {'seatbelt[T.belted] + airbag[T.airbag]': -1.99}
        """
        analysis = self._analysis
        return contrasted(self._context, self._index, analysis, weights, analysis.weighted_column)

    def margins(
        self,
        variable: str | None = None,
        by: str | Sequence[str] | None = None,
        at: Mapping[str, object] | None = None,
        contrast: MarginContrast | None = None,
        *,
        time: float | None = None,
    ) -> Estimates:
        """Estimate predictive margins, which are the model's predictions averaged over the population.

        For example, the margins of `seatbelt` are the mean prediction if nobody wore a belt, and the
        mean prediction if everybody did. Everyone keeps their own values of the other covariates.
        Under `auto` a variable's margins move together, so their differences and ratios agree with them.

        Args:
            variable: The covariate that is set to each of its levels in turn. By default no covariate
                is set, except those in `at`.
            by: A column or expression, or a list of them. The predictions are averaged within each of
                their subgroups. By default they are averaged over the whole population.
            at: A dict from covariates to the values to set them to, such as `{"age": [30, 60]}`. It may
                give the values of `variable` too. By default the covariates keep their own values.
            contrast: `"difference"` or `"ratio"` compares the margin at each level of `variable` with
                that at the first level. By default the margins themselves are reported.
            time: A Cox model's margins are the risk of an event by this time. A Cox model needs it, and
                no other model takes it, so it has no default.

        Returns:
            An `Estimates` object.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> fit = svt.fit("dead ~ seatbelt + ageOFocc", design, "binomial")
            >>> risks = fit.margins("seatbelt").tidy()
            >>> print(risks[["seatbelt", "estimate", "std_error"]].round(4).to_string(index=False))
            seatbelt  estimate  std_error
                none    0.0180     0.0021
              belted    0.0028     0.0003
            >>> fit.margins("seatbelt", contrast="ratio").coef.round(2).tolist()
            [0.16]
        """
        return self._source.margins(
            MarginRequest(variable, by=by, at=at, contrast=contrast, time=time)
        )

    def slopes(
        self,
        variable: str,
        by: str | Sequence[str] | None = None,
        at: Mapping[str, object] | None = None,
        *,
        time: float | None = None,
    ) -> Estimates:
        """Estimate a covariate's average marginal effect.

        That is the change in the prediction for each unit of the covariate, averaged over the
        population. For a category, it is the difference between each level's margin and the first's.

        Args:
            variable: The covariate.
            by: A column or expression, or a list of them. The effect is averaged within each of their
                subgroups. By default it is averaged over the whole population.
            at: A dict from covariates to the values to set them to, as in `margins`. By default the
                covariates keep their own values.
            time: For a Cox model, the effect is on the risk of an event by this time. A Cox model needs
                it, and no other model takes it, so it has no default.

        Returns:
            An `Estimates` object.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> fit = svt.fit("dead ~ seatbelt + ageOFocc", design, "binomial")
            >>> slopes = fit.slopes("ageOFocc", by="seatbelt").tidy()
            >>> print(slopes[["seatbelt", "estimate"]].round(5).to_string(index=False))
            seatbelt  estimate
                none   0.00053
              belted   0.00009
        """
        return self._source.margins(MarginRequest(variable, by=by, at=at, time=time, slope=True))

    def statistics(self) -> pd.Series:
        """Measure how well the model fits. The measures are the weighted fit's, whatever the method.

        Returns:
            A Series with those of these measures that apply to the family. `r_squared` is the share of
            the deviance that the model explains. `cox_snell` and `nagelkerke` are pseudo R-squareds.
            `aic` is Lumley and Scott's design-based AIC, and `effective_parameters` is the number of
            parameters for which it charges.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> fit = svt.fit("dead ~ seatbelt + ageOFocc", design, "binomial")
            >>> fit.statistics()[["r_squared", "nagelkerke"]].round(2).to_dict()
            {'r_squared': 0.09, 'nagelkerke': 0.1}
        """
        return pd.Series(self._source.statistics(), dtype=float)

    def wald_test(self, terms: str | Sequence[str]) -> pd.Series:
        """Test that all the coefficients of some terms are zero, by a design-based F test.

        Under `auto`, a test of several coefficients is that of the fully weighted fit. It has more
        power than a test of the moved coefficients, and does not depend on a reference level. A test of
        one coefficient has the p-value that the summary prints.

        Args:
            terms: A name, or a list of names. A name can be a term of the formula, a single
                coefficient, or the column inside a term, such as `race` for `factor(race)`.

        Returns:
            A Series with the F `statistic`, its degrees of freedom `df_num` and `df_den`, and the
            `p_value`. Its name says so if the test is the weighted fit's.

        Examples:
            >>> table = svt.datasets.nhanes()
            >>> design = svt.Design(table, "WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU")
            >>> fit = svt.fit("HI_CHOL ~ agecat + factor(race)", design, "binomial")
            >>> fit.wald_test("race").round(2).to_dict()
            {'statistic': 2.85, 'df_num': 3.0, 'df_den': 10.0, 'p_value': 0.09}
        """
        result, thin = self._tested(terms)
        if np.isnan(result["p_value"]):
            warn("The test is NaN: the design has too few degrees of freedom for these terms.")
        warn(*thin)
        return result

    def _tested(self, terms: str | Sequence[str]) -> tuple[pd.Series, tuple[str, ...]]:
        """With the warning of thin evidence, if there is one."""
        which = self._context.positions(terms)
        tested = wald.for_joint_tests(self._analysis) if len(which) > 1 else self._analysis
        result = wald.wald_test(tested, which)
        subject = listing([terms] if isinstance(terms, str) else terms)
        way_out = "Merge rare levels, or test fewer coefficients at a time."
        name = None if tested is self._analysis else "Test of the weighted fit"
        thin = wald.thin_test_warnings(tested, which, result, subject, way_out)
        return pd.Series(result, dtype=float, name=name), thin

    def predict(
        self, new: object = None, *, scale: PredictionScale = "response", se: bool = False
    ) -> pd.Series | pd.DataFrame:
        """Predict the response for each row of a table.

        A prediction includes any offset. It is NaN if one of the row's covariates is missing. A level
        of a category that the fit did not see is an error. A Cox model predicts the hazard, relative to
        the hazard at the mean of the covariates. For a population's mean prediction, use `margins`.

        Args:
            new: A pandas or Polars data frame with the model's covariates. By default the predictions
                are for the rows that the model used.
            scale: The default, `"response"`, predicts the mean of the response, such as a probability.
                `"link"` gives the linear predictor, such as the log odds.
            se: If True, standard errors are returned too. The default is False.

        Returns:
            A Series, or with `se=True` a data frame with the columns `estimate` and `std_error`. For an
            ordinal or multinomial model, each of those becomes a column for every level.

        Examples:
            >>> import pandas as pd
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> fit = svt.fit("dead ~ ageOFocc", design, "binomial")
            >>> fit.predict(pd.DataFrame({"ageOFocc": [20, 80]})).round(3).tolist()
            [0.003, 0.016]
        """
        check_choice("scale", scale, PredictionScale)
        frame = None if new is None else as_frame(new)
        return predicted(self._context, self._analysis, frame, scale, se)

    def plot(
        self,
        kind: FitPlot = "coefficients",
        *,
        terms: Sequence[str] | None = None,
        level: float | None = None,
        exponentiate: bool = False,
        labels: Mapping[str, str] | None = None,
    ) -> "Figure":
        """Plot the coefficients, or what the method did with the weights.

        | `kind` | Shows |
        |---|---|
        | `"coefficients"` | Each coefficient and its interval, in a panel of its own |
        | `"forest"` | The coefficients on one axis, with reference levels and a line at no effect |
        | `"weights"` | The distribution of the weights |
        | `"cuts"` | For pooling, the probability that neighbouring weight strata are kept apart |
        | `"strata"` | For pooling and smoothing, each weight stratum's own and smoothed coefficients |
        | `"path"` | For trimming by the MSE rule, the estimate and its error under each cap |
        | `"trace"` | The posterior draws, in the order in which they were made |

        After imputation, a plot of what the method did shows the first imputation.

        Args:
            kind: The plot, from the table above. The default is `"coefficients"`.
            terms: The terms to show, named as in `wald_test`. By default all of them are shown, except
                that a forest plot of ratios leaves out the intercept.
            level: For `"coefficients"` and `"forest"`, the confidence level. The default is 0.95.
            exponentiate: For `"coefficients"` and `"forest"`, True shows ratios on a logarithmic axis.
                The default is False.
            labels: For `"forest"`, a dict from a variable to the label to print. By default a variable
                has the label from its file if there is one, and otherwise its name.

        Returns:
            A matplotlib `Figure`.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> fit = svt.fit("dead ~ seatbelt + sex", design, "binomial")
            >>> fit.plot("forest", exponentiate=True).savefig("forest.png")
        """
        check_choice("kind", kind, FitPlot)
        if kind == "forest":
            level = 0.95 if level is None else level
            found = self.tidy(level=level, exponentiate=exponentiate)
            what = self._context.scale_name(exponentiate)
            rows, notes = self._rows(terms, labels, exponentiate), self._event_notes(labels)
            return figures.forest(rows, found, what, level, exponentiate, notes)
        refuse_unused(f"the {kind!r} plot", labels=labels)
        if kind != "coefficients":
            refuse_unused(f"the {kind!r} plot", level=level, exponentiate=exponentiate or None)
        analysis = self._complete if kind in ("cuts", "strata") else self._analysis
        details = {
            name: table.query("imputation == 1") if "imputation" in table else table
            for name, table in _frames(analysis).items()
        }
        needed = {"cuts": "cuts", "strata": "stratum_coefficients", "path": "mse_curve"}.get(kind)
        if needed is not None and needed not in details:
            has = {"cuts": "pooling", "strata": "pooling and smoothing", "path": "Trim(rule='mse')"}
            raise SvytrimError(
                f"The {kind!r} plot is for {has[kind]}, not {self._analysis.method}."
            )
        if kind in ("weights", "cuts"):
            refuse_unused(f"the {kind!r} plot", terms=terms)
        if kind == "weights":
            return plots.weights(
                self._context.weights, self._analysis.weights, details.get("trimming")
            )
        if kind == "cuts":
            return plots.cuts(details["cuts"])
        chosen = self._context.chosen(terms)
        if kind == "trace":
            long = self.draws.rename_axis(columns="term").stack().rename("value").reset_index()
            return plots.trace(long[long["term"].isin(chosen)])
        level = 0.95 if level is None else level
        table = details[needed] if needed else self.tidy(level=level, exponentiate=exponentiate)
        table = table[table["term"].isin(chosen)]
        if kind == "strata":
            return plots.strata(table.assign(estimate=table["term"].map(self.coef)))
        if kind == "path":
            return plots.path(table)
        what = self._context.scale_name(exponentiate)
        return plots.forest(table.assign(method=""), what, level, exponentiate)

    def summary(self, *, level: float = 0.95, exponentiate: bool = False) -> Report:
        """Report the coefficients, what the method did with the weights, any warnings, and the design.

        Args:
            level: The confidence level of the intervals. The default is 0.95.
            exponentiate: If True, show odds, rate or hazard ratios, as in `tidy`. The default is False.

        Returns:
            A report, which prints as text and shows as HTML in a notebook.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> print(svt.fit("dead ~ seatbelt", design, "binomial").summary(level=0.9))
            dead ~ seatbelt
            <BLANKLINE>
            Intervals are 90%. move is the distance from the weighted fit, in its standard errors.
                          term  estimate  weighted  move  std_error   p_value  conf_low  conf_high
                     Intercept    -4.095    -4.069 -0.21     0.1237 3.596e-22    -4.306     -3.883
            seatbelt[T.belted]    -1.748    -1.802  0.47     0.1228 1.706e-13    -1.958     -1.538
            <BLANKLINE>
            auto moved no coefficient more than 0.6 weighted standard errors; its largest move was 0.47, in
            seatbelt[T.belted].
            The reference level is seatbelt = none.
            The event is dead = 'dead', against 'alive'.
            <BLANKLINE>
            Family: binomial, logit link
            Design: 26,217 rows, 27 PSUs; 26,005 used; dropped: 212 with zero weight
            Method: auto; calibrated intervals; t on 25 df
        """
        analysis, remarks = self._analysis, table_remarks(level, exponentiate)
        found = wald.estimate_table(analysis, level, 0)
        if moves := analysis.tables.get("moves"):
            beside = {
                "weighted": moves["weighted"],
                "move": np.asarray(moves["move"]).round(2) + 0.0,
            }
            found = {"estimate": found.pop("estimate")} | beside | found
            del found["statistic"]
            remarks.append("move is the distance from the weighted fit, in its standard errors.")
        tables = {" ".join(remarks): self._tidy(found, exponentiate)}
        tables |= {caption: pd.DataFrame(t) for caption, t in shown_tables(analysis).items()}
        levels = [
            f"{column_of(text)} = {x}"
            for text, x in references(self._context).items()
            if x is not False
        ]
        against = f"The reference {'levels are' if levels[1:] else 'level is'} {'; '.join(levels)}."
        return self._report(tables, *([against] if levels else []))


def _frames(analysis: Analysis) -> dict[str, pd.DataFrame]:
    return {name: pd.DataFrame(table) for name, table in analysis.tables.items()}
