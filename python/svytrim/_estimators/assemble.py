"""Put a design and a statistic's arrays together. Formulas and the R package both enter here."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from .._arrays import Floats, Ints, Mask
from .._compact import Matrix
from .._design.survey import Survey
from .._model.families import Family
from .._statistics.cells import Cells
from .._statistics.models import regression_of
from .._statistics.quantiles import Quantiles
from .._statistics.ratios import Means, Ratios, Totals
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
    levels: Sequence[str] = (),
) -> Sample:
    """x, y and the offset cover the `complete` rows of the domain that have a positive weight."""
    statistic = regression_of(family, x, y, offset, levels)
    kept = statistic.names([names[j] for j in statistic.model.kept])
    return Sample(statistic, survey.restrict(complete), survey.rows, kept, columns)


class TableKind(NamedTuple):
    name: str  # "mean", "total", "ratio" or "quantile"
    binary: tuple[bool, ...]
    categories: tuple[slice, ...]
    q: tuple[float, ...]


def assemble_table(
    survey: Survey,
    complete: Mask,
    kind: TableKind,
    values: Floats,
    cell: Ints,
    count: int,
    names: list[str],
    columns: dict[Hashable, Any],
) -> Sample:
    """`values` and `cell` cover the same rows as above. A ratio's denominator is the last column."""
    cells = Cells(survey.restrict(complete), cell, count)
    statistic = {
        "mean": Means(cells, values, None, kind.binary, kind.categories),
        "total": Totals(cells, values, kind.binary, kind.categories),
        "ratio": Ratios(cells, values[:, :-1], values[:, -1:]),
        "quantile": Quantiles(cells, values, kind.q),
    }[kind.name]
    return Sample(statistic, cells.survey, survey.rows, names, columns)
