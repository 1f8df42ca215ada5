"""A folder of Parquet files reads as the table that was written to it."""

import tempfile
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet
import pytest
from hypothesis import given
from hypothesis import strategies as st

import svytrim as svt


def by_duckdb(table, path, keys):
    with duckdb.connect() as database:
        database.register("given", table)
        names = ", ".join(f'"{key}"' for key in keys)
        database.sql(f"copy given to '{path}' (format parquet, partition_by ({names}))")


WRITERS = {
    "pandas": lambda table, path, keys: table.to_parquet(path, partition_cols=keys),
    "polars": lambda table, path, keys: pl.from_pandas(table).write_parquet(
        path, partition_by=keys
    ),
    "pyarrow": lambda table, path, keys: pa.dataset.write_dataset(
        pa.table(table).replace_schema_metadata(),
        path,
        format="parquet",
        partitioning=keys,
        partitioning_flavor="hive",
    ),
    "duckdb": by_duckdb,
}
# Each column's first value, its type, and some more values.
COLUMNS = {
    "_STATE": (1, "Int64", st.integers(-5, 2**40)),
    "code": ("01", object, st.sampled_from(["06", "48", "a/b =c", "é", "1.50"])),
    "dose": (0.5, float, st.sampled_from([1.0, -2.25, 1e-7])),
    "flag": (True, "boolean", st.booleans()),
    "day": (date(2020, 1, 31), object, st.dates(date(1900, 1, 1), date(2100, 1, 1))),
    "at": (datetime(2020, 1, 31, 10, 30), "M8[us]", st.just(datetime(1999, 1, 1, 0, 0, 1))),
}
TABLES = st.fixed_dictionaries(
    {
        name: st.lists(st.none() | more, min_size=3, max_size=3).map(
            lambda own, first=first, kind=kind: pd.Series([first, *own], dtype=kind)
        )
        for name, (first, kind, more) in COLUMNS.items()
    }
).map(lambda columns: pd.DataFrame(columns).assign(row=range(4)))


def values(column):
    return [None if pd.isna(cell) else cell for cell in column]


@pytest.mark.parametrize("writer", WRITERS)
@given(TABLES, st.lists(st.sampled_from(list(COLUMNS)), min_size=1, max_size=3, unique=True))
def test_a_partitioned_table_comes_back(writer, table, keys):
    with tempfile.TemporaryDirectory() as folder:
        WRITERS[writer](table, path := Path(folder, "survey"), keys)
        found = svt.read(path).sort_values("row")
    for name, own in table.items():
        assert values(found[name]) == values(own), name
    assert pd.api.types.infer_dtype(found.flag) == "boolean"


def test_pandas_notes_the_type_of_a_key_that_looks_like_another(tmp_path):
    table = pd.DataFrame({"text": ["1", "2"], "real": [1.0, 2.0], "w": [1, 2]})
    table.to_parquet(tmp_path, partition_cols=["text", "real"])
    found = svt.read(tmp_path)
    assert found.text.tolist() == ["1", "2"]
    assert found.real.dtype == float


def test_an_ordered_key_has_lost_its_order(tmp_path):
    table = pd.DataFrame(
        {"k": pd.Categorical(["low", "high"], ["low", "high"], ordered=True), "w": 1}
    )
    table.to_parquet(tmp_path, partition_cols=["k"])
    with pytest.warns(svt.SvytrimWarning, match="order of the levels of 'k'"):
        assert sorted(svt.read(tmp_path).k) == ["high", "low"]


def folder_of(path, *columns):
    for k, column in enumerate(columns):
        pd.DataFrame({"k": column}).to_parquet(path / f"{k}.parquet", index=False)
    return path


def ordered(*levels):
    return pd.Categorical(levels, levels, ordered=True)


@pytest.mark.parametrize(
    "columns",
    [
        (pd.array([5, None], "Int8"), pd.array([300, 7], "Int16")),
        (pd.array([5, None], "Int64"), [0.5]),
        (pd.Categorical(["a"]), ["b"]),
        (pd.Categorical(["a"]), pd.Categorical([f"k{j}" for j in range(300)])),
        ([None], ["b"]),
        (
            pd.to_datetime(["2020-01-01"]).as_unit("ms"),
            pd.to_datetime(["2021-01-01"]).as_unit("us"),
        ),
    ],
)
def test_types_may_differ_between_the_files(tmp_path, columns):
    assert values(svt.read(folder_of(tmp_path, *columns)).k) == [
        x for own in columns for x in values(own)
    ]


def test_numbers_in_one_file_and_text_in_another_are_refused_by_name(tmp_path):
    with pytest.raises(svt.SvytrimError, match="'k' is"):
        svt.read(folder_of(tmp_path, [1], ["a"]))


def test_levels_take_the_order_that_every_file_allows(tmp_path):
    found = svt.read(folder_of(tmp_path, ordered("low", "high"), ordered("low", "mid", "high")))
    assert list(found.k.cat.categories) == ["low", "mid", "high"]
    assert found.k.tolist() == ["low", "high", "low", "mid", "high"]
    for other in ordered("high", "low"), ordered("mid", "high"):
        with pytest.warns(svt.SvytrimWarning, match="do not settle the order"):
            svt.read(folder_of(tmp_path, ordered("low", "high"), other))


def test_an_old_timestamp_of_the_year_9999(tmp_path):
    table = pa.table({"at": pa.array([datetime(9999, 12, 31)], pa.timestamp("us"))})
    pa.parquet.write_table(table, tmp_path / "a.parquet", use_deprecated_int96_timestamps=True)
    assert [svt.read(path)["at"][0].year for path in (tmp_path, tmp_path / "a.parquet")] == [
        9999
    ] * 2


@pytest.mark.filterwarnings("ignore::svytrim.SvytrimWarning")
@pytest.mark.parametrize("first", [Decimal(10**19), 2**60])
@pytest.mark.parametrize("by", ["id", "factor(id)"])
def test_long_identifiers_stay_apart(first, by):
    design = svt.Design({"id": [first + 1, first + 2] * 2, "y": [1.0, 2, 1, 2]}, 1)
    found = svt.mean("y", design, by=by, method="weighted").tidy()
    assert list(map(int, found[by])) == [first + 1, first + 2]
    assert found.estimate.tolist() == [1, 2]
