"""`FormattedTable`: a table as a paper prints it."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from os import PathLike
from pathlib import Path

import pandas as pd

from . import markup, office
from .layout import TableLayout
from .saving import checked_target, save


def _text_file(form: Callable[[TableLayout], str]) -> Callable[[TableLayout, Path], object]:
    return lambda layout, target: target.write_text(form(layout), encoding="utf-8")


WRITERS: dict[str, Callable[[TableLayout, Path], object]] = {
    ".docx": office.write_word,
    ".xlsx": office.write_excel,
    ".html": _text_file(markup.as_html),
    ".tex": _text_file(markup.as_latex),
    ".md": _text_file(markup.as_markdown),
    ".csv": markup.write_as_csv,
}


class FormattedTable:
    """A table that is laid out for a report.

    `describe`, `banner`, `side_by_side`, `Fit.table` and `Estimates.table` return one. It prints as text.
    With the extra `tables`, a notebook shows it as HTML.
    """

    def __init__(self, layout: TableLayout, numbers: pd.DataFrame) -> None:
        self._layout, self._numbers = layout, numbers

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

        Your own text, such as a label, is escaped, so that it is never taken for markup or
        for a spreadsheet's formula.

        Args:
            path: The file's name. Its ending chooses the format: `.docx` for Word, `.xlsx` for Excel,
                `.html`, `.tex`, `.md` or `.csv`. All but the last two need the extra `tables`, and a
                LaTeX document needs the package booktabs.
            overwrite: If True, a file that exists is replaced. With the default, False, it is an error.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> svt.describe(["ageOFocc", "sex"], design, by="seatbelt").save("table-1.md")
        """
        target = checked_target(path, WRITERS, overwrite=overwrite)
        save({target: partial(WRITERS[target.suffix.lower()], self._layout)})

    def __repr__(self) -> str:
        return markup.as_text(self._layout)

    def _repr_html_(self) -> str | None:
        if find_spec("great_tables") is None:
            return None
        # The classes stop a notebook from typesetting a $ in the user's text.
        table = markup.as_html(self._layout, page=False)
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}</div>'
