"""What all regressions share: whitened covariates, and a weighted score equation (Binder 1983)."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._algebra.arrays import Floats, Ints, Mask
from .._checks.errors import SvytrimError
from .._design.blocks import WeightBlocks
from .._design.influence import Influence
from .._model.model import Model
from .._model.newton import Solution, Status
from .._model.refits import KnownFit
from .carriers import Carriers
from .prediction import Predictor
from .statistic import Statistic, StatisticFit

SEPARATION = (
    "Separation: the covariates predict some outcomes perfectly (a level with no events, say), so "
    "some coefficients are infinite. Their printed values and intervals mean nothing. Merge the "
    "levels involved, or drop the term."
)
NO_CONVERGENCE = (
    "No convergence: the likelihood has no clear maximum, through near separation, extreme "
    "covariates or a link that does not suit the response. Do not rely on these estimates; "
    "simplify the model or change the link."
)


@dataclass(frozen=True)
class Regression(Statistic):
    """What has a default here holds for a model with one linear predictor, and no other parameter."""

    model: Model

    intercepts = "the intercept"  # what auto's promise leaves out

    @abstractmethod
    def deviance(self, fit: "RegressionFit") -> float: ...

    @abstractmethod
    def solve(self, weights: Floats, start: Floats | None) -> Solution:
        """Under weights (n,), or each of (K, n)."""

    @abstractmethod
    def information(self, weights: Floats, coef: Floats) -> Floats: ...

    @abstractmethod
    def influence(self, fit: "RegressionFit") -> Influence: ...

    @abstractmethod
    def expected_influence(self, fit: "RegressionFit") -> Influence:
        """As `influence`, with each row's residual at about its standard deviation."""

    def warnings(self, fit: "RegressionFit") -> tuple[str, ...]:
        if fit.status == Status.CONVERGED:
            return ()
        return (SEPARATION if fit.status == Status.SEPARATED else NO_CONVERGENCE,)

    @property
    def source(self) -> "Regression":
        return self

    @property
    def basis(self) -> Floats:
        return self.model.basis

    def null_deviance(self, fit: "RegressionFit") -> float:
        """With an intercept alone, and any offset."""
        model = self.model
        if model.family.linear:  # its working y is a residual
            y = model.y + model.x @ np.linalg.solve(model.basis, model.origin)
            model = replace(model, y=y - np.average(y, weights=fit.weights))
        null = replace(self, model=replace(model, x=np.ones((len(model.y), 1)), whitener=np.eye(1)))
        return float(null.deviance(null.fit(fit.weights)))

    def names(self, columns: list[str]) -> list[str]:
        """Of the coefficients, from those of the model matrix's kept columns."""
        return columns

    def columns(self) -> Ints:
        """The kept column that each coefficient belongs to."""
        return np.arange(len(self.basis))

    def equations(self) -> list[Floats]:
        """For each linear predictor, the map (p, k) from the working coefficients to its own."""
        return [np.eye(len(self.basis))]

    @property
    def is_intercept(self) -> Mask:
        """(k,): each equation's intercept, or an ordinal model's thresholds."""
        return (self.columns() == 0) & self.model.has_intercept

    def intercepts_at(self, covariates: Floats) -> Floats:
        """The intercepts with their origin at these working covariates, as functions (J, k)."""
        return np.array([covariates @ own for own in self.equations()])

    def centred_basis(self, weights: Floats) -> Floats:
        """As `basis`, but with the intercepts at the weighted mean of the covariates."""
        basis = self.basis.copy()
        if self.is_intercept.any():
            basis[self.is_intercept] = self.intercepts_at(weights @ self.model.x / weights.sum())
        return basis

    def valid_part(self, coef: Floats, step: Floats) -> Floats:
        """The step, shortened if it would come near to invalid coefficients."""
        return self.model.valid_part(coef, step)

    def predictor(self) -> Predictor:
        return Predictor(self.model.family, np.array(self.equations()), [])

    def fit(self, weights: Floats, start: Floats | None = None) -> "RegressionFit":
        coef, status, _, _ = self.solve(weights, start)
        if status[0] == Status.SINGULAR:
            raise SvytrimError(
                "The weights leave a coefficient undetermined: the rows that carry it have almost "
                "no weight, or negative weights cancel them. Drop that term, or check the weights."
            )
        return RegressionFit(weights, coef[0], self, Status(status[0]))

    def degrees_of_freedom(self, design_df: int) -> int:
        return design_df + 1 - len(self.model.kept)

    def variables(self) -> tuple[Floats, Callable[[], Floats]]:
        model = self.model
        return model.response[:, None], lambda: model.user_columns()[:, int(model.has_intercept) :]


@dataclass(frozen=True)
class RegressionFit(StatisticFit):
    statistic: Regression
    status: Status

    @property
    def model(self) -> Model:
        return self.statistic.model

    @cached_property
    def information(self) -> Floats:
        return self.statistic.information(self.weights, self.coef)

    @cached_property
    def bread(self) -> Floats:
        return np.linalg.pinv(self.information, rcond=1e-16, hermitian=True)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        return self.statistic.warnings(self)

    def metric(self) -> Floats:
        """The error of the linear predictor, which no shift of a covariate can change."""
        return self.information

    def influence(self) -> Influence:
        """It is asked for again to judge the evidence. A GLM's is cheap, and not worth its memory."""
        return self.statistic.influence(self) if self.statistic.is_glm else self._influence

    @cached_property
    def _influence(self) -> Influence:
        return self.statistic.influence(self)

    def carriers(self) -> Carriers:
        both = self.influence(), self.statistic.expected_influence(self)
        return Carriers.of(*(each.combined(self.statistic.basis) for each in both))

    @cached_property
    def _known(self) -> KnownFit | None:
        """None where a mean can reach the edge of its range, which the solver follows row by row."""
        if not self.statistic.is_glm or self.model.family.walled:
            return None
        return KnownFit(self.model, self.weights, self.coef)

    def refit(self, weights: Floats) -> Floats:
        if self._known is None:
            return self._usable(self.statistic.solve(weights, self.coef))
        return self._usable(self._known.solve(weights))

    def refit_in_blocks(self, weights: WeightBlocks) -> Floats | None:
        if self._known is None or not weights.can_sum(len(self.coef) ** 2):
            return None
        return self._usable(self._known.solve(weights))

    def _usable(self, found: Solution) -> Floats:
        found.coef[(found.status != Status.CONVERGED) & (found.status != self.status)] = np.nan
        return found.coef

    def usual_variances(self) -> Floats:
        basis = self.statistic.basis
        return (basis @ self.bread * basis).sum(axis=1) * self.weights.mean()
