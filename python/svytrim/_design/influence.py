"""Each row's first-order part in some estimates, held so that it need not be written out."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Floats, Ints, Slice, WeightSets
from .._algebra.compact import Matrix, gram, times
from .._checks.limits import check_memory
from .by_cell import summing
from .steps import OwnStep


class Part(NamedTuple):
    """Row i of x adds size[i] * (bread @ x[i]) to the estimates."""

    x: Matrix  # (m, p)
    size: Floats  # (m,)
    bread: Floats  # (k, p)
    rows: Ints | Slice = slice(None)  # where its rows are among all
    design_weighted: bool = False  # whatever weights the fit has, as in a margin's averaging


@dataclass(frozen=True)
class Influence:
    """A matrix (n, k), as a sum of parts. Rows are summed before the bread goes in.

    Under separation the bread is huge, and would magnify the rounding in a covariance of scores.
    """

    n: int
    parts: tuple[Part, ...]

    def __sub__(self, other: "Influence") -> "Influence":
        less = (part._replace(bread=-part.bread) for part in other.parts)
        return Influence(self.n, (*self.parts, *less))

    def combined(self, rows: Floats) -> "Influence":
        """That on the linear combinations `rows` (m, k)."""
        return Influence(self.n, tuple(p._replace(bread=rows @ p.bread) for p in self.parts))

    @property
    def width(self) -> int:
        return len(self.parts[0].bread)

    def by_step(self, own: OwnStep) -> list[tuple["Influence", OwnStep]]:
        """In pieces, each with the way in which its weights were made. The fit's are by `own`."""
        design = tuple(part for part in self.parts if part.design_weighted)
        if own == "same" or not design:
            return [(self, own)]
        rest = tuple(part for part in self.parts if not part.design_weighted)
        return [(Influence(self.n, rest), own), (Influence(self.n, design), "same")]

    def matrix(self) -> Floats:
        check_memory("The variance", 16.0 * self.n * self.width, "Use fewer terms, or replicates.")
        out = np.zeros((self.width, self.n))
        for x, size, bread, rows, _ in self.parts:
            own = times(bread, x)
            own *= size
            out[:, rows] += own
        return out.T

    def block(self, rows: Slice) -> Floats:
        """Some rows (m, k) of the matrix."""
        out = np.zeros((rows.stop - rows.start, self.width))
        for x, size, bread, own, _ in self.parts:
            if isinstance(own, slice):
                out += x[rows] @ bread.T * size[rows, None]
            else:
                inside = slice(*np.searchsorted(own, [rows.start, rows.stop]))
                out[own[inside] - rows.start] += x[inside] @ bread.T * size[inside, None]
        return out

    @property
    def on_all_rows(self) -> bool:
        return all(isinstance(p.rows, slice) and len(p.x) == self.n for p in self.parts)

    def take(self, rows: Slice, scale: Floats) -> "Influence":
        """A block of its rows, each multiplied by its `scale`. Every part must be on all of the rows."""
        parts = tuple(p._replace(x=p.x[rows], size=p.size[rows] * scale) for p in self.parts)
        return Influence(len(scale), parts)

    def weighted_sums(self, factors: WeightSets) -> Floats:
        """factors (K, n) @ the matrix."""
        each = np.asarray(factors)
        sums = [((each[:, rows] * size) @ x) @ bread.T for x, size, bread, rows, _ in self.parts]
        return np.sum(sums, axis=0)

    def totals(self, unit: Ints, units: int) -> Floats:
        """The sums (units, k) of each unit's rows."""
        if 2 * units * len(self.parts) > self.n:  # summing first would save little
            return np.array([np.bincount(unit, each, units) for each in self.matrix().T]).T
        return sum(
            _summed(x, size, unit[rows], units) @ bread.T for x, size, bread, rows, _ in self.parts
        )  # type: ignore[return-value]


def row_products(influences: Sequence[Influence], factor: Floats) -> Floats | None:
    """Z' diag(factor) Z for these side by side, from weighted Gram matrices of the one x they share.

    None if they share none, or if a bread is so uneven that it would magnify the rounding.
    """
    parts = [part for each in influences for part in each.parts]
    x = parts[0].x
    if not all(p.x is x and isinstance(p.rows, slice) and len(x) == len(factor) for p in parts):
        return None
    if not all(np.isfinite(p.bread).all() and np.linalg.cond(p.bread) < 1e4 for p in parts):
        return None
    owner = [k for k, each in enumerate(influences) for _ in each.parts]
    blocks = [[np.zeros((a.width, b.width)) for b in influences] for a in influences]
    for (i, a), (j, b) in combinations_with_replacement(enumerate(parts), 2):
        product = a.bread @ gram(x, a.size * b.size * factor) @ b.bread.T
        blocks[owner[i]][owner[j]] += product / (1 + (i == j))
    half = np.block(blocks)
    return half + half.T


def _summed(x: Matrix, size: Floats, unit: Ints, units: int) -> Floats:
    if isinstance(x, np.ndarray):  # column by column, as it is stored
        return np.array([np.bincount(unit, column * size, units) for column in x.T]).T
    return x.__rmatmul__(summing(unit, units, size))
