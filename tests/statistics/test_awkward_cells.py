"""Cells that are small, tied, constant or lonely, and what a table says of them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import THIN, survey_table

FEW = pd.DataFrame({"g": [*"ppqq", *"r" * 200, *"s" * 200], "y": [1, 1, 0, 0] + [0, 1] * 200})


def equally_weighted(table):
    return svt.Design(table.assign(w=1.1), "w")


def test_tidy_ends_with_the_flags():
    tidy = svt.mean("y", equally_weighted(FEW), by="g").tidy()
    assert tidy.iloc[:, -1].tolist() == ["NCHS: suppress"] * 2 + ["", ""]


@pytest.mark.parametrize("method", ["weighted", "auto"])
def test_a_contrast_carries_the_flags_of_its_cells(method):
    table = svt.mean("y", equally_weighted(FEW), by="g", method=method)
    gaps = table.contrast({pair: {pair[0]: 1, pair[1]: -1} for pair in ("pq", "pr", "rs")})
    assert gaps.flags.tolist() == ["NCHS: suppress", "NCHS: suppress", ""]
    assert "NCHS: suppress" in str(gaps.summary())


@THIN
def test_a_share_is_flagged_if_its_complement_would_be_suppressed():
    table = pd.DataFrame({"y": ["no"] * 4 + ["yes"] * 96})
    flags = svt.mean("y", equally_weighted(table), method="weighted").flags
    assert flags.tolist() == ["NCHS: suppress", "NCHS: complement"]


def test_auto_is_flagged_as_the_weighted_share_is():
    table = survey_table(n=3000).assign(cell=lambda d: d.index % 61)
    design = svt.Design(table, "w")
    weighted, auto = (svt.mean("event", design, by="cell", method=m) for m in ("weighted", "auto"))
    assert weighted.flags.nunique() > 1
    assert auto.flags.equals(weighted.flags)


def test_the_total_of_a_constant_has_no_design_effect():
    design = svt.Design(survey_table().assign(one=1, tenth=0.1), "w", strata="s", psu="c")
    found = svt.total(["one", "tenth"], design, by="g", method="weighted").tidy()
    assert found.design_effect.isna().all()
    assert (found.std_error > 0).all()


@THIN
def test_quantiles_at_exact_ties_need_no_long_doubles(monkeypatch):
    monkeypatch.setattr(np, "longdouble", np.float64)
    rows = np.arange(10 * 20_000)
    design = equally_weighted(pd.DataFrame({"y": rows // 20_000, "g": rows % 20_000}))
    with pytest.warns(svt.SvytrimWarning, match="The variance of"):
        found = svt.quantile("y", design, [0.1, 0.5, 0.9], by="g", method="weighted")
    assert (found.coef.to_numpy().reshape(-1, 3) == [0, 4, 8]).all()


@pytest.mark.parametrize(
    ("counts", "q", "limits"),
    [
        ({3: 320, 4: 179, 5: 181, 6: 320}, 0.5, [4, 5]),
        ({4: 499, 5: 501}, 0.5, [4, 5]),
        ({4: 501, 5: 499}, 0.5, [4, 5]),
        ({4: 200, 5: 800}, 0.5, [5, 5]),
        ({0: 600, 20_000: 200, 50_000: 200}, 0.25, [0, 0]),
    ],
)
def test_a_quantile_of_whole_numbers_keeps_the_values_that_the_data_allow(counts, q, limits):
    table = pd.DataFrame({"y": np.repeat(list(counts), list(counts.values()))})
    found = svt.quantile("y", equally_weighted(table), q, method="weighted")
    assert found.confint().iloc[0].tolist() == limits


@pytest.mark.slow
def test_the_median_of_whole_numbers_is_covered():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(200):
        table = pd.DataFrame({"y": rng.choice([3, 4, 5, 6], 1000, p=[0.32, 0.19, 0.17, 0.32])})
        low, high = svt.quantile("y", equally_weighted(table), method="weighted").confint().iloc[0]
        covered += low <= 4 <= high
    assert covered >= 185


@THIN
@pytest.mark.parametrize("statistic", [svt.mean, svt.total])
@pytest.mark.parametrize("trimmed", [False, True])
def test_each_cell_averages_over_its_own_strata_for_the_lonely_ones(statistic, trimmed):
    table = survey_table(strata=10).assign(
        north=lambda d: d.s < 3, c=lambda d: d.c.where(d.s > 1, 0)
    )
    design = svt.Design(table, "w", strata="s", psu="c", lonely_psu="average")
    design = design.trim(svt.Trim(50)) if trimmed else design
    found = statistic(["y", "cost"], design, by="north", method="weighted").se
    alone = [
        statistic(["y", "cost"], design.subset(c), method="weighted").se
        for c in ("!north", "north")
    ]
    assert_allclose(found, np.concatenate(alone))
    assert np.isfinite(statistic("y", design, by="north").se).all()


def test_a_cell_of_lonely_strata_alone_does_not_stop_the_table():
    table = survey_table(strata=10).assign(c=lambda d: d.c.where(d.s > 1, 0))
    design = svt.Design(table, "w", strata="s", psu="c", lonely_psu="average")
    with pytest.warns(svt.SvytrimWarning, match="The variance of"):
        found = svt.mean("y", design, by="s < 2", method="weighted")
    assert found.flags.tolist() == ["", "no standard error"]


def test_quantiles_say_when_they_were_put_in_order():
    with pytest.warns(svt.SvytrimWarning, match="in the order 0.25, 0.75"):
        found = svt.quantile("y", equally_weighted(survey_table()), [0.75, 0.25])
    assert found.coef.index.tolist() == ["y[0.25]", "y[0.75]"]
