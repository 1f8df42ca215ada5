"""The less noisy estimates that `auto` steps towards.

None is tuned on the response. The proof of the bound rests on that. On a calibrated design they
meet its totals too, or they would bring back the bias that the calibration removed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._algebra.arrays import Floats
from ..._checks.errors import SvytrimError
from ..._design.calibration import Calibration
from ..._design.recalibration import capped_as_low_as, levelled
from ..._design.steps import AppliedStep, OwnStep
from ..._design.survey import Survey
from ..._statistics.statistic import StatisticFit
from ..method import Batch, Estimate, Method, Refits, Reweighted
from ..reference import Anchor, Reference
from ..sample import Sample
from ..weighting.plain import Unweighted
from ..weighting.trim import Trim, Trimmed


@dataclass(frozen=True, repr=False)
class _Recalibrated(Method):
    """The fit under other weights with the totals of the design's last calibration."""

    reweight: Callable[[Calibration, Floats], AppliedStep | None]

    def _for_methods(self, estimate: Estimate) -> str:
        return ""  # it is only an anchor

    def _estimate(self, sample: Sample, seed: object) -> Reweighted:
        survey = sample.survey
        assert survey.calibration is not None
        # Every analysis of the design has the same weights.
        done = survey.steps[-1].share(
            self, partial(self.reweight, survey.calibration, survey.weights)
        )
        if done is None or done.linearisation is None:
            raise SvytrimError("No other weights keep the calibration's totals.")
        fit = sample.statistic.fit(done.after[survey.rows], sample.start)
        return Reweighted(
            coef=fit.coef,
            refit=partial(_refit, fit, done),
            fit=fit,
            step=done.linearisation,
        )


def _refit(fit: StatisticFit, done: AppliedStep, batch: Batch) -> Refits:
    assert batch.whole is not None
    weights = np.array(list(map(done.in_replicate, *batch.whole())))
    return Refits(fit.refit(weights[:, batch.sample.survey.rows]))


class _CapAtThree(Trim):
    def _own_step(self, survey: Survey, trimmed: Trimmed) -> OwnStep:
        return trimmed.step.as_rival(survey, trimmed.weights)


ANCHORS: dict[str, Method] = {
    "the unweighted fit": Unweighted(),
    "the fit with the weights cut at 3 times their mean": _CapAtThree(
        cap=3, redistribute="rescale"
    ),
}
CALIBRATED_ANCHORS: dict[str, Method] = {
    "the fit with equal weights, calibrated to the design's totals": _Recalibrated(levelled),
    "the fit with the weights calibrated again under a cap": _Recalibrated(
        partial(capped_as_low_as, 3)
    ),
}


class Anchors(NamedTuple):
    each: list[Anchor]
    references: list[Reference]
    refits: list[Callable[[Batch], Refits]]
    notes: tuple[str, ...]  # of those that were left out


Adapter = Callable[[Method], Method] | None  # makes a method serve the statistic


def fit_anchors(sample: Sample, adapt: Adapter = None) -> Anchors:
    anchors, refits, notes = anchors_of(sample, adapt)
    return Anchors(anchors, Reference.towards(sample, anchors), refits, notes)


def anchors_of(
    sample: Sample, adapt: Adapter
) -> tuple[list[Anchor], list[Callable[[Batch], Refits]], tuple[str, ...]]:
    anchors, refits, notes = [], [], []
    for name, method in (
        ANCHORS if sample.survey.calibration is None else CALIBRATED_ANCHORS
    ).items():
        try:
            adapted = method if adapt is None else adapt(method)
            found = adapted._estimate(sample, np.random.SeedSequence(0))
        except SvytrimError:
            found = None
        if not isinstance(found, Reweighted) or found.fit.warnings:
            notes.append(f"auto left out {name}, which has not converged.")
            continue
        gap = found.coef - sample.weighted.coef
        anchors.append(Anchor(gap, found.fit.influence(), found.step))
        refits.append(found.refit)
    return anchors, refits, tuple(notes)
