"""One method on one sample: the estimate, its covariance and its degrees of freedom."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Literal

import numpy as np

from .._algebra.arrays import Floats, Table
from .._algebra.covariance import Covariance
from .._checks.choices import Interval
from .._checks.errors import SvytrimError, check_choice, check_count, check_flag, check_number
from .._checks.messages import option
from .._estimators.auto.auto import Auto
from .._estimators.auto.rule import Moved, Rule
from .._estimators.averaged import Averaged
from .._estimators.method import Estimate, Method, Modelled, Posterior, Reweighted
from .._estimators.reference import weighted_variance
from .._estimators.sample import Sample
from .._estimators.variance import Variance, linearised, refitted, without_false_zeros
from .._estimators.weighting.plain import Weighted
from .._running.parallel import check_jobs, using_jobs
from .._running.threads import threads_for
from .._statistics.ranges import Range, Scale
from .._statistics.statistic import Reported
from . import small_sample
from .directed import Anchored, Directed, check_df
from .pull import pulled_warnings
from .support import Support, support_of
from .thin import Remedies, estimate_warnings, without_thin

DRAWS = 4_000
_CALIBRATED = "calibrated intervals"


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to run an analysis. Tests hold `fit`, the command line and R to these names."""

    interval: Interval | None = None
    df: float | None = None
    seed: np.random.SeedSequence = field(default_factory=np.random.SeedSequence)
    n_jobs: int | None = None
    small_sample: bool = False
    judge: bool = True  # whether the evidence is thin, which a simulation has no use for
    design_df: bool = False  # keep the design's with small_sample, as svyglm does unless asked

    def applies_interval_to(self, method: Method) -> bool:
        return isinstance(method, Auto) if self.interval == "directed" else method._model_based

    def check(self, label: str, method: Method) -> None:
        if self.interval is not None:
            check_choice("interval", self.interval, Interval)
            if self.interval == "directed" and not isinstance(method, Auto):
                raise SvytrimError(
                    f"{option('interval', 'directed')} leans towards auto's less noisy estimates, and "
                    f"{label} has none. Use {option('method', 'auto')}, or leave out {option('interval')}."
                )
            if not method._model_based:
                raise SvytrimError(
                    f"{option('interval')} applies to pooling, smoothing and auto, not to {label}, whose "
                    "variance is the design's. Leave it out; for a jackknife, give the design replicates."
                )
        if self.df is not None and self.df != np.inf:
            check_number("df", self.df, 0)
        if self.df is not None and self.interval == "posterior":
            raise SvytrimError(
                f"{option('df')} does not apply to {option('interval', 'posterior')}. Leave it out."
            )
        check_jobs(self.n_jobs)
        check_flag("small_sample", self.small_sample)
        if self.small_sample and self.interval not in (None, "calibrated", "directed"):
            raise SvytrimError(
                f"{option('small_sample', True)} does not apply to "
                f"{option('interval', self.interval)}. Leave one out."
            )


def seed_sequence(seed: int | None) -> np.random.SeedSequence:
    """Without a seed, a fresh one, short enough to print and give back."""
    if seed is None:
        seed = int(np.random.default_rng().integers(2**31))
    check_count("seed", seed, 0)
    return np.random.SeedSequence(int(seed))


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """In the user's units."""

    coef: Floats
    covariance: Covariance
    df: Floats  # (p,) the same for all, except after imputation or with small_sample
    df_by_term: bool
    basis: Floats | None  # the statistic's
    method: str
    interval: Interval | Literal["linearisation"]
    interval_text: str
    for_methods: str  # what the method did with the weights
    limits: Callable[[Reported, float], tuple[Floats, Floats]] | None  # if they are not Wald's
    range: Range
    scale: Scale  # of the intervals
    converged: bool
    sampled: bool  # by MCMC
    tables: dict[str, Table]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    support: Support | None = None  # None if it is not to be judged
    remedies: Remedies
    account: str = ""  # of a method that only changes the weights
    draw: Callable[[], Floats] | None = None  # () -> (chains, draws, p)
    df_of: Callable[[Floats], Floats] | None = None  # with small_sample: of combinations (m, p)
    weights: Floats | None = None  # of a method that only changes them
    weighted: "Analysis | None" = None  # the yardstick of any other method
    uncorrected: Covariance | None = None  # a yardstick's, before small_sample
    limit: float | None = None  # auto's
    rule: Rule | None = None  # auto's for a model
    anchored: Anchored | None = None  # for the directed interval
    moves_contrasts: bool = False  # by that rule, or for a table by cutting them back
    denominators: Floats | None = None  # of ratios of margins
    posterior_pending: bool = False  # `Method._with_posterior` would add draws and tables
    parts: tuple["Analysis", ...] = ()  # the imputations' own

    @cached_property
    def draws(self) -> Floats | None:
        return None if self.draw is None else self.draw()

    @property
    def se(self) -> Floats:
        return self.covariance.errors

    @cached_property
    def directed(self) -> Directed | None:
        if self.anchored is None or (own := self.weighted) is None:
            return None
        return Directed.of(self.anchored, self.scale, own.coef, own.se, own.df)

    def checked(self, names: list[str]) -> "Analysis":
        """Itself, if its kind of interval can be had."""
        if self.anchored is not None and self.weighted is not None:
            check_df(self.weighted.df, names)
        return self

    @property
    def plain_covariance(self) -> Covariance:
        """A yardstick's, in which moves are measured. small_sample changes no move."""
        return self.covariance if self.uncorrected is None else self.uncorrected

    @property
    def weighted_column(self) -> Table:
        return {} if self.weighted is None else {"weighted": self.weighted.coef}

    def with_thin_warning(self, names: list[str]) -> "Analysis":
        """Every estimate passes through here, after any imputations have been combined."""
        own = estimate_warnings(self.support, self.df, names, self.remedies)
        return replace(self, warnings=without_thin(self.warnings) + own)

    def with_moves(self, names: list[str]) -> "Analysis":
        """With the table of how far each coefficient is from the weighted fit, in its errors."""
        if self.weighted is None:
            return self
        coef, se = self.weighted.coef, self.weighted.plain_covariance.errors
        with np.errstate(divide="ignore", invalid="ignore"):
            move = np.where(self.coef == coef, 0, (self.coef - coef) / se)
        moves: Table = {"term": names, "weighted": coef, "weighted_std_error": se, "move": move}
        return replace(self, tables=self.tables | {"moves": moves})


def _draws(
    posterior: Posterior, coef: Floats, basis: Floats, seed: np.random.SeedSequence
) -> Floats:
    return coef + posterior.deviations(np.random.default_rng(seed), DRAWS) @ basis.T


def analyse(sample: Sample, label: str, method: Method, options: Options) -> Analysis:
    options.check(label, method)
    with using_jobs(options.n_jobs), threads_for(sample.coefficients):
        return _analyse(sample, label, method, options)


def _analyse(sample: Sample, label: str, method: Method, options: Options) -> Analysis:
    if method not in (Weighted(), Averaged(Weighted())):
        sample.survey.refuse_negative(label, f" Or use {option('method', 'weighted')}.")
    if options.small_sample:
        small_sample.check_sample(sample)
    if options.interval == "posterior":
        method = method._with_posterior()
    statistic, estimate = sample.statistic, method._estimate(sample, options.seed)
    fit = sample.weighted
    interval: Interval | Literal["linearisation"] = options.interval or "calibrated"
    if isinstance(estimate, Reweighted):
        linear = sample.survey.replicates is None and not estimate.needs_refits
        fit, interval = estimate.fit, "linearisation" if linear else "replicate"
    df: Floats | float = options.df or statistic.degrees_of_freedom(sample.design_df)
    df_of, design = None, None
    if options.small_sample:
        variance, design, own_df, corrected = _corrected(sample, estimate)
        if not options.design_df and options.df is None:
            df, df_of = own_df, partial(small_sample.satterthwaite, sample, corrected)
    else:
        variance = _variance(sample, estimate, label, interval, options)
    covariance, unknown = without_false_zeros(sample, variance.covariance)
    weighted_df, df = df, np.inf if interval == "posterior" else df
    warnings = [*sample.survey.warnings, *estimate.warnings, *variance.warnings, *unknown]
    warnings += _no_df_warnings(sample, df)
    if statistic.is_glm and isinstance(estimate, Modelled):
        warnings += pulled_warnings(sample, estimate.coef, label)
    coef, posterior, basis = statistic.user_coef(estimate.coef), estimate.posterior, statistic.basis
    found = Analysis(
        coef=coef,
        covariance=covariance,
        df=np.full(len(coef), df, dtype=float),
        df_by_term=options.small_sample and options.df is None,
        df_of=df_of,
        basis=basis,
        method=f"{label} ({estimate.description})" if estimate.description else label,
        interval=interval,
        interval_text=variance.text,
        for_methods=method._for_methods(estimate),
        limits=fit.limits if basis is None else None,
        range=fit.range(),
        scale=fit.scale,
        converged=not fit.warnings,
        sampled=estimate.noise is not None,
        tables=statistic.tables(estimate.coef, fit.weights) | estimate.tables,
        notes=estimate.notes,
        remedies=Remedies.of(
            sample, options.small_sample, options.df is not None, options.interval
        ),
        denominators=estimate.denominators,
        warnings=tuple(dict.fromkeys(warnings)),
    )
    plain = covariance
    if not isinstance(estimate, Reweighted):
        plain = weighted_variance(sample).reported
    if options.judge and found.converged and interval != "posterior":
        support = support_of(sample, fit, plain)
        found = replace(found, support=support if df_of is None else support.corrected(found.df))
    if isinstance(estimate, Reweighted):
        return replace(found, weights=fit.weights, account=estimate.account)
    weighted = replace(
        found,
        coef=statistic.user_coef(fit.coef),
        covariance=plain if design is None else design,
        uncorrected=None if design is None else plain,
        df=np.full(len(coef), weighted_df, dtype=float),
        interval="linearisation",
        tables={},
        denominators=fit.denominators,
    )
    if posterior is not None and basis is not None:
        found = replace(found, draw=partial(_draws, posterior, coef, basis, options.seed))
    if isinstance(estimate, Moved):
        pending = statistic.is_glm and posterior is None
        found = replace(
            found,
            limit=estimate.limit,
            rule=estimate.rule,
            moves_contrasts=estimate.moves_contrasts,
            posterior_pending=pending,
        )
    if interval == "directed":
        text = variance.text.replace(_CALIBRATED, "directed intervals")
        found = replace(found, anchored=Anchored.of(sample), interval_text=text)
    return replace(found, weighted=weighted).checked(sample.names)


def _no_df_warnings(sample: Sample, df: Floats | float) -> list[str]:
    if not sample.coefficients or np.min(df) > 0:
        return []
    return [
        f"The model has {sample.coefficients} coefficients but the design only {sample.design_df} "
        f"degrees of freedom, so p-values and intervals are NaN. Use fewer terms, or set {option('df')} "
        "yourself; it governs tests and intervals alike."
    ]


def widening(move: Floats, limit: float) -> Covariance:
    """auto's move may be all bias. This much of its square keeps coverage over 93% if it is."""
    return min(limit, 1) * Covariance.from_deviations(np.nan_to_num(move)[None])


def _variance(
    sample: Sample, estimate: Estimate, label: str, interval: str, options: Options
) -> Variance:
    if interval == "replicate":
        return refitted(sample, estimate, label, options.seed)
    if isinstance(estimate, Reweighted):
        return linearised(sample, estimate)
    if interval == "posterior":
        if estimate.posterior is None:
            noun = sample.statistic.noun
            raise SvytrimError(
                f"{label} has no posterior for {noun}. Leave out {option('interval')}."
            )
        covariance = sample.statistic.user_covariance(Covariance.of(estimate.posterior.covariance))
        return Variance(
            covariance, "posterior intervals, which ignore clusters and unequal variances"
        )
    reported, warnings, _ = weighted_variance(sample)
    return Variance(_calibrated(sample, estimate, reported), _CALIBRATED, warnings)


def _corrected(
    sample: Sample, estimate: Estimate
) -> tuple[Variance, Covariance, Floats, Reweighted]:
    """The method's variance; and the covariance, the degrees of freedom and the estimate that were
    corrected. That estimate is the weighted one, unless the method only changes the weights."""
    own = estimate if isinstance(estimate, Reweighted) else Weighted()._estimate(sample, None)
    variance, df = small_sample.bell_mccaffrey(sample, own)
    if own is estimate:
        return variance, variance.covariance, df, own
    design, warnings = without_false_zeros(sample, variance.covariance)
    text = f"{_CALIBRATED}, with Bell and McCaffrey's correction"
    return Variance(_calibrated(sample, estimate, design), text, warnings), design, df, own


def _calibrated(sample: Sample, estimate: Estimate, design: Covariance) -> Covariance:
    """`design`, the weighted fit's covariance, widened for auto's move; or else the posterior's,
    widened by the design effect."""
    in_user_units = sample.statistic.user_covariance
    move = sample.statistic.to_user(estimate.coef - sample.weighted.coef)
    if isinstance(estimate, Moved):
        return design + widening(move, estimate.limit)
    assert isinstance(estimate, Modelled)
    own = in_user_units(estimate.covariance).variances
    effect = design.variances / np.maximum(in_user_units(estimate.unpooled).variances, 1e-300)
    # The posterior knows nothing of what calibration or strata gain. There the weighted variance
    # plus the squared move is enough. 1 + 2 * effect keeps that cap clear of ordinary designs.
    enough = design.variances * (1 + 2 * np.minimum(effect, 1)) + move**2
    variances = own * np.maximum(effect, 1)
    variances = np.where(effect < 1, np.minimum(variances, enough), variances)
    variances = np.where(np.isnan(own), design.variances, variances)  # a cell that was left alone
    return design.with_variances(np.maximum(variances, 0))
