"""Several methods on one sample, judged against the weighted fit (Elliott 2008, section 5)."""

from dataclasses import dataclass

import numpy as np

from .._algebra.arrays import Floats, Table
from .._algebra.covariance import Covariance
from .._checks.messages import code_of
from .._estimators.auto.rule import Moved
from .._estimators.method import Method
from .._estimators.replication import replicate
from .._estimators.sample import Sample
from .._estimators.variance import without_false_zeros
from .._estimators.weighting.plain import Unweighted, Weighted
from .._statistics.ranges import Range
from .._statistics.statistic import critical_value
from .analysis import Options, widening
from .support import Support, support_of
from .wald import f_test, quadratic_form

_READING = (
    "Bias and RMSE take the weighted fit as unbiased. From one sample they are rough: "
    "use them as a check, not to pick the method."
)


@dataclass(frozen=True)
class Contrast:
    """One method's estimate, and its gap from the weighted fit, each with its covariance."""

    coef: Floats
    covariance: Covariance
    df: Floats
    gap: Floats
    gap_covariance: Covariance
    interval_covariance: Covariance  # auto's is that of `fit`, which allows for its bias


@dataclass(frozen=True)
class Compared:
    contrasts: dict[str, Contrast]
    unweighted: Contrast
    basis: Floats | None  # as in an Analysis
    range: Range
    design_df: float
    replicates: str
    sampled: bool
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    support: Support | None  # of the weighted fit
    imputation_df: float = np.inf  # what the number of imputations allows the test of the weights

    def table(self, names: list[str]) -> Table:
        """Taking the weighted fit as unbiased, bias^2 = max(0, gap^2 - var(gap))."""
        parts = list(self.contrasts.values())
        coef, gap = (np.concatenate([getattr(c, name) for c in parts]) for name in ("coef", "gap"))
        se = np.sqrt(np.concatenate([c.covariance.variances for c in parts]))
        noise = np.concatenate([c.gap_covariance.variances for c in parts])
        bias = np.sign(gap) * np.sqrt(np.maximum(gap**2 - noise, 0)) + 0.0
        spread = np.sqrt(np.concatenate([c.interval_covariance.variances for c in parts]))
        margin = critical_value(np.concatenate([c.df for c in parts]), 0.95) * spread
        ends = Range(*(np.tile(end, len(parts)) for end in self.range))
        low, high = ends.holding(coef, coef - margin, coef + margin)
        return {
            "method": [label for label in self.contrasts for _ in names],
            "term": names * len(parts),
            "estimate": coef,
            "std_error": se,
            "bias": bias,
            "rmse": np.hypot(se, bias),
            "conf_low": low,
            "conf_high": high,
        }

    def weights_test(self) -> dict[str, float]:
        """Do the weighted and unweighted fits differ? (Pfeffermann 1993.)

        The Wald statistic is scaled to an F, since its covariance has few degrees of freedom
        (Korn and Graubard 1990).
        """
        fit, d = self.unweighted, self.design_df
        # A gap that varies by no more than the refits' error is structurally zero, as under equal weights.
        varies = ~(fit.gap_covariance.variances <= 1e-12 * fit.covariance.variances)
        varies &= ~np.isnan(fit.gap)
        if not varies.any():
            return {"statistic": 0.0, "df_num": 0, "df_den": d, "p_value": 1.0}
        form, q = np.nan, 0
        if d >= varies.sum():
            form, q = quadratic_form(
                fit.gap, fit.gap_covariance, np.flatnonzero(varies), self.basis
            )
        if q == 0:
            return f_test(np.nan, int(varies.sum()), d + 1 - int(varies.sum()))
        return f_test(form * (d + 1 - q) / (d * q), q, min(d + 1 - q, q * self.imputation_df))


def compare_methods(sample: Sample, methods: dict[str, Method], options: Options) -> Compared:
    """Every variance comes from replicates in which the whole estimator is run again."""
    sample.survey.refuse_negative("A comparison of methods")
    replicates, statistic = sample.survey.replicate_set(), sample.statistic
    contrasts: dict[Method, Contrast] = {}
    df = sample.design_df
    notes = []
    warnings = [*sample.survey.warnings, *sample.survey.later_stage_warnings()]
    if sample.survey.replicates is None and replicates.label.startswith("grouped"):
        df = min(df, len(replicates) - 1)
        notes.append(
            f"To spare a refit for every PSU, they were dealt into {len(replicates)} groups. "
            "For other replicates, give them to the design."
        )
    labels = {Weighted(): "weighted", Unweighted(): "unweighted"}
    labels |= {method: label for label, method in methods.items()}
    estimates = [method._estimate(sample, options.seed) for method in labels]
    runs = replicate(sample, estimates, replicates, options.seed)
    for (method, label), estimate, values in zip(labels.items(), estimates, runs, strict=True):
        gap = values.minus(runs[0])
        gap_covariance = gap.covariance()
        if estimate.noise is not None:  # the gap itself carries one run's Monte Carlo error
            gap_covariance = gap_covariance.with_variances(
                gap_covariance.variances + estimate.noise
            )
        covariance, empty = without_false_zeros(sample, values.covariance())
        coef, move = statistic.user_coef(estimate.coef), statistic.to_user(gap.full)
        for_interval = covariance
        if isinstance(estimate, Moved):
            for_interval = contrasts[Weighted()].covariance
            for_interval = for_interval + widening(move, estimate.limit)
        contrasts[method] = Contrast(
            coef,
            covariance,
            np.full(len(coef), statistic.degrees_of_freedom(df), dtype=float),
            move,
            gap_covariance,
            for_interval,
        )
        warnings += [*estimate.warnings, *values.warnings(label), *empty]
    own, support = contrasts[Weighted()], None
    if not sample.weighted.warnings:
        support = support_of(sample, sample.weighted, own.covariance)
    sampled = any(values.noise is not None for values in runs)
    if sampled:
        notes.append("Monte Carlo variance has been taken out of the MCMC methods' variances.")
    if df < len(sample.names) and statistic.source is not None:
        warnings.append(
            f"The model has {len(sample.names)} coefficients but the design only {df} degrees of "
            "freedom, so the intervals and the test of the weights are NaN. Use fewer terms."
        )
    return Compared(
        {label: contrasts[method] for label, method in methods.items()},
        contrasts[Unweighted()],
        statistic.basis,
        sample.weighted.range(),
        df,
        f"{len(replicates):,} refits of each method ({replicates.label})",
        sampled,
        (*notes, _READING),
        # It measures what a cap does, and so need not guess.
        tuple(own for own in dict.fromkeys(warnings) if code_of(own) != "unknown_totals"),
        support,
    )
