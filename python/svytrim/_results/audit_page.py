"""An audit in words and formatted tables, and as one HTML file. The R package uses these too."""

from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Floats, Table
from .._inference.audit import SMALL_MOVE, Audited

TITLE = "Audit of the weights"
PLOT = "<!-- the plot -->"  # no user's text can hold this, since that is escaped
RESULT_COLUMNS = ("term", "before", "after", "std_error", "move", "std_error_after")
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 50em; margin: 2em auto; padding: 0 1em }
h2 { font-size: 1.2em; margin: 1.8em 0 0 }
p.about { color: #555; font-size: .9em; margin: .2em 0 .6em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .15em .9em; text-align: right; border-bottom: 1px solid #e4e4e4; white-space: nowrap }
th { border-bottom: 2px solid #222 }
.words { text-align: left; white-space: pre-wrap; overflow-wrap: anywhere }
img { max-width: 100% }
@media print { h2, p.about { break-after: avoid } tr, img { break-inside: avoid } }
"""
_CURVE = (
    "What other caps would do to the design effect, and to the estimate above that moves most. "
    f"A move of up to {SMALL_MOVE} standard errors adds little to an estimate's error, even if all of "
    "it is bias."
)
_MODELLED = (
    "If the rows are volunteers, that rests on a model: that they are like the rest of the population "
    "in their weighting cells."
)
_UNRECORDED = (
    "survey does not record its targets, and can stop short of them, so compare the calibrated figures "
    "with your own."
)
NO_LOWER_CAP = (
    "No lower cap is shown: the weights are mild, or the next round cap cannot meet the targets."
)


class Section(NamedTuple):
    title: str
    about: str
    words: dict[str, list[str]]  # the columns that name the rows
    numbers: dict[str, list[str]]


def _each(values: object, form: Callable[[float], str]) -> list[str]:
    return [form(value) if np.isfinite(value) else "" for value in np.asarray(values, dtype=float)]


def _texts(values: Floats | Sequence[object]) -> list[str]:
    return ["All" if value is None else str(value) for value in values]


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e15 else f"{value:.4g}"


def _stages(table: Table) -> Section:
    forms: dict[str, tuple[str, Callable[[float], str]]] = {
        "rows": ("Rows", "{:,.0f}".format),
        "total": ("Sum of weights", _number),
        "design_effect": ("Design effect", "{:.2f}".format),
        "min_factor": ("Least factor", "{:.3g}".format),
        "max_factor": ("Greatest factor", "{:.3g}".format),
    }
    return Section(
        "Stages",
        "The rows that have a weight after each step. A factor is a row's new weight over its old one.",
        {"Step": _texts(table["step"])},
        {label: _each(table[name], form) for name, (label, form) in forms.items()},
    )


def _response(table: Table) -> Section:
    counts = [
        "rows",
        "respondents",
        *(n for n in ("ineligible", "unknown") if np.any(np.asarray(table[n]))),
    ]
    steps = {"Adjustment": _texts(table["adjustment"])} if len(set(table["adjustment"])) > 1 else {}
    return Section(
        "Response",
        "The rates are among the eligible. Cases of unknown eligibility are taken to be eligible as "
        "often as the known ones are, as in AAPOR's third response rate.",
        steps | {"Class": _texts(table["class"])},
        {name.capitalize(): _each(table[name], "{:,.0f}".format) for name in counts}
        | {
            "Rate": _each(table["response_rate"], "{:.1%}".format),
            "Weighted": _each(table["weighted_response_rate"], "{:.1%}".format),
        },
    )


def _beside_targets(
    table: Table, form: Callable[[float], str], is_known: bool
) -> dict[str, list[str]]:
    labels = {
        "target": "Target" if is_known else "Calibrated",
        "before": "Before",
        "after": "After",
    }
    return {label: _each(table[name], form) for name, label in labels.items()}


def _targets(table: Table, is_known: bool) -> Section:
    about = (
        "The share of the weight that each level should have, and the share that it has. Any rows "
        "with no answer keep their share, and the other levels divide the rest."
    )
    return Section(
        "Targets" if is_known else "Calibrated shares",
        about
        if is_known
        else "Each level's share of the weight when it was calibrated, and since.",
        {"Margin": _texts(table["margin"]), "Level": _texts(table["level"])},
        {"Rows": _each(table["rows"], "{:,.0f}".format)}
        | _beside_targets(table, "{:.1%}".format, is_known),
    )


def _totals(table: Table, is_known: bool) -> Section:
    about = "The weighted sum that each column should have, and the sum that it has."
    return Section(
        "Calibration totals",
        about if is_known else "Each column's weighted sum when it was calibrated, and since.",
        {"Column": _texts(table["term"])},
        _beside_targets(table, _number, is_known),
    )


_WEIGHT_ROWS: dict[str, tuple[str, Callable[[float], str]]] = {
    "rows": ("Rows", "{:,.0f}".format),
    "total": ("Sum of the weights", _number),
    "min": ("Smallest weight", "{:.2f}".format),
    "q1": ("Lower quartile", "{:.2f}".format),
    "median": ("Median", "{:.2f}".format),
    "q3": ("Upper quartile", "{:.2f}".format),
    "max": ("Largest weight", "{:.2f}".format),
    "floored": ("Rows at the floor", "{:,.0f}".format),
    "capped": ("Rows at the cap", "{:,.0f}".format),
    "design_effect": ("Design effect", "{:.2f}".format),
    "effective_size": ("Effective sample size", "{:,.0f}".format),
    "margin_of_error": ("Margin of error, in points", lambda value: f"{100 * value:.1f}"),
}


def _weights(table: Table) -> Section:
    labels, forms = zip(*(_WEIGHT_ROWS[str(name)] for name in table["statistic"]), strict=True)
    return Section(
        "Weights",
        "Apart from their sum, weights are shown in multiples of their mean. The design effect is "
        "Kish's, which allows for unequal weights alone. The margin of error allows for the whole "
        "design. It is the 95% one for a share of 50% that is as uncertain as the least certain of the "
        "overall estimates below.",
        {"Statistic": list(labels)},
        {
            name.capitalize(): [
                _each([v], form)[0] for v, form in zip(table[name], forms, strict=True)
            ]
            for name in ("before", "after")
        },
    )


def _estimates(table: Table) -> Section:
    def to_its_error(value: float, error: float) -> str:
        """With the decimals that show two digits of its standard error."""
        if not error > 0:
            return _each([value], _number)[0]
        return _each([value], f"{{:,.{max(1 - int(np.floor(np.log10(error))), 0)}f}}".format)[0]

    errors = np.asarray(table["std_error"], dtype=float)
    errors = np.where(errors > 0, errors, np.asarray(table["std_error_after"], dtype=float))
    numbers = {
        label: list(map(to_its_error, np.asarray(table[name], dtype=float), errors))
        for name, label in (
            ("before", "Before"),
            ("std_error", "SE before"),
            ("after", "After"),
            ("std_error_after", "SE after"),
        )
    }
    groups = {
        f"By {name}": _texts(own) for name, own in table.items() if name not in RESULT_COLUMNS
    }
    return Section(
        "Estimates",
        "Means, or for a category its levels' shares, each with its standard error (SE). The move is the "
        "change, in standard errors of the estimate before. It is blank where that has none.",
        groups | {"Estimate": _texts(table["term"])},
        numbers | {"Move": _each(np.asarray(table["move"]).round(2) + 0.0, "{:+.2f}".format)},
    )


def sections(audited: Audited) -> list[Section]:
    found = [_stages(audited.stages)] if len(audited.stages.get("step", ())) > 1 else []
    found += [_response(audited.response)] if audited.response else []
    found += [_targets(audited.targets, audited.knows_targets)] if audited.targets else []
    found += [_totals(audited.totals, audited.knows_targets)] if audited.totals else []
    return [*found, _weights(audited.weights), _estimates(audited.estimates)]


def findings(audited: Audited) -> list[str]:
    """The sentences that lead the page."""
    shown = _weights(audited.weights).numbers
    old, new = (dict(zip(audited.weights["statistic"], own, strict=True)) for own in shown.values())
    found = [
        f"The design effect was {old['design_effect']} and is now {new['design_effect']}. The "
        f"{new['rows']} rows count as {new['effective_size']}."
    ]
    if new["margin_of_error"]:
        found.append(f"The design gives a margin of error of {new['margin_of_error']} points.")
        found += [_MODELLED] if audited.is_modelled else []
    moves = np.nan_to_num(np.abs(np.asarray(audited.estimates["move"], dtype=float)))
    if moves.max() > 0:
        k, table = int(moves.round(9).argmax()), audited.estimates
        where = [
            f"{n} = {own[k]}"
            for n, own in table.items()
            if n not in RESULT_COLUMNS and own[k] is not None
        ]
        name = f"{table['term'][k]}{' where ' if where else ''}{' and '.join(where)}"
        found.append(f"The largest move is {moves[k]:.2f} standard errors, in {name}.")
    if audited.targets:
        miss = np.abs(
            np.asarray(audited.targets["after"]) - np.asarray(audited.targets["target"])
        ).max()
        met, missed = "Every target is met.", "A target is missed by"
        if not audited.knows_targets:
            met, missed = "Every share is as it was calibrated.", "A calibrated share has moved by"
        found.append(met if miss < 5e-5 else f"{missed} {100 * miss:.2g} points.")
    if not audited.knows_targets and (audited.targets or audited.totals):
        found.append(_UNRECORDED)
    return found


def _table(section: Section) -> str:
    kinds = [' class="words"'] * len(section.words) + [""] * len(section.numbers)

    def line(tag: str, cells: Sequence[str]) -> str:
        each = (
            f"<{tag}{kind}>{escape(cell)}</{tag}>" for kind, cell in zip(kinds, cells, strict=True)
        )
        return f"<tr>{''.join(each)}</tr>\n"

    rows = zip(*section.words.values(), *section.numbers.values(), strict=True)
    head = line("th", [*section.words, *section.numbers])
    body = "".join(line("td", row) for row in rows)
    return f"<table>\n<thead>{head}</thead>\n<tbody>\n{body}</tbody>\n</table>"


def page(audited: Audited, header: Mapping[str, str], notes: Sequence[str]) -> str:
    """It loads nothing, and runs nothing. Each language draws the plot, and puts it at `PLOT`."""
    facts = "<br>\n".join(f"<b>{escape(name)}:</b> {escape(text)}" for name, text in header.items())
    parts = [
        f"<h1>{TITLE}</h1>",
        f"<p>{escape(' '.join(findings(audited)))}</p>",
        f"<p>{escape(' '.join(notes))}</p>",
        f'<p class="about">{facts}</p>',
    ]
    for section in sections(audited):
        parts += [
            f"<h2>{section.title}</h2>",
            f'<p class="about">{section.about}</p>',
            _table(section),
        ]
    parts += [
        "<h2>Other caps</h2>",
        f'<p class="about">{_CURVE if len(audited.curve["largest_move"]) > 1 else NO_LOWER_CAP}</p>',
        PLOT,
    ]
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{TITLE}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
            *parts,
            "</body>\n</html>\n",
        ]
    )
