import numpy as np
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import design_of, outcome_table

TABLE = outcome_table()
DESIGN = design_of(TABLE)


@pytest.fixture
def r(r):
    r.put("d", TABLE)
    r.run(
        "des <- svydesign(~c, strata = ~s, weights = ~w, data = d, nest = TRUE); d$own <- d$w / mean(d$w)"
    )
    return r


@pytest.mark.parametrize(
    ("formula", "family"), [("event ~ x + k", "binomial"), ("count ~ x + z + offset(t)", "poisson")]
)
def test_aic_and_pseudo_r_squared_are_survey_s(r, formula, family):
    r.run(f"fit <- svyglm({formula}, des, family = quasi{family}(), epsilon = 1e-14)")
    found = svt.fit(formula, DESIGN, family).statistics()
    assert_allclose(found[["effective_parameters", "aic"]], r.array("AIC(fit)[1:2]"), rtol=1e-6)
    assert_allclose(found.r_squared, r.array("1 - fit$deviance / fit$null.deviance"), rtol=1e-6)
    if family == "binomial":  # psrsq's null model forgets an offset
        assert_allclose(
            found[["cox_snell", "nagelkerke"]],
            r.array("c(psrsq(fit), psrsq(fit, 'Nagelkerke'))"),
            rtol=1e-6,
        )


def test_a_linear_model_s(r):
    found = svt.fit("y ~ x + k", DESIGN).statistics()
    r.run(
        "own <- lm(y ~ x + k, d, weights = own); fit <- svyglm(y ~ x + k, des); s2 <- deviance(own) / nrow(d)"
    )
    effects = r.array(
        "sum(diag(solve(s2 * summary(own)$cov.unscaled[-1, -1], vcov(fit)[-1, -1])))"
    )[0]
    expected = (
        r.array("summary(own)$r.squared")[0],
        effects,
        r.array("nrow(d) * (log(2 * pi * s2) + 1)")[0] + 2 * effects,
    )
    assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("response", "family", "call"),
    [
        ("grade", "ordinal", "MASS::polr(f, d, own)"),
        ("grade", "multinomial", "nnet::multinom(f, d, own, trace = FALSE)"),
        ("visits", "negative_binomial", "MASS::glm.nb(f, d, own)"),
        ("Surv(time, died)", "cox", "coxph(f, d, own)"),
    ],
)
def test_the_other_models_likelihoods(r, response, family, call):
    full, null = (
        r.array(f"{{f <- {response} ~ {right}; as.vector(logLik(suppressWarnings({call})))}}")[0]
        for right in ("x + k", "1")
    )
    found = svt.fit(f"{response} ~ x + k", DESIGN, family).statistics()
    assert_allclose(found.cox_snell, -np.expm1(2 * (null - full) / len(TABLE)), rtol=1e-5)
    if response == "grade":
        assert_allclose(
            [found.r_squared, found.aic - 2 * found.effective_parameters],
            [1 - full / null, -2 * full],
            rtol=1e-5,
        )


@pytest.mark.parametrize(
    ("response", "family", "link"),
    [("cost", "gamma", None), ("cost", "gaussian", "log"), ("count", "poisson", "identity")],
)
def test_the_share_of_deviance_under_other_links(r, response, family, link):
    theirs = {
        "gamma": "Gamma()",
        "gaussian": "gaussian('log')",
        "poisson": "quasipoisson('identity')",
    }[family]
    r.run(f"fit <- tight({response} ~ x, des, {theirs})")
    found = svt.fit(f"{response} ~ x", DESIGN, family, link=link).statistics()
    assert_allclose(found.r_squared, r.array("1 - fit$deviance / fit$null.deviance"), rtol=1e-6)


@pytest.mark.parametrize("link", ["identity", "sqrt"])
def test_a_poisson_models_aic_under_other_links(r, link):
    r.run(f"fit <- tight(I(count + 9) ~ x, des, quasipoisson('{link}'))")
    r.run("fit$call$start <- NULL")  # AIC() fits the null model by the same call
    found = svt.fit("I(count + 9) ~ x", DESIGN, "poisson", link=link).statistics()
    assert_allclose(found[["effective_parameters", "aic"]], r.array("AIC(fit)")[:2], rtol=1e-5)


def test_aic_prefers_the_negative_binomial_where_counts_vary_more():
    poisson, wider = (
        svt.fit("visits ~ x", DESIGN, name).statistics()
        for name in ("poisson", "negative_binomial")
    )
    assert wider.aic < poisson.aic - 50
    same = [
        svt.fit("hits + misses ~ x", DESIGN, name).statistics()
        for name in ("poisson", "negative_binomial")
    ]
    assert_allclose(*same)


def test_a_change_of_unit_moves_the_gamma_s_aic_as_it_does_the_gaussian_s():
    for family in "gamma", "gaussian", "inverse_gaussian":
        one, two = (
            svt.fit(f"I(cost * {k}) ~ x", DESIGN, family, link="log").statistics() for k in (1, 10)
        )
        assert_allclose(two.aic - one.aic, 2 * len(TABLE) * np.log(10))
