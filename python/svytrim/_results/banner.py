"""A pollster's banner, laid out."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from .._inference.description import Described, Describer
from .._input.captions import Captions
from .description import flag_notes, flags_of, numbers_of
from .footer import imputation_notes
from .formatted import FormattedTable
from .layout import Line, Spanner, TableLayout, decimals_for, marks, number


def banner_table(
    found: Sequence[Sequence[Described]],
    describers: Sequence[Describer],
    captions: Captions,
    digits: int,
) -> FormattedTable:
    """`found` has each describer's questions. The first has no groups, and gives the total."""
    header, spanners, numbers = ["", "Total"], [Spanner("", 1)], []
    for own, describer in zip(found, describers, strict=True):
        table = numbers_of(own, describer.levels, captions).query("statistic != 'sd'")
        if (groups := describer.groups) is not None:
            header += [captions.level(groups.name, level) for level in describer.levels]
            spanners.append(Spanner(captions.variable(groups.name), len(describer.levels)))
            table = table[table["group"].notna()]
        rows = dict(zip([None, *describer.levels], describer.rows_where(True), strict=True))
        base = [
            rows[group] - gone for group, gone in zip(table["group"], table["missing"], strict=True)
        ]
        numbers.append(table.assign(by=groups and groups.name, base=base))
    lines = [
        line
        for each in zip(*found, strict=True)
        for line in _lines(each, describers, captions, digits)
    ]
    columns = ["variable", "label", "level", "by", "group", "statistic", "estimate", "std_error"]
    columns += ["conf_low", "conf_high", "n", "base", "flag"]
    layout = TableLayout(header, lines, _notes(found, describers[0]), spanners)
    return FormattedTable(layout, pd.concat(numbers, ignore_index=True)[columns])


def _lines(
    question: Sequence[Described], describers: Sequence[Describer], captions: Captions, digits: int
) -> Iterator[Line]:
    first = question[0]

    def across(parts: Sequence[Sequence[object]]) -> list[object]:
        """The total, and then each variable's groups without their own total."""
        return [parts[0][0], *(value for own in parts[1:] for value in own[1:])]

    def cells(term: object, unit: int, decimals: int) -> list[str]:
        each = []
        for own in question:
            k = own.terms.index(term) if term in own.terms else 0  # else no group has the question
            pairs = zip(own.found["estimate"][:, k], flags_of(own)[:, k], strict=True)
            each.append([number(unit * value, decimals) + marks(flag) for value, flag in pairs])
        return list(map(str, across(each)))

    title = captions.variable(first.name)
    yield Line(f"{title}, %" if first.kind == "share" else title)
    if first.kind == "share":
        for term in first.terms:
            label = "Yes" if term is True else captions.level(first.name, term)
            yield Line(label, cells(term, 100, digits), 1)
    else:
        spread = first.found["estimate"][0, 1]
        yield Line("Mean", cells("mean", 1, min(max(decimals_for(spread, 2), digits), 12)), 1)
    bases = [
        each.rows_where(True) - own.missing for own, each in zip(question, describers, strict=True)
    ]
    yield Line("Base", [f"{count:,}" for count in across(list(map(np.ndarray.tolist, bases)))], 1)


def _notes(found: Sequence[Sequence[Described]], total: Describer) -> list[str]:
    how = (
        "weighted" if total.label.lower() in ("weighted", "fwt") else f"by the method {total.label}"
    )
    notes = [
        f"The figures are {how}. Each base counts the rows that answered the question, without weights. "
        "The total includes any rows that lack a group."
    ]
    notes += imputation_notes(len(total.surveys))
    return notes + flag_notes([own for each in found for own in each])
