"""A formula applied to a table: the complete rows, and the arrays that they give."""

from collections import defaultdict
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints, Mask
from .._compact import Matrix
from .._errors import SvytrimError, listing
from .factors import Factor
from .formula import ModelFormula
from .labels import labels_of
from .matrix import Recipe, Value, evaluate, is_missing, keep, numbers
from .table import categories, warn_of_variants


@dataclass(frozen=True)
class ModelFrame:
    complete: Mask  # over the table's rows: in the domain, and nothing missing
    x: Matrix  # on the complete rows that have a positive weight
    y: Floats  # (n,), or (n, 2) for counts of events and others; empty without a response
    offset: Floats | None
    names: list[str]
    terms: list[str]
    recipe: Recipe
    notes: tuple[str, ...]


def model_frame(
    formula: ModelFormula,
    frame: pd.DataFrame,
    rows: Ints,
    positive: Mask,
    binomial: bool = False,
    learnt: Any = None,
) -> ModelFrame:
    """As in R, transforms see all of the domain's `rows`, and incomplete ones are then dropped."""
    states: dict[str, dict[str, Any]] = defaultdict(dict, deepcopy(learnt or {}))
    others = [atom for atom in (formula.response, *formula.offsets) if atom is not None]
    atoms = {atom.text: atom for atom in (*formula.atoms.values(), *others)}
    found = {text: evaluate(atom, frame, rows, states[text]) for text, atom in atoms.items()}
    missing = {text: is_missing(atom, found[text], frame, rows) for text, atom in atoms.items()}
    complete = np.zeros(len(frame), dtype=bool)
    complete[rows] = ~np.any([np.zeros(len(rows), dtype=bool), *missing.values()], axis=0)
    used = (complete & positive)[rows]
    if not used.any():
        gaps = [f"{text} ({gone.sum():,})" for text, gone in missing.items() if gone.any()]
        raise SvytrimError(
            f"None of the domain's {len(rows):,} rows has both a positive weight and every "
            f"variable. Missing: {', '.join(gaps) or 'nothing'}. Check those, and the subset."
        )
    values = {alias: keep(found[atom.text], used) for alias, atom in formula.atoms.items()}
    recipe, n = Recipe.learn(formula, dict(states), values), int(used.sum())
    for alias, levels in recipe.levels.items():
        warn_of_variants(formula.label(alias), levels)
    x, names, terms = recipe.fitted_matrix(values, n)
    offsets = [numbers(atom, found[atom.text])[used] for atom in formula.offsets]
    notes = tuple(
        f"{formula.label(alias)} has the one level {levels[0]!r} here, so it has no contrast."
        for alias, levels in recipe.levels.items()
        if len(levels) == 1
    )
    y = np.empty(0)
    if formula.response is not None:
        label = formula.response.text
        y, coding = _response(label, found[label], used, binomial)
        notes = coding + notes
    offset = np.sum(offsets, axis=0) if offsets else None
    return ModelFrame(complete, x, y, offset, names, terms, recipe, notes)


def _response(
    label: str, value: Value, used: Mask, binomial: bool
) -> tuple[Floats, tuple[str, ...]]:
    """The response as numbers, and a note on which level is the event."""
    if not isinstance(value, Factor):
        binary = binomial and value.ndim == 1 and np.isin(value[used], (0, 1)).all()
        return value[used], (f"The event is {label} = 1.",) * bool(binary)
    values = value.values
    if values.dtype == "boolean":
        return values[used].to_numpy(dtype=float), (f"The event is {label} = True.",)
    codes, levels = categories(values[used])
    if len(levels) == 1 and isinstance(values.dtype, pd.CategoricalDtype):
        codes, levels = values[used].cat.codes.to_numpy(), values.cat.categories.tolist()
    warn_of_variants(label, levels)
    codes_too = f" For its codes, write as.numeric({label})." * bool(labels_of(values))
    if len(levels) != 2:
        raise SvytrimError(
            f"The response {label} has the levels {listing(levels)}, where a binary response has "
            f'two. Name the event, as in "I({label} == {levels[-1]!r}) ~ x".{codes_too}'
        )
    if not binomial:
        raise SvytrimError(
            f"The response {label} has the labels {listing(levels)}. Use family='binomial', or "
            f'for a proportion write "I({label} == {levels[-1]!r}) ~ 1".{codes_too}'
        )
    return codes.astype(float), (f"The event is {label} = {levels[1]!r}, against {levels[0]!r}.",)
