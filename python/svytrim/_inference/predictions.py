"""A fit's predictions for the rows of a model matrix."""

import numpy as np

from .._arrays import Floats, slices
from .._statistics.prediction import Predictor


def predictions(
    predictor: Predictor,
    coef: Floats,
    covariance: Floats,
    x: Floats,
    offset: Floats,
    scale: str,
    se: bool,
) -> tuple[dict[str, Floats], list[str]]:
    """The estimate (n, m), and perhaps its std_error; and the columns' names, if there are several."""
    parts = []
    for rows in slices(len(x), 4_000_000 // (len(coef) * len(predictor.maps) ** 2)):
        if scale == "link":
            gradients, shift, names = predictor.link(x[rows], offset[rows])
            found = {"estimate": gradients @ coef + shift}
        else:
            eta, names = predictor.eta(x[rows], offset[rows], coef), predictor.outcomes
            found = {"estimate": predictor.mean(eta)}
            gradients = predictor.gradients(x[rows], eta) if se else eta
        if se:
            found["std_error"] = np.sqrt(((gradients @ covariance) * gradients).sum(axis=2).clip(0))
        parts.append(found)
    return {name: np.vstack([part[name] for part in parts]) for name in parts[0]}, names
