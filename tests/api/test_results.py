import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import OUTCOMES, design_of, outcome_table, survey_table

TABLE = survey_table()
FORMULA = "count ~ poly(x, 2) + C(g) + scale(z) + offset(t)"


def test_predictions_use_the_offset_and_the_fitted_transforms(r):
    fit = svt.fit(FORMULA, design_of(TABLE), "poisson", method="weighted")
    new = TABLE.head(7).assign(t=np.arange(7.0)).set_axis(list("abcdefg"))
    r.put("d", TABLE)
    r.put("new", new)
    r.run("des <- svydesign(~c, strata = ~s, weights = ~w, data = d, nest = TRUE)")
    r.svyglm(FORMULA.replace("C(g)", "g"), family="quasipoisson()")
    found = fit.predict(new, scale="link", se=True)
    # survey's own predict() leaves the offset out, so glm's gives the estimates.
    assert_allclose(found.estimate, r.array("predict.glm(fit, new)"), rtol=1e-7)
    r.run("x <- model.matrix(delete.response(terms(fit)), new)")
    assert_allclose(found.std_error, r.array("sqrt(diag(x %*% vcov(fit) %*% t(x)))"), rtol=1e-6)
    assert_allclose(fit.predict(new, se=True).std_error, np.exp(found.estimate) * found.std_error)
    assert_allclose(fit.predict(), r.array("fitted(fit)"), rtol=1e-7)
    assert found.index.equals(new.index)


def test_predict_refuses_unseen_levels_and_keeps_incomplete_rows():
    fit = svt.fit("y ~ x + g", design_of(TABLE))
    with pytest.raises(svt.SvytrimError, match="g has the level 'q'"):
        fit.predict({"x": [0, 0], "g": ["a", "q"]})
    with pytest.raises(svt.SvytrimError, match="no column 'g'"):
        fit.predict({"x": [0]})
    found = fit.predict({"x": [None, 0, 0], "g": ["a", None, "c"]})
    assert_allclose(found, [np.nan, np.nan, fit.coef["Intercept"] + fit.coef["g[T.c]"]])


def test_new_rows_mean_what_the_fitted_ones_did():
    table = TABLE.assign(g=pd.Categorical(TABLE.g, ["c", "a", "b"], ordered=True))
    formula = "y ~ I(g >= 'a') + as.numeric(g):x + relevel(factor(hits), ref = '2') + np.exp(z)"
    fit, row = svt.fit(formula, design_of(table)), table.query("hits == 1 and g == 'b'").iloc[0]
    assert_allclose(fit.predict(row.to_dict()), fit.predict()[row.name])
    with pytest.raises(svt.SvytrimError, match="depends on which rows"):
        svt.fit("y ~ I(x - np.mean(x))", design_of(TABLE)).predict(TABLE.head(3))


def test_tidy_and_odds_ratios():
    fit = svt.fit("event ~ x", design_of(TABLE), "binomial")
    plain, ratios = fit.tidy(), fit.tidy(exponentiate=True)
    assert list(plain) == [
        "term",
        "estimate",
        "std_error",
        "statistic",
        "p_value",
        "conf_low",
        "conf_high",
    ]
    moved = ["estimate", "conf_low", "conf_high"]
    assert_allclose(ratios[moved], np.exp(plain[moved]))
    pd.testing.assert_frame_equal(ratios.drop(columns=moved), plain.drop(columns=moved))


def test_wald_test_finds_terms_by_any_of_their_names():
    fit = svt.fit("y ~ C(g) * x", design_of(TABLE))
    assert fit.wald_test("g").equals(fit.wald_test(["C(g)[T.b]", "C(g)[T.c]"]))
    assert fit.wald_test(["x:C(g)", "x"]).df_num == 3
    with pytest.raises(svt.SvytrimError, match="no term 'z'"):
        fit.wald_test("z")


def test_the_summary_accounts_for_every_row():
    table = TABLE.assign(w=TABLE.w.mask(TABLE.index < 5, 0), y=TABLE.y.mask(TABLE.index >= 590))
    text = " ".join(
        str(svt.fit("y ~ x", design_of(table).subset("s != 0"), method="pool").summary()).split()
    )
    for fact in (
        "600 rows, 5 strata, 20 PSUs",
        "468 used; dropped: 120 outside the domain, 4 with zero weight, 8 with missing values",
        "Domain: s != 0",
        "weight pooling",
        "calibrated",
        "t on 11 df",
        "Likeliest patterns",
    ):
        assert fact in text
    assert "depends on the units" in " ".join(
        str(svt.fit("y ~ x", design_of(TABLE), method="PWT")).split()
    )


def test_a_design_based_fit_has_no_draws():
    with pytest.raises(svt.SvytrimError, match="Only pooling and smoothing"):
        _ = svt.fit("y ~ x", design_of(TABLE), method="weighted").draws


def test_a_fit_can_cross_to_another_process():
    fit = svt.fit(FORMULA, design_of(TABLE), "poisson")
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.draws.equals(fit.draws)
    assert_allclose(copy.predict(TABLE), fit.predict())


@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), *OUTCOMES])
def test_predictions_do_not_depend_on_the_size_of_a_block(response, family, monkeypatch):
    table = outcome_table()
    fit = svt.fit(f"{response} ~ poly(x, 2) + k", design_of(table), family, method="weighted")
    new = table.sort_values("k").assign(x=lambda d: d.x.mask(np.arange(len(d)) < 130))
    expected = fit.predict(new, se=True)
    assert expected.isna().any(axis=1).sum() == 130
    monkeypatch.setattr("svytrim._results.predicting._BLOCK", 500)
    pd.testing.assert_frame_equal(fit.predict(new, se=True), expected, rtol=1e-10)
