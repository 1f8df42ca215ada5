"""The functions that estimate by subgroup."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks.choices import CrosstabPercent
from .._checks.errors import SvytrimError, check_choice, listing, warn
from .._checks.messages import option
from .._estimators.method import Method
from .._input.variables import Names, as_names
from .._results.estimates import Estimates
from .._statistics.quantiles import checked_chances
from .design import Design
from .imputed import Imputations
from .special_tables import CrosstabRequest, CurveRequest
from .table_request import TableRequest


def mean(
    y: str | Sequence[str],
    design: Design,
    *,
    by: Names = None,
    method: str | Method | None = None,
    standardize: Mapping[Any, Any] | None = None,
    imputations: Imputations | None = None,
    seed: int | None = None,
    n_jobs: int | None = None,
) -> Estimates:
    """Estimate population means, overall or by subgroup. For a category, estimate each level's share.

    Args:
        y: A column, an expression such as `"bmi >= 30"`, or a list of them. A row that lacks any of
            them is left out.
        design: The sample, as a `Design`.
        by: A column or expression, or a list of them. Each combination of their levels is a subgroup,
            or cell, with its own estimate. A row that lacks any of them is left out. By default there
            is one estimate for the whole population.
        method: What to do with the weights, as in `fit`. The default is the design's, which is usually
            `"auto"`. Tables by `auto` need not add up with each other, as those by `"weighted"` do. Pooling
            and smoothing fit each cell on its own.
        standardize: A standard population, such as `{"band": {"20-39": 0.4, "40+": 0.6}}`, which gives
            a share or a count for each level of a column. Each cell's mean is then the average of its
            means at those levels, weighted by the standard. That is how the US National Center for
            Health Statistics adjusts for age. For the levels of several columns, use a tuple of them
            as the key. By default the means are not standardised.
        imputations: Completed tables or plausible values, as in `fit`. By default there are none.
        seed: The seed for methods that use random numbers. By default a fresh seed is used.
        n_jobs: The number of parallel workers for any refits, or -1 for every core. The default is one.

    Returns:
        An `Estimates` object.

    Examples:
        >>> table = svt.datasets.nhanes()
        >>> design = svt.Design(table, "WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU")
        >>> means = svt.mean("HI_CHOL", design, by="agecat").tidy()
        >>> print(means[["agecat", "estimate", "std_error", "n"]].round(3).to_string(index=False))
          agecat  estimate  std_error    n
          (0,19]     0.008      0.003 2150
         (19,39]     0.083      0.010 1905
         (39,59]     0.178      0.011 1911
        (59,Inf]     0.149      0.014 1880

        By sex, standardised to one distribution of ages:

        >>> standard = {"(0,19]": 0.29, "(19,39]": 0.28, "(39,59]": 0.27, "(59,Inf]": 0.16}
        >>> adjusted = svt.mean("HI_CHOL", design, by="RIAGENDR", standardize={"agecat": standard})
        >>> adjusted.coef.round(3).tolist()
        [0.092, 0.102]
    """
    request = TableRequest.of("mean", y, design, by, imputations)
    if standardize is not None:
        if not isinstance(standardize, Mapping) or len(standardize) != 1:
            raise SvytrimError(
                f"{option('standardize')} takes one column and its standard shares, as "
                "{'band': {'20-39': 0.4, '40+': 0.6}}. For two columns, give their tuple, with a share "
                "for each pair of levels."
            )
        [(columns, shares)] = standardize.items()
        request = replace(request, standard=(as_names("standardize", columns), copy.copy(shares)))
    return request.run(method, seed, n_jobs)


def sd(
    y: str | Sequence[str],
    design: Design,
    *,
    by: Names = None,
    method: str | Method | None = None,
    imputations: Imputations | None = None,
    n_jobs: int | None = None,
) -> Estimates:
    """Estimate the population's standard deviation, overall or by subgroup.

    The weighted estimate is the square root of what R's `svyvar` gives.

    Args:
        y: A numeric column or expression, or a list of them. A row that lacks any of them is left out.
        design: The sample, as a `Design`.
        by: The columns or expressions that define subgroups, as in `mean`. By default there are none.
        method: What to do with the weights, as in `fit`. Pooling and smoothing do not apply. The default
            is the design's.
        imputations: Completed tables or plausible values, as in `fit`. By default there are none.
        n_jobs: The number of parallel workers for any refits, or -1 for every core. The default is one.

    Returns:
        An `Estimates` object.

    Examples:
        >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
        >>> svt.sd("ageOFocc", design, by="sex").coef.round(1).tolist()
        [17.8, 17.0]
    """
    return TableRequest.of("sd", y, design, by, imputations).run(method, None, n_jobs)


def survival(
    y: str,
    design: Design,
    *,
    by: Names = None,
    times: float | Sequence[float] | None = None,
    method: str | Method | None = None,
    imputations: Imputations | None = None,
    n_jobs: int | None = None,
) -> Estimates:
    """Estimate Kaplan-Meier curves: the share of the population that is still free of an event.

    A time after a subgroup's last follow-up has no estimate.

    Args:
        y: The time and the event, as `"Surv(time, event)"`. The event is 0/1 or logical. If people
            come under observation at different times, write `"Surv(entry, time, event)"`.
        design: The sample, as a `Design`.
        by: A column or expression, or a list of them. Each combination of their levels has a curve. With
            `["arm", "strata(site)"]`, the log-rank test compares the arms within each site. By default
            there is one curve.
        times: The time, or a list of the times, at which to report the curves. By default they are the
            times of the events, or 100 of those if there are more.
        method: What to do with the weights, as in `fit`. Pooling and smoothing do not apply. The default
            is the design's.
        imputations: Completed tables or plausible values, as in `fit`. By default there are none.
        n_jobs: The number of parallel workers for any refits, or -1 for every core. The default is one.

    Returns:
        An `Estimates` object. Its `test` is the log-rank test that the subgroups' curves are the same,
        and its `plot` draws the whole curves. Its column `at_risk` counts the rows that are still followed
        at each time, without weights.

    Examples:
        None of the data that come with svytrim follow people over time. To show the call, this takes
        the occupant's age for the time.

        >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
        >>> curves = svt.survival("Surv(ageOFocc, injSeverity > 0)", design, by="sex", times=[30, 50])
        >>> print(curves.tidy()[["sex", "time", "estimate"]].round(3).to_string(index=False))
        sex  time  estimate
          f    30     0.740
          f    50     0.438
          m    30     0.744
          m    50     0.464
    """
    request = CurveRequest.of(
        "survival", _one("y", y), design, by, imputations, times=copy.copy(times)
    )
    return request.run(method, None, n_jobs)


def total(
    y: str | Sequence[str],
    design: Design,
    *,
    by: Names = None,
    method: str | Method | None = None,
    imputations: Imputations | None = None,
    n_jobs: int | None = None,
) -> Estimates:
    """Estimate population totals, overall or by subgroup. For a category, estimate each level's count.

    Args:
        y: A column or expression, or a list of them. A row that lacks any of them is left out.
        design: The sample, as a `Design`.
        by: The columns or expressions that define subgroups, as in `mean`. By default there are none.
        method: What to do with the weights, as in `fit`. Pooling and smoothing do not apply. The default
            is the design's.
        imputations: Completed tables or plausible values, as in `fit`. By default there are none.
        n_jobs: The number of parallel workers for any refits, or -1 for every core. The default is one.

    Returns:
        An `Estimates` object.

    Examples:
        >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
        >>> svt.total("dead", design, method="weighted").coef.round().to_dict()
        {'dead[alive]': 12067937.0, 'dead[dead]': 65595.0}
    """
    return TableRequest.of("total", y, design, by, imputations).run(method, None, n_jobs)


def ratio(
    y: str | Sequence[str],
    x: str,
    design: Design,
    *,
    by: Names = None,
    method: str | Method | None = None,
    imputations: Imputations | None = None,
    n_jobs: int | None = None,
) -> Estimates:
    """Estimate the population's total of `y` divided by its total of `x`, overall or by subgroup.

    Args:
        y: The numerator, which is a column or expression, or a list of them. A row that lacks any of
            them, or lacks `x`, is left out.
        x: The denominator, which is one column or expression.
        design: The sample, as a `Design`.
        by: The columns or expressions that define subgroups, as in `mean`. By default there are none.
        method: What to do with the weights, as in `fit`. Pooling and smoothing do not apply. The default
            is the design's.
        imputations: Completed tables or plausible values, as in `fit`. By default there are none.
        n_jobs: The number of parallel workers for any refits, or -1 for every core. The default is one.

    Returns:
        An `Estimates` object.

    Examples:
        The number of airbags that deployed, for each one that was fitted:

        >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
        >>> svt.ratio("deploy", "airbag == 'airbag'", design).coef.round(2).tolist()
        [0.45]
    """
    request = TableRequest.of("ratio", y, design, by, imputations)
    return replace(request, x=_one("x", x)).run(method, None, n_jobs)


def quantile(
    y: str,
    design: Design,
    q: float | Sequence[float] = 0.5,
    *,
    by: Names = None,
    method: str | Method | None = None,
    imputations: Imputations | None = None,
    n_jobs: int | None = None,
) -> Estimates:
    """Estimate population quantiles, such as the median, overall or by subgroup.

    A quantile is the smallest value at which the weighted distribution reaches `q`. Its interval is
    found by Woodruff's method.

    Args:
        y: One numeric column or expression. A row that lacks it is left out.
        design: The sample, as a `Design`.
        q: A probability between 0 and 1, or a list of them. The quantiles are reported from the lowest
            up. The default, 0.5, gives the median.
        by: The columns or expressions that define subgroups, as in `mean`. By default there are none.
        method: What to do with the weights, as in `fit`. Pooling and smoothing do not apply. The default
            is the design's.
        imputations: Completed tables or plausible values, as in `fit`. By default there are none.
        n_jobs: The number of parallel workers for any refits, or -1 for every core. The default is one.

    Returns:
        An `Estimates` object.

    Examples:
        >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
        >>> svt.quantile("ageOFocc", design, [0.25, 0.5, 0.75]).coef.tolist()
        [21.0, 31.0, 45.0]
    """
    chances = checked_chances(q)
    request = TableRequest.of("quantile", _one("y", y), design, by, imputations, q=chances)
    if chances != tuple(np.ravel(q)):
        warn(
            f"The quantiles are given once each, in the order {listing(chances, 20)}. A contrast by "
            f"position follows that order, so give {option('q')} in it too."
        )
    return request.run(method, None, n_jobs)


def crosstab(
    a: str,
    b: str,
    design: Design,
    *,
    percent: CrosstabPercent = "cell",
    method: str | Method | None = None,
    imputations: Imputations | None = None,
    n_jobs: int | None = None,
) -> Estimates:
    """Estimate the share of the population at each pair of levels of two categories.

    A row that lacks either category is left out.

    Args:
        a: The column or expression whose levels are the table's rows.
        b: The column or expression whose levels are the table's columns.
        design: The sample, as a `Design`.
        percent: What the shares are shares of. The default, `"cell"`, is the whole population. `"row"`
            gives shares within each level of `a`, and `"column"` within each level of `b`.
        method: What to do with the weights, as in `fit`. The default is the design's.
        imputations: Completed tables or plausible values, as in `fit`. By default there are none.
        n_jobs: The number of parallel workers for any refits, or -1 for every core. The default is one.

    Returns:
        An `Estimates` object. Its `test` is Rao and Scott's second-order test that the categories are
        independent. Its summary lays the percentages out in rows and columns, with their totals.

    Examples:
        >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
        >>> table = svt.crosstab("sex", "seatbelt", design, percent="row")
        >>> print(table.tidy()[["sex", "seatbelt", "estimate"]].round(2).to_string(index=False))
        sex seatbelt  estimate
          f     none      0.15
          f   belted      0.85
          m     none      0.23
          m   belted      0.77
        >>> table.test[["statistic", "p_value"]].round(4).to_dict()
        {'statistic': 17.622, 'p_value': 0.0003}
    """
    check_choice("percent", percent, CrosstabPercent)
    request = CrosstabRequest.of(
        "crosstab", [*_one("a", a), *_one("b", b)], design, None, imputations
    )
    return replace(request, percent=percent).run(method, None, n_jobs)


def _one(argument: str, given: Any) -> list[str]:
    names = as_names(argument, given)
    if len(names) != 1:
        raise SvytrimError(f"{argument} takes one column, not {len(names)}. Make a table of each.")
    return names
