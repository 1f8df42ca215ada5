"""From a file and its targets to the weights and the audit, in one command."""

import io
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import design_of, survey_table
from svytrim._cli.main import main

TABLE = survey_table().assign(
    id=lambda d: d.index.map("{:05}".format),
    k=lambda d: pd.Series(np.where(d.y > 2, "high", "low")).mask(d.x > 0.9),
)
MARGINS = {
    "g": {"a": 10, "b": 20, "c": 70},
    "k": {"high": 0.2, "low": 0.8},
    "event": {0: 700, 1: 300},
}
TARGETS = (
    "Variable;Level;Total\ng;a;10\n;b;20\n;C;70\nk;high;0,2\nk;low;0,8\nevent;0;700\nevent;1;300\n"
)
RAKE = "weights data.csv --weights 1 --margin targets.csv --rake-missing keep"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("data.csv", index=False)
    Path("targets.csv").write_text(TARGETS)

    def command(text, status=0):
        found, said = main(shlex.split(text)), capsys.readouterr()
        assert found == status, said.err
        return said

    return command


def test_the_whole_job(run):
    said = run(
        f"{RAKE} --floor 0.05 --method auto --outcome z --outcome 't > 0.1' --by rare "
        "--output out.dta --keep id --keep hits --scale-to mean --audit audit.html"
    )
    raked = svt.Design(TABLE, 1).rake(MARGINS, floor=0.05, missing="keep")
    expected = raked.trim("auto", outcomes=["z", "t > 0.1"], by="rare")
    written = pyreadstat.read_dta("out.dta")[0]
    assert_allclose(written.trimmed_weight, expected.weights / expected.weights.mean())
    assert written.id.tolist() == TABLE.id.tolist()
    assert written.hits.tolist() == TABLE.hits.tolist()
    assert said.err == "Wrote out.dta\nWrote out.dta.design.txt\nWrote audit.html\n"
    assert "times the mean weight was chosen" in said.out
    assert "t &gt; 0.1" in Path("audit.html").read_text()


def test_groups_a_subset_and_a_plain_cap(run):
    run(f"{RAKE} --rake-within rare --rake-subset 'z > -1' --output out.csv --with-design")
    raked = svt.Design(TABLE, 1).subset("z > -1").rake(MARGINS, missing="keep", within="rare")
    assert_allclose(pd.read_csv("out.csv").final_weight, raked.weights * (TABLE.z > -1))
    assert "within='rare'" in Path("out.csv.design.txt").read_text()
    assert "has gone from" in run(f"{RAKE} --method 3 --output capped.csv").err
    assert list(pd.read_csv("capped.csv")) == ["row", "trimmed_weight"]


@pytest.mark.parametrize(
    ("command", "advice", "added"),
    [
        ("weights data.csv", "--weights 1", None),
        (RAKE.removesuffix(" --rake-missing keep"), "--rake-missing keep", None),
        (f"{RAKE} --method auto", "--outcome", "--outcome z"),
        (f"{RAKE} --audit audit.html", "--outcome", "--outcome z"),
        (f"{RAKE} --outcome z", "--audit", "--audit audit.html"),
        (f"{RAKE} --output out.sav --scale-to sum", "--scale-to mean", None),
        (f"{RAKE} --scale-to 9", "--output", "--output out.csv"),
    ],
)
def test_advice(run, command, advice, added):
    assert advice in run(command, status=1).err
    run(f"{command} {added or advice}")


SAMPLE = "data.csv --weights w --strata s --psu c"
RESPONSE = "--respondent 'z < 0.5' --ineligible 'z > 1.8' --unknown 'z > 1.4 & z <= 1.8'"
REFERENCE = "--reference other.csv --reference-weights w --reference-strata s --reference-psu c"


@pytest.mark.parametrize(
    ("flags", "how", "step"),
    [
        (
            "--response-by g --rake-on g,event --cap 6",
            {"by": "g"},
            lambda d, other: d.rake(other.margins([("g", "event")]), cap=6),
        ),
        (
            "--response-model 'x + g' --response-classes 3 --calibrate '~ g + x'",
            {"model": "x + g", "classes": 3},
            lambda d, other: d.calibrate("~ g + x", other),
        ),
    ],
)
def test_from_dispositions_and_a_reference_to_an_estimate(run, flags, how, step):
    (other := survey_table(1)).to_csv("other.csv", index=False)
    said = run(
        f"table {SAMPLE} y --method weighted --format csv {RESPONSE} {flags} {REFERENCE} "
        "--reference-subset 't > -9'"
    )
    adjusted = design_of(TABLE).nonresponse(
        "z < 0.5", ineligible="z > 1.8", unknown="z > 1.4 & z <= 1.8", **how
    )
    design, columns = step(adjusted, design_of(other)), ["estimate", "std_error"]
    expected = svt.mean("y", design, method="weighted").tidy()
    assert_allclose(pd.read_csv(io.StringIO(said.out))[columns], expected[columns], rtol=1e-6)


def test_the_respondents_are_written_and_audited(run):
    run(
        f"weights {SAMPLE} {RESPONSE} --response-by g --assign 'big=y > 2' --make-replicates jackknife "
        "--output out.csv --keep big --drop-zero --audit audit.html --outcome y"
    )
    assert pd.read_csv("out.csv").big.tolist() == (TABLE.y > 2)[TABLE.z < 0.5].tolist()
    assert "g = c" in Path("audit.html").read_text()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--response-by g", "without --respondent"),
        ("--respondent event", "one of --response-by, for classes, and --response-model"),
        ("--respondent event --response-by g --response-classes 5", "--response-classes"),
        ("--respondent event --response-by k", "--response-by: k is missing"),
        ("--rake-on g", "without --reference"),
        ("--reference data.csv", "without --rake-on or --calibrate"),
        ("--reference data.csv --rake-on g", "needs --reference-weights"),
        ("--reference data.csv --rake-on g --reference-weights nope", "In the reference"),
        ("--reference data.csv --rake-on g --reference-weights 1 --margin targets.csv", "twice"),
    ],
)
def test_flags_that_do_not_go_together_are_refused(run, flags, words):
    assert words in run(f"weights {SAMPLE} {flags}", status=1).err
