"""Margins that count the same people twice over, and so must agree.

The women's cells of sex by age hold just the rows that the women's cell of sex does. So do a region's
states and that region. No weights can meet two such margins if their totals differ at all.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._algebra.arrays import Floats, Ints, quotient


class Overlap(NamedTuple):
    """Two margins, whose cells fall into the same sets of rows. A cell with no rows has the set -1."""

    coarse: int  # the position of the margin with fewer cells
    fine: int
    coarse_sets: Ints  # (its cells,)
    fine_sets: Ints

    def sums(self, totals: Sequence[Floats]) -> tuple[Floats, Floats]:
        """Each set's total, by the coarse margin and by the fine one."""
        return (
            np.bincount(self.coarse_sets + 1, totals[self.coarse])[1:],
            np.bincount(self.fine_sets + 1, totals[self.fine])[1:],
        )


def overlaps(cells: Sequence[Ints], sizes: Sequence[int], groups: int) -> list[Overlap]:
    """From each margin's cell of each row, which is -1 for no answer. Any two share the `groups`."""
    from scipy.sparse.csgraph import connected_components

    found, used = [], [np.unique(own[own >= 0]) for own in cells]
    for a, b in combinations(sorted(range(len(cells)), key=lambda k: len(used[k])), 2):
        both, size = (cells[a] >= 0) & (cells[b] >= 0), sizes[a] + sizes[b]
        links = np.ones(both.sum()), (cells[a][both], sizes[a] + cells[b][both])
        component = connected_components(sparse.coo_array(links, (size, size)), directed=False)[1]
        of_a, of_b = component[used[a]], component[sizes[a] + used[b]]
        shared = np.unique(of_a)
        if len(shared) > groups and np.array_equal(shared, np.unique(of_b)):
            sets = np.full(sizes[a], -1), np.full(sizes[b], -1)
            sets[0][used[a]], sets[1][used[b]] = (np.searchsorted(shared, x) for x in (of_a, of_b))
            found.append(Overlap(a, b, *sets))
    return found


def agreed(totals: Sequence[Floats], pairs: Sequence[Overlap]) -> list[Floats]:
    """The totals, with each finer margin scaled to the coarser ones that it overlaps."""
    found = list(totals)
    for _ in range(200):
        largest = 0.0
        for pair in pairs:
            factors = quotient(*pair.sums(found), 1)
            found[pair.fine] = found[pair.fine] * np.append(factors, 1)[pair.fine_sets]
            largest = max(largest, np.abs(factors - 1).max())
        if largest < 1e-14:
            break
    return found
