"""What a paper's table holds, whatever form it is written in, and how its numbers are rounded."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_MARKS = {
    "NCHS: suppress": ("*", "Unreliable: it fails NCHS's standards for presenting proportions."),
    "NCHS: review": (
        "†",
        "NCHS's standards ask for a review: it is 0% or 100%, or has under 8 degrees of freedom.",
    ),
    "NCHS: complement": ("‡", "It meets NCHS's standards, but its complement does not."),
    "no standard error": ("§", "Its standard error cannot be estimated."),
    "no variation": ("‖", "Its rows do not vary, so its interval has no width."),
    "thin": ("#", "It rests on very few rows, events or PSUs, so its interval may be too narrow."),
    "thin test": (
        "¶",
        "The test rests on very few rows, events or PSUs, so its p-value may be too small.",
    ),
}


class Line(NamedTuple):
    label: str
    cells: Sequence[str] = ()  # any that are left out at the end are blank
    depth: int = 0  # how far the label is indented


class Spanner(NamedTuple):
    """A heading over some neighbouring columns."""

    label: str
    width: int


@dataclass(frozen=True)
class TableLayout:
    header: Sequence[str]
    lines: Sequence[Line]
    notes: Sequence[str]
    spanners: Sequence[Spanner] = ()  # if there are any, they cover all the columns but the first

    def rows(self, escape: Callable[[str], str] = str, indent: str = "") -> list[list[str]]:
        """The header, and then each line."""
        rows = []
        for label, cells, depth in Line(self.header[0], self.header[1:]), *self.lines:
            blanks = [""] * (len(self.header) - 1 - len(cells))
            shown = [escape(on_one_line(text)) for text in (label, *cells, *blanks)]
            rows.append([indent * depth + shown[0], *shown[1:]])
        return rows

    def spans(self) -> list[tuple[str, range]]:
        """Each spanner's label and its columns, where it has a label."""
        starts = np.cumsum([1, *(each.width for each in self.spanners)]).tolist()
        return [
            (on_one_line(label), range(start, start + width))
            for (label, width), start in zip(self.spanners, starts, strict=False)
            if label
        ]


def on_one_line(text: str) -> str:
    return " ".join(text.splitlines())


def marks(flags: str) -> str:
    """The signs for some flags, which a contrast joins by semicolons."""
    return "".join(_MARKS[flag][0] for flag in flags.split("; ") if flag in _MARKS)


def footnotes(flags: Iterable[str]) -> list[str]:
    used = {flag for own in flags for flag in own.split("; ")}
    return [f"{mark} {text}" for flag, (mark, text) in _MARKS.items() if flag in used]


def decimals_for(size: float, digits: int) -> int:
    """Those that show so many digits of a number of this size."""
    return max(digits - 1 - int(np.floor(np.log10(size))), 0) if 0 < size < np.inf else digits - 1


def number(value: float, decimals: int, *, commas: bool = False) -> str:
    if np.isnan(value):
        return "-"
    if abs(value) >= 1e15:
        return f"{value:.3g}"
    grouping = "," if commas or abs(value) >= 1e4 else ""  # a year has none
    return f"{round(value, decimals) + 0.0:{grouping}.{decimals}f}"


def p_value(p: float) -> str:
    return "-" if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def interval_decimals(low: float, high: float, is_ratio: bool) -> int:
    """Enough to show two digits of the interval's width. A ratio has at least two decimals."""
    decimals = decimals_for(high - low, 2)
    if is_ratio:
        decimals = max(decimals, 2, decimals_for(np.sqrt(abs(low * high)), 2) - 1)
    return min(decimals, 12)


def with_interval(
    estimate: float, low: float, high: float, decimals: int, *, commas: bool = False
) -> str:
    """As in "8.1 (7.3 to 8.8)"."""
    middle, first, last = (number(own, decimals, commas=commas) for own in (estimate, low, high))
    return middle if first == last == "-" else f"{middle} ({first} to {last})"
