"""A table's layout as plain text, Markdown, CSV, HTML or LaTeX. A user's text is never markup."""

import html
import re
import textwrap
import unicodedata
from collections.abc import Callable
from operator import methodcaller
from pathlib import Path

import pandas as pd

from .._checks.errors import listing, require, warn
from .data_files import write_csv
from .layout import TableLayout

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
_LATEX |= {"\u2212": "$-$", "≠": r"$\neq$", "≈": r"$\approx$", "∞": r"$\infty$", "‖": r"$\|$"}
_LATEX |= {letter: f"$_{k}$" for k, letter in enumerate("₀₁₂₃₄₅₆₇₈₉")}
# pdflatex knows the Latin letters, and the marks of plain prose.
_NOT_IN_PDFLATEX = re.compile("[^\x00-\u017f\u2013\u2014\u2018\u2019\u201c\u201d†‡…€‰]")


def as_text(layout: TableLayout) -> str:
    rows = layout.rows(indent="  ")
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]

    def width_of(columns: range) -> int:
        return sum(widths[k] + 2 for k in columns) - 2

    above = ""
    for label, columns in layout.spans():
        widths[columns[0]] += max(len(label) - width_of(columns), 0)
        above = above.ljust(width_of(range(columns[0])) + 2)
        width = width_of(columns)
        above += f" {label} ".center(width, "-") if len(label) + 3 < width else label.rjust(width)
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]
    lines.insert(1, "-" * width_of(range(len(widths))))
    notes = (textwrap.fill(note, 100) for note in layout.notes)
    return "\n".join([*filter(None, [above]), *lines, "", *notes]).rstrip()


def as_markdown(layout: TableLayout) -> str:
    """It has one row of headings, so a spanner's label is put before each of its columns' own."""

    def escape(text: str) -> str:
        return re.sub(r"([\\`*_\[\]|$~#])", r"\\\1", html.escape(text, quote=False))

    header, *rows = layout.rows(escape, "&emsp;")
    for label, columns in layout.spans():
        for k in columns:
            header[k] = f"{escape(label)}: {header[k]}"
    lines = [header, [":---", *["---:"] * (len(header) - 1)], *rows]
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return "\n\n".join([table, *map(escape, layout.notes)]) + "\n"


def write_as_csv(layout: TableLayout, target: Path) -> None:
    rows, above = layout.rows(indent="  "), [""] * len(layout.header)
    notes = [[note, *above[1:]] for note in layout.notes]
    for label, columns in layout.spans():
        above[columns[0]] = label
    write_csv(pd.DataFrame([above] * any(above) + rows + notes), target, header=False)


def _by_great_tables(
    layout: TableLayout, escape: Callable[[str], str], indent: str, render: Callable[[object], str]
) -> str:
    """It would take some text for markup, so it is shown only tokens for the text."""
    great_tables = require("great_tables", "tables", "A table in HTML or LaTeX")
    texts: list[str] = []

    def token(text: str) -> str:
        texts.append(text)
        return f"svytrim{len(texts) - 1}text"

    header, *rows = ([token(cell) for cell in row] for row in layout.rows(escape, indent))
    names = [f"column{k}" for k in range(len(header))]
    table = great_tables.GT(pd.DataFrame(rows, columns=names))
    table = table.cols_label(**dict(zip(names, header, strict=True))).cols_align("right", names[1:])
    for label, columns in layout.spans():
        table = table.tab_spanner(token(escape(label)), [names[k] for k in columns])
    table = table.tab_options(
        table_font_size="13px", data_row_padding="3px", source_notes_font_size="80%"
    )
    for note in layout.notes:
        table = table.tab_source_note(token(escape(note)))
    # Great Tables also makes some headings their cells' ids, and there the token stays.
    tokens = re.compile(r'(?<!id=")svytrim(\d+)text')
    return tokens.sub(lambda found: texts[int(found[1])], render(table))


def as_html(layout: TableLayout, *, page: bool = True) -> str:
    render = methodcaller("as_raw_html", make_page=page)
    return _by_great_tables(layout, html.escape, "&emsp;", render)


def as_latex(layout: TableLayout) -> str:
    def escape(text: str) -> str:
        return "".join(_LATEX.get(letter, letter) for letter in text)

    text = _by_great_tables(layout, escape, r"\quad ", methodcaller("as_latex"))
    if unknown := dict.fromkeys(_NOT_IN_PDFLATEX.findall(text)):
        warn(
            f"pdflatex cannot set {listing(unknown)}. Use xelatex or lualatex, with a font that has them."
        )
    return text
