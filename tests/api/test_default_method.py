"""The method is set once, and a default result says what its reader must know."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import THIN, design_of, outcome_table

pytestmark = THIN
TABLE = outcome_table().assign(w=lambda d: d.w**1.5)
CALLS = {
    "fit": lambda design, **o: svt.fit("y ~ x", design, **o),
    "margins": lambda design, **o: svt.fit("y ~ k", design, **o).margins("k"),
    "contrast": lambda design, **o: svt.fit("y ~ k", design, **o).contrast([0, 1, -1]),
    "imputed": lambda design, **o: svt.fit("v ~ x", design, imputations={"v": ["y", "z"]}, **o),
    "mean": lambda design, **o: svt.mean("y", design, by="k", **o),
    "total": lambda design, **o: svt.total("y", design, **o),
    "ratio": lambda design, **o: svt.ratio("y", "cost", design, **o),
    "quantile": lambda design, **o: svt.quantile("y", design, **o),
    "sd": lambda design, **o: svt.sd("y", design, **o),
    "survival": lambda design, **o: svt.survival("Surv(time, died)", design, times=3, **o),
    "crosstab": lambda design, **o: svt.crosstab("k", "event", design, percent="row", **o),
}
TABLES = list(CALLS)[4:]


def words(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("method", ["weighted", svt.Trim(2)])
def test_a_design_and_those_made_from_it_have_its_method(call, method):
    def derived(design):
        return design.assign(u="x + 1").subset("z > -2").with_replicates().trim(20)

    own, plain = derived(design_of(TABLE, method=method)), derived(design_of(TABLE))
    assert str(CALLS[call](own)) == str(CALLS[call](plain, method=method))
    assert str(CALLS[call](own, method="auto")) == str(CALLS[call](plain))


def test_the_others_keep_their_own_defaults():
    own, plain = design_of(TABLE, method="unweighted"), design_of(TABLE)
    assert str(svt.describe("y", own, by="k")) == str(svt.describe("y", plain, by="k"))
    assert_allclose(own.trim().weights, plain.trim().weights)
    methods = svt.mean("y", own).compare().tidy().method
    assert methods.equals(svt.mean("y", plain).compare().tidy().method)
    assert "method unweighted" in repr(own)


def test_an_unknown_method_is_refused_at_once():
    with pytest.raises(svt.SvytrimError, match="Did you mean 'weighted'"):
        design_of(TABLE, method="weigted")


def test_a_design_that_was_pickled_without_a_method_has_auto():
    design = design_of(TABLE)
    del design._method
    assert "auto" in str(svt.mean("y", pickle.loads(pickle.dumps(design))))


@pytest.mark.parametrize("call", CALLS)
def test_mild_weights_and_tables_that_need_not_add_up_are_pointed_out(call):
    mild, unequal = design_of(TABLE.assign(w=TABLE.w**0.3)), design_of(TABLE)
    assert mild.diagnostics().design_effect < 2 < unequal.diagnostics().design_effect
    assert words(CALLS[call](mild)).count("The weights are mild") == 1
    assert "mild" not in words(CALLS[call](unequal))
    assert ("need not add up" in words(CALLS[call](unequal))) == (call in TABLES)
    assert not {"mild", "add"} & set(words(CALLS[call](mild, method="weighted")).split())


@pytest.mark.parametrize(
    ("formula", "family", "rare", "collinear"),
    [
        ("y ~ g", "gaussian", True, False),
        ("y ~ g * x", "gaussian", True, True),  # x is nearly the sum of its interactions
        ("k ~ g + x", "multinomial", True, False),
        ("y ~ g + x + near", "gaussian", True, True),
        ("y ~ k + like_k", "gaussian", False, True),
        ("y ~ relevel(g, ref='b')", "gaussian", False, False),
    ],
)
def test_a_rare_reference_level_is_not_called_collinear(formula, family, rare, collinear):
    table = TABLE.assign(
        g=pd.Categorical(np.where(TABLE.index < 15, "a", np.where(TABLE.index % 2, "b", "c"))),
        near=TABLE.x + TABLE.z / 20,
        like_k=(TABLE.k == "b") + TABLE.z / 20,
        w=np.where(TABLE.index < 15, 0.5, 1 + TABLE.t),
    )
    said = words(svt.fit(formula, svt.Design(table, "w"), family))
    assert ("share a reference level with few rows" in said) == rare
    assert ("nearly collinear" in said) == collinear
    assert ("is then not proved" in said) == (rare or collinear)


def test_simulate_says_how_far_resamples_of_few_psus_understate_the_error():
    design = svt.Design(svt.datasets.nhanes(), "WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU")
    means = svt.mean("HI_CHOL", design, method="weighted")
    study = means.simulate(["weighted"], samples=200, seed=1)
    assert "about 0.72 of the true standard error" in words(study)
    assert study.tidy().rmse.item() / means.se.item() == pytest.approx(0.72, abs=0.08)
    rows = svt.mean("y", svt.Design(TABLE, "w")).simulate(["weighted"], samples=2, seed=1)
    assert "standard error" not in words(rows)
