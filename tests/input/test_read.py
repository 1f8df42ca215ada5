import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.oracle import assert_matches

CLEAN = pd.DataFrame(
    {
        "w": [1234.5, 20.25, 1_000_000.0, 7.125],
        "town": ["Zürich", "Bern", None, "Genève"],
        "age": [34, np.nan, -5, 71],
        "size": [1200, 3400, 56, 7],
    }
)
TEXT = (
    "w,town,age,size\n1234.5,Zürich,34,1200\n20.25,Bern,,3400\n1000000,,-5,56\n7.125,Genève,71,7\n"
)
EUROPEAN = TEXT.replace(",", ";").replace(".", ",")


def read(tmp_path, content, name="data.csv", **options):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return svt.read(tmp_path / name, **options)


def assert_clean(found):
    assert list(found) == list(CLEAN)
    assert_allclose(found[["w", "age", "size"]].to_numpy(dtype=float), CLEAN[["w", "age", "size"]])
    assert found.town.fillna("-").tolist() == ["Zürich", "Bern", "-", "Genève"]


SAME = {
    "plain": TEXT,
    "bom": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": TEXT.encode("utf-16-be"),
    "crlf": TEXT.replace("\n", "\r\n"),
    "old mac": TEXT.replace("\n", "\r"),
    "decomposed accents": TEXT.replace("ü", "u\u0308"),
    "decimal commas": EUROPEAN,
    "dots for thousands": EUROPEAN.replace("1234", "1.234")
    .replace("1200", "1.200")
    .replace("1000000", "1.000.000"),
    "commas for thousands": TEXT.replace("1234.5", '"1,234.5"').replace("1200", '"1,200"'),
    "spaces for thousands": EUROPEAN.replace("1234", "1\u00a0234").replace("1200", "1'200"),
    "currency and minus": TEXT.replace("20.25", "$20.25").replace("-5", "\u22125"),
    "title": "Household survey\nExported:,2020\n\n" + TEXT,
    "padded title": "Household survey;;;\n;;;\n" + EUROPEAN,
    "excel's hint": "sep=;\n" + EUROPEAN,
    "empty rows": TEXT.replace("\n20", "\n\n,,,\n20") + "\n\n",
    "empty columns": TEXT.replace("\n", ",,\n"),
    "spaces": TEXT.replace(",", " , ").replace(" Bern ", ' "Bern" '),
    "dot and NA": TEXT.replace("Bern,,", "Bern,.,").replace(",,-5", ",NA,-5"),
    "gzip": gzip.compress(TEXT.encode(), mtime=0),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
}


@pytest.mark.parametrize("form", SAME)
def test_files_as_people_save_them(tmp_path, form):
    assert_clean(read(tmp_path, SAME[form]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.encode("cp1252"), "Windows-1252.*encoding="),
        (TEXT + "Source: our office\n", "Line 6 .* is not data"),
        (TEXT + "Total,,100,4663\n", "Line 6 .* is not data"),
        (TEXT + "Total,,100,4663\nAverage,,33,1166\n", "Line [67] .* is not data"),
        (TEXT + "1001261.875,,100,4663\n", "Line 6 holds the sums"),
        (TEXT.replace("\n20", "\nw,town,age,size\n20"), "Line 3 repeats"),
    ],
)
def test_what_is_assumed_or_left_out_is_said(tmp_path, content, message):
    with pytest.warns(svt.SvytrimWarning, match=message):
        assert_clean(read(tmp_path, content))


ANSWERS = "health,y,w\nGood,1,2\nPoor,5,1\nFair,3,4\nGood,2,2\n"


@pytest.mark.parametrize("columns", [None, ["y", "w"]])
@pytest.mark.parametrize(
    "rows", ["Average,6,1\n", "Average,6,1\nGood,1,1\nAverage,,3\n", "Mean,3,9\nAverage,1,1\n"]
)
def test_an_answer_is_not_taken_for_a_total(tmp_path, rows, columns):
    assert len(read(tmp_path, ANSWERS + rows, columns=columns)) == 4 + rows.count("\n")


@pytest.mark.parametrize("columns", [None, ["w"]])
@pytest.mark.parametrize(
    "rows", ["Total,11,9\n", "Total,2.75,9\n", "Total,11,9\nAverage,2.75,2.25\n", ",11,9\n"]
)
def test_a_total_is_known_by_its_numbers(tmp_path, rows, columns):
    with pytest.warns(svt.SvytrimWarning, match="Line [67] holds the sums or means"):
        assert read(tmp_path, ANSWERS + rows, columns=columns).w.tolist() == [2, 1, 4, 2]
    with pytest.warns(svt.SvytrimWarning, match="may be a total, but was kept"):
        assert len(read(tmp_path, ANSWERS + "Total,1,1\n", columns=columns)) == 5


@pytest.mark.parametrize(
    "extra",
    [
        ",mg/dL,kg\n",
        "Good,Visits,Weight\n",
        "How are you?,Visits in the year,Weight\n",
        'Health,2019,Weight\n"{""ImportId"":""QID1""}","{""ImportId"":""QID2""}",w\n',
    ],
)
def test_more_header_rows_are_left_out(tmp_path, extra):
    with pytest.warns(svt.SvytrimWarning, match="describes the columns"):
        table = read(tmp_path, ANSWERS.replace("\n", f"\n{extra}", 1))
    assert table.equals(read(tmp_path, ANSWERS))


@pytest.mark.parametrize("columns", [None, ["w"], ["y", "w"], ["y"], ["rating"]])
def test_the_rows_do_not_depend_on_the_columns_read(tmp_path, columns):
    rows = "rating,y,x,w\n" + "".join(f"Good,{k % 5},{k},1\n" for k in range(30))
    assert len(read(tmp_path, rows + "Average,4,70,1\n", columns=columns)) == 31
    with pytest.warns(svt.SvytrimWarning, match="holds the sums"):
        assert len(read(tmp_path, rows + ",2,435,30\n", columns=columns)) == 30


@pytest.mark.parametrize("row", ["Gesamt,11,9\n", "All,11,9\n"])
def test_sums_under_any_label_are_pointed_out(tmp_path, row):
    with pytest.warns(svt.SvytrimWarning, match="Line 6 may be a total, but was kept"):
        assert len(read(tmp_path, ANSWERS + row)) == 5


@pytest.mark.parametrize(
    "rows",
    [
        "f,120\nm,130\nTotal,250\n",
        "f,120\nm,130\n,250\n",
        "Good,120\nAverage,130\nTotal,250\n",
    ],
)
def test_the_total_of_two_rows_is_left_out(tmp_path, rows):
    with pytest.warns(svt.SvytrimWarning, match="Line 4 holds the sums"):
        assert read(tmp_path, f"level,n\n{rows}").n.tolist() == [120, 130]


def test_a_chance_sum_in_a_short_table_is_data(tmp_path):
    with pytest.warns(svt.SvytrimWarning, match="Line 5 may be a total, but was kept"):
        assert len(read(tmp_path, "level,n,note\na,10,x\nb,20,\nc,20,\nd,50,\n")) == 4


def test_infinity_in_the_last_rows_is_no_total(tmp_path):
    assert len(read(tmp_path, "a,b,c\n1,2,x\n2,inf,x\n3,4,x\ninf,inf,\n")) == 4


def test_a_first_row_with_a_refusal_is_data(tmp_path):
    with pytest.warns(svt.SvytrimWarning, match="holds numbers, but also 'refused'"):
        assert len(read(tmp_path, ANSWERS.replace("\n", "\nBad,refused,\n", 1))) == 5


@pytest.mark.parametrize(
    ("content", "first"),
    [
        ("w;race\n1.125;1,2\n2.250;2,4\n", 1125),  # the commas may be lists
        ("w;code\n1.125;3.1\n2.250;4.2\n", 1.125),
        ("w\tn\n1.125\t1\n2.250\t2\n", 1.125),
        ('w,n\n"1,125",1\n"2,250",2\n', 1125),
        ('w,n\n1.125,"1.000,5"\n2.250,"0,5"\n', 1.125),
    ],
)
def test_a_style_guessed_on_weak_evidence_warns(tmp_path, content, first):
    with pytest.warns(svt.SvytrimWarning, match="little in the file rules out.*decimal="):
        assert read(tmp_path, content, columns=["w"]).w[0] == first
    read(tmp_path, content, columns=["w"], decimal=".")


def test_firm_evidence_counts_even_in_columns_not_read(tmp_path):
    assert read(tmp_path, "n;x\n1.125;0,5\n2.250;1,25\n", columns=["n"]).n[0] == 1125


def test_text_columns_are_as_written(tmp_path):
    content = "country,w\nNA,1\n,2\nUS,3\n"
    with pytest.warns(svt.SvytrimWarning, match="kept as text, with its 'NA'"):
        assert read(tmp_path, content, text=["country"]).country[0] == "NA"
    assert read(tmp_path, content, text=["country"], missing=["NA"]).country.count() == 1


def test_repeated_names_and_long_answers_block_nothing_else(tmp_path):
    content = f"w,q,q,essay\n1,2,3,{'word ' * 40_000}\n2,4,5,none\n"
    with pytest.warns(svt.SvytrimWarning, match="named 'q'"):
        design = svt.Design(read(tmp_path, content), "w")
    with pytest.raises(svt.SvytrimError, match="2 columns are named 'q'"):
        svt.fit("q ~ 1", design)


def test_a_zip_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "data.zip", "w") as archive:
        archive.writestr("data.csv", TEXT)
    assert_clean(svt.read(tmp_path / "data.zip"))


def test_ambiguous_numbers_name_the_option(tmp_path):
    content = "w;y\n1.234;1\n2.500;0\n"
    with pytest.raises(
        svt.SvytrimError, match=r"'1.234' \(line 2, column 'w'\) could be 1.234 or 1234.*decimal="
    ):
        read(tmp_path, content)
    assert read(tmp_path, content, decimal=",").w.tolist() == [1234, 2500]
    assert read(tmp_path, content, decimal=".").w.tolist() == [1.234, 2.5]


@pytest.mark.parametrize("separator", [",", ";"])
def test_a_stray_word_does_not_make_a_factor(tmp_path, separator):
    content = "w,x,y\n1,0.5,1\n2,refused,3\n1,1.5,2\n3,2.5,6\n2,0.5,1\n"
    content = content.replace(",", ";").replace(".", ",") if separator == ";" else content
    with pytest.warns(svt.SvytrimWarning, match="'x' holds numbers, but also 'refused'.*missing="):
        table = read(tmp_path, content)
    with pytest.raises(svt.SvytrimError, match="text such as 'refused' in 1 row"):
        svt.fit("y ~ x", svt.Design(table, "w"))
    assert_allclose(read(tmp_path, content, missing="refused").x, [0.5, np.nan, 1.5, 2.5, 0.5])


def test_a_column_of_lists_does_not_change_the_decimal_mark(tmp_path):
    content = 'w,race\n1.125,"1,2"\n2.250,"2,4"\n9.375,"1,3"\n'
    assert read(tmp_path, content).to_numpy().tolist()[0] == [1.125, "1,2"]
    with pytest.raises(svt.SvytrimError, match="decimal="):
        read(tmp_path, content.replace(',"', '\t"').replace("w,", "w\t"))


def test_missing_codes_match_by_value(tmp_path):
    assert read(tmp_path, "a;b\n-99,0;-99\n1,5;2\n", missing=[-99]).iloc[0].isna().all()


def test_a_column_with_no_name_and_spaces_between_cells(tmp_path):
    assert list(read(tmp_path, "name,,sex,region\nx,a,f,n\ny,b,m,s\n")) == [
        "name",
        "column_2",
        "sex",
        "region",
    ]
    assert read(tmp_path, "w y\n1 200\n2 300\n").y.tolist() == [200, 300]


def test_types(tmp_path):
    content = (
        "id,zip,ok,kind\n90071992547409931,01234,TRUE,None\n90071992547409932,99999,false,Some\n"
    )
    table = read(tmp_path, content, text=["zip"])
    assert table.to_numpy().tolist()[0] == ["90071992547409931", "01234", True, "None"]
    assert list(read(tmp_path, content, columns=["ok"])) == ["ok"]


@pytest.mark.parametrize(
    ("content", "name", "options", "message"),
    [
        (TEXT.replace("Bern", "Bern, BE"), "a.csv", {}, "Line 3 has 5 cells"),
        (TEXT[:-8], "a.csv", {}, "Line 5 has 2 cells"),
        (TEXT.replace("Bern", '"Bern'), "a.csv", {}, "line 3.*quotes"),
        (TEXT.partition("\n")[2], "a.csv", {}, "No row near the top names"),
        (TEXT.encode() + b"1,\xff,2,3\n", "a.csv", {}, "Line 6 is not utf-8.*encoding="),
        (TEXT.encode("gbk"), "a.csv", {}, "encoding="),
        (TEXT.replace("Bern", "B\0rn"), "a.csv", {}, "Line 3 holds a NUL"),
        ("", "a.csv", {}, "no table"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-20], "a.csv.gz", {}, "damaged"),
        ("<html>Not found</html>", "a.xpt", {}, "web page.*fetch it again"),
        (b"PK\x03\x04" + bytes(99), "a.xlsx", {}, "damaged"),
        (TEXT, "a.csv", {"sheet": "one"}, "does not apply"),
        (TEXT, "a.csv", {"columns": ["agee"]}, "Did you mean 'age'"),
    ],
)
def test_refusals(tmp_path, content, name, options, message):
    with pytest.raises(svt.SvytrimError, match=message):
        read(tmp_path, content, name, **options)


def test_excel_with_a_title_and_with_two_sheets(tmp_path):
    path = tmp_path / "data.xlsx"
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        CLEAN.to_excel(book, sheet_name="2020", index=False, startrow=3, startcol=1)
        book.sheets["2020"]["A1"] = "Household survey"
        CLEAN.head(3).to_excel(book, sheet_name="2021", index=False)
    with pytest.raises(svt.SvytrimError, match="'2020', '2021'.*sheet="):
        svt.read(path)
    assert_clean(svt.read(path, sheet="2020"))


def test_a_spreadsheets_error_cells_warn(tmp_path):
    CLEAN.assign(age=[34, "#DIV/0!", -5, 71]).to_excel(
        tmp_path / "a.xlsx", index=False, engine="openpyxl"
    )
    with pytest.warns(svt.SvytrimWarning, match="1 cell with an error such as #DIV/0!"):
        assert_clean(svt.read(tmp_path / "a.xlsx"))


@pytest.mark.parametrize("extension", ["parquet", "dta", "sav", "xpt"])
def test_typed_formats(tmp_path, extension):
    path = tmp_path / f"data.{extension}"
    write = getattr(
        pyreadstat, f"write_{extension.replace('xpt', 'xport')}", pd.DataFrame.to_parquet
    )
    write(CLEAN, str(path))
    assert_clean(svt.read(path))


@pytest.mark.parametrize(
    ("extension", "write"), [("rds", "saveRDS"), ("sas7bdat", "haven::write_sas")]
)
def test_files_written_by_r(r, tmp_path, extension, write):
    r.put("d", CLEAN)
    r.run(
        f"d$town <- as.character(d$town); {write}(tibble::as_tibble(d), '{tmp_path}/data.{extension}')"
    )
    assert_clean(svt.read(tmp_path / f"data.{extension}"))


@pytest.mark.parametrize(
    ("extension", "write"),
    [("rds", "saveRDS"), ("sav", "haven::write_sav"), ("dta", "haven::write_dta")],
)
def test_declared_missing_codes_are_missing_and_labels_are_kept(r, tmp_path, extension, write):
    path = tmp_path / f"data.{extension}"
    if extension == "dta":
        r.run("""gone <- haven::tagged_na("a")
                 health <- haven::labelled(c(2, 1, gone, 1), c(poor = 1, good = 2, refused = gone))
                 age <- haven::labelled(c(30, gone, 80, 41), c("80 or more" = 80))""")
    else:
        r.run("""health <- haven::labelled_spss(c(2, 1, 9, 1), c(poor = 1, good = 2, refused = 9), 9)
                 age <- haven::labelled_spss(c(30, 998, 80, 41), c("80+" = 80), na_range = c(990, 999))""")
    r.run(f"{write}(tibble::tibble(health, age, visits = c(1L, NA, 3L, 4L)), '{path}')")
    table = svt.read(path)
    assert table.health.cat.categories.tolist() == ["poor", "good"]
    assert table.health.cat.codes.tolist() == [1, 0, -1, 0]
    assert_allclose(table.age, [30, np.nan, 80, 41])
    assert table.visits.isna().tolist() == [False, True, False, False]
    assert_allclose(svt.read(path, labels=False).health, [2, 1, np.nan, 1])


def test_nhanes_transport_file(r, real_data):
    table = svt.read(real_data / "DEMO_I.XPT")
    assert (table.WTMEC2YR == 0).sum() == 427
    r.run(f"""d <- haven::read_xpt('{real_data}/DEMO_I.XPT')
              des <- svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = d)""")
    design, formula = (
        svt.Design(table, "WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU"),
        "INDFMPIR ~ RIDAGEYR + factor(RIAGENDR)",
    )
    assert_matches(svt.fit(formula, design, method="weighted"), r.svyglm(formula))
    assert (svt.fit(formula, design).se > 0).all()


def test_yrbs_spss_file(r, real_data):
    table = svt.read(real_data / "yrbs2019.sav")
    r.run(f"""d <- haven::as_factor(haven::read_sav('{real_data}/yrbs2019.sav'))
              des <- svydesign(~psu, strata = ~stratum, weights = ~weight, nest = TRUE, data = d)""")
    design, formula = svt.Design(table, "weight", strata="stratum", psu="psu"), "Q7 ~ Q2 + Q6"
    assert_matches(svt.fit(formula, design, method="weighted"), r.svyglm(formula))
    assert (svt.fit(formula, design).se > 0).all()


def test_columns_takes_the_names_and_options_of_a_whole_reading(tmp_path):
    content = ",zip,w\n7,01234,1\n8,99999,2\n"
    found = read(tmp_path, content, columns=["column_1", "w"], text=["zip"])
    assert found.to_dict("list") == {"column_1": [7, 8], "w": [1, 2]}


@pytest.mark.filterwarnings("ignore::svytrim.SvytrimWarning")
@pytest.mark.parametrize("count", [50, 4000])
def test_codes_that_look_like_numbers_stay_distinct_however_many(tmp_path, count):
    codes = [f"{k:04x}" for k in range(count, 0, -1)][::2] + [f"a{k}" for k in range(30)]
    assert (
        read(tmp_path, "psu,w\n" + "".join(f"{code},1\n" for code in codes)).psu.tolist() == codes
    )


def test_columns_may_be_an_index_and_may_name_an_unnamed_one(tmp_path):
    (path := tmp_path / "d.csv").write_text(",a,b\nx,1,2\ny,3,4\n")
    assert list(svt.read(path, columns=svt.read(path).columns[1:], text="column_1")) == ["a", "b"]
    assert svt.read(path, columns=np.array(["column_1"])).column_1.tolist() == ["x", "y"]


@pytest.mark.parametrize("row", [0, 7, 19])
def test_a_spreadsheets_error_in_a_text_file_is_missing(tmp_path, row):
    lines = ["f,10.5"] * 20
    lines[row] = "m,#DIV/0!"
    (path := tmp_path / "d.csv").write_text("\n".join(["sex,income", *lines]))
    with pytest.warns(svt.SvytrimWarning, match="spreadsheet's error, '#DIV/0!'"):
        assert svt.read(path).income.isna().tolist() == [k == row for k in range(20)]
