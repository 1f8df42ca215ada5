"""One variable's gaps leave the others alone, and a second table's rows must be the design's."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import THIN, design_of, survey_table
from svytrim._cli.main import main

pytestmark = THIN
TABLE = survey_table().assign(never=np.nan, half=lambda t: t.z.where(t.x > 0))
DESIGN = design_of(TABLE)


@pytest.mark.parametrize("table", [svt.mean, svt.total])
def test_a_table_says_whose_gaps_cost_the_others_their_rows(table):
    said = " ".join(str(table(["y", "half"], DESIGN)).split())
    assert f"left out for all, which here is {TABLE.half.isna().sum()} rows without 'half'" in said
    assert "left out for all" not in str(table(["y", "x"], DESIGN))
    with pytest.raises(svt.SvytrimError, match="has 'never'. Leave that out"):
        table(["y", "never"], DESIGN)


def test_table_1_shows_a_variable_that_nobody_has():
    found, alone = (svt.describe(own, DESIGN, by="g").tidy() for own in (["y", "never"], "y"))
    assert_allclose(found.estimate[: len(alone)], alone.estimate)
    assert found.query("variable == 'never'").missing.max() == len(TABLE)


def test_an_audit_and_a_cap_leave_such_a_variable_out():
    for run in (
        lambda outcomes: DESIGN.trim("auto", outcomes=outcomes, by="x > 0").weights,
        lambda outcomes: DESIGN.trim(2).audit(outcomes, by="x > 0").tidy().after,
    ):
        with pytest.warns(svt.SvytrimWarning, match="No row has 'never'"):
            assert_allclose(run(["y", "never", "half"]), run(["y", "half"]))


def test_table_1_does_without_a_test_of_too_many_cells():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"state": rng.integers(0, 51, 4000), "wave": rng.integers(0, 20, 4000)})
    with pytest.warns(svt.SvytrimWarning, match="1,020 cells.*tests=False"):
        found = svt.describe("factor(state)", svt.Design(rows, 1), by="wave").tidy()
    assert found.p_value.isna().all()
    assert found.estimate.sum() == pytest.approx(21)


@pytest.mark.parametrize("method", ["weighted", "auto"])
def test_a_declared_level_that_nobody_chose_has_a_share_of_zero(method):
    code, plain = "factor(g, levels=c('a', 'none', 'b', 'c'))", svt.mean("g", DESIGN, method=method)
    for name, design in (code, DESIGN), ("k", DESIGN.assign(k=code)):
        assert_allclose(svt.mean(name, design, method=method).coef, np.insert(plain.coef, 1, 0))
        assert "0 (0.0)" in str(svt.describe(name, design, by="event"))


ROWS = TABLE.assign(id=np.random.default_rng(0).permutation(len(TABLE)))
FILLED = [ROWS.assign(half=ROWS.half.fillna(ROWS.y + k)) for k in range(2)]
SORTED = [each.sort_values("id").reset_index(drop=True) for each in FILLED]


def test_imputations_in_another_order_are_noticed():
    with pytest.raises(svt.SvytrimError, match="'id' in another order"):
        svt.mean("half", design_of(ROWS), imputations=[each[["id", "half"]] for each in SORTED])
    with pytest.warns(svt.SvytrimWarning, match="observed values of 'half' in other rows"):
        svt.mean("half", design_of(ROWS), imputations=[each[["half"]] for each in SORTED])
    svt.mean("half", design_of(ROWS), imputations=[each[["id", "half"]] for each in FILLED])


def test_and_on_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    ROWS.to_csv("data.csv", index=False)
    for k, each in enumerate(SORTED):
        each[["id", "half"]].to_csv(Path(f"{k}.csv"), index=False)
    words = "table data.csv half --weights w --imputation 0.csv --imputation 1.csv"
    assert main(words.split()) == 1
    assert "'id' in another order" in capsys.readouterr().err
