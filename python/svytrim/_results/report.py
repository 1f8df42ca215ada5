"""A summary that reads well both as text and in a notebook."""

import html
import textwrap
from dataclasses import dataclass

import pandas as pd

_WIDTH = 100


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e10 else f"{value:.4g}"


def table_remarks(level: float, exponentiate: bool) -> list[str]:
    remarks = ["Estimates and limits are exponentiated."] if exponentiate else []
    if level != 0.95:
        remarks.append(f"Intervals are {100 * level:g}%.")
    return remarks


@dataclass(frozen=True, repr=False)
class Report:
    title: str
    header: dict[str, str]
    tables: dict[str, pd.DataFrame]  # by caption, which may be empty
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    leading: int = 1  # how many of the tables come before the notes

    def _remarks(self) -> list[str]:
        return [*self.notes, *(f"Warning: {warning}" for warning in self.warnings)]

    def __repr__(self) -> str:
        indent = max(map(len, self.header), default=0) + 2
        header = [
            textwrap.fill(f"{name + ':':{indent}}{text}", _WIDTH, subsequent_indent=" " * indent)
            for name, text in self.header.items()
        ]
        tables = []
        for caption, table in self.tables.items():
            body = table.to_string(float_format=_number, index=any(table.index.names))
            body = "\n".join(map(str.rstrip, body.splitlines()))
            tables.append(f"{textwrap.fill(caption, _WIDTH)}\n{body}" if caption else body)
        remarks = "\n".join(textwrap.fill(remark, _WIDTH) for remark in self._remarks())
        return "\n\n".join(
            filter(None, self._in_order(self.title, tables, remarks, "\n".join(header)))
        )

    def _in_order(self, title: str, tables: list[str], remarks: str, header: str) -> list[str]:
        """The answer comes first, then what must be said of it, and last how it was found."""
        return [title, *tables[: self.leading], remarks, *tables[self.leading :], header]

    def _repr_html_(self) -> str:
        escape = html.escape
        header = "<br>".join(f"<b>{escape(k)}:</b> {escape(v)}" for k, v in self.header.items())
        tables = []
        for caption, table in self.tables.items():
            body = table.to_html(float_format=_number, index=any(table.index.names), border=0)
            tables.append(f"<p><b>{escape(caption)}</b></p>{body}")
        remarks = "".join(f"<p>{escape(remark)}</p>" for remark in self._remarks())
        parts = self._in_order(
            f"<h4>{escape(self.title)}</h4>", tables, remarks, f"<p>{header}</p>"
        )
        # The classes stop a notebook from typesetting a $ in the user's text.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


class Displayed:
    """A result that shows as its summary."""

    def summary(self) -> Report:
        raise NotImplementedError

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
