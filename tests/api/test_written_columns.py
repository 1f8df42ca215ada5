"""A kept column comes back from each format as it was, or a warning says what was lost."""

import os
import re
import resource
import subprocess
import sys
import warnings
from datetime import date
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

import svytrim as svt
from svytrim._cli.main import main

SUFFIXES = [".csv", ".parquet", ".dta", ".sav"]
STATISTICAL = pytest.mark.parametrize("suffix", [".dta", ".sav"])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stored(name, **options):
    return getattr(pyreadstat, f"read_{Path(name).suffix[1:]}")(str(name), **options)


def write(table, name):
    svt.Design(table, 1).write(name, keep=list(table), overwrite=True)


def cells(values, kind):
    return st.lists(st.none() | values, min_size=4, max_size=4).map(
        lambda x: pd.Series([*x], dtype=kind)
    )


WORDS = st.text("abzé名 ,\"'\r\n", min_size=1, max_size=6).map("w{}w".format)
MOMENTS = st.datetimes(pd.Timestamp(1900, 1, 1), pd.Timestamp(2200, 1, 1)).map(
    lambda x: x.replace(microsecond=0)
)
TABLES = st.fixed_dictionaries(
    {
        "whole": cells(st.integers(-(2**53) + 1, 2**53 - 1), "Int64"),
        "small": cells(st.integers(-100, 100), "Int8"),
        "real": cells(st.floats(-1e30, 1e30, allow_subnormal=False), float),
        "money": cells(st.decimals(-1000, 1000, places=2), object),
        "flag": cells(st.booleans(), "boolean"),
        "word": cells(WORDS, object),
        "level": cells(st.sampled_from(["low", "high"]), "category"),
        "day": cells(st.dates(date(1700, 1, 1), date(2200, 1, 1)), object),
        "clock": cells(st.times().map(lambda x: x.replace(microsecond=0, fold=0)), object),
        **{f"at_{unit}": cells(MOMENTS, f"M8[{unit}]") for unit in ("s", "ms", "us", "ns")},
    }
).map(pd.DataFrame)


def comparable(column, like):
    """Each cell as a number, a moment or text, whichever the original's was."""
    if like.dtype.kind == "M" or like.name == "day":
        return [None if pd.isna(x) else pd.Timestamp(x).round("s") for x in column]
    is_text = like.name in ("word", "level", "clock")
    return [None if pd.isna(x) or x == "" else str(x) if is_text else float(x) for x in column]


@pytest.mark.parametrize("suffix", SUFFIXES)
@given(TABLES)
def test_every_type_of_column_comes_back(suffix, table):
    write(table, name := f"out{suffix}")
    found = svt.read(name)
    for column, values in table.items():
        assert comparable(found[column], values) == comparable(values, values), column


@STATISTICAL
def test_haven_reads_every_type_too(r, suffix):
    @given(TABLES)
    def check(table):
        write(table, name := Path(f"out{suffix}").resolve())
        r.run(f"""d <- haven::read_{suffix[1:]}("{name}")
        d[] <- lapply(d, function(x) if (is.character(x)) as.vector(x) else as.numeric(x))
        saveRDS(as.data.frame(d), "{name}.rds")""")
        found = svt.read(f"{name}.rds")
        for column, values in table.items():
            own = found[column]
            if column == "clock":
                own = [x if np.isnan(x) else pd.Timestamp(round(x), unit="s").time() for x in own]
            elif column == "day" or values.dtype.kind == "M":
                own = pd.to_datetime(own, unit="D" if column == "day" else "s")
            assert comparable(own, values) == comparable(values, values), column

    check()


def test_stata_files_are_in_format_118():
    write(pd.DataFrame({"id": [1, 2]}), "out.dta")
    assert b"<release>118</release>" in Path("out.dta").read_bytes()[:80]


LABELS = {
    "age": {80: "80 or more"},
    "party": {1: "red", 2: "blue", 3: "nobody's"},
    "twins": {1: "same", 2: "same"},
}
CODED = pd.DataFrame({"age": [34.0, 80, 80], "party": [1.0, 2, None], "twins": [1.0, 2, 2]})


@STATISTICAL
@pytest.mark.parametrize("labels", [True, False])
def test_all_the_labels_go_back(suffix, labels):
    pyreadstat.write_sav(CODED, "in.sav", variable_value_labels=LABELS)
    write(svt.read("in.sav", labels=labels), f"out{suffix}")
    found, about = stored(f"out{suffix}")
    pd.testing.assert_frame_equal(found[list(CODED)], CODED)
    assert about.variable_value_labels == LABELS


@pytest.mark.parametrize(
    ("values", "labels"),
    [(["01", "02"], {"01": "Alabama", "02": "Alaska"}), ([0.5, 1.0], {0.5: "half", 1: "whole"})],
)
def test_codes_that_only_spss_can_label(values, labels):
    pyreadstat.write_sav(pd.DataFrame({"k": values}), "in.sav", variable_value_labels={"k": labels})
    write(svt.read("in.sav"), "out.sav")
    assert stored("out.sav")[1].variable_value_labels == {"k": labels}
    with pytest.warns(svt.SvytrimWarning, match="has no label for"):
        write(svt.read("in.sav"), "out.dta")
    assert stored("out.sav")[0].k.tolist() == stored("out.dta")[0].k.tolist() == values
    for name in "out.csv", "out.parquet":
        with pytest.warns(svt.SvytrimWarning, match="labels of 'k' without their codes"):
            write(svt.read("in.sav"), name)


def test_long_labels_are_whole_or_warned_of():
    question, answer = "q" * 113, "я" * 70
    pd.DataFrame({"k": [1, 1]}).to_stata("in.dta", value_labels={"k": {1: answer}}, version=118)
    table = svt.read("in.dta", columns="k")
    table.attrs["variable_labels"]["k"] = question
    with pytest.warns(svt.SvytrimWarning, match="labels of 1.* cut to 120 bytes"):
        write(table, "out.sav")
    with pytest.warns(svt.SvytrimWarning, match="label cut to 80"):
        write(table, "out.dta")
    spss, stata = (stored(name)[1] for name in ("out.sav", "out.dta"))
    assert (spss.column_names_to_labels["k"], spss.variable_value_labels["k"]) == (
        question,
        {1: answer[:60]},
    )
    assert stata.variable_value_labels["k"] == {1: answer}


def test_long_text_and_reserved_names():
    write(table := pd.DataFrame({"essay": ["x" * 40_000, "y"]}), "out.dta")
    assert svt.read("out.dta").essay.tolist() == table.essay.tolist()
    for rows, cause in (table, "32,767 bytes"), (pd.DataFrame({"to": [1, 2]}), "reserves the name"):
        with pytest.raises(svt.SvytrimError, match=cause):
            write(rows, "out.sav")


@STATISTICAL
@pytest.mark.parametrize(
    ("values", "lost"),
    [
        (pd.to_datetime(["2020-01-01 10:00"], utc=True), "not that zone"),
        (pd.to_datetime(["2020-01-01 10:00:00.0004"]), "nearest millisecond"),
        (pd.to_timedelta([90], unit="h"), "seconds"),
        (pd.Categorical(["b"], ["b", "a"], ordered=True), "order of its levels"),
        ([Decimal("12345678901234567890")], "too long"),
    ],
)
def test_what_the_formats_lack_is_named(suffix, values, lost):
    with pytest.warns(svt.SvytrimWarning, match=lost):
        write(pd.DataFrame({"k": values}).iloc[[0, 0]], f"out{suffix}")


def test_the_command_line_keeps_declared_missing_codes(capsys):
    labels = {"k": {9: "refused"}}
    table = pd.DataFrame({"k": [1.0, 9], "text": ["1", "2"]})
    pyreadstat.write_sav(table, "in.sav", missing_ranges={"k": [9]}, variable_value_labels=labels)
    lettered = table.assign(k=pd.Series([1.0, "a"], dtype=object))
    pyreadstat.write_dta(lettered, "in.dta", missing_user_values={"k": ["a"]})
    for source in "in.sav", "in.dta":
        for target in "out.sav", "out.dta":
            words = f"weights {source} --weights 1 --keep k --keep text --output {target} --force"
            assert main(words.split()) == 0
            found, is_same = stored(target, user_missing=True)[0], source[2:] == target[3:]
            assert ("kinds of missing" in capsys.readouterr().err) != is_same
            assert stored(target)[0].k.isna().tolist() == [False, True]
            assert found.k.notna().all() == is_same
            assert found.text.tolist() == ["1", "2"]


@STATISTICAL
@pytest.mark.slow
@pytest.mark.parametrize("name", ["yrbs2019.sav", "cces2018_sample.dta"])
def test_real_files_keep_their_labels(r, real_data, name, suffix):
    with warnings.catch_warnings(record=True, action="always") as said:
        table = svt.read(real_data / name)
        write(table, target := Path(f"out{suffix}").resolve())
    if name.endswith(suffix):
        assert [str(each.message) for each in said if "file, " in str(each.message)] == []
    named = {x for each in said for x in re.findall(r"file, '(\w+)' has", str(each.message))}
    kept = ", ".join(f"'{column}'" for column in table if column not in named)
    assert len(named) < 0.7 * table.shape[1]
    r.run(f"""one <- haven::read_{name[-3:]}("{real_data / name}")
    other <- haven::read_{suffix[1:]}("{target}")
    cells <- function(x) if (is.character(x)) replace(x, is.na(x), "") else x
    parts <- function(x) list(cells(as.vector(x)), attr(x, "label", TRUE), sort(attr(x, "labels")))
    for (k in c({kept})) if (!isTRUE(all.equal(parts(one[[k]]), parts(other[[k]])))) stop(k)""")


def test_a_lone_carriage_return_is_quoted():
    with pytest.warns(svt.SvytrimWarning, match="formulas"):
        write(pd.DataFrame({"note": ["Good\r=1+1", "=2", "ok"]}), "out.csv")
    assert pd.read_csv("out.csv").note.tolist() == ["Good\r=1+1", "'=2", "ok"]


def test_no_input_is_replaced(capsys):
    Path("survey").mkdir()
    table = pd.DataFrame({"w": [1.0, 2.0], "y": [1.0, 3.0]})
    table.to_csv("in.csv", index=False)
    table.to_parquet("survey/a.parquet")
    os.link("in.csv", "same.csv")
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    for target in "survey/a.parquet", "survey/b.parquet":
        assert main(["weights", "survey", "--weights", "w", "--output", target, "--force"]) == 1
        assert "input folder" in capsys.readouterr().err
    design, _ = svt.Design(svt.read("in.csv").query("w > 0"), "w"), svt.read("survey")
    for save, target in (
        (design.write, "same.csv"),
        (design.write, "survey/a.parquet"),
        (design.write, "survey/b.parquet"),
        (svt.describe("y", svt.Design(pd.concat([table] * 20), "w")).save, "in.csv"),
    ):
        with pytest.raises(svt.SvytrimError, match="input"):
            save(target, overwrite=True)
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before


def test_a_replaced_file_keeps_its_permissions():
    write(CODED, "out.csv")
    Path("out.csv").chmod(0o600)
    write(CODED, "out.csv")
    assert Path("out.csv").stat().st_mode & 0o777 == 0o600


def test_ctrl_c_leaves_nothing(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "write_text", interrupt)  # the declaration comes second
    with pytest.raises(KeyboardInterrupt):
        write(CODED, "out.dta")
    assert not list(Path().iterdir())


FULL_DISK = """
import numpy as np, svytrim as svt
design = svt.Design({"id": np.random.default_rng(0).random(9000)}, 1)
for suffix in ".csv", ".parquet", ".dta", ".sav":
    try:
        design.write("out" + suffix, keep="id")
    except svt.SvytrimError as error:
        print(error)
"""


def test_a_full_disk_is_named_and_leaves_nothing():
    """A limit on a file's size stands in for it."""
    done = subprocess.run(
        [sys.executable, "-B", "-c", FULL_DISK],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)),
    )
    assert re.findall(r"out(\.\w+) could not be written", done.stdout) == SUFFIXES, done.stderr
    assert not list(Path().iterdir())
