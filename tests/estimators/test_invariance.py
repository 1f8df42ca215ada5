"""A change of units or of row order moves an estimate only as it moves a least-squares fit."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import METHODS, PULLED, THIN, UNIT_FREE, design_of, survey_table

pytestmark = [
    pytest.mark.filterwarnings("ignore:(MCMC has not settled|.*predicted weight)"),
    PULLED,
    THIN,
]
scales = st.floats(-6, 6).map(lambda power: 10**power)
shifts = st.floats(-1e3, 1e3)
seeds = st.integers(0, 1000)
few = settings(max_examples=6)


def fit(formula, table, method, family="gaussian"):
    return svt.fit(formula, design_of(table), family, method=method, seed=1)


@pytest.mark.parametrize("method", UNIT_FREE)
@few
@given(seeds, scales, shifts, scales, shifts, scales)
def test_gaussian_units(method, seed, y_scale, y_shift, x_scale, x_shift, w_scale):
    table = survey_table(seed, n=300)
    moved = table.assign(
        y=(table.y + y_shift) * y_scale, x=(table.x + x_shift) * x_scale, w=table.w * w_scale
    )
    before, after = fit("y ~ x + z", table, method), fit("y ~ x + z", moved, method)
    a, b, c = before.coef
    expected = y_scale * np.array([a + y_shift - b * x_shift, b / x_scale, c])
    assert_allclose((after.coef - expected) / after.se, 0, atol=1e-6)
    assert_allclose(after.se.iloc[1:], before.se.iloc[1:] * y_scale / [x_scale, 1], rtol=1e-6)


@pytest.mark.parametrize("method", UNIT_FREE)
@few
@given(seeds, scales, shifts)
def test_logistic_units(method, seed, scale, shift):
    table = survey_table(seed, n=300)
    before = fit("event ~ x", table, method, "binomial")
    after = fit("event ~ x", table.assign(x=(table.x + shift) * scale), method, "binomial")
    a, b = before.coef
    assert_allclose((after.coef - [a - b * shift, b / scale]) / after.se, 0, atol=1e-6)


@pytest.mark.parametrize("method", ["pool", "smooth", "auto"])
@few
@given(seeds, scales)
def test_positive_responses_in_any_unit(method, seed, scale):
    table = survey_table(seed, n=300)
    moved = table.assign(cost=table.cost * scale)
    before, after = (fit("cost ~ x", t, method, "gamma") for t in (table, moved))
    assert_allclose((after.coef * scale - before.coef) / before.se, 0, atol=1e-6)
    before, after = (fit("cost ~ x", t, method, "quasipoisson") for t in (table, moved))
    assert_allclose((after.coef - [np.log(scale), 0] - before.coef) / before.se, 0, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
@few
@given(
    seeds, st.sampled_from([None, 5]), st.sampled_from([("y", "gaussian"), ("event", "binomial")])
)
def test_row_order(method, seed, levels, model):
    table = survey_table(seed, n=300, levels=levels)
    before, after = (
        fit(f"{model[0]} ~ x", t, method, model[1])
        for t in (table, table.sample(frac=1, random_state=seed))
    )
    assert_allclose([after.coef, after.se], [before.coef, before.se], rtol=1e-6, atol=1e-8)
