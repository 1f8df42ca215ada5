"""A written file, read back by the code that is written beside it, in Python and in R."""

import re
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import design_of, survey_table

TABLE = survey_table().assign(
    k=lambda d: np.where(d.y > 2, "high", "low"), id=lambda d: d.index.map("{:05}".format)
)
MARGINS = {"g": {"a": 0.2, "b": 0.3, "c": 0.5}, "k": {"high": 0.4, "low": 0.6}}
SUFFIXES = [".csv", ".parquet", ".dta", ".sav"]
DESIGNS = {
    "two stages": lambda: design_of(TABLE, psu=["c", "ssu"], fpc=["n1", "n2"]),
    "a lonely PSU": lambda: design_of(TABLE.query("s > 0 or c == 0"), lonely_psu="average"),
    "raked": lambda: svt.Design(TABLE, 1).rake(MARGINS).subset("x > -0.5"),
    "a raked subset": lambda: design_of(TABLE).subset("x > -0.5").rake(MARGINS),
    "a chosen cap": lambda: design_of(TABLE).rake(MARGINS, floor=0.3).trim("auto", outcomes="z"),
    "every step": lambda: through_every_step(design_of(TABLE, fpc="n1").with_replicates()),
    "replicates": lambda: (
        design_of(TABLE.query("s > 0 or c < 3")).rake(MARGINS, cap=3).with_replicates(mse=True)
    ),
}
pytestmark = pytest.mark.filterwarnings("ignore:The chosen cap holds")


def through_every_step(design):
    reference = design_of(survey_table(1))
    return design.nonresponse("z < 0.8", by="g").rake(reference.margins(["g", "event"]))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def declaration(name, language):
    return textwrap.dedent(
        Path(f"{name}.design.txt").read_text().split(f"In {language}:\n\n")[1].split("\n\n")[0]
    )


def declared(name):
    exec(declaration(name, "Python"), scope := {})
    return scope["design"]


def summary(design):
    return svt.fit("y ~ x", design, method="weighted").tidy()[["estimate", "std_error"]]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("kind", DESIGNS)
def test_we_read_back_the_same_estimates_and_errors(kind, suffix):
    design = DESIGNS[kind]()
    design.write(f"out{suffix}", keep=["id", "y", "x"], scale="mean")
    again = declared(f"out{suffix}")
    assert_allclose(summary(again), summary(design), rtol=1e-8)
    assert_allclose(*(svt.fit("y ~ x", d, method="weighted").confint() for d in (again, design)))
    assert again.data.id.tolist() == design.data.id.tolist()
    assert again.diagnostics()["mean"] == pytest.approx(1)


@pytest.mark.parametrize("suffix", [".csv", ".dta", ".sav"])
@pytest.mark.parametrize("kind", DESIGNS)
def test_so_does_r(r, kind, suffix):
    design = DESIGNS[kind]()
    design.write(f"out{suffix}", keep=["id", "y", "x"])
    r.run(
        f"setwd('{Path.cwd().as_posix()}'); suppressMessages({{{declaration(f'out{suffix}', 'R')}\n}})"
    )
    found = r.array("suppressWarnings(coef(summary(svyglm(y ~ x, design))))[, 1:2]")
    assert_allclose(found, summary(design), rtol=1e-8)
    if kind == "every step":
        assert r.array("degf(design)") == svt.fit("y ~ 1", design, method="weighted").df
    assert list(r.run("as.vector(rows$id)")) == design.data.id.tolist()


def test_a_total_scales_the_replicates_too():
    design = DESIGNS["replicates"]()
    design.write("out.parquet", scale=5000)
    written = pd.read_parquet("out.parquet")
    assert list(written)[:3] == ["row", "final_weight", "replicate_1"]
    assert_allclose(written.iloc[:, 1:].sum(), 5000)


def test_steps_that_the_file_cannot_declare_are_warned_of():
    design = design_of(TABLE).poststratify("g", MARGINS["g"]).poststratify("k", MARGINS["k"])
    with pytest.warns(
        svt.SvytrimWarning, match=r"not allow for the weighting steps.*with_replicates\(\)"
    ):
        design.write("out.csv")
    design.with_replicates().write("other.csv", keep=["x", "y"])
    assert_allclose(summary(declared("other.csv")), summary(design.with_replicates()))


def test_groups_that_keep_their_weight_are_declared_but_warned_of():
    table = TABLE.assign(k=TABLE.k.mask(TABLE.x > 0.9))
    design = design_of(table).rake(MARGINS, within="ssu", missing="keep", cap=4)
    with pytest.warns(svt.SvytrimWarning, match="the weight of a group"):
        design.write("out.csv")
    assert_allclose(declared("out.csv").weights, design.weights)


def test_a_kept_column_is_never_taken_for_a_replicate():
    design = design_of(TABLE.assign(replicate_99=TABLE.event)).with_replicates()
    design.write("out.dta", keep=["x", "y", "replicate_99"])
    assert_allclose(summary(declared("out.dta")), summary(design))


@pytest.mark.filterwarnings("ignore:.*(would run as formulas|was kept as text)")
@pytest.mark.parametrize(("name", "levels"), [("=1+1", list("abcde")), ("s", ["NA", *"abcd"])])
def test_awkward_strata_are_declared(r, name, levels):
    design = svt.Design(TABLE.assign(**{name: np.array(levels)[TABLE.s]}), "w", strata=name)
    design.write("out.csv", keep=["x", "y"])
    assert_allclose(summary(declared("out.csv")), summary(design))
    r.run(f"setwd('{Path.cwd()}')\n{declaration('out.csv', 'R')}\nstopifnot(degf(design) == 595)")


def test_r_keeps_long_psus_apart(r):
    design = svt.Design(TABLE.assign(c=10**17 + TABLE.index // 20), "w", psu="c")
    design.write("out.csv")
    r.run(
        f"setwd('{Path.cwd().as_posix()}'); suppressMessages({{{declaration('out.csv', 'R')}\n}})"
    )
    assert r.array("degf(design)") == 29


@pytest.mark.parametrize("suffix", [".dta", ".sav"])
def test_labels_go_back_as_they_came(suffix):
    labels = {"column_labels": ["Party"], "variable_value_labels": {"p": {3: "red", 7: "blue"}}}
    pyreadstat.write_sav(pd.DataFrame({"p": [7, 3, None]}), "in.sav", **labels)
    svt.Design(svt.read("in.sav"), 1).write(f"out{suffix}", keep="p")
    found, about = getattr(pyreadstat, f"read_{suffix[1:]}")(f"out{suffix}")
    assert found.p.dropna().tolist() == [7, 3]
    assert about.variable_value_labels == {"p": {3: "red", 7: "blue"}}
    assert about.column_names_to_labels["p"] == "Party"


IDENTIFIERS = pd.DataFrame(
    {
        "huge": [2**53 + 1, 2**62 + 3, 5],
        "large": [2**31 + 7, 123456789012345, -4],
        "gappy": pd.array([2**40, None, 3]),
        "text": ["007", "-x7Qa", "Zoë 名"],
        "level": pd.Categorical([30, 10, 20]),
        "band": pd.cut([1, 5, 9], [0, 4, 10]),
        "mixed": [1, "b", 3],
        "final_weight": [0.5, 1.25, 2.0],
    },
    index=[9, 9, 2],
)


@pytest.mark.filterwarnings("ignore:In a .* file, '(huge|band|mixed)'")
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_identifiers_are_unchanged(suffix):
    svt.Design(IDENTIFIERS, "final_weight").write(
        name := f"out{suffix}", keep=list(IDENTIFIERS), scale=1
    )
    if suffix == ".csv":
        found = pd.read_csv(name, dtype=str)
    elif suffix == ".parquet":
        found = pd.read_parquet(name)
    else:
        found = getattr(pyreadstat, f"read_{suffix[1:]}")(name)[0]

    def cells(column):
        return ["" if pd.isna(cell) else str(cell).removesuffix(".0") for cell in column]

    for column, values in IDENTIFIERS.rename(columns={"final_weight": "final_weight_kept"}).items():
        assert cells(found[column]) == cells(values)
    assert found.final_weight.astype(float).sum() == pytest.approx(1)


def test_what_a_format_would_change_or_run_is_not_written_silently():
    design = svt.Design({"a b": [1, 2], "id": ["x ", "x"], "note": ["=1+1", "b"]}, 1)
    for name, keep in ("out.dta", "a b"), ("out.sav", "id"):
        with pytest.raises(svt.SvytrimError, match=f"{keep!r}.*a .parquet file"):
            design.write(name, keep=keep)
    assert not list(Path().iterdir())
    design.write("out.parquet", keep=["a b", "id", "note"])
    assert pd.read_parquet("out.parquet").id.tolist() == ["x ", "x"]
    with pytest.warns(svt.SvytrimWarning, match="would run as formulas"):
        design.write("out.csv", keep="note")


def test_nothing_is_overwritten_unasked_or_left_half_written(monkeypatch):
    design = design_of(TABLE)
    design.write("out.parquet")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with pytest.raises(svt.SvytrimError, match="overwrite=True"):
        design.trim(2).write("out.parquet")

    def full_disk(self, target, **options):
        target.write_text("half")
        raise OSError("No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(pd.DataFrame, "to_parquet", full_disk)
        design.trim(2).write("out.parquet", overwrite=True)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
    design.trim(2).write("out.parquet", overwrite=True)
    assert_allclose(pd.read_parquet("out.parquet").final_weight, design.trim(2).weights)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"path": "out.xlsx"}, "'.csv', '.parquet'"),
        ({"path": "nowhere/out.csv"}, "no folder"),
        ({"keep": "idd"}, "Did you mean 'id'"),
        ({"scale": "sum"}, "scale='mean'"),
        ({"scale": -1}, "above 0"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(svt.SvytrimError, match=message):
        design_of(TABLE).write(**({"path": "out.csv"} | arguments))
    assert not list(Path().iterdir())


def test_a_file_that_cannot_hold_the_steps_says_by_how_much_its_errors_differ():
    design = through_every_step(design_of(TABLE))
    with pytest.warns(svt.SvytrimWarning, match="The design gives") as said:
        design.write("out.csv", keep=list(TABLE.columns.drop(["s", "c", "w"])))
    term, *errors = re.search(
        r"gives (\w+).* error of ([\d.]+), and the file ([\d.]+\d)", str(said[0].message)
    ).groups()
    for each, error in zip((design, declared("out.csv")), errors, strict=True):
        assert np.isclose(svt.mean(term, each, method="weighted").se, float(error), rtol=0.01).any()
    text = " ".join(Path("out.csv.design.txt").read_text().split())
    assert "Step 1: Adjusted for nonresponse" in text
    assert "Step 2: Raked on g, event" in text


def test_rows_of_no_weight_can_be_left_out_of_a_file_with_replicates():
    design = DESIGNS["every step"]()
    design.write("out.csv", keep=["y", "x"], drop_zero=True)
    assert_allclose(declared("out.csv").weights, design.weights[TABLE.z < 0.8])
    assert_allclose(summary(declared("out.csv")), summary(design), rtol=1e-8)
