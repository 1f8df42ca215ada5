"""Put a design and a regression's arrays together. Formulas and the R package both enter here."""

from collections.abc import Sequence

from .._algebra.arrays import Floats, Mask
from .._algebra.compact import Matrix
from .._design.survey import Survey
from .._model.families import Family
from .._statistics.models import regression_of
from .sample import Extras, Sample


def assemble(
    survey: Survey,
    complete: Mask,
    family: Family,
    x: Matrix,
    y: Floats,
    offset: Floats | None,
    names: list[str],
    extras: Extras,
    levels: Sequence[str] = (),
) -> Sample:
    """x, y and the offset cover the `complete` rows of the domain that have a positive weight."""
    if family.name == "cox":  # it takes the logarithm of sums of weights
        survey.restrict(complete).refuse_negative("A Cox model")
    statistic = regression_of(family, x, y, offset, levels)
    kept = statistic.names([names[j] for j in statistic.model.kept])
    return Sample(
        statistic=statistic,
        survey=survey.restrict(complete),
        domain=survey.rows,
        names=kept,
        extras=extras,
    )
