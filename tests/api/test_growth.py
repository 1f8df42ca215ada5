"""Memory grows no faster than the job, and the leaner ways give the plain ways' numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from benchmarks.growth import JOBS, design_with
from benchmarks.timing import peak_bytes
from support.samples import design_of, survey_table
from svytrim._design import variance

pytestmark = pytest.mark.filterwarnings("ignore::svytrim.SvytrimWarning")


def peak(job, rows, groups):
    return peak_bytes(JOBS[job](design_with(rows, groups))) / 1e6


@pytest.mark.parametrize(
    ("job", "few", "many", "most"),
    [("Table 1", 5, 50, 3), ("margins", 10, 40, 6), ("a mean after raking within", 200, 800, 5)],
)
def test_more_groups_take_no_more_than_their_share(job, few, many, most):
    assert peak(job, 20_000, many) < most * peak(job, 20_000, few) + 20


def test_curves_take_no_more_than_their_guard_counts():
    assert peak("survival", 20_000, 2) < 20_000 * 0.0081


def test_too_many_margins_are_refused_before_any_is_looked_at():
    fit = svt.fit("y ~ x", design_of(survey_table()))
    with pytest.raises(svt.SvytrimError, match="Margins: 3,000, over the limit"):
        fit.margins(at={"x": ["no number"] * 3000})


TABLE = survey_table(n=3000).assign(k=lambda t: (t.cost.rank() // 330).map("k{}".format))
DESIGNS = {
    "clusters": design_of(TABLE),
    "rows": svt.Design(TABLE, "w", strata="s"),
    "a domain": svt.Design(TABLE, "w").subset("z > -1"),
    "raked": design_of(TABLE).rake({"g": {"a": 1, "b": 2, "c": 3}, "event": {0: 3, 1: 3}}),
    "trimmed": design_of(TABLE).trim(3),
    "replicates": design_of(TABLE).with_replicates(),
}


@pytest.mark.parametrize("design", DESIGNS)
def test_many_shares_are_those_of_a_column_for_each_level(design):
    design, levels = DESIGNS[design], sorted(TABLE.k.unique())
    lean = svt.mean("k", design, by="g", method="weighted")
    plain = svt.mean([f"k == '{level}'" for level in levels], design, by="g", method="weighted")
    numbers = [each.tidy().drop(columns=["g", "term", "flag"]) for each in (lean, plain)]
    assert_allclose(*numbers, rtol=1e-8)
    assert_allclose(lean.vcov, plain.vcov, atol=1e-14)
    assert list(lean.flags) == list(plain.flags)
    assert_allclose(*(each._analysis.support.df for each in (lean, plain)))


@pytest.mark.parametrize("design", ["rows", "a domain"])
def test_condensing_the_rows_changes_no_table(monkeypatch, design):
    def table():
        found = svt.mean(["y", "g"], DESIGNS[design], by="event")
        return np.vstack([found.coef, found.se, found.vcov])

    lean, used = table(), []
    monkeypatch.setattr(variance, "unclustered_cells", lambda *given: used.append(given))
    assert_allclose(lean, table(), atol=1e-13)
    assert used


def test_margins_of_many_levels_are_mean_predictions():
    table = TABLE.assign(k=[f"k{row % 23}" for row in range(3000)])
    fit = svt.fit(
        "event ~ k * x + offset(t)", svt.Design(table, "w"), "binomial", method="weighted"
    )
    found = fit.margins("k", at={"x": [-0.3, 0.7]}).tidy()
    expected = [
        np.average(fit.predict(table.assign(k=k, x=x)), weights=table.w)
        for k, x in zip(found.k, found.x, strict=True)
    ]
    assert_allclose(found.estimate, expected)
