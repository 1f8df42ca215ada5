"""Tables under every method, in awkward cells, and at size."""

import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import svytrim as svt
from support.samples import THIN, design_of, survey_table

TABLE = survey_table(n=900).assign(h=lambda d: np.where(d.t > 0.1, "hi", "lo"))
DESIGN = design_of(TABLE)
UNKNOWN = pytest.mark.filterwarnings("ignore:The variance of")
STATISTICS = {
    "mean": lambda design, **options: svt.mean("y", design, **options),
    "shares": lambda design, **options: svt.mean("factor(hits)", design, **options),
    "total": lambda design, **options: svt.total(["cost", "g"], design, **options),
    "ratio": lambda design, **options: svt.ratio("count", "cost", design, **options),
    "quantile": lambda design, **options: svt.quantile("y", design, [0.3, 0.32, 0.6], **options),
}
DESIGNS = {
    "clusters": design_of,
    "rows": lambda table: svt.Design(table, "w"),
    "raked": lambda table: design_of(table).rake(
        {"g": dict.fromkeys("abc", 1e4), "ssu": dict.fromkeys(range(3), 1e4)}
    ),
    "bootstrap": lambda table: design_of(table).with_replicates("bootstrap", count=20),
}


def test_the_columns_and_the_order_of_the_cells():
    table = TABLE.assign(g=TABLE.g.cat.reorder_categories(["c", "a", "b"]))
    found = svt.mean("y", design_of(table), by=["g", "h"]).tidy()
    columns = "g h term estimate std_error conf_low conf_high n design_effect weighted flag"
    assert list(found) == columns.split()
    groups = table.groupby(["g", "h"], observed=True)
    assert list(zip(found.g, found.h, strict=True)) == list(groups.size().index)
    assert_array_equal(found.n, groups.size())
    assert_allclose(
        found.weighted, groups.apply(lambda d: np.average(d.y, weights=d.w), include_groups=False)
    )


@THIN
@UNKNOWN
@given(
    st.sampled_from(list(STATISTICS)),
    st.sampled_from(list(DESIGNS)),
    st.integers(0, 10**6),
    st.sampled_from([0, 0.3, 0.6, 2]),
)
def test_auto_keeps_each_cell_and_each_contrast_within_its_bound(statistic, design, seed, limit):
    design, by = DESIGNS[design](survey_table(seed).assign(w=lambda d: d.w**2)), ["g", "ssu"]
    auto = STATISTICS[statistic](design, by=by, method=svt.Auto(limit))
    weighted = STATISTICS[statistic](design, by=by, method="weighted")
    rows = np.random.default_rng(seed).normal(size=(5, len(auto.coef)))
    for ours, theirs in (auto, weighted), (auto.contrast(rows), weighted.contrast(rows)):
        move = (ours.coef - theirs.coef).abs()
        assert (move <= limit * theirs.se.fillna(0) + 1e-13 * theirs.coef.abs()).all()
        assert_allclose(ours.se**2, theirs.se**2 + min(limit, 1) * move**2, rtol=1e-7, atol=1e-14)
    assert (auto.coef != weighted.coef).any() == bool(limit)


@THIN
@UNKNOWN
@pytest.mark.filterwarnings("ignore:The trimmed weights")
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("method", ["auto", svt.Auto(5), "TWT3", "unweighted"])
def test_a_table_is_coherent(design, method):
    design = DESIGNS[design](TABLE.assign(w=TABLE.w**2, one=1.0))
    options = {"by": ["g", "h", "ssu"], "method": method}
    shares = svt.mean("factor(hits)", design, **options).coef.unstack()
    assert shares.min(axis=None) >= 0
    assert_allclose(shares.sum(axis=1), 1, rtol=1e-12)
    counts = svt.total("one", design, **options).coef.to_numpy()
    for y in "z", "rare":
        means = svt.mean(y, design, **options).coef.to_numpy()
        assert_allclose(svt.total(y, design, **options).coef, means * counts, rtol=1e-9)
    quantiles = svt.quantile("y", design, np.linspace(0.2, 0.8, 13), **options).coef
    assert (np.diff(quantiles.to_numpy().reshape(-1, 13)) >= 0).all()
    assert quantiles.isin(TABLE.y).all()


@THIN
@UNKNOWN
@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("replicated", [False, True])
def test_trimming_as_a_method_is_trimming_the_design(statistic, replicated):
    design, make = DESIGN.with_replicates() if replicated else DESIGN, STATISTICS[statistic]
    ours, theirs = (
        make(design, by="h", method="TWT3"),
        make(design.trim("TWT3"), by="h", method="weighted"),
    )
    assert_allclose(ours.coef, theirs.coef)
    if statistic == "total":  # it takes replicates, so as not to treat the new weights as fixed
        theirs = make(DESIGN.with_replicates().trim("TWT3"), by="h", method="weighted")
    assert_allclose(
        ours.se, theirs.se, rtol=0.05 if replicated and statistic == "quantile" else 1e-9
    )


@THIN
@pytest.mark.filterwarnings("ignore:The standard errors take")
@pytest.mark.parametrize("method", ["weighted", "unweighted", "TWT3", "PREDY", "PREDYX", "PREDY5"])
def test_means_by_cell_are_a_regression_on_the_cells(method):
    for design in DESIGN, DESIGN.with_replicates():
        table, fit = (
            svt.mean("y", design, by="g", method=method),
            svt.fit("y ~ 0 + g", design, method=method),
        )
        assert_allclose(table.coef, fit.coef)
        if design is not DESIGN or not method.startswith("PRED"):  # a table then takes replicates
            assert_allclose(table.vcov, fit.vcov, rtol=1e-7)


@pytest.mark.parametrize("method", ["TWT3", "PREDY", "unweighted", svt.Trim(rule="mse")])
def test_a_method_that_keeps_the_weights_sum_keeps_its_error(method):
    design = DESIGN.assign(one=1)
    ours, plain = (
        svt.total(["one", "y"], design, method=m).tidy().iloc[0] for m in (method, "weighted")
    )
    assert_allclose([ours.estimate, ours.std_error], [plain.estimate, plain.std_error])


@THIN
def test_calibrated_replicates_do_not_hide_a_cell_in_one_psu():
    design = design_of(awkward()).with_replicates().poststratify("g", dict.fromkeys("abc", 2e4))
    weights = design.replicate_weights
    given = svt.Replicates(list(weights), "jkn", rscales=weights.attrs["rscales"])
    design = svt.Design(awkward().assign(w=design.weights).join(weights), "w", replicates=given)
    with pytest.warns(svt.SvytrimWarning, match="cannot be estimated"):
        assert list(svt.mean("y", design, by="cell").se.isna()) == [False, True, True, False, False]


def test_calibrating_supplied_replicates_does_not_hide_a_cell_in_one_psu():
    design = supplied(awkward()).poststratify("g", dict.fromkeys("abc", 2e4))
    with (
        pytest.warns(svt.SvytrimWarning, match="'cell=empty' rests on very few"),
        pytest.warns(svt.SvytrimWarning, match="cannot be estimated"),
    ):
        assert list(svt.mean("y", design, by="cell").se.isna()) == [False, True, True, False, False]


@THIN
def test_a_cell_that_vanishes_from_a_replicate_is_named():
    design = DESIGNS["bootstrap"](TABLE)
    with pytest.warns(svt.SvytrimWarning, match="no rows for 1 estimate"):
        svt.mean("y", design, by="s < 2 & c == 0", method="weighted")


def test_the_mse_rule_of_one_mean_is_the_regression_s():
    rule = svt.Trim(rule="mse")
    assert_allclose(
        svt.mean("z", DESIGN, method=rule).coef, svt.fit("z ~ 1", DESIGN, method=rule).coef
    )


@pytest.mark.filterwarnings("ignore:.* has pulled")
@pytest.mark.parametrize("method", ["PWTF2", "smooth", "XRS"])
def test_pooling_and_smoothing_fit_each_cell_alone(method):
    table = svt.mean("y", DESIGN, by="g", method=method)
    alone = [DESIGN.subset(f"g == '{level}'") for level in "abc"]
    fits = [svt.fit("y ~ 1", design, method=method) for design in alone]
    assert_allclose(table.coef, [fit.coef.iloc[0] for fit in fits])
    assert_allclose(table.se, [fit.se.iloc[0] for fit in fits])
    assert_allclose(np.diag(table.vcov), table.se**2)
    own = svt.compare("y ~ 1", alone[0], methods=[method]).tidy()
    assert_allclose(table.compare([method]).tidy().std_error[0], own.std_error[0])
    assert_allclose(svt.mean("h", DESIGN, by="g", method=method).coef.unstack().sum(axis=1), 1)
    with pytest.raises(svt.SvytrimError, match="does not apply to a table of totals"):
        svt.total("y", DESIGN, method=method)


def test_auto_learns_the_weights_effect_from_all_the_cells():
    """The weights matter alike in 40 cells. Dropping them fails, and auto still gains."""
    rng = np.random.default_rng(0)
    size, cell = rng.normal(size=60_000), rng.integers(40, size=60_000)
    y = 0.1 * cell + 0.5 * size + rng.normal(size=60_000)
    table = svt.mean("y", svt.Design({"w": np.exp(size), "cell": cell, "y": y}, "w"), by="cell")
    found = table.simulate(["unweighted", "auto"], samples=40, n=4_000, seed=0).tidy()
    total = found.assign(mse=found.rmse**2).groupby("method").mse.sum() ** 0.5
    assert total["unweighted"] > 2 * total["weighted"] > 2 * total["auto"] / 0.9


@pytest.mark.parametrize("statistic", ["mean", "ratio", "quantile"])
def test_units_and_the_order_of_rows_change_nothing(statistic):
    other = TABLE.assign(y=1e9 + 1e3 * TABLE.y, count=1e3 * TABLE["count"], w=TABLE.w * 1e-6)[::-1]
    one, two = (
        STATISTICS[statistic](design_of(t).with_replicates(), by="g") for t in (TABLE, other)
    )
    assert_allclose((two.coef - 1e9 * (statistic != "ratio")) / 1e3, one.coef, rtol=1e-7)
    assert_allclose(two.se / 1e3, one.se, rtol=1e-7)


@THIN
@pytest.mark.parametrize("statistic", STATISTICS)
def test_equal_weights_leave_auto_nothing_to_move(statistic):
    found = STATISTICS[statistic](design_of(TABLE.assign(w=3.0)), by="h").tidy()
    assert_allclose(found.estimate, found.weighted, rtol=1e-9)


def awkward():
    cell = np.where(
        (TABLE.s == 0) & (TABLE.c == 0), "one PSU", np.where(TABLE.z > 1, "zeros", "usual")
    )
    table = TABLE.assign(cell=cell, event=TABLE.event.where(cell != "zeros", 0))
    table.loc[5, "cell"], table.loc[6:8, "cell"] = "one row", None
    table.loc[10:12, ["cell", "event"]] = "empty", np.nan
    return table


def supplied(table):
    weights = design_of(table).with_replicates().replicate_weights
    given = svt.Replicates(list(weights), "jkn", rscales=weights.attrs["rscales"])
    return svt.Design(table.join(weights.round(4)), "w", replicates=given)


@pytest.mark.parametrize("method", ["auto", "weighted", "TWT3", "PWTF2", svt.Trim(rule="mse")])
@pytest.mark.parametrize("design", [design_of, DESIGNS["raked"], DESIGNS["bootstrap"], supplied])
def test_awkward_cells_get_plain_answers(design, method):
    with pytest.warns(svt.SvytrimWarning) as caught:
        table = svt.mean("event", design(awkward()), by="cell", method=method)
    assert any("'cell=one PSU', 'cell=one row' cannot be" in str(each.message) for each in caught)
    found = table.tidy().set_index("cell").assign(flag=table.flags.to_numpy())
    assert list(found.flag[:3]) == ["no rows", "no standard error", "no standard error"]
    assert list(found.estimate.isna()) == [True, False, False, False, False]
    assert list(found.std_error.isna()) == list(found.conf_low.isna()) == [True] * 3 + [False] * 2
    zeros = found.loc["zeros"]
    assert (zeros.estimate, zeros.std_error, zeros.conf_low, zeros.flag) == (
        0,
        0,
        0,
        "NCHS: review",
    )
    assert_allclose(zeros.conf_high, 1 - 0.025 ** (1 / zeros.n))
    assert "cell is missing in 3 rows" in repr(table)
    assert table.contrast({"usual": 1, "zeros": -1}).se.iloc[0] == pytest.approx(
        found.std_error["usual"]
    )
    assert (
        table.contrast({"usual": 1, "empty": -1})
        .tidy()[["estimate", "std_error"]]
        .isna()
        .all(axis=None)
    )


@THIN
@UNKNOWN
@pytest.mark.parametrize("design", [design_of, supplied])
def test_the_other_statistics_survive_them(design):
    design = design(awkward())
    totals = svt.total("event", design, by="cell")
    assert totals.coef.iloc[0] == totals.se.iloc[0] == 0
    assert_allclose(
        totals.contrast(np.ones(5)).tidy().weighted,
        svt.total("event", design.subset("!is.na(cell)")).tidy().weighted,
    )
    assert list(svt.ratio("y", "event", design, by="cell").flags.iloc[[0, 4]]) == [
        "no rows",
        "undefined",
    ]
    quantiles = svt.quantile("event", design, by="cell")
    assert list(quantiles.flags.iloc[[0, 1, 4]]) == ["no rows", "no standard error", "no variation"]
    assert totals.compare().tidy().rmse.notna().all()


def test_a_calibrated_margin_and_a_census_have_no_error():
    found = svt.mean("g", DESIGNS["raked"](TABLE).poststratify("g", dict.fromkeys("abc", 1e4)))
    assert_allclose(found.tidy()[["estimate", "conf_low", "conf_high"]], 1 / 3)
    assert not found.se.any()
    census = svt.Design(TABLE.assign(all=len(TABLE)), fpc="all")
    for make in STATISTICS.values():
        found = make(census, by="h")
        assert not found.se.any()
        assert_allclose(found.confint().conf_high, found.coef)


@THIN
@pytest.mark.parametrize(
    ("events", "n", "psus", "flag"),
    [
        (10, 29, 29, "NCHS: suppress"),  # too few rows
        (20, 40, 40, "NCHS: suppress"),  # wider than 0.30
        (4, 80, 80, "NCHS: suppress"),  # wider than 0.05, and than 130% of the estimate
        (2, 400, 400, ""),  # narrower than 0.05
        (40, 100, 100, ""),
        (0, 400, 400, "NCHS: review"),
        (403, 1000, 8, "NCHS: review"),  # 7 degrees of freedom
    ],
)
def test_nchs_standards(events, n, psus, flag):
    table = pd.DataFrame({"w": 1.0, "y": np.arange(n) < events, "psu": np.arange(n) % psus})
    assert svt.mean("y", svt.Design(table, "w", psu="psu")).flags.iloc[0] == flag


@pytest.mark.parametrize("statistic", ["mean", "total", "quantile"])
def test_imputations_combine_by_rubin_s_rules(statistic):
    rng, make = np.random.default_rng(0), STATISTICS[statistic]
    tables = [
        TABLE.assign(
            y=TABLE.y + rng.normal(0, 0.3, 900), h=TABLE.h.mask(rng.random(900) < 0.1, "lo")
        )
        for _ in range(3)
    ]
    parts, found = (
        [make(design_of(t), by="h") for t in tables],
        make(DESIGN, by="h", imputations=tables),
    )
    coef = np.array([part.coef for part in parts])
    assert_allclose(found.coef, coef.mean(axis=0))
    expected = np.mean([part.vcov for part in parts], axis=0) + 4 / 3 * np.cov(coef.T)
    assert_allclose(found.vcov, expected, rtol=1e-6)
    margin = stats.t.ppf(0.975, found.df) * found.se
    assert_allclose(found.confint().conf_high, found.coef + margin)


def test_the_ways_to_write_a_contrast():
    table = svt.mean("y", DESIGN, by=["h", "g"], method="weighted")
    row = np.array([1, 0, 0, 0, -1, 0])
    ways = [
        {("hi", "a"): 1, ("lo", "b"): -1},
        {("hi", "a", "y"): 1, "h=lo, g=b": -1},
        {"gap": {("hi", "a"): 1, ("lo", "b"): -1}},
        pd.Series(row, table.coef.index),
        row,
        [list(row)],
    ]
    for way in ways:
        found = table.contrast(way).tidy().iloc[0]
        assert_allclose(
            [found.estimate, found.std_error**2], [row @ table.coef, row @ table.vcov @ row]
        )
        assert_allclose(found.p_value, 2 * stats.t.sf(abs(found.statistic), 15))
    for way, message in [
        ({"hi": 1}, "fits several"),
        ({("hi", "d"): 1}, "no estimate"),
        ([1, -1], "6 numbers"),
        ({("hi", "a"): np.nan}, "finite"),
        ({}, "no weight"),
    ]:
        with pytest.raises(svt.SvytrimError, match=message):
            table.contrast(way)


@THIN
@UNKNOWN
@pytest.mark.parametrize("calibrated", [False, True])
def test_a_large_table_makes_nothing_of_rows_by_cells(calibrated):
    rng, n = np.random.default_rng(0), 40_000
    columns = {
        "county": rng.integers(3_000, size=n),
        "age": rng.integers(5, size=n),
        "sex": rng.integers(2, size=n),
    }
    design = svt.Design(columns | {"w": rng.lognormal(size=n), "y": rng.normal(size=n)}, "w")
    design = design.poststratify("sex", {0: 3e4, 1: 3e4}) if calibrated else design
    tracemalloc.start()
    table = svt.mean("y", design, by=list(columns))
    gap = table.contrast({(0, 0, 0): 1, table.se.idxmax(): -1})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(table.coef) == 30_000
    assert len(gap.coef) == 1
    assert peak < 100e6
    assert "The first 200 of 30,000 rows" in repr(table)


def test_the_dot_plot_shows_the_estimates():
    table = svt.mean(["y", "h"], DESIGN, by="g")
    figure = table.plot(terms="h")
    assert [ax.get_title() for ax in figure.axes] == ["h: hi", "h: lo"]
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["a", "b", "c"]
    assert_allclose(figure.axes[0].lines[0].get_xdata(), table.coef[:, "h[hi]"])
    plt.close(figure)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: svt.mean("yy", DESIGN), "Did you mean 'y'"),
        (lambda: svt.mean("~y", DESIGN), "is a formula"),
        (lambda: svt.mean([], DESIGN), "y is empty"),
        (lambda: svt.mean("y", TABLE), "must be a svytrim.Design"),
        (lambda: svt.mean("y", DESIGN, by=TABLE.g), "with assign"),
        (lambda: svt.mean("y", DESIGN, by=["g", "g"]), "twice"),
        (lambda: svt.mean("y", DESIGN, by=["x", "z", "t"]), "Is t an identifier"),
        (lambda: svt.mean("y", DESIGN.assign(n="c"), by="n"), r"factor\(n\)"),
        (
            lambda: svt.mean("y", DESIGN.assign(u="ifelse(x > 5, 1, NA)"), by="u"),
            "None of the domain's",
        ),
        (lambda: svt.mean("log(hits)", DESIGN), "infinite"),
        (lambda: svt.quantile("g", DESIGN), "needs numbers"),
        (lambda: svt.quantile("y", DESIGN, 50), "q must be from 0 to 1"),
        (lambda: svt.quantile(["y", "z"], DESIGN), "one column"),
        (lambda: svt.ratio("y", "g", DESIGN), "needs numbers"),
        (lambda: svt.crosstab("g", "h", DESIGN.subset("h == 'hi'")), "two levels of h"),
        (lambda: svt.mean("y", DESIGN).test, "Only a crosstab"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(svt.SvytrimError, match=message):
        call()


def test_smaller_samples_still_estimate_the_population_s_totals():
    found = (
        svt.total("y", design_of(TABLE, psu=None), by="h")
        .simulate("weighted", samples=50, n=200, seed=0)
        .tidy()
    )
    assert (found.bias.abs() < 4 * found.bias_mcse).all()
