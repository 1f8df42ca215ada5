"""What a statistic shows of the rows that carry its estimates. `_inference/support.py` counts them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Floats, Ints, Mask, Slice
from .._algebra.compact import unturned
from .._design.influence import Influence


class Parts(NamedTuple):
    """Some rows' influences, which are each row's loadings times its size."""

    loadings: Floats  # (m, T), or (m, 1) if they serve all of the terms
    size: Floats  # (m,)


class Terms(NamedTuple):
    """Some of each cell's terms, and a unit for each."""

    which: Ints  # (T,)
    unit: Floats


class Carriers(NamedTuple):
    """The estimates go by cell and then by term."""

    # A block of rows' influences on some terms, in those terms' units; and the same with each
    # residual at its standard deviation, up to a factor for each estimate.
    block: Callable[[Slice | Ints, Terms], tuple[Parts, Parts]]
    cell: Ints | None = None  # (n,) if there are several
    cells: int = 1
    eventless: Mask | bool = False  # (k,) those that have no error only because no event was seen
    allows_for_skew: Mask | bool = False  # (k,) those whose own kind of interval does

    @classmethod
    def of(cls, actual: Influence, expected: Influence) -> "Carriers":
        """Of a model's estimates, from both kinds of influence in the user's units."""
        (first, *rest), (other, *more) = actual.parts, expected.parts
        alike = not rest and not more and first.x is other.x
        if alike:
            x, bread = unturned(first.x, first.bread)
            actual = Influence(actual.n, (first._replace(x=x, bread=bread),))
        return cls(partial(_shared_block if alike else _block, actual, expected))


def _block(
    actual: Influence, expected: Influence, rows: Slice | Ints, terms: Terms
) -> tuple[Parts, Parts]:
    return _parts(actual, rows, terms), _parts(expected, rows, terms)


def _parts(influence: Influence, rows: Slice | Ints, terms: Terms) -> Parts:
    parts = tuple(
        p._replace(bread=p.bread[terms.which] / terms.unit[:, None]) for p in influence.parts
    )
    if len(parts) > 1:
        assert isinstance(rows, slice)  # rows are chosen by their cells, and a model is one cell
        return Parts(Influence(influence.n, parts).block(rows), np.ones(rows.stop - rows.start))
    [(x, size, bread, *_)] = parts
    return Parts(np.ascontiguousarray(x[rows] @ bread.T), size[rows])


def _shared_block(
    actual: Influence, expected: Influence, rows: Slice | Ints, terms: Terms
) -> tuple[Parts, Parts]:
    """A GLM's two differ only in their sizes, so the work on the loadings is done once."""
    own = _parts(actual, rows, terms)
    return own, Parts(own.loadings, expected.parts[0].size[rows])
