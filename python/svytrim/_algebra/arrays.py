"""Array types, and the linear algebra that several stages share."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

if TYPE_CHECKING:
    Slice: TypeAlias = slice[Any, Any, Any]  # type: ignore[explicit-any]
else:
    Slice = slice  # mypy counts the bare name as a use of Any

# NumPy's stubs cannot follow a dtype through linear algebra, so these two differ only in name.
Floats: TypeAlias = NDArray[Any]  # type: ignore[explicit-any]
Ints: TypeAlias = Floats
Mask: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = sparse.sparray
DenseOrSparse: TypeAlias = Floats | Sparse
# Sets of weights (K, n): an array, or a list of K arrays of any numeric type, to spare a copy.
WeightSets: TypeAlias = Floats | list[Floats]
# Columns by name: plain enough to become a pandas or an R data frame.
Table: TypeAlias = dict[str, Floats | Sequence[object]]


class Column(NamedTuple):
    """One of the user's variables, as either language hands it over."""

    name: str
    values: Floats  # numbers, with NaN where missing; or positions in `levels`, with -1
    levels: Sequence[object] | None = None


def from_records(records: Sequence[Mapping[str, object]]) -> Table:
    return {key: [record[key] for record in records] for key in records[0]}


def stacked(tables: Sequence[Table]) -> Table:
    """One above another."""
    return (
        {key: np.concatenate([own[key] for own in tables]) for key in tables[0]} if tables else {}
    )


def dense(matrix: DenseOrSparse) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def scaled_rows(matrix: DenseOrSparse, scale: Floats) -> DenseOrSparse:
    if isinstance(matrix, np.ndarray):
        return scale[:, None] * matrix
    rows = sparse.csr_array(matrix)
    rows.sum_duplicates()  # so that nothing will sort the indices, which the result shares
    sizes = np.diff(rows.indptr)
    if rows.nnz and np.ptp(sizes) == 0:
        values = (rows.data.reshape(len(sizes), -1) * scale[:, None]).ravel()
    else:
        values = rows.data * np.repeat(scale, sizes)
    return sparse.csr_array((values, rows.indices, rows.indptr), rows.shape)


def quotient(top: Floats, bottom: Floats, otherwise: float = np.nan) -> Floats:
    out = np.full(np.broadcast_shapes(top.shape, bottom.shape), float(otherwise))
    return np.divide(top, bottom, out=out, where=bottom != 0)


def slices(stop: int, size: int, start: int = 0) -> Iterator[Slice]:
    """Consecutive slices of at most `size` that cover start..stop."""
    size = max(size, 1)
    return (slice(at, min(at + size, stop)) for at in range(start, stop, size))


def complete_rows(matrix: Floats) -> Mask:
    """The rows that hold no NaN."""
    return np.asarray(~np.isnan(matrix).any(axis=1))


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """Matrix times vector over leading axes: (..., a, b), (..., b) -> (..., a)."""
    return (matrices @ vectors[..., None])[..., 0]


def pseudo_inverse(matrices: Floats) -> tuple[Floats, Ints]:
    """Pseudo-inverses and ranks of Gram matrices (..., p, p) whose columns share one scale."""
    values, vectors = np.linalg.eigh(matrices)
    kept = values > 1e-11 * np.maximum(values[..., -1:], 0)
    inverse = np.divide(1, values, out=np.zeros_like(values), where=kept)
    return (vectors * inverse[..., None, :]) @ vectors.swapaxes(-1, -2), kept.sum(axis=-1)


def square_root(matrices: Floats) -> Floats:
    """The symmetric root of positive semi-definite matrices (..., p, p)."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.swapaxes(-1, -2)


def independent_columns(matrix: Floats, floor: Floats) -> Ints:
    """The columns, taken in order, that lie further than `floor` from those kept before."""
    basis = np.empty((min(matrix.shape), len(matrix)))
    kept: list[int] = []
    for j, column in enumerate(matrix.T):
        known = basis[: len(kept)]
        for _ in range(2):  # the second pass removes what rounding left of the first
            column = column - (known @ column) @ known
        length = np.linalg.norm(column)
        if length > floor[j] and len(kept) < len(basis):
            basis[len(kept)] = column / length
            kept.append(j)
    return np.array(kept, dtype=np.intp)
