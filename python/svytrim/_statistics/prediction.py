"""From a model matrix and the coefficients, in the user's units, to the mean of each outcome."""

from dataclasses import dataclass

import numpy as np

from .._algebra.arrays import Floats, slices
from .._algebra.compact import Matrix
from .._algebra.covariance import Covariance
from .._model.families import Family


@dataclass(frozen=True)
class Predictor:
    """Linear predictor j is x @ maps[j] @ coef + sign * offset. This class has one, and its link."""

    family: Family
    maps: Floats  # (J, p, k)
    outcomes: list[str]  # the response's levels, if it has a probability for each
    sign: int = 1

    def eta(self, x: Matrix, offset: Floats, coef: Floats) -> Floats:
        """(n, J)."""
        return x @ (self.maps @ coef).T + self.sign * offset[:, None]

    def mean(self, eta: Floats) -> Floats:
        """(n, outcomes)."""
        return self.family.mean(eta)

    def slope(self, eta: Floats, j: int) -> Floats:
        """Of the means (n, outcomes), in linear predictor j."""
        return self.family.slope(eta)

    def link(self, x: Floats, offset: Floats) -> tuple[Floats, Floats, list[str]]:
        """What to report on the scale of the link: rows (n, m, k), their offsets, and any names."""
        return (x @ self.maps).swapaxes(0, 1), offset[:, None], []

    def gradients(self, x: Floats, eta: Floats) -> Floats:
        """Of the means (n, outcomes, k), in the coefficients."""
        return np.sum(
            [self.slope(eta, j)[..., None] * (x @ own)[:, None] for j, own in enumerate(self.maps)],
            axis=0,
        )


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
