"""One cap for many estimates, against the same rule put together from plain calls."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import UNKNOWN_TOTALS, design_of, survey_table
from svytrim._design.influence import Influence, Part
from svytrim._design.variance import design_covariance, loadings

pytestmark = pytest.mark.filterwarnings("ignore:The chosen cap holds")


def poll(seed=0):
    table = survey_table(seed, psus=8)
    return table.assign(k=np.where(table.y > 2, "high", "low"), t=table.t.mask(table.x > 0.6))


TABLE, OUTCOMES = poll(), ["z", "t", "factor(ssu)"]
MARGINS = {"g": {"a": 200, "b": 300, "c": 500}, "k": {"high": 400, "low": 600}}
DESIGNS = {
    "plain": design_of,
    "raked": lambda t: design_of(t).rake(MARGINS, floor=0.3),
    "raked by group": lambda t: design_of(t).rake(MARGINS, within="rare", cap=9),
    "calibrated": lambda t: design_of(t).calibrate("~ k + x", [1000, 600, 0], function="raking"),
    "replicates": lambda t: design_of(t).with_replicates().rake(MARGINS),
    "a subset": lambda t: design_of(t).rake(MARGINS).subset("x > -0.5"),
    "two stages": lambda t: design_of(t, psu=["c", "ssu"], fpc=["n1", "n2"]),
}


def estimates(design, by=None):
    tables = [svt.mean(y, design, method="weighted") for y in OUTCOMES]
    tables += [svt.mean(y, design, by=by, method="weighted") for y in OUTCOMES if by]
    return pd.concat(table.tidy() for table in tables)


@pytest.mark.parametrize("by", [None, "event"])
@pytest.mark.parametrize("kind", DESIGNS)
def test_the_cap_holds_and_no_estimate_moves_far(kind, by):
    design = DESIGNS[kind](TABLE.assign(n1=TABLE.n1 + 9, n2=TABLE.n2 + 9))
    trimmed = design.trim("auto", outcomes=OUTCOMES, by=by)
    before, after, curve = (
        estimates(design, by),
        estimates(trimmed, by),
        trimmed.details["cap_curve"],
    )
    [chosen] = curve[curve.chosen].itertuples()
    moves = np.abs(after.estimate - before.estimate) / before.std_error
    assert 0 < moves.max() <= 0.6
    assert chosen.largest_move == pytest.approx(moves.max())
    assert chosen.mse == curve.mse[curve.largest_move <= 0.6].min() < 1
    report = trimmed.details["trimming"]
    assert (report.cap_over_mean == chosen.cap_over_mean).all()
    assert trimmed.weights.max() == pytest.approx(report.cap.max())
    assert trimmed.weights.sum() == pytest.approx(design.weights.sum())
    if design._survey.is_calibrated:
        assert_allclose(*(each.weights.groupby(TABLE.k).sum() for each in (design, trimmed)))


def test_a_raked_design_is_raked_again():
    start, options = (
        design_of(TABLE.assign(g=TABLE.g.mask(TABLE.x > 0.9))),
        {"floor": 0.3, "missing": "keep"},
    )
    trimmed = start.rake(MARGINS, cap=9, **options).trim("auto", outcomes=OUTCOMES)
    [cap] = trimmed.details["trimming"].cap_over_mean
    direct = start.rake(MARGINS, cap=cap, **options)
    assert_allclose(trimmed.weights, direct.weights)
    assert_allclose(estimates(trimmed).std_error, estimates(direct).std_error)
    pd.testing.assert_frame_equal(trimmed.details["raking"], direct.details["raking"])
    assert "cap of 9" not in repr(trimmed)
    assert list(trimmed.details["trimming"]) == list(start.trim(5).details["trimming"])


@pytest.mark.parametrize("raked", [False, True])
@UNKNOWN_TOTALS
def test_the_criterion_is_the_unbiased_estimate_of_the_error(raked):
    """Its covariances are checked by nudging how often each PSU is counted."""
    table = TABLE.assign(c=TABLE.index % 12)
    nudges = {f"r{c}": table.w * (1 + 1e-6 * (table.c == c)) for c in range(12)}
    nudged = svt.Design(
        table.assign(**nudges), "w", replicates=svt.Replicates(r"r\d+", "other", scale=1)
    )

    def means(cap):
        design = nudged.rake(MARGINS, cap=cap) if raked else nudged.trim(cap or 99)
        weights = np.column_stack([design.weights, design.replicate_weights])
        found = np.array(
            [weights.T @ table[y].fillna(0) / (weights.T @ table[y].notna()) for y in "zt"]
        )
        slopes = 1e6 * found[:, 1:]
        return found[:, 0], (slopes - slopes.mean(axis=1, keepdims=True)) * np.sqrt(12 / 11)

    design = svt.Design(table, "w", psu="c")
    design = design.rake(MARGINS) if raked else design
    curve = design.trim(svt.Auto(limit=9), outcomes=["z", "t"]).details["cap_curve"]
    weighted, its = means(None)
    for cap in 2, 4:
        capped, own = means(cap)
        errors = ((capped - weighted) ** 2 + 2 * (own * its).sum(axis=1)) / (its**2).sum(axis=1) - 1
        assert curve.set_index("cap_over_mean").mse[cap] == pytest.approx(errors.mean(), rel=1e-3)


@given(st.integers(0, 999), st.sampled_from(["adjust", "average", "remove"]), st.booleans())
def test_loadings_give_the_designs_covariance(seed, lonely, replicates):
    table = survey_table(seed).query("s > 0 or c == 0")
    design = design_of(table, psu=["c", "ssu"], fpc=["n1", "n2"], lonely_psu=lonely)
    if replicates:
        design = design_of(table, lonely_psu=lonely).with_replicates(mse=True)
    scores = np.random.default_rng(seed).normal(size=(len(table), 3)) + 1
    influence = Influence(len(table), (Part(scores, np.ones(len(table)), np.eye(3)),))
    expected = design_covariance(design._survey, influence).matrix()
    assert_allclose(scores.T @ loadings(design._survey, scores), expected, rtol=1e-9)


def test_no_cap_is_chosen_if_the_heavy_rows_differ():
    table = TABLE.assign(w=np.where(TABLE.x > 0.6, 500, 1), y=100 * (TABLE.x > 0.6) + TABLE.z)
    for design in design_of(table), design_of(table).rake({"g": MARGINS["g"]}):
        trimmed = design.trim(svt.Auto(limit=0.01), outcomes="y")
        assert (trimmed.weights == design.weights).all()
        assert trimmed.details["trimming"].trimmed.tolist() == [0]
        assert "No cap was added" in repr(trimmed)


def test_estimates_without_a_standard_error_do_not_count():
    raked = design_of(TABLE).rake(MARGINS).assign(one_psu="ifelse(s == 0 & c == 0, x, NA)")
    plain, more = (raked.trim("auto", outcomes=each) for each in (["z"], ["z", "k", "one_psu"]))
    assert_allclose(more.weights, plain.weights)
    with pytest.raises(svt.SvytrimError, match="No outcome has a standard error"):
        raked.trim("auto", outcomes="k")


@pytest.mark.parametrize("kind", ["raked", "calibrated"])
def test_replicates_made_afterwards_keep_the_totals_whatever_the_cap(kind):
    trimmed = DESIGNS[kind](TABLE).trim(svt.Auto(limit=50), outcomes="z")
    replicated = trimmed.with_replicates("bootstrap", count=40)
    assert_allclose(replicated.replicate_weights[TABLE.k == "low"].sum(), 600)
    assert_allclose(*(estimates(each).std_error[:1] for each in (replicated, trimmed)), rtol=0.35)


def test_each_imputation_and_each_simulated_sample_is_trimmed():
    design = DESIGNS["calibrated"](TABLE).assign(v="z").trim("auto", outcomes="v")
    found = svt.mean("v", design, method="weighted", imputations={"v": ["z", "y"]})
    alone = [
        svt.mean(
            y, DESIGNS["calibrated"](TABLE).trim("auto", outcomes=y), method="weighted"
        ).coef.iloc[0]
        for y in "zy"
    ]
    assert found.coef.iloc[0] == pytest.approx(np.mean(alone))
    assert np.isfinite(svt.simulate(design, "z ~ 1", samples=5, seed=1).tidy().ratio).all()


def test_rounding_does_not_choose_between_two_equal_margins():
    for seed in range(8):
        raked = design_of(poll(seed)).rake({"k": {"high": 500, "low": 500}})
        with pytest.warns(svt.SvytrimWarning, match="share of k = high has gone from 50.0%"):
            raked.trim(1.2)


def test_a_number_is_a_cap_and_moves_the_margins():
    assert_allclose(*(design_of(TABLE).trim(each).weights for each in (5, svt.Trim(cap=5))))
    raked = design_of(TABLE).rake(MARGINS)
    with pytest.warns(svt.SvytrimWarning, match=r"share of g = c has gone from 50.0% to 41.0%"):
        weights = raked.trim(1.5).weights
    assert weights[TABLE.g == "c"].sum() == pytest.approx(410, abs=0.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "auto"}, "outcomes="),
        ({"method": 5, "outcomes": "z"}, "outcomes= does not apply"),
        ({"method": 5, "by": "g"}, "by= does not apply"),
        ({"method": "auto", "outcomes": "z", "formula": "y ~ x"}, "formula= does not apply"),
        ({"method": "auto", "outcomes": "zz"}, "Did you mean 'z'"),
        ({"method": True}, "cap must be a number"),
        ({"method": 0.5}, "cap must be a number"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(svt.SvytrimError, match=message):
        design_of(TABLE).trim(**arguments)


@pytest.mark.parametrize("kind", ["raked", "calibrated"])
def test_a_simulated_sample_that_cannot_meet_the_cap_takes_a_higher_one(kind):
    trimmed = DESIGNS[kind](TABLE).trim(svt.Auto(limit=50), outcomes="z")
    assert svt.simulate(trimmed, "z ~ 1", methods=["weighted"], samples=20, seed=1).failures.empty


def test_a_cap_that_holds_many_rows_is_warned_of():
    with pytest.warns(svt.SvytrimWarning, match="The chosen cap holds") as said:
        trimmed = DESIGNS["raked"](TABLE).trim("auto", outcomes="z")
    at_cap = np.isclose(trimmed.weights, trimmed.weights.max()).mean()
    assert f"holds {at_cap:.0%} of the rows" in str(said[0].message)
