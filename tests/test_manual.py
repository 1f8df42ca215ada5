import inspect
import re

import matplotlib.pyplot as plt
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.manual import ROOT, run_page
from svytrim import _limits

PAGES = [ROOT / "README.md", *sorted((ROOT / "vignettes").glob("*.md"))]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize(
    "page", ["README", "vignettes/crashes", "vignettes/command-line", "vignettes/choosing"]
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
            ("Svytrim", "Fit", "Comparison", "Simulation")
        )
        arguments = list(inspect.signature(thing).parameters) if made_by_users else []
        assert {name, *members, *arguments} <= words


def test_every_limit_is_stated():
    text = (ROOT / "vignettes" / "limits.md").read_text()
    for name, value in vars(_limits).items():
        assert not name.isupper() or f"{value:,}" in text, name
