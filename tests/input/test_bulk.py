"""Blocks that pyarrow parses give what the same lines give row by row: values, warnings, refusals."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import svytrim as svt
from svytrim._input.files import cells, delimited, text
from svytrim._input.files.reader import Reading, read_file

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
    "a,,,",
    ',,,"a, b"',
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


@pytest.mark.slow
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


def with_line(path, line, last=""):
    """A file of many blocks, with this line in the middle."""
    rows = "a,1,2\n" * 400
    path.write_text(f"name,n,x\n{rows}{line}\n{rows}{last}")
    return path


@pytest.mark.parametrize("line", ["b,,", '"b, c",,', ', ,"b"'])
def test_a_lone_answer_at_the_end_is_known_from_any_earlier_row(tmp_path, monkeypatch, line):
    monkeypatch.setattr(text, "BLOCK", 300)
    table, _ = outcome(with_line(tmp_path / "a.csv", line, last=line))
    assert len(table) == 802


def test_a_lone_number_at_the_end_is_data_in_any_notation(tmp_path):
    assert svt.read(with_line(tmp_path / "a.csv", "b,1,2", last=",,1e-05")).x.iloc[-1] == 1e-5


@pytest.mark.parametrize(("line", "kept"), [("b,  1,2", "1"), ('b," 1",2', " 1")])
def test_spaces_after_a_separator_are_skipped_in_bulk_too(tmp_path, monkeypatch, line, kept):
    monkeypatch.setattr(text, "BLOCK", 300)
    assert read_file(with_line(tmp_path / "a.csv", line), Reading(verbatim=True)).n[400] == kept


def test_late_rows_are_evidence_of_the_decimal_mark(tmp_path):
    (tmp_path / "a.csv").write_text("n,x\n" + '"1,200",1.5\n' * 1500 + '"1,300",0.5\n')
    table, said = outcome(tmp_path / "a.csv")
    assert (table.n[0], said) == (1200, [])
