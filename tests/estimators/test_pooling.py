"""Pooling against enumeration of every pattern, written from the formulas alone."""

from functools import cache
from itertools import pairwise, product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, softmax

import svytrim as svt
from support.samples import FAMILIES, FAMILY_IDS, PULLED, arrays, design_of, survey_table
from svytrim._estimators.method import Batch
from svytrim._estimators.strata.target import unpooled_coef


def stratified_table(strata, n=400):
    """The dummy d is absent from the heavier strata, so that their runs are rank deficient."""
    table = survey_table(strata, n=n, levels=strata)
    return table.assign(d=1.0 * ((table.z > 0) & (table.w <= table.w.median())))


def logistic(x, y, w, centre=0.0, precision=0.0):
    beta = np.zeros(x.shape[1])
    for _ in range(60):
        mu = expit(x @ beta)
        information = (x.T * (w * mu * (1 - mu))) @ x + precision
        step = np.linalg.solve(information, x.T @ (w * (y - mu)) - np.dot(precision, beta - centre))
        beta += step / max(1, np.abs(step).max() / 2)
    return beta, information


def enumerate_patterns(table, binary, fraction, patterns):
    """Each pattern's cuts, probability, fitted means, and Gaussian covariance of X'W fitted."""
    x, w = np.column_stack([np.ones(len(table)), table.x, table.d]), table.w.to_numpy()
    y = (table.event if binary else table.y).to_numpy(dtype=float)
    (n, p), stratum = x.shape, np.unique(w, return_inverse=True)[1]
    pooled = logistic(x, y, 1)[0] if binary else np.linalg.lstsq(x, y, rcond=None)[0]
    b = {"sqrt": n**-0.5, "log": np.log(n) / n}.get(fraction, fraction)

    @cache
    def run(first, stop):
        rows = (first <= stratum) & (stratum < stop)
        xs, ys = x[rows], y[rows]
        rank, rss, spread = np.linalg.matrix_rank(xs), 0, 0
        if binary:
            beta, information = logistic(xs, ys, 1, pooled, x.T @ x / n / 225)
            mu = expit(xs @ beta)
            loglik = np.log(np.where(ys == 1, mu, 1 - mu)).sum()
            if b == "none":
                factor = p / 2 * np.log(2 * np.pi) - np.linalg.slogdet(information)[1] / 2 + loglik
            else:
                factor = rank / 2 * np.log(b) + (1 - b) * loglik
        else:
            prior = x.T @ x / (1000 * n * np.sum((y - x @ pooled) ** 2) / (n - p)) * (b == "none")
            inverse = np.linalg.pinv(xs.T @ xs + prior)
            beta = pooled + inverse @ xs.T @ (ys - xs @ pooled)
            mu = xs @ beta
            rss = np.sum((ys - mu) ** 2) + (beta - pooled) @ prior @ (beta - pooled)
            factor = np.linalg.slogdet(inverse)[1] / 2 if b == "none" else rank / 2 * np.log(b)
            spread = (xs.T * w[rows]) @ xs @ inverse @ (xs.T * w[rows]) @ xs
        fitted = np.zeros(n)
        fitted[rows] = mu
        return factor, rss, fitted, spread

    found = []
    for cuts in product([0, 1], repeat=stratum.max()):
        if patterns == "all" or list(cuts) == sorted(cuts, reverse=True):
            edges = [0, *np.flatnonzero(cuts) + 1, stratum.max() + 1]
            factor, rss, fitted, spread = map(
                sum, zip(*(run(*e) for e in pairwise(edges)), strict=True)
            )
            if not binary:
                factor -= (1 if b == "none" else 1 - b) * n / 2 * np.log(rss)
            found.append((cuts, factor, fitted, spread * rss / (n - 2)))
    cuts, factors, fitted, spread = map(np.array, zip(*found, strict=True))
    return x, w, cuts, softmax(factors), fitted, spread


@pytest.mark.parametrize("patterns", ["all", "trim"])
@pytest.mark.parametrize("fraction", ["sqrt", "log", 0.3, "none"])
@pytest.mark.parametrize("binary", [False, True], ids=["gaussian", "logistic"])
@pytest.mark.parametrize(("strata", "n"), [(2, 400), (4, 40), (10, 400)])
def test_pooling_equals_enumeration(strata, n, binary, fraction, patterns):
    table = stratified_table(strata, n)
    x, w, cuts, chance, fitted, spread = enumerate_patterns(table, binary, fraction, patterns)
    fit = svt.fit(
        f"{'event' if binary else 'y'} ~ x + d",
        design_of(table),
        "binomial" if binary else "gaussian",
        method=svt.Pool(fraction, patterns, remainder=False),
        interval="posterior",
    )
    assert_allclose(fit.details["cuts"].probability, chance @ cuts, atol=1e-8)
    assert_allclose(fit.details["patterns"].probability, np.sort(chance)[::-1][:5], atol=1e-8)
    assert fit.details["patterns"].pattern[0].count("|") == cuts[chance.argmax()].sum()
    if binary:
        assert_allclose(fit.coef, logistic(x, chance @ fitted, w)[0], atol=1e-8)
    else:
        bread = np.linalg.inv((x.T * w) @ x)
        each = (fitted * w) @ x @ bread
        assert_allclose(fit.coef, chance @ each, atol=1e-8)
        covariance = bread @ np.tensordot(chance, spread, 1) @ bread
        assert_allclose(fit.vcov, covariance + np.cov(each.T, aweights=chance, ddof=0), atol=1e-8)


@PULLED
@pytest.mark.parametrize("family", FAMILIES, ids=FAMILY_IDS)
def test_the_limits_are_svyglms_fits(r, family):
    response, name, link, r_family = family
    table, formula = survey_table(n=1200, levels=4), f"{response} ~ x + z"
    r.put("d", table.assign(one=1))
    start = "c(-2, 0, 0)" if response == "rare" else "NULL"
    weighted, unweighted = (
        r.svyglm(formula, f"svydesign(~1, weights = ~{w}, data = d)", r_family, start)
        for w in ("w", "one")
    )
    se = np.sqrt(np.diag(weighted["vcov"]))
    pooled = svt.fit(
        formula, design_of(table), name, link=link, method=svt.Pool(1e-300, remainder=False)
    )
    assert_allclose((pooled.coef - unweighted["coef"]) / se, 0, atol=1e-6)
    sample = arrays(formula, design_of(table), name, link)
    if sample.model.family.canonical:  # the identity holds for no other link
        separate = sample.model.user_coef(unpooled_coef(svt.Pool()._layout(sample).data))
        # Outside the Gaussian the weak prior pulls each stratum by about 1 / (225 x its rows).
        assert_allclose(
            (separate - weighted["coef"]) / se, 0, atol=1e-8 if name == "gaussian" else 1e-3
        )


def test_strata_that_differ_plainly_are_not_pooled():
    table = survey_table(levels=5).assign(y=lambda d: d.y + d.w)
    fits = [svt.fit("y ~ x", design_of(table), method=m) for m in ("pool", "weighted")]
    assert_allclose(fits[0].coef, fits[1].coef, rtol=1e-9)
    assert (fits[0].se >= fits[1].se * (1 - 1e-9)).all()


@pytest.mark.parametrize(
    ("formula", "family"), [("y ~ x + d", "gaussian"), ("event ~ x + d", "binomial")]
)
def test_draws_have_the_posterior_moments_and_follow_the_seed(formula, family):
    def run(seed):
        design = design_of(stratified_table(6))
        return svt.fit(formula, design, family, method="pool", interval="posterior", seed=seed)

    fit = run(1)
    assert (abs(fit.draws.mean() - fit.coef) < 4 * fit.se / np.sqrt(4000)).all()
    assert_allclose(fit.draws.std(), fit.se, rtol=4 / np.sqrt(2 * 4000))
    assert_allclose(fit.confint().T, fit.draws.quantile([0.025, 0.975]))
    assert fit.draws.equals(run(1).draws)
    assert not fit.draws.equals(run(2).draws)


@pytest.mark.parametrize(("formula", "family"), [("y ~ x", "gaussian"), ("event ~ x", "binomial")])
def test_a_replicate_is_the_estimator_on_rows_repeated_by_their_factors(formula, family):
    table = survey_table(levels=5)
    factor = np.random.default_rng(0).integers(0, 3, len(table))
    method = svt.Pool(0.05, remainder=False)
    sample = arrays(formula, design_of(table), family)
    refit = method._estimate(sample, None).refit(Batch(sample, (table.w * factor).to_numpy()[None]))
    repeated = svt.fit(
        formula, design_of(table.loc[table.index.repeat(factor)]), family, method=method
    )
    # The weak prior is whitened on the full sample, not on the repeated rows.
    assert_allclose(
        sample.model.user_coef(refit.coef[0]),
        repeated.coef,
        atol=1e-9 if family == "gaussian" else 1e-4,
    )


@pytest.mark.parametrize(
    "options",
    [
        {"fraction": 1},
        {"fraction": "half"},
        {"patterns": "top"},
        {"weight_strata": 0},
        {"remainder": "no"},
    ],
)
def test_bad_options(options):
    with pytest.raises(svt.SvytrimError, match=next(iter(options))):
        svt.Pool(**options)
