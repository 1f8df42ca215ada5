"""The one warning of thin evidence: few events, a heavy row, a tiny group or few PSUs.

A test takes its variance to have some degrees of freedom, and `support.py` measures how many it has.
The warning appears if the difference would make a 5% test reject far more often than that.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import special

from .._algebra.arrays import Floats, Ints, Mask
from .._checks.errors import listing
from .._checks.messages import Message, code_of, option
from .._estimators.sample import Sample
from . import directed, small_sample
from .support import AMPLE_DF, Support

_MOST_SIZE = 0.08  # of a 5% test
_LEAST_DF = 4  # with fewer, a sample cannot show whether its residuals are skewed


@dataclass(frozen=True)
class Remedies:
    """What the user has done about thin evidence, and what is left to do."""

    can_set_df: bool = False  # tables and comparisons take no such option
    can_correct: bool = False  # by small_sample
    is_corrected: bool = False
    has_own_df: bool = False
    interval: str | None = None  # some kinds refuse small_sample, or very few degrees of freedom

    @classmethod
    def of(
        cls, sample: Sample, is_corrected: bool, has_own_df: bool, interval: str | None
    ) -> "Remedies":
        can_correct = not is_corrected and small_sample.refusal(sample) is None
        return cls(not sample.statistic.by_cell, can_correct, is_corrected, has_own_df, interval)

    def way_out(self, least: float, correction_is_enough: bool) -> str:
        if not self.can_set_df:
            return "Merge small cells or rare levels, trim any huge weights, or report it as unreliable."
        instead = f" in place of {option('interval')}"
        if self.can_correct and correction_is_enough:
            advice = option("small_sample", True) + instead * (
                self.interval not in (None, "calibrated")
            )
            return f"Fit with {advice}, which allows for that, or merge rare levels."
        df = max(int(least), 1)
        advice = option("df", df) + instead * (
            self.interval == "directed" and df < directed.LEAST_DF
        )
        return f"Merge rare levels, or fit with {advice} to widen the intervals."


def true_size(
    support: Floats, df: Floats | float, design_df: float, count: Ints | int = 1
) -> Floats:
    """How often a 5% F test of so many numbers, on `df` degrees of freedom, rejects a true null.

    Its statistic is taken to be Hotelling's, from as many equal units as the support stands for. Their
    residuals are shrunk by their leverage, which the variance undoes only for `design_df`.
    """
    support = np.maximum(support, 1)
    critical = special.fdtri(count, np.clip(df, 1e-3, 1e7), 0.95)
    shrinkage = np.minimum((1 + 1 / design_df) / (1 + 1 / support), 1)
    left = np.maximum(support + 1 - count, 1e-3)
    return special.fdtrc(count, left, critical * shrinkage * left / support)


def _thin(support: Floats, df: Floats, design_df: float, *, chosen_df: bool) -> Mask:
    found = (support < AMPLE_DF) & (df > 0)
    own = support[found]
    found[found] = (true_size(own, df[found], design_df) > _MOST_SIZE) | (
        (own < _LEAST_DF) & (not chosen_df)
    )
    return found


def estimate_warnings(
    support: Support | None, df: Floats, names: Sequence[str], remedies: Remedies
) -> tuple[str, ...]:
    if support is None:
        return ()
    # small_sample undoes all of the shrinkage, as a design of one degree of freedom would.
    design_df = 1 if remedies.is_corrected else support.design_df
    chosen_df = remedies.is_corrected or remedies.has_own_df
    thin = np.flatnonzero(_thin(support.df, df, design_df, chosen_df=chosen_df))
    if not len(thin):
        return ()
    least = support.df[thin].min()
    way_out = remedies.way_out(
        least, not _thin(support.df, support.by_weight, 1, chosen_df=True).any()
    )
    terms = [names[j] for j in thin[np.argsort(support.df[thin].round(6), kind="stable")]]
    text = (
        f"The standard error of {listing(terms)} rests on very few rows, events or PSUs "
        f"({_about(least, len(terms))}), so the interval may be too narrow. {way_out}"
    )
    return (Message.of("few_units", text, terms=terms),)


def _is_thin_test(
    typical: Floats, count: Ints, df: float, design_df: float, is_corrected: bool
) -> Mask:
    """For Wald tests of `count` numbers, whose supports have the harmonic mean `typical`.

    A thin estimate spoils only its own part of their covariance, while few PSUs spoil all of it.
    """
    whole = 1 / design_df
    joint = 1 / (whole + (1 / np.maximum(typical, 1) - whole).clip(0) * 2 / (count + 1))
    return true_size(joint, df, 1 if is_corrected else design_df, count) > _MOST_SIZE


def support_needed(support: Support, df: float, is_corrected: bool) -> Floats:
    """The typical support that a test of 1, 2 and so on of the estimates needs. An R fit stores it."""
    count = np.arange(len(support.df)) + 1
    low, high = np.zeros(len(count)), np.full(len(count), 1.0 + support.design_df)
    for _ in range(50):
        middle = (low + high) / 2
        thin = _is_thin_test(middle, count, df, support.design_df, is_corrected)
        low, high = np.where(thin, middle, low), np.where(thin, high, middle)
    return low


def wald_warnings(
    support: Support | None,
    which: Ints,
    test: dict[str, float],
    subject: str,
    way_out: str,
    is_corrected: bool = False,
) -> tuple[str, ...]:
    """For a Wald test of `df_num` numbers, which are these estimates or their differences."""
    if support is None or np.isnan(test["p_value"]) or (least := support.df[which].min()) == np.inf:
        return ()
    typical = 1 / np.mean(1 / np.maximum(support.df[which], 1))
    # Its thinnest part is judged, and so is the whole.
    both = np.array([least, typical]), np.array([1, test["df_num"]])
    if not _is_thin_test(*both, test["df_den"], support.design_df, is_corrected).any():
        return ()
    text = (
        f"The test of {subject} rests on very few rows, events or PSUs ({_about(least, len(which))}), so its "
        f"p-value may be too small. {way_out}"
    )
    return (Message.of("few_units_in_test", text, terms=[subject]),)


def _about(least: float, count: int) -> str:
    which = "the least has" if count > 1 else "it has"
    return f"{which} about {least:.{int(least < 10)}f} degrees of freedom"


def without_thin(warnings: Sequence[str]) -> tuple[str, ...]:
    return tuple(text for text in warnings if code_of(text) != "few_units")


def thin_terms(warnings: Sequence[str]) -> list[str]:
    """Those that the warning names, if it is among these."""
    own = (text for text in warnings if isinstance(text, Message) and text.code == "few_units")
    return [term for text in own for term in cast(list[str], text.values["terms"])]
