"""A paper's figures: the forest plot of a model, dots with their intervals, and curves with their bands."""

from collections.abc import Callable, Sequence
from textwrap import indent, shorten
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._algebra.arrays import Floats
from .._checks.limits import DOTS, check_limit
from .._checks.messages import option
from .drawing import BLUE, GREY, ORANGE, by_term, literal, new_figure, plain_log_axis, wrapped
from .layout import interval_decimals, with_interval
from .model_rows import Row
from .plots import with_terms
from .presented import Presented

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = (BLUE, ORANGE, "C2", "C4", "C3", "C5", "C9", "C6", "C8", GREY)


def forest(
    rows: Sequence[Row],
    found: pd.DataFrame,
    what: str,
    level: float,
    ratios: bool,
    notes: Sequence[str],
) -> "Figure":
    """`found` is the fit's tidy table."""
    check_limit("Cells in a plot", len(rows), DOTS, f"Choose some with {option('terms')}.")
    labels = [indent(wrapped(row.label, 40), "    " * row.depth) for row in rows]
    heights = np.array([1 + 0.7 * label.count("\n") for label in labels])
    at = heights / 2 - np.cumsum(heights)
    figure, axes = new_figure(1, 1, 7.4, 0.5 + 0.24 * heights.sum() + 0.17 * len(notes))
    ax, null = axes[0, 0], float(ratios)
    ax.axvline(null, color="black", linewidth=0.8)
    numbers = [""] * len(rows)
    for k, (y, row) in enumerate(zip(at, rows, strict=True)):
        if row.is_reference:
            numbers[k] = "reference"
            ax.plot(null, y, "o", color=BLUE, markerfacecolor="white", markersize=5)
        elif row.position is not None:
            own = found.iloc[row.position]
            ax.hlines(y, own["conf_low"], own["conf_high"], color=BLUE)
            ax.plot(own["estimate"], y, "s", color=BLUE, markersize=5)
            low, high = own["conf_low"], own["conf_high"]
            numbers[k] = with_interval(
                own["estimate"], low, high, interval_decimals(low, high, ratios)
            )
    beside = ax.secondary_yaxis("right")
    beside.set_yticks(at, numbers)
    beside.tick_params(length=0, pad=8)
    beside.spines["right"].set_visible(False)
    if ratios:
        plain_log_axis(ax)
    ax.set_yticks(at, labels, horizontalalignment="left")
    for label, row in zip(ax.get_yticklabels(), rows, strict=True):
        label.set_fontweight("normal" if row.depth else "bold")
    # Left-aligned labels start at their tick, so they are moved out by the widest one's width.
    widest = max(label.get_window_extent().width for label in ax.get_yticklabels())
    ax.tick_params(axis="y", length=0, pad=widest * 72 / figure.dpi + 8)
    ax.spines["left"].set_visible(False)
    lines = [f"{what} and {100 * level:g}% interval", *(wrapped(note, 55) for note in notes)]
    ax.set(ylim=(-heights.sum() - 0.1, 0.1), xlabel="\n".join(lines))
    return figure


def _axis_label(shown: Presented, term: str = "") -> str:
    """A lone panel's `term` names its axis."""
    what = shown.named(shown.heading.what(shown.captions).removesuffix(","))
    what = what[:1].upper() + what[1:]
    name = ": ".join(filter(None, [term, "" if term and what == "Estimate" else what]))
    unit = "" if not shown.percent else ", %" if shown.null is None else ", points"
    return f"{name}{unit} {shown.interval}"


def check_curves(count: int) -> None:
    check_limit("Curves in a plot", count, len(_COLOURS), "Merge some subgroups, or take a subset.")


def dots(shown: Presented, terms: Sequence[str] | None) -> "Figure":
    """A line for each cell, and a panel for each term. Of several variables, the last has the colours."""
    table, side, last = with_terms(shown.found, terms), shown.by, list[str]()
    if len(side) > 1 and table[side[-1]].nunique() <= len(_COLOURS):
        side, last = side[:-1], side[-1:]
    table = pd.DataFrame(
        {
            "cell": shown.levels(table, side, alone=False) if side else shown.terms(table),
            "group": shown.levels(table, last, alone=False),
            "term": shown.terms(table) if side else shown.heading.title,
            "flagged": table.get("flag", "") != "",
        },
        table.index,
    ).join(table.filter(["estimate", "conf_low", "conf_high", "weighted"]))
    coloured_by = shown.variables(last)
    count = int(table["term"].value_counts().max())
    check_limit("Cells in a plot", count, DOTS, "Plot a part of tidy() yourself, or take a subset.")
    groups = list(dict.fromkeys(table["group"]))
    lines = max(wrapped(name, 40).count("\n") + 1 for name in table["cell"])
    moved = "weighted" in table and not table["weighted"].equals(table["estimate"])

    def draw(ax: "Axes", rows: pd.DataFrame) -> None:
        for k, (group, colour) in enumerate(zip(groups, _COLOURS, strict=False)):
            own = rows[rows["group"] == group]
            at = -np.arange(len(own)) - 0.7 * ((k + 0.5) / len(groups) - 0.5)
            flagged, label = own["flagged"].to_numpy(), wrapped(group, 30) if coloured_by else ""
            ax.hlines(at, own["conf_low"], own["conf_high"], color=colour)
            ax.plot(
                own["estimate"][~flagged],
                at[~flagged],
                "o",
                color=colour,
                markersize=5,
                label=label,
            )
            hollow = own["estimate"][flagged], at[flagged], "o"
            ax.plot(*hollow, color=colour, markerfacecolor="white", markersize=5)
            if moved:
                ax.plot(own["weighted"], at, "|", color="black", markersize=9)
        if moved:
            ax.plot([], [], "|", color="black", markersize=9, label="fully weighted")
        if table["flagged"].any():
            ax.plot([], [], "o", color=GREY, markerfacecolor="white", markersize=5, label="flagged")
        ax.set_yticks(-np.arange(len(own)), [wrapped(name, 40) for name in own["cell"]])
        ax.set_ylim(0.4 - len(own), 0.6)
        ax.locator_params(axis="x", nbins=5)
        if shown.null is not None:
            ax.axvline(shown.null, color="black", linewidth=0.8)
        if shown.is_ratio and (rows["conf_low"].dropna() > 0).all():
            plain_log_axis(ax)

    height = 1 + 0.2 * count / len(groups) * max(lines, 0.8 * len(groups))
    figure = by_term(table, draw, height + 0.4 * bool(coloured_by), sharey=True)
    for legend in figure.legends:
        legend.set_title(wrapped(coloured_by, 60))
    if len(figure.axes) == 1:
        figure.set_figwidth(6.4)
        figure.axes[0].set_ylabel(literal(shown.variables(side)))
    else:
        figure.supylabel(literal(shown.variables(side)), fontsize="medium")
    figure.axes[-1].set_xlabel(wrapped(_axis_label(shown), 42))
    return figure


def curves(
    shown: Presented,
    terms: Sequence[str] | None,
    along: str,
    at_risk: Callable[[Sequence[float]], Floats] | None,
) -> "Figure":
    """A line for each subgroup, and a panel for each term.

    Survival curves go in steps. They come with `at_risk`, which gives each one's rows at any times.
    """
    table, others = with_terms(shown.found, terms), [name for name in shown.by if name != along]
    table = table.assign(
        x=table[along], group=shown.levels(table, others, alone=True), term=shown.terms(table)
    )
    groups = list(dict.fromkeys(table["group"]))

    def draw(ax: "Axes", rows: pd.DataFrame) -> None:
        for group, colour in zip(groups, _COLOURS, strict=False):
            own = rows[rows["group"] == group].sort_values("x")
            style = {"drawstyle": "steps-post"} if at_risk else {}
            ax.plot(own["x"], own["estimate"], color=colour, label=wrapped(group, 30), **style)  # type: ignore[arg-type]
            band = own["x"], own["conf_low"], own["conf_high"]
            ax.fill_between(
                *band, color=colour, alpha=0.15, linewidth=0, step="post" if at_risk else None
            )
        if shown.null is not None:
            ax.axhline(shown.null, color="black", linewidth=0.8)
        ax.set(xlabel=wrapped(shown.variables([along]), 50), ylabel=wrapped(_axis_label(shown), 40))

    figure = by_term(table, draw, 3.4 + (0.5 + 0.19 * len(groups)) * bool(at_risk))
    for legend in figure.legends:
        legend.set_title(wrapped(shown.variables(others), 60))
    if len(figure.axes) == 1:
        [ax] = figure.axes
        ax.set(title="", ylabel=wrapped(_axis_label(shown, table["term"].iloc[0]), 40))
        figure.set_figwidth(6.4)
        if at_risk:
            _numbers_at_risk(ax, groups, at_risk)
    return figure


def _numbers_at_risk(
    ax: "Axes", groups: Sequence[str], at_risk: Callable[[Sequence[float]], Floats]
) -> None:
    """Under each of the axis's ticks."""
    low, high = ax.get_xlim()
    times = [time for time in ax.get_xticks().tolist() if low <= time <= high]

    def put(text: str, x: float, line: int, *, is_label: bool = False, **style: str) -> None:
        coordinates = "axes fraction" if is_label else "data", "axes fraction"
        offset = -16 * is_label, -48 - 13 * line
        align = "right" if is_label else "center"
        place = {"xycoords": coordinates, "textcoords": "offset points", "annotation_clip": False}
        ax.annotate(text, (x, 0), offset, ha=align, fontsize="small", **place | style)  # type: ignore[arg-type]

    put("Rows at risk", 0, 0, is_label=True, fontweight="bold")
    for line, (group, colour, counts) in enumerate(
        zip(groups, _COLOURS, at_risk(times), strict=False)
    ):
        line += any(groups)
        put(literal(shorten(group, 24, placeholder="...")), 0, line, is_label=True, color=colour)
        for time, count in zip(times, counts, strict=True):
            put(f"{count:,.0f}", time, line, color=colour)
