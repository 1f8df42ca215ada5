"""A Table 1, laid out."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from .._algebra.arrays import Floats
from .._checks.errors import counted
from .._inference.description import Described, Describer
from .._input.captions import Captions
from .footer import imputation_notes
from .formatted import FormattedTable
from .layout import Line, TableLayout, decimals_for, footnotes, marks, number, p_value

_TESTS = {
    "mean": "a Wald test for means",
    "median": "a rank test for medians",
    "share": "Rao and Scott's test for percentages",
}
_STATISTICS = {"mean": "mean (SD)", "median": "median (Q1, Q3)", "share": "n (%)"}


def description_table(
    described: Sequence[Described], describer: Describer, captions: Captions
) -> FormattedTable:
    by = "" if describer.groups is None else describer.groups.name
    groups = ["Overall", *(captions.group(by, level) for level in describer.levels)]
    header = ["", *groups, *["p"] * describer.tests, *["SMD"] * describer.smd]
    lines = [Line("Rows", [f"{count:,}" for count in describer.rows_where(True)])]
    for each in described:
        first, *rest = _lines(each, captions)
        test = p_value(each.test.p_value) + marks("thin test") * each.test.is_thin
        more = [test] * describer.tests + [number(each.smd, 2)] * describer.smd
        if more:
            first = first._replace(cells=[*(first.cells or [""] * len(groups)), *more])
        lines += [first, *rest]
    numbers = numbers_of(described, describer.levels, captions)
    if describer.smd:
        numbers["smd"] = numbers["variable"].map({each.name: each.smd for each in described})
    notes = _notes(described, describer, captions.variable(by))
    return FormattedTable(TableLayout(header, lines, notes), numbers)


def _lines(each: Described, captions: Captions) -> Iterator[Line]:
    title = f"{captions.variable(each.name)}, {_STATISTICS[each.kind]}"
    estimates = each.found["estimate"]
    signs = [list(map(marks, own)) for own in flags_of(each)]
    if each.kind == "share":
        columns = [
            [
                f"{n:,} ({number(100 * share, 1)}){mark[k]}"
                for n, share, mark in zip(each.counts[:, k], estimates[:, k], signs, strict=True)
            ]
            for k in range(len(each.terms))
        ]
        if each.terms[0] is True:
            yield Line(title, columns[0])
        else:
            yield Line(title)
            yield from (
                Line(captions.level(each.name, x), own, 1)
                for x, own in zip(each.terms, columns, strict=True)
            )
    else:
        spread = estimates[0, 1] if each.kind == "mean" else estimates[0, 2] - estimates[0, 0]
        is_whole = each.kind == "median" and (np.nan_to_num(estimates) % 1 == 0).all()
        decimals = 0 if is_whole else min(max(decimals_for(spread, 2), int(spread < 100)), 12)
        shown = [[number(value, decimals) for value in own] for own in estimates]
        form, main = ("{0} ({1})", 0) if each.kind == "mean" else ("{1} ({0}, {2})", 1)
        yield Line(
            title, [form.format(*own) + mark[main] for own, mark in zip(shown, signs, strict=True)]
        )
    if each.missing[0]:
        yield Line("Missing", [f"{count:,}" for count in each.missing], 1)


def numbers_of(
    described: Sequence[Described], groups: Sequence[object], captions: Captions
) -> pd.DataFrame:
    numbers = pd.DataFrame([row for each in described for row in _records(each, groups, captions)])
    for name in "level", "group":  # codes stay whole numbers beside the missing ones
        numbers[name] = pd.Series([own[0] for own in numbers[name]], dtype=object)
    return numbers


def _records(
    each: Described, groups: Sequence[object], captions: Captions
) -> Iterator[dict[str, object]]:
    for k, term in enumerate(each.terms):
        for g, group in enumerate([None, *groups]):
            yield {
                "variable": each.name,
                "label": captions.variable(each.name),
                "level": [term if each.kind == "share" else None],
                "group": [group],
                "statistic": "share" if each.kind == "share" else term,
                **{name: own[g, k] for name, own in each.found.items() if name != "flag"},
                "n": each.counts[g, k],
                "missing": each.missing[g],
                "p_value": each.test.p_value,
                "flag": each.found["flag"][g, k],
            }


def _notes(described: Sequence[Described], describer: Describer, by: str) -> list[str]:
    kinds = dict.fromkeys(each.kind for each in described)
    text = "Counts are of rows, and are not weighted. "
    text += (
        "The other figures are weighted."
        if describer.label.lower() in ("weighted", "fwt")
        else f"The other figures are by the method {describer.label}."
    )
    if "share" in kinds:
        within = "level, across the groups" if describer.within_levels else "column"
        text += f" Percentages are within each {within}, among those who have a value."
    notes = [f"The groups are by {by}. {text}" if by else text]
    if describer.left_out:
        notes.append(
            f"{by} is missing in {counted(describer.left_out, 'row')}, which the table leaves out."
        )
    notes += imputation_notes(len(describer.surveys))
    if describer.tests:
        notes.append(f"The p-values are design-based: {', '.join(_TESTS[kind] for kind in kinds)}.")
    if describer.smd:
        pairs = ", averaged over the pairs of groups" * (len(describer.levels) > 2)
        notes.append(f"SMD is the absolute standardised mean difference{pairs}.")
    thin = footnotes(["thin test"] * any(each.test.is_thin for each in described))
    return notes + thin + flag_notes(described)


def flag_notes(described: Sequence[Described]) -> list[str]:
    return footnotes(flag for each in described for flag in flags_of(each)[:, _shown(each)].ravel())


def flags_of(each: Described) -> Floats:
    """The table shows no intervals, so it need not explain one that has no width."""
    return np.where(each.found["flag"] == "no variation", "", each.found["flag"])


def _shown(each: Described) -> list[int]:
    """The terms whose flags are marked."""
    return list(range(len(each.terms))) if each.kind == "share" else [int(each.kind == "median")]
