"""Predicted weights (Beaumont 2008)."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from ..._algebra.arrays import Floats, Table, pseudo_inverse, quotient
from ..._algebra.compact import gram
from ..._checks.choices import WeightModelForm
from ..._checks.errors import (
    SvytrimError,
    check_choice,
    check_count,
    check_flag,
    counted,
    refuse_unused,
)
from ..._checks.limits import CELLS, check_limit
from ..._design.diagnostics import describe_change, design_effect
from ..._design.influence import Influence, Part
from ..._design.variance import design_covariance
from ..._model.whitening import whiten
from ..._statistics.statistic import StatisticFit
from ..method import Estimate, Method, Reweighted
from ..sample import Sample
from .plain import Reweighting


@dataclass(frozen=True, repr=False)
class PredictWeights(Method):
    """Predicted weights (Beaumont 2008), which keep only the variation that is related to the analysis.

    The weights are regressed on the variables of the analysis, and the fitted values are used in
    their place. That regression is called the weight model.

    | Name | Stands for |
    |---|---|
    | `"PREDY"` | `PredictWeights(covariates=False)` |
    | `"PREDY5"` | `PredictWeights(degree=5, covariates=False)` |
    | `"PREDYX"` | `PredictWeights()` |
    | `"PREDYX5"` | `PredictWeights(degree=5)` |

    Args:
        formula: The right-hand side of a weight model of your own, such as `"~ y + age + y:age"`. By
            default the weight model is a polynomial in the response and in each of the covariates.
        degree: The degree of those polynomials, from 1 to 10. The default is 1.
        covariates: Whether the weight model includes the covariates as well as the response. The
            default is True.
        form: The default, `"linear"`, is a linear regression, which can predict negative weights.
            `"exponential"` predicts 1 + exp(...). It needs weights of at least 1, and it leaves a
            weight of exactly 1 as it is.

    Examples:
        >>> table = svt.datasets.nhanes()
        >>> design = svt.Design(table, "WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU")
        >>> fit = svt.fit("HI_CHOL ~ agecat", design, "binomial", method=svt.PredictWeights())
        >>> effects = fit.details["weight_model"][["design_effect_before", "design_effect_after"]]
        >>> print(effects.round(2).to_string(index=False))
         design_effect_before  design_effect_after
                          1.6                 1.07
    """

    formula: str | None = None
    _: KW_ONLY
    degree: int | None = None
    covariates: bool | None = None
    form: WeightModelForm = "linear"

    def __post_init__(self) -> None:
        check_choice("form", self.form, WeightModelForm)
        if self.formula is not None:
            refuse_unused("a formula of your own", degree=self.degree, covariates=self.covariates)
        if self.degree is not None:
            check_count("degree", self.degree, 1, 10)
        if self.covariates is not None:
            check_flag("covariates", self.covariates)

    def _weight_formula(self) -> str | None:
        return self.formula

    def _predictors(self, sample: Sample) -> Floats:
        if self.formula is not None:
            return whiten(sample.extras.matrices[self.formula])[0]
        (columns, covariates), degree = sample.statistic.variables(), self.degree or 1
        if self.covariates in (None, True):
            columns = np.hstack([covariates(), columns])
        check_limit("Rows x weight predictors", columns.size * degree, CELLS, "Lower degree=.")
        columns = columns - columns.mean(axis=0)
        columns /= np.maximum(np.abs(columns).max(axis=0), 1e-300)

        def powers(of: Floats) -> Floats:
            raised = (of[:, :, None] ** np.arange(1, degree + 1)).reshape(len(of), -1)
            return np.hstack([np.ones((len(of), 1)), raised])

        # A column that earlier powers already span, such as x^2, gets no powers of its own.
        z, _, kept, _ = whiten(powers(columns))
        new = np.isin(1 + degree * np.arange(columns.shape[1]), kept)
        return z if new.all() else whiten(powers(columns[:, new]))[0]

    def _for_methods(self, estimate: Estimate) -> str:
        return (
            f"The weights were replaced by their predictions from a model in the {self.form} form."
        )

    def _estimate(self, sample: Sample, seed: object) -> Reweighted:
        base = sample.weights
        if self.form == "exponential" and base.min() < 1:
            raise SvytrimError(
                "form='exponential' reads the weights as inverse probabilities, but "
                f"{counted(int((base < 1).sum()), 'is', 'are')} below 1. Give the weights as they "
                "were before any scaling, or use form='linear'."
            )
        predict = _WeightModel(sample, self._predictors(sample), self.form)
        weights = predict(sample.survey.weights[sample.domain], np.ones(len(sample.domain)))
        fit = sample.statistic.fit(sample.used(weights), sample.start)
        negative = int((fit.weights < 0).sum())
        warnings = fit.warnings
        if negative:
            warnings += (
                f"{counted(negative, 'predicted weight is', 'predicted weights are')} negative, and "
                "used as such. form='exponential' keeps them positive.",
            )
        table: Table = {
            "predictors": [predict.z.shape[1]],
            "negative": [negative],
            "design_effect_before": [design_effect(base)],
            "design_effect_after": [design_effect(fit.weights)],
        }
        return Reweighted(
            coef=fit.coef,
            refit=Reweighting(fit, predict),
            description=f"weights predicted in the {self.form} form",
            fit=fit,
            step="fixed",
            account=f"Predicted weights were used, which {describe_change(base, fit.weights)}.",
            needs_refits=sample.statistic.by_cell,
            tables={"weight_model": table},
            warnings=warnings + _fixed_weights(sample, fit, predict.z),
        )


def _fixed_weights(sample: Sample, fit: StatisticFit, z: Floats) -> tuple[str, ...]:
    """A regression's linearised errors leave out the weight model's. Warn where that is much."""
    survey = replace(sample.survey, steps=())
    if survey.replicates is not None or sample.statistic.by_cell or fit.warnings:
        return ()
    own = fit.influence()
    assert isinstance(own, Influence)
    through = own.weighted_sums(z.T / np.where(fit.weights == 0, np.inf, fit.weights)).T / len(z)
    whole = Influence(own.n, (*own.parts, Part(z, sample.weights - fit.weights, through)))
    plain, true = (
        sample.statistic.user_covariance(design_covariance(survey, each)).variances
        for each in (own, whole)
    )
    growth = np.sqrt(
        np.divide(
            true, plain, out=np.ones_like(true), where=plain > 1e-15 * fit.usual_variances()
        ).max()
    )
    if not growth > 1.5:
        return ()
    return (
        f"The standard errors take the predicted weights as fixed, and one would be {growth:.1f} times "
        "as large if they did not. Give the design replicates, which predict them again.",
    )


@dataclass(frozen=True)
class _WeightModel:
    """Fits the weight model with each row counted by its replicate factor."""

    sample: Sample
    z: Floats
    form: WeightModelForm

    def _fitted(self, target: Floats, counts: Floats) -> Floats:
        return self.z @ (pseudo_inverse(gram(self.z, counts))[0] @ ((counts * target) @ self.z))

    def __call__(self, replicate: Floats, counts: Floats) -> Floats:
        sample, counts = self.sample, self.sample.used(counts)
        base = sample.weights
        if sample.survey.steps:
            base = quotient(sample.used(replicate), counts, 1)
        if self.form == "linear":
            predicted = self._fitted(base, counts)
        else:
            predicted, free = np.ones_like(base), np.maximum(counts, 0) * (base > 1)
            if free.any():
                logs = np.log(np.where(base > 1, base - 1, 1))
                fitted = self._fitted(logs, free)
                # exp of a fitted log is too small by the mean of exp(residual) (Duan 1983).
                smearing = np.average(np.exp(logs - fitted), weights=free)
                predicted += (base > 1) * smearing * np.exp(fitted)
        out = np.zeros_like(replicate)
        out[np.searchsorted(sample.domain, sample.survey.rows)] = counts * predicted
        return out
