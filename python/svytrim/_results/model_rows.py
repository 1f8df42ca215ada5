"""A model's coefficients as a paper lays them out: under their variables, with reference levels."""

import re
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from .._input.captions import Captions
from .context import Context

Levels = tuple[tuple[str, object], ...]  # each factor's text in the formula, with one of its levels


class Row(NamedTuple):
    label: str
    depth: int
    term: str = ""  # of the formula
    position: int | None = None  # of its coefficient. A heading or a reference level has none
    is_reference: bool = False
    levels: Levels = ()  # of the term's factors


def factor_levels(context: Context) -> dict[str, list[object]]:
    """By each factor's text in the formula."""
    return {
        context.recipe.formula.label(alias): own for alias, own in context.recipe.levels.items()
    }


def references(context: Context) -> dict[str, object]:
    """The level that each factor's other levels are set against, where there is one."""
    columns, found = {*context.columns, *context.dropped}, {}
    for text, levels in factor_levels(context).items():
        absent = [x for x in levels if not any(f"{text}[T.{x}]" in column for column in columns)]
        if len(absent) == 1 < len(levels):
            found[text] = absent[0]
    return found


def variables_in(context: Context) -> list[str]:
    return [atom.text for atom in context.recipe.formula.atoms.values()]


def model_rows(context: Context, captions: Captions, chosen: list[int]) -> list[Row]:
    """Of the `chosen` coefficients. A multinomial model has a heading for each of its outcome's levels."""

    def outcome(j: int) -> str:
        suffix = f":{context.columns[j]}"
        return context.names[j].removesuffix(suffix) if context.names[j].endswith(suffix) else ""

    rows, order = [], list(dict.fromkeys(map(outcome, chosen)))
    for level, own in groupby(sorted(chosen, key=lambda j: order.index(outcome(j))), outcome):
        if level:
            rows.append(Row(f"{level}, against {context.predictor.outcomes[0]}", 0))
        for term, positions in groupby(own, lambda j: context.terms[j]):
            found = _term_rows(context, captions, term, list(positions))
            rows += [row._replace(depth=row.depth + bool(level), term=term) for row in found]
    return rows


def coefficient_labels(rows: list[Row]) -> list[str]:
    """Each coefficient's label with the headings above it, in the coefficients' order."""
    above, found = list[str](), {}
    for row in rows:
        above[row.depth :] = [row.label]
        if row.position is not None:
            found[row.position] = ": ".join(above)
    return [found[position] for position in sorted(found)]


def _term_rows(
    context: Context, captions: Captions, term: str, positions: list[int]
) -> Iterator[Row]:
    if context.columns[positions[0]] == "Intercept":  # an ordinal model has thresholds in its place
        for j in positions:
            is_plain = context.names[j].endswith("Intercept")
            yield Row("Intercept" if is_plain else f"Threshold {context.names[j]}", 0, position=j)
        return
    texts = _parts(term, variables_in(context))
    title, levels = " × ".join(map(captions.variable, texts)), factor_levels(context)
    title += _where_it_holds(context, captions, texts)
    parsed = {j: _level_label(context.columns[j], texts, captions, levels) for j in positions}
    if len(positions) == 1 and not parsed[positions[0]][0]:
        yield Row(title, 0, position=positions[0], levels=parsed[positions[0]][1])
        return
    yield Row(title, 0)
    rows = [Row(label, 1, position=j, levels=own) for j, (label, own) in parsed.items()]
    if term in (found := references(context)):
        label = captions.level(term, found[term])
        reference = Row(label, 1, is_reference=True, levels=((term, found[term]),))
        earlier = {f"{term}[T.{x}]" for x in levels[term][: levels[term].index(found[term])]}
        rows.insert(sum(context.columns[j] in earlier for j in positions), reference)
    yield from rows


def _where_it_holds(context: Context, captions: Captions, texts: list[str]) -> str:
    """A term that is part of an interaction holds where the interaction's other variables are at zero."""
    terms = (_parts(term, variables_in(context)) for term in dict.fromkeys(context.terms))
    others = dict.fromkeys(
        x for own in terms if set(texts) < set(own) for x in own if x not in texts
    )
    if not others:
        return ""
    levels, found, parts = factor_levels(context), references(context), []
    for text in others:
        if text in levels and text not in found:
            parts.append(f"averaged over {captions.variable(text)}")
        else:
            parts.append(
                f"at {captions.variable(text)} = {captions.level(text, found[text]) if text in levels else 0}"
            )
    return f" ({', '.join(parts)})"


def _parts(term: str, variables: list[str]) -> list[str]:
    """The variables of an interaction, any of which may have a colon of its own."""
    pattern = "|".join(map(re.escape, sorted(variables, key=len, reverse=True)))
    return re.findall(f"({pattern})(?::|$)", term) or [term]


def _level_label(
    column: str, texts: list[str], captions: Captions, levels: dict[str, list[object]]
) -> tuple[str, Levels]:
    """What a column's name says beside its variables. A logical variable's True goes without saying."""
    pattern = ":".join(rf"{re.escape(text)}(?:\[(.*)\])?" for text in texts)
    found, labels = re.fullmatch(pattern, column, re.DOTALL), []
    own: Levels = ()
    for text, inside in zip(texts, found.groups() if found else (), strict=False):
        known = {f"{prefix}{x}": x for prefix in ("", "T.") for x in levels.get(text, ())}
        own += ((text, known[inside]),) if inside in known else ()
        if inside is not None and not (inside == "T.True" and known.get(inside) is True):
            labels.append(captions.level(text, known[inside]) if inside in known else inside)
    return " × ".join(labels) if found else column, own
