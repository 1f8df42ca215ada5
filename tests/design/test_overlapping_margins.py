"""Margins that share a column, or whose cells lie within another's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svytrim as svt

CROSSED = {("f", "young"): 24.3, ("f", "old"): 26.8, ("m", "young"): 25.1, ("m", "old"): 23.8}


def people(n, seed=1, no_age=0.0, no_sex=0.0):
    """Women give no age far more often than men."""
    rng = np.random.default_rng(seed)
    sex, age = rng.choice(["f", "m"], n), rng.choice(["young", "old"], n)
    table = pd.DataFrame({"sex": sex, "age": age, "area": rng.choice(["n", "s"], n)})
    table["y"] = (sex == "f") + (age == "old") + rng.normal(size=n)
    table["age"] = table.age.mask(rng.random(n) < no_age * np.where(sex == "f", 1, 0.05))
    table["sex"] = table.sex.mask(rng.random(n) < no_sex)
    return table.assign(w=rng.uniform(1, 2, n), s=np.arange(n) % 20, psu=np.arange(n) // 20 % 2)


def share(design, rows):
    return design.weights[rows].sum() / design.weights.sum()


def test_the_coarser_margin_settles_a_difference_of_rounding():
    table = people(500)
    raked = svt.Design(table, 1).rake({("sex", "age"): CROSSED, "sex": {"f": 51.2, "m": 48.8}})
    assert share(raked, table.sex == "f") == pytest.approx(0.512)
    old_women = (table.sex == "f") & (table.age == "old")
    assert share(raked, old_women) == pytest.approx(0.512 * 26.8 / 51.1)
    assert "scaled to agree" in repr(raked)


def test_a_larger_difference_is_refused_with_both_figures():
    with pytest.raises(svt.SvytrimError, match=r"55%.*51\.1%|45%.*48\.9%"):
        svt.Design(people(500), 1).rake({("sex", "age"): CROSSED, "sex": {"f": 55, "m": 45}})


def test_states_may_miss_their_region_by_one_in_a_million():
    table = pd.DataFrame({"state": list("abcd") * 50}).assign(north=lambda t: t.state < "c")
    states = {"a": 200_001, "b": 300_000, "c": 249_999, "d": 250_000}
    raked = svt.Design(table, 1).rake({"state": states, "north": {True: 500_000, False: 500_000}})
    assert_allclose(raked.weights.groupby(table.state).sum(), list(states.values()), rtol=3e-6)


@pytest.mark.parametrize("no_sex", [0, 0.05])
def test_rows_with_no_age_keep_their_share_of_their_own_sex(no_sex):
    table = people(2_000, no_age=0.2, no_sex=no_sex)
    targets = {("sex", "age"): CROSSED, "sex": {"f": 51.1, "m": 48.9}}
    design = svt.Design(table, "w", strata="s", psu="psu")
    raked = design.rake(targets, missing="keep")
    for sex in "fm":
        before, after = (
            share(d, (table.sex == sex) & table.age.isna()) / share(d, table.sex == sex)
            for d in (design, raked)
        )
        assert after == pytest.approx(before)
    assert "f, (missing)" in raked.details["raking"].level.tolist()
    nudged = raked.with_replicates("fay", rho=0.9999, mse=True)
    one, other = (svt.total("y", d, method="weighted").se for d in (raked, nudged))
    assert_allclose(one, other, rtol=1e-3)


@pytest.mark.parametrize(
    "columns",
    [[("sex", "age"), "sex"], [("sex", "age"), "sex", "age"], [("sex", "age"), ("sex", "area")]],
)
def test_the_margins_of_one_design_agree_whatever_it_lacks(columns):
    large, poll = people(5_000, 2, no_age=0.2, no_sex=0.02), people(400)
    raked = svt.Design(poll, 1).rake(svt.Design(large, 1).margins(columns))
    if "sex" in columns:
        assert share(raked, poll.sex == "f") == pytest.approx((large.sex.dropna() == "f").mean())
    assert raked.weights.sum() == pytest.approx(5_000)


def test_a_design_with_gaps_can_declare_its_own_crossed_margins():
    design = svt.Design(people(2_000, no_age=0.2, no_sex=0.05), "w")
    declared = design.rake(design.margins([("sex", "age"), "sex"]), missing="keep")
    assert_allclose(declared.weights, design.weights)


def test_rows_with_no_answer_that_must_make_up_a_difference_are_warned_of():
    ages = {"young": 49.4, "old": 50.6}
    targets = {("sex", "age"): CROSSED, "sex": {"f": 51.1, "m": 48.9}, "age": ages}
    with pytest.warns(svt.SvytrimWarning, match="no answer were weighted up"):
        svt.Design(people(2_000, no_age=0.2), 1).rake(targets, missing="keep")
