"""Standard deviations, standardised means and survival curves, against survey and by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import THIN, design_of, outcome_table

TABLE = outcome_table().assign(
    band=lambda d: np.where(d.x > 0.3, "old", "young"),
    cost=lambda d: d.cost.mask(d.z > 1.3),
    month=lambda d: np.ceil(d.time),
)
STANDARD = {"band": {"old": 65, "young": 35}}
R_DESIGNS = {
    "strata": ("plain", lambda d: d),
    "replicates": ("as.svrepdesign(plain)", lambda d: d.with_replicates()),
    "a domain": ("subset(plain, t > 0.05)", lambda d: d.subset("t > 0.05")),
}
STATISTICS = {
    "sd": lambda design, **options: svt.sd("y", design, by="k", **options),
    "standardised": lambda design, **options: svt.mean(
        "y > 2", design, by="k", standardize=STANDARD, **options
    ),
    "survival": lambda design, **options: svt.survival(
        "Surv(time, y > 2)", design, by="k", times=[1, 4, 8], **options
    ),
}


@pytest.fixture(params=R_DESIGNS)
def design(request, r):
    """The same one is `design` in R."""
    r.put("d", TABLE)
    code, make = R_DESIGNS[request.param]
    r.run(
        f"plain <- svydesign(~c, strata = ~s, weights = ~w, nest = TRUE, data = d); design <- {code}"
    )
    return make(design_of(TABLE))


def test_sd_is_the_root_of_svyvar(r, design):
    ours = svt.sd("cost", design, by="k", method="weighted")
    for level in "abc":
        r.run(f"v <- svyvar(~cost, subset(design, k == '{level}' & !is.na(cost)))")
        variance, error = r.array("c(coef(v), SE(v))")
        assert_allclose(
            [ours.coef[level], ours.se[level]], [[variance**0.5], [error / 2 / variance**0.5]]
        )


def test_standardised_means_are_svystandardizes(r, design):
    if design._survey.replicates is not None:  # svystandardize takes none, so each is done by hand
        r.run("""found <- withReplicates(design, function(w, data) {
            means <- tapply(w * data$y, data[c("k", "band")], sum) / tapply(w, data[c("k", "band")], sum)
            drop(means %*% c(0.65, 0.35))
        })""")
    else:
        r.run("found <- svyby(~y, ~k, svystandardize(design, ~band, ~k, c(65, 35)), svymean)")
    ours = svt.mean("y", design, by="k", standardize=STANDARD, method="weighted")
    assert_allclose([ours.coef, ours.se], [r.array("coef(found)"), r.array("SE(found)")])


@THIN
@pytest.mark.parametrize("time", ["time", "month"])
def test_curves_are_svykms(r, design, time):
    ours = svt.survival(f"Surv({time}, died)", design, by="k", times=[0, 2, 7.5], method="weighted")
    r.run(
        "if (inherits(design, 'svyrep.design')) design <- plain"
    )  # survey 4.1 fails on replicates
    r.run(f"curves <- svykm(Surv({time}, died) ~ k, design)")
    theirs = r.array("c(sapply(curves, function(x) stepfun(x$time[-1], x$surv)(c(0, 2, 7.5))))")
    assert_allclose(ours.coef, theirs)


def test_their_errors_are_near_svykms_which_are_of_another_estimate(r):
    r.put("d", TABLE)
    r.run("design <- svydesign(~c, strata = ~s, weights = ~w, nest = TRUE, data = d)")
    r.run(
        "x <- svykm(Surv(time, died) ~ 1, design, se = TRUE); at <- findInterval(c(2, 6), x$time)"
    )
    ours = svt.survival("Surv(time, died)", design_of(TABLE), times=[2, 6], method="weighted")
    assert_allclose(ours.se, r.array("x$surv[at] * sqrt(x$varlog[at])"), rtol=0.02)


@pytest.mark.parametrize(
    "response", ["Surv(time, died)", "Surv(month, died)", "Surv(entry * (x > 0), time, died)"]
)
def test_their_errors_are_the_slopes_of_survfit(r, response):
    r.put("d", TABLE.assign(c=TABLE.index % 12))
    curves = f"survfit({response} ~ event, transform(d, w = v), weights = w)"
    r.run(f"at <- function(v) summary({curves}, times = c(2, 6))$surv")
    slopes = 1e6 * r.array("sapply(0:11, function(k) at(d$w * (1 + 1e-6 * (d$c == k))))")
    design = svt.Design(TABLE.assign(c=TABLE.index % 12), "w", psu="c")
    ours = svt.survival(response, design, by="event", times=[2, 6], method="weighted")
    assert_allclose(ours.coef, r.array("at(d$w)"))
    assert_allclose(ours.se, np.sqrt(12 * slopes.var(axis=1, ddof=1)), rtol=1e-4)


@THIN
@pytest.mark.parametrize("by", ["event", "k"])
def test_the_log_rank_test_is_svylogranks(r, design, by):
    ours = svt.survival("Surv(time, died)", design, by=by, times=1).test
    r.run(
        "if (inherits(design, 'svyrep.design')) design <- plain"
    )  # a total's jackknife is the same
    theirs = r.array(f"svylogrank(Surv(time, died) ~ factor({by}), design, method = 'score')")
    assert_allclose(ours[["statistic", "p_value"]], theirs[-2:], rtol=1e-6)


@THIN
@pytest.mark.parametrize(
    ("by", "layer"), [(["k", "strata(event)"], "event"), (["strata(s, event)", "k"], "both")]
)
def test_the_log_rank_test_within_strata_is_svylogranks(r, by, layer):
    r.put("d", TABLE.assign(both=TABLE.groupby(["s", "event"], observed=True).ngroup()))
    r.run("design <- svydesign(~c, strata = ~s, weights = ~w, data = d, nest = TRUE)")
    terms = f"factor(k) + strata({layer})"
    theirs = r.array(f"svylogrank(Surv(time, died) ~ {terms}, design, method = 'score')")
    ours = svt.survival("Surv(time, died)", design_of(TABLE), by=by, times=1)
    assert_allclose(ours.test[["statistic", "p_value"]], theirs[-2:], rtol=1e-6)
    assert "compares the curves within strata(" in str(ours)
    assert "\x1f" not in str(ours)


@THIN
def test_strata_alone_have_curves_and_no_test():
    plain, found = (
        svt.survival("Surv(time, died)", design_of(TABLE), by=by, times=1)
        for by in ("k", "strata(k)")
    )
    assert "log-rank" not in str(found)
    assert_allclose(found.coef, plain.coef)


@THIN
@pytest.mark.parametrize("name", STATISTICS)
def test_imputations_combine_by_rubins_rules(name):
    design, make = design_of(TABLE), STATISTICS[name]
    tables = [TABLE.assign(y=TABLE.y + shift * TABLE.z) for shift in (0, 0.3, -0.2)]
    each = [make(design_of(table)) for table in tables]
    found, coef = make(design, imputations=tables), np.array([own.coef for own in each])
    assert_allclose(found.coef, coef.mean(axis=0))
    within = np.mean([own.se**2 for own in each], axis=0)
    assert_allclose(found.se**2, within + 4 / 3 * coef.var(axis=0, ddof=1))


@THIN
@pytest.mark.filterwarnings("ignore:.*(predicted weight|no longer meet)")
@pytest.mark.parametrize("raked", [False, True])
@pytest.mark.parametrize("name", STATISTICS)
def test_every_method_and_tool_takes_them(name, raked):
    design, make = design_of(TABLE), STATISTICS[name]
    design = design.rake({"event": {0: 5, 1: 5}, "rare": {0: 8, 1: 2}}) if raked else design
    weighted, auto = make(design, method="weighted"), make(design)
    moves = ((auto.coef - weighted.coef) / weighted.se).abs()
    assert 0 < moves.max() <= 0.6
    assert_allclose(
        make(design, method=svt.Trim(2)).coef, make(design.trim(2), method="weighted").coef
    )
    assert_allclose(make(design.with_replicates(), method="weighted").se, weighted.se, rtol=0.25)
    assert np.isfinite(make(design, method="PREDY").coef).all()
    assert np.isfinite(auto.compare().tidy().std_error).all()
    assert np.isfinite(auto.simulate(samples=4, seed=1).tidy().rmse).all()
    with pytest.raises(svt.SvytrimError, match="it is for means and GLMs"):
        make(design, method="pool")


@pytest.mark.slow
@pytest.mark.parametrize("name", STATISTICS)
def test_the_intervals_cover(name):
    population = outcome_table().assign(band=TABLE.band, w=lambda d: d.w**0.5)
    trial = STATISTICS[name](svt.Design(population, "w")).simulate(
        ["auto"], samples=150, n=1500, seed=1
    )
    assert trial.tidy().coverage.min() > 0.95 - 3.5 * np.sqrt(0.95 * 0.05 / 150)


@THIN
def test_curves_fall_stay_inside_and_end_with_the_follow_up():
    curves = svt.survival("Surv(time, died)", design_of(TABLE), by="k").tidy()
    assert curves.time.nunique() == 101
    for level, own in curves.groupby("k"):
        assert (own.estimate.dropna().diff().dropna() <= 0).all()
        last = TABLE[TABLE.k == level].nlargest(1, "time").iloc[0]
        assert (own.estimate.isna() == (own.time > last.time) & (not last.died)).all()
    assert curves[["conf_low", "conf_high"]].stack().dropna().between(0, 1).all()
    ended = svt.survival("Surv(time, time > 0)", design_of(TABLE), times=99).tidy()
    assert ended[["estimate", "std_error"]].iloc[0].tolist() == [0, 0]


def test_awkward_cells():
    design = design_of(TABLE.assign(k=TABLE.k.mask((TABLE.k == "c") & (TABLE.band == "old"), "a")))
    with pytest.warns(svt.SvytrimWarning, match="'k=c' cannot be standardised"):
        assert svt.mean("y", design, by="k", standardize=STANDARD).flags.tolist() == [
            "",
            "",
            "undefined",
        ]
    constant = svt.sd("0 * y + 1e9 + 0.1", design).tidy()
    assert constant[["estimate", "flag"]].iloc[0].tolist() == [0, "no variation"]
    assert np.isnan(svt.sd("y", design, by=f"w >= {TABLE.w.max() - 1e-6}").coef.iloc[1])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda d: svt.sd("k", d), "a standard deviation needs numbers"),
        (lambda d: svt.survival("time", d), r"Write 'Surv\(time, event\)'"),
        (lambda d: svt.survival("Surv(time, died)", d, times="a"), "must be numbers"),
        (lambda d: svt.survival("Surv(time, died)", d, by="time"), "also a column of the result"),
        (lambda d: svt.survival("Surv(time, died)", d).test, "curves by subgroup"),
        (
            lambda d: svt.mean("y", d, standardize={"band": {"old": 1}}),
            "'young' of band have no total",
        ),
        (lambda d: svt.mean("y", d, standardize=STANDARD | {"k": {}}), "give their tuple"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(svt.SvytrimError, match=message):
        make(design_of(TABLE))


@pytest.mark.parametrize("percent", ["cell", "row", "column"])
def test_a_crosstabs_percentages_and_totals_are_pandas(percent):
    table = svt.crosstab("k", "event", design_of(TABLE), percent=percent, method="weighted")
    how = {"cell": "all", "row": "index", "column": "columns"}[percent]
    expected = 100 * pd.crosstab(
        TABLE.k.astype(str), TABLE.event, TABLE.w, aggfunc="sum", normalize=how, margins=True
    )
    shown = table.summary().tables["Percentages"].astype(float)
    assert_allclose(shown.iloc[: expected.shape[0], : expected.shape[1]], expected, atol=0.051)
    assert shown.loc["Total", "Total"] == 100
    assert_allclose(
        table.test, svt.crosstab("k", "event", design_of(TABLE), method="weighted").test
    )
    if percent == "row":
        within = svt.mean("factor(event)", design_of(TABLE), by="k", method="weighted")
        assert_allclose(table.confint(), within.confint())
