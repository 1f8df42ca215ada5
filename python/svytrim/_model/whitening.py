"""Covariates made orthonormal, which frees every later step of their units and their conditioning."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Floats, Ints, Slice, independent_columns, slices
from .._algebra.compact import Compact, Matrix, gram
from .._checks.errors import SvytrimError
from .._checks.limits import WORKING_COPIES, check_memory


class _Whitening(NamedTuple):
    """Gram-Schmidt in column order, of the columns less their means if the first is constant."""

    centre: Floats  # (p,)
    kept: Ints  # the columns that are not collinear with earlier ones
    triangle: Floats  # (kept, kept)
    constant: float  # the first column's value, or 0 if it varies

    @classmethod
    def of(cls, x: Floats) -> "_Whitening":
        n, p = x.shape
        constant = float(x[0, 0]) if p and (x[:, 0] == x[0, 0]).all() else 0.0
        centre = x.mean(axis=0) if constant else np.zeros(p)
        centre[:1] = 0
        factors = [np.linalg.qr(x[rows] - centre, mode="r") for rows in _blocks(x)]
        root = np.linalg.qr(np.vstack(factors), mode="r") / np.sqrt(n)
        floor = 1e-9 * np.linalg.norm(root, axis=0) + 1e-13 * np.abs(centre)
        kept = independent_columns(root, floor)
        return cls(centre, kept, _orthonormaliser(root[:, kept]), constant)

    def apply(self, x: Floats, out: Floats | None = None) -> Floats:
        """`out` may be x's own memory."""
        out = np.empty((len(x), len(self.kept)), order="F") if out is None else out
        for rows in _blocks(x):
            out[rows] = (self.triangle.T @ (x[rows] - self.centre).T[self.kept]).T
        return out

    @property
    def whitener(self) -> Floats:
        """The same map, of the kept columns as they are."""
        whitener = self.triangle.copy()
        if self.constant:
            whitener[0] -= self.centre[self.kept] @ whitener / self.constant
        return whitener


def _blocks(x: Floats) -> Iterator[Slice]:
    return slices(len(x), max(32_768 // max(x.shape[1], 1), 8 * x.shape[1]))


def whiten(x: Floats) -> tuple[Floats, Floats, Ints, bool]:
    """Gram-Schmidt in column order: x[:, kept] @ whitener = z, with z'z = n I.

    Returns z, the whitener, `kept` and whether the first column is constant. The order makes z
    the same after any shift or rescaling of a covariate, its powers and its interactions.
    """
    found = _Whitening.of(x)
    if not len(found.kept):
        raise SvytrimError("The model has no coefficient to estimate. For a mean, write 'y ~ 1'.")
    return found.apply(x), found.whitener, found.kept, bool(found.constant)


def _orthonormaliser(columns: Floats) -> Floats:
    """The upper triangle, with a positive diagonal, that makes columns @ it orthonormal."""
    root = np.linalg.qr(columns, mode="r")
    return np.linalg.inv(root * np.sign(np.diag(root))[:, None])  # no pivots: back-substitution


def whiten_any(x: Matrix) -> tuple[Matrix, Floats, Ints, bool]:
    """As `whiten`. A compact matrix stays compact: only its p x p products are whitened.

    It is also used up, since the result takes over its memory.
    """
    found = _whiten_compact(x) if isinstance(x, Compact) else None
    if found is None and isinstance(x, Compact):
        way_out = "Its columns are nearly collinear: centre the covariates in interactions."
        check_memory("This fit", 8.0 * WORKING_COPIES * len(x) * x.shape[1], way_out)
    return found or whiten(np.asarray(x))


def _whiten_compact(x: Compact) -> tuple[Compact, Floats, Ints, bool] | None:
    """None if the effects are so nearly collinear that products would lose too many digits."""
    inner = _Whitening.of(x.dense)  # calendar years and their squares get the care of a QR
    places, products = x.places[inner.kept], np.zeros((x.width, x.width))
    for rows in slices(len(x), 2**17):
        block = replace(x[rows], dense=inner.apply(x.dense[rows]), places=places)
        products += gram(block, np.ones(len(block))) / len(x)
    length = np.sqrt(np.diag(products))
    scale = np.divide(1, length, out=np.zeros_like(length), where=length > 0)
    values, vectors = np.linalg.eigh(products * scale * scale[:, None])
    if ((values > 1e-13) & (values < 1e-6)).any():
        return None
    root = (vectors * np.sqrt(np.where(values > 1e-13, values, 0))).T * length
    free = independent_columns(root, 1e-7 * length + 1e-300)
    if not (needed := np.isin(places, free)).all():  # later columns were whitened on it
        return _whiten_compact(
            replace(x, dense=x.dense[:, inner.kept[needed]], places=places[needed])
        )
    turn = np.zeros((x.width, len(free)))
    turn[free] = _orthonormaliser(root[:, free])
    whitener = turn.copy()
    whitener[places] = inner.whitener @ turn[places]
    has_intercept, dense = bool(inner.constant and x.places[0] == 0), x.give_up_dense()
    z = Compact(inner.apply(dense, dense[:, : len(places)]), places, x.effects, x.width, turn)
    return z, whitener[free], free, has_intercept
