"""Dates, weighted summaries and the order of a response, in expressions and formulas."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import THIN, design_of, survey_table

TABLE = survey_table()
DESIGN = design_of(TABLE)
DAYS = pd.Series([datetime.date(2020, 3, k) for k in range(1, 21)] + [None])


@THIN
@pytest.mark.parametrize(
    "days",
    [
        DAYS,
        pd.to_datetime(DAYS),
        pd.to_datetime(DAYS).dt.tz_localize("Europe/Paris"),
        DAYS.astype("date32[pyarrow]"),
    ],
)
def test_dates_are_compared_with_text(days):
    design = svt.Design(pd.DataFrame({"day": days, "y": range(1, 22), "w": 2}), "w")
    for condition, mean in (
        ("day >= '2020-03-11'", 15.5),
        ("'2020-03-03' > day", 1.5),
        ("day != '2020-03-01'", 11),
        ("day %in% c('2020-03-02', '2020-03-04')", 3),
    ):
        assert svt.mean("y", design.subset(condition)).coef.iloc[0] == pytest.approx(mean)
    for doubtful in "day > '03/04/2020'", "day == 2020":
        with pytest.raises(svt.SvytrimError, match="as '2020-12-31'"):
            design.subset(doubtful)


def test_an_unweighted_threshold_is_warned_of_and_its_advice_works():
    for use in DESIGN.subset, lambda c: DESIGN.assign(poor=c), lambda c: svt.mean(c, DESIGN):
        with pytest.warns(svt.SvytrimWarning, match=r"weighted.median\(cost, w\)"):
            use("cost < 0.6 * median(cost)")
    line = 0.6 * svt.quantile("cost", DESIGN, method="weighted").coef.iloc[0]
    advised, right = (
        svt.mean(f"cost < {x}", DESIGN) for x in ("0.6 * weighted.median(cost, w)", line)
    )
    assert_allclose(advised.coef, right.coef)


def test_weighted_summaries_are_surveys(r):
    r.put("d", TABLE)
    r.run("des <- svydesign(~1, weights = ~w, data = d)")
    for ours, theirs in (
        ("weighted.mean(y, w)", "svymean(~y, des)"),
        ("weighted.sd(y, w)^2", "svyvar(~y, des)"),
        ("weighted.quantile(y, w, 0.3)", "svyquantile(~y, des, 0.3)"),
    ):
        assert_allclose(DESIGN.assign(v=f"0 * y + {ours}").data.v[0], r.array(f"coef({theirs})"))


def test_an_ordinal_response_in_the_alphabets_order_is_warned_of():
    words = np.array(["low", "medium", "high"])[np.digitize(TABLE.y, TABLE.y.quantile([0.3, 0.7]))]
    design = DESIGN.assign(
        band=pd.Categorical(words), code=np.digitize(TABLE.y, TABLE.y.quantile([0.3, 0.7]))
    )
    with pytest.warns(svt.SvytrimWarning, match="high < low < medium. That is only the alphabet"):
        svt.fit("band ~ x", design, "ordinal")
    advised = svt.fit("factor(band, levels=c('low', 'medium', 'high')) ~ x", design, "ordinal")
    assert_allclose(advised.coef, svt.fit("code ~ x", design, "ordinal").coef)


@pytest.mark.parametrize(
    ("formula", "family", "advice", "advised", "in_r"),
    [
        (
            "g ~ x",
            "binomial",
            "I(g != 'a') ~ x",
            "I(g != 'a') ~ x",
            "tight(factor(g) ~ x, des, quasibinomial())",
        ),
        (
            "y ~ event | rare",
            "gaussian",
            "I(a | b)",
            "y ~ I(event | rare)",
            "svyglm(y ~ event | rare, des)",
        ),
        (
            "Surv(cost, event) ~ x:strata(g)",
            "cox",
            "x:interaction(g) + strata(g)",
            "Surv(cost, event) ~ x:interaction(g) + strata(g)",
            "svycoxph(Surv(cost, event) ~ x:strata(g) + strata(g), des)",
        ),
    ],
)
def test_the_advice_on_a_refused_formula_gives_rs_model(r, formula, family, advice, advised, in_r):
    with pytest.raises(svt.SvytrimError) as error:
        svt.fit(formula, DESIGN, family)
    assert advice in str(error.value)
    r.put("d", TABLE)
    r.run("des <- svydesign(~c, strata = ~s, weights = ~w, data = d, nest = TRUE)")
    ours = svt.fit(advised, DESIGN, family, method="weighted")
    assert_allclose(ours.coef, r.array(f"coef({in_r})"), rtol=1e-5)
