"""auto's moves: the bound on each, and what they do not depend on."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import FAMILIES, OUTCOMES, arrays, design_of, outcome_table, survey_table
from svytrim._estimators.method import Batch

pytestmark = pytest.mark.filterwarnings(
    "ignore:(The (standard error|test) of|.*degrees of freedom)"
)

DESIGNS = {
    "rows": lambda t: svt.Design(t, "w"),
    "clusters": design_of,
    "two stages": lambda t: design_of(t, psu=["c", "ssu"], fpc=["n1", "n2"]),
    "domain": lambda t: design_of(t).subset("z > -1"),
    "calibrated": lambda t: design_of(t).calibrate("~ y", [t.w.sum(), t.w @ t.y]),
    "jackknife": lambda t: design_of(t).with_replicates(mse=True),
    "bootstrap": lambda t: design_of(t).with_replicates("bootstrap", count=30),
}
TERMS = ["x + z", "x * g + t", "x + I(x^2) + I(x^3) + x:z", "0 + g + x", "x + g + factor(k)"]


def table_with_signal(seed):
    rng = np.random.default_rng(seed)
    table = survey_table(seed, n=1200, psus=8)
    return table.assign(k=rng.integers(0, 22, len(table)), x=table.x + rng.choice([0, 5]))


def moves(formula, design, *family, limit=0.6, **options):
    weighted, auto = (
        svt.fit(formula, design, *family, method=m, **options)
        for m in ("weighted", svt.Auto(limit))
    )
    return (auto.coef - weighted.coef) / weighted.se, weighted, auto


@pytest.mark.filterwarnings("ignore:(No convergence|Separation|.*the fit failed in)")
@pytest.mark.parametrize("design", DESIGNS)
@settings(max_examples=12)
@given(
    st.integers(0, 10_000),
    st.sampled_from(FAMILIES),
    st.sampled_from(TERMS),
    st.sampled_from([0.6, 0.6, 0.2, 1.5]),
)
def test_no_coefficient_moves_past_the_limit(design, seed, family, terms, limit):
    table, (response, name, link, _) = table_with_signal(seed), family
    design = DESIGNS[design](table)
    moved, weighted, auto = moves(f"{response} ~ {terms}", design, name, limit=limit, link=link)
    assert (moved.drop("Intercept", errors="ignore").abs() <= limit).all()
    assert (auto.se >= weighted.se).all()
    if "Intercept" in moved and "Warning" not in str(weighted):  # the mean linear predictor
        sample = arrays(f"{response} ~ {terms}", design, name, link)
        mean = sample.weights @ sample.model.user_columns()
        assert abs(mean @ (auto.coef - weighted.coef)) <= limit * np.sqrt(
            mean @ weighted.vcov @ mean
        )
        assert (auto.predict() > 0).all() or name == "gaussian"


@settings(max_examples=6)
@given(st.integers(0, 10_000))
def test_the_bound_holds_in_each_replicate_and_after_imputation(seed):
    table, formula = table_with_signal(seed), "y ~ x + z + factor(k)"
    design = design_of(table).with_replicates("bootstrap", count=8)
    sample, weights = arrays(formula, design), design.replicate_weights.to_numpy().T
    auto, weighted = (
        m._estimate(sample, None).refit(Batch(sample, weights)).coef
        for m in (svt.Auto(), svt.Weighted())
    )
    se = svt.fit(formula, design, method="weighted").se.to_numpy()
    assert 0.3 < np.abs((auto - weighted) @ sample.model.basis.T / se)[:, 1:].max() <= 0.6
    noise = np.random.default_rng(seed).normal(size=(3, len(table)))
    completed = [table.assign(z=table.z + each * (table.t < 0.05)) for each in noise]
    assert moves(formula, design_of(table), imputations=completed)[0].iloc[1:].abs().max() <= 0.6


MODELS = [("y", "gaussian"), ("event", "binomial"), *OUTCOMES]
COLLINEAR = "u + I(u^2) + I(u^3) + I(u^4) + z"


@pytest.mark.parametrize("terms", ["x + z + k", "x * k + z", COLLINEAR])
@settings(max_examples=8)
@given(st.integers(0, 10_000), st.sampled_from(MODELS), st.floats(-4, 4), st.floats(-6, 6))
def test_rescaling_a_covariate_or_the_weights_changes_nothing(terms, seed, model, unit, power):
    table = outcome_table(seed).assign(u=lambda t: t.x + 3)
    scaled = table.assign(x=table.x * -(10**unit), u=table.u * 10**unit, w=table.w * 10**power)
    formula = f"{model[0]} ~ {terms}"
    one, other = (moves(formula, svt.Design(t, "w"), model[1])[0] for t in (table, scaled))
    assert one.abs().max() > 0.01
    assert_allclose(one.abs(), other.abs(), atol=1e-5)


@pytest.mark.slow
@given(st.integers(0, 10_000), st.sampled_from(MODELS), st.permutations("abc"), st.booleans())
def test_a_contrast_is_the_same_under_any_coding(seed, model, order, replicated):
    table, (response, family) = outcome_table(seed), model
    design = design_of(table.assign(other=table.k.cat.reorder_categories(order)))
    design = design.with_replicates() if replicated else design
    codings = ["k", "other", "C(k, contr.sum)", "C(other, contr.poly)"]
    found = []
    for coding in codings + (["0 + k"] if family in ("gaussian", "binomial") else []):
        fit = svt.fit(f"{response} ~ {coding} + x", design, family)
        recipe, new = fit._context.recipe, design.data.assign(x=0)
        b, c = (recipe.rebuild(recipe.align(new[new.k == k][:1], new))[0][0] for k in "bc")
        row = fit._context.predictor.link((b - c)[None], np.zeros(1))[0][0, -1]
        found.append(fit.contrast(row).tidy()[["estimate", "std_error", "weighted"]].iloc[0])
    assert found[0].estimate != found[0].weighted
    assert_allclose(found, np.broadcast_to(found[0], (len(found), 3)), atol=1e-6)


@pytest.mark.slow
@given(st.integers(0, 10_000))
def test_a_number_is_the_same_as_a_coefficient_a_contrast_and_a_margin(seed):
    fit = svt.fit("y ~ x + g", design_of(table_with_signal(seed)).subset("g != 'c'"))
    same = [
        fit.contrast({"g[T.b]": 1}),
        fit.contrast({"twice": {"g[T.b]": 2}}).contrast([0.5]),
        fit.margins("g", contrast="difference"),
        fit.margins("g").contrast({"b": 1, "a": -1}),
    ]
    for each in same:
        assert_allclose([each.coef.iloc[0], each.se.iloc[0]], [fit.coef.iloc[2], fit.se.iloc[2]])
    assert_allclose(fit.slopes("x").coef, fit.coef["x"])


@given(st.integers(0, 10_000), st.sampled_from(MODELS))
def test_a_calendar_year_changes_no_prediction(seed, model):
    table, formula = outcome_table(seed), f"{model[0]} ~ x + z + k"
    one, other = (
        svt.fit(formula, design_of(t), model[1]).predict()
        for t in (table, table.assign(x=3 * table.x + 2000))
    )
    assert_allclose(one, other, rtol=1e-6)


@pytest.mark.parametrize("terms", ["x + z + g + t", COLLINEAR])
def test_the_order_of_the_terms_changes_nothing(terms):
    design = design_of(table_with_signal(1).assign(u=lambda t: t.x + 3))
    orders = terms, " + ".join(terms.split(" + ")[::-1])
    one, other = (moves(f"y ~ {each}", design)[0] for each in orders)
    assert_allclose(one, other[one.index], atol=1e-6)


@given(st.integers(0, 10_000))
def test_nearly_collinear_columns_move_together(seed):
    design = svt.Design(survey_table(seed, n=1200).assign(u=lambda t: t.x + 3), "w")
    moved, weighted, auto = moves(f"y ~ {COLLINEAR}", design)
    assert moved.iloc[1:].abs().max() <= 0.6
    plain = weighted.predict(se=True)
    assert np.sqrt(np.mean(((auto.predict() - plain.estimate) / plain.std_error) ** 2)) < 0.7
    assert "'I(u^4)' are nearly collinear" in " ".join(str(auto).split())
    assert_allclose(auto.contrast({"z": 1}).coef, auto.coef["z"])


def test_the_slopes_of_a_case_control_sample_gain():
    """The intercept's gap is dozens of standard errors, and must not reach the slopes."""
    rng, n = np.random.default_rng(0), 60_000
    table = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    table["y"] = rng.random(n) < 1 / (1 + np.exp(0.3 - 0.6 * table.a))
    table["w"] = np.where(table.y, 1, 200) * rng.lognormal(0, 0.8, n)
    options = {"methods": "auto", "samples": 60, "n": 2000, "seed": 0}
    found = svt.simulate(svt.Design(table, "w"), "y ~ a + b + c", "binomial", **options).tidy()
    assert (found.query("method == 'auto' and term != 'Intercept'").ratio < 1).all()


def test_nothing_moves_without_a_standard_error_or_a_limit():
    table = survey_table()
    with pytest.warns(svt.SvytrimWarning, match="cannot be estimated"):
        _, weighted, auto = moves("y ~ 0 + I(s == 0 & c == 0)", design_of(table))
    assert auto.coef.equals(weighted.coef)
    assert "a standard error is unknown" in str(auto)
    assert (moves("y ~ x", design_of(table), limit=0)[0] == 0).all()
    with pytest.raises(svt.SvytrimError, match="limit must be a number of at least 0"):
        svt.Auto(-1)


def test_an_irrelevant_factor_does_not_dilute_a_real_signal(real_data):
    table = svt.read(real_data / "nhanes3.sas7bdat")
    for levels in 20, 45:
        table["k"] = pd.Series(np.random.default_rng(levels).integers(0, levels, len(table)))
        design = svt.Design(table, "wt_mh", strata="strata", psu="psu")
        assert abs(moves("bmi ~ age + factor(k)", design)[0]["age"]) <= 0.6
