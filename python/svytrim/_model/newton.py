"""Newton's method with step halving, on a batch of concave problems at once."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Floats, Ints, apply

_EVALUATIONS = 200


class Status(IntEnum):
    CONVERGED = 0
    SEPARATED = 1  # the objective has levelled off while the coefficients still grow
    STALLED = 2  # at the edge of the valid means, or out of iterations
    SINGULAR = 3  # the rows do not determine every coefficient


class Derivatives(NamedTuple):
    value: Floats  # (K,)
    score: Floats  # (K, d)
    information: Floats  # (K, d, d)


class Solution(NamedTuple):
    coef: Floats  # (K, d)
    status: Ints  # (K,)
    value: Floats  # (K,) the maximum
    information: Floats  # (K, d, d) one small step short of it


@np.errstate(over="ignore", invalid="ignore")  # a wild step is caught by its value
def maximise(
    evaluate: Callable[[Floats, Ints], Derivatives],
    start: Floats,
    *,
    quadratic: bool = False,
    penalised: bool = False,
    tolerance: float = 1e-10,
    relative_tolerance: float = 0,
    third: Floats | None = None,
    refuge: Floats | None = None,
    newton: Callable[[Floats, Floats, Ints], Floats] | None = None,
) -> Solution:
    """Maximise K functions from `start` (K, d); `evaluate(coef, which)` serves those still open.

    `tolerance` is the error allowed in the coefficients, and `relative_tolerance` adds that part of
    their distance from the start. A `penalised` problem always has a maximum, so it is never singular
    or separated. A start that turns out invalid is drawn back towards `refuge`.

    `third` (d, d, d) is roughly how the information changes at the start, and improves the steps.
    `newton(information, score, which)` gives the step, if the information has a form of its own.
    """
    coef, trial = (
        np.broadcast_to(start if refuge is None else refuge, start.shape).copy(),
        start.copy(),
    )
    status = np.full(len(coef), Status.STALLED, dtype=np.intp)
    best = np.full(len(coef), -np.inf)
    last = np.zeros(len(coef))  # the last full step's size
    typical = np.zeros(len(coef))  # the information at the start, as a yardstick
    peak = best.copy()
    active = np.arange(len(coef))
    for evaluation in range(_EVALUATIONS):
        value, score, information = evaluate(trial[active], active)
        better = np.isfinite(value) & (value >= best[active] - 1e-12 * np.abs(best[active]))
        better &= np.isfinite(information).all(axis=(1, 2))
        if evaluation == 0:
            curvature = np.zeros_like(information)
        if evaluation == 0 and not penalised:
            spectrum = np.linalg.eigvalsh(np.where(better[:, None, None], information, 0))
            singular = better & (spectrum[:, 0] <= 1e-13 * spectrum[:, -1])
            status[singular], typical = Status.SINGULAR, spectrum[:, -1]
            better &= ~singular

        back = active[~better]
        trial[back], last[back] = (trial[back] + coef[back]) / 2, 0
        back = back[np.abs(trial[back] - coef[back]).max(axis=1) > 1e-12]

        ahead, score = active[better], score[better]
        coef[ahead], best[ahead] = trial[ahead], value[better]
        if newton is None or not len(ahead):
            step = _newton_step(information[better], score) if len(ahead) else score
        else:
            step = newton(information[better], score, ahead)
        plain = step
        if third is not None:
            step = _cubic_step(information[better], score, third, plain)
        size = np.abs(step).max(axis=1)
        allowed = tolerance + relative_tolerance * np.abs(coef[ahead] - start[ahead]).max(axis=1)
        # The error left after this step is its square, times a constant that the last one shows.
        constant = np.divide(size, last[ahead] ** 2, out=np.ones_like(size), where=last[ahead] > 0)
        # A cubic step hides that constant, but shows the error by how far it is from Newton's.
        error = np.maximum(np.maximum(constant, 1) * size**2, np.abs(step - plain).max(axis=1))
        done = quadratic | (size < 1e-10) | (error < allowed)
        gain = (step * score).sum(axis=1) / 2
        peak[ahead], curvature[ahead] = value[better] + done * gain, information[better]
        flat = ~done & (size > 1e-3) & (2 * size > last[ahead]) & (last[ahead] > 0)
        flat &= gain < 1e-9 * typical[ahead]
        if not quadratic:  # a longer step could land where the likelihood has no curvature left
            reach = np.maximum(5, np.abs(coef[ahead]).max(axis=1))
            step *= (reach / np.maximum(size, reach))[:, None]
        trial[ahead], last[ahead] = coef[ahead] + step, size
        # The smallest steps are not taken: at the edge of the valid means they could cross it.
        taken = ahead[done & (quadratic | (size >= 1e-10))]
        coef[taken] = trial[taken]
        status[ahead[done]], status[ahead[flat]] = Status.CONVERGED, Status.SEPARATED
        active = np.sort(np.concatenate([back, ahead[~done & ~flat]]))
        if not len(active):
            break
    return Solution(coef, status, peak, curvature)


def _newton_step(information: Floats, score: Floats) -> Floats:
    guarded = information.copy()
    diagonal = np.einsum("kii->ki", guarded)
    diagonal += 1e-15 * diagonal + 1e-200
    try:
        return np.linalg.solve(guarded, score[..., None])[..., 0]
    except np.linalg.LinAlgError:
        return (np.linalg.pinv(guarded, hermitian=True) @ score[..., None])[..., 0]


def _cubic_step(information: Floats, score: Floats, third: Floats, newton: Floats) -> Floats:
    """To the maximum of the cubic approximation, wherever that is near Newton's step."""
    step = newton
    for _ in range(4):
        step = _newton_step(information, score - apply(np.tensordot(step, third, 1), step) / 2)
    near = np.linalg.norm(step - newton, axis=1) < np.linalg.norm(newton, axis=1) / 2
    return np.where(near[:, None], step, newton)
