"""Each row's first-order part in some estimates, held so that it need not be written out."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Floats, Ints
from .._compact import Matrix, times
from .._limits import check_memory


class Part(NamedTuple):
    """Row i of x adds size[i] * (bread @ x[i]) to the estimates."""

    x: Matrix  # (m, p)
    size: Floats  # (m,)
    bread: Floats  # (k, p)
    rows: Ints | slice = slice(None)  # where its rows are among all


@dataclass(frozen=True)
class Influence:
    """A matrix (n, k), as a sum of parts. Rows are summed before the bread goes in.

    It never goes into a covariance matrix of scores: under separation it is huge, and would
    magnify that matrix's rounding.
    """

    n: int
    parts: tuple[Part, ...]

    def __sub__(self, other: "Influence") -> "Influence":
        less = (part._replace(bread=-part.bread) for part in other.parts)
        return Influence(self.n, (*self.parts, *less))

    @property
    def width(self) -> int:
        return len(self.parts[0].bread)

    def matrix(self) -> Floats:
        check_memory("The variance", 16.0 * self.n * self.width, "Use fewer terms, or replicates.")
        out = np.zeros((self.width, self.n))
        for x, size, bread, rows in self.parts:
            own = times(bread, x)
            own *= size
            out[:, rows] += own
        return out.T

    def weighted_sums(self, factors: Floats) -> Floats:
        """factors (K, n) @ the matrix."""
        sums = [((factors[:, rows] * size) @ x) @ bread.T for x, size, bread, rows in self.parts]
        return np.sum(sums, axis=0)

    def totals(self, unit: Ints, units: int) -> Floats:
        """The sums (units, k) of each unit's rows."""
        if 2 * units * len(self.parts) > self.n:  # summing first would save little
            return np.array([np.bincount(unit, each, units) for each in self.matrix().T]).T
        return sum(
            _summed(x, size, unit[rows], units) @ bread.T for x, size, bread, rows in self.parts
        )  # type: ignore[return-value]


def _summed(x: Any, size: Floats, unit: Ints, units: int) -> Floats:
    if isinstance(x, np.ndarray):  # column by column, as it is stored
        return np.array([np.bincount(unit, column * size, units) for column in x.T]).T
    return x.__rmatmul__(
        sparse.csc_array((size, unit, np.arange(len(unit) + 1)), (units, len(unit)))
    )
