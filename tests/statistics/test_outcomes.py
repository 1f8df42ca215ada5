"""Ordinal, multinomial, negative binomial and Cox models, against live R."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import OUTCOMES, THIN, design_of, outcome_table

TABLE = outcome_table()
DESIGN = design_of(TABLE)
RIGHT = "x + z + k"
DESIGNS = {
    "clusters": (DESIGN, "des"),
    "domain": (DESIGN.subset("s != 2 & z > -1"), "subset(des, s != 2 & z > -1)"),
    "calibrated": (DESIGN.calibrate("~ t", [45_000, 4_400]), "calibrate(des, ~t, c(45000, 4400))"),
    "jackknife": (DESIGN.with_replicates(), "as.svrepdesign(des, 'JKn')"),
}
each_model = pytest.mark.parametrize(("response", "family"), OUTCOMES, ids=[f for _, f in OUTCOMES])


@pytest.fixture
def r(r):
    r.put("d", TABLE)
    r.run("des <- svydesign(~c, strata = ~s, weights = ~w, data = d, nest = TRUE)")
    r.run("des$variables$w <- NULL")  # it would hide svyolr's own replicate weights
    return r


def assert_close(fit, coef, vcov, tolerance=1e-6):
    se = np.sqrt(np.diag(vcov))
    assert_allclose(fit.coef / se, coef / se, rtol=0, atol=tolerance)
    assert_allclose(
        fit.vcov / np.outer(se, se), vcov / np.outer(se, se), rtol=0, atol=2 * tolerance
    )


@pytest.mark.parametrize("link", ["logit", "probit"])
@pytest.mark.parametrize("design", DESIGNS)
def test_ordinal_is_svyolr(r, design, link):
    ours, theirs = DESIGNS[design]
    fit = svt.fit(f"grade ~ {RIGHT}", ours, "ordinal", link=link, method="weighted")
    method = "logistic" if link == "logit" else link
    r.run("control <- list(reltol = 1e-16, maxit = 1000)")
    r.run(f"fit <- svyolr(grade ~ {RIGHT}, {theirs}, method = '{method}', control = control)")
    if (design, link) == ("jackknife", "probit"):  # svyolr's replicates forget the link
        r.run(f"""fit <- withReplicates({theirs}, function(w, data) coef(svyolr(grade ~ {RIGHT},
            svydesign(~1, weights = w, data = data), method = 'probit', control = control)))""")
    # svyolr stops when its likelihood does, and takes its Hessian by differences with a step of 1e-3.
    assert_close(fit, r.array("coef(fit)"), r.array("vcov(fit)"), 2e-5)
    assert list(fit.coef.index[-3:]) == list(r.run("tail(names(coef(fit)), 3)"))
    assert design == "jackknife" or fit.df == r.array("fit$df.residual")[0]


@pytest.mark.parametrize(
    "formula",
    [
        f"Surv(time, died) ~ {RIGHT}",
        f"Surv(ceiling(time), died) ~ {RIGHT} + offset(t)",
        "Surv(floor(entry), ceiling(time), died == 1) ~ x * z + strata(k)",
    ],
    ids=["plain", "ties", "strata and entry"],
)
@pytest.mark.parametrize("design", DESIGNS)
def test_cox_is_svycoxph(r, design, formula):
    ours, theirs = DESIGNS[design]
    fit = svt.fit(formula, ours, "cox", method="weighted")
    if design == "jackknife":  # refits, to cover the offset and the strata too
        r.run(f"""fit <- withReplicates({theirs}, function(w, data) coef(coxph({formula},
            cbind(data, own = w + 1e-12), weights = own, robust = FALSE)))""")
    else:
        r.run(f"own <- {theirs}; fit <- svycoxph({formula}, own)")
        assert fit.df == r.array("fit$degf.resid")[0]
    assert_close(fit, r.array("coef(fit)"), r.array("vcov(fit)"))


def test_cox_with_replicates_is_svycoxph(r):
    fit = svt.fit(
        f"Surv(ceiling(time), died) ~ {RIGHT}", DESIGNS["jackknife"][0], "cox", method="weighted"
    )
    r.run(
        f"own <- as.svrepdesign(des, 'JKn'); fit <- svycoxph(Surv(ceiling(time), died) ~ {RIGHT}, own)"
    )
    assert_close(fit, r.array("coef(fit)"), r.array("vcov(fit)"))


@pytest.mark.parametrize(
    ("response", "family", "call", "tolerance"),
    [
        # nnet is a quasi-Newton search that stops when its likelihood does.
        (
            "grade",
            "multinomial",
            "c(t(coef(nnet::multinom(f, data, own, trace = FALSE, reltol = 1e-16, maxit = 1000))))",
            2e-5,
        ),
        (
            "visits",
            "negative_binomial",
            "coef(MASS::glm.nb(f, data, own, control = glm.control(1e-13, 200)))",
            1e-6,
        ),
    ],
    ids=["multinomial", "negative binomial"],
)
def test_the_others_are_r_s_fits_in_each_replicate(r, response, family, call, tolerance):
    formula = f"{response} ~ {RIGHT}" + " + offset(t)" * (response == "visits")
    fit = svt.fit(formula, DESIGNS["jackknife"][0], family, method="weighted")
    r.run(f"""fit <- withReplicates(as.svrepdesign(des, 'JKn'), function(w, data) {{
        f <- {formula}; data$own <- w / 50; suppressWarnings({call}) }})""")
    assert_close(fit, r.array("coef(fit)"), r.array("vcov(fit)"), tolerance)


@each_model
def test_linearisation_is_the_derivative_in_the_weights(response, family):
    formula, step, steps = f"{response} ~ {RIGHT}", 1e-5, []
    for _, rows in TABLE.groupby(["s", "c"]).groups.items():
        moved = (TABLE.assign(w=TABLE.w * (1 + h * TABLE.index.isin(rows))) for h in (step, -step))
        up, down = (
            svt.fit(formula, design_of(each), family, method="weighted").coef for each in moved
        )
        steps.append((up - down) / (2 * step))
    totals = np.reshape(steps, (5, 4, -1))
    totals = (totals - totals.mean(axis=1, keepdims=True)).reshape(20, -1)
    fit = svt.fit(formula, DESIGN, family, method="weighted")
    assert_close(fit, fit.coef, totals.T @ totals * 4 / 3)


@pytest.mark.filterwarnings("ignore:The standard error of")
def test_special_cases_are_glms():
    def both(formula, family, other, **options):
        return (
            svt.fit(formula, DESIGN, name, method="weighted", **options) for name in (family, other)
        )

    ordinal, logistic = both("event ~ x + z", "ordinal", "binomial")
    assert_allclose(ordinal.coef, np.roll(logistic.coef * [-1, 1, 1], -1))
    assert_allclose(ordinal.se, np.roll(logistic.se, -1))
    for formula, family, other in (
        ("event ~ x + z", "multinomial", "binomial"),
        ("hits + misses ~ x", "negative_binomial", "poisson"),
    ):
        ours, glm = both(formula, family, other)
        assert_close(ours, glm.coef.to_numpy(), glm.vcov.to_numpy())
    assert ours.details["dispersion"].theta[0] == np.inf


def test_predictions(r):
    new = TABLE.head(7)
    r.run("new <- d[1:7, ]; d$own <- d$w / 50")
    for family, call in (
        ("ordinal", "MASS::polr(f, d, own, control = list(reltol = 1e-16))"),
        ("multinomial", "nnet::multinom(f, d, own, trace = FALSE, reltol = 1e-16)"),
    ):
        fit = svt.fit(f"grade ~ {RIGHT}", DESIGN, family, method="weighted")
        expected = r.array(
            f"{{f <- grade ~ {RIGHT}; predict(suppressWarnings({call}), new, 'probs')}}"
        )
        assert_allclose(fit.predict(new), expected, rtol=1e-5)
        assert list(fit.predict(new)) == list(TABLE.grade.cat.categories)
    link = fit.predict(new, scale="link", se=True)
    row = fit.contrast(
        {
            "mild:Intercept": 1,
            "mild:x": new.x[0],
            "mild:z": new.z[0],
            "mild:k[T.b]": 1 * (new.k[0] == "b"),
            "mild:k[T.c]": 1 * (new.k[0] == "c"),
        }
    )
    assert_allclose(link.xs("mild", axis=1, level=1).iloc[0], [row.coef.iloc[0], row.se.iloc[0]])
    cox = svt.fit("Surv(time, died) ~ x + z", DESIGN, "cox", method="weighted")
    r.run("fit <- svycoxph(Surv(time, died) ~ x + z, des); risk <- predict(fit, new, 'risk')")
    assert_allclose(cox.predict(new), r.array("as.vector(risk)"), rtol=1e-6)


def test_an_ordinal_prediction_s_error_is_the_binary_one_s():
    ordinal, logistic = (
        svt.fit("event ~ z + offset(t)", DESIGN, name, method="weighted")
        for name in ("ordinal", "binomial")
    )
    assert_allclose(ordinal.predict(se=True).xs("1", axis=1, level=1), logistic.predict(se=True))
    assert_allclose(
        ordinal.predict(scale="link"), logistic.predict(scale="link") - logistic.coef.iloc[0]
    )


@pytest.mark.filterwarnings("ignore:.*degrees of freedom")
@given(
    st.sampled_from(OUTCOMES),
    st.sampled_from(["x", "x * k + I(x^2)", "z + factor(s) + factor(c)"]),
    st.sampled_from(
        [design_of, lambda t: svt.Design(t, "w"), lambda t: design_of(t).with_replicates()]
    ),
    st.integers(0, 10**6),
)
def test_auto_keeps_its_bound(model, terms, design, seed):
    design, formula = design(outcome_table(seed)), f"{model[0]} ~ {terms}"
    auto, weighted = (svt.fit(formula, design, model[1], method=m) for m in ("auto", "weighted"))
    moves = ((auto.coef - weighted.coef) / weighted.se).abs()
    assert 0 < moves[~moves.index.str.contains(r"Intercept|\|")].max() <= 0.6
    assert_allclose(auto.se**2, weighted.se**2 * (1 + 0.6 * moves**2))


@each_model
def test_auto_is_free_of_units(response, family):
    other = design_of(TABLE.assign(x=2000 + 10 * TABLE.x, w=TABLE.w / 1e4, time=TABLE.time * 365))
    one, two = (
        svt.fit(f"{response} ~ x + z", each, family).coef.filter(regex="[xz]$")
        for each in (DESIGN, other)
    )
    assert_allclose(two * np.where(two.index.str.endswith("x"), 10, 1), one, rtol=1e-7)


@pytest.mark.filterwarnings("ignore:.* predicted weight")
@each_model
def test_every_weighting_method_compare_and_simulate(response, family):
    formula = f"{response} ~ x + z"
    for method, design in (
        ("TWT3", DESIGN.trim("TWT3")),
        ("unweighted", design_of(TABLE.assign(w=1.0))),
    ):
        ours, expected = (
            svt.fit(formula, DESIGN, family, method=method),
            svt.fit(formula, design, family, method="weighted"),
        )
        assert_close(ours, expected.coef, expected.vcov)
    for method in "PREDYX", svt.Trim(rule="mse"):
        assert svt.fit(formula, DESIGN, family, method=method).se.notna().all()
    found = svt.compare(formula, DESIGN, family).tidy().set_index("method")
    assert list(found.index.unique()) == ["weighted", "unweighted", "TWT3", "TWT7", "auto"]
    assert_allclose(
        found.std_error["auto"], svt.fit(formula, DESIGN, family, interval="replicate").se
    )
    trial = svt.simulate(DESIGN, formula, family, methods="auto", samples=8, seed=0).tidy()
    assert_allclose(trial.truth[trial.method == "auto"], found.estimate["weighted"])
    assert not trial.failed.any()
    for options, message in [
        ({"method": "PWTF2"}, "Weight pooling does not apply to an? "),
        ({"method": "smooth"}, "Weight smoothing does not apply"),
        ({"small_sample": True}, "small_sample=True is for GLMs"),
        ({"interval": "posterior"}, "no posterior"),
    ]:
        with pytest.raises(svt.SvytrimError, match=message):
            svt.fit(formula, DESIGN, family, **options)


@each_model
def test_separation_is_named(response, family):
    quiet = TABLE.index % 15 == 0
    table = TABLE.assign(
        u=quiet,
        grade=TABLE.grade.mask(quiet, "none"),
        visits=TABLE.visits * ~quiet,
        died=TABLE.died * ~quiet,
    )
    with pytest.warns(svt.SvytrimWarning) as caught:
        fit = svt.fit(f"{response} ~ x + u", design_of(table), family)
    assert any("Separation" in str(each.message) for each in caught)
    assert "auto kept the weighted fit" in repr(fit)


@THIN
@pytest.mark.parametrize("family", ["ordinal", "multinomial"])
def test_a_level_that_is_empty_or_vanishes_from_a_replicate(family):
    with pytest.warns(svt.SvytrimWarning, match="No row of the fit has grade = 'mild'"):
        fit = svt.fit("grade ~ x", DESIGN.subset("grade != 'mild'"), family)
    assert not fit.coef.index.str.contains("mild").any()
    design = DESIGNS["jackknife"][0].subset("grade != 'mild' | (s == 0 & c == 0)")
    with pytest.warns(svt.SvytrimWarning, match="failed in 1 of 20 replicates"):
        svt.fit("grade ~ x", design, family, method="weighted")


def test_times_that_are_missing_or_not_after_entry():
    table = TABLE.assign(
        time=TABLE.time.mask(TABLE.index < 4), entry=TABLE.entry.mask(TABLE.index == 9, 1e3)
    )
    with pytest.warns(svt.SvytrimWarning) as caught:
        fit = svt.fit("Surv(entry, time, died) ~ x", design_of(table), "cox")
    assert [str(each.message).partition(",")[0] for each in caught] == [
        "The time is missing in 4 rows",
        "The time is not after the entry in 1 row",
    ]
    assert fit.nobs == len(table) - 5


def test_times_that_differ_by_rounding_are_ties():
    whole = np.ceil(TABLE.time)
    one, two = (
        svt.fit("Surv(time, died) ~ x", design_of(TABLE.assign(time=t)), "cox").coef
        for t in (whole, whole / 12 + TABLE.z - TABLE.z)
    )
    assert_allclose(one, two)


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("Surv(time, died * 0) ~ x", "cox", "No row has an event"),
        ("Surv(time - 1, died) ~ x", "cox", "time is negative"),
        ("Surv(time, died + 1) ~ x", "cox", r"status == 2"),
        ("Surv(time, k) ~ x", "cox", "0/1 or logical"),
        ("Surv(k, died) ~ x", "cox", "times must be numbers"),
        ("Surv(time) ~ x", "cox", "a time and an event"),
        ("Surv(time, died) ~ strata(k)", "cox", "needs a covariate"),
        ("Surv(time, died) ~ x + k + strata(k)", "cox", "if strata"),
        ("Surv(time, died) ~ x:strata(k)", "cox", "interaction"),
        ("time ~ x", "cox", r"Write 'Surv"),
        ("Surv(time, died) ~ x", "binomial", "family='cox'"),
        ("y ~ x + strata(s)", "gaussian", "go in the design"),
        ("as.character(grade) ~ x", "ordinal", "no order"),
        ("grade ~ 0 + k", "ordinal", "thresholds"),
        ("y ~ x", "ordinal", "Levels of the response"),
        ("I(x > 5) ~ z", "ordinal", "only one level"),
        ("cbind(hits, misses) ~ x", "multinomial", "one column"),
        ("grade ~ x + offset(t)", "multinomial", "offset"),
        ("cost ~ x", "negative_binomial", "whole counts"),
        ("I(visits - 1) ~ x", "negative_binomial", "at least 0"),
        ("grade ~ x", "gaussian", "family='ordinal'"),
    ],
)
def test_refusals(formula, family, message):
    with pytest.raises(svt.SvytrimError, match=message):
        svt.fit(formula, DESIGN, family)


@THIN
@each_model
def test_fixed_effects_held_as_codes_change_nothing(monkeypatch, response, family):
    formula, design = f"{response} ~ x + factor(s * 4 + c)", svt.Design(TABLE, "w")
    plain = svt.fit(formula, design, family)
    monkeypatch.setattr("svytrim._algebra.compact._LEAST_CELLS", 0)
    monkeypatch.setattr("svytrim._algebra.compact._LEAST_COLUMNS", 0)
    assert_close(svt.fit(formula, design, family), plain.coef, plain.vcov)


def test_imputations():
    tables = [
        TABLE.assign(z=TABLE.z + np.random.default_rng(k).normal(size=len(TABLE))) for k in range(3)
    ]
    fit = svt.fit("grade ~ z", DESIGN, "ordinal", imputations=tables)
    assert_allclose(
        fit.coef,
        pd.DataFrame(svt.fit("grade ~ z", design_of(t), "ordinal").coef for t in tables).mean(),
    )


@pytest.mark.parametrize("design", ["domain", "jackknife"])
@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("grade ~ x + k + offset(t)", "ordinal"),
        ("Surv(ceiling(time), died) ~ x + k", "cox"),
        ("Surv(entry, time, died) ~ x + strata(k) + offset(z)", "cox"),
    ],
)
def test_crosscheck(r, formula, family, design):
    found = svt.crosscheck(formula, DESIGNS[design][0], family)
    assert found.filter(like="difference").abs().max(axis=None) < (
        2e-5 if family == "ordinal" else 1e-6
    )
