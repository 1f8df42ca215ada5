"""What all plots share: colours, panels, axes, and the care of users' text."""

import math
import re
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, cast

import pandas as pd

from .._algebra.arrays import Floats
from .._checks.limits import PANELS, check_limit
from .._checks.messages import option

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE, ORANGE, GREY = "#1f5fa8", "#d9730d", "#8a8a8a"


def literal(text: object) -> str:
    """The user's text, which matplotlib would take for mathematics between dollar signs."""
    return str(text).replace("$", r"\$")


def wrapped(text: object, width: int) -> str:
    """An interaction breaks first between its parts."""
    parts = [text] if len(str(text)) <= width else re.split(r"(?<=[\])]:)", str(text))
    return literal("\n".join(textwrap.fill(str(part), width) for part in parts))


def new_figure(
    rows: int,
    columns: int,
    width: float,
    height: float,
    *,
    sharex: bool = False,
    sharey: bool = False,
) -> tuple["Figure", Floats]:
    from matplotlib import pyplot  # it is slow to import

    size = (width * columns, height * rows + 0.4)
    figure, axes = pyplot.subplots(
        rows,
        columns,
        figsize=size,
        squeeze=False,
        layout="constrained",
        sharex=sharex,
        sharey=sharey,
    )
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def by_term(
    table: pd.DataFrame,
    draw: Callable[["Axes", pd.DataFrame], None],
    height: float = 2.6,
    **options: bool,
) -> "Figure":
    """A panel to each term, with one legend for all."""
    groups = list(table.groupby("term", sort=False))
    check_limit("Panels", len(groups), PANELS, f"Choose some with {option('terms')}.")
    columns = 2 if len(groups) == 4 else min(len(groups), 3)
    titles = [wrapped(term, 38) for term, _ in groups]
    height += 0.17 * max(title.count("\n") for title in titles)
    figure, axes = new_figure(
        math.ceil(len(groups) / columns), columns, 4.8 if columns == 1 else 3.7, height, **options
    )
    for ax, title, (_, rows) in zip(axes.flat, titles, groups, strict=False):
        draw(ax, rows)
        ax.set_title(title, fontsize="medium")
    for ax in axes.flat[len(groups) :]:
        ax.remove()
    add_legend(figure, axes.flat[0], 4)
    return figure


def add_legend(figure: "Figure", ax: "Axes", columns: int) -> None:
    """matplotlib would leave out a label that starts with an underscore, as a user's may."""
    drawn = cast("list[Artist]", [*ax.lines, *ax.containers])
    handles = [
        each
        for each in drawn
        if not re.fullmatch(r"(_child\d+|_nolegend_|_container\d+)?", str(each.get_label()))
    ]
    if handles:
        widest = max(len(line) for each in handles for line in str(each.get_label()).split("\n"))
        # About 14 letters go to an inch, and a lone panel is widened later.
        columns = min(columns, max(int(14 * max(figure.get_figwidth(), 6.4)) // (widest + 8), 1))
        blank = ["-"] * len(handles)
        legend = figure.legend(
            handles, blank, loc="outside lower center", ncols=columns, frameon=False
        )
        for text, each in zip(legend.get_texts(), handles, strict=True):
            text.set_text(str(each.get_label()))


def plain_log_axis(ax: "Axes") -> None:
    from matplotlib import ticker

    ax.set_xscale("log")
    low, high = ax.get_xlim()
    powers = ticker.LogLocator(subs=(1,) if high > 300 * low else (1, 2, 5))
    ax.xaxis.set_major_locator(powers if high > 8 * low else ticker.MaxNLocator(4))
    if low < 1 < high:  # a ratio is read against 1, so no other tick may crowd that out
        ticks = [tick for tick in ax.get_xticks() if low <= tick <= high]
        ax.set_xticks(
            sorted([1, *(x for x in ticks if abs(math.log(x)) > math.log(high / low) / 12)])
        )
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
