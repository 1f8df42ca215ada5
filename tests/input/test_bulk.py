"""Blocks that pyarrow parses give what the same lines give row by row: values, warnings, refusals."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import svytrim as svt
from svytrim._input.files import cells, delimited, text

ODD = [
    "",
    ",,,",
    " , ,\t,\xa0",
    "name,n,x,note",
    '"name","n","x","note"',
    "Total,1,2,",
    ",Subtotal,2,",
    "Average,1,2,a",
    "Source: us",
    "a,1,2",
    "a,1,2,b,",
    "a,1,2,b,c",
    'a,1,2,"two\nlines"',
    'a,1,2,"open',
    'a,1,2,5" nail',
    'a,1,2,"say ""hi"", twice"',
    'a, "1" , "2.5",b',
    'a,1,2,"b"c',
    "a,refused,2,b",
    'a,"1,200",$3,b',
    "a,NA,.,",
    "é,1,1e3,b\ra,2,-.5,c",
    "a,90071992547409931,1.250,b",
]


def outcome(path, **options):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            table = svt.read(path, **options)
        except svt.SvytrimError as error:
            return pd.DataFrame(), [str(error)]
    return table, [str(each.message) for each in said]


@settings(max_examples=150)
@given(
    st.lists(st.tuples(st.integers(205, 600), st.sampled_from(ODD)), max_size=3),
    st.sampled_from(["\n", "\r\n", ",\n"]),
    st.sampled_from([None, ["x"], ["name", "n"]]),
)
def test_bulk_and_row_by_row_agree(tmp_path_factory, changes, ending, columns):
    lines = ["name,n,x,note", *(f'p{k % 7},{k},{k / 8},"a, b"' for k in range(600))]
    for position, line in changes:
        lines.insert(position, line)
    path, blocks = tmp_path_factory.mktemp("bulk") / "a.csv", []
    path.write_bytes("".join(line + ending for line in lines).encode())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK", 300)
        made = delimited.Block
        patch.setattr(delimited, "Block", lambda *parts: blocks.append(1) or made(*parts))
        found, said = outcome(path, columns=columns)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cells._Plain, "of", lambda *_: None)
        expected, told = outcome(path, columns=columns)
    assert changes or len(blocks) > 10
    assert said == told
    pd.testing.assert_frame_equal(found, expected)


def test_numbers_come_back_to_the_last_digit(tmp_path):
    table = pd.DataFrame({"x": np.random.default_rng(0).lognormal(0, 5, 200_000), "k": 1})
    table.to_csv(tmp_path / "a.csv", index=False)
    assert svt.read(tmp_path / "a.csv").equals(table)
