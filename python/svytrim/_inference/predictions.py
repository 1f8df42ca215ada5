"""A fit's predictions for the rows of a model matrix."""

import numpy as np

from .._algebra.arrays import Floats, slices
from .._algebra.covariance import Covariance
from .._statistics.prediction import Predictor


def predictions(
    predictor: Predictor,
    coef: Floats,
    covariance: Covariance,
    x: Floats,
    offset: Floats,
    scale: str,
    se: bool,
) -> tuple[dict[str, Floats], list[str]]:
    """The estimate (n, m), and perhaps its std_error; and the columns' names, if there are several."""
    parts, size = [], sum(left.shape[0] for left, _ in covariance.terms) + len(coef)
    for rows in slices(len(x), 4_000_000 // (size * len(predictor.maps) ** 2)):
        if scale == "link":
            gradients, shift, names = predictor.link(x[rows], offset[rows])
            found = {"estimate": gradients @ coef + shift}
        else:
            eta, names = predictor.eta(x[rows], offset[rows], coef), predictor.outcomes
            found = {"estimate": predictor.mean(eta)}
            gradients = predictor.gradients(x[rows], eta) if se else eta
        if se:
            errors = covariance.combined(gradients.reshape(-1, len(coef))).errors
            found["std_error"] = errors.reshape(gradients.shape[:2])
        parts.append(found)
    return {name: np.vstack([part[name] for part in parts]) for name in parts[0]}, names
