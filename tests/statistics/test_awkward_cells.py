"""Cells that are small, tied, constant or lonely, and what a table says of them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import survey_table

FEW = pd.DataFrame({"g": [*"ppqq", *"r" * 200, *"s" * 200], "y": [1, 1, 0, 0] + [0, 1] * 200})


def equally_weighted(table):
    return svt.Design(table.assign(w=1.1), "w")


def test_tidy_ends_with_the_flags():
    tidy = svt.mean("y", equally_weighted(FEW), by="g").tidy()
    assert tidy.iloc[:, -1].tolist() == ["NCHS: suppress"] * 2 + ["", ""]
