"""Hard numerical and degenerate cases, for every method."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.optimize import minimize

import svytrim as svt
from support.oracle import assert_matches
from support.samples import (
    FAMILIES,
    FAMILY_IDS,
    METHODS,
    PULLED,
    THIN,
    UNIT_FREE,
    design_of,
    survey_table,
)

pytestmark = pytest.mark.filterwarnings("ignore:(MCMC has not settled|.*predicted weight)")
TABLE = survey_table()


def fit(formula, table, *args, **options):
    return svt.fit(formula, design_of(table), *args, seed=1, **options)


def test_collinear_columns_are_dropped_as_in_r(r):
    table = TABLE.assign(sum=TABLE.x + TABLE.z, one=3.0)
    formula = "y ~ x + one + z + sum + g"
    with pytest.warns(svt.SvytrimWarning, match="collinear with earlier ones: one, sum"):
        ours = fit(formula, table, method="weighted")
    r.put("d", table)
    r.run("des <- svydesign(~c, strata = ~s, weights = ~w, data = d, nest = TRUE)")
    assert list(r.run(f"names(coef(svyglm({formula}, des)))")) == [
        "(Intercept)",
        "x",
        "z",
        "gb",
        "gc",
    ]
    assert_matches(ours, r.svyglm("y ~ x + z + g"))


@pytest.mark.parametrize("method", METHODS)
def test_collinear_columns_change_no_method(method):
    with pytest.warns(svt.SvytrimWarning, match="collinear"):
        padded = fit("y ~ x + I(2 * x + 1)", TABLE, method=method)
    assert_allclose(padded.coef, fit("y ~ x", TABLE, method=method).coef, rtol=1e-7)


@pytest.mark.filterwarnings("ignore:The variance of")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("I(x > 0) ~ x", "binomial"),
        ("I(event * (g != 'b')) ~ g", "binomial"),
        ("I(count * (g != 'b')) ~ g", "poisson"),
    ],
)
def test_separation_is_named(formula, family, method):
    with pytest.warns(svt.SvytrimWarning, match="Separation"):
        assert np.isfinite(fit(formula, TABLE, family, method=method).coef).all()


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_a_separated_level_leaves_the_other_coefficients_right(link):
    formula, options = "I(event * (g != 'a')) ~ x + g", {"link": link, "method": "weighted"}
    with pytest.warns(svt.SvytrimWarning, match="Separation"):
        whole = fit(formula, TABLE, "binomial", **options)
    rest = svt.fit(formula, design_of(TABLE).subset("g != 'a'"), "binomial", **options)
    assert_allclose([whole.coef["x"], whole.se["x"]], [rest.coef["x"], rest.se["x"]], rtol=1e-6)


def test_a_level_of_very_small_weights_is_not_taken_for_separation():
    table = TABLE.assign(w=TABLE.w * np.where(TABLE.g == "b", 1e-7, 1))
    light, usual = (fit("event ~ g", t, "binomial", method="weighted") for t in (table, TABLE))
    assert_allclose([light.coef, light.se], [usual.coef, usual.se], rtol=1e-6)


def test_no_convergence_is_named():
    with pytest.warns(svt.SvytrimWarning, match="No convergence.*reached 1"):
        fit("I(x + z / 4 > -0.3) ~ x", TABLE, "binomial", link="log", method="weighted")


@pytest.mark.parametrize("seed", range(4))
def test_a_log_binomial_fit_at_the_boundary_is_the_constrained_maximum(seed):
    table = survey_table(seed).assign(hit=lambda d: 1 * (2 * d.x + d.z + 5 * d.t > 1))
    x, y, w = np.column_stack([np.ones(600), table.x, table.z]), table.hit, table.w / table.w.sum()

    def loss(coef):
        eta = np.minimum(x @ coef, -1e-12)
        return -w @ np.where(y, eta, np.log(-np.expm1(eta)))

    wall = {"type": "ineq", "fun": lambda coef: -x @ coef, "jac": lambda _: -x}
    best = minimize(loss, [-3, 0, 0], method="SLSQP", constraints=wall, options={"ftol": 1e-14})
    for method in "weighted", "auto":
        with pytest.warns(svt.SvytrimWarning, match="best on that boundary"):
            found = fit("hit ~ x + z", table, "binomial", link="log", method=method)
        assert_allclose(found.coef, best.x, atol=1e-5)


@PULLED
@pytest.mark.parametrize("method", UNIT_FREE)
def test_large_responses_and_calendar_years(method):
    table = TABLE.assign(y=np.round(TABLE.y * 2**20) / 2**20, year=np.round(TABLE.x * 5))
    small = fit("y ~ z + year + I(year^2)", table, method=method)
    large = fit(
        "y ~ z + year + I(year^2)",
        table.assign(y=table.y + 1e9, year=table.year + 2010),
        method=method,
    )
    if method == "auto":  # year is another number at another origin, and auto moves each number
        rows = np.array([[1, 0, -2010, 2010**2], [0, 1, 0, 0], [0, 0, 1, -4020], [0, 0, 0, 1]])
        small, large = small.contrast(rows), large.contrast(np.eye(4))
        expected = small.coef + np.array([1e9, 0, 0, 0])
    else:
        a, b, c, d = small.coef
        expected = [a + 1e9 - 2010 * c + 2010**2 * d, b, c - 2 * 2010 * d, d]
    assert_allclose((large.coef - expected) / large.se, 0, atol=1e-6)
    assert_allclose(large.se.iloc[[1, 3]], small.se.iloc[[1, 3]], rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("response", "family"), [("y", "gaussian"), ("event", "binomial"), ("count", "poisson")]
)
@pytest.mark.parametrize(
    "weights", [7.0, np.resize([44.2099991, 44.21], 600)], ids=["equal", "rounded"]
)
def test_equal_weights_give_the_ordinary_fit(weights, response, family, method):
    table = TABLE.assign(w=weights)
    found = fit(f"{response} ~ x + g", table, family, method=method)
    assert np.isfinite(found.se).all()
    assert len(found.details.get("weight_strata", [1])) == 1
    if method in UNIT_FREE:
        ordinary = fit(f"{response} ~ x + g", table, family, method="unweighted")
        assert_allclose(found.coef, ordinary.coef, atol=1e-7)


def thin_table():
    """The heaviest stratum has two rows, and the next has no events."""
    table = survey_table(levels=4)
    table.loc[table.w == table.w.max(), ["event", "rare", "hits", "count"]] = 0
    table.loc[[5, 6], "w"] = 300
    return table.assign(misses=table.misses + 1)


@PULLED
@THIN
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("family", FAMILIES, ids=FAMILY_IDS)
def test_strata_that_are_tiny_or_have_no_events(family, method):
    response, name, link, _ = family
    if family in FAMILIES[-3:] and getattr(method, "prior", None) == "laplace":
        with pytest.raises(svt.SvytrimError, match="no sampler"):
            svt.fit(f"{response} ~ x", design_of(survey_table()), name, link=link, method=method)
        return
    found, reference = (
        fit(f"{response} ~ x + g", thin_table(), name, link=link, method=m)
        for m in (method, "weighted")
    )
    assert (found.se > 0).all()
    if "weight_strata" in found.details:
        assert (abs(found.coef - reference.coef) < 3 * reference.se).all()


@pytest.mark.parametrize("method", METHODS)
def test_an_exact_fit_has_no_false_precision(method):
    with pytest.warns(svt.SvytrimWarning, match="fit exactly"):
        found = fit("I(1 + 2 * x) ~ x", TABLE, method=method)
    assert_allclose(found.coef, [1, 2], atol=1e-3 if method not in UNIT_FREE else 1e-9)
    assert found.se.isna().all()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {"family": "logistic"}, "'binomial'"),
        ("y ~ x", {"link": "probit"}, "no link 'probit'"),
        ("count ~ x", {"family": "binomial"}, "from 0 to 1.*cbind"),
        ("x ~ z", {"family": "poisson"}, "at least 0"),
        ("count ~ z", {"family": "gamma"}, "above 0"),
        ("cbind(hits, misses) ~ z", {}, "family='binomial'"),
        ("y ~ x", {"method": "PWTF3"}, "Did you mean 'PWTF"),
        ("y ~ x", {"method": "weighted", "interval": "posterior"}, "applies to pooling"),
        ("y ~ x", {"interval": "posterior", "df": 3}, "does not apply"),
        ("y ~ x", {"df": 0}, "above 0"),
        ("y ~ x", {"n_jobs": 0}, "n_jobs"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(svt.SvytrimError, match=message):
        fit(formula, TABLE, **options)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_an_identity_link_at_the_edge_finds_the_constrained_maximum(family):
    table = survey_table(n=200).assign(event=lambda d: d.event * (d.x > -0.3))
    with pytest.warns(svt.SvytrimWarning, match="edge of its range"):
        fit = svt.fit("event ~ x", design_of(table), family, link="identity")
    x, y, w = np.column_stack([np.ones(200), table.x]), table.event, table.w / table.w.sum()

    def loss(coef):
        mu = np.clip(x @ coef, 1e-12, 1 - 1e-12 if family == "binomial" else None)
        return -w @ (y * np.log(mu) + ((1 - y) * np.log1p(-mu) if family == "binomial" else -mu))

    def least_at(slope):  # the problem is convex, so one search inside another finds its minimum
        ends = -slope * table.x.min(), 1 - slope * table.x.max() if family == "binomial" else 2
        return optimize.minimize_scalar(
            lambda a: loss([a, slope]), bounds=ends, options={"xatol": 1e-12}
        )

    slope = optimize.minimize_scalar(
        lambda b: least_at(b).fun, bounds=(0, 0.5), options={"xatol": 1e-9}
    ).x
    assert_allclose(fit.coef, [least_at(slope).x, slope], atol=1e-5)


@pytest.mark.parametrize("method", ["weighted", "auto"])
@pytest.mark.parametrize("replicated", [False, True])
def test_contrasts_and_tests_of_a_cubic_in_calendar_years(method, replicated):
    design = design_of(TABLE.assign(year=2010 + np.round(TABLE.x * 5)))
    design = design.with_replicates() if replicated else design
    raw, centred = (
        svt.fit(f"y ~ {u} + I({u}^2) + I({u}^3)", design, method=method)
        for u in ("year", "I(year - 2010)")
    )
    found, expected = raw.contrast(2012.0 ** np.arange(4)), centred.contrast([1, 2, 4, 8])
    assert_allclose([found.coef, found.se], [expected.coef, expected.se], rtol=1e-5)
    tests = [each.wald_test(list(each.coef.index[1:])) for each in (raw, centred)]
    assert np.isfinite(tests).all()
    if method == "weighted":
        assert_allclose(*tests, rtol=1e-5)
        assert_allclose(raw.predict(se=True), centred.predict(se=True), rtol=1e-5)
