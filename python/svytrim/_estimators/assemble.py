"""Put a design and a model's arrays together. Formulas and the R package both enter here."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._arrays import Floats, Mask
from .._compact import Matrix
from .._design.survey import Survey
from .._errors import SvytrimError
from .._model.families import Family
from .._model.model import build_model
from .sample import Sample


def assemble(
    survey: Survey,
    complete: Mask,
    family: Family,
    x: Matrix,
    y: Floats,
    offset: Floats | None,
    names: list[str],
    columns: dict[Hashable, Any],
) -> Sample:
    """x, y and the offset cover the `complete` rows of the domain that have a positive weight."""
    fitted, trials = survey.restrict(complete), None
    if y.ndim == 2:
        if family.name != "binomial" or y.shape[1] != 2 or (y < 0).any():
            raise SvytrimError(
                "A response with several columns must be cbind(events, others), with no negative "
                "count and family='binomial'. For a number of trials, write cbind(k, n - k)."
            )
        trials = y.sum(axis=1)
        if not trials.any():
            raise SvytrimError("Every row has zero trials. Check the columns in cbind().")
        y = np.divide(y[:, 0], trials, out=np.zeros(len(y)), where=trials > 0)
    model = build_model(family, x, y, offset, trials)
    kept = [names[j] for j in model.kept]
    return Sample(model, fitted, survey.rows, kept, columns)
