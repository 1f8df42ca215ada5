"""On a calibrated design `auto` steps towards weights that keep the totals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import svytrim as svt
from support.samples import arrays
from support.steps import WEIGHTING, related_sample
from svytrim._design.recalibration import capped_as_low_as, levelled
from svytrim._estimators.auto.anchors import CALIBRATED_ANCHORS
from svytrim._inference.analysis import Options, analyse

pytestmark = pytest.mark.filterwarnings("ignore:Values in x were outside")  # an old SciPy's search
TABLE = related_sample(0, size=10)
CALIBRATIONS = ["post-stratify b", "rake", "calibrate in bounds"]


def calibrated(step, table=TABLE, **options):
    return WEIGHTING[step](svt.Design(table, "w", **options))


def test_the_first_anchor_is_the_most_even_weights_that_keep_the_totals():
    table = TABLE.head(80)
    survey = svt.Design(table, "w").calibrate("~ x", [80, 70], function="raking")._survey
    x = np.column_stack([np.ones(80), table.x])
    found = minimize(
        lambda w: w @ w,
        survey.weights,
        jac=lambda w: 2 * w,
        method="SLSQP",
        bounds=[(0, None)] * 80,
        constraints={"type": "eq", "fun": lambda w: w @ x - [80, 70]},
        options={"ftol": 1e-13},
    )
    assert (found.x < 1e-9).sum() > 3
    assert_allclose(levelled(survey.calibration, survey.weights).after, found.x, atol=1e-5)


def test_the_second_is_the_raking_again_under_3_or_the_lowest_cap_that_serves():
    design = svt.Design(TABLE.assign(rare=TABLE.z > 1.5), "w")
    for share, cap in (0.1, 3), (0.3, 3.75):  # a twelfth of the rows are rare
        margins = {"a": {0: 0.5, 1: 0.5}, "rare": {False: 1 - share, True: share}}
        survey = design.rake(margins)._survey
        done = capped_as_low_as(3, survey.calibration, survey.weights)
        assert_allclose(done.after, design.rake(margins, cap=cap).weights)


@pytest.mark.parametrize("step", CALIBRATIONS)
@pytest.mark.parametrize("anchor", CALIBRATED_ANCHORS.values(), ids=["even", "capped"])
def test_an_anchors_variance_is_that_of_building_it_afresh(step, anchor):
    def analysed(design):
        return analyse(arrays("y ~ z", design), "anchor", anchor, Options())

    table, slopes = TABLE.assign(psu=TABLE.psu % 15), []
    for psu in range(15):  # a PSU's influence is the slope in how often it is counted
        others = table[table.psu != psu]
        slopes.append(analysed(calibrated(step, others.assign(w=others.w * 15 / 14))).coef)
    jackknife = np.sqrt(14 * np.var(slopes, axis=0))
    design = calibrated(step, table, psu="psu")
    assert_allclose(analysed(design).se, jackknife, rtol=0.1)
    assert_allclose(analysed(design.with_replicates()).se, jackknife, rtol=0.05)


@pytest.mark.parametrize("step", CALIBRATIONS)
@pytest.mark.parametrize("replicates", [False, True])
def test_a_table_and_a_model_agree_and_the_margins_stay(step, replicates):
    design = calibrated(step, psu="psu")
    design = design.with_replicates() if replicates else design
    cells = svt.mean("y", design, by="a").tidy()
    means = svt.fit("y ~ 0 + factor(a)", design)
    assert (cells.estimate != cells.weighted).all()
    assert_allclose(cells.estimate, means.contrast(np.eye(2)).coef)
    kept = svt.total("factor(b)" if "post" in step else "factor(a)", design).tidy()
    assert_allclose(kept.estimate, kept.weighted)


@pytest.mark.slow
def test_it_gains_on_a_raked_sample_without_bringing_back_the_bias():
    errors = []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        old = rng.uniform(size=500) < 0.75
        table = pd.DataFrame({"old": old, "y": 3 * old + rng.normal(size=500)})
        design = svt.Design(table.assign(w=rng.lognormal(size=500)), "w")
        found = svt.mean("y", design.rake({"old": {False: 0.6, True: 0.4}})).tidy()
        errors.append([found.estimate[0] - 1.2, found.weighted[0] - 1.2])
    auto, weighted = np.sqrt(np.mean(np.square(errors), axis=0))
    assert auto < 0.85 * weighted


def test_every_kind_of_table_and_interval_works_in_a_subset():
    design = calibrated("rake", psu="psu").subset("z > -1")
    for table in (
        svt.quantile("y", design, [0.25, 0.5], by="a"),
        svt.ratio("y", "w", design, by="b"),
        svt.crosstab("event", "b", design),
        svt.fit("event ~ a + z", design, "binomial").margins("a"),
    ):
        found = table.tidy()
        assert (found.estimate != found.weighted).any()
        assert ((found.estimate - found.weighted).abs() <= 0.6 * found.std_error).all()
    assert svt.crosstab("event", "b", design).coef.sum() == pytest.approx(1)
    usual, refitted = (svt.fit("y ~ z", design, interval=how).se for how in (None, "replicate"))
    assert_allclose(refitted, usual, rtol=0.35)
