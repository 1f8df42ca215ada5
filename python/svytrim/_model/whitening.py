"""Covariates made orthonormal, which frees every later step of their units and their conditioning."""

from dataclasses import replace

import numpy as np

from .._arrays import Floats, Ints, gram, independent_columns, slices
from .._compact import Compact, Matrix
from .._errors import SvytrimError
from .._limits import WORKING_COPIES, check_memory


def whiten(x: Floats) -> tuple[Floats, Floats, Ints, bool]:
    """Gram-Schmidt in column order: x[:, kept] @ whitener = z, with z'z = n I.

    Returns z, the whitener, `kept` and whether the first column is constant. The order makes z
    the same after any shift or rescaling of a covariate, its powers and its interactions.
    """
    n, p = x.shape
    has_intercept = bool(p and x[0, 0] != 0 and (x[:, 0] == x[0, 0]).all())
    centre = x.mean(axis=0) if has_intercept else np.zeros(p)
    centre[:1] = 0
    blocks = list(slices(n, max(32_768 // max(p, 1), 8 * p)))
    factors = [np.linalg.qr(x[rows] - centre, mode="r") for rows in blocks]
    root = np.linalg.qr(np.vstack(factors), mode="r") / np.sqrt(n)
    floor = 1e-9 * np.linalg.norm(root, axis=0) + 1e-13 * np.abs(centre)
    kept = independent_columns(root, floor)
    if not len(kept):
        raise SvytrimError("The model has no coefficient to estimate. For a mean, write 'y ~ 1'.")
    whitener = _orthonormaliser(root[:, kept])
    z = np.empty((n, len(kept)), order="F")
    for rows in blocks:
        z[rows] = (x[rows] - centre)[:, kept] @ whitener
    if has_intercept:
        whitener[0] -= centre[kept] @ whitener / x[0, 0]
    return z, whitener, kept, has_intercept


def _orthonormaliser(columns: Floats) -> Floats:
    """The upper triangle, with a positive diagonal, that makes columns @ it orthonormal."""
    root = np.linalg.qr(columns, mode="r")
    return np.linalg.inv(root * np.sign(np.diag(root))[:, None])  # no pivots: back-substitution


def whiten_any(x: Matrix) -> tuple[Matrix, Floats, Ints, bool]:
    """As `whiten`. A compact matrix stays compact: only its p x p products are whitened."""
    found = _whiten_compact(x) if isinstance(x, Compact) else None
    if found is None and isinstance(x, Compact):
        way_out = "Its columns are nearly collinear: centre the covariates in interactions."
        check_memory("This fit", 8.0 * WORKING_COPIES * len(x) * x.shape[1], way_out)
    return found or whiten(np.asarray(x))


def _whiten_compact(x: Compact) -> tuple[Compact, Floats, Ints, bool] | None:
    """None if the effects are so nearly collinear that products would lose too many digits."""
    if not len(x.places):
        stored, inner, kept, has_intercept = x, np.empty((0, 0)), x.places, False
    else:  # calendar years and their squares are dense, and get the care of a QR
        z, inner, kept, has_intercept = whiten(x.dense)
        stored = replace(x, dense=z, places=x.places[kept])
    products = gram(stored, np.ones(len(x))) / len(x)
    length = np.sqrt(np.diag(products))
    scale = np.divide(1, length, out=np.zeros_like(length), where=length > 0)
    values, vectors = np.linalg.eigh(products * scale * scale[:, None])
    if ((values > 1e-13) & (values < 1e-6)).any():
        return None
    root = (vectors * np.sqrt(np.where(values > 1e-13, values, 0))).T * length
    free = independent_columns(root, 1e-7 * length + 1e-300)
    if not (needed := np.isin(stored.places, free)).all():  # later columns were whitened on it
        return _whiten_compact(
            replace(x, dense=x.dense[:, kept[needed]], places=stored.places[needed])
        )
    turn = np.zeros((x.width, len(free)))
    turn[free] = _orthonormaliser(root[:, free])
    whitener = turn.copy()
    whitener[stored.places] = inner @ turn[stored.places]
    return replace(stored, turn=turn), whitener[free], free, has_intercept and x.places[0] == 0
