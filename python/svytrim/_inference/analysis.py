"""One method on one sample: the estimate, its covariance and its degrees of freedom."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Floats, Table
from .._covariance import Covariance
from .._errors import SvytrimError, check_choice, check_count, check_flag, check_number
from .._estimators.auto.rule import Rule
from .._estimators.method import Estimate, Method, Posterior
from .._estimators.reference import Reference, weighted_variance
from .._estimators.sample import Sample
from .._estimators.variance import Variance, linearised, refitted, without_false_zeros
from .._estimators.weighting.plain import Weighted
from .._statistics.glm import Glm
from .._statistics.regression import Regression
from .._statistics.statistic import Reported
from . import small_sample
from .pull import pulled_warnings

INTERVALS = ("calibrated", "posterior", "replicate")
DRAWS = 4_000


@dataclass(frozen=True)
class Options:
    interval: str | None = None
    df: float | None = None
    seed: np.random.SeedSequence = field(default_factory=np.random.SeedSequence)
    n_jobs: int | None = None
    small_sample: bool = False
    design_df: bool = False  # keep the design's with small_sample, as svyglm does unless asked

    def check(self, label: str, method: Method) -> None:
        if self.interval is not None:
            check_choice("interval", self.interval, INTERVALS)
            if not method._model_based:
                raise SvytrimError(
                    f"interval= applies to pooling, smoothing and auto, not to {label}, whose "
                    "variance is the design's. Leave it out; for a jackknife, give the design replicates."
                )
        if self.df is not None and self.df != np.inf:
            check_number("df", self.df, 0)
        if self.df is not None and self.interval == "posterior":
            raise SvytrimError("df= does not apply to interval='posterior'. Leave it out.")
        check_flag("small_sample", self.small_sample)
        if self.small_sample and self.interval not in (None, "calibrated"):
            raise SvytrimError(
                f"small_sample does not apply to interval={self.interval!r}. Leave one out."
            )


def seed_sequence(seed: int | None) -> np.random.SeedSequence:
    """Without a seed, a fresh one, short enough to print and give back."""
    if seed is None:
        seed = int(np.random.default_rng().integers(2**31))
    check_count("seed", seed, 0)
    return np.random.SeedSequence(int(seed))


@dataclass(frozen=True)
class Analysis:
    """In the user's units."""

    coef: Floats
    covariance: Covariance
    df: Floats  # (p,) the same for all, except after imputation or with small_sample
    method: str
    interval: str  # "linearisation", or one of INTERVALS
    interval_text: str
    draw: Callable[[], Floats] | None = None  # () -> (chains, draws, p)
    converged: bool = True
    sampled: bool = False  # by MCMC
    df_by_term: bool = False
    weights: Floats | None = None  # of a method that solves a weighted score equation
    tables: dict[str, Table] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # For a method that does more than change the weights: the weighted fit and its plain covariance.
    weighted: tuple[Floats, Covariance] | None = None
    limit: float | None = None  # auto's
    limits: Callable[[Reported, float], tuple[Floats, Floats]] | None = (
        None  # if the intervals are not Wald's
    )
    rule: Rule | None = None  # auto's for a model, which serves contrasts too
    posterior_pending: bool = False  # `Method._with_posterior` would add draws and tables
    basis: Floats | None = None  # a regression's coefficients, per unit of well-conditioned ones
    parts: tuple["Analysis", ...] = ()  # the imputations' own

    @cached_property
    def draws(self) -> Floats | None:
        return None if self.draw is None else self.draw()

    @property
    def se(self) -> Floats:
        return self.covariance.errors

    def with_moves(self, names: list[str]) -> "Analysis":
        """With the table of how far each coefficient is from the weighted fit, in its errors."""
        if self.weighted is None:
            return self
        coef, se = self.weighted[0], self.weighted[1].errors
        with np.errstate(divide="ignore", invalid="ignore"):
            move = np.where(self.coef == coef, 0, (self.coef - coef) / se)
        moves = {"term": names, "weighted": coef, "weighted_std_error": se, "move": move}
        return replace(self, tables=self.tables | {"moves": moves})


@dataclass(frozen=True)
class _Draw:
    posterior: Posterior
    coef: Floats
    basis: Floats
    seed: np.random.SeedSequence

    def __call__(self) -> Floats:
        assert self.posterior.deviations is not None
        deviations = self.posterior.deviations(np.random.default_rng(self.seed), DRAWS)
        return self.coef + deviations @ self.basis.T


def analyse(sample: Sample, label: str, method: Method, options: Options) -> Analysis:
    options.check(label, method)
    if options.small_sample:
        small_sample.check_sample(sample)
    if options.interval == "posterior":
        method = method._with_posterior()
    estimate = method._estimate(sample, options.seed, options.n_jobs)
    if options.interval == "posterior" and estimate.posterior is None:
        raise SvytrimError(
            f"{label} has no posterior for {sample.statistic.noun}. Leave out interval=."
        )
    statistic, posterior = sample.statistic, estimate.posterior
    coef = statistic.user_coef(estimate.coef)
    interval = options.interval or "calibrated"
    if not method._model_based:
        linear = sample.survey.replicates is None and not estimate.needs_refits
        interval = "linearisation" if linear else "replicate"
    df: Floats | float = statistic.degrees_of_freedom(sample.design_df)
    if options.small_sample:
        variance, own_df = _corrected(sample, estimate)
        df = df if options.design_df else own_df
    else:
        variance = _variance(sample, estimate, label, interval, options)
    covariance, unknown = without_false_zeros(sample, variance.covariance)
    text, warnings = variance.text, variance.warnings + unknown
    df = np.inf if interval == "posterior" else options.df or df
    if not options.small_sample and interval != "posterior" and isinstance(statistic, Glm):
        fit: Any = estimate.fit or sample.weighted
        warnings += small_sample.few_units_warnings(sample, fit, float(df), covariance.errors)
    if np.min(df) <= 0 and not statistic.factored:
        warnings += (
            f"The model has {len(getattr(statistic, 'model_names', coef))} coefficients but the design only "
            f"{sample.design_df} degrees of freedom, so p-values and intervals "
            "are NaN. Use fewer terms, or set df= yourself; it governs tests and intervals alike.",
        )
    weighted = None
    if method._model_based:
        weighted = (
            statistic.user_coef(sample.weighted.coef),
            weighted_variance(sample, options.n_jobs).reported,
        )
        if estimate.limit is None and isinstance(statistic, Glm):  # auto needs no warning
            reference = Reference.of(sample, options.n_jobs)
            warnings += pulled_warnings(sample, reference, estimate.coef, label)
    fitted, has_draws = estimate.fit or sample.weighted, posterior and posterior.deviations
    return Analysis(
        coef,
        covariance,
        np.full(len(coef), df, dtype=float),
        f"{label} ({estimate.description})",
        interval,
        text,
        _Draw(posterior, coef, statistic.basis, options.seed) if posterior and has_draws else None,
        not fitted.warnings,
        estimate.noise is not None,
        options.small_sample and options.df is None,
        None if estimate.fit is None else estimate.fit.weights,
        statistic.tables(estimate.coef, fitted.weights) | estimate.tables,
        estimate.notes,
        tuple(dict.fromkeys(estimate.warnings + warnings)),
        weighted,
        estimate.limit,
        None if isinstance(statistic, Regression) else fitted.limits,
        estimate.rule,
        estimate.limit is not None and posterior is None and isinstance(statistic, Glm),
        statistic.basis if isinstance(statistic, Regression) else None,
    )


def widening(move: Floats, limit: float) -> Covariance:
    """auto's move may be all bias. This much of its square keeps coverage over 93% if it is."""
    return min(limit, 1) * Covariance.from_deviations(np.nan_to_num(move)[None])


def _variance(
    sample: Sample, estimate: Estimate, label: str, interval: str, options: Options
) -> Variance:
    if interval == "replicate":
        return refitted(sample, estimate, label, options.seed, options.n_jobs)
    if interval == "linearisation":
        return linearised(sample, estimate)
    if interval == "posterior":
        assert estimate.posterior is not None
        covariance = sample.statistic.user_covariance(Covariance.of(estimate.posterior.covariance))
        return Variance(covariance, "posterior (it ignores clusters and unequal variances)")
    reported, warnings, _ = weighted_variance(sample, options.n_jobs)
    return Variance(*_calibrated(sample, estimate, reported), warnings)


def _corrected(sample: Sample, estimate: Estimate) -> tuple[Variance, Floats]:
    """With a posterior, the weighted fit's corrected variance is what calibrates it."""
    if estimate.posterior is None and estimate.limit is None:
        return small_sample.bell_mccaffrey(sample, estimate)
    weighted, df = small_sample.bell_mccaffrey(sample, Weighted()._estimate(sample, None, None))
    design, warnings = without_false_zeros(sample, weighted.covariance)
    covariance, text = _calibrated(sample, estimate, design)
    return Variance(covariance, f"{text}, with Bell and McCaffrey's correction", warnings), df


def _calibrated(sample: Sample, estimate: Estimate, design: Covariance) -> tuple[Covariance, str]:
    """`design` is the weighted fit's design-based covariance."""
    in_user_units, posterior = sample.statistic.user_covariance, estimate.posterior
    move = sample.statistic.to_user(estimate.coef - sample.weighted.coef)
    if estimate.limit is not None:
        text = "calibrated (the weighted fit's variance, widened for auto's move)"
        return design + widening(move, estimate.limit), text
    assert posterior is not None
    own = in_user_units(estimate.covariance).variances
    effect = design.variances / np.maximum(in_user_units(estimate.unpooled).variances, 1e-300)
    # The posterior knows nothing of what calibration or strata gain. There the weighted variance
    # plus the squared move is enough. 1 + 2 * effect keeps that cap clear of ordinary designs.
    enough = design.variances * (1 + 2 * np.minimum(effect, 1)) + move**2
    variances = own * np.maximum(effect, 1)
    variances = np.where(effect < 1, np.minimum(variances, enough), variances)
    variances = np.where(np.isnan(own), design.variances, variances)  # a cell that was left alone
    text = "calibrated (the posterior variance, widened by the design effect)"
    return design.with_variances(np.maximum(variances, 0)), text
