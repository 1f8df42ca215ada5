"""Newton's method with step halving, on a batch of concave problems at once."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Floats, Ints, Mask, apply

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
    search, active = _Search(start, refuge), np.arange(len(start))
    for evaluation in range(_EVALUATIONS):
        found = evaluate(search.trial[active], active)
        better = search.improves(active, found)
        if evaluation == 0:
            search.information = np.zeros_like(found.information)
            if not penalised:
                better &= search.is_determined(better, found.information)
        halved, ahead = search.halve(active[~better]), active[better]
        if len(ahead):
            value, score, information = (each[better] for each in found)
            search.accept(ahead, value, information)
            plain = (
                _newton_step(information, score)
                if newton is None
                else newton(information, score, ahead)
            )
            step = plain if third is None else _cubic_step(information, score, third, plain)
            travelled = np.abs(search.coef[ahead] - start[ahead]).max(axis=1)
            done = quadratic | search.has_converged(
                ahead, step, plain, tolerance + relative_tolerance * travelled
            )
            ahead = search.advance(ahead, step, score, done, quadratic)
        active = np.sort(np.concatenate([halved, ahead]))
        if not len(active):
            break
    return Solution(search.coef, search.status, search.peak, search.information)


class _Search:
    """Where each of the K problems stands. Its methods take the positions of some of them."""

    information: Floats  # at `coef`

    def __init__(self, start: Floats, refuge: Floats | None) -> None:
        count = len(start)
        self.coef = np.broadcast_to(start if refuge is None else refuge, start.shape).copy()
        self.trial = start.copy()  # to be evaluated next
        self.status = np.full(count, Status.STALLED, dtype=np.intp)
        self.value = np.full(count, -np.inf)  # at `coef`, which is the best point so far
        self.peak = self.value.copy()  # with what the final step would add
        self.last = np.zeros(count)  # the last full step's size
        self.typical = np.zeros(count)  # the information at the start, as a yardstick

    def improves(self, which: Ints, found: Derivatives) -> Mask:
        best = self.value[which]
        is_finite = np.isfinite(found.value) & np.isfinite(found.information).all(axis=(1, 2))
        return is_finite & (found.value >= best - 1e-12 * np.abs(best))

    def is_determined(self, valid: Mask, information: Floats) -> Mask:
        """At the start, for all K. The others are marked as singular."""
        spectrum = np.linalg.eigvalsh(np.where(valid[:, None, None], information, 0))
        singular = valid & (spectrum[:, 0] <= 1e-13 * spectrum[:, -1])
        self.status[singular], self.typical = Status.SINGULAR, spectrum[:, -1]
        return ~singular

    def halve(self, which: Ints) -> Ints:
        """Draw these trials back towards the best point. Returns those that still differ from it."""
        self.trial[which], self.last[which] = (self.trial[which] + self.coef[which]) / 2, 0
        return which[np.abs(self.trial[which] - self.coef[which]).max(axis=1) > 1e-12]

    def accept(self, which: Ints, value: Floats, information: Floats) -> None:
        self.coef[which], self.value[which] = self.trial[which], value
        self.information[which] = information

    def has_converged(self, which: Ints, step: Floats, plain: Floats, allowed: Floats) -> Mask:
        """Whether the error that this step will leave is allowed. `plain` is Newton's own step."""
        size, last = np.abs(step).max(axis=1), self.last[which]
        # That error is the step's square, times a constant that the last step shows.
        constant = np.divide(size, last**2, out=np.ones_like(size), where=last > 0)
        # A cubic step hides that constant, but shows the error by how far it is from Newton's.
        error = np.maximum(np.maximum(constant, 1) * size**2, np.abs(step - plain).max(axis=1))
        return (size < 1e-10) | (error < allowed)

    def is_separated(self, which: Ints, size: Floats, gain: Floats) -> Mask:
        """The steps are long and do not shrink, and yet they gain almost nothing."""
        last = self.last[which]
        return (size > 1e-3) & (2 * size > last) & (last > 0) & (gain < 1e-9 * self.typical[which])

    def advance(
        self, which: Ints, step: Floats, score: Floats, done: Mask, quadratic: bool
    ) -> Ints:
        """Take the steps, and close the problems that are finished. Returns those still open."""
        size, gain = np.abs(step).max(axis=1), (step * score).sum(axis=1) / 2
        separated = ~done & self.is_separated(which, size, gain)
        self.peak[which] = self.value[which] + done * gain
        if not quadratic:  # a longer step could land where the likelihood has no curvature left
            reach = np.maximum(5, np.abs(self.coef[which]).max(axis=1))
            step = step * (reach / np.maximum(size, reach))[:, None]
        self.trial[which], self.last[which] = self.coef[which] + step, size
        # The smallest steps are not taken: at the edge of the valid means they could cross it.
        taken = which[done & (quadratic | (size >= 1e-10))]
        self.coef[taken] = self.trial[taken]
        self.status[which[done]], self.status[which[separated]] = Status.CONVERGED, Status.SEPARATED
        return which[~done & ~separated]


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
