"""A fit's predictions for the rows of a model matrix."""

import numpy as np

from .._arrays import Floats, slices
from .._inference.analysis import Analysis
from .context import Context


def predictions(
    context: Context, analysis: Analysis, x: Floats, offset: Floats, scale: str, se: bool
) -> tuple[dict[str, Floats], list[str]]:
    """The estimate (n, m), and perhaps its std_error; and the columns' names, if there are several."""
    predictor, coef, parts = context.predictor, analysis.coef, []
    if context.family.name == "cox":
        own, shift = context.matrix(context.data.iloc[context.rows])
        shares = context.weights / context.weights.sum()
        x, offset = x - shares @ own[:, context.kept], offset - shares @ shift
    for rows in slices(len(x), 4_000_000 // (len(coef) * len(predictor.maps) ** 2)):
        if scale == "link":
            gradients, shift, names = predictor.link(x[rows], offset[rows])
            found = {"estimate": gradients @ coef + shift}
        else:
            eta, names = predictor.eta(x[rows], offset[rows], coef), predictor.outcomes
            found = {"estimate": predictor.mean(eta)}
            gradients = predictor.gradients(x[rows], eta) if se else eta
        if se:
            found["std_error"] = np.sqrt(
                ((gradients @ analysis.covariance) * gradients).sum(axis=2).clip(0)
            )
        parts.append(found)
    return {name: np.vstack([part[name] for part in parts]) for name in parts[0]}, names
