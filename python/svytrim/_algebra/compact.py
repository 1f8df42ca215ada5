"""A model matrix that holds each fixed effect as one code to a row, and not as its columns.

The products here serve plain arrays too.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from .._checks.limits import check_memory
from .arrays import DenseOrSparse, Floats, Ints, Slice, slices

_LEAST_LEVELS = 8
# Below this many numbers, or this many columns, a plain array is as quick.
_LEAST_CELLS, _LEAST_COLUMNS = 1_000_000, 20


class Effect(NamedTuple):
    """Columns of which a row has at most one. A row with none is given the first, times zero."""

    column: Ints  # (n,)
    value: Floats  # (n,) in the narrowest type that holds them


@dataclass(frozen=True)
class Compact:
    """The matrix `stored @ turn`. It multiplies and slices as an array would."""

    dense: Floats  # (n, d) the stored columns that are in no effect
    places: Ints  # (d,) which those are
    effects: tuple[Effect, ...]
    width: int  # of the stored matrix
    turn: Floats | None = None  # (width, p)

    __array_ufunc__ = None  # so that array @ this comes here

    def __len__(self) -> int:
        return len(self.dense)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.width if self.turn is None else self.turn.shape[1]

    def __getitem__(self, rows: Slice | Ints) -> "Compact":
        dense = self.dense[rows] if isinstance(rows, slice) else self.dense.T.take(rows, axis=1).T
        effects = tuple(Effect(each.column[rows], each.value[rows]) for each in self.effects)
        return replace(self, dense=dense, effects=effects)

    def __array__(self, dtype: object = None, copy: object = None) -> Floats:
        return self.times(np.eye(self.shape[1])).T

    def give_up_dense(self) -> Floats:
        """Hand over the dense columns to be overwritten. Any later use of this matrix fails."""
        dense = self.dense
        object.__delattr__(self, "dense")
        return dense

    def times(self, coef: Floats) -> Floats:
        """coef @ self.T: (..., p) -> (..., n)."""
        coef = coef if self.turn is None else coef @ self.turn.T
        out = coef[..., self.places] @ self.dense.T
        for column, value in self.effects:
            part = coef.take(column, axis=-1)
            part *= value
            out += part
        return out

    def __matmul__(self, coef: Floats) -> Floats:
        if coef.ndim == 1:
            return self.times(coef)
        coef = np.ascontiguousarray(coef if self.turn is None else self.turn @ coef)
        out = self.dense @ coef[self.places]
        for column, value in self.effects:
            out += coef[column] * value[:, None]
        return out

    def __rmatmul__(self, values: DenseOrSparse) -> Floats:
        """(..., n) -> (..., p). `values` may be sparse."""
        out = np.zeros((*values.shape[:-1], self.width))
        out[..., self.places] = values @ self.dense
        for column, value in self.effects:
            if values.ndim == 1 or (isinstance(values, np.ndarray) and len(self) > 10 * self.width):
                for rows in slices(len(self), 2**16):
                    places = column[rows].astype(np.intp)
                    for own, each in zip(np.atleast_2d(out), np.atleast_2d(values), strict=True):
                        own += np.bincount(places, each[rows] * value[rows], self.width)
            else:
                product = values @ _by_row(value[:, None], column[:, None], self.width)
                out += product.toarray() if sparse.issparse(product) else product
        return out if self.turn is None else out @ self.turn

    def grams(self, weights: Floats) -> Floats:
        """(K, n) -> (K, p, p). The cost of a row does not grow with the levels."""
        cells = math.prod(int(np.ptp(each.column)) + 1 for each in self.effects if len(self))
        by_cell = len(weights) >= 8 and 50 * cells < len(self)
        out = self._grams_by_cell(weights) if by_cell else self._grams_by_row(weights)
        return out if self.turn is None else self.turn.T @ out @ self.turn

    def _grams_by_cell(self, weights: Floats) -> Floats:
        """The rows in one cell of the effects fill the same columns, so they are a small dense matrix."""
        order = np.lexsort([each.column for each in self.effects] or [np.zeros(len(self))])
        ordered, weights = self[order], weights.take(order, axis=1)
        values = np.column_stack([ordered.dense, *(each.value for each in ordered.effects)])
        levels = np.array([each.column for each in ordered.effects]).reshape(-1, len(self))
        starts = np.flatnonzero(np.diff(levels).any(axis=0)) + 1
        out = np.zeros((len(weights), self.width, self.width))
        for start, stop in pairwise([0, *starts, len(self)]):
            filled = np.append(self.places, levels[:, start]).astype(np.intp)
            out[:, filled[:, None], filled] += grams(values[start:stop], weights[:, start:stop])
        return out

    def _grams_by_row(self, weights: Floats) -> Floats:
        count, width = len(weights), self.width
        half = np.zeros((count, width * width))  # and its transpose make the whole
        for rows in slices(len(self), max(2**16, width**2 // 4)):
            block = self[rows]
            for k, (column, value) in enumerate(block.effects):
                own = column.astype(np.int32)[:, None]
                earlier = block.effects[:k]
                where = np.empty((len(own), len(self.places) + k + 1), dtype=np.int32)
                where[:, k + 1 :] = self.places
                where[:, : k + 1] = np.column_stack([*(each.column for each in earlier), own])
                where += own * width
                data = np.column_stack([*(each.value for each in earlier), value / 2, block.dense])
                half += (weights[:, rows] * value) @ _by_row(data, where, width * width)
        out = half.reshape(count, width, width)
        out = out + out.swapaxes(1, 2)
        out[:, self.places[:, None], self.places] = grams(self.dense, weights)
        return out


Matrix = Floats | Compact


def _by_row(data: Floats, columns: Ints, width: int) -> sparse.csr_array:
    n, each = data.shape
    starts = np.arange(0, n * each + 1, each, dtype=np.int32 if n * each < 2**31 else np.int64)
    return sparse.csr_array(
        (data.ravel().astype(float, copy=False), columns.ravel(), starts), (n, width)
    )


def times(coef: Floats, x: Matrix) -> Floats:
    """coef @ x.T: (..., p), (n, p) -> (..., n)."""
    return x.times(coef) if isinstance(x, Compact) else coef @ x.T


def unturned(x: Matrix, coef: Floats) -> tuple[Matrix, Floats]:
    """Another pair with the same `times`, which need not be turned again for each block of rows."""
    if isinstance(x, Compact) and x.turn is not None:
        return replace(x, turn=None), coef @ x.turn.T
    return x, coef


@lru_cache(maxsize=4)
def _pairs(p: int) -> tuple[Ints, Ints]:
    """The lower triangle's positions, diagonal by diagonal."""
    j = np.concatenate([np.arange(p - lag) for lag in range(p)])
    return j + np.repeat(np.arange(p), np.arange(p, 0, -1)), j


def grams(x: Matrix, weights: Floats) -> Floats:
    """X' diag(w) X for each row w of `weights`: (n, p), (K, n) -> (K, p, p). x may be compact."""
    if not isinstance(x, np.ndarray):
        return x.grams(weights)
    count, p = len(weights), x.shape[1]
    out = np.zeros((count, p, p))
    if count < 4 or not 0 < p <= 8 * count:
        for rows in slices(len(x), 65_536 // max(p, 1) + 256):
            for k in range(count):
                out[k] += (x[rows].T * weights[k, rows]) @ x[rows]
        return out
    # Products of column pairs turn all K matrices into one matrix product.
    i, j = _pairs(p)
    packed = np.zeros((count, len(i)))
    for rows in slices(len(x), 180_000 // len(i) + 32):
        block, at = x[rows].T.copy(), 0
        pairs = np.empty((len(i), block.shape[1]))
        for lag in range(p):  # a diagonal at a time, so that every operand is contiguous
            np.multiply(block[lag:], block[: p - lag], out=pairs[at : at + p - lag])
            at += p - lag
        packed += weights[:, rows] @ pairs.T
    out[:, i, j] = out[:, j, i] = packed
    return out


def gram(x: Matrix, weights: Floats) -> Floats:
    """X' diag(w) X: (n, p), (n,) -> (p, p)."""
    return grams(x, weights[None])[0]


def take_rows(x: Matrix, rows: Ints | Slice) -> Matrix:
    return (
        x[rows] if isinstance(x, Compact) or isinstance(rows, slice) else x.T.take(rows, axis=1).T
    )


def take_columns(x: Matrix, columns: Ints) -> Matrix:
    if isinstance(x, np.ndarray):
        return x[:, columns]
    return replace(x, turn=(np.eye(x.width) if x.turn is None else x.turn)[:, columns])


def scaled_beside(x: Matrix, scale: Floats, column: Floats) -> Matrix:
    """x with each row scaled, and then one more column."""
    dense = x.dense if isinstance(x, Compact) else x
    dense = np.vstack([dense.T * scale, column]).T
    if not isinstance(x, Compact):
        return dense
    effects = tuple(Effect(each.column, each.value * scale) for each in x.effects)
    turn = None if x.turn is None else block_diag(x.turn, 1)
    return Compact(dense, np.append(x.places, x.width), effects, x.width + 1, turn)


def worth_compacting(rows: int, terms: Sequence[object]) -> bool:
    """`terms` has the term of each column."""
    held = sum(len(columns) - 1 for columns in _wide_terms(terms))
    return rows * len(terms) >= _LEAST_CELLS and held >= max(_LEAST_COLUMNS, len(terms) / 2)


def _wide_terms(terms: Sequence[object]) -> list[range]:
    runs = (list(run) for _, run in groupby(range(len(terms)), terms.__getitem__))
    return [range(run[0], run[-1] + 1) for run in runs if len(run) >= _LEAST_LEVELS]


def compact(
    blocks: Callable[[], Iterable[DenseOrSparse]], rows: int, terms: Sequence[object]
) -> Compact:
    """`blocks()` gives consecutive blocks of rows, as sparse matrices.

    A wide term becomes an effect if no row has two of its columns. Splines, say, stay dense.
    """
    candidates = _wide_terms(terms)
    while isinstance(found := _fill(blocks(), rows, len(terms), candidates), range):
        candidates.remove(found)
    return found


def _fill(
    blocks: Iterable[DenseOrSparse], rows: int, width: int, groups: list[range]
) -> Compact | range:
    """The matrix, or else a group that is no effect."""
    places = np.setdiff1d(np.arange(width), [j for group in groups for j in group]).astype(np.intp)
    check_memory("The model matrix", 8 * rows * len(places), "Use fewer columns.")
    dense, at = np.empty((rows, len(places)), order="F"), 0
    columns = [np.full(rows, group.start, dtype=np.int16) for group in groups]
    values = [np.zeros(rows, dtype=np.int8) for _ in groups]
    for block in map(sparse.csc_array, blocks):
        block.eliminate_zeros()
        for k, group in enumerate(groups):
            part = block[:, group.start : group.stop]
            if np.bincount(part.indices).max(initial=0) > 1:
                return group
            if not (part.data == 1).all():
                values[k] = values[k].astype(float, copy=False)
            columns[k][at + part.indices] = np.repeat(group, np.diff(part.indptr))
            values[k][at + part.indices] = part.data
        dense[at : at + block.shape[0]] = block[:, places].toarray(order="F")
        at += block.shape[0]
    return Compact(dense, places, tuple(map(Effect, columns, values)), width)
