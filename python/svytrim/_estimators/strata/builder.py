"""The one builder of weight strata: groups of rows, ordered by weight."""

from dataclasses import dataclass

import numpy as np

from ..._algebra.arrays import Column, Floats, Ints, Table
from ..._checks.errors import SvytrimError, counted
from ..._checks.limits import WEIGHT_STRATA, check_limit

_MOST_DISTINCT, _GROUPS = 20, 10
# Weights this close are one weight: single precision, or a file's rounding, can part them.
_TIE = 1 + 1e-6


@dataclass(frozen=True)
class WeightStrata:
    """Stratum h holds the rows order[bounds[h]:bounds[h + 1]]."""

    order: Ints
    bounds: Ints
    names: list[str] | None = None

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def table(self, weights: Floats) -> Table:
        ordered, starts = weights[self.order], self.bounds[:-1]
        return {
            "stratum": np.arange(1, len(self) + 1),
            **({} if self.names is None else {"label": self.names}),
            "rows": np.diff(self.bounds),
            "min_weight": np.minimum.reduceat(ordered, starts),
            "max_weight": np.maximum.reduceat(ordered, starts),
            "weight_share": np.add.reduceat(ordered, starts) / ordered.sum(),
        }


def from_weights(weights: Floats, count: int | None) -> WeightStrata:
    """One stratum to each distinct weight if there are few; else equal counts, ties together."""
    ordered, n = np.sort(weights), len(weights)
    bounds = [0]
    while bounds[-1] < n and len(bounds) <= (count or _MOST_DISTINCT):
        bounds.append(int(np.searchsorted(ordered, ordered[bounds[-1]] * _TIE, side="right")))
    if bounds[-1] == n:
        return _cut(weights, ordered, np.array(bounds))
    # Each ideal cut moves to the nearer end of the tie that it falls in.
    count = count or _GROUPS
    ideal = np.arange(1, count) * n / count
    at = ordered[np.ceil(ideal).astype(int) - 1]
    before = np.searchsorted(ordered, at / _TIE, side="left")
    after = np.searchsorted(ordered, at * _TIE, side="right")
    early = (before > 0) & ((ideal - before < after - ideal) | (after == n))
    return _cut(weights, ordered, np.unique([0, *np.where(early, before, after), n]))


def _cut(weights: Floats, ordered: Floats, bounds: Ints) -> WeightStrata:
    """Rows keep their order within a stratum, so that gathering them stays quick at any size."""
    codes = np.searchsorted(ordered[bounds[1:-1]], weights, side="right").astype(np.uint16)
    return WeightStrata(np.argsort(codes, kind="stable"), bounds)


def from_labels(weights: Floats, labels: Column) -> WeightStrata:
    """A stratum to each label, in the order of their mean weights."""
    column, codes, levels = labels
    assert levels is not None
    missing = int((codes < 0).sum())
    if missing:
        raise SvytrimError(
            f"The weight strata column {column!r} is missing in {counted(missing, 'row')} of the "
            "fit. Fill them in, or leave those rows out with a subset."
        )
    present, codes = np.unique(codes, return_inverse=True)
    way_out = f"Is {column!r} an identifier? Give a count, such as weight_strata=10."
    check_limit("Weight strata", len(present), WEIGHT_STRATA, way_out)
    sizes = np.bincount(codes)
    means = np.bincount(codes, weights) / sizes
    ranking = np.argsort(np.round(np.log(means / means.max()), 6), kind="stable")
    order = np.argsort(np.argsort(ranking)[codes], kind="stable")
    names = [str(levels[code]) for code in present[ranking]]
    return WeightStrata(order, np.append(0, np.cumsum(sizes[ranking])), names)
