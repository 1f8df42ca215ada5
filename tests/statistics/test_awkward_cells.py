"""Cells that are small, tied, constant or lonely, and what a table says of them."""

import pandas as pd
import pytest

import svytrim as svt

FEW = pd.DataFrame({"g": [*"ppqq", *"r" * 200, *"s" * 200], "y": [1, 1, 0, 0] + [0, 1] * 200})


def equally_weighted(table):
    return svt.Design(table.assign(w=1.1), "w")


def test_tidy_ends_with_the_flags():
    tidy = svt.mean("y", equally_weighted(FEW), by="g").tidy()
    assert tidy.iloc[:, -1].tolist() == ["NCHS: suppress"] * 2 + ["", ""]


@pytest.mark.parametrize("method", ["weighted", "auto"])
def test_a_contrast_carries_the_flags_of_its_cells(method):
    table = svt.mean("y", equally_weighted(FEW), by="g", method=method)
    gaps = table.contrast({pair: {pair[0]: 1, pair[1]: -1} for pair in ("pq", "pr", "rs")})
    assert gaps.flags.tolist() == ["NCHS: suppress", "NCHS: suppress", ""]
    assert "NCHS: suppress" in str(gaps.summary())
