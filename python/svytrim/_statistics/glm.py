"""The coefficients of a generalised linear model."""

import numpy as np
from scipy import special

from .._algebra.arrays import Floats
from .._algebra.compact import Matrix, gram
from .._checks.errors import SvytrimError
from .._checks.messages import call, option
from .._design.influence import Influence, Part
from .._model.families import Family
from .._model.model import build_model
from .._model.newton import Solution, Status
from .._model.solver import solve
from .regression import NO_CONVERGENCE, Regression, RegressionFit


class Glm(Regression):
    noun = "a GLM"
    is_glm = True

    @classmethod
    def of(cls, family: Family, x: Matrix, y: Floats, offset: Floats | None) -> "Glm":
        trials = None
        if y.ndim == 2:
            if family.name != "binomial" or y.shape[1] != 2 or (y < 0).any():
                raise SvytrimError(
                    "A response with several columns must be cbind(events, others), with no negative "
                    f"count and {option('family', 'binomial')}. For a number of trials, write "
                    "cbind(k, n - k)."
                )
            trials = y.sum(axis=1)
            if not trials.any():
                raise SvytrimError("Every row has zero trials. Check the columns in cbind().")
            y = np.divide(y[:, 0], trials, out=np.zeros(len(y)), where=trials > 0)
        return cls(build_model(family, x, y, offset, trials))

    def solve(self, weights: Floats, start: Floats | None) -> Solution:
        return solve(self.model, weights, start)

    def user_coef(self, coef: Floats) -> Floats:
        return self.model.user_coef(coef)

    def information(self, weights: Floats, coef: Floats) -> Floats:
        """The expected one."""
        model = self.model
        each = model.each_row(coef, lambda eta, _: model.family.expected_curvature(eta))
        each *= model.with_trials(weights)
        return gram(model.x, each)

    def influence(self, fit: RegressionFit) -> Influence:
        model, family = self.model, self.model.family
        residuals = model.each_row(
            fit.coef, lambda eta, y: (y - family.mean(eta)) * family.gain(eta)
        )
        residuals *= model.with_trials(fit.weights)
        return Influence(len(residuals), (Part(model.x, residuals, fit.bread),))

    def expected_influence(self, fit: RegressionFit) -> Influence:
        model = self.model
        sizes = model.each_row(fit.coef, lambda eta, _: model.family.expected_curvature(eta))
        sizes = np.sqrt(model.with_trials(sizes), out=sizes)
        sizes *= fit.weights
        return Influence(len(sizes), (Part(model.x, sizes, fit.bread),))

    def deviance(self, fit: RegressionFit) -> float:
        model, name = self.model, self.model.family.name
        y, mu = model.y, model.family.mean(model.predictor(fit.coef))
        unit = model.response_unit
        if name == "gaussian":
            each = (y - mu) ** 2 * unit**2
        elif name == "gamma":
            with np.errstate(divide="ignore"):  # a quasigamma's zero has no finite deviance
                each = 2 * (y / mu - 1 - np.log(y / mu))
        elif name == "inverse_gaussian":
            each = (y / mu - 1) ** 2 / (y * unit)
        else:
            each = 2 * (
                special.kl_div(y, mu) + (special.kl_div(1 - y, 1 - mu) if name == "binomial" else 0)
            )
            each *= unit
        return float(model.with_trials(fit.weights) @ each)

    def warnings(self, fit: RegressionFit) -> tuple[str, ...]:
        family, separated = self.model.family, fit.status == Status.SEPARATED
        if separated and family.name not in ("binomial", "poisson"):
            return (NO_CONVERGENCE,)
        if (
            not separated
            and family.walled
            and family.room(self.model.predictor(fit.coef)).min() < 1e-6
        ):
            cause = "a fitted mean has reached the edge of its range"
            way_out = f"For differences, use the default link and {call('margins()')}"
            if family.link == "log":
                cause = "a fitted probability has reached 1"
                way_out = f"For risk ratios, {option('family', 'poisson')} has no such bound"
            return (
                f"No convergence inside the valid range: under the {family.link} link {cause}. The "
                "estimates are the best on that boundary, where standard errors and intervals do "
                f"not hold. {way_out}.",
            )
        return super().warnings(fit)
