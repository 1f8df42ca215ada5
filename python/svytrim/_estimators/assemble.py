"""Put a design and a model's arrays together. Formulas and the R package both enter here."""

from collections.abc import Hashable
from typing import Any

from .._arrays import Floats, Mask
from .._compact import Matrix
from .._design.survey import Survey
from .._model.families import Family
from .._statistics.glm import Glm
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
    statistic = Glm.of(family, x, y, offset)
    kept = [names[j] for j in statistic.model.kept]
    return Sample(statistic, survey.restrict(complete), survey.rows, kept, columns)
