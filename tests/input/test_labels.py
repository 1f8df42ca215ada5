"""A labelled column gives its labels as a factor, and its codes as a number."""

import pickle

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import svytrim as svt

rng = np.random.default_rng(0)
CODES = pd.DataFrame(
    {
        "age": rng.choice([*range(18, 31), 65, 90], 600).astype(float),
        "band": rng.choice([1.0, 2, 5], 600),
        "w": rng.choice([1.0, 3], 600),
    }
).assign(y=lambda d: 0.1 * d.age + rng.normal(size=600))
LABELS = {
    "age": {a: str(a) for a in range(90)} | {90: "90 or more"},
    "band": {1: "low", 2: "middle", 5: "high"},
    "w": {1: "one", 3: "three"},
}


@pytest.fixture(scope="module", params=["sav", "dta"])
def table(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("labels") / f"data.{request.param}"
    getattr(pyreadstat, f"write_{request.param}")(CODES, str(path), variable_value_labels=LABELS)
    return svt.read(path)


def weighted(formula, table):
    return svt.fit(formula, svt.Design(table, "w"), method="weighted")


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ as.numeric(age) + I(age^2) + as.integer(band)",
        "y ~ log(age) + np.sqrt(band) + offset(age) + round(age / 10)",
        "y ~ poly(age, 2) + scale(band)",
        "y ~ ns(age, 2) + I(band - mean(band))",
        "y ~ cut(age, c(0, 20, 40, 99)) + I(band %in% c(1, 5)) + I(band == 2 & age > 25)",
        "y ~ ifelse(age > 80, 80, age) + as.numeric(ifelse(band == 1, NA, band))",
        "y ~ factor(band, levels = c(5, 1, 2)) + as.numeric(factor(age)) + I(age > 10 * band)",
        "y ~ relevel(factor(band), 5)",
        "as.numeric(age) ~ y",
    ],
)
def test_codes_serve_in_arithmetic_and_comparisons(table, formula):
    labelled, plain = weighted(formula, table), weighted(formula, CODES)
    assert_allclose(labelled.coef, plain.coef)
    new = {"age": [20, 90], "band": [2, 5], "y": [0, 1]}
    assert_allclose(labelled.predict(new), plain.predict(new))
    assert_allclose(labelled.predict(table.head(9)), plain.predict(CODES.head(9)))


def test_labels_name_the_levels(table):
    fit = weighted("y ~ band + as.numeric(age)", table)
    assert fit.coef.index[1:3].tolist() == ["band[T.middle]", "band[T.high]"]
    expected = fit.coef @ [1, 0, 1, 50]
    assert fit.predict({"band": ["high"], "age": [50]})[0] == pytest.approx(expected)
    with pytest.raises(svt.SvytrimError, match="did not see"):
        fit.predict({"band": [3], "age": [50]})
    with pytest.raises(svt.SvytrimError, match=r"as.numeric\(age\)"):
        weighted("age ~ y", table)


@pytest.mark.parametrize(
    "condition",
    ["band >= 2", "band >= 'middle'", "'low' < band", "band != 'low'", "band %in% c('high', 2)"],
)
def test_subsets_take_codes_or_labels(table, condition):
    assert svt.Design(table, "w").subset(condition).diagnostics()["rows"] == (CODES.band > 1).sum()


def test_margins_take_codes_or_labels(table):
    design = svt.Design(table, "w")
    by_code = design.poststratify("band", {1: 10, 2: 20, 5: 30}).weights
    assert by_code.equals(
        design.poststratify("band", {"low": 10, "middle": 20, "high": 30}).weights
    )


@pytest.mark.parametrize(
    "handle",
    [
        lambda t: t.merge(pd.DataFrame({"y": t.y, "extra": 1})).rename(columns={"band": "b"}),
        lambda t: pd.concat([t.iloc[:300], t.iloc[300:]]).dropna().query("y > -99").copy(),
        lambda t: t.assign(age=t.age.cat.remove_unused_categories()),
        lambda t: pickle.loads(pickle.dumps(t)),
    ],
)
def test_codes_last_through_pandas(table, handle):
    formula = "y ~ as.numeric(age)"
    assert_allclose(weighted(formula, handle(table)).coef, weighted(formula, CODES).coef)
