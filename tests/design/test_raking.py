"""Raking under a cap, and margins as they are published."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog, minimize

import svytrim as svt
from support.samples import THIN, UNKNOWN_TOTALS, design_of, survey_table
from support.steps import related_sample, with_response

pytestmark = pytest.mark.filterwarnings("ignore:Values in x were outside")  # an old SciPy's search
TABLE = survey_table().assign(k=lambda d: np.where(d.y > 2, "high", "low"))
MARGINS = {"g": {"a": 200, "b": 300, "c": 500}, "k": {"high": 400, "low": 600}}


def assert_margins(table, weights):
    for name, totals in MARGINS.items():
        found = weights.groupby(table[name], observed=True).sum()
        assert_allclose(found.T, np.broadcast_to(list(totals.values()), found.T.shape), rtol=1e-8)


@pytest.mark.slow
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


def nearest_by_search(start, rows, totals, low, high):
    """The weights that minimise raking's distance, from a general optimiser."""
    return minimize(
        lambda w: w @ np.log(w / start),
        start.clip(low, high),
        jac=lambda w: np.log(w / start) + 1,
        method="SLSQP",
        bounds=[(low, high)] * len(start),
        constraints={"type": "eq", "fun": lambda w: rows @ w - totals},
        options={"ftol": 1e-13, "maxiter": 500},
    ).x


def test_they_are_the_nearest_weights_that_do():
    table = TABLE.head(60)
    start, cells = (
        table.w.to_numpy() * 1000 / table.w.sum(),
        pd.get_dummies(table[["g", "k"]]).T[:4],
    )
    found = nearest_by_search(start, cells.to_numpy(), [200, 300, 500, 400], 1e-6, 2.5 * 1000 / 60)
    raked = svt.Design(table, "w").rake(MARGINS, cap=2.5).weights
    assert (raked > 2.49 * 1000 / 60).sum() > 2
    assert_allclose(raked, found, rtol=1e-4)


def test_a_cap_that_is_not_reached_changes_nothing():
    one, other = (svt.fit("y ~ x", design_of(TABLE).rake(MARGINS, cap=c)) for c in (None, 99))
    assert_allclose(one.tidy().iloc[:, 1:], other.tidy().iloc[:, 1:])


@pytest.mark.slow
@THIN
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


def test_a_floor_and_a_cap_give_the_nearest_weights_too():
    table, mean = TABLE.head(60), 1000 / 60
    start, cells = table.w * mean / table.w.mean(), pd.get_dummies(table[["g", "k"]]).T[:4]
    raked = svt.Design(table, "w").rake(MARGINS, cap=2.5, floor=0.5)
    found = nearest_by_search(
        start.to_numpy(), cells.to_numpy(), [200, 300, 500, 400], 0.5 * mean, 2.5 * mean
    )
    assert_allclose(raked.weights, found, rtol=1e-4)
    report = raked.details["raking"].query("margin == 'g'")
    assert report.floored.sum() == (found < 0.5001 * mean).sum() > 2
    assert report.capped.sum() == (found > 2.4999 * mean).sum() > 2


@settings(max_examples=60)
@given(st.integers(0, 10_000), st.floats(1.05, 4), st.floats(0.05, 0.95))
def test_bounds_are_refused_only_if_no_weights_meet_them_and_the_advice_works(seed, cap, floor):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({name: rng.permutation(np.arange(40) % 4) for name in "abc"})
    margins = {name: dict(enumerate(40 * rng.dirichlet([6] * 4))) for name in "abc"}
    design = svt.Design(table.assign(w=rng.lognormal(size=40)), "w")
    rows = pd.get_dummies(table.astype(str)).to_numpy(float).T
    totals = [total for own in margins.values() for total in own.values()]
    try:
        weights = design.rake(margins, cap=cap, floor=floor).weights
    except svt.SvytrimError as error:
        inside = (1.001 * floor, 0.999 * cap)
        assert not linprog(np.zeros(40), A_eq=rows, b_eq=totals, bounds=inside).success
        if "no positive weights" in str(error):
            assert not linprog(np.zeros(40), A_eq=rows, b_eq=totals, bounds=(1e-5, None)).success
            return
        cap, floor = (
            float(found[1])
            if (found := re.search(rf"{words} [a-z ]+([\d.]*\d)", str(error)))
            else old
            for words, old in (("aise the cap", cap), ("ower the floor", floor))
        )
        weights = design.rake(margins, cap=cap, floor=floor).weights
    assert_allclose(rows @ weights, totals, rtol=1e-9)
    assert floor * (1 - 1e-9) <= weights.min() <= weights.max() <= cap * (1 + 1e-9)


def test_margins_that_contradict_each_other_name_the_cells_to_merge():
    table = pd.DataFrame({"a": list("xxyyzzzz"), "b": list("uuvwvwvw")})
    design, even = svt.Design(table, 1), {"x": 2, "y": 2, "z": 4}
    with pytest.raises(svt.SvytrimError, match=r"rows of .*'(a = x|b = u)'.*Merge these"):
        design.rake({"a": even, "b": {"u": 3, "v": 2.5, "w": 2.5}})
    merged = design.assign(joined="ifelse(b == 'u', 'v', b)")
    assert merged.rake({"a": even, "joined": {"v": 5.5, "w": 2.5}}).weights.min() > 0


def test_margins_that_leave_some_rows_no_weight_are_refused():
    table = pd.DataFrame({"a": list("xxyy"), "b": list("uvvv")})
    with pytest.raises(svt.SvytrimError, match="The raking failed"):
        svt.Design(table, 1).rake({"a": {"x": 2, "y": 2}, "b": {"u": 2, "v": 2}})


def test_equal_weights_are_asked_for_with_1():
    with pytest.raises(svt.SvytrimError, match="weights=1"):
        svt.Design(TABLE)
    ones = svt.Design(TABLE.assign(one=1), "one").rake(MARGINS)
    assert_allclose(svt.Design(TABLE, weights=1).rake(MARGINS).weights, ones.weights)
    for wrong in 2, True:
        with pytest.raises(svt.SvytrimError, match="column's name"):
            svt.Design(TABLE, wrong)


@pytest.mark.parametrize("high", [0.4, 40])
def test_shares_take_the_size_of_the_counts_beside_them(high):
    shares = {"high": high, "low": 1.5 * high}
    assert_margins(TABLE, design_of(TABLE).rake({"k": shares, "g": MARGINS["g"]}).weights)
    with pytest.raises(svt.SvytrimError, match="Look for a missing level"):
        design_of(TABLE).rake(MARGINS | {"k": shares | {"low": 1.47 * high + high / 400}})


GAPPY = TABLE.assign(
    g=TABLE.g.mask(TABLE.z > 1), k=TABLE.k.mask(TABLE.x > 0.8, " "), wave=TABLE.ssu + 1
)


def test_rows_with_no_answer_keep_their_share_of_the_margin():
    with pytest.raises(svt.SvytrimError, match=r"'g' is missing in \d+ rows.*missing='keep'"):
        design_of(GAPPY).rake(MARGINS)
    raked = design_of(GAPPY).rake(MARGINS, missing="keep", cap=4)
    for name, lacking in ("g", GAPPY.g.isna()), ("k", GAPPY.k == " "):
        share, weights = GAPPY.w[lacking].sum() / GAPPY.w.sum(), raked.weights
        assert weights[lacking].sum() == pytest.approx(1000 * share)
        found = weights[~lacking].groupby(GAPPY[name], observed=True).sum()
        assert_allclose(found, (1 - share) * pd.Series(MARGINS[name]))
    report = raked.details["raking"].query("margin == 'g'")
    assert report.level.tolist() == ["a", "b", "c", "(missing)"]
    assert_allclose(report.after, report.target)
    assert_allclose(
        report.before, GAPPY.groupby("g", dropna=False, observed=True).w.sum() / GAPPY.w.sum()
    )


def test_a_subset_is_raked_as_its_own_table_would_be():
    table = TABLE.assign(g=TABLE.g.where(TABLE.x > 0))  # the other rows need no answer
    inside = table.x > 0
    raked = design_of(table).subset("x > 0").rake(MARGINS, cap=3)
    alone = design_of(table[inside]).rake(MARGINS, cap=3)
    assert_allclose(raked.weights[inside], alone.weights)
    assert (raked.weights[~inside] == 0).all()
    assert_allclose(*(svt.fit("y ~ z", each).tidy().iloc[:, 1:] for each in (raked, alone)))


@pytest.mark.parametrize("unit", [1, 1000])
def test_each_group_is_raked_as_its_own_table_would_be(unit):
    margins = {name: pd.Series(own) / unit for name, own in MARGINS.items()}
    options = {"cap": 3, "floor": 0.3, "missing": "keep"}
    raked = design_of(GAPPY).rake(margins, within="wave", **options).weights
    for _, own in GAPPY.groupby("wave"):
        size = own.w.sum() if unit == 1000 else 1  # under shares a group keeps its weight
        assert_allclose(raked[own.index], size * design_of(own).rake(margins, **options).weights)


def test_groups_may_have_targets_of_their_own():
    table, rng = TABLE.assign(wave=TABLE.ssu), np.random.default_rng(0)
    reference = svt.Design(table.assign(w=rng.lognormal(size=len(table))), "w")
    targets = reference.margins([("wave", "g"), ("k", "wave")])
    raked = design_of(table).rake(targets, within="wave")
    assert_allclose(raked.weights, design_of(table).rake(targets).weights)
    assert_allclose(raked.weights.groupby([table.k, table.wave]).sum(), targets["k", "wave"])
    with pytest.raises(svt.SvytrimError, match="'c' of g in wave = 2 have a total but no rows"):
        design_of(table.query("wave < 2 or g != 'c'")).rake(MARGINS, within="wave")


def test_a_design_raked_to_its_own_margins_keeps_its_weights_and_gains_the_variance():
    raked = design_of(TABLE).rake(MARGINS)
    public = design_of(TABLE.assign(w=raked.weights))
    declared = public.rake(public.margins(["g", "k"]))
    assert_allclose(declared.weights, raked.weights)
    assert_allclose(*(svt.mean("y", each, method="weighted").se for each in (declared, raked)))
    gappy = design_of(GAPPY)
    assert_allclose(gappy.rake(gappy.margins(["g", "k"]), missing="keep").weights, GAPPY.w)


@pytest.mark.parametrize(
    "rake",
    [
        lambda d: d.rake(MARGINS, missing="keep"),
        lambda d: d.rake(MARGINS, missing="keep", floor=0.4, cap=2.5),
        lambda d: d.rake(MARGINS, missing="keep", within="wave"),
        lambda d: d.rake({"g": {"a": 0.2, "b": 0.3, "c": 0.5}}, missing="keep", within="wave"),
        lambda d: d.trim(3).subset("x > -0.5").rake(MARGINS, missing="keep"),
    ],
)
@UNKNOWN_TOTALS
def test_the_variance_is_that_of_raking_each_sample_afresh(rake):
    """A PSU's influence is the estimate's slope in how many times it is counted."""
    table = GAPPY.assign(c=GAPPY.index % 12, y=GAPPY.y + 3 * GAPPY.g.isna() + GAPPY.wave)
    nudges = {f"r{c}": table.w * (1 + 1e-6 * (table.c == c)) for c in range(12)}
    replicates = svt.Replicates(r"r\d+", "other", scale=1)
    nudged = rake(svt.Design(table.assign(**nudges), "w", replicates=replicates))
    weights = nudged.replicate_weights[nudged._survey.domain]
    slopes = 1e6 * weights.mul(table.y, axis=0).sum() / weights.sum()
    ours = svt.mean("y", rake(svt.Design(table, "w", psu="c")), method="weighted").se
    assert_allclose(ours, np.sqrt(12 * slopes.var()), rtol=1e-3)


def test_targets_that_are_nearly_shares_or_are_zero_are_questioned():
    with pytest.warns(svt.SvytrimWarning, match="sum to 97, so they were taken for counts"):
        design_of(TABLE).rake({"k": {"high": 40, "low": 57}}, within="ssu")
    with pytest.raises(svt.SvytrimError, match="Leave them out with a subset"):
        design_of(TABLE).rake({"k": {"high": 0, "low": 9}})
    assert design_of(TABLE).subset("k == 'low'").rake(
        {"k": {"high": 0, "low": 9}}
    ).diagnostics().total == pytest.approx(9)


def test_rounding_does_not_stall_a_raking_that_is_almost_done():
    """In this sample the last step of Newton's method starts a hair above the tolerance."""
    rng, population = np.random.default_rng(405), related_sample(0, psus=120, size=20)
    drawn = population[population.psu.isin(rng.choice(120, 60, replace=False))]
    design = svt.Design(with_response(drawn.assign(w=2 * drawn.w), rng), "w")
    margins = design.margins(["a", "b"], exact=True)
    raked = design.subset("r3 == 1").rake(margins)
    assert_allclose(raked.weights.groupby(drawn.b).sum(), margins["b"], rtol=1e-11)
