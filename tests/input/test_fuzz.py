"""Whatever our parsers are given, only our own errors come out. SVYTRIM_FUZZ sets the examples."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import svytrim as svt
from support.samples import survey_table
from svytrim._input.functions import FUNCTIONS

pytestmark = pytest.mark.filterwarnings("ignore")
# A long run draws new examples each time, unless --hypothesis-seed is given.
LONG = os.environ.get("SVYTRIM_FUZZ")
fuzzed = settings(max_examples=int(LONG or 100), derandomize=not LONG)
DESIGN = svt.Design(survey_table(n=60), "w")

CELLS = [
    *',,,;\t|"" \n\n\n\r',
    "y",
    "w",
    "1",
    "2.5",
    "1,5",
    "-",
    "NA",
    "Total",
    "é",
    "\ufeff",
    "1e999",
    "%",
]
ATOMS = st.sampled_from(
    ["x", "g", "event", "w", "2", "0", "-1", "0.5", "'a'", "TRUE", "NA", "c(1, 2)", "1:3"]
)
CALLS = st.sampled_from(sorted(name for name in FUNCTIONS if not name.startswith("_")))
OPERATORS = st.sampled_from([*"+-*/:<&|,~=", "==", "%in%", "%%"])
CODE = st.recursive(
    ATOMS,
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, OPERATORS, inner),
        st.builds("{}({})".format, CALLS, st.lists(inner, max_size=3).map(", ".join)),
        st.builds(
            str.format, st.sampled_from(["({})", "!{}", "({})^2", "{}(", "`{}`", "{}[0]"]), inner
        ),
    ),
    max_leaves=5,
)


@fuzzed
@given(st.lists(st.sampled_from(CELLS), max_size=40).map("".join), st.booleans())
def test_delimited_text(text, headed):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "d.csv").write_text(("y,w\n1,2\n" if headed else "") + text, encoding="utf-8")
        try:
            assert len(svt.read(Path(folder, "d.csv"))) <= len(text) + 1
        except svt.SvytrimError as error:
            assert "its reader stopped" not in str(error)  # that would be another error in disguise


# Code that nearly always means something, so that the fuzzing reaches past the parser.
NUMBERS = st.recursive(
    st.sampled_from(["x", "z", "t", "cost"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner | st.just("2")),
        st.builds(
            "{}({})".format, st.sampled_from(["abs", "cos", "scale", "round", "center"]), inner
        ),
        st.builds("ifelse({} > 0.1, {}, 1)".format, inner, inner),
    ),
    max_leaves=3,
)
CONDITIONS = st.builds("{} {} {}".format, NUMBERS, st.sampled_from(["<", ">=", "!="]), NUMBERS)
TERMS = st.sampled_from(["g", "factor(event)"]) | st.builds(
    str.format,
    st.sampled_from(["I({})", "I({} > 0)", "poly({}, 2)", "ns({}, 2)", "cut({}, 3)"]),
    NUMBERS,
)
RIGHT_SIDES = st.builds(
    str.join, st.sampled_from([" + ", " * ", ":"]), st.lists(TERMS, min_size=1, max_size=2)
)
USES = {
    "assign": lambda code: len(DESIGN.assign(new=code).data) == 60,
    "subset": lambda code: len(DESIGN.subset(code).data) == 60,
    "by": lambda code: len(svt.mean("y", DESIGN, by=code, method="weighted").coef),
    "mean": lambda code: len(svt.mean(code, DESIGN, method="weighted").coef),
    "fit": lambda code: len(svt.fit(code, DESIGN, method="weighted").coef),
}


@pytest.mark.parametrize(
    ("use", "codes", "least"),
    [
        *(
            pytest.param(use, CODE, 0.05, id=f"{use} of anything")
            for use in ("assign", "by", "mean")
        ),
        pytest.param("subset", CODE | CODE.map("({}) > 0".format), 0.02, id="subset of anything"),
        pytest.param(
            "fit",
            st.builds("{} ~ {}".format, st.just("y") | CODE, CODE),
            0.03,
            id="fit of anything",
        ),
        pytest.param("assign", NUMBERS | CONDITIONS, 0.9, id="assign"),
        pytest.param("subset", CONDITIONS, 0.4, id="subset"),
        pytest.param("fit", RIGHT_SIDES.map("y ~ {}".format), 0.7, id="fit"),
    ],
)
def test_code_works_or_is_refused(use, codes, least):
    """At least that share of the examples must work."""
    tried, worked = [], []

    @fuzzed
    @given(codes)
    def attempt(code):
        tried.append(code)
        with suppress(svt.SvytrimError):
            assert USES[use](code)
            worked.append(code)

    attempt()
    assert len(worked) >= least * len(tried)


@pytest.mark.parametrize(
    "code",
    [
        "ns(ns(x))",
        "C(bs(x, 4))",
        "C(g, C(g))",
        "C(g, Poly(x))",
        "C(0, 0)",
        "g, 'a'",
        "!1:3",
        "cbind(g)",
        "C(x, x)",
        "``g``",
        "(0)^2[0]",
        "(-1)^2 / c(1, 2)",
    ],
)
def test_code_that_libraries_stumble_on(code):
    with pytest.raises(svt.SvytrimError):
        svt.fit(f"y ~ {code}", DESIGN)
