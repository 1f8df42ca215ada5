"""A model's response as numbers, with a note on how it was coded."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from .._algebra.arrays import Floats, Mask
from .._checks.errors import SvytrimError, counted, listing
from .._checks.messages import Message, code_of, option
from .expression import Expression
from .factors import Factor
from .formula import ModelFormula
from .labels import labels_of
from .matrix import Value
from .table import categories, warn_of_variants

_DENIAL = re.compile(r"\W*\d*\W*(no|not|never|none|false)\b", re.IGNORECASE)  # as is "(2) No"


class Outcome(NamedTuple):
    values: Floats
    notes: tuple[str, ...] = ()
    levels: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def check_survival(formula: ModelFormula, family: str) -> None:
    timed = formula.response is not None and formula.response.code.startswith("Surv(")
    if family == "cox" and not timed:
        raise SvytrimError(
            "A Cox model's response is a time and an event. Write 'Surv(time, event) ~ x'."
        )
    if family != "cox" and (timed or formula.strata):
        raise SvytrimError(
            f"{'Surv' if timed else 'strata'}() belongs to a Cox model. Give {option('family', 'cox')}"
            + ("." if timed else "; the sample's own strata go in the design.")
        )


def outcome(atom: Expression, value: Any, used: Mask, family: str, strata: list[Any]) -> Outcome:
    if family == "cox":
        code = np.zeros(int(used.sum()), dtype=np.intp)
        for each in strata:
            own, levels = categories(each.values[used])
            code = np.unique(code * len(levels) + own, return_inverse=True)[1]
        events, hazards = (
            counted(int(value[used, 2].sum()), "event"),
            counted(code.max() + 1, "baseline hazard"),
        )
        note = f"The rows have {events}, and the model {hazards}."
        return Outcome(np.column_stack([value[used], code]), (note,))
    if family in ("ordinal", "multinomial") and (isinstance(value, Factor) or value.ndim == 1):
        return _levels(
            atom, value.values if isinstance(value, Factor) else pd.Series(value), used, family
        )
    values, notes = _numbers(atom.text, value, used, family == "binomial")
    return Outcome(values, notes, warnings=_denial_warnings(notes))


def _levels(atom: Expression, values: pd.Series, used: Mask, family: str) -> Outcome:
    label, (codes, levels) = atom.text, categories(values[used])
    declared = values.cat.categories if isinstance(values.dtype, pd.CategoricalDtype) else None
    if family == "ordinal" and declared is None and isinstance(levels[0], str):
        raise SvytrimError(
            f"The response {label} is text, which has no order. Give one, as in "
            f'"factor({label}, levels=c({listing(levels, 10)})) ~ x", with the lowest first.'
        )
    warn_of_variants(label, levels)
    names, warnings = tuple(map(str, levels)), tuple[str, ...]()
    note = f"The levels of {label} are, in order: {' < '.join(names)}."
    if family == "multinomial":
        note = f"Each level of {label} is set against {levels[0]!r}."
    elif _is_alphabetical(values, levels) and "levels" not in label:
        warnings = (
            f"{note} That is only the alphabet's order. If it is right, make {label} an ordered "
            f'categorical; or else write "factor({label}, levels=c(...)) ~ x", with the lowest first.',
        )
    if empty := [level for level in (() if declared is None else declared) if level not in levels]:
        warnings += (
            f"No row of the fit has {label} = {listing(empty)}, so the model leaves that level out.",
        )
    return Outcome(codes.astype(float), (note,), names, warnings)


def _is_alphabetical(values: pd.Series, levels: list[Any]) -> bool:
    """Words that are sorted, as astype("category") leaves them, and that nobody has called ordered."""
    if getattr(values.dtype, "ordered", True) or labels_of(values):
        return False
    words = all(isinstance(level, str) and level[:1].isalpha() for level in levels)
    return words and levels in (sorted(levels), sorted(levels, key=str.casefold))


def _numbers(
    label: str, value: Value, used: Mask, binomial: bool
) -> tuple[Floats, tuple[str, ...]]:
    """The response as numbers, and a note on which level is the event."""
    if not isinstance(value, Factor):
        binary = binomial and value.ndim == 1 and np.isin(value[used], (0, 1)).all()
        return value[used], (f"The event is {label} = 1.",) if binary else ()
    values = value.values
    if values.dtype == "boolean":
        return values[used].to_numpy(dtype=float), (f"The event is {label} = True.",)
    codes, levels = categories(values[used])
    if len(levels) == 1 and isinstance(values.dtype, pd.CategoricalDtype):
        codes, levels = values[used].cat.codes.to_numpy(), values.cat.categories.tolist()
    warn_of_variants(label, levels)
    codes_too = f" For its codes, write as.numeric({label})." if labels_of(values) else ""
    if len(levels) != 2:
        raise SvytrimError(
            f"The response {label} has the levels {listing(levels)}, where a binary response has "
            f'two. R takes all but the first for the event: write "I({label} != {levels[0]!r}) ~ x". Or use '
            f"{option('family', 'ordinal')} or 'multinomial'.{codes_too}"
        )
    if not binomial:
        raise SvytrimError(
            f"The response {label} has the labels {listing(levels)}. Use {option('family', 'binomial')}, or "
            f'for a proportion write "I({label} == {levels[-1]!r}) ~ 1".{codes_too}'
        )
    note = f"The event is {label} = {levels[1]!r}, against {levels[0]!r}."
    return codes.astype(float), (
        Message.of("event", note, response=label, level=levels[1], other=levels[0]),
    )


def event_in(notes: Iterable[str]) -> dict[str, object]:
    """A binary `response` of categories, the `level` that is its event, and the `other`; or nothing."""
    return next((cast(Message, note).values for note in notes if code_of(note) == "event"), {})


def _denial_warnings(notes: tuple[str, ...]) -> tuple[str, ...]:
    """Surveys code Yes as 1 and No as 2, so that the second level is seldom the one that is meant."""
    event = event_in(notes)
    if not event or not _DENIAL.match(str(event["level"])) or _DENIAL.match(str(event["other"])):
        return ()
    label, level, other = event["response"], str(event["level"]), str(event["other"])
    return (
        f"The model is of the chance that {label} is {level!r}, since that is its second level. For the "
        f'chance of {other!r}, write "I({label} == {other!r}) ~ x". To keep this model without this '
        f'warning, write "I({label} == {level!r}) ~ x".',
    )
