"""A design's own margins, as `Design.margins` gives them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._algebra.arrays import Floats, Ints, quotient
from .._checks.errors import SvytrimError
from .._design.overlap import agreed, overlaps
from .._design.survey import Survey
from .._input.labels import as_categories
from .control_totals import RakedRows


@dataclass(frozen=True)
class Tally:
    """How a margin is counted. After its own cells comes one for each group's rows with no answer."""

    index: pd.Index  # of its own cells
    cell: Ints  # (the domain's rows,)
    group: Ints  # (all cells,)

    @classmethod
    def of(cls, rows: RakedRows, by: Sequence[str]) -> "Tally":
        columns = [rows.codes(name, "margins", optional=True) for name in by]
        answered = np.all([column.values >= 0 for column in columns], axis=0)
        if not by or not answered.any():
            raise SvytrimError(f"No row has an answer to {' x '.join(by)}. Leave that margin out.")
        keys = [
            pd.Series(as_categories(own.values[answered], list(own.levels or ())), name=name)
            for name, own in zip(by, columns, strict=True)
        ]
        groups = rows.groups.values
        grouped = pd.Series(groups[answered]).groupby(keys, observed=True)
        own, cell = grouped.first(), grouped.ngroups + groups
        cell[answered] = grouped.ngroup()
        return cls(own.index, cell, np.append(own.to_numpy(), np.arange(groups.max() + 1)))

    def sums(self, weights: Floats) -> Floats:
        return np.bincount(self.cell, weights, len(self.group))

    def counts(self, sums: Floats) -> Floats:
        """Of its own cells, scaled up in each group for the rows that have no answer."""
        own, group = sums[: len(self.index)], self.group[: len(self.index)]
        whole = np.bincount(self.group, sums)
        return own * quotient(whole, np.bincount(group, own, len(whole)), 0)[group]


def weighted_counts(
    frame: pd.DataFrame, survey: Survey, margins: Sequence[Sequence[str]], within: str | None
) -> list[pd.Series]:
    """Of the domain's cells. Margins that share a column agree on it, whatever answers are missing."""
    rows = RakedRows(frame=frame, rows=survey.rows, within=within, keep_missing=True)
    tallies = [Tally.of(rows, by) for by in margins]
    counts = [each.counts(each.sums(survey.weights[survey.rows])) for each in tallies]
    cells = [np.where(each.cell < len(each.index), each.cell, -1) for each in tallies]
    if any(own.min() < 0 for own in cells):
        groups = len(rows.groups.levels or ())
        counts = agreed(counts, overlaps(cells, list(map(len, counts)), groups))
    return [
        pd.Series(own, each.index, name="total") for each, own in zip(tallies, counts, strict=True)
    ]
