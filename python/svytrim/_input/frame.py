"""A formula applied to a table: the complete rows, and the arrays that they give."""

from collections import defaultdict
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._algebra.arrays import Floats, Ints, Mask
from .._algebra.compact import Matrix
from .._checks.errors import SvytrimError
from .._variables.levels import warn_of_variants
from .._variables.response import Response
from .formula import ModelFormula
from .matrix import Recipe, evaluate, is_missing, keep, numbers
from .outcome import check_survival, outcome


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
    levels: tuple[str, ...] = ()  # of a response of categories, whose positions y has
    warnings: tuple[str, ...] = ()


def model_frame(
    formula: ModelFormula,
    frame: pd.DataFrame,
    rows: Ints,
    positive: Mask,
    family: str = "",
    learnt: Any = None,
) -> ModelFrame:
    """As in R, transforms see all of the domain's `rows`, and incomplete ones are then dropped."""
    check_survival(formula, family)
    states: dict[str, dict[str, Any]] = defaultdict(dict, deepcopy(learnt or {}))
    others = [
        atom for atom in (formula.response, *formula.offsets, *formula.strata) if atom is not None
    ]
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
    for_response = {atom.text: found[atom.text] for atom in others}
    # One at a time, so that a large table's covariates are never all held twice.
    values = {alias: keep(found.pop(atom.text), used) for alias, atom in formula.atoms.items()}
    recipe, n = Recipe.learn(formula, dict(states), values), int(used.sum())
    for alias, levels in recipe.levels.items():
        warn_of_variants(formula.label(alias), levels)
    x, names, terms = recipe.fitted_matrix(values, n)
    offsets = [numbers(atom, for_response[atom.text])[used] for atom in formula.offsets]
    notes = tuple(
        f"{formula.label(alias)} has the one level {levels[0]!r} here, so it has no contrast."
        for alias, levels in recipe.levels.items()
        if len(levels) == 1
    )
    y, response = np.empty(0), Response(name="")
    if formula.response is not None:
        strata = [for_response[atom.text] for atom in formula.strata]
        y, response = outcome(
            formula.response, for_response[formula.response.text], used, family, strata
        )
    offset = np.sum(offsets, axis=0) if offsets else None
    coded, warnings = response.remarks(family, y)
    named = tuple(map(str, response.levels))
    return ModelFrame(complete, x, y, offset, names, terms, recipe, coded + notes, named, warnings)
