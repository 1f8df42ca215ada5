import re
import subprocess
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.manual import ROOT, run_page, run_r_page
from support.samples import METHODS, THIN, design_of, survey_table
from svytrim._checks import limits as _limits
from svytrim._estimators.registry import resolve
from svytrim._inference.analysis import Options, analyse

PAGES = [ROOT / "README.md", *sorted((ROOT / "vignettes").glob("*.md"))]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize(
    "page",
    [
        "README",
        "vignettes/weight-a-poll",
        "vignettes/write-a-paper",
        pytest.param("vignettes/crashes", marks=THIN),
        "vignettes/command-line",
        "vignettes/choosing",
        pytest.param("vignettes/tables", marks=THIN),
    ],
)
def test_pages_print_what_they_show(page):
    run_page(f"{page}.md")


def test_fit_a_model(r):
    run_page("vignettes/fit-a-model.md")


def test_use_from_r(r, tmp_path):
    library = tmp_path / "library"
    library.mkdir()
    subprocess.run(["R", "CMD", "INSTALL", f"--library={library}", ROOT / "r_bridge"], check=True)
    run_r_page("vignettes/use-from-r.md", library)


def as_cdc_files(folder, files):
    for name, table in files.items():
        pyreadstat.write_xport(table, str(folder / f"{name}.xpt"))


def test_dioxin(real_data, tmp_path, monkeypatch):
    monkeypatch.setenv("NHANES", str(real_data))
    scope = run_page("vignettes/dioxin.md")
    merged = pd.read_csv(real_data / "nhanes0304_dioxin.csv")
    files = {"L28DFP_C": "SEQN|WTSC|LB", "DEMO_C": "SEQN|RI|SDMV"}
    as_cdc_files(tmp_path, {name: merged.filter(regex=columns) for name, columns in files.items()})
    loaded = scope["load"](tmp_path)
    assert_allclose(loaded, merged[list(loaded)])


def test_birth_weight(real_data, tmp_path, monkeypatch):
    monkeypatch.setenv("NHANES", str(real_data))
    scope = run_page("vignettes/birth-weight.md")
    merged = pd.read_csv(real_data / "nhanes0106_birthweight.csv")
    for (_, rows), cycle, hdl in zip(
        merged.groupby("SDDSRVYR"), "BCD", ("LBDHDL", "LBXHDD", "LBDHDD"), strict=True
    ):
        files = {"DEMO": "RI|SDMV|WTMEC2", "ECQ": "ECD", "BMX": "BMX"}
        files |= {"TCHOL": "LBXTC", "HDL": hdl} if cycle == "D" else {"L13": f"LBXTC|{hdl}"}
        rows = rows.rename(columns={"HDL": hdl})
        as_cdc_files(
            tmp_path,
            {f"{name}_{cycle}": rows.filter(regex=f"SEQN|{c}") for name, c in files.items()},
        )
    columns = ["BIRTHWT_LB", "NONHDL", "WTMEC6YR", "BMXBMI", "SDMVSTRA"]
    assert_allclose(scope["load"](tmp_path)[columns], merged[columns])


def test_mortality(real_data, monkeypatch):
    monkeypatch.setenv("NHANES", str(real_data))
    run_page("vignettes/mortality.md")


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


LIMITS = {  # the start of each one's row in the manual
    "COEFFICIENTS": "Coefficients",
    "TERMS": "Products formed",
    "ESTIMATES": "Estimates in a table",
    "DOTS": "Panels in a plot",
    "PANELS": "Panels in a plot",
    "OUTCOMES": "Levels of an ordinal",
    "COUNT": "A count in",
    "WEIGHT_STRATA": "Weight strata |",
    "REPLICATES": "Replicates",
    "BALANCED_STRATA": "Strata for BRR",
    "DRAWS": "MCMC: chains",
    "SMOOTHED_COEFFICIENTS": "Normal priors",
    "CELLS": "Rows",
    "ESTIMATED_TARGETS": "Cells of margins",
}


def test_every_limit_is_stated():
    lines = (ROOT / "vignettes" / "limits.md").read_text().splitlines()
    assert {name for name in vars(_limits) if name.isupper()} == {*LIMITS, "WORKING_COPIES"}
    for name, start in LIMITS.items():
        [row] = [line for line in lines if line.startswith(f"| {start}")]
        assert f"{getattr(_limits, name):,}" in row.split("|")[2].replace(";", " ").split(), name


def as_example(name, design):
    make = run_page("vignettes/development.md")[name]
    [sample] = svt.mean("cost", design, by="g")._source.prepare([])[0]
    return replace(sample, statistic=make(sample.statistic.cells, sample.statistic.y))


ANY_STATISTIC = [m for m in METHODS if not isinstance(resolve(m)[1], svt.Pool | svt.Smooth)]
DESIGNS = {
    "plain": design_of(survey_table()),
    "replicates": design_of(survey_table()).with_replicates(),
    "post-stratified": design_of(survey_table()).poststratify("event", {0: 2e4, 1: 2e4}),
}


@pytest.mark.filterwarnings("ignore:.*(predicted weight|no longer meet)")
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("method", ANY_STATISTIC)
def test_the_example_statistics_are_right_under_every_method(method, design):
    design, method = DESIGNS[design], resolve(method)[1]
    found = analyse(as_example("TotalsOfSquares", design), "", method, Options())
    logs = analyse(as_example("GeometricMeans", design), "", method, Options())
    if isinstance(method, svt.PredictWeights):  # they are predicted from cost, not from a function
        weights = pd.Series(logs.weights)
        groups = design.data.groupby("g", observed=True).indices.values()
        cost = design.data.cost
        assert_allclose(found.coef, [weights[rows] @ cost[rows] ** 2 for rows in groups])
        means = [np.average(np.log(cost[rows]), weights=weights[rows]) for rows in groups]
        assert_allclose(logs.coef, np.exp(means))
        return
    expected = svt.total("cost^2", design, by="g", method=method)
    assert_allclose([found.coef, found.se], [expected.coef, expected.se])
    expected = svt.mean("log(cost)", design, by="g", method=method)
    if method == svt.Auto() or getattr(method, "rule", None) == "mse":  # they act on its own scale
        assert_allclose(np.log(logs.coef), expected.coef, atol=0.01)
    else:
        assert_allclose(logs.coef, np.exp(expected.coef))
        assert_allclose(logs.se, logs.coef * expected.se, rtol=0.02)


def test_the_example_statistics_are_refused_by_pooling():
    for name in "GeometricMeans", "TotalsOfSquares":
        with pytest.raises(svt.SvytrimError, match="it is for means and GLMs"):
            analyse(as_example(name, DESIGNS["plain"]), "pool", svt.Pool(), Options())
