"""The contract between a statistic and the methods, variances and simulations that serve them all."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Floats, Mask
from .._design.influence import Influence
from .._design.survey import Survey
from .._errors import SvytrimError


class Statistic(ABC):
    """k estimates from n rows. They may be in working units, which are linear in the user's."""

    noun: str  # for messages: "a table of quantiles"

    @abstractmethod
    def fit(self, weights: Floats, start: Floats | None = None) -> "Fitted":
        """`start` is an estimate under other weights, for a statistic that iterates."""

    def degrees_of_freedom(self, design_df: int) -> Floats | int:
        return design_df

    def variables(self) -> tuple[Floats, Any]:
        """For predicted weights: the responses (n, a), and a function that gives the covariates."""
        raise SvytrimError(f"Predicted weights need a formula= of their own for {self.noun}.")

    def to_user(self, change: Floats) -> Floats:
        """Differences (..., k) between estimates."""
        return change

    def user_coef(self, coef: Floats) -> Floats:
        return coef

    def user_covariance(self, covariance: Any) -> Any:
        return covariance


@dataclass(frozen=True)
class Fitted(ABC):
    """A statistic under one set of weights."""

    weights: Floats
    coef: Floats

    @abstractmethod
    def influence(self) -> Influence:
        """Each row's first-order part (n, k) in the estimates, its weight included."""

    @abstractmethod
    def refit(self, weights: Floats) -> Floats:
        """Estimates (K, k) under other weights (K, n), and NaN where there are none."""

    @abstractmethod
    def usual_variances(self) -> Floats:
        """Roughly what independent rows would give, in the user's units."""

    @abstractmethod
    def metric(self) -> Floats:
        """What adds the estimates' errors up to one loss: (k, k)."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """Why the estimates cannot be relied on."""
        return ()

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
        return survey.covariance(self.influence()).diagonal()

    def _fixed_by_calibration(self, survey: Survey, rounding: Floats) -> Mask:
        """The estimates that would vary from sample to sample, but for the design's calibration."""
        still = ~(self._user_variances(survey) > rounding)
        if survey.stages:
            plain = replace(survey, calibration=(), replicates=None)
            return still & (self._user_variances(plain) > rounding) & bool(survey.calibration)
        # Supplied replicates hide their PSUs. But a mean lies in more than one if its rows' factors differ.
        assert survey.replicates is not None
        factors = survey.replicates.on(survey.rows, slice(0, 2)) / self.weights
        spread = np.ptp(factors, axis=1).max() > 1e-3 and len(rounding) == 1
        return still & bool(spread and self.influence().parts[0].size.any())
