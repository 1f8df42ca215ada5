"""Standard errors after any sequence of weighting steps.

R's survey is wrong for many of these, so the truth is a jackknife that builds every design afresh
through the public functions, or repeated sampling.
"""

import zlib
from contextlib import nullcontext
from dataclasses import replace
from functools import partial, reduce
from inspect import isabstract

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

import svytrim as svt
from support.steps import OTHER_TRIMMING, WEIGHTING, related_sample
from svytrim._api.operations import Operation, Weighting
from svytrim._design.steps import Step

pytestmark = pytest.mark.filterwarnings("ignore:The trimmed weights no longer meet")
STEPS = WEIGHTING | {
    f"trim {name}": partial(svt.Design.trim, method=method)
    for name, method in OTHER_TRIMMING.items()
}
TABLE = related_sample(0)


def after(names, design):
    return reduce(lambda design, name: STEPS[name](design), names, design)


def results(design, method="weighted"):
    """Smooth statistics, and last a quantile. Each is of the whole design and of a domain."""
    return [
        svt.mean(["y", "z > 0"], design, method=method),
        svt.mean("y", design, by="z > 0", method=method),
        svt.total("y", design, method=method),
        svt.total("y", design.subset("z > 0"), method=method),
        svt.fit("y ~ z", design, method=method),
        svt.fit("event ~ x", design.subset("z > 0"), "binomial", method=method),
        svt.quantile("y", design, 0.35, by="z > 0", method=method),
    ]


def column(name, found):
    return np.concatenate([getattr(each, name) for each in found])


def estimates(design):
    """Those of `results`, from the design's weights alone."""
    y, z, x, event = (design.data[name].to_numpy() for name in ("y", "z", "x", "event"))
    w, halves = design.weights.to_numpy(), (z <= 0, z > 0)
    columns, coef = np.column_stack([np.ones(len(x)), x]), np.zeros(2)
    for _ in range(12):
        chance, own = expit(columns @ coef), columns.T * w * (z > 0)
        coef += np.linalg.solve(own * chance * (1 - chance) @ columns, own @ (event - chance))
    ordered = [np.flatnonzero(half)[y[half].argsort()] for half in halves]
    return [
        *np.average([y, z > 0], axis=1, weights=w),
        *(np.average(y, weights=w * half) for half in halves),
        *(w @ y, w @ (y * (z > 0))),
        *np.polyfit(z, y, 1, w=np.sqrt(w))[::-1],
        *coef,
        *(y[rows][np.argmax(w[rows].cumsum() >= 0.35 * w[rows].sum())] for rows in ordered),
    ]


def jackknife(table, estimate):
    psus = table.psu.nunique()
    rest = (table[table.psu != k].assign(w=lambda t: t.w * psus / (psus - 1)) for k in range(psus))
    return np.std([estimate(svt.Design(t, "w", psu="psu")) for t in rest], axis=0) * np.sqrt(
        psus - 1
    )


@pytest.mark.parametrize("name", STEPS)
def test_standard_errors_are_those_of_a_jackknife_made_afresh(name):
    """Each step comes among others, which are the same whatever steps are added to the list."""
    rng = np.random.default_rng(seed := zlib.crc32(name.encode()))
    names = [
        name,
        *rng.choice(["post-stratify a", "rake under a cap", "calibrate", "trim"], seed % 3),
    ]
    names, table = rng.permutation(names), related_sample(seed, psus=40, size=60)
    design = svt.Design(table, "w", psu="psu")
    truth = jackknife(table, lambda each: estimates(after(names, each)))
    linearised = column("se", results(after(names, design)))
    replicated = column("se", results(after(names, design.with_replicates())))
    for found in linearised, replicated:
        assert_allclose(found[:-2], truth[:-2], rtol=0.1)
    assert_allclose(linearised[-2:], replicated[-2:], rtol=0.15)


@pytest.mark.parametrize("names", [["rake", "trim"], ["trim", "calibrate"], ["rake under a cap"]])
def test_a_quantiles_error_is_its_spread_over_samples(names):
    """A jackknife of a quantile is too rough to judge by."""
    designs = [
        after(names, svt.Design(related_sample(seed), "w", psu="psu")) for seed in range(150)
    ]
    errors = [svt.quantile("y", d, 0.35, by="z > 0", method="weighted").se for d in designs[:20]]
    spread = np.std([estimates(each)[-2:] for each in designs], axis=0)
    assert_allclose(np.mean(errors, axis=0), spread, rtol=0.25)


@pytest.mark.parametrize("name", STEPS)
def test_a_simulated_sample_repeats_each_step(name):
    design = STEPS[name](svt.Design(TABLE, "w", psu="psu"))
    found = svt.simulate(design, "y ~ 1", methods=["weighted"], samples=10, seed=1).tidy()
    assert found.failed.item() == 0
    assert 0.3 < found.rmse.item() / svt.mean("y", design, method="weighted").se.item() < 3


@pytest.mark.parametrize("first", ["post-stratify a", "rake under a cap"])
@pytest.mark.parametrize("second", STEPS)
def test_a_linearisation_is_the_limit_of_small_changes(first, second):
    """Fay's replicates with a factor near 1 hardly change the weights, so they must agree closely."""
    design = svt.Design(TABLE.assign(s=TABLE.psu // 2), "w", strata="s", psu="psu")
    nudged = design.with_replicates("fay", rho=0.9999, mse=True)
    one, other = (
        svt.total("y", after([first, second], d), by="z > 0", method="weighted")
        for d in (design, nudged)
    )
    assert_allclose(one.vcov, other.vcov, rtol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "rule", [{"rule": "quantile", "quantile": 0.8}, {"rule": "iqr", "constant": 1}]
)
def test_caps_at_quantiles_against_repeated_sampling(rule):
    found = []
    for seed in range(200):
        design = svt.Design(related_sample(seed, psus=1000, size=1), "w")
        design = WEIGHTING["post-stratify a"](design).trim(svt.Trim(**rule))
        mean = svt.mean("a + log(w)", design, method="weighted")
        found.append([mean.coef.iloc[0], mean.se.iloc[0]])
    estimates, errors = np.transpose(found)
    assert errors.mean() == pytest.approx(estimates.std(), rel=3 / np.sqrt(400))


@settings(max_examples=10)
@given(st.lists(st.sampled_from(list(STEPS)), min_size=1, max_size=3), st.integers(0, 2))
def test_replicates_are_the_same_whenever_they_are_made(names, when):
    design = svt.Design(TABLE, "w", psu="psu")
    make = partial(svt.Design.with_replicates, type="jackknife", count=12)
    early, late = (
        after(names, make(design)),
        after(names[when + 1 :], make(after(names[: when + 1], design))),
    )
    pd.testing.assert_frame_equal(early.replicate_weights, late.replicate_weights)
    pd.testing.assert_frame_equal(*(svt.fit("y ~ z", each).tidy() for each in (early, late)))


@pytest.mark.parametrize("replicated", [False, True])
def test_trimming_by_method_is_such_a_step(replicated):
    design = svt.Design(TABLE, "w", psu="psu")
    design = WEIGHTING["rake"](design.with_replicates() if replicated else design)
    for ask in partial(svt.mean, "y"), partial(svt.fit, "y ~ z"):
        one, other = (
            ask(design, method=svt.Trim(2)),
            ask(design.trim(svt.Trim(2)), method="weighted"),
        )
        assert_allclose([one.coef, one.se], [other.coef, other.se])


@pytest.mark.parametrize("method", ["unweighted", "TWT3", svt.Trim(1.5)])
def test_margins_under_other_weights_still_average_with_the_calibrated_ones(method):
    def margins(design):
        return svt.fit("y ~ b + z", WEIGHTING["rake"](design), method=method).margins(at={"z": 0})

    design = svt.Design(TABLE, "w", psu="psu")
    truth = jackknife(TABLE, lambda each: margins(each).coef)
    assert_allclose(
        [margins(design).se, margins(design.with_replicates()).se], [truth] * 2, rtol=0.1
    )


def test_auto_moves_alike_with_and_without_replicates():
    design = svt.Design(TABLE.assign(s=TABLE.psu // 2), "w", strata="s", psu="psu")
    nudged = design.with_replicates("fay", rho=0.9999, mse=True)
    for ask in partial(svt.fit, "y ~ z"), partial(svt.mean, "y", by="z > 0"):
        one, other = (ask(WEIGHTING["rake"](each)) for each in (design, nudged))
        assert_allclose((one.coef - other.coef) / one.se, 0, atol=2e-3)


def test_the_shares_of_closely_related_margins_have_no_error():
    table = TABLE.assign(twin=TABLE.a.mask(TABLE.index % 20 == 0, 1 - TABLE.a))
    raked = svt.Design(table, "w").rake({"a": {0: 52, 1: 48}, "twin": {0: 51, 1: 49}})
    assert (svt.mean(["a", "twin"], raked, method="weighted").se == 0).all()
    assert svt.fit("twin ~ 1", raked).se.iloc[0] == 0


def test_a_replicate_that_loses_a_cell_warns_in_either_order():
    design = svt.Design(TABLE.assign(rare=TABLE.psu == 0), "w", psu="psu")
    totals, found = {True: 1_000, False: 35_000}, []
    for make in (
        lambda: design.poststratify("rare", totals).with_replicates(),
        lambda: design.with_replicates().poststratify("rare", totals),
    ):
        with pytest.warns(svt.SvytrimWarning, match="'rare = True' has no weight"):
            found.append(make().replicate_weights)
    pd.testing.assert_frame_equal(*found)
    assert_allclose(found[0][TABLE.psu > 0].sum(), 35_000)


def test_a_simulated_sample_repeats_the_steps():
    design = after(["rake", "trim absolute"], svt.Design(TABLE, "w", psu="psu"))
    for n in 60, 30:
        found = svt.simulate(design, "y ~ 1", methods=["weighted"], samples=150, n=n, seed=0).tidy()
        expected = svt.mean("y", design, method="weighted").se * np.sqrt(60 / n)
        assert_allclose(found.rmse, expected, rtol=3 / np.sqrt(300))


def test_each_imputation_repeats_the_steps():
    def weighted(table):
        return after(["calibrate"], svt.Design(table, "w", psu="psu")).subset("x > -1").trim()

    completed = [TABLE.assign(x=TABLE.x + k * TABLE.z) for k in (0.2, 0.5)]
    found = svt.mean("y", weighted(TABLE), method="weighted", imputations=completed)
    each = [svt.mean("y", weighted(table), method="weighted") for table in completed]
    coef, se = column("coef", each), column("se", each)
    assert_allclose(
        [found.coef, found.se**2], [[coef.mean()], [np.mean(se**2) + 1.5 * coef.var(ddof=1)]]
    )


@pytest.mark.parametrize("name", STEPS)
def test_rows_of_zero_weight_cannot_block_a_step(name):
    extra = TABLE.head(3).assign(w=0, a=[np.nan, 7, 1], b=[9, np.nan, 0], x=[np.nan, np.inf, 0])
    longer = svt.Design(pd.concat([TABLE, extra], ignore_index=True), "w", psu="psu").subset(
        "w > 0"
    )
    one, other = (
        svt.mean("y", STEPS[name](each), method="weighted")
        for each in (longer, svt.Design(TABLE, "w", psu="psu"))
    )
    assert_allclose([one.coef, one.se], [other.coef, other.se])


@pytest.mark.parametrize(
    ("names", "reason"),
    [
        (["post-stratify a"], None),
        (["calibrate"], None),
        (["rake"], "unweighted cell means"),
        (["post-stratify a", "calibrate"], "wrong order"),
        (["post-stratify a", "trim"], "keeps any earlier calibration"),
        (["response classes", "rake"], "cannot adjust for nonresponse"),
        (["rake to a wider domain"], "takes estimated totals as exact"),
    ],
)
def test_crosscheck_explains_where_survey_differs(r, names, reason):
    design = after(names, svt.Design(TABLE, "w", psu="psu"))
    with pytest.warns(svt.SvytrimWarning, match=reason) if reason else nullcontext():
        found = svt.crosscheck("y ~ z", design)
    assert found.estimate_difference.abs().max() < 1e-6
    assert (found.std_error_difference.abs().max() < 1e-6) == (reason is None)


def test_one_step_leaves_surveys_value_only_where_that_is_wrong(r):
    """A raking calibration that moves the weights far, and the total of trimmed weights."""

    def skewed(design):
        return design.calibrate("~ z", [36_000, 18_000], function="raking")

    design = svt.Design(TABLE, "w", psu="psu")
    for step, ask in (
        (skewed, partial(svt.mean, "z^2")),
        (STEPS["trim"], partial(svt.total, "w > 0")),
    ):
        truth = jackknife(TABLE, lambda each: ask(step(each), method="weighted").coef)  # noqa: B023
        assert_allclose(ask(step(design), method="weighted").se, truth, rtol=0.1)
    with pytest.warns(svt.SvytrimWarning, match="takes every calibration for a linear one"):
        assert svt.crosscheck("I(z^2) ~ 1", skewed(design)).std_error_difference.iloc[0] < -0.2
    assert svt.crosscheck("x ~ z", STEPS["trim"](design)).std_error_difference.abs().max() < 1e-6


def kinds_of(base):
    """The package's own classes under `base` that can be made."""
    found = {each for child in base.__subclasses__() for each in (child, *kinds_of(child))}
    return {
        each for each in found if each.__module__.startswith("svytrim.") and not isabstract(each)
    }


def test_every_kind_of_step_is_in_the_list_that_these_tests_draw_from():
    designs = [step(svt.Design(TABLE, "w", psu="psu")) for step in STEPS.values()]
    assert {type(each._operations[-1]) for each in designs} == kinds_of(Weighting)
    # No user asks for these: the tests of auto's anchors try the first two, and R's tests the last.
    others = {
        each for each in kinds_of(Step) if each.__name__ in ("Capped", "Levelled", "_CalibratedInR")
    }
    assert {type(each._survey.steps[-1].step) for each in designs} == kinds_of(Step) - others


@pytest.mark.parametrize("name", STEPS)
def test_the_audit_shows_what_each_step_did(name):
    before = svt.Design(TABLE, "w", psu="psu")
    after = STEPS[name](before)
    [found] = after.audit("y").tidy().itertuples()
    assert_allclose(
        [found.before, found.after],
        [np.average(TABLE.y, weights=d.weights * (after.weights > 0)) for d in (before, after)],
    )
    assert found.before != found.after


def test_an_operation_that_hides_its_weighting_is_caught():
    class Hidden(Operation):
        def apply(self, state):
            return replace(state, survey=replace(state.survey, weights=2 * state.survey.weights))

    class Bare(Hidden, Weighting):
        name = "doubling"

        def describe(self, done):
            return "Doubled."

    for operation, fault in (Hidden(), "is a Weighting"), (Bare(), "Survey.adjusted"):
        with pytest.raises(AssertionError, match=fault):
            svt.Design(TABLE, "w")._then(operation)
