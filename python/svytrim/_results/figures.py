"""A paper's figures: the forest plot of a model, and curves with their bands."""

from collections.abc import Sequence
from textwrap import indent
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._checks.limits import DOTS, check_limit
from .._checks.messages import option
from .drawing import BLUE, GREY, ORANGE, by_term, new_figure, plain_log_axis, wrapped
from .model_rows import Row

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
    labels = [
        indent(wrapped(row.label + " (reference)" * row.is_reference, 44), "    " * row.depth)
        for row in rows
    ]
    heights = np.array([1 + 0.7 * label.count("\n") for label in labels])
    at = heights / 2 - np.cumsum(heights)
    figure, axes = new_figure(1, 1, 6.8, 0.5 + 0.24 * heights.sum() + 0.17 * len(notes))
    ax, null = axes[0, 0], float(ratios)
    ax.axvline(null, color="black", linewidth=0.8)
    for y, row in zip(at, rows, strict=True):
        if row.is_reference:
            ax.plot(null, y, "o", color=BLUE, markerfacecolor="white", markersize=5)
        elif row.position is not None:
            own = found.iloc[row.position]
            ax.hlines(y, own["conf_low"], own["conf_high"], color=BLUE)
            ax.plot(own["estimate"], y, "s", color=BLUE, markersize=5)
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


def check_curves(count: int) -> None:
    check_limit("Curves in a plot", count, len(_COLOURS), "Merge some subgroups, or take a subset.")


def curves(
    table: pd.DataFrame, along: str, by: str, what: str, level: float, *, steps: bool
) -> "Figure":
    """A line for each "group" over "x", and a panel for each "term". Survival curves go in `steps`."""
    groups = list(dict.fromkeys(table["group"]))
    check_curves(len(groups))

    def draw(ax: "Axes", rows: pd.DataFrame) -> None:
        for group, colour in zip(groups, _COLOURS, strict=False):
            own = rows[rows["group"] == group].sort_values("x")
            style = {"drawstyle": "steps-post"} if steps else {}
            ax.plot(own["x"], own["estimate"], color=colour, label=wrapped(group, 30), **style)  # type: ignore[arg-type]
            band = own["x"], own["conf_low"], own["conf_high"]
            ax.fill_between(
                *band, color=colour, alpha=0.15, linewidth=0, step="post" if steps else None
            )
        ax.set(
            xlabel=wrapped(along, 50), ylabel=wrapped(f"{what} and {100 * level:g}% interval", 40)
        )

    figure = by_term(table, draw, 3.4)
    for legend in figure.legends:
        legend.set_title(wrapped(by, 60))
    if len(figure.axes) == 1:  # its term then names the axis
        [ax] = figure.axes
        kind = "" if what == "Estimate" else f"{wrapped(what, 40)}\n"
        ax.set(title="", ylabel=f"{ax.get_title()}\n{kind}(with its {100 * level:g}% interval)")
        figure.set_figwidth(6.4)
    return figure
