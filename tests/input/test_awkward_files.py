"""Sound files that a library misreads or rejects, and archives that are not what they seem."""

import csv
import gzip
import io
import tempfile
import zipfile
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

import svytrim as svt
from svytrim._input.files import formats, text


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


@pytest.mark.parametrize("odd", ["-9", "+9", "-6202001000000000001", "refused"])
def test_long_identifiers_stay_distinct_beside_an_odd_one(path, odd):
    ids = [*(str(202001000000000000 + k) for k in range(30)), odd]
    path.write_text("psu,y\n" + "".join(f"{each},1\n" for each in ids))
    assert svt.read(path).psu.tolist() == ids


@pytest.mark.parametrize("how", ["", ", ascii = TRUE, compress = FALSE"])
def test_rs_compact_vectors_are_read_as_r_reads_them(r, path, how):
    r.run(f"""
        d <- data.frame(
          down = 2020:2015, up = -2:3, real = as.double(6:1), sorted = sort(c(3, 1, 2, 9, 8, 7)),
          whole = as.character(c(100000L, NA, 1:4)), run = as.character(6:1),
          text = as.character(c(1e5, NA, 1 / 3, 0.1 + 0.2, 1e-4, -Inf))
        )
        saveRDS(d, '{path}'{how})
        write.csv(d, '{path}.csv', row.names = FALSE)""")
    if how:
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    expected = pd.read_csv(f"{path}.csv", dtype=dict.fromkeys(["whole", "run", "text"], "string"))
    pd.testing.assert_frame_equal(svt.read(path), expected, check_dtype=False)


def test_a_zipped_r_file_with_an_unknown_time_zone(r, path):
    r.run(f"saveRDS(data.frame(y = 1:2, t = .POSIXct(c(0, 1), 'PST')), '{path}.rds')")
    with zipfile.ZipFile(path, "w") as archive:
        archive.write(f"{path}.rds", "d.rds")
    with pytest.warns(svt.SvytrimWarning, match="unknown time zone 'PST'"):
        found = svt.read(path)
    assert found.t[1] == pd.Timestamp(1, unit="s", tz="UTC")


def test_durations_do_not_wrap_and_clock_times_stay(path):
    table = pd.DataFrame({"worked": [7200.0, 108_000, None], "woke": [0.0, 3600, 7200]})
    pyreadstat.write_sav(table, str(path), variable_format=dict.fromkeys(table, "TIME8"))
    with pytest.warns(svt.SvytrimWarning, match="'worked' holds durations"):
        found = svt.read(path)
    assert found.worked.equals(table.worked)
    assert found.woke[2].hour == 2


@pytest.mark.parametrize("encoding", ["latin-1", "latin_1", "L1", "cp1252", "iso8859_15"])
def test_pythons_names_of_encodings_serve_stata_files(path, encoding):
    pd.DataFrame({"town": ["Málaga", "Köln"]}).to_stata(path, write_index=False, version=114)
    assert svt.read(path, encoding=encoding).town.tolist() == ["Málaga", "Köln"]


def test_a_folder_of_parquet_files_has_every_files_columns(path):
    pd.DataFrame({"y": [1, 2], "region": "east"}).to_parquet(path, partition_cols=["region"])
    pd.DataFrame({"y": [3.5], "z": 7, "region": "west"}).to_parquet(path, partition_cols=["region"])
    found = svt.read(path).fillna({"z": 0})
    assert found.to_dict("list") == {
        "y": [1, 2, 3.5],
        "z": [0, 0, 7],
        "region": ["east", "east", "west"],
    }
    assert list(svt.read(path, columns=["region"])) == ["region"]
    (path / "notes.txt").write_text("Downloaded in March.")
    with pytest.raises(svt.SvytrimError, match="Parquet files alone"):
        svt.read(path)


@pytest.mark.parametrize(
    "odd", [pd.array([None] * 3, "Int64"), [[1], None, [2]], [{"x": 1}, None, {"x": 2}]]
)
def test_parquet_keeps_a_named_range_index_and_odd_columns_of_integers(path, odd):
    pd.DataFrame({"odd": odd}, pd.RangeIndex(1, 4, name="id")).to_parquet(path)
    found = svt.read(path)
    assert list(found) == ["id", "odd"]
    assert found.id.tolist() == [1, 2, 3]


@pytest.mark.filterwarnings("ignore::svytrim.SvytrimWarning")
@pytest.mark.parametrize(("sep", "y", "late"), [(";", "1.{}", "{},5"), (",", '"{},1"', "{}.5")])
def test_columns_that_are_not_read_still_show_the_style(path, sep, y, late):
    rows = [[y.format(100 + k), "1", late.format(k) if k > 250 else ""] for k in range(400)]
    path.write_text("\n".join(map(sep.join, [["y", "w", "late"], *rows])))
    assert svt.read(path, columns=["y", "w"]).y.equals(svt.read(path).y)


@given(
    st.lists(st.text('ab ",\n', max_size=8), min_size=3, max_size=8), st.sampled_from([4, 1 << 20])
)
def test_quoted_cells_are_read_as_the_csv_module_wrote_them(cells, block):
    cells, content = [f"<{cell}>" for cell in cells], io.StringIO()
    writer = csv.writer(content, quoting=csv.QUOTE_ALL, lineterminator="  \n")  # with stray spaces
    writer.writerows([["id", "answer"], *enumerate(cells)])
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK", block)
        Path(folder, "d.csv").write_text(content.getvalue())
        assert svt.read(Path(folder, "d.csv"), sep=",", skip=0).answer.tolist() == cells


@pytest.mark.parametrize("header", ["y,w", '"y","w"'])
def test_joined_files_with_a_byte_order_mark_each(path, header):
    path.write_text(f"\ufeff{header}\n1,2\n3,4\n5,6\n" * 2, encoding="utf-8")
    with pytest.warns(svt.SvytrimWarning, match="Line 5 repeats the column names"):
        assert svt.read(path).y.tolist() == [1, 3, 5] * 2


def test_an_archive_that_grows_too_far_is_refused_and_leaves_no_copy(path, tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "_MOST_BYTES", 2_000_000)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    path.write_bytes(gzip.compress(b"y,w\n" + b"1,2\n" * 2_000_000))
    with pytest.raises(svt.SvytrimError, match=r"unpacks to over 2 MB.*unpack it first"):
        svt.read(path)
    assert list(tmp_path.iterdir()) == [path]


def test_a_refused_file_is_closed_while_its_error_is_still_held(path, monkeypatch):
    opened, usual = [], Path.open
    path.write_bytes(b"a,b\n" + b"1,2\n" * 300 + b"1,2,3\n" + b"1,2\n" * 2_000_000)
    monkeypatch.setattr(Path, "open", lambda *a, **k: opened.append(usual(*a, **k)) or opened[-1])
    with pytest.raises(svt.SvytrimError, match="Line 302") as held:
        svt.read(path)
    assert held.value.__context__ is not None
    assert all(file.closed for file in opened)
