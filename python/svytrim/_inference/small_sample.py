"""Variances and degrees of freedom for when few PSUs carry the weight (Bell and McCaffrey 2002).

The working model is that the Pearson residuals are independent, with one variance; the weights say
nothing about it. With X the working covariates and M = (X'WX)^-1, PSU i's residuals then have the
covariance B_i = I - P_i Q_i' - Q_i P_i' + P_i S P_i', where P = XM, Q = WX and S = Q'Q.

Bell and McCaffrey multiply the residuals by B_i^(-1/2), to undo their shrinkage. That mixes a PSU's
rows, so a light row's residual comes to be counted with a heavy row's weight. In a sample drawn on the
outcome the light rows have the large residuals, and the variance is then far out. So we correct only
the PSU's weighted scores, which are its residuals' part in the span of Q_i. That is just as unbiased
under the working model, and it is the same thing where a PSU's rows have one weight.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._algebra.arrays import Floats, Ints, slices
from .._algebra.covariance import Covariance
from .._checks.errors import SvytrimError
from .._checks.limits import check_memory
from .._checks.messages import option
from .._design.by_cell import summing
from .._design.linearisation import stage_factors
from .._design.stages import Stage
from .._design.steps import Linearisation
from .._design.survey import Survey
from .._design.variance import other_error, reported_linearisation, row_influences
from .._estimators.averaged import model_sample
from .._estimators.method import Reweighted
from .._estimators.sample import Sample
from .._estimators.variance import Variance, linearised
from .._statistics.margins import MarginFit
from .._statistics.regression import RegressionFit


def refusal(sample: Sample) -> str | None:
    """Why the correction cannot be had, if it cannot."""
    survey, flag = sample.survey, option("small_sample", True)
    if not (model := sample.statistic.source or sample.statistic).is_glm:
        return f"{flag} is for GLMs, not {model.noun}. Leave it out."
    if survey.replicates is not None:
        return (
            f"{flag} corrects the PSUs' residuals, and this design's variance comes from replicates. "
            f"Describe it by its strata and PSUs alone, or leave {flag} out."
        )
    if len(survey.stages) > 1:
        return (
            f"{flag} needs a variance that rests on the PSUs alone, and with an fpc this one has later "
            f"stages too. Leave out the fpc, which is cautious, or {flag}."
        )
    return None


def check_sample(sample: Sample) -> None:
    sample.survey.refuse_negative(option("small_sample", True))
    if (reason := refusal(sample)) is not None:
        raise SvytrimError(reason)


@dataclass(frozen=True)
class _Spread:
    """The variance estimate as a quadratic form z'Kz in the PSUs' totals z.

    Within a stratum K = factor * (I - share * ones).
    """

    stage: Stage
    factor: Floats  # (units,)
    share: Floats  # (strata,)

    @classmethod
    def of(cls, survey: Survey) -> "_Spread":
        stage = survey.stages[0]
        factor, share = stage_factors(stage, survey.lonely_rule, survey.domain)
        if len(share) == 1:  # corrected residuals need no centring
            factor, share = factor * (1 - share), 0 * share
        return cls(stage, factor[stage.stratum], share)

    def _centres(self, values: Floats) -> Floats:
        """(..., units): each unit's stratum mean."""
        sums = np.add.reduceat(values, self.stage.first_unit, axis=-1)
        return (sums * self.share)[..., self.stage.stratum]

    def times(self, values: Floats) -> Floats:
        """values (..., units) @ K."""
        return self.factor * (values - self._centres(values))

    def traces(self, variances: Floats) -> tuple[float, float]:
        """tr(KD) and tr(KDKD) for a diagonal D."""
        own, share = self.factor * variances, self.share[self.stage.stratum]
        return own @ (1 - share), own @ (own * (1 - 2 * share) + share * self._centres(own))


def _working(fit: RegressionFit) -> tuple[Floats, Floats]:
    """What turns the covariates into the working ones (n,), and the Pearson residuals."""
    model, family, eta = fit.model, fit.model.family, fit.model.predictor(fit.coef)
    gain = model.with_trials(family.gain(eta))
    root = np.sqrt(gain * family.slope(eta))
    scores = gain * (model.y - family.mean(eta))
    return root, np.divide(scores, root, out=np.zeros_like(root), where=root > 0)


def _corrected(p: Floats, q: Floats, values: Floats, unit: Ints) -> Floats:
    """U (U'B_i U)^(-1/2) U' @ values (n, k) in each PSU, where U is an orthonormal basis of Q_i.

    Directions that the fit absorbs whole are dropped.
    """
    order, sizes = np.argsort(unit, kind="stable"), np.bincount(unit)
    starts, s, out = np.cumsum(sizes) - sizes, q.T @ q, np.zeros_like(values)
    for size in np.unique(sizes[sizes > 0]):
        members = order[starts[sizes == size, None] + np.arange(size)]
        for some in slices(len(members), 1_000_000 // (size * len(s))):
            rows = members[some]
            basis, lengths, _ = np.linalg.svd(q[rows], full_matrices=False)
            basis *= (lengths > 1e-9 * lengths[:, :1])[:, None]
            own_p, own_q = (basis.swapaxes(1, 2) @ each[rows] for each in (p, q))
            half = own_p @ (own_p @ s / 2 - own_q).swapaxes(1, 2)
            shifts, vectors = np.linalg.eigh(half + half.swapaxes(1, 2))
            roots = np.where(shifts > 1e-10 - 1, np.maximum(1 + shifts, 1e-10) ** -0.5, 0)
            basis = basis @ vectors
            out[rows] = basis @ (roots[..., None] * (basis.swapaxes(1, 2) @ values[rows]))
    return out


def bell_mccaffrey(sample: Sample, estimate: Reweighted) -> tuple[Variance, Floats]:
    """The corrected variance, and each estimate's Satterthwaite degrees of freedom."""
    if not isinstance(estimate.fit, MarginFit):
        return _of_combinations(sample, estimate, np.eye(len(estimate.fit.coef)))
    # The correction is to the coefficients' part of a margin's variance.
    model, own = model_sample(sample), replace(estimate, fit=estimate.fit.model)
    (inner, text, _), _ = bell_mccaffrey(model, own)
    rows = estimate.fit.user_gradient
    change = (inner - linearised(model, own).covariance).combined(rows)
    variance = Variance(linearised(sample, estimate).covariance + change, text)
    return variance, satterthwaite(model, own, rows)


def satterthwaite(sample: Sample, estimate: Reweighted, rows: Floats) -> Floats:
    """The degrees of freedom of linear combinations (m, k) of the estimates."""
    if isinstance(fit := estimate.fit, MarginFit):
        sample, estimate = model_sample(sample), replace(estimate, fit=fit.model)
        rows = rows @ np.nan_to_num(fit.user_gradient)
    return _of_combinations(sample, estimate, np.nan_to_num(rows))[1]


def _of_combinations(sample: Sample, estimate: Reweighted, rows: Floats) -> tuple[Variance, Floats]:
    """For linear combinations (m, p) of a regression's coefficients."""
    fit, survey = estimate.fit, sample.survey
    assert isinstance(fit, RegressionFit)
    check_memory(
        option("small_sample", True),
        64.0 * len(fit.weights) * max(rows.shape),
        "Leave it out, or use fewer terms.",
    )
    spread, (root, residuals) = _Spread.of(survey), _working(fit)
    unit = spread.stage.unit[survey.rows]
    to_units = summing(unit, len(spread.factor)).tocsr()
    x, mean = np.asarray(fit.model.x) * root[:, None], np.abs(fit.weights).mean()
    weights = fit.weights[:, None] / mean
    p, q = x @ (fit.bread * mean), x * weights
    # Row by row, what a unit of residual adds to each combination.
    plain = (p * weights) @ (rows @ fit.model.basis).T
    corrected = _corrected(p, q, np.column_stack([plain, residuals]), unit)
    step = estimate.step
    if survey.steps or isinstance(step, Linearisation):
        _, survey, [step] = reported_linearisation(survey, [fit.influence()], [step])
    scores = row_influences(survey, plain * corrected[:, -1:], step)
    totals = (summing(spread.stage.unit, len(spread.factor)) @ scores).T
    covariance = Covariance(((spread.times(totals).T, totals.T),))

    s, expected, df = q.T @ q, np.zeros(len(totals)), np.full(len(totals), float(sample.design_df))
    for j, loading in enumerate(corrected.T[:-1]):
        # Under the working model the totals have the covariance diag(d) + a'b + b'a.
        loaded = to_units.multiply(loading)
        d, a = to_units @ loading**2, (loaded @ p).T
        b = s @ a / 2 - (loaded @ q).T
        ka, kb = spread.times(a), spread.times(b)
        (first, second), cross = spread.traces(d), ka @ b.T
        expected[j] = first + 2 * np.trace(cross)
        second += 4 * np.sum(ka * kb * d) + 2 * np.sum(cross * cross.T + (ka @ a.T) * (kb @ b.T))
        if expected[j] > 1e-10 * first:
            df[j] = expected[j] ** 2 / second
    if len(spread.share) > 1:  # centring within strata has made part of the correction already
        true = np.array([spread.traces(d)[0] for d in (to_units @ plain**2).T])
        scale = np.sqrt(
            np.divide(true, expected, out=np.ones_like(true), where=expected > 1e-10 * true)
        )
        covariance = covariance.rescaled(scale)
    if survey.has_other_error:
        covariance += other_error(survey, [fit.influence()], [step]).combined(
            rows @ fit.model.basis
        )
    return Variance(covariance, "Bell-McCaffrey linearisation"), df
