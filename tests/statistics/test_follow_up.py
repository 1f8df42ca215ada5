"""Survival times: ties, negative times, empty risk sets, and time among the covariates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import THIN

pytestmark = THIN
_rng = np.random.default_rng(1)
_start, _gap = _rng.integers(200, 800, 400), _rng.integers(1, 6, 400)
TABLE = pd.DataFrame(
    {"came": _start / 10, "left": (_start + _gap) / 10, "exact": _gap / 10}
).assign(died=_rng.integers(0, 2, 400), g=_rng.integers(0, 2, 400), w=_rng.uniform(1, 3, 400))
DESIGN = svt.Design(TABLE, "w", method="weighted")


def results(time, design=DESIGN):
    curves = svt.survival(f"Surv({time}, died)", design, by="g", times=[0.3, 0.5])
    cox = svt.fit(f"Surv({time}, died) ~ g", design, "cox")
    return [*curves.coef, curves.test.statistic, *cox.coef, *cox.margins("g", time=0.3).coef]


@pytest.mark.parametrize("time", ["left - came", "exact + 1e-12", "exact - 1e-12"])
def test_times_that_differ_by_rounding_are_tied_with_each_other_and_with_those_asked_for(time):
    assert_allclose(results(time), results("exact"))


def test_a_negative_time_is_refused_by_curves_and_models():
    for run in lambda y: svt.survival(y, DESIGN), lambda y: svt.fit(f"{y} ~ g", DESIGN, "cox"):
        with pytest.raises(svt.SvytrimError, match="negative"):
            run("Surv(exact - 0.25, died)")


LATE = TABLE.assign(came=40 + 5 * TABLE.g + TABLE.came / 100, left=46 + TABLE.left / 4)


def test_an_empty_risk_set_is_warned_of():
    table = LATE.copy()
    table.loc[0, ["came", "left", "died"]] = 30, 35, 1
    design = svt.Design(table, "w")
    with pytest.warns(svt.SvytrimWarning, match="Nobody is at risk between 35 and 40.2"):
        svt.survival("Surv(came, left, died)", design, times=55)
    with pytest.warns(svt.SvytrimWarning, match="Nobody is at risk between 35"):
        svt.fit("Surv(came, left, died) ~ g", design, "cox").margins("g", time=55)
    later = svt.survival("Surv(pmax(came, 41), left, died)", design.subset("left > 41"), times=55)
    assert 0.5 < later.coef.item() < 0.9


@pytest.mark.parametrize("method", ["weighted", "auto"])
def test_there_is_no_estimate_before_anyone_has_entered(method):
    design = svt.Design(LATE, "w", method=method)
    found, late = (
        svt.survival("Surv(came, left, died)", design, by="g", times=t) for t in ([43, 58], 58)
    )
    assert_allclose(found.coef, [1, late.coef.iloc[0], np.nan, late.coef.iloc[1]])


@pytest.mark.parametrize(
    ("model", "warns"),
    [
        ("Surv(exact, died) ~ g + g:log(exact)", True),
        ("Surv(left - came, died) ~ left", True),
        ("Surv(left - came, died) ~ came", False),
        ("Surv(came, came + 100 * exact, died) ~ came", False),
    ],
)
@pytest.mark.filterwarnings("always::svytrim.SvytrimWarning")
def test_the_time_of_leaving_is_no_covariate(recwarn, model, warns):
    svt.fit(model, DESIGN, "cox")
    assert any("gives the outcome away" in str(each.message) for each in recwarn) == warns


def test_a_formula_is_told_to_use_by():
    with pytest.raises(svt.SvytrimError, match="groups in by="):
        svt.survival("Surv(exact, died) ~ g", DESIGN)


def test_a_curve_refuses_a_models_special_term():
    with pytest.raises(svt.SvytrimError, match="means nothing to a survival curve"):
        svt.survival("Surv(exact, exact > 0)", svt.Design(TABLE, 1), by="offset(came)")
