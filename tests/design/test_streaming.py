"""Replicate weights that stay in a Parquet file give what they give in memory."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

import svytrim as svt
from support.samples import PULLED, THIN, UNKNOWN_TOTALS, outcome_table
from svytrim._algebra import compact as _compact
from svytrim._cli.main import main
from svytrim._design import blocks, by_cell, replicates
from svytrim._input.files import parquet_columns

pytestmark = [PULLED, THIN]
REPLICATES = svt.Replicates(r"r\d+", "sdr", mse=True)


def with_replicates(table, count):
    factors = np.random.default_rng(1).choice([0.29, 1, 1, 1.71], (len(table), count))
    columns = pd.DataFrame(factors * table[["w"]].to_numpy(), columns=range(1, count + 1))
    return pd.concat([table, columns.add_prefix("r")], axis=1)


TABLE = with_replicates(outcome_table(), 24).assign(
    x=lambda d: d.x.mask(d.index % 17 == 3), place=lambda d: d.index * 7 % 9
)
CALLS = {
    "linear": lambda design: svt.fit("y ~ x + k", design, method="weighted"),
    "auto": lambda design: svt.fit("y ~ x + k", design),
    "logistic in a domain": lambda design: svt.fit("event ~ x", design.subset("z > 0"), "binomial"),
    "the first rows alone": lambda design: svt.fit("y ~ x", design.subset("row < 130")),
    "offset": lambda design: svt.fit("count ~ x + offset(t)", design, "poisson", method="TWT3"),
    "margins": lambda design: svt.fit("event ~ x + k", design, "binomial").margins("k"),
    "Cox": lambda design: svt.fit("Surv(time, died) ~ x", design, "cox"),
    "table": lambda design: svt.mean("x", design, by="k"),
    "ratios": lambda design: svt.ratio(["x", "y"], "t", design, by="k"),
    "standardised": lambda design: svt.mean("x", design, standardize={"event": {0: 1, 1: 1}}),
    "quantile": lambda design: svt.quantile("x", design, method="weighted"),
    "quantiles by auto": lambda design: svt.quantile("x", design, q=[0.3, 0.5], by="k"),
    "totals in a domain": lambda design: svt.total("k", design.subset("z > 0"), by="place"),
    "standard deviation": lambda design: svt.sd("x", design, by="k"),
    "trimmed": lambda design: svt.fit("y ~ x", design.trim(3)),
}
TABLE["row"] = TABLE.index


@pytest.fixture
def path(tmp_path):
    TABLE.to_parquet(tmp_path / "data.parquet", row_group_size=110)
    return tmp_path / "data.parquet"


def design_of(source, **options):
    return svt.Design(source, "w", replicates=REPLICATES, **options)


def use_blocks(monkeypatch, rows):
    monkeypatch.setattr(replicates, "_BLOCK", rows * 24)
    monkeypatch.setattr(parquet_columns, "_SPAN", 2 * rows)
    monkeypatch.setattr(by_cell, "_CACHED", rows)


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.tidy(), expected.tidy(), rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("call", CALLS)
@UNKNOWN_TOTALS
def test_any_size_of_block_gives_the_same(call, path, monkeypatch):
    with monkeypatch.context() as patch:  # a replicate at a time, on all of the rows
        patch.setattr("svytrim._design.blocks.StoredReplicates", type(None))
        patch.setattr("svytrim._design.variance.StoredReplicates", type(None))
        expected = CALLS[call](design_of(TABLE))
    assert_same(CALLS[call](design_of(TABLE)), expected)
    for rows in 13, 100, 10_000:
        use_blocks(monkeypatch, rows)
        with threadpool_limits(2):  # `make test` allows only one
            assert_same(CALLS[call](design_of(path)), expected)


@pytest.mark.parametrize("call", ["auto", "table"])
def test_sums_too_many_for_blocks_are_taken_from_whole_replicates(call, path, monkeypatch):
    expected = CALLS[call](design_of(TABLE))
    monkeypatch.setattr(blocks, "_MOST_SUMS", 0)
    monkeypatch.setattr(replicates, "_CHUNK", 5 * len(TABLE))
    assert_same(CALLS[call](design_of(path)), expected)


@pytest.mark.parametrize(
    ("call", "passes"), [("quantile", 1), ("table", 1), ("quantiles by auto", 2)]
)
def test_a_table_reads_the_replicates_no_more_often_than_it_must(call, passes, path, monkeypatch):
    seen, summed = [], blocks.WeightBlocks.summed
    monkeypatch.setattr(
        blocks.WeightBlocks, "summed", lambda *a, **k: seen.append(a) or summed(*a, **k)
    )
    CALLS[call](design_of(path))
    assert len(seen) == passes


def test_a_streamed_fit_is_surveys(r, path, monkeypatch):
    use_blocks(monkeypatch, 50)
    fit = svt.fit("event ~ x + k", design_of(path), "binomial", method="weighted")
    r.put("d", TABLE)
    r.run("""des <- svrepdesign(data = d, weights = ~w, repweights = "r[0-9]+", type = "other",
               scale = 4 / 24, rscales = 1, mse = TRUE)
             m <- svyglm(event ~ x + k, des, family = quasibinomial(), epsilon = 1e-14)""")
    assert_allclose(fit.coef, r.array("coef(m)"), rtol=1e-6)
    assert_allclose(fit.se, r.array("SE(m)"), rtol=1e-6)


@pytest.mark.parametrize("terms", ["x + factor(place)", "0 + factor(place)", "factor(place) * z"])
def test_fixed_effects_are_summed_by_cell(terms, monkeypatch):
    table = with_replicates(pd.concat([TABLE.filter(regex="^[^r]")] * 8, ignore_index=True), 24)
    expected = svt.fit(f"event ~ {terms}", design_of(table), "binomial")
    monkeypatch.setattr(_compact, "_LEAST_CELLS", 0)
    monkeypatch.setattr(_compact, "_LEAST_COLUMNS", 0)
    found = svt.fit(f"event ~ {terms}", design_of(table), "binomial")
    assert_allclose([found.coef, found.se], [expected.coef, expected.se], rtol=1e-8)


def test_a_folder_in_parts(tmp_path):
    TABLE.to_parquet(tmp_path / "data", partition_cols=["s"])
    expected = svt.mean("y", design_of(TABLE), by="s").tidy()
    found = svt.mean("y", design_of(tmp_path / "data"), by="s").tidy()
    assert_allclose(found.select_dtypes(float), expected.select_dtypes(float), rtol=1e-10)
    assert_same(*(CALLS["linear"](design_of(each)) for each in (tmp_path / "data", TABLE)))


def test_factors_are_multiplied_by_the_weights(tmp_path):
    factors = TABLE.assign(**{f"r{k}": TABLE[f"r{k}"] / TABLE.w for k in range(1, 25)})
    factors.to_parquet(path := tmp_path / "data.parquet")
    separate = svt.Replicates(r"r\d+", "sdr", mse=True, combined=False)
    found = CALLS["auto"](svt.Design(path, "w", replicates=separate))
    assert_same(found, CALLS["auto"](design_of(TABLE)))
    with pytest.raises(svt.SvytrimError, match="combined"):
        design_of(path)


def test_only_the_columns_that_are_asked_for_are_held(path):
    assert not design_of(path).data.filter(regex=r"^r\d").size
    assert set(design_of(path, columns=["y", "r2"]).data) == {"w", "y", "r2"}
    assert_allclose(design_of(path).replicate_weights, TABLE.filter(regex=r"^r\d"))
    with pytest.raises(svt.SvytrimError, match="columns"):
        design_of(TABLE, columns=["y"])


@pytest.mark.parametrize("name", ["data.csv", "text.parquet"])
def test_what_cannot_be_streamed_is_read(tmp_path, name):
    if name == "data.csv":
        TABLE.to_csv(tmp_path / name, index=False)
    else:
        TABLE.astype({"r3": "category"}).to_parquet(tmp_path / name)
    assert_same(*(CALLS["linear"](design_of(each)) for each in (tmp_path / name, TABLE)))


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_gap_in_a_replicate_is_refused(tmp_path, value):
    TABLE.assign(r7=TABLE.r7.mask(TABLE.index == 590, value)).to_parquet(tmp_path / "gap.parquet")
    with pytest.raises(svt.SvytrimError, match="'r7' is missing or infinite"):
        CALLS["linear"](design_of(tmp_path / "gap.parquet"))


@pytest.mark.parametrize("call", ["linear", "table"])
def test_a_file_that_changes_or_goes_is_noticed(path, call, monkeypatch):
    monkeypatch.chdir(path.parent)
    design = design_of(path.name)
    monkeypatch.chdir(path.parent.parent)
    CALLS[call](design)
    TABLE[::-1].to_parquet(path, row_group_size=110)
    with pytest.raises(svt.SvytrimError, match="has changed since .* Make the Design again"):
        CALLS[call](design)
    assert_same(CALLS[call](design_of(path)), CALLS[call](design_of(TABLE[::-1])))
    path.unlink()
    with pytest.raises(svt.SvytrimError, match="has gone"):
        CALLS[call](design)


def test_the_command_line_can_still_use_a_replicate_as_a_column(path, capsys):
    design = ["--weights", "w", "--replicates", r"r\d+", "--replicate-type", "sdr", "--mse"]
    assert main(["fit", str(path), "y ~ x", *design, "--subset", "r2 > 20", "--format", "csv"]) == 0
    expected = svt.fit("y ~ x", design_of(TABLE).subset("r2 > 20")).tidy()
    found = pd.read_csv(io.StringIO(capsys.readouterr().out))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-10)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_number_of_replicates(tmp_path, monkeypatch):
    rng, peaks = np.random.default_rng(0), []
    table = pd.DataFrame(rng.uniform(1, 2, (60_000, 3)), columns=["w", "x", "y"])
    monkeypatch.setattr(replicates, "_BLOCK", 50_000)
    for count in 20, 80:
        with_replicates(table, count).to_parquet(path := tmp_path / f"{count}.parquet")
        design = design_of(path)
        tracemalloc.start()
        with threadpool_limits(1):  # with more, the peak depends on which blocks overlap
            svt.fit("y ~ x", design)
            svt.mean("y", design, by="x > 1.5")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    one_replicate = 8 * len(table)
    assert peaks[1] - peaks[0] < 3 * one_replicate
