import inspect
import re
from dataclasses import replace

import matplotlib.pyplot as plt
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.manual import ROOT, run_page
from support.samples import design_of, survey_table
from svytrim import _limits
from svytrim._api.fitting import labelled
from svytrim._inference.analysis import Options, analyse
from svytrim._inference.comparison import compare_methods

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
        "vignettes/crashes",
        "vignettes/command-line",
        "vignettes/choosing",
        "vignettes/tables",
    ],
)
def test_pages_print_what_they_show(page):
    run_page(f"{page}.md")


def test_getting_started(r):
    run_page("vignettes/getting-started.md")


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


def test_the_reference_names_everything_that_is_public():
    text = (ROOT / "vignettes" / "python.md").read_text()
    words = set(re.findall(r"\w+", text))
    for name in svt.__all__:
        thing = getattr(svt, name)
        members = (
            [member for member in vars(thing) if not member.startswith("_")]
            if inspect.isclass(thing)
            else []
        )
        made_by_users = callable(thing) and not name.startswith(
            ("Svytrim", "Fit", "Comparison", "Simulation", "Estimates")
        )
        arguments = list(inspect.signature(thing).parameters) if made_by_users else []
        assert {name, *members, *arguments} <= words


def test_every_limit_is_stated():
    text = (ROOT / "vignettes" / "limits.md").read_text()
    for name, value in vars(_limits).items():
        assert not name.isupper() or f"{value:,}" in text, name


def test_the_example_statistic_gets_every_method(r):
    make, table = run_page("vignettes/development.md")["GeometricMeans"], survey_table()
    r.put("d", table)
    r.run("des <- svydesign(~c, strata = ~s, weights = ~w, data = d, nest = TRUE)")
    r.run("logs <- svyby(~log(cost), ~g, des, svymean)")
    [sample] = svt.mean("cost", design_of(table), by="g")._source.prepare([]).samples
    sample = replace(sample, statistic=make(sample.statistic.cells, sample.statistic.y))
    methods = labelled(["weighted", "TWT3", "auto"])
    weighted, _, auto = (analyse(sample, *method, Options()) for method in methods.items())
    assert_allclose(weighted.se, r.array("exp(coef(logs)) * SE(logs)"))
    assert 0 < max(abs(auto.coef - weighted.coef) / weighted.se) <= 0.6
    assert_allclose(
        compare_methods(sample, methods, Options()).table(sample.names)["std_error"][:3],
        weighted.se,
        rtol=0.1,
    )
