"""Weighting steps, such as raking and trimming, and what each does to a variance.

A step turns weights into new ones. A replicate repeats it with each row *counted* some number of
times, so that a row's weight there is its count times a weight of the usual size.

A variance needs each row's influence: the estimate's slope in the row's log count. A step's
parameters, such as its factors or its cap, depend on every row. So each step corrects the scores,
by the chain rule, from the last step back to the first (Demnati and Rao 2004).
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from .._algebra.arrays import DenseOrSparse, Floats, Ints, Mask, dense, quotient, scaled_rows
from .._checks.errors import SvytrimError
from .._running.shared import SharesWork


class Responding(NamedTuple):
    """Of a step that makes up for the rows that did not respond, which is a matter of chance."""

    name: bytes  # the same wherever these respondents are adjusted for
    chance: Floats  # (rows,) of a respondent; 0 for a nonrespondent, and 1 for any other row
    by_response: DenseOrSparse  # (rows, q) what a respondent adds to the equations by responding

    @classmethod
    def of(
        cls, asked: Mask, responded: Mask, chance: Floats, by_response: DenseOrSparse
    ) -> "Responding":
        name = hashlib.sha256(np.packbits([asked, responded]).tobytes()).digest()
        return cls(name, chance, by_response)


class OwnTotals(NamedTuple):
    """A calibration's totals move with m sums from the same sample, which had steps of their own."""

    scores: DenseOrSparse  # (rows, m) the weighted terms of those sums
    steps: Sequence["Linearisation"]
    slopes: Floats  # (q, m) of the totals in the sums


@dataclass(frozen=True, kw_only=True)
class Linearisation:
    """A step's slopes. It solves q equations for q parameters, which then give the new weights."""

    passes: Floats  # (rows,) of a log new weight in the log old one: 0 for a row held at a bound
    slopes: DenseOrSparse  # (rows, q) of the log new weights in the parameters
    by_count: DenseOrSparse  # (rows, q) of the equations in the log counts
    by_weight: DenseOrSparse  # (rows, q) of the equations in the log old weights
    # (q, k) -> (q, k): divides by the transposed slopes of the equations in the parameters.
    solve: Callable[[Floats], Floats]
    response: Responding | None = None
    own_totals: tuple[OwnTotals, ...] = ()
    # How far another survey's error moves the totals (directions, q), in named, independent blocks.
    outside: Mapping[int, Floats] = field(default_factory=dict)


# A method's weights are the design's, or take no notice of its steps, or come from a further step.
OwnStep = Literal["same", "fixed"] | Linearisation


class Correction(NamedTuple):
    """An influence is the scores less `columns @ shifts`, for each step's."""

    columns: DenseOrSparse  # (rows, q)
    shifts: Floats  # (q, k)
    steps: Sequence[Linearisation] = ()  # all that led up to these columns
    is_last: bool = False  # the columns are the equations of the last of those


def corrections(scores: DenseOrSparse, steps: Sequence[Linearisation]) -> list[Correction]:
    """For weighted `scores` (all rows, k), which are never changed, and so can stay sparse."""
    found, carried = [], list[Correction]()  # the latter correct the slopes in the log weights
    for position, step in reversed(list(enumerate(steps))):
        moments = dense(step.slopes.T @ scores)
        for each in carried:
            moments -= dense(step.slopes.T @ each.columns) @ each.shifts
        shifts = step.solve(moments)
        found.append(Correction(step.by_count, shifts, steps[: position + 1], is_last=True))
        for source in step.own_totals:
            through = source.slopes.T @ shifts
            found.append(Correction(source.scores, -through, source.steps))
            inner = corrections(source.scores, source.steps)
            found += [each._replace(shifts=each.shifts @ through) for each in inner]
        if position:
            scores = scaled_rows(scores, step.passes)
            carried = [Correction(scaled_rows(c.columns, step.passes), c.shifts) for c in carried]
            carried.append(Correction(step.by_weight, shifts))
    return found


def responses(steps: Sequence[Linearisation]) -> dict[bytes, Floats]:
    """By name, the part (rows,) of each respondent's squared influence that is due to that response.

    A later response is weighted by the chance of reaching it, since an earlier one's part has the rest.
    """
    found, reached = dict[bytes, Floats](), np.ones(1)
    for step in steps:
        for source in step.own_totals:
            found = responses(source.steps) | found
        if (response := step.response) is not None:
            found[response.name] = reached * (1 - response.chance) * (response.chance > 0)
            reached = reached * response.chance
    return found


def group_means(weights: Floats, groups: Ints) -> Floats:
    """(rows,) The mean positive weight of each row's group."""
    sums, sizes = np.bincount(groups + 1, weights), np.bincount(groups + 1, weights > 0)
    return quotient(sums, sizes, 1)[groups + 1]


class Step(ABC):
    # A replicate's counts take time to find. A step that does without them is given NaN.
    needs_counts = True

    @abstractmethod
    def __call__(self, weights: Floats, counts: Floats | None = None) -> Floats:
        """The new weights of all rows. Only a replicate has `counts`."""

    @abstractmethod
    def linearise(self, before: Floats, after: Floats) -> Linearisation | None:
        """None if the step has no effect on samples like this one."""

    @property
    @abstractmethod
    def groups(self) -> Ints:
        """(rows,) A cap refers to the mean weight of the row's group. The rows left alone have -1."""

    def held(self, before: Floats, after: Floats) -> tuple[Mask, Mask]:
        """The rows that it has held at a floor, and those at a cap."""
        return np.zeros(len(after), dtype=bool), np.zeros(len(after), dtype=bool)

    def as_in_survey(self) -> "tuple[Step, ...] | None":
        """What R's survey takes this step for in a variance, if that is only an approximation."""
        return None

    def on_rows(self, rows: Ints, scale: float) -> "Step":
        """For a simulated sample of these rows, whose weights are `scale` times as large."""
        raise NotImplementedError

    def suited_to(self, weights: Floats) -> "Step":
        """In a simulated sample, with what was chosen for the real one put right, such as a cap."""
        return self

    def replicate_warnings(self, chunks: Iterable[Floats]) -> list[str]:
        """From the weights (K, all rows) with which the replicates come to it."""
        return []

    def in_replicate(self, done: "AppliedStep", weights: Floats, counts: Floats) -> Floats:
        return self(weights, counts)

    def refusal(self, error: SvytrimError, retry: Callable[["Step"], object]) -> SvytrimError:
        """A chance to improve an error's advice, by trying other steps in this one's place."""
        return error


@dataclass(frozen=True)
class AppliedStep(SharesWork):
    step: Step
    before: Floats
    after: Floats

    @cached_property
    def linearisation(self) -> Linearisation | None:
        return self.step.linearise(self.before, self.after)

    def in_replicate(self, weights: Floats, counts: Floats, step: Step | None = None) -> Floats:
        """A replicate has a `step` of its own if it has totals of its own."""
        try:
            return (step or self.step).in_replicate(self, weights, counts)
        except SvytrimError as error:
            error.args = (f"In a replicate: {error}",)
            raise
