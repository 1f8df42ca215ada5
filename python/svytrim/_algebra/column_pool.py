"""Many matrices that differ little, as a model's do when one covariate is set to each of its values."""

import numpy as np
from scipy import sparse

from .._checks.limits import check_memory
from .arrays import DenseOrSparse, Floats, Ints
from .compact import Compact


class ColumnPool:
    """Holds a column once if it is constant, or is a multiple of that column in the matrix before."""

    def __init__(self, rows: int) -> None:
        self._rows = rows
        self._held: list[tuple[Ints, Floats]] = [
            (np.arange(rows), np.ones(rows))
        ]  # but for the zeros
        self._latest: dict[int, int] = {}  # from a column to where it was last held
        self._matrices: list[tuple[int, list[tuple[int, int, float]]]] = []

    def add(self, matrix: DenseOrSparse) -> None:
        x, entries = sparse.csc_array(matrix), []
        x.eliminate_zeros()
        x.sort_indices()
        for j in np.flatnonzero(np.diff(x.indptr)).tolist():
            own = slice(x.indptr[j], x.indptr[j + 1])
            place = self._place(j, x.indices[own], x.data[own])
            entries.append((place, j, x.data[own][0] / self._held[place][1][0]))
        self._matrices.append((x.shape[1], entries))

    def _place(self, column: int, rows: Ints, values: Floats) -> int:
        for place in 0, self._latest.get(column, 0):
            where, held = self._held[place]
            if np.array_equal(where, rows) and np.allclose(
                held * (values[0] / held[0]), values, 1e-14, 0
            ):
                return place
        self._held.append((rows.copy(), values.copy()))
        self._latest[column] = len(self._held) - 1
        return self._latest[column]

    def matrices(self) -> list[Compact]:
        """In the order in which they were added."""
        count = len(self._held)
        check_memory("The margins", 16.0 * self._rows * count, "Ask for fewer at a time.")
        dense, found = np.zeros((self._rows, count), order="F"), []
        for place, (rows, values) in enumerate(self._held):
            dense[rows, place] = values
        for width, entries in self._matrices:
            turn = np.zeros((count, width))
            for place, column, factor in entries:
                turn[place, column] = factor
            found.append(Compact(dense, np.arange(count), (), count, turn))
        return found
