"""What the guard bounds in a regression. None of it depends on a covariate's unit or origin."""

from typing import Any

import numpy as np

from ..._arrays import Floats, Mask, gram
from ..._model.model import Model
from ..sample import Sample
from .guard import Quantities


def guarded_quantities(sample: Sample, covariance: Floats) -> Quantities:
    """The coefficients, and enough beside them to keep predictions near the weighted fit's.

    `covariance` is the weighted fit's.
    """
    regression, model = sample.statistic, sample.model
    information = (
        sample.weighted.information if model.family.is_glm else gram(model.x, sample.weights)
    )
    parts = [(regression.also_guarded(sample.weights), 1.0, True)]
    for own in regression.equations():
        rows, portion, fades = _of_one_predictor(
            model, sample.weights, information, own @ covariance @ own.T
        )
        # A Cox model has no intercept, so a quantity that is little else is left out.
        kept = np.linalg.norm(rows @ own, axis=1) > 1e-8 * np.linalg.norm(rows, axis=1)
        parts.append((rows[kept] @ own, portion[kept], fades[kept]))
    return _stacked(parts)


def _of_one_predictor(
    model: Model, weights: Floats, information: Floats, covariance: Floats
) -> Quantities:
    columns = np.linalg.inv(model.whitener)  # x @ these: the user's
    if not model.has_intercept:
        return _stacked([(model.whitener, 1, True), (columns.T @ information, 1, False)])
    parts = [((weights @ model.x)[None], 1.0, True)]  # the mean linear predictor
    products = _products(model, columns)
    for k in range(1, len(columns)):
        # The coefficient of x beside x^2, or of z beside z:x, is another number at each origin of
        # x. A cube inside the ellipsoid of them all bounds it at every origin.
        others = sorted(np.flatnonzero(products[k]).tolist(), key=lambda j: products[j].sum())
        axes = _uncorrelated(model.whitener[[*others, k]], covariance)
        parts.append((axes, len(axes) ** -0.5, True))
    # Where columns are correlated, coefficients within their bounds can add up to a large move.
    # So the slope of the linear predictor on each column alone is bounded too.
    mean = information[0] / information[0, 0]
    slopes = columns[1:, 1:].T @ (information - np.outer(information[0], mean))[1:]
    parts.append((slopes[~products[:, 1:].any(axis=0)], 1, False))
    # The intercept of its regression on the indicators alone stands for the reference levels.
    binary = np.flatnonzero(~np.isnan(model.lower_value[1:]))
    if len(binary):
        own, above = columns[:, 1 + binary], mean @ columns - model.lower_value
        shift = above[1 + binary] @ np.linalg.solve(slopes[binary, 1:] @ own[1:], slopes[binary])
        parts.append(((mean * np.sign(np.asarray(model.x[:1])[0, 0]) - shift)[None], 1, False))
    return _stacked(parts)


def _stacked(parts: list[Any]) -> Quantities:
    rows, portions, fades = zip(*parts, strict=True)
    portion, fade = (
        np.concatenate([np.broadcast_to(v, len(r)) for v, r in zip(each, rows, strict=True)])
        for each in (portions, fades)
    )
    return Quantities(np.vstack(rows), portion, fade)


def _uncorrelated(rows: Floats, covariance: Floats) -> Floats:
    """Each row less its regression on those before it."""
    axes = np.linalg.qr(rows.T)[0].T
    for k, axis in enumerate(axes[:-1]):
        shared = covariance @ axis
        if axis @ shared > 1e-14 * np.trace(covariance):
            axes[k + 1 :] -= np.outer(axes[k + 1 :] @ shared / (axis @ shared), axis)
    return axes


def _products(model: Model, columns: Floats) -> Mask:
    """(p, p): entry (k, m) says that column m is column k times some numeric covariates.

    It is read from the numbers, so that it serves R's formulas and ready-made columns too. A product
    lies in the model's span if it is orthogonal to a random residual, which tests all pairs at once.
    """
    x, (n, p) = model.x, model.x.shape
    products, numeric = np.zeros((p, p), dtype=bool), np.isnan(model.lower_value)
    if p < 3 or not numeric[1:].any():
        return products
    centred = np.pad(columns[1:, 1:] / np.linalg.norm(columns[1:, 1:], axis=0), (1, 0))
    # Not a seed that a user would pick, or a simulated covariate could be this very column.
    residual = np.random.default_rng(0x5EED_51A7_C0FF_EE42).standard_normal(n)
    residual -= x @ (residual @ x) / n
    inside = np.abs(centred.T @ gram(x, residual) @ centred) < 1e-8 * np.sqrt(n)
    for j in range(1, p):
        partners = 1 + np.flatnonzero(inside[j, 1:])
        if numeric[j] and len(partners) and not products[:, j].any():
            # Whitening went column by column, so the last coordinate of a product names it.
            reached = np.abs(gram(x, x @ centred[:, j]) @ centred[:, partners]) > 1e-7 * n
            last = (reached * np.arange(p)[:, None]).max(axis=0)
            products[partners, last] |= last > np.maximum(partners, j)
    for k in reversed(range(p)):
        products[k] |= products[products[k]].any(axis=0)
    return products
