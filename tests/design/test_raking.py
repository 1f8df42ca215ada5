"""Raking under a cap, and margins as they are published."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import svytrim as svt
from support.samples import design_of, survey_table

TABLE = survey_table().assign(k=lambda d: np.where(d.y > 2, "high", "low"))
MARGINS = {"g": {"a": 200, "b": 300, "c": 500}, "k": {"high": 400, "low": 600}}


def assert_margins(table, weights):
    for name, totals in MARGINS.items():
        found = weights.groupby(table[name], observed=True).sum()
        assert_allclose(found.T, np.broadcast_to(list(totals.values()), found.T.shape), rtol=1e-8)


@settings(max_examples=25)
@given(
    st.integers(0, 10_000),
    st.floats(1.2, 6),
    st.sampled_from(["jackknife", "bootstrap"]),
    st.booleans(),
)
def test_margins_cap_and_zeros_all_hold(seed, cap, kind, replicates_first):
    table = survey_table(seed, psus=6).assign(k=lambda d: np.where(d.y > 2, "high", "low"))
    table.loc[table.z > 1.5, "w"] = 0
    options = {"count": 10} if kind == "bootstrap" else {}
    before = design_of(table).with_replicates(kind, **options)

    def raked(cap):
        if replicates_first:
            return before.rake(MARGINS, cap=cap)
        return design_of(table).rake(MARGINS, cap=cap).with_replicates(kind, **options)

    for _ in range(2 - replicates_first):  # a refusal cannot know of replicates that come later
        try:
            raked(cap)
        except svt.SvytrimError as error:
            higher = float(re.search(r"Raise the cap \D+([\d.]+)", str(error))[1])
            assert higher > cap
            cap = higher
    design = raked(cap)
    weights, replicates, zero = design.weights, design.replicate_weights, table.w == 0
    upper = cap * weights[~zero].mean() * (1 + 1e-9)
    assert_margins(table, weights)
    assert_margins(table, replicates)
    assert weights.max() <= upper
    assert ((weights == 0) == zero).all()
    assert ((replicates == 0) == (before.replicate_weights == 0)).all(axis=None)
    counts = before.replicate_weights[~zero].div(table.w[~zero], axis=0)
    assert (replicates[~zero] <= upper * counts).all(axis=None)


def test_they_are_the_nearest_weights_that_do():
    table = TABLE.head(60)
    start, cells = (
        table.w.to_numpy() * 1000 / table.w.sum(),
        pd.get_dummies(table[["g", "k"]]).T[:4],
    )
    found = minimize(
        lambda w: w @ np.log(w / start),
        start,
        jac=lambda w: np.log(w / start) + 1,
        method="SLSQP",
        bounds=[(1e-6, 2.5 * 1000 / 60)] * 60,
        constraints={"type": "eq", "fun": lambda w: cells.to_numpy() @ w - [200, 300, 500, 400]},
        options={"ftol": 1e-13, "maxiter": 500},
    )
    raked = svt.Design(table, "w").rake(MARGINS, cap=2.5).weights
    assert (raked > 2.49 * 1000 / 60).sum() > 2
    assert_allclose(raked, found.x, rtol=1e-4)


def test_a_cap_that_is_not_reached_changes_nothing():
    one, other = (svt.fit("y ~ x", design_of(TABLE).rake(MARGINS, cap=c)) for c in (None, 99))
    assert_allclose(one.tidy().iloc[:, 1:], other.tidy().iloc[:, 1:])


def test_standard_errors_are_the_spread_over_samples():
    found = []
    for seed in range(300):
        rng = np.random.default_rng(seed)
        table = pd.DataFrame({"w": rng.lognormal(size=400), "s": np.arange(400) // 40})
        table["g"], table["k"] = rng.choice(list("abc"), 400), rng.choice(["high", "low"], 400)
        table["y"] = 2 * (table.k == "low") + rng.normal(size=400)
        design = svt.Design(table.assign(c=table.index % 2), "w", strata="s", psu="c")
        fits = [
            svt.fit("y ~ 1", each.rake(MARGINS, cap=3), method="weighted")
            for each in (design, design.with_replicates("fay", rho=0.5))
        ]
        found.append([fits[0].coef.iloc[0], *(fit.se.iloc[0] ** 2 for fit in fits)])
    estimates, *variances = np.transpose(found)
    assert_allclose(np.sqrt(np.mean(variances, axis=1)), estimates.std(), rtol=3 / np.sqrt(600))


def test_a_refusal_names_the_cells_and_a_cap_that_works():
    table = pd.DataFrame({"a": list("xxxxxyyyyy"), "b": list("uvvvvuuuuv"), "w": 1.0})
    design, lopsided = svt.Design(table, "w"), {"a": {"x": 8, "y": 2}}
    with pytest.raises(svt.SvytrimError, match=r"'a = x' has too few rows.*at least 1.6,"):
        design.rake(lopsided, cap=1.5)
    assert design.rake(lopsided, cap=1.6).weights.max() == pytest.approx(1.6)
    both = lopsided | {"b": {"u": 8, "v": 2}}  # the one row with x and u must weigh at least 6
    with pytest.raises(svt.SvytrimError, match=r"rows with 'a = x and b = u'.*above 6.0[67]"):
        design.rake(both, cap=3)
    assert design.rake(both, cap=6.07).weights.max() <= 6.07 + 1e-9
    with pytest.raises(svt.SvytrimError, match="no positive weights meet"):
        svt.Design(table.assign(b=table.a), "w").rake(lopsided | {"b": {"x": 2, "y": 8}}, cap=5)


def test_margins_that_differ_by_rounding_are_scaled():
    shares = {"g": dict.fromkeys("abc", 0.3333), "k": {"high": 0.51, "low": 0.49}}
    design = design_of(TABLE).rake(shares)
    assert_allclose(design.weights.groupby(TABLE.g, observed=True).sum(), 1 / 3)
    assert "sum to 0.9999, 1.0, so each was scaled to 1." in str(svt.fit("y ~ x", design))
    with pytest.warns(svt.SvytrimWarning, match="scaled to 100"):
        design_of(TABLE).rake({"g": dict.fromkeys("abc", 33), "k": {"high": 51, "low": 49}})
    with pytest.raises(svt.SvytrimError, match="one population size"):
        design_of(TABLE).rake(shares | {"g": dict.fromkeys("abc", 0.3301)})


def test_the_advised_cap_serves_every_margin():
    rare = np.random.default_rng(1).permutation(np.arange(300) < 39)
    design = svt.Design({"a": np.arange(300) < 60, "b": rare, "w": np.linspace(1, 2, 300)}, "w")
    margins = {name: {False: 550, True: 450} for name in "ab"}
    with pytest.raises(svt.SvytrimError, match=r"'b = True' has too few rows.*at least 3.47,"):
        design.rake(margins, cap=1.5)
    assert design.rake(margins, cap=3.47).weights[rare].sum() == pytest.approx(450)
