"""A design's own margins, as `Design.margins` gives them. Each remembers how it was counted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._algebra.arrays import Floats, Ints, quotient
from .._checks.errors import SvytrimError, warn
from .._design.overlap import agreed, overlaps
from .._design.survey import Survey
from .._input.labels import as_categories
from .control_totals import RakedRows

_KEY = "svytrim"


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


@dataclass(frozen=True, kw_only=True)
class Counted:
    """Where a margin came from."""

    table: pd.DataFrame  # as its design was given it
    survey: Survey
    tally: Tally
    counts: Floats  # as they were handed out


class _Tag(str):
    """Carries a `Counted` in a Series's attrs. pandas copies those often, and saves them as JSON."""

    counted: Counted

    def __deepcopy__(self, memo: object) -> "_Tag":
        return self

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)  # a saved margin must not hold the survey's rows


def counted_in(name: str, totals: object) -> tuple[Counted, float] | None:
    """If these totals are a design's margin: where it came from, and how it has been rescaled."""
    if not isinstance(totals, pd.Series) or (tag := totals.attrs.get(_KEY)) is None:
        return None
    if isinstance(tag, _Tag) and totals.dtype.kind in "fiu" and totals.index.is_unique:
        counts, places = tag.counted.counts, tag.counted.tally.index.get_indexer(totals.index)
        if len(places) == len(counts) and places.min() >= 0:
            factors = totals.to_numpy(dtype=float) / counts[places]
            if np.allclose(factors, factors[0], rtol=1e-9, atol=0):
                return tag.counted, float(factors[0])
    warn(
        f"The margin of {name} was changed or saved after margins() made it, so it is taken as exact. "
        "To keep its sampling error, recode or subset its design, and call margins() again. If it is "
        "meant to be exact, give margins() exact=True."
    )
    return None


def weighted_counts(
    table: pd.DataFrame | None,
    frame: pd.DataFrame,
    survey: Survey,
    margins: Sequence[Sequence[str]],
    within: str | None,
) -> list[pd.Series]:
    """Of the domain's cells. Margins that share a column agree on it, whatever answers are missing.

    They are exact unless they have the `table` that their design was given.
    """
    rows = RakedRows(frame=frame, rows=survey.rows, within=within, keep_missing=True)
    tallies = [Tally.of(rows, by) for by in margins]
    counts = [each.counts(each.sums(survey.weights[survey.rows])) for each in tallies]
    cells = [np.where(each.cell < len(each.index), each.cell, -1) for each in tallies]
    if any(own.min() < 0 for own in cells):
        groups = len(rows.groups.levels or ())
        counts = agreed(counts, overlaps(cells, list(map(len, counts)), groups))
    found = []
    for tally, own in zip(tallies, counts, strict=True):
        found.append(pd.Series(own, tally.index, name="total", copy=True))
        if table is not None:
            found[-1].attrs[_KEY] = tag = _Tag("an estimate, from Design.margins")
            tag.counted = Counted(table=table, survey=survey, tally=tally, counts=own)
    return found
