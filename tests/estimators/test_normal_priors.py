import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, softmax

import svytrim as svt
from support.samples import FAMILIES, FAMILY_IDS, PULLED, design_of, survey_table

H = 5
TABLE = survey_table(n=150, levels=H)
STRATUM = np.unique(TABLE.w, return_inverse=True)[1]
X, W = np.column_stack([np.ones(150), TABLE.x]), TABLE.w.to_numpy()
WHITE = np.linalg.qr(X)[0] * np.sqrt(150)
BY_STRATUM = (np.eye(H)[STRATUM][:, :, None] * WHITE[:, None]).reshape(150, -1)


def fit(formula, method, *args, table=TABLE, **options):
    return svt.fit(formula, design_of(table), *args, method=method, interval="posterior", **options)


def test_exchangeable_with_tau_fixed_is_the_shrinkage_mean():
    """Xia and Elliott (2016), section 2.3, with tau in units of sigma."""
    table, tau = TABLE.iloc[:137], 0.3
    groups = table.groupby("w")
    n, mean, population = groups.size(), groups.y.mean(), groups.w.sum()
    share = tau**2 * n / (tau**2 * n + 1)
    shrunk = share * mean + (1 - share) * np.average(mean, weights=n / (n * tau**2 + 1))
    found = fit("y ~ 1", svt.Smooth("exchangeable", tau=tau), table=table)
    assert_allclose(found.coef, (n * mean + (population - n) * shrunk).sum() / population.sum())
    assert_allclose(found.details["stratum_coefficients"][["raw", "smoothed"]].T, [mean, shrunk])


@PULLED
@pytest.mark.parametrize("family", FAMILIES, ids=FAMILY_IDS)
def test_the_limits_of_tau_are_svyglms_fits(r, family):
    response, name, link, r_family = family
    table, formula = survey_table(n=1200, levels=4), f"{response} ~ x + z"
    r.put("d", table.assign(one=1))
    start = "c(-2, 0, 0)" if response == "rare" else "NULL"
    # No pooling is the weighted fit under a canonical link only.
    for tau, weights in [(0, "one"), (1e6, "w")][: 2 if link is None else 1]:
        expected = r.svyglm(
            formula, f"svydesign(~1, weights = ~{weights}, data = d)", r_family, start
        )
        method = svt.Smooth("exchangeable", tau=tau, remainder=False)
        gap = fit(formula, method, name, link=link, table=table).coef - expected["coef"]
        # Outside the Gaussian the weak prior on the strata's mean remains.
        tolerance = 1e-6 if name == "gaussian" or tau == 0 else 1e-3
        assert_allclose(gap / np.sqrt(np.diag(expected["vcov"])), 0, atol=tolerance)


def dense_prior(prior, rho):
    h = np.arange(1.0, H + 1)
    trend = np.vander(h, 2 if prior in ("linear", "spline") else 1)
    if prior == "spline":  # a twice-summed white noise, on a fine grid
        ramps = np.maximum(h[:, None] - (np.arange(50_000) + 0.5) * H / 50_000, 0)
        kernel, off_line = ramps @ ramps.T, np.eye(H) - trend @ np.linalg.pinv(trend)
        return trend, kernel * H / np.trace(off_line @ kernel)
    kernel = {"ar1": rho ** abs(h - h[:, None]), "random_walk": np.minimum(h, h[:, None]) * 6 / H}
    return trend, kernel.get(prior, np.eye(H))


def nodes(prior):
    """A plain grid in log tau, and in rho, with the log of the half-Cauchy prior's mass."""
    rhos = (np.arange(40) + 0.5) / 40 if prior == "ar1" else [0]
    for rho in rhos:
        trend, kernel = dense_prior(prior, rho)
        for tau in np.exp(np.arange(-13, 5, 0.3)):
            yield trend, kernel * tau**2, np.log(tau / (1 + tau**2))


PRIORS = ["exchangeable", "ar1", "linear", "spline", "random_walk"]


@pytest.mark.parametrize("prior", PRIORS)
def test_gaussian_priors_match_generalised_least_squares(prior):
    y, to_b = TABLE.y.to_numpy(), np.linalg.solve((X.T * W) @ X, X.T * W)
    log_weights, means, covariances = [], [], []
    for trend, kernel, log_prior in nodes(prior):
        fixed = BY_STRATUM @ np.kron(trend, np.eye(2))
        marginal = np.eye(150) + BY_STRATUM @ np.kron(kernel, np.eye(2)) @ BY_STRATUM.T
        inverse = np.linalg.inv(marginal)
        information = fixed.T @ inverse @ fixed
        residual = inverse - inverse @ fixed @ np.linalg.solve(information, fixed.T @ inverse)
        df, squares = 150 - fixed.shape[1], y @ residual @ y
        volume = np.linalg.slogdet(marginal)[1] + np.linalg.slogdet(information)[1]
        log_weights.append(log_prior - (volume + df * np.log(squares)) / 2)
        means.append(to_b @ (y - residual @ y))
        covariances.append(to_b @ (np.eye(150) - residual) @ to_b.T * squares / (df - 2))
    chance, found = softmax(log_weights), fit("y ~ x", svt.Smooth(prior), seed=1)
    covariance = np.tensordot(chance, covariances, 1) + np.cov(
        np.transpose(means), aweights=chance, ddof=0
    )
    tolerance = 2e-3 if prior == "ar1" else 1e-5  # both grids in rho are coarse
    assert_allclose((found.coef - chance @ means) / found.se, 0, atol=tolerance)
    assert_allclose(found.se, np.sqrt(np.diag(covariance)), rtol=tolerance)
    assert_allclose(found.draws.std(), found.se, rtol=4 / np.sqrt(2 * 4000))


def newton(x, y, w, precision=0.0, offset=0.0):
    beta = np.zeros(x.shape[1])
    for _ in range(12):
        mu = expit(offset + x @ beta)
        information = (x.T * (w * mu * (1 - mu))) @ x + precision
        beta += np.linalg.solve(information, x.T @ (w * (y - mu)) - np.dot(precision, beta))
    return beta, information, mu


@pytest.mark.parametrize("prior", PRIORS)
def test_logistic_priors_match_a_dense_laplace_approximation(prior):
    y = TABLE.event.to_numpy()
    pooled, log_weights, fitted = X @ newton(X, y, 1)[0], [], []
    for trend, kernel, log_prior in nodes(prior):
        # The weak prior, of variance 225, falls on the strata's part along the trend.
        on = trend @ np.linalg.pinv(trend)
        off = np.eye(H) - on
        values, vectors = np.linalg.eigh(225 * H * on + off @ kernel @ off)
        x = BY_STRATUM @ np.kron(vectors * np.sqrt(np.maximum(values, 0)), np.eye(2))
        beta, information, mu = newton(x, y, 1, np.eye(2 * H), pooled)
        loglik = np.log(np.where(y, mu, 1 - mu)).sum()
        log_weights.append(
            log_prior + loglik - (beta @ beta + np.linalg.slogdet(information)[1]) / 2
        )
        fitted.append(mu)
    found = fit("event ~ x", svt.Smooth(prior, remainder=False), "binomial")
    expected = newton(X, softmax(log_weights) @ fitted, W)[0]
    assert_allclose((found.coef - expected) / found.se, 0, atol=2e-3 if prior == "ar1" else 1e-4)


@pytest.mark.parametrize(
    ("formula", "family"), [("event ~ x", "binomial"), ("count ~ x", "poisson")]
)
def test_posterior_sd_reaches_the_ordinary_one_when_tau_is_zero(formula, family):
    table = TABLE.assign(w=1 + STRATUM * 1e-4)
    found = fit(formula, svt.Smooth(tau=0), family, table=table)
    mu = found.predict().to_numpy()
    variance = mu * (1 - mu) if family == "binomial" else mu
    assert_allclose(found.vcov, np.linalg.inv((X.T * variance) @ X), rtol=1e-3)


def test_raw_coefficients_that_a_stratum_cannot_give_are_nan():
    table = TABLE.assign(d=(TABLE.z > 0) * (STRATUM > 0) * 1.0)
    found = fit("y ~ x + d", "smooth", table=table).details["stratum_coefficients"]
    assert found[found.raw.isna()][["stratum", "term"]].to_numpy().tolist() == [[1, "d"]]
    assert_allclose(
        found.raw[:2], np.polyfit(table.x[STRATUM == 0], table.y[STRATUM == 0], 1)[::-1]
    )


@pytest.mark.parametrize(
    ("prior", "options"),
    [
        ("random_walk", {"chains": 2}),
        ("random_walk", {"published": True}),
        ("random_walk", {"rho": 0.5}),
        ("ar1", {"rho": 1}),
        ("spline", {"lambda_rate": 1}),
        ("laplace", {"tau": 1}),
        ("laplace", {"mean_variance": 1}),
        ("laplace", {"draws": 0}),
    ],
)
def test_options_that_do_not_apply_are_errors(prior, options):
    with pytest.raises(svt.SvytrimError, match=next(iter(options))):
        svt.Smooth(prior, **options)
