"""How many of a fit's rows, and of its events, are at each level of its factors."""

from collections.abc import Sequence
from copy import deepcopy
from warnings import catch_warnings

import numpy as np
import pandas as pd

from .._algebra.arrays import Floats
from .._design.survey import Survey
from .._input.factors import Factor
from .._input.frame import model_frame
from .._input.matrix import evaluate
from .._input.table import categories
from .._results.context import Context
from .._results.model_rows import Levels


def level_counts(
    context: Context, data: pd.DataFrame, survey: Survey, groups: Sequence[Levels]
) -> dict[str, list[float]]:
    """Each group is the rows that have all of its levels."""
    recipe, family, domain = context.recipe, context.predictor.family, np.flatnonzero(survey.domain)
    with catch_warnings(action="ignore"):  # the fit has given them
        frame = model_frame(
            recipe.formula, data, domain, survey.weights > 0, family.name, recipe.states
        )
        values = {
            atom.text: evaluate(atom, data, domain, deepcopy(recipe.states[atom.text]))
            for atom in recipe.formula.atoms.values()
        }
    used = (frame.complete & (survey.weights > 0))[domain]
    factors = {
        k: categories(own.values[used]) for k, own in values.items() if isinstance(own, Factor)
    }
    events, found = _events(family.name, frame.y), dict[str, list[float]]()
    for levels in groups:
        inside = np.ones(len(frame.y), dtype=bool)
        for text, level in levels:
            codes, known = factors[text]
            inside &= codes == (known.index(level) if level in known else -1)
        found.setdefault("Rows", []).append(inside.sum())
        if events is not None:
            found.setdefault("Events", []).append(events[inside].sum())
    return found


def _events(family: str, y: Floats) -> Floats | None:
    """Each row's, if the response counts any. A proportion or an amount does not."""
    if family not in ("binomial", "poisson", "negative_binomial", "cox"):
        return None
    own = y if y.ndim == 1 else y[:, 2 if family == "cox" else 0]
    return own if (own % 1 == 0).all() else None
