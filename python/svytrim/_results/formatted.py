"""`FormattedTable`: a table as a paper prints it."""

import html
import re
import textwrap
import unicodedata
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from operator import methodcaller
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._checks.errors import listing, require, warn
from .data_files import write_csv
from .saving import checked_target, save

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}"}
_LATEX |= {"≥": r"$\geq$", "≤": r"$\leq$", "×": r"$\times$"} | {
    mark: f"\\{mark}" for mark in "&%$#_{}"
}

# Each Greek letter but omicron has a command, and so has each capital that looks like no Latin one.
_LATEX |= {
    letter: f"$\\{unicodedata.name(letter).split()[-1].lower().replace('lamda', 'lambda')}$"
    for letter in map(chr, range(0x3B1, 0x3CA))
    if letter != "\u03bf"
}
_LATEX |= {letter: _LATEX[letter.lower()].title() for letter in "ΓΔΘΛΞΠΣΦΨΩ"}
_LATEX |= {"\u2212": "$-$", "≠": r"$\neq$", "≈": r"$\approx$", "∞": r"$\infty$"}
_LATEX |= {letter: f"$_{k}$" for k, letter in enumerate("₀₁₂₃₄₅₆₇₈₉")}
# pdflatex knows the Latin letters, and the marks of plain prose.
_NOT_IN_PDFLATEX = re.compile("[^\x00-\u017f\u2013\u2014\u2018\u2019\u201c\u201d†‡…€‰]")


class Line(NamedTuple):
    label: str
    cells: Sequence[str] = ()  # any that are left out at the end are blank
    depth: int = 0  # how far the label is indented


def decimals_for(size: float, digits: int) -> int:
    """Those that show so many digits of a number of this size."""
    return max(digits - 1 - int(np.floor(np.log10(size))), 0) if 0 < size < np.inf else digits - 1


def number(value: float, decimals: int) -> str:
    if np.isnan(value):
        return "-"
    if abs(value) >= 1e15:
        return f"{value:.3g}"
    commas = "," if abs(value) >= 1e4 else ""  # a year has none
    return f"{round(value, decimals) + 0.0:{commas}.{decimals}f}"


def p_value(p: float) -> str:
    return "-" if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


class FormattedTable:
    """A table that is laid out for a paper, which `describe` and `Fit.table` return.

    It prints as text. With the extra `tables`, a notebook shows it as HTML.
    """

    def __init__(
        self,
        header: Sequence[str],
        lines: Sequence[Line],
        notes: Sequence[str],
        numbers: pd.DataFrame,
    ) -> None:
        self._header, self._lines, self._notes, self._numbers = header, lines, notes, numbers

    def tidy(self) -> pd.DataFrame:
        """Give the numbers behind the table, without rounding.

        Returns:
            A data frame with a row for each estimate.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> numbers = svt.describe("ageOFocc", design).tidy()
            >>> print(numbers[["variable", "statistic", "estimate"]].round(2).to_string(index=False))
            variable statistic  estimate
            ageOFocc      mean     35.41
            ageOFocc        sd     17.26
        """
        return self._numbers.copy()

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the table and its notes to a file.

        Your own text, such as a label, is escaped, so that it is never taken for markup.

        Args:
            path: The file's name. Its ending chooses the format: `.html`, `.tex`, `.md` or `.csv`. HTML
                and LaTeX need the extra `tables`, and a LaTeX document needs the package booktabs.
            overwrite: If True, a file that exists is replaced. With the default, False, it is an error.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> svt.describe(["ageOFocc", "sex"], design, by="seatbelt").save("table-1.md")
        """
        target = checked_target(path, (".html", ".tex", ".md", ".csv"), overwrite=overwrite)
        if target.suffix.lower() == ".csv":
            save({target: self._write_csv})
            return
        forms = {".html": lambda: self._html(page=True), ".tex": self._latex, ".md": self._markdown}
        text = forms[target.suffix.lower()]()
        save({target: lambda draft: draft.write_text(text, encoding="utf-8")})

    def _rows(self, escape: Callable[[str], str], indent: str) -> list[list[str]]:
        """The header, and then each line."""
        rows = []
        for label, cells, depth in Line(self._header[0], self._header[1:]), *self._lines:
            blanks = [""] * (len(self._header) - 1 - len(cells))
            shown = [escape(" ".join(text.splitlines())) for text in (label, *cells, *blanks)]
            rows.append([indent * depth + shown[0], *shown[1:]])
        return rows

    def __repr__(self) -> str:
        rows = self._rows(str, "  ")
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = [
            "  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]).rstrip()
            for row in rows
        ]
        lines.insert(1, "-" * (first + sum(widths) + 2 * len(widths)))
        return "\n".join([*lines, "", *(textwrap.fill(note, 100) for note in self._notes)]).rstrip()

    def _markdown(self) -> str:
        def escape(text: str) -> str:
            return re.sub(r"([\\`*_\[\]|$~#])", r"\\\1", html.escape(text, quote=False))

        header, *rows = self._rows(escape, "&emsp;")
        lines = [header, [":---", *["---:"] * (len(header) - 1)], *rows]
        table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        return "\n\n".join([table, *map(escape, self._notes)]) + "\n"

    def _write_csv(self, target: Path) -> None:
        header, *rows = self._rows(str, "  ")
        notes = [[note] + [""] * (len(header) - 1) for note in self._notes]
        write_csv(pd.DataFrame([header, *rows, *notes]), target, header=False)

    def _laid_out(
        self, escape: Callable[[str], str], indent: str, render: Callable[[object], str]
    ) -> str:
        """By Great Tables. It would take some text for markup, so it is shown only tokens for the text."""
        great_tables = require("great_tables", "tables", "A table in HTML or LaTeX")
        texts: list[str] = []

        def token(text: str) -> str:
            texts.append(text)
            return f"svytrim{len(texts) - 1}text"

        header, *rows = ([token(cell) for cell in row] for row in self._rows(escape, indent))
        names = [f"column{k}" for k in range(len(header))]
        table = great_tables.GT(pd.DataFrame(rows, columns=names))
        table = table.cols_label(**dict(zip(names, header, strict=True))).cols_align(
            "right", names[1:]
        )
        table = table.tab_options(
            table_font_size="13px", data_row_padding="3px", source_notes_font_size="80%"
        )
        for note in self._notes:
            table = table.tab_source_note(token(escape(note)))
        # Great Tables 0.14 also makes a heading its cell's id, and there the token stays.
        tokens = re.compile(r'(?<!id=")svytrim(\d+)text')
        return tokens.sub(lambda found: texts[int(found[1])], render(table))

    def _html(self, *, page: bool) -> str:
        return self._laid_out(html.escape, "&emsp;", methodcaller("as_raw_html", make_page=page))

    def _latex(self) -> str:
        def escape(text: str) -> str:
            return "".join(_LATEX.get(letter, letter) for letter in text)

        text = self._laid_out(escape, r"\quad ", methodcaller("as_latex"))
        if unknown := dict.fromkeys(_NOT_IN_PDFLATEX.findall(text)):
            warn(
                f"pdflatex cannot set {listing(unknown)}. Use xelatex or lualatex, with a font that has them."
            )
        return text

    def _repr_html_(self) -> str | None:
        if find_spec("great_tables") is None:
            return None
        # The classes stop a notebook from typesetting a $ in the user's text.
        return f'<div class="tex2jax_ignore mathjax_ignore">{self._html(page=False)}</div>'
