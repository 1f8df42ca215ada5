import io
import json
import re
import shlex
from dataclasses import fields
from functools import partial
from inspect import signature
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import THIN, design_of, survey_table
from svytrim._cli import inputs
from svytrim._cli.arguments import parser
from svytrim._cli.main import main

TABLE = survey_table(strata=7, psus=2).assign(id=lambda d: d.index.map("{:05}".format))
DESIGN = ["--weights", "w", "--strata", "s", "--psu", "c"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("data.csv", index=False)

    def command(*arguments, status=0):
        assert main(list(arguments)) == status
        return capsys.readouterr()

    return command


def table_of(output):
    return pd.read_csv(io.StringIO(output.out))


def test_fit_in_each_format(run):
    expected = svt.fit("event ~ x + g", design_of(TABLE), "binomial").tidy(
        exponentiate=True, level=0.9
    )
    command = [
        "fit",
        "data.csv",
        "event ~ x + g",
        *DESIGN,
        "--family",
        "binomial",
        "--exponentiate",
        "--level",
        "0.9",
    ]
    pd.testing.assert_frame_equal(table_of(run(*command, "--format", "csv")), expected)
    pd.testing.assert_frame_equal(
        pd.DataFrame(json.loads(run(*command, "--format", "json").out)), expected
    )
    shown = run(*command)
    assert f"{expected.estimate[1]:.4g}" in shown.out
    assert not shown.err


def test_design_and_method_options_reach_the_library(run):
    pd.DataFrame({"g": ["a", "b", "c"], "total": [14000, 14000, 13000]}).to_csv(
        "g.csv", index=False
    )
    pd.DataFrame({"term": ["Intercept", "z"], "total": [41000, 0]}).to_csv("t.csv", index=False)
    design = design_of(TABLE, fpc="n1").with_replicates("fay", rho=0.3, mse=True)
    design = design.poststratify("g", {"a": 14000, "b": 14000, "c": 13000})
    design = design.calibrate("~ z", [41000, 0], bounds=(0.5, 2)).subset("x > -0.5")
    method = svt.Pool(0.1, weight_strata=4)
    expected = svt.fit("y ~ x", design, method=method, interval="replicate", df=9).tidy()
    found = run(
        *(
            "fit",
            "data.csv",
            "y ~ x",
            *DESIGN,
            "--fpc",
            "n1",
            "--make-replicates",
            "fay",
            "--rho",
            "0.3",
            "--mse",
        ),
        *("--margin", "g.csv", "--calibrate", "~ z", "--totals", "t.csv", "--bounds", "0.5", "2"),
        *(
            "--subset",
            "x > -0.5",
            "--method",
            "Pool(0.1, weight_strata=4)",
            "--interval",
            "replicate",
        ),
        *("--df", "9", "--format", "csv"),
    )
    pd.testing.assert_frame_equal(table_of(found), expected)


def test_every_argument_of_the_library_has_a_flag():
    flags = set(vars(parser().parse_args(["fit", "file", "formula"])))
    wanted = {name for f in (svt.Design, svt.fit, svt.read) for name in signature(f).parameters}
    wanted |= {field.name for field in fields(svt.Replicates)}
    assert wanted - flags == {"data", "design", "path", "type", "imputations"}
    assert {"replicate_type", "imputation"} <= flags
    assert set(inputs.READING) == set(signature(svt.read).parameters) - {"path"}


def test_compare_with_supplied_replicates_and_imputations(run):
    table = pd.concat([TABLE, design_of(TABLE).with_replicates("brr").replicate_weights], axis=1)
    table.to_csv("data.csv", index=False)
    completed = [pd.DataFrame({"z": TABLE.z + k * TABLE.t}) for k in (1, 2)]
    for k, each in enumerate(completed):
        each.to_csv(f"{k}.csv", index=False)
    design = svt.Design(table, "w", replicates=svt.Replicates(r"replicate_\d+", "brr"))
    expected = svt.compare(
        "y ~ z", design, methods=["TWT3", svt.Trim(2)], imputations=completed
    ).tidy()
    found = run(
        *(
            "compare",
            "data.csv",
            "y ~ z",
            "--weights",
            "w",
            "--replicates",
            r"replicate_\d+",
            "--replicate-type",
            "brr",
        ),
        *(
            "--method",
            "TWT3",
            "--method",
            "Trim(2)",
            "--imputation",
            "0.csv",
            "--imputation",
            "1.csv",
            "--format",
            "csv",
        ),
    )
    pd.testing.assert_frame_equal(table_of(found), expected)


def test_weights_writes_what_design_trim_gives(run):
    shown = run(
        "weights",
        "data.csv",
        *DESIGN,
        "--method",
        "Trim(2)",
        "--output",
        "out.csv",
        "--keep",
        "id",
        "--plot",
        "w.png",
    )
    written = pd.read_csv("out.csv", dtype={"id": str})
    assert list(written) == ["row", "id", "trimmed_weight"]
    assert written.id.tolist() == TABLE.id.tolist()
    assert_allclose(written.trimmed_weight, design_of(TABLE).trim(svt.Trim(2)).weights, rtol=1e-14)
    assert "design_effect" in shown.out
    assert "Wrote out.csv\nWrote w.png" in shown.err


def test_weights_never_overwrites_its_input_or_leaves_half_a_file(run, tmp_path, monkeypatch):
    (tmp_path / "link.csv").symlink_to("data.csv")
    (tmp_path / "old.csv").write_text("old")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    command = ["weights", "data.csv", "--weights", "w", "--output"]
    for name in "./data.csv", "link.csv":
        assert "is an input" in run(*command, name, "--force", status=1).err
    assert "--force" in run(*command, "old.csv", status=1).err

    def full_disk(table, target, **options):
        target.write_text("half")
        raise OSError("No space left on device")

    monkeypatch.setattr(pd.DataFrame, "to_csv", full_disk)
    assert "No space" in run(*command, "old.csv", "--force", status=1).err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_text_in_csv_stays_text(run):
    TABLE.assign(**{"=x": TABLE.x, "note": "@SUM(A1)"}).to_csv("data.csv", index=False)
    found = table_of(run("fit", "data.csv", "I(-y) ~ `=x`", *DESIGN, "--format", "csv"))
    assert found.term[1] == "'=x"
    assert found.estimate[1] < 0
    run("weights", "data.csv", *DESIGN, "--output", "out.csv", "--keep", "note")
    assert pd.read_csv("out.csv").note[0] == "'@SUM(A1)"


def test_warnings_go_to_stderr_and_nan_is_null(run):
    found = run("fit", "data.csv", "y ~ factor(s) + x + z", *DESIGN, "--format", "json")
    assert json.loads(found.out)[0]["p_value"] is None
    assert "svytrim: warning:" in found.err
    assert "--df" in found.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "nothing.csv", "y ~ x", *DESIGN], "no file"),
        (["fit", "data.csv", "y ~ x"], "needs --weights"),
        (["fit", "data.csv", "y ~ x", *DESIGN, "--rho", "0.5"], "--rho does not apply"),
        (["fit", "data.csv", "y ~ x", *DESIGN, "--method", "Trim(cpa=3)"], "Its options: cap"),
        (
            ["fit", "data.csv", "y ~ x", *DESIGN, "--method", "Trim(exit())"],
            "Cannot read the method",
        ),
        (["simulate", "elliott-7/v=3", "--weights", "w"], "--weights does not apply"),
    ],
)
def test_refusals_exit_with_one_and_print_no_data(run, arguments, message):
    found = run(*arguments, status=1)
    assert message in found.err
    assert not found.out


def test_simulate(run):
    options = ["--samples", "5", "--seed", "1", "--method", "TWT3", "--format", "csv"]
    for arguments, population in [
        (["elliott-7/v=3"], ["elliott-7/v=3"]),
        (["data.csv", "y ~ x", *DESIGN], [design_of(TABLE), "y ~ x"]),
        (
            ["data.csv", "y ~ x", "--n", "50", "--size", "w"],
            [svt.Population(TABLE, 50, size="w"), "y ~ x"],
        ),
    ]:
        expected = svt.simulate(*population, methods=["TWT3"], samples=5, seed=1).tidy()
        pd.testing.assert_frame_equal(
            table_of(run("simulate", *arguments, *options)), expected, check_dtype=False
        )
    assert run("simulate", "--list").out.split() == svt.scenarios()


@pytest.mark.parametrize("command", ["fit", "compare", "weights", "simulate"])
def test_help_has_an_example(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"Example:\n  svytrim {command} " in capsys.readouterr().out


def test_the_directed_interval_and_advice_in_the_commands_words(run):
    command = "fit", "data.csv", "y ~ x", "--weights", "w", "--interval", "directed"
    fit = svt.fit("y ~ x", svt.Design(TABLE, "w"), interval="directed")
    for options, expected in ((), fit), (("--slopes", "x"), fit.slopes("x")):
        found = table_of(run(*command, *options, "--format", "csv"))
        columns = ["p_value", "conf_low", "conf_high"]
        assert_allclose(found[columns], expected.tidy()[columns])
    assert "Use --method auto" in run(*command, "--method", "weighted", status=1).err
    said = " ".join(run("table", "data.csv", "y", "--weights", "w").out.split())
    assert "need not add up with others. For tables that do, use --method weighted" in said
    assert "with --small-sample" in run("fit", "data.csv", "y ~ I(x > 0.99)", "--weights", "w").err


@pytest.mark.slow
def test_the_demo_shows_a_gain_and_a_fit(run):
    shown = run("demo")
    header, *rows = shown.out.split("\n\n")[2].splitlines()
    assert header.endswith("weighted cap at 3 PWTF2 smooth  auto")
    assert len(rows) == 5
    assert all(float(row.split()[-1]) < 1 for row in rows)
    assert "Method: auto" in shown.out
    assert not shown.err


def kept(run, name, *columns):
    options = [word for column in columns for word in ("--keep", column)]
    run("weights", name, "--weights", "w", "--output", "out.csv", "--force", *options)
    return pd.read_csv("out.csv", dtype=str, keep_default_na=False)[list(columns)].T.values.tolist()


def test_kept_cells_are_as_they_were(run, tmp_path):
    cells = [["-9", "-0.50", "+3"], ["NA", ".", ""], ["007", "1e5", "12345678901234567890"]]
    table = pd.DataFrame(dict(zip("abc", cells, strict=True)) | {"w": [1, 2, 3]})
    table.to_csv("a.csv", index=False)
    table.to_excel("a.xlsx", index=False)
    assert kept(run, "a.csv", *"abc") == kept(run, "a.xlsx", *"abc") == cells
    table = pd.DataFrame({"id": [1001, 123456789012345.0, None], "q": [1, -9.0, 2.5], "w": 1.0})
    pyreadstat.write_sav(table, "a.sav", missing_ranges={"q": [-9]})
    table.to_parquet("a.parquet")
    for name in "a.sav", "a.parquet":
        assert kept(run, name, "id", "q") == [["1001", "123456789012345", ""], ["1", "-9", "2.5"]]


def test_a_column_that_is_not_used_is_not_read(run, tmp_path):
    (tmp_path / "a.csv").write_text(
        "y;w;odd;odd;Age\n" + "".join(f"{k};1;1.234;x;{k % 3}\n" for k in range(30))
    )
    assert not run("fit", "a.csv", "y ~ Age", "--weights", "w").err
    assert "Did you mean 'Age'" in run("fit", "a.csv", "y ~ agee", "--weights", "w", status=1).err
    assert "'id'" in run("fit", "data.csv", "y ~ nothing", *DESIGN, status=1).err
    assert "could be 1.234" in run("fit", "a.csv", "y ~ odd", "--weights", "w", status=1).err


def test_new_columns_a_cap_and_plausible_values(run):
    pd.DataFrame({"up": [True, False], "total": [6, 4]}).to_csv("up.csv", index=False)
    design = design_of(TABLE).assign(up="x >= 0").rake({"up": {True: 6, False: 4}}, cap=2)
    expected = svt.fit("m ~ up", design, imputations={"m": ["y", "z"]}).tidy()
    options = "--assign", "up=x >= 0", "--margin", "up.csv", "--cap", "2", "--plausible", "m=y, z"
    found = run("fit", "data.csv", "m ~ up", *DESIGN, *options, "--format", "csv")
    pd.testing.assert_frame_equal(table_of(found), expected)
    assert (
        "Domain: m > 0"
        in run("fit", "data.csv", "m ~ 1", *DESIGN, *options[-2:], "--subset", "m > 0").out
    )
    assert "give --weights" in run("fit", "data.csv", "y ~ x", "--psu", "id").err
    assert (
        "a name and '='"
        in run("fit", "data.csv", "y ~ x", *DESIGN, "--assign", "x==1", status=1).err
    )


def test_plots_follow_the_options(run, tmp_path):
    command = ["fit", "data.csv", "event ~ x + g", *DESIGN, "--family", "binomial"]
    run(*command, "--plot", "a.svg", "--exponentiate", "--terms", "g")
    drawn = (tmp_path / "a.svg").read_text()
    assert "Odds ratio" in drawn
    assert "g[T.b]" in drawn
    assert "Intercept" not in drawn
    assert "without --plot" in run(*command, "--terms", "g", status=1).err
    wide = ["fit", "data.csv", "y ~ factor(id %% 62)", "--weights", "w", "--method", "FWT"]
    assert "with --terms" in run(*wide, "--plot", "b.png", status=1).err


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["y", "g", "--by", "x > 0"], lambda d: svt.mean(["y", "g"], d, by="x > 0")),
        (
            ["y", "--statistic", "total", "--method", "TWT3"],
            lambda d: svt.total("y", d, method="TWT3"),
        ),
        (
            ["y", "--statistic", "ratio", "--denominator", "cost"],
            lambda d: svt.ratio("y", "cost", d),
        ),
        (
            ["y", "--statistic", "quantile", "--q", ".3", "--q", ".6", "--by", "g"],
            lambda d: svt.quantile("y", d, [0.3, 0.6], by="g"),
        ),
        (["g", "event", "--statistic", "crosstab"], lambda d: svt.crosstab("g", "event", d)),
    ],
)
def test_table(run, tmp_path, options, expected):
    found = table_of(
        run(
            "table",
            "data.csv",
            *options,
            *DESIGN,
            "--level",
            ".9",
            "--format",
            "csv",
            "--plot",
            "t.png",
        )
    )
    expected = expected(design_of(TABLE))
    numbers = expected.tidy(level=0.9).loc[:, "estimate":"weighted"]
    assert_allclose(found[list(numbers)], numbers)
    assert list(found.flag.astype(object).fillna("")) == list(expected.flags)
    assert "crosstab" not in options or found.p_value[0] == pytest.approx(expected.test.p_value)
    assert (tmp_path / "t.png").stat().st_size


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["y", "--q", ".5"], "--q does not apply"),
        (["y", "--statistic", "ratio"], "needs --denominator"),
        (["y", "--statistic", "crosstab"], "two variables"),
        (["y", "--by", "gg"], "Did you mean 'g'"),
    ],
)
def test_table_refusals(run, options, message):
    assert message in run("table", "data.csv", *options, *DESIGN, status=1).err


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ([], lambda f: f),
        (["--margins"], lambda f: f.margins()),
        (
            ["--margins", "g", "--contrast", "ratio", "--by", "z > 0"],
            lambda f: f.margins("g", "z > 0", contrast="ratio"),
        ),
        (
            ["--slopes", "x", "--at", "g=b", "--at", "x=0", "--at", "x=.5"],
            lambda f: f.slopes("x", at={"g": "b", "x": [0, 0.5]}),
        ),
        (
            ["--combine", "g[T.b]=1", "--combine", "g[T.c]=-1"],
            lambda f: f.contrast({"g[T.b]": 1, "g[T.c]": -1}),
        ),
    ],
)
@pytest.mark.parametrize(
    ("response", "family"), [("hits", "ordinal"), ("Surv(cost, event)", "cox")]
)
@THIN
def test_effects(run, options, expected, response, family):
    fit, formula = svt.fit(f"{response} ~ x + g", design_of(TABLE), family), f"{response} ~ x + g"
    if family == "cox" and {"--margins", "--slopes"} & set(options):
        options = [*options, "--time", "90"]
        fit.margins, fit.slopes = partial(fit.margins, time=90), partial(fit.slopes, time=90)
    found = table_of(
        run("fit", "data.csv", formula, "--family", family, *DESIGN, *options, "--format", "csv")
    )
    numbers = expected(fit).tidy().loc[:, "estimate":]
    assert_allclose(found[list(numbers)], numbers)


def test_statistics_and_options_that_do_not_apply(run):
    command = "fit", "data.csv", "y ~ x + g", *DESIGN
    found = table_of(run(*command, "--statistics", "--format", "csv"))
    assert_allclose(found.iloc[0], svt.fit("y ~ x + g", design_of(TABLE)).statistics())
    for options in (
        ["--by", "g"],
        ["--slopes", "x", "--contrast", "ratio"],
        ["--margins", "--exponentiate"],
    ):
        assert "does not apply" in run(*command, *options, status=1).err


@pytest.mark.parametrize(
    ("data", "margin", "options"),
    [
        ("01,02", "state,total\n01,300\n02,700", "--text state"),
        ("01,02", "State,Total,source\n01,300,a census\n02,700,a guess", "--text state"),
        ("NA,SE", "state,total\nNA,300\nSE,700", "--text state"),
        ("Köln,Łódź", "state,total\nKöln,300\nŁódź,700", "--encoding cp1250"),
        ("1,2", "state;total\n1;300\n2;0,7e3", "--decimal ,"),
        ("1,2", "state;total\n1;0.3\n2;0.7", "--sep , --skip 0"),
        ("1,2", "state,total\n1,300\n2,700\nTotal,1000", ""),
        ("East,West", "state,total\nEast,30%\nWest,70%\nTotal,100%", ""),
        ("East,West", "state,total\nTotal,1000\nEast,300\nWest,700", ""),
        ("East,West", "total,state\n300,East\n700,West\n1000,All", ""),
        ("East,West", "STATE,TOTAL\nEAST,300\nwest,700", ""),
    ],
)
def test_a_margins_file_is_read_as_the_data_are(run, data, margin, options):
    encoding = "cp1250" if "cp1250" in options else "utf-8"
    rows = "".join(f"{data.split(',')[k % 2]},{1 + k % 3}\n" for k in range(60))
    Path("d.csv").write_text(f"state,w\n{rows}", encoding)
    Path("m.csv").write_text(margin, encoding)
    command = f"table d.csv factor(state) --weights w --margin m.csv --format csv {options}"
    assert_allclose(table_of(run(*command.split())).estimate, [0.3, 0.7])


@pytest.mark.parametrize(
    ("margin", "options", "status", "message"),
    [
        ("g,total\na,1.125\nb,2.250", "--decimal ,", 0, "read as 1125, by --decimal.*1.125"),
        ("g;total\na;1.125\nb;2.250", "--decimal ,", 0, "^$"),
        ("g;total\na;1.125\nb;2.250", "", 1, "error: m.csv: '1.125'.*applies to the data too"),
        ("People, by g\ng,total\na,1\nb,2", "", 1, "'People', 'by g'.*remove the lines above"),
        ("g,total\na,1\nb,2\nA,3", "", 1, "several rows for 'a'"),
        ("g,total\na,1\nb,2\nc,4", "", 1, "'c' of g have a total but no rows"),
        ("g,g,total\na,1,1\nb,2,2", "", 1, "repeats a name"),
        ("g,total\na,1,125\nb,2,250", "", 1, "put it in quotes"),
    ],
)
def test_doubts_about_a_margins_file_name_their_cause(run, margin, options, status, message):
    Path("d.csv").write_text("g,w\n" + "a,1\nb,2\n" * 30)
    Path("m.csv").write_text(margin)
    command = f"weights d.csv --weights w --margin m.csv {options}"
    assert re.search(message, run(*command.split(), status=status).err)


def test_a_term_may_have_only_one_total(run):
    Path("t.csv").write_text("term,total\nIntercept,900\nz,10\nz,20")
    command = "weights", "data.csv", *DESIGN, "--calibrate", "~ z", "--totals", "t.csv"
    assert "several rows for 'z'" in run(*command, status=1).err


def test_a_margins_sum_does_not_pass_for_the_level_above_it(run):
    Path("d.csv").write_text("g,w\n" + "Good,1\nFair,2\nPoor,1\nAverage,1\n" * 20)
    Path("m.csv").write_text("g,total\nGood,100\nFair,200\nPoor,300\nAverage,200\nTotal,800")
    told = run("weights", "d.csv", "--weights", "w", "--margin", "m.csv", status=1).err
    assert "'Average' of g have no total" in told


@pytest.mark.parametrize("kind", ["jackknife --mse", "bootstrap --count 20"])
def test_written_replicates_give_the_same_errors_when_read(run, kind):
    TABLE.assign(c=np.where(TABLE.s > 1, TABLE.index % 5, TABLE.c)).to_csv("d.csv", index=False)
    design = [*DESIGN, "--make-replicates", *kind.split()]
    told = run("weights", "d.csv", *design, "--keep", "y", "--output", "o.csv").err
    flags = shlex.split(told.partition("give: ")[2])
    found, expected = (
        table_of(run("table", file, "y", *options, "--method", "weighted", "--format", "csv"))
        for file, options in (("o.csv", ["--weights", "final_weight", *flags]), ("d.csv", design))
    )
    assert_allclose(found.std_error, expected.std_error)


@pytest.mark.parametrize(
    "name", ["day", "self", "df_num", "index", "row", "cell", "level_0", "a b"]
)
@pytest.mark.parametrize("format", ["json", "csv"])
def test_any_column_can_label_the_output(run, name, format):
    days = pd.to_datetime(TABLE.event, unit="D", origin="2020-01-01")
    TABLE.join(days.rename(name)).to_parquet("d.parquet")
    for asked in ["y", "--by", name], [name, "g", "--statistic", "crosstab"]:
        out = run("table", "d.parquet", *asked, *DESIGN, "--format", format).out
        found = pd.DataFrame(json.loads(out)) if format == "json" else pd.read_csv(io.StringIO(out))
        assert found[name][0].startswith("2020-01-01")


def test_piped_input_a_median_and_an_output_file(run, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(Path("data.csv").read_bytes())))
    run("table", "-", "y", *DESIGN, "--statistic", "median", "--output", "out.csv")
    assert_allclose(pd.read_csv("out.csv").estimate, svt.quantile("y", design_of(TABLE)).coef)
    assert (
        "--force" in run("fit", "data.csv", "y ~ x", *DESIGN, "--output", "out.csv", status=1).err
    )


@pytest.mark.parametrize(
    ("typed", "advice", "followed"),
    [
        (["y ~ g", "--margin", "g"], "--margins g", ["y ~ g", "--margins", "g"]),
        (["y ~ x", "--subset", "g == a"], "== 'a'", ["y ~ x", "--subset", "g == 'a'"]),
        (["'y~x'"], "double quotes", ["y~x"]),
        (
            ["y ~ x", "--method", "Trim(rule=naep)"],
            "Trim(rule='naep')",
            ["y ~ x", "--method", "Trim(rule='naep')"],
        ),
    ],
)
def test_advice_can_be_typed(run, typed, advice, followed):
    assert advice in run("fit", "data.csv", *typed, *DESIGN, status=1).err
    assert "estimate" in run("fit", "data.csv", *followed, *DESIGN).out


def test_the_choices_for_an_unknown_name_are_all_of_the_files(run):
    said = run("table", "data.csv", "y", *DESIGN, "--subset", "g == unknown", status=1).err
    assert "'cost'" in said


@THIN
def test_the_descriptive_statistics(run):
    design, named = design_of(TABLE), [*DESIGN, "--format", "csv"]
    pd.DataFrame({"event": [0, 1], "total": [30, 70]}).to_csv("standard.csv", index=False)
    for typed, expected in (
        (["y", "--statistic", "sd"], svt.sd("y", design)),
        (
            ["y", "--standardize", "standard.csv"],
            svt.mean("y", design, standardize={"event": {0: 3, 1: 7}}),
        ),
        (
            ["g", "event", "--statistic", "crosstab", "--percent", "row"],
            svt.crosstab("g", "event", design, percent="row"),
        ),
        (
            ["Surv(cost, event)", "--statistic", "survival", "--by", "g", "--times", "50", "90"],
            svt.survival("Surv(cost, event)", design, by="g", times=[50, 90]),
        ),
        (
            [
                "y",
                "g",
                "--statistic",
                "describe",
                "--by",
                "event",
                "--median",
                "y",
                "--output",
                "one.md",
            ],
            svt.describe(["y", "g"], design, by="event", median="y"),
        ),
    ):
        assert_allclose(
            table_of(run("table", "data.csv", *typed, *named)).estimate, expected.tidy().estimate
        )
    assert "median (Q1, Q3)" in Path("one.md").read_text(encoding="utf-8")
    assert (
        "--statistic survival"
        in run("table", "data.csv", "y", *DESIGN, "--times", "1", status=1).err
    )
