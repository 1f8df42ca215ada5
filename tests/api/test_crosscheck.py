import sys

import pytest

import svytrim as svt
from support.samples import FAMILIES, FAMILY_IDS, THIN, design_of, survey_table

TABLE = survey_table().assign(
    x=lambda d: d.x.mask(d.index % 11 == 0), w=lambda d: d.w * (d.index > 3)
)
DESIGNS = {
    "weights": lambda: svt.Design(TABLE, "w"),
    "two-stage": lambda: design_of(TABLE, psu=["c", "ssu"], fpc=["n1", "n2"]).subset("s > 0"),
    "first-stage-fpc": lambda: design_of(TABLE, psu=["c", "ssu"], fpc="n1"),
    "lonely": lambda: design_of(TABLE.query("s > 0 or c == 0"), lonely_psu="adjust"),
    "jackknife": lambda: design_of(TABLE).with_replicates(mse=True).subset("z > -1"),
    "grouped": lambda: svt.Design(TABLE, "w").with_replicates(count=15),
}


def assert_agrees(table):
    assert (table[["estimate_difference", "std_error_difference"]].abs() < 1e-6).all(axis=None)
    assert (table.df == table.r_df).all()


@THIN
@pytest.mark.parametrize("design", DESIGNS)
def test_designs(r, design):
    assert_agrees(svt.crosscheck("y ~ x + C(g)", DESIGNS[design]()))


@pytest.mark.parametrize("family", FAMILIES, ids=FAMILY_IDS)
@pytest.mark.parametrize("design", ["two-stage", "jackknife"])
def test_families(r, family, design):
    formula = f"{family[0]} ~ x + g" + " + offset(t)" * (family[1] != "Gamma")
    assert_agrees(svt.crosscheck(formula, DESIGNS[design](), family[1], link=family[2]))


def test_without_r_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "rpy2.robjects", None)
    with pytest.raises(svt.SvytrimError, match="r-cran-survey.*pip install rpy2"):
        svt.crosscheck("y ~ x", design_of(TABLE))
