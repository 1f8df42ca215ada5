"""auto's promise: a bound on each move, and what that gives in the normal limit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm

import svytrim as svt
from support.samples import FAMILIES, arrays, design_of, survey_table
from svytrim._estimators.method import Batch

pytestmark = pytest.mark.filterwarnings("ignore:(The standard error of|.*degrees of freedom)")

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


@given(st.integers(0, 10_000))
def test_with_only_categories_the_intercept_is_bounded_too(seed):
    table = table_with_signal(seed)
    table["y"] += 2 * (table.k == 0) * np.log(table.w)
    assert moves("y ~ g + factor(k)", svt.Design(table, "w"))[0].abs().max() <= 0.6


@settings(max_examples=6)
@given(st.integers(0, 10_000))
def test_the_bound_holds_in_each_replicate_and_after_imputation(seed):
    table, formula = table_with_signal(seed), "y ~ x + z + factor(k)"
    design = design_of(table).with_replicates("bootstrap", count=8)
    sample, weights = arrays(formula, design), design.replicate_weights.to_numpy().T
    auto, weighted = (
        m._estimate(sample, None, 1).refit(Batch(sample, weights)).coef
        for m in (svt.Auto(), svt.Weighted())
    )
    se = svt.fit(formula, design, method="weighted").se.to_numpy()
    assert 0.3 < np.abs((auto - weighted) @ sample.model.basis.T / se)[:, 1:].max() <= 0.6
    noise = np.random.default_rng(seed).normal(size=(3, len(table)))
    completed = [table.assign(z=table.z + each * (table.t < 0.05)) for each in noise]
    assert moves(formula, design_of(table), imputations=completed)[0].iloc[1:].abs().max() <= 0.6


@pytest.mark.parametrize(
    "terms", ["x * g + t", "x * z * t", "x + I(x^2) + I(x^3) + g", "g * (x + I(x^2))"]
)
@settings(max_examples=4)
@given(st.integers(0, 10_000))
def test_predictions_do_not_depend_on_an_origin(terms, seed):
    table = table_with_signal(seed)
    shifted = table.assign(x=3 * table.x + 200, z=table.z - 7)
    one, other = (svt.fit(f"y ~ {terms}", design_of(t)).predict(se=True) for t in (table, shifted))
    assert_allclose((one.estimate - other.estimate) / one.std_error, 0, atol=1e-5)


def test_a_covariate_from_a_common_seed_is_no_product():
    table = survey_table().assign(u=np.random.default_rng(0).standard_normal(600))
    one, other = (svt.fit("y ~ u + x + z", design_of(t)).coef for t in (table, table[::-1]))
    assert_allclose(one, other)


def test_the_order_of_the_terms_changes_nothing():
    design = design_of(table_with_signal(1))
    one, other = (svt.fit(f, design).coef for f in ("y ~ x + z + g + t", "y ~ t + g + z + x"))
    assert_allclose(one, other[one.index], rtol=1e-7)


def test_nothing_moves_without_a_standard_error_or_a_limit():
    table = survey_table()
    with pytest.warns(svt.SvytrimWarning, match="cannot be estimated"):
        _, weighted, auto = moves("y ~ 0 + I(s == 0 & c == 0)", design_of(table))
    assert auto.coef.equals(weighted.coef)
    assert "a standard error is unknown" in str(auto)
    assert (moves("y ~ x", design_of(table), limit=0)[0] == 0).all()
    with pytest.raises(svt.SvytrimError, match="limit must be a number of at least 0"):
        svt.Auto(-1)


@pytest.mark.parametrize(
    ("n", "heavy", "weight", "limit"),
    [
        (2_000, 600, 4.6, 0.6),
        (2_000, 300, 12, 0.6),
        (40_000, 6_000, 12, 0.6),
        (40_000, 1_200, 60, 0.6),
        (10_000, 300, 60, 0.3),
        (10_000, 300, 60, 0.55),
        (10_000, 300, 60, 0.8),
        (10_000, 300, 60, 1.2),
    ],
)
def test_error_and_coverage_in_the_normal_limit(n, heavy, weight, limit):
    """A mean under two weights is the hardest case: the models see nothing but the gap.

    Each data set has the gap t, in its own standard errors. The weighted fit's error is -rho times
    the gap's, plus an independent part, so both figures are integrals over t.
    """
    w = np.where(np.arange(n) < heavy, weight, 1.0)
    contrast, grid, found = 1 / n - w / w.sum(), np.arange(0, 18, 0.25), []
    noise = np.linalg.norm(contrast)
    for t in grid:
        y = np.resize([1.0, -1.0], n) + t * contrast / noise
        moved, weighted, auto = moves("y ~ 1", svt.Design({"y": y, "w": w}, "w"), limit=limit)
        found.append([moved.iloc[0], (auto.se / weighted.se).iloc[0]])
    rho, z = noise * w.sum() / np.linalg.norm(w), np.linspace(-5, 5, 1001)
    t = np.arange(0, 13, 0.1)[:, None] + z  # a row to each bias
    move, widening = (np.interp(np.abs(t), grid, each) for each in np.transpose(found))
    error, rest = np.sign(t) * move - rho * z, np.sqrt(1 - rho**2)
    ratio = np.sqrt(np.average(error**2, 1, norm.pdf(z)) + rest**2)
    inside = norm.cdf(1.96 * widening, error, rest) - norm.cdf(-1.96 * widening, error, rest)
    coverage = np.average(inside, 1, norm.pdf(z))
    print(f"ratio {ratio[0]:.3f} to {ratio.max():.3f}, coverage {coverage.min():.3f}")
    assert ratio[0] < 0.9
    assert ratio.max() <= np.hypot(1, limit)
    assert coverage.min() >= 0.93


def test_an_irrelevant_factor_does_not_dilute_a_real_signal(real_data):
    table = svt.read(real_data / "nhanes3.sas7bdat")
    for levels in 20, 45:
        table["k"] = pd.Series(np.random.default_rng(levels).integers(0, levels, len(table)))
        design = svt.Design(table, "wt_mh", strata="strata", psu="psu")
        assert abs(moves("bmi ~ age + factor(k)", design)[0]["age"]) <= 0.6
