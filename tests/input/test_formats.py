"""Formats are told by their content, an odd column blocks no other, and refusals give the cause."""

import gzip
import warnings
import zipfile
from unittest import mock

import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.oracle import assert_matches

TABLE = pd.DataFrame({"Y": [0.5, 2, -3], "W": [1.0, 2, 3]})
WRITERS = {
    "csv": lambda path: TABLE.to_csv(path, index=False),
    "xlsx": lambda path: TABLE.to_excel(path, index=False),
    "parquet": TABLE.to_parquet,
    "xpt": lambda path: pyreadstat.write_xport(TABLE, str(path)),
    "xpt5": lambda path: pyreadstat.write_xport(TABLE, str(path), file_format_version=5),
    "dta": lambda path: pyreadstat.write_dta(TABLE, str(path)),
    "old.dta": lambda path: TABLE.to_stata(path, version=114, write_index=False),
    "sav": lambda path: pyreadstat.write_sav(TABLE, str(path)),
    "zsav": lambda path: pyreadstat.write_sav(TABLE, str(path), compress=True),
    "por": lambda path: pyreadstat.write_por(TABLE, str(path)),
}


def assert_read_under_any_name(path):
    content = path.read_bytes()
    copies = {"h224.ssp": content, "LLCP.XPT ": content, "a.xls": content}
    for name, raw in (copies | {"a.gz": gzip.compress(content)}).items():
        (path.parent / name).write_bytes(raw)
    with zipfile.ZipFile(path.parent / "a.zip", "w") as archive:
        archive.writestr("LLCP.XPT ", content)
    for each in path.parent.iterdir():
        assert_allclose(svt.read(each), TABLE)
        assert list(svt.read(each, columns=["W"])) == ["W"]


@pytest.mark.parametrize("kind", WRITERS)
def test_a_format_is_told_by_its_content(tmp_path, kind):
    WRITERS[kind](tmp_path / f"data.{kind}")
    assert_read_under_any_name(tmp_path / f"data.{kind}")


@pytest.mark.parametrize(
    "code",
    [
        "saveRDS(d, {})",
        "saveRDS(d, {}, ascii = TRUE)",
        "save(d, note, file = {})",
        "save(d, file = {}, compress = 'xz', version = 2)",
        "haven::write_sas(d, {})",
    ],
)
def test_so_is_one_that_r_wrote(r, tmp_path, code):
    r.put("d", TABLE)
    r.run("note <- 'hello';" + code.format(f"'{tmp_path}/data'"))
    path = tmp_path / "data"
    if "save" in code:  # R's own compression would be a second layer
        assert_allclose(svt.read(path), TABLE)
        assert list(svt.read(path.rename(tmp_path / "data.RData"), columns=["W"])) == ["W"]
    else:
        assert_read_under_any_name(path)


def test_a_workspace_of_several_tables(r, tmp_path):
    r.run(
        f"a <- data.frame(x = 1); b <- list(one = data.frame(x = 2)); save(a, b, file = '{tmp_path}/f')"
    )
    with pytest.raises(svt.SvytrimError, match=r"'a', 'b\$one'.*sheet="):
        svt.read(tmp_path / "f")
    assert svt.read(tmp_path / "f", sheet="b$one").x[0] == 2


def test_rs_own_types(r, tmp_path):
    r.run(f"""d <- data.frame(day = as.Date("2020-01-02") + c(0, NA), flag = c(TRUE, NA), n = c(1L, NA),
                at = as.POSIXct("2020-01-02 03:04:05", "America/New_York") + 0:1, text = c("é", NA),
                span = as.difftime(c(2, 3), units = "days"), as_is = I(c(1, 2)))
              d$big <- structure(readBin(writeBin(c(1L, 2097152L, 0L, NA), raw()), "double", 2),
                class = "integer64")
              d$sex <- haven::labelled(c("M", "F"), c(Male = "M", Female = "F"))
              d$scaled <- scale(c(1, 3), scale = FALSE)
              d$kind <- addNA(factor(c("a", NA)))
              d$named <- c(a = 1, b = 2)
              d$items <- list(1, 2:3); d$matrix <- diag(2); d$nested <- data.frame(a = 1:2)
              saveRDS(d, '{tmp_path}/d.rds')""")
    with pytest.warns(
        svt.SvytrimWarning, match="Column '(items|matrix|nested)' was left out"
    ) as said:
        table = svt.read(tmp_path / "d.rds")
    assert len(said) == 3
    assert table.iloc[0].to_dict() == {
        "day": pd.Timestamp("2020-01-02"),
        "flag": True,
        "n": 1,
        "at": pd.Timestamp("2020-01-02 03:04:05", tz="America/New_York"),
        "text": "é",
        "span": 2,
        "as_is": 1,
        "big": 2**53 + 1,
        "sex": "Male",
        "scaled": -1,
        "kind": "a",
        "named": 1,
    }
    assert list(table.columns[table.iloc[1].isna()]) == ["day", "flag", "n", "text", "big", "kind"]
    assert list(svt.read(tmp_path / "d.rds", columns=["n"])) == ["n"]
    with pytest.raises(svt.SvytrimError, match="'matrix' cannot be read: it holds a matrix"):
        svt.read(tmp_path / "d.rds", columns=["matrix"])


def test_old_text_and_impossible_dates_do_not_block_a_file(tmp_path):
    path = tmp_path / "a.xpt"
    pyreadstat.write_xport(TABLE.assign(TOWN="Z?rich"), str(path))
    path.write_bytes(path.read_bytes().replace(b"Z?rich", "Zürich".encode("cp1252")))
    with pytest.warns(svt.SvytrimWarning, match="Windows-1252"):
        assert svt.read(path).TOWN[0] == "Zürich"
    assert_allclose(svt.read(path, columns=["Y", "W"]), TABLE)
    pyreadstat.write_dta(TABLE.assign(DAY=99_999_999.0), str(path), variable_format={"DAY": "%td"})
    with pytest.warns(svt.SvytrimWarning, match="outside the calendar"):
        assert_allclose(svt.read(path).Y, TABLE.Y)


def test_parquet_keeps_pandas_types_and_a_named_index(tmp_path):
    table = TABLE.assign(
        id=[7, 3, 5], g=pd.Categorical(list("bab"), list("ba")), k=pd.array([1, None, 2])
    )
    table.set_index("id").to_parquet(tmp_path / "a.parquet")
    found = svt.read(tmp_path / "a.parquet")
    pd.testing.assert_frame_equal(found, table[["id", "Y", "W", "g", "k"]])
    found.loc[0, "Y"] = 1  # it is the user's own
    table[::-1].iloc[[0, 2, 1]].to_parquet(tmp_path / "a.parquet")
    assert list(svt.read(tmp_path / "a.parquet")) == list(table)


def test_long_identifiers_beside_a_gap_in_parquet(tmp_path):
    import pyarrow.parquet

    pyarrow.parquet.write_table(pyarrow.table({"id": [2**53 + 1, None]}), tmp_path / "a.parquet")
    assert svt.read(tmp_path / "a.parquet").id[0] == 2**53 + 1


RECORDS = [f"2019{i:08d}{i * 37 % 9000:10d}{i % 2 + 1}" for i in range(300)]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("\n".join(RECORDS).encode(), {}, "fixed-width"),
        ("\n".join(RECORDS).replace(" ", "0").encode(), {"skip": 0}, "fixed-width"),
        (b"**COMPRESSED** **COMPRESSED**", {}, "CPORT"),
        (b"%PDF-1.4", {}, "PDF"),
        (b"7z\xbc\xaf\x27\x1c", {}, "Unpack it first"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(200)), {}, "not text, nor"),
        (b"HEADER RECORD*******LIBRARY HEADER", {}, "cut short"),
        (b"$FL2 and no more", {}, "starts as a.* SPSS file does, but its reader stopped"),
    ],
)
def test_refusals_name_the_format_and_not_the_encoding(tmp_path, content, options, message):
    (tmp_path / "a.dat").write_bytes(content)
    with pytest.raises(svt.SvytrimError, match=message) as caught:
        svt.read(tmp_path / "a.dat", **options)
    assert "encoding=" not in str(caught.value)


@pytest.mark.parametrize(
    ("error", "message"),
    [(MemoryError(), "too little memory.*columns="), (PermissionError(13, "Denied"), "Denied")],
)
def test_a_sound_file_is_not_called_damaged(tmp_path, error, message):
    WRITERS["csv"](tmp_path / "a.csv")
    failing = mock.patch("pathlib.Path.open", side_effect=error)
    with failing, pytest.raises(svt.SvytrimError, match=message) as caught:
        svt.read(tmp_path / "a.csv")
    assert "damaged" not in str(caught.value)


def test_a_warning_made_an_error_stays_itself(tmp_path):
    (tmp_path / "a.csv").write_text("a,b\n1,2\n3,4\nSource: us\n")
    with warnings.catch_warnings(action="error"), pytest.raises(svt.SvytrimWarning):
        svt.read(tmp_path / "a.csv")


def test_anes(r, real_data):
    r.run(f"""load('{real_data}/anes_2020.rda')
              des <- svydesign(~VarUnit, strata = ~Stratum, weights = ~Weight, nest = TRUE,
                data = haven::zap_labels(anes_2020))""")
    table = svt.read(real_data / "anes_2020.rda")
    design = svt.Design(table, "Weight", strata="Stratum", psu="VarUnit").subset("V201231x > 0")
    formula = "I(V202073 == 1) ~ Age + Gender + Education + as.numeric(V201231x)"
    expected = r.svyglm(formula, "subset(des, V201231x > 0)", "quasibinomial()")
    assert_matches(svt.fit(formula, design, "binomial", method="weighted"), expected)


def test_acs(r, real_data):
    r.run(f"""load('{real_data}/lou_pums_microdata.rda')
              des <- svrepdesign(data = lou_pums_microdata, weights = ~PWGTP, repweights = "PWGTP[0-9]+",
                type = "successive-difference", mse = TRUE)""")
    replicates = svt.Replicates(r"PWGTP\d+", "sdr", mse=True)
    design = svt.Design(
        svt.read(real_data / "lou_pums_microdata.rda"), "PWGTP", replicates=replicates
    )
    formula = "AGE ~ I(SEX == 'Male') + EDUC_ATTAINMENT"
    with pytest.warns(svt.SvytrimWarning, match="EDUC_ATTAINMENT.*rests on very few"):  # of 80 rows
        fit = svt.fit(formula, design, method="weighted")
    assert_matches(fit, r.svyglm(formula))


def test_nhanes_three(r, real_data):
    r.run(f"""des <- svydesign(~psu, strata = ~strata, weights = ~wt_mh, nest = TRUE,
                data = haven::read_sas('{real_data}/nhanes3.sas7bdat'))""")
    design = svt.Design(
        svt.read(real_data / "nhanes3.sas7bdat"), "wt_mh", strata="strata", psu="psu"
    )
    formula = "sbp ~ log(bpb) + splines::ns(age, 3) + factor(sex) + cut(bmi, c(0, 25, 30, Inf))"
    assert_matches(svt.fit(formula, design, method="weighted"), r.svyglm(formula))
