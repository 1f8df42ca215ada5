"""The contract between a statistic and the methods, variances and simulations that serve them all."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from .._algebra.arrays import Floats, Mask, Table
from .._algebra.covariance import Covariance
from .._checks.errors import SvytrimError, check_number
from .._checks.messages import option
from .._design.blocks import WeightBlocks
from .._design.survey import Survey
from .._design.variance import AnyInfluence, design_covariance
from .carriers import Carriers
from .ranges import PLAIN, Range, Scale


class Statistic(ABC):
    """k estimates from n rows. A method learns what it needs from the properties here."""

    noun: str  # for messages: "a table of quantiles"
    by_cell = False  # each row affects only its own cell's estimates, and they may be very many
    is_mean = False  # each estimate is the weighted mean of a column, in a cell
    is_total = False  # doubling every weight doubles the estimates
    is_glm = False  # the estimates are a GLM's coefficients, so they can be pooled and smoothed
    # Why an estimate can have no variance, and the way out.
    no_variance = (
        "the rows that determine it lie in one PSU or fit exactly",
        "Widen the domain, or simplify the model",
    )

    @abstractmethod
    def fit(self, weights: Floats, start: Floats | None = None) -> "StatisticFit":
        """`start` is an estimate under other weights, for a statistic that iterates."""

    @property
    def source(self) -> "Statistic | None":
        """The regression that the estimates are, or that they are predicted from."""
        return None

    @property
    def basis(self) -> Floats | None:
        """For coefficients: the user's, per unit of the well-conditioned *working* ones."""
        return None

    def degrees_of_freedom(self, design_df: int) -> Floats | int:
        return design_df

    def variables(self) -> tuple[Floats, Callable[[], Floats]]:
        """For predicted weights: the responses (n, a), and a function that gives the covariates."""
        raise SvytrimError(
            f"Predicted weights need a {option('formula')} of their own for {self.noun}."
        )

    def tables(self, coef: Floats, weights: Floats) -> dict[str, Table]:
        """Details of a fit, such as its other parameters."""
        return {}

    def judged(self, support: Floats, by_weight: Floats) -> Floats:
        """The degrees of freedom (k,) by which thin evidence is judged: see `_inference/support.py`."""
        return support

    def to_user(self, change: Floats) -> Floats:
        """Differences (..., k) between estimates."""
        return change if self.basis is None else change @ self.basis.T

    def user_coef(self, coef: Floats) -> Floats:
        return self.to_user(coef)

    def user_covariance(self, covariance: Covariance) -> Covariance:
        return covariance if self.basis is None else covariance.combined(self.basis)


class Reported(NamedTuple):
    """What a method reports, in the user's units."""

    coef: Floats
    se: Floats
    df: Floats
    moved: bool  # away from the weighted fit, by more than a change of weights
    imputed: bool


@dataclass(frozen=True)
class StatisticFit(ABC):
    """A statistic under one set of weights."""

    weights: Floats
    coef: Floats
    statistic: Statistic

    @abstractmethod
    def influence(self) -> AnyInfluence:
        """Each row's first-order part (n, k) in the estimates, its weight included."""

    @abstractmethod
    def carriers(self) -> Carriers: ...

    @abstractmethod
    def refit(self, weights: Floats) -> Floats:
        """Estimates (K, k) under other weights (K, n), and NaN where there are none."""

    def refit_in_blocks(self, weights: WeightBlocks) -> Floats | None:
        """As `refit`; or None, if it needs a replicate's weights on all of the rows at once."""
        return None

    @abstractmethod
    def usual_variances(self) -> Floats:
        """Roughly what independent rows would give, in the user's units."""

    @abstractmethod
    def metric(self) -> Floats:
        """What adds the estimates' errors up to one loss: (k, k), or its diagonal."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """Why the estimates cannot be relied on."""
        return ()

    def constrain(self, move: Floats, bounds: Floats) -> Floats:
        """A move near this one that keeps inside the bounds, and leaves the estimates coherent."""
        return np.clip(np.nan_to_num(move), -bounds, bounds)

    @property
    def denominators(self) -> Floats | None:
        """(k,), if the estimates are ratios of margins, whose two sides are pooled after imputation."""
        return None

    def range(self) -> Range:
        """The least and the greatest value (k,) that each of the population's numbers can have."""
        return Range.of(len(self.coef))

    @property
    def scale(self) -> Scale:
        """That on which the intervals are found."""
        return PLAIN

    def limits(self, found: Reported, level: float) -> tuple[Floats, Floats]:
        """Confidence limits about a method's estimates."""
        margin = critical_value(found.df, level) * found.se
        return self.scale.shifted(found.coef, -margin), self.scale.shifted(found.coef, margin)

    def false_zeros(self, survey: Survey, variances: Floats) -> tuple[Mask, Mask]:
        """The variances that the sample cannot show, and those that calibration makes zero."""
        rounding = 1e-15 * np.abs(self.usual_variances())
        empty = ~(variances > rounding)
        if len(survey.stages) == 1 and survey.stages[0].units_in(survey.rows).sum() == 1:
            empty[:] = True
        fixed = empty & (variances < np.inf)
        if fixed.any():
            fixed &= self._fixed_by_calibration(survey, rounding)
        return empty & ~fixed, fixed

    def _user_variances(self, survey: Survey) -> Floats:
        return self.statistic.user_covariance(design_covariance(survey, self.influence())).variances

    def _fixed_by_calibration(self, survey: Survey, rounding: Floats) -> Mask:
        """The estimates that would vary from sample to sample, but for the design's calibration."""
        still = ~(self._user_variances(survey) > rounding)
        if survey.stages:
            plain = replace(survey, steps=(), replicates=None)
            return still & (self._user_variances(plain) > rounding) & survey.is_calibrated
        # Supplied replicates hide their PSUs. But a mean lies in more than one if its rows' factors differ.
        assert survey.replicates is not None
        factors = survey.replicates.on(survey.rows, slice(0, 2)) / self.weights
        spread = np.ptp(factors, axis=1).max() > 1e-3 and len(rounding) == 1
        return still & bool(spread and self.influence().matrix().any())


def critical_value(df: Floats | float, level: float) -> Floats:
    """Student's t; NaN without degrees of freedom."""
    check_number("level", level, 0, 1)
    return special.stdtrit(
        np.where(np.asarray(df) > 0, np.minimum(df, 1e12), np.nan), (1 + level) / 2
    )


def within_simplex(move: Floats) -> Floats:
    """Moves (m, levels) of shares, with the rises or the falls shortened until they cancel."""
    up, down = (part.sum(axis=1, keepdims=True) for part in (move.clip(0), (-move).clip(0)))
    return move * np.minimum(up, down) / np.maximum(np.where(move > 0, up, down), 1e-300)


def in_order(
    values: Floats, move: Floats, room: Floats, least: Floats | float, most: Floats | float
) -> Floats:
    """Rising values (m, T) after a move, which is changed so that they still rise and stay in their room."""

    def least_after(each: Floats) -> Floats:
        return np.minimum.accumulate(each[:, ::-1], axis=1)[:, ::-1]

    low = np.maximum.accumulate(np.maximum(values - room, least), axis=1)
    moved = np.clip(values + move, low, least_after(np.minimum(values + room, most)))
    return (np.maximum.accumulate(moved, axis=1) + least_after(moved)) / 2
