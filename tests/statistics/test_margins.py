"""Margins, slopes and contrasts of a fit, against brute force."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import svytrim as svt
from support.samples import design_of, outcome_table
from svytrim._input.labels import with_labels

pytestmark = pytest.mark.filterwarnings("ignore:(The standard error of|.* has pulled)")

TABLE = outcome_table().assign(h=lambda d: np.where(d.t > 0.1, "hi", "lo"))
DESIGN = design_of(TABLE)
JACKKNIFE = DESIGN.with_replicates(mse=True)
MODELS = {
    "gaussian": "y ~ ns(x, df=3) * k + z",
    "binomial": "event ~ x * k + I(x^2) + z",
    "poisson": "count ~ poly(x, 2) + k + offset(t)",
    "gamma": "cost ~ log(x + 2) + k",
    "ordinal": "grade ~ x * k + offset(t)",
    "multinomial": "grade ~ x + k",
    "negative_binomial": "visits ~ bs(x, df=4) + k",
}
COX = "Surv(floor(entry), ceiling(time), died) ~ x * k + strata(h) + offset(z / 9)"


def by_hand(fit, weights, **settings):
    """(subgroups, outcomes): each subgroup's mean prediction."""
    predicted = pd.DataFrame(fit.predict(TABLE.assign(**settings))).mul(weights, axis=0)
    return predicted.groupby(TABLE.h).sum().div(weights.groupby(TABLE.h).sum(), axis=0).to_numpy()


def brute_force(fit, weights):
    levels = np.stack([by_hand(fit, weights, k=k) for k in "abc"], axis=1)
    slopes = (by_hand(fit, weights, x=0.3 + 1e-4) - by_hand(fit, weights, x=0.3 - 1e-4)) / 2e-4
    found = levels, levels[:, 1:] - levels[:, :1], levels[:, 1:] / levels[:, :1], slopes
    return np.concatenate([each.ravel() for each in found])


def ours(fit, **time):
    found = [fit.margins("k", "h", contrast=each, **time) for each in (None, "difference", "ratio")]
    found.append(fit.slopes("x", "h", {"x": 0.3}, **time))
    return pd.concat([each.tidy() for each in found], ignore_index=True)


@pytest.mark.parametrize("family", MODELS)
def test_margins_are_a_brute_force_jackknife(family):
    def estimate(weights):
        design = svt.Design(TABLE.assign(w=weights + 1e-12), "w")  # so that the bases stay the same
        return brute_force(svt.fit(MODELS[family], design, family, method="weighted"), weights)

    replicates, full = JACKKNIFE.replicate_weights, estimate(TABLE.w)
    deviations = np.array([estimate(weights) for _, weights in replicates.items()]) - full
    found = ours(svt.fit(MODELS[family], JACKKNIFE, family, method="weighted"))
    assert_allclose(found.estimate, full, rtol=1e-6, atol=1e-8)
    assert_allclose(
        found.std_error, np.sqrt(replicates.attrs["rscales"] @ deviations**2), rtol=1e-6
    )


@pytest.mark.parametrize("family", [*MODELS, "cox"])
def test_linearisation_is_the_limit_of_small_replicates(family):
    """Fay's factors close to 1 make a replicate a derivative, covariates' sampling and all."""
    table = TABLE.assign(s=TABLE.s * 2 + TABLE.c // 2, c=TABLE.c % 2)
    formula, time = MODELS.get(family, COX), {"time": 5} if family == "cox" else {}
    designs = design_of(table), design_of(table).with_replicates("fay", rho=1 - 2e-6)
    linear, fay = (
        ours(svt.fit(formula, each, family, method="weighted", df=9), **time) for each in designs
    )
    assert_allclose(linear.std_error, fay.std_error, rtol=2e-4)


def test_a_cox_model_s_margins_are_survfit_s_mean_risks(r):
    r.put("d", TABLE)
    r.run(f"""fit <- coxph({COX}, d, weights = w / 50)
        risk <- function(level) {{
          new <- transform(d, k = factor(level, levels(k)), entry = 0, time = 5)
          base <- basehaz(coxph({COX.replace("offset(z / 9)", "offset(lp)").replace("x * k + ", "")},
            transform(d, lp = model.matrix(~x * k, d)[, -1] %*% coef(fit) + z / 9), weights = w / 50))
          lp <- model.matrix(~x * k, new)[, -1] %*% coef(fit) + d$z / 9
          own <- model.matrix(~x * k, d)[, -1] %*% coef(fit) + d$z / 9
          hazard <- with(subset(base, time <= 5), tapply(hazard, strata, max))[as.integer(d$h)]
          weighted.mean(1 - exp(-hazard * exp(drop(lp) - weighted.mean(own, d$w))), d$w)
        }}""")
    fit = svt.fit(COX, DESIGN, "cox", method="weighted")
    assert_allclose(
        fit.margins("k", time=5).coef, r.array("sapply(c('a', 'b', 'c'), risk)"), rtol=1e-6
    )


def test_the_mean_prediction_is_the_mean_with_its_standard_error():
    fit = svt.fit("event ~ x + k", DESIGN, "binomial", method="weighted")
    for by in None, "k":
        found, expected = fit.margins(by=by), svt.mean("event", DESIGN, by=by, method="weighted")
        assert_allclose(found.coef, expected.coef)
        assert_allclose(found.vcov, expected.vcov, rtol=1e-6)


def test_a_linear_model_s_effects_are_its_coefficients():
    for options in (
        {},
        {"small_sample": True},
        {"method": "TWT3"},
        {"method": "PWTF2"},
        {"interval": "replicate"},
    ):
        fit = svt.fit("y ~ x + k", DESIGN, **options)
        found = pd.concat([fit.slopes("x").tidy(), fit.slopes("k").tidy()])
        columns = ["estimate", "std_error", "p_value", "conf_low"]
        same = 3 if "method" in options else 1  # auto moves a factor's several effects as one
        assert_allclose(found[columns][:same], fit.tidy()[columns][1 : 1 + same], rtol=1e-6)


def test_average_slopes_through_a_square_an_interaction_and_a_log():
    fit = svt.fit("event ~ x * z + I(x^2) + log(cost)", DESIGN, "binomial", method="TWT3")
    b, mu = fit.coef, fit.predict()
    for name, inner in (
        ("x", b["x"] + b["x:z"] * TABLE.z + 2 * b["I(x^2)"] * TABLE.x),
        ("cost", b["log(cost)"] / TABLE.cost),
    ):
        assert_allclose(
            fit.slopes(name).coef, np.average(mu * (1 - mu) * inner, weights=TABLE.w), rtol=1e-6
        )


def test_slopes_at_zeros_through_hinges_and_within_a_level():
    income = np.where(TABLE.hits == 0, 0, np.round(3e5 * np.exp(TABLE.z)))
    model = "y ~ log1p(income) + I(x * (k == 'a')) + I((x - 0.2) * (x > 0.2))"
    fit = svt.fit(model, DESIGN.assign(income=income), method="weighted")
    _, log, within, hinge = fit.coef
    for name, each in (
        ("income", log / (1 + income)),
        ("x", within * (TABLE.k == "a") + hinge * (TABLE.x > 0.2)),
    ):
        assert_allclose(fit.slopes(name).coef, np.average(each, weights=TABLE.w), rtol=1e-5)


def test_categories_that_are_numbers_labels_or_logical():
    design = DESIGN.assign(n="hits", sex=with_labels(1 + TABLE.rare, {1: "m", 2: "f"}), on="z > 0")
    fit = svt.fit("y ~ factor(n) + ifelse(sex == 'f', 1, 0) + on", design, method="weighted")
    assert_allclose(fit.slopes("n").coef, fit.coef.filter(like="factor(n)"))
    for at in ["m", "f"], [1, 2]:
        assert_allclose(
            fit.margins("sex", at={"sex": at}, contrast="difference").coef, fit.coef.iloc[-2]
        )
    assert_allclose(fit.margins(at={"on": {1}}).coef, fit.margins("on").coef.iloc[1])


def test_a_risk_beyond_its_range_is_named():
    fit = svt.fit("event ~ x", DESIGN, "binomial", link="identity")
    with pytest.warns(svt.SvytrimWarning, match="outside 0 to 1"):
        fit.margins(at={"x": 9})


def test_the_table_and_its_intervals():
    fit = svt.fit("event ~ x + k + rare", DESIGN, "binomial")
    found = fit.margins("k", by="h", at={"x": [0, 1]})
    assert list(found.tidy())[:5] == ["h", "x", "k", "term", "estimate"]
    assert found.coef.index[4] == ("hi", 1, "b", "event")
    p, t = found.coef, stats.t.ppf(0.975, fit.df)
    assert_allclose(
        found.confint().conf_low, special.expit(special.logit(p) - t * found.se / (p * (1 - p)))
    )
    ratio = fit.margins("rare", contrast="ratio").tidy().iloc[0]
    assert_allclose(ratio.conf_high, ratio.estimate * np.exp(t * ratio.std_error / ratio.estimate))
    assert_allclose(ratio.statistic, np.log(ratio.estimate) / (ratio.std_error / ratio.estimate))
    assert "against x = 1" in repr(
        pickle.loads(pickle.dumps(fit)).margins("x", at={"x": [1, 0]}, contrast="ratio")
    )


@pytest.mark.slow
@given(
    st.sampled_from([*MODELS, "cox"]),
    st.booleans(),
    st.integers(0, 10**6),
    st.sampled_from([0.2, 0.6]),
)
def test_auto_keeps_each_within_its_own_bound(family, replicated, seed, limit):
    design = design_of(outcome_table(seed).assign(h=TABLE.h))
    design, time = (
        design.with_replicates() if replicated else design,
        {"time": 5} if family == "cox" else {},
    )
    fits = [
        svt.fit(MODELS.get(family, COX), design, family, method=m, df=9)
        for m in (svt.Auto(limit), "weighted")
    ]
    rows = np.random.default_rng(seed).normal(size=(9, len(fits[0].coef)))
    auto, weighted = (pd.concat([ours(fit, **time), fit.contrast(rows).tidy()]) for fit in fits)
    move = (auto.estimate - weighted.estimate).abs()
    assert 0 < (move / weighted.std_error).max() <= limit
    assert_allclose(auto.weighted, weighted.estimate)
    assert_allclose(auto.std_error**2, weighted.std_error**2 + limit * move**2, rtol=1e-6)
    if family in ("ordinal", "multinomial"):
        assert_allclose(fits[0].margins("k").coef.unstack().sum(axis=1), 1)


def test_imputations_combine_margins_and_contrasts():
    tables = [
        TABLE.assign(x=TABLE.x + np.random.default_rng(k).normal(0, 0.3, len(TABLE)))
        for k in range(3)
    ]
    fits = [svt.fit("event ~ x + k", design_of(table), "binomial") for table in tables]
    pooled = svt.fit("event ~ x + k", DESIGN, "binomial", imputations=tables)
    for ask in (
        lambda f: f.margins("k", "h"),
        lambda f: f.slopes("x"),
        lambda f: f.contrast([0, 0, 1, -1]),
    ):
        parts, found = [ask(fit) for fit in fits], ask(pooled)
        coef = np.array([part.coef for part in parts])
        assert_allclose(found.coef, coef.mean(axis=0))
        assert_allclose(
            found.se**2,
            np.mean([part.se**2 for part in parts], axis=0) + 4 / 3 * coef.var(axis=0, ddof=1),
        )


def test_a_contrast_is_svycontrast_s(r):
    r.put("d", TABLE)
    r.run("des <- svydesign(~c, strata = ~s, weights = ~w, data = d, nest = TRUE)")
    r.run("found <- svycontrast(tight(event ~ x + k, des, quasibinomial()), c(kb = 1, kc = -1))")
    found = svt.fit("event ~ x + k", DESIGN, "binomial", method="weighted").contrast(
        {"k[T.b]": 1, "k[T.c]": -1}
    )
    assert_allclose(
        [found.coef.iloc[0], found.se.iloc[0]], r.array("c(coef(found), SE(found))"), rtol=1e-6
    )
    assert found.coef.index[0] == "k[T.b] - k[T.c]"
    assert_allclose(found.tidy(exponentiate=True).conf_low, np.exp(found.confint().conf_low))


def test_nhanes_iii_linearised_errors_are_near_the_jackknife_s(real_data):
    design = svt.Design(
        svt.read(real_data / "nhanes3.sas7bdat"), "wt_mh", strata="strata", psu="psu"
    )
    right = "ns(age, df=3) + factor(sex) * factor(smk) + bmi"
    for formula, family, time in (
        (f"htn ~ {right}", "binomial", None),
        (f"Surv(pmon_mec, d_total) ~ {right}", "cox", 120),
    ):
        fits = (
            svt.fit(formula, each, family, method="weighted")
            for each in (design, design.with_replicates())
        )
        linear, jackknife = (
            np.concatenate(
                [
                    f.margins("smk", "sex", time=time).se,
                    f.margins("smk", contrast="difference", time=time).se,
                    f.slopes("age", time=time).se,
                ]
            )
            for f in fits
        )
        assert_allclose(linear, jackknife, rtol=0.03)


@pytest.mark.parametrize(
    ("formula", "call", "message"),
    [
        ("y ~ x + k", lambda f: f.margins("z"), "no covariate 'z'"),
        ("y ~ x + k", lambda f: f.margins("x"), "Name some"),
        ("y ~ x + k", lambda f: f.margins("k", "k"), "both set and in by"),
        ("y ~ x + k", lambda f: f.margins("k", contrast="odds"), "unknown"),
        ("y ~ x + k", lambda f: f.margins(contrast="ratio"), "does not apply"),
        ("y ~ x + k", lambda f: f.margins("k", at={"k": "a"}, contrast="ratio"), "two values"),
        ("y ~ x + k", lambda f: f.margins(at={"k": "d"}), "its levels are"),
        ("y ~ x + k", lambda f: f.margins(at={"x": "high"}), "finite numbers"),
        ("y ~ x + k", lambda f: f.margins("k", time=5), "does not apply"),
        ("y ~ x + k", lambda f: f.margins("k", by="ifelse(x > 0, 1, NA)"), "by= is missing"),
        ("y ~ x + k", lambda f: f.margins("k", by="z"), "Margins: 1,800"),
        ("y ~ cut(x, 3)", lambda f: f.slopes("x"), "not smooth"),
        ("y ~ as.numeric(cut(hits, c(-1, 1, 2, 9)))", lambda f: f.slopes("hits"), "not smooth"),
        ("y ~ np.rint(x)", lambda f: f.slopes("x"), "not smooth"),
        ("y ~ sqrt(hits)", lambda f: f.slopes("hits"), "not smooth"),
        ("y ~ x + k", lambda f: f.margins(at=TABLE[["x"]]), "takes a dict"),
        ("y ~ x + k", lambda f: f.contrast([[1, -1, 0, 0], [1, 0]]), "4 numbers"),
        ("y ~ x + k", lambda f: f.contrast(np.zeros((0, 4))), "4 numbers"),
        ("y ~ x + k", lambda f: f.margins(by="k, h"), "several things"),
        ("Surv(time, died) ~ x + x:k + strata(k)", lambda f: f.margins("k", time=5), "in strata"),
        ("Surv(time, died) ~ k", lambda f: f.margins("k", time=1e-5), "before the first event"),
        ("y ~ k * factor(u)", lambda f: f.margins("k"), "the sample lacks"),
        ("Surv(time, died) ~ k", lambda f: f.margins("k"), "Give time="),
        ("Surv(time, died) ~ k", lambda f: f.margins("k", time=50), "end of follow-up"),
    ],
)
@pytest.mark.filterwarnings("ignore:Dropped")
def test_refusals(formula, call, message):
    design = DESIGN.assign(u=(TABLE.k == "a") & (TABLE.x > 0))
    fit = svt.fit(formula, design, "cox" if "Surv" in formula else "gaussian")
    with pytest.raises(svt.SvytrimError, match=message):
        call(fit)


def test_split_follow_up_is_warned_of_and_the_advice_gives_the_unsplit_risk():
    people = TABLE.assign(id=TABLE.index)
    step = people.time.max() / 5
    split = people.loc[people.index.repeat(np.ceil(people.time / step).astype(int))]
    k = split.groupby("id").cumcount()
    split = split.assign(start=step * k, stop=np.minimum(step * (k + 1), split.time))
    split = split.assign(died=split.died * (split.stop == split.time)).reset_index(drop=True)
    whole, parts = (
        svt.fit(formula, svt.Design(table, "w", psu="id"), "cox", method="weighted")
        for formula, table in (
            ("Surv(time, died) ~ x", people),
            ("Surv(start, stop, died) ~ x", split),
        )
    )
    with pytest.warns(svt.SvytrimWarning, match="split into several rows"):
        parts.margins(time=step)
    advised, right = parts.margins(by="start == 0", time=step), whole.margins(time=step)
    assert_allclose(
        [advised.coef.iloc[1], advised.se.iloc[1]], [right.coef.iloc[0], right.se.iloc[0]]
    )


def test_rows_of_unequal_trials_are_warned_of_and_the_advice_counts_the_trials():
    table = TABLE.assign(n=TABLE.hits + TABLE.misses).query("n > 0")
    with pytest.warns(svt.SvytrimWarning, match="number of trials"):
        svt.fit("cbind(hits, misses) ~ x", design_of(table), "binomial").margins()
    design = design_of(table.assign(w=table.w * table.n))
    advised = svt.fit("I(hits / n) ~ x", design, "quasibinomial", method="weighted").margins()
    assert_allclose(advised.coef, table.w @ table.hits / (table.w @ table.n))
