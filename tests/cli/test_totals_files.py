"""Files of totals whose numbers could be misread."""

from pathlib import Path

import pandas as pd
import pytest

from svytrim._cli.main import main


@pytest.fixture
def rake(tmp_path, monkeypatch, capsys):
    """Gives the men's share of the weight, or None after a refusal; and what was said."""
    monkeypatch.chdir(tmp_path)
    Path("poll.csv").write_text("sex,area\n" + "f,n\nm,s\nf,s\nm,n\n" * 10)

    def run(totals, flags="--margin"):
        Path("totals.csv").write_text(totals, "utf-8")
        words = (
            f"weights poll.csv --weights 1 --keep sex --output out.csv --force {flags} totals.csv"
        )
        if main(words.split()):
            return None, capsys.readouterr().err
        sums = pd.read_csv("out.csv").groupby("sex").final_weight.sum()
        return round(sums["m"] / sums.sum(), 4), capsys.readouterr().err

    return run


@pytest.mark.parametrize(
    "totals", ["sex,total\nf,51.5\nm,48.5%\n", "variable,level,total\nsex,f,51.5%\nsex,m,48.5\n"]
)
def test_one_percent_sign_in_a_margin_is_refused(rake, totals):
    share, said = rake(totals)
    assert share is None
    assert "percent sign, or none" in said


def test_one_margin_may_be_in_percent_and_another_in_counts(rake):
    totals = "variable,level,total\nSex,f,51.5%\nsex,m,48.5%\narea,n,400\narea,s,600\n"
    assert rake(totals)[0] == 0.485


def test_a_thousands_comma_that_spills_into_the_remarks_is_warned_of(rake):
    assert "125 after it" in rake("sex,total,source\nf,120,125\nm,118,300\n")[1]
    totals = "term,total,source\nIntercept,238,425\nsex[T.m],118,census\n"
    assert "425 after it" in rake(totals, "--calibrate ~sex --totals")[1]


def test_a_total_in_another_unit_is_warned_of(rake):
    assert "sex = m is 0.93%, but it had 50%" in rake("sex,total\nf,51.5\nm,0.485\n")[1]


def test_a_level_matches_however_its_accents_are_stored(rake):
    Path("poll.csv").write_text("sex,area\n" + "f,Süd\nm,Süd\nf,Nord\nm,Nord\n" * 10, "utf-8")
    totals = "variable,level,total\nsex,f,70\nsex,m,30\narea,Su\u0308d,40\narea,Nord,60\n"
    assert rake(totals)[0] == 0.3
