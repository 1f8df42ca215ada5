"""The error that is not the sample's own, and that its PSUs therefore cannot show.

One part is the error of totals that came from another survey. The other is due to response, which is a
matter of chance even in a census. The PSUs do show that, but an fpc takes its share out
(Shao and Steel 1999).
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._algebra.arrays import DenseOrSparse, Floats, scaled_rows
from .._algebra.covariance import Covariance
from .by_cell import corrected_covariance
from .steps import Correction, Linearisation, responses


def other_covariance(
    scores: Sequence[DenseOrSparse],
    found: Sequence[Sequence[Correction]],
    steps: Sequence[Linearisation],
    fraction: Floats,
) -> Covariance:
    """Of several sets of weighted scores (all rows, k), each with its corrections, side by side.

    `steps` are the design's, and `fraction` (all rows,) is each row's sampling fraction.
    """
    total = Covariance.from_deviations(_outside(scores, found))
    for name, part in responses(steps).items() if fraction.any() else ():
        direct = [each * _has(steps, name) for each in scores]
        through = [[each for c in own for each in _if_responding(c, name)] for own in found]
        total += _independent_rows(direct, through, np.sqrt(part * fraction))
    return total


def _outside(scores: Sequence[DenseOrSparse], found: Sequence[Sequence[Correction]]) -> Floats:
    """(directions, all k): how far the estimates move with each direction of the totals' error."""
    edges, blocks = np.cumsum([0, *(each.shape[1] for each in scores)]), dict[int, Floats]()
    for k, own in enumerate(found):
        for correction in (each for each in own if each.is_last):
            for name, moves in correction.steps[-1].outside.items():
                block = blocks.setdefault(name, np.zeros((len(moves), edges[-1])))
                block[:, edges[k] : edges[k + 1]] += moves @ correction.shifts
    return np.vstack([np.zeros((1, edges[-1])), *blocks.values()])


def _has(steps: Sequence[Linearisation], name: bytes) -> bool:
    return any(step.response is not None and step.response.name == name for step in steps)


def _if_responding(correction: Correction, name: bytes) -> list[Correction]:
    """The part of it that a respondent has only because it responded."""
    last = correction.steps[-1].response if correction.is_last else None
    if last is not None and last.name == name:
        return [correction._replace(columns=last.by_response)]
    return [correction] if _has(correction.steps, name) else []


def _independent_rows(
    scores: list[DenseOrSparse], found: list[list[Correction]], scale: Floats
) -> Covariance:
    """The sum of squares and products of the corrected scores, each row times its `scale`."""

    def squares(rows: DenseOrSparse) -> Covariance:
        scaled = sparse.csc_array(scaled_rows(rows, scale))
        return Covariance(((scaled, scaled),))

    if sparse.issparse(scores[0]):
        return corrected_covariance(scores, found, squares)
    corrected = [
        own - sum(each.columns @ each.shifts for each in its)
        for own, its in zip(scores, found, strict=True)
    ]
    scaled = scale[:, None] * np.hstack(corrected)
    return Covariance.of(scaled.T @ scaled)
