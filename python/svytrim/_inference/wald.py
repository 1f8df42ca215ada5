"""Intervals and tests from an analysis."""

import numpy as np
from scipy import special

from .._algebra.arrays import Floats, Ints, Table, pseudo_inverse
from .._algebra.covariance import Covariance
from .._statistics.statistic import Reported, critical_value
from .analysis import Analysis
from .thin import wald_warnings


def _posterior_draws(analysis: Analysis) -> Floats | None:
    if analysis.interval != "posterior" or analysis.draws is None:
        return None
    return analysis.draws.reshape(-1, len(analysis.coef))


def confidence_limits(analysis: Analysis, level: float) -> tuple[Floats, Floats]:
    return analysis.range.holding(analysis.coef, *_limits(analysis, level))


def _limits(analysis: Analysis, level: float) -> tuple[Floats, Floats]:
    if analysis.directed is not None:
        return analysis.directed.limits(level, analysis.scale)
    margin, draws = critical_value(analysis.df, level) * analysis.se, _posterior_draws(analysis)
    if analysis.limits is not None:
        return analysis.limits(
            Reported(
                analysis.coef,
                analysis.se,
                analysis.df,
                analysis.weighted is not None,
                bool(analysis.parts),
            ),
            level,
        )
    if draws is None:
        return analysis.coef - margin, analysis.coef + margin
    low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return low, high


def _tests(analysis: Analysis, null: float) -> Table:
    """They agree with the intervals. So a ratio is tested against 1 on the log scale."""
    coef, draws = analysis.coef, _posterior_draws(analysis)
    with np.errstate(divide="ignore", invalid="ignore"):  # a census has no sampling error
        statistic = (coef * np.log(coef) if null == 1 else coef) / analysis.se
    if analysis.directed is not None:
        p_value = analysis.directed.p_values(null, analysis.scale)
    elif draws is None:
        df = np.where(analysis.df > 0, np.minimum(analysis.df, 1e12), np.nan)
        p_value = 2 * special.stdtr(df, -np.abs(statistic))
    else:  # twice the smaller tail
        tail = np.minimum((draws <= 0).sum(axis=0), (draws >= 0).sum(axis=0))
        p_value = np.minimum(2 * (tail + 1) / (len(draws) + 1), 1)
    return {"statistic": statistic, "p_value": p_value}


def estimate_table(analysis: Analysis, level: float, null: float | None) -> Table:
    """With tests against `null`, which is 0 or 1, if there is one."""
    low, high = confidence_limits(analysis, level)
    return {
        "estimate": analysis.coef,
        "std_error": analysis.se,
        **({} if null is None else _tests(analysis, null)),
        "conf_low": low,
        "conf_high": high,
    }


def quadratic_form(
    values: Floats, covariance: Covariance, which: Ints, basis: Floats | None
) -> tuple[float, int]:
    """values' covariance^+ values for some of the estimates, and their covariance's rank."""
    rows = 1.0 * (which[:, None] == np.arange(len(values)))
    if basis is not None:  # the same hypothesis, in combinations that are well conditioned
        rows = np.linalg.inv(np.linalg.qr(basis[which].T, mode="r")).T @ rows
    values, covariance = rows[:, which] @ values[which], covariance.combined(rows)
    scale = covariance.errors
    if not (scale > 0).all():
        return np.nan, 0
    inverse, rank = pseudo_inverse(covariance.matrix() / np.outer(scale, scale))
    return float(values / scale @ inverse @ (values / scale)), int(rank)


def f_test(statistic: float, df_num: float, df_den: float) -> dict[str, float]:
    if df_den > 1e9:  # F is then chi-square over df_num, and SciPy 1.15's F would lose digits
        p_value = special.chdtrc(df_num, df_num * statistic)
    else:
        p_value = special.fdtrc(df_num, df_den, statistic) if df_den > 0 else np.nan
    return {"statistic": statistic, "df_num": df_num, "df_den": df_den, "p_value": float(p_value)}


def for_joint_tests(analysis: Analysis) -> Analysis:
    """`auto` leaves a test of several numbers to the weighted fit.

    It takes noise out of each number, and reports more variance. So its own test would lose power, the
    more so the more numbers it had, and would depend on how they were coded.
    """
    return analysis if analysis.limit is None or analysis.weighted is None else analysis.weighted


def wald_test(analysis: Analysis, which: Ints) -> dict[str, float]:
    """The F test that these coefficients are all zero; NaN if their covariance is singular."""
    form, rank = quadratic_form(analysis.coef, analysis.covariance, which, analysis.basis)
    statistic = form / rank if rank == len(which) else np.nan
    found = f_test(statistic, len(which), float(analysis.df[which].min()))
    if analysis.directed is not None:  # then there is one coefficient, and its interval has the say
        found["p_value"] = float(analysis.directed.p_values(0, analysis.scale)[which].item())
    return found


def thin_test_warnings(
    analysis: Analysis, which: Ints, test: dict[str, float], subject: str, way_out: str
) -> tuple[str, ...]:
    """For a Wald test of these estimates, or of their differences."""
    corrected = analysis.remedies.is_corrected
    return wald_warnings(analysis.support, which, test, subject, way_out, corrected)
