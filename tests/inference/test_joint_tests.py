"""Under auto, a test of several coefficients is the weighted fit's."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import OUTCOMES, THIN, design_of, outcome_table

pytestmark = THIN
TABLE = outcome_table()
MODELS = [("y", "gaussian"), ("event", "binomial"), *OUTCOMES]


@given(st.integers(0, 1000), st.sampled_from(MODELS), st.permutations("abc"))
def test_it_is_the_same_under_any_coding(seed, model, order):
    table, (response, family) = outcome_table(seed), model
    recoded = table.assign(k=pd.Categorical(table.k, categories=order))
    expected = svt.fit(f"{response} ~ k + x", design_of(table), family, method="weighted")
    found = svt.fit(f"{response} ~ x + k", design_of(recoded), family).wald_test("k")
    assert_allclose(found, expected.wald_test("k"), rtol=1e-6)
    assert "weighted fit" in str(found)


@pytest.mark.parametrize(
    ("replicates", "options", "interval"),
    [
        (True, {}, None),
        (False, {}, "replicate"),
        (False, {}, "posterior"),
        (False, {"small_sample": True}, None),
        (False, {"df": 7}, None),
        (False, {"imputations": {"v": ["y", "cost"]}}, None),
        (False, {"imputations": {"v": ["y", "z"]}, "small_sample": True}, None),
    ],
)
def test_it_has_the_weighted_fits_kind_of_variance(replicates, options, interval):
    design = design_of(TABLE.assign(v=TABLE.y))
    design = design.with_replicates() if replicates else design
    weighted = svt.fit("v ~ k + x", design, method="weighted", **options)
    auto = svt.fit("v ~ k + x", design, interval=interval, **options)
    assert_allclose(auto.wald_test("k"), weighted.wald_test("k"))
    beside = auto.table(weighted=True).tidy().query("not reference")
    for name in "estimate", "conf_low", "conf_high", "p_value":
        assert_allclose(beside[f"weighted_{name}"], weighted.tidy()[name])


def test_a_test_of_one_coefficient_agrees_with_the_summary():
    fit = svt.fit("y ~ k + x", design_of(TABLE))
    assert fit.wald_test("x").p_value == pytest.approx(fit.tidy().p_value.iloc[-1])
    assert fit.wald_test("x").name is None


def test_a_tables_test_says_that_it_is_the_weighted_one():
    design = design_of(TABLE)
    for make in (
        lambda **options: svt.crosstab("k", "event", design, **options),
        lambda **options: svt.survival("Surv(time, died)", design, by="k", times=5, **options),
    ):
        auto, weighted = make(), make(method="weighted")
        assert np.array_equal(auto.test, weighted.test)
        assert "from the fully weighted estimates" in " ".join(str(auto).split())
        assert "from the fully weighted" not in " ".join(str(weighted).split())
