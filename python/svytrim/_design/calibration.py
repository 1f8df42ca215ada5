"""Adjust weights to known population totals (Deville and Särndal 1992)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from .._algebra.arrays import DenseOrSparse, Floats, Ints, quotient, scaled_rows
from .._checks.choices import CalibrationFunction
from .._checks.errors import SvytrimError, counted, warn
from .._checks.messages import option
from .._model.whitening import whiten
from .nearest import NearestWeights, Patterns, solve_normal
from .replicates import ReplicateSet
from .steps import AppliedStep, Linearisation, Step


def regression_on(
    columns: DenseOrSparse,
    after: Floats,
    give: Floats,
    passes: Floats | None = None,
    patterns: Patterns | None = None,
) -> Linearisation:
    """Weights calibrated on `columns` leave only the residuals from them to vary.

    `give` is how far each weight moves with the multipliers, and so weights the regression. The
    columns' `patterns` only make that quicker.
    """
    x, of_row = patterns or (columns, np.arange(len(give)))
    totals = scaled_rows(columns, after)
    return Linearisation(
        passes=np.ones_like(after) if passes is None else passes,
        slopes=scaled_rows(columns, quotient(give, after, 0)),
        by_count=totals,
        by_weight=totals if passes is None else scaled_rows(totals, passes),
        solve=partial(solve_normal, x.T @ scaled_rows(x, np.bincount(of_row, give, x.shape[0]))),
    )


def recalibrated(step: Linearisation, factors: Floats) -> Floats:
    """A replicate's weights over the full sample's, brought to the totals by a linear adjustment."""
    products = step.by_count.T @ scaled_rows(step.slopes, factors)
    return factors * (1 + step.slopes @ solve_normal(products, step.by_count.T @ (1 - factors)))


class TotalsSource(ABC):
    """Where a calibration's totals come from, if they are estimates. `estimated.py` has the one kind."""

    @abstractmethod
    def linearised(
        self, step: Linearisation, turn: DenseOrSparse, before: Floats, after: Floats
    ) -> Linearisation:
        """With the error of the totals. Those in the step's equations are totals @ turn."""

    @abstractmethod
    def in_replicates(
        self, replicates: ReplicateSet, before: Floats
    ) -> tuple[ReplicateSet, Floats]:
        """The replicates with any that must be added, and the totals (R, q) of each."""


@dataclass(frozen=True, kw_only=True)
class Calibration(Step):
    """A step that brings the weighted sums of some columns to given totals."""

    source: TotalsSource | None = None  # if they are not exact

    def with_totals(self, totals: Floats) -> Self:
        """Only a step that can have a `source` needs this."""
        raise NotImplementedError

    @property
    @abstractmethod
    def columns(self) -> DenseOrSparse:
        """(rows, q). They are zero in the rows that it leaves alone."""

    @property
    def basis(self) -> DenseOrSparse:
        """Well-conditioned columns with the same span."""
        return self.columns

    @property
    def patterns(self) -> Patterns:
        return Patterns(self.basis, np.arange(self.basis.shape[0]))

    def describe_move(self, before: Floats, after: Floats) -> str:
        """Of the total that has moved most between these weights; or nothing, if none has."""
        moved, size = self.columns.T @ (after - before), abs(self.columns).T @ before
        shift = np.abs(quotient(moved, size, 0)).max()
        return f"one has moved by {100 * shift:.2g}%" if shift > 1e-9 else ""

    @property
    def can_be_kept(self) -> bool:
        """Whether enough is known of it to find other weights with its totals."""
        return True

    @property
    def groups(self) -> Ints:
        return np.where(abs(self.columns).sum(axis=1) > 0, 0, -1)

    @property
    def is_bounded(self) -> bool:
        return False

    def in_replicate(self, done: AppliedStep, weights: Floats, counts: Floats) -> Floats:
        try:
            return self(weights, counts)
        except SvytrimError as error:
            return self._near_totals(done, weights, error)

    def _near_totals(self, done: AppliedStep, weights: Floats, error: SvytrimError) -> Floats:
        """For a replicate that cannot meet them, as when it has lost a cell."""
        if self.is_bounded or done.linearisation is None:
            raise error
        warn(f"Some replicates could only be brought near to the totals. {error}")
        return done.after * recalibrated(done.linearisation, quotient(weights, done.before, 0))


@dataclass(frozen=True, kw_only=True)
class ColumnCalibration(Calibration):
    """A calibration to the totals of any columns, with the bounds on each weight's factor."""

    x: Floats
    names: list[str]
    totals: Floats
    function: CalibrationFunction
    bounds: tuple[float, float]

    @property
    def columns(self) -> Floats:
        return self.x

    @property
    def basis(self) -> Floats:
        return self._whitened[0]

    @property
    def is_bounded(self) -> bool:
        return self.function != "logit" and bool(np.isfinite(self.bounds).any())

    @cached_property
    def _whitened(self) -> tuple[Floats, Floats]:
        """The columns, and the matrix that takes the given totals to theirs."""
        z, whitener, kept, _ = whiten(self.x)
        return z, np.eye(len(self.totals))[:, kept] @ whitener

    def _scale(self, weights: Floats) -> float:
        """A factor common to all rows, which the search would be slow to reach if it is large."""
        z, used = self.basis, 1.0 * self.x.any(axis=1)
        totals = self.totals @ self._whitened[1]
        constant = used @ z / len(z)
        if np.isfinite(self.bounds).any() or not np.allclose(z @ constant, used):
            return 1
        return max(float(totals @ constant / (weights @ used)), 0) or 1

    def __call__(self, weights: Floats, counts: Floats | None = None) -> Floats:
        weights = np.where(self.x.any(axis=1), self._scale(weights), 1) * weights
        # The bounds are on the factors, so those stand for the weights, and the weights for counts.
        problem = NearestWeights(
            patterns=self.patterns,
            start=np.ones_like(weights),
            counts=weights,
            totals=self.totals @ self._whitened[1],
            lower=self.bounds[0],
            upper=self.bounds[1],
            function=self.function,
            furthest=np.inf,
        )
        with np.errstate(all="ignore"):  # totals out of reach send the multipliers to infinity
            adjusted = problem.solve()
        # The solver does not see a collinear column, whose total may disagree with the others.
        allowed = 1e-8 * (np.abs(weights) @ np.abs(self.x))
        if adjusted is None or not (np.abs(adjusted @ self.x - self.totals) <= allowed).all():
            widen = "widen the bounds, " if np.isfinite(self.bounds).any() else ""
            raise SvytrimError(
                f"The calibration failed: no weights meet all the totals. Check them and their order, "
                f"{widen}or use fewer columns."
            )
        if counts is None and (negative := int((adjusted < 0).sum())):
            raise SvytrimError(
                f"Linear calibration makes {counted(negative, 'weight')} negative. "
                f"Use {option('function', 'raking')}, or give {option('bounds')}."
            )
        return adjusted

    def linearise(self, before: Floats, after: Floats) -> Linearisation:
        (low, high), g = self.bounds, quotient(after, before, 1)
        give = after if self.function == "raking" else before
        if self.function == "logit":
            give = give * (g - low) * (high - g)
        free = (g > low + 1e-9) & (g < high - 1e-9)
        found = regression_on(self.basis, after, give * free)
        if self.source is None:
            return found
        return self.source.linearised(found, self._whitened[1], before, after)

    def with_totals(self, totals: Floats) -> Self:
        other = replace(self, totals=totals)
        vars(other)["_whitened"] = self._whitened  # it is slow, and depends on the columns alone
        return other

    def as_in_survey(self) -> tuple[Step, ...] | None:
        """Its regression has the old weights whatever g is, as if the calibration were linear."""
        linear = replace(self, function="linear", bounds=(-np.inf, np.inf))
        if self.source is not None:
            return None
        return (linear,) if self.function != "linear" or self.is_bounded else None

    def on_rows(self, rows: Ints, scale: float) -> Step:
        return replace(self, x=self.x[rows])
