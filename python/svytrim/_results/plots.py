"""Plots of the weights and the methods. Each takes plain tables and returns a matplotlib Figure."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._algebra.arrays import Floats
from .._checks.errors import check_choice
from .._checks.limits import PANELS, check_limit
from .._checks.messages import option
from .._inference.audit import SMALL_MOVE
from .audit_page import NO_LOWER_CAP
from .drawing import (
    BLUE,
    GREY,
    ORANGE,
    add_legend,
    by_term,
    literal,
    new_figure,
    plain_log_axis,
    wrapped,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def weights(before: Floats, after: Floats | None, trimming: pd.DataFrame | None) -> "Figure":
    figure, axes = new_figure(1, 1, 6.4, 3.4)
    ax, mean = axes[0, 0], before.mean()
    positive = before if after is None else np.append(before, after[after > 0])
    bins = np.geomspace(positive.min() / 1.1, positive.max() * 1.1, 50)
    ax.hist(before, bins, color=BLUE, alpha=0.45, label="weights")
    if after is not None and not np.allclose(before, after):
        ax.hist(after, bins, histtype="step", color=BLUE, label="after adjustment")
    ax.axvline(mean, color="black", linewidth=1, label="mean")
    bounds = (
        pd.Series([3 * mean, 7 * mean]) if trimming is None else trimming[["floor", "cap"]].stack()
    )
    label = "3 and 7 times the mean" if trimming is None else "bounds"
    for bound in bounds[(bounds > 0) & np.isfinite(bounds)].unique():
        ax.axvline(bound, color=ORANGE, linestyle="--", label=label)
        label = ""
    plain_log_axis(ax)
    ax.set(xlabel="Weight", ylabel="Rows")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def cap_curve(curve: pd.DataFrame, cap: float | None) -> "Figure":
    figure, axes = new_figure(2, 1, 6.4, 2.1, sharex=True)
    (effect, move), caps = axes[:, 0], curve["cap_over_mean"]
    for ax, column in (effect, "design_effect"), (move, "largest_move"):
        ax.plot(caps, curve[column], color=BLUE, marker="o", markersize=4)
        if cap is not None:
            ax.axvline(cap, color=ORANGE, linestyle="--", label=f"the cap in use, {cap:.3g}")
    move.axhline(SMALL_MOVE, color=GREY, linestyle=":", label=f"{SMALL_MOVE} standard errors")
    effect.set(ylabel="Design effect")
    move.set(
        xlabel="Cap, in multiples of the mean weight", ylabel="Largest move,\nin standard errors"
    )
    move.set_ylim(bottom=0, top=max(move.get_ylim()[1], SMALL_MOVE + 0.1))
    plain_log_axis(move)
    if len(caps) == 1:
        move.set_xlim(caps[0] / 1.5, caps[0] * 1.5)
        effect.set_title(wrapped(NO_LOWER_CAP, 70), fontsize="medium")
    if len(caps) <= 12:  # the first is the largest weight, which may crowd the next
        ticks = caps[1:] if len(caps) > 1 and caps[0] < 1.1 * caps[1] else caps
        move.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
    figure.legend(
        *move.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    return figure


def with_terms(table: pd.DataFrame, terms: Sequence[str] | None) -> pd.DataFrame:
    """The rows of these terms. A factor's name stands for all of its levels."""
    if terms is None:
        return table
    terms = [terms] if isinstance(terms, str) else terms
    factors = table["term"].str.replace(r"\[[^\]]*\]", "", regex=True)
    for term in terms:
        check_choice("terms", term, dict.fromkeys([*factors, *table["term"]]))
    return table[table["term"].isin(terms) | factors.isin(terms)]


def forest(
    table: pd.DataFrame, what: str = "Estimate", level: float = 0.95, log: bool = False
) -> "Figure":
    def draw(ax: "Axes", rows: pd.DataFrame) -> None:
        at = -np.arange(len(rows))
        for weighted in rows["estimate"][rows["method"].isin(["weighted", "FWT"])]:
            ax.axvline(weighted, color=GREY, linestyle=":")
        ax.hlines(at, rows["conf_low"], rows["conf_high"], color=BLUE)
        ax.plot(rows["estimate"], at, "o", color=BLUE)
        ax.set_yticks(at, [wrapped(name, 24) for name in rows["method"]])
        ax.set_ylim(at[-1] - 0.6, 0.6)
        ax.locator_params(axis="x", nbins=5)
        if log:
            plain_log_axis(ax)

    figure = by_term(table, draw, 0.8 + 0.25 * table["method"].nunique(), sharey=True)
    figure.supxlabel(f"{what} and {100 * level:g}% interval", fontsize="medium")
    return figure


def simulation(table: pd.DataFrame) -> "Figure":
    terms, methods = (list(dict.fromkeys(table[name])) for name in ("term", "method"))
    check_limit("Panels", len(terms), PANELS, f"Choose some with {option('terms')}.")
    figure, axes = new_figure(1, 2, 4.6, 0.9 + 0.14 * len(terms) * (len(methods) + 1), sharey=True)
    colours = (
        [GREY, ORANGE, BLUE]
        if len(methods) <= 3
        else [GREY, ORANGE, "C2", "C4", BLUE, "C3", "C5", "C6", "C8", "C9"]
    )
    panels = (
        ("ratio", 1, 1, "RMSE over the weighted fit's"),
        ("coverage", 100, 95, "Coverage of the 95% interval, %"),
    )
    for ax, (name, unit, mark, label) in zip(axes[0], panels, strict=True):
        ax.axvline(mark, color="black", linewidth=0.7)
        for k, (method, rows) in enumerate(table.groupby("method", sort=False)):
            at = np.arange(len(terms)) + (k + 1) / (len(methods) + 1) - 0.5
            style = {"fmt": "o", "color": colours[k % len(colours)], "label": literal(method)}
            ax.errorbar(unit * rows[name], -at, xerr=2 * unit * rows[f"{name}_mcse"], **style)
        ax.set_xlabel(label)
    axes[0, 0].set_yticks(-np.arange(len(terms)), [wrapped(term, 36) for term in terms])
    add_legend(figure, axes[0, 0], 5)
    return figure


def path(curve: pd.DataFrame) -> "Figure":
    terms = list(curve.groupby("term", sort=False))
    check_limit("Panels", 2 * len(terms), PANELS, f"Choose some with {option('terms')}.")
    figure, axes = new_figure(len(terms), 2, 4, 2.2, sharex=True)
    for (left, right), (term, rows) in zip(axes, terms, strict=True):
        cap, estimate, se = rows["cap_over_mean"], rows["estimate"], rows["std_error"]
        left.plot(cap, estimate, color=BLUE, label="estimate")
        left.fill_between(cap, estimate - se, estimate + se, color=BLUE, alpha=0.15, linewidth=0)
        right.plot(cap, np.sqrt(np.maximum(rows["mse"], se**2)), color="black", label="RMSE")
        right.plot(cap, se, color=BLUE, alpha=0.4, label="standard error")
        for ax, what in (left, "estimate"), (right, "error"):
            ax.axvline(
                cap[rows["chosen"]].iloc[0], color=ORANGE, linestyle="--", label="chosen cap"
            )
            ax.set_title(wrapped(f"{term}: {what}", 38), fontsize="medium")
            plain_log_axis(ax)
    for ax in axes[-1]:
        ax.set_xlabel("Cap, in multiples of the mean weight")
    figure.legend(
        *axes[0, 1].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return figure


def cuts(table: pd.DataFrame) -> "Figure":
    figure, axes = new_figure(1, 1, 6.4, 3.2)
    ax = axes[0, 0]
    ax.bar(table["after_stratum"], table["probability"], color=BLUE)
    ax.axhline(0.5, color=GREY, linestyle=":")
    ax.locator_params(axis="x", integer=True)
    ax.set(
        ylim=(0, 1), xlabel="After weight stratum (lightest first)", ylabel="Probability of a cut"
    )
    return figure


def strata(table: pd.DataFrame) -> "Figure":
    def draw(ax: "Axes", rows: pd.DataFrame) -> None:
        ax.plot(rows["stratum"], rows["raw"], "o", color=GREY, label="each stratum alone")
        ax.plot(rows["stratum"], rows["smoothed"], color=BLUE, label="smoothed")
        ax.axhline(rows["estimate"].iloc[0], color=ORANGE, linestyle="--", label="population")
        ax.locator_params(axis="x", integer=True)
        ax.set_xlabel("Weight stratum (lightest first)")

    return by_term(table, draw)


def trace(draws: pd.DataFrame) -> "Figure":
    def draw(ax: "Axes", rows: pd.DataFrame) -> None:
        for _, chain in rows.groupby("chain"):
            ax.plot(chain["draw"], chain["value"], linewidth=0.4, alpha=0.7)
        ax.set_xlabel("Draw")

    return by_term(draws, draw)
