"""The warning of thin evidence: what it measures, where it appears, and that its advice works."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from benchmarks.thin_evidence import STATISTICS, draw, measure_warning
from support.samples import design_of, outcome_table
from svytrim._checks.messages import code_of
from svytrim._inference import thin


def said(call, *arguments, **options):
    """The result, and its warnings of thin evidence."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = call(*arguments, **options)
    texts = (each.message.args[0] for each in caught)
    return result, [text for text in texts if code_of(text).startswith("few_units")]


def support(call, *arguments, **options):
    return said(call, *arguments, **options)[0]._analysis.support


def design_with(fault, dose):
    return svt.Design(draw(fault, dose, np.random.default_rng(0)), "w", psu="psu")


def test_it_counts_events_rows_and_psus():
    row = np.arange(60_000)
    table = pd.DataFrame({"y": (-1.0) ** row, "event": 1 * (row < 7), "psu": row // 2000})
    rows, psus = (
        svt.Design(table.assign(g=row < 8), 1),
        svt.Design(table.assign(g=row < 8000), 1, psu="psu"),
    )
    assert support(svt.total, "event", rows).df.item() == pytest.approx(7, rel=0.01)
    assert support(svt.fit, "y ~ g", rows).df[1] == pytest.approx(7, rel=0.01)
    units = 1 / (26 / 30 / 4 + 4 / 30 / 26)  # 4 PSUs against 26, by their parts of the variance
    assert support(svt.fit, "I(y + psu %% 2) ~ g", psus).df[1] == pytest.approx(units - 1)
    heavy = svt.Design(table.assign(w=np.where(row < 2, 30_000, 1)), "w")
    kish = heavy.diagnostics().effective_size
    assert support(svt.mean, "y", heavy).df.item() == pytest.approx(kish - 1, rel=0.01)


@pytest.mark.parametrize("clusters", [{}, {"strata": "s", "psu": "c"}])
def test_a_mean_has_the_same_support_as_a_table_and_as_a_model(clusters):
    design = svt.Design(outcome_table().assign(w=lambda d: d.w**1.5), "w", **clusters)
    cells, model = (
        support(svt.mean, "visits", design, by="k"),
        support(svt.fit, "visits ~ 0 + k", design),
    )
    assert_allclose(cells.by_weight, model.by_weight)
    whole, model = support(svt.mean, "visits", design), support(svt.fit, "visits ~ 1", design)
    assert_allclose(whole.df, model.df)
    for factor in 1e-60, 1e60:
        assert_allclose(support(svt.fit, f"I(visits * {factor}) ~ 1", design).df, model.df)


@pytest.mark.parametrize("fault", ["few events", "one heavy row", "a tiny group", "few PSUs"])
def test_every_statistic_warns_of_a_large_dose_and_is_silent_with_none(fault):
    """`make risk` measures the rates, with many more samples and doses."""
    worst, ample = (measure_warning(fault, dose, 2).set_index("statistic") for dose in (3, 100))
    assert set(ample.index) == set(STATISTICS)
    assert not ample.warns.any()
    # These tests keep their size: their own degrees of freedom, or their replicates, allow for the fault.
    exempt = {
        "few events": ["median", "gamma"],
        "few PSUs": ["linear, supplied replicates", "contrast of means", "crosstab's test"],
    }
    assert worst.warns.drop(exempt.get(fault, [])).all()


@pytest.mark.parametrize("method", ["auto", "weighted", "TWT7", "PWTF2"])
@pytest.mark.parametrize("replicates", [False, True])
@pytest.mark.parametrize("imputations", [None, {"v": ["y", "x"]}])
def test_it_is_given_once_and_names_the_term(method, replicates, imputations):
    design = design_with("a tiny group", 4).assign(v="y")
    design = design.with_replicates(count=40) if replicates else design
    fit, [text] = said(svt.fit, "v ~ g + years", design, method=method, imputations=imputations)
    assert text.values["terms"] == ["g"]
    assert "rests on very few" in " ".join(str(fit).split())
    assert "Few rows, events or PSUs carry 'g'" in " ".join(str(fit.table()).split())
    assert said(fit.contrast, {"g": 2})[1]
    assert "Warning" not in str(fit.contrast({"years": 1})).replace("Warning: PWTF2", "")


def test_a_comparison_warns_too():
    assert said(svt.compare, "y ~ g", design_with("a tiny group", 4), methods=["auto"])[1]
    assert not said(svt.compare, "y ~ g", design_with("a tiny group", 100), methods=["auto"])[1]


@pytest.mark.parametrize(
    ("fault", "formula", "family", "advice"),
    [
        ("a tiny group", "y ~ g", "gaussian", "small_sample"),
        ("one heavy row", "y ~ g", "gaussian", "small_sample"),
        ("few PSUs", "event ~ g", "binomial", "small_sample"),
        ("few events", "y ~ g", "gaussian", "df"),
        ("one heavy row", "Surv(time, died) ~ g", "cox", "df"),
        ("a tiny group", "grade ~ g", "ordinal", "df"),
    ],
)
def test_the_way_out_works(fault, formula, family, advice):
    design = design_with(fault, 4)
    fit, [text] = said(svt.fit, formula, design, family)
    value = re.search(rf"{advice}=(\w+)", text)[1]
    options = {advice: value == "True" or int(value)}
    wider = svt.fit(formula, design, family, **options)  # a warning would be an error
    assert np.ptp(wider.confint().loc["g"]) > np.ptp(fit.confint().loc["g"])


@pytest.mark.parametrize("interval", ["directed", "replicate"])
def test_the_way_out_says_if_the_kind_of_interval_must_go(interval):
    design = design_with("a tiny group", 4).with_replicates(count=50, seed=1)
    for own in design, design_with("a tiny group", 4):
        [text] = said(svt.fit, "y ~ g", own, interval=interval)[1]
        refused = interval == "directed" or "small_sample" in text
        assert ("in place of interval=" in text) == refused


def test_an_estimate_with_no_event_warns_unless_its_interval_allows_for_that():
    table = outcome_table().assign(none=lambda d: d.visits * (d.k != "a"))
    design = svt.Design(table, "w")
    for function in svt.total, svt.mean:
        assert said(function, "none", design, by="k")[1][0].values["terms"] == ["k=a"]
    assert not said(svt.mean, "none > 0", design, by="k")[1]
    curve = {"y": "Surv(time, died & time > 1)", "design": design}
    assert said(svt.survival, **curve, times=1)[1]
    assert not said(svt.survival, **curve, times=[0, 6])[1]
    assert not said(svt.survival, **curve)[1]  # every curve begins with few events


def test_a_census_never_warns():
    table = outcome_table().head(4).assign(all=4)
    assert not said(svt.total, "0 * y", svt.Design(table, fpc="all"))[1]


def test_table_1_warns_once_and_marks_the_test():
    table, [text] = said(svt.describe, ["y", "x"], design_with("a tiny group", 4), by="g")
    assert text.values["terms"] == ["y", "x"]
    assert str(table).count("¶") == 3


def test_what_r_stores_gives_the_same_verdicts():
    table = outcome_table().assign(many=lambda d: (d.index // 7 % 9).astype(str))
    verdicts = set()
    for design in design_of(table), svt.Design(table, "w"), svt.Design(table.head(150), "w"):
        fit = said(svt.fit, "y ~ many + k + x", design)[0]
        own = fit._analysis.support
        needed = thin.support_needed(own, fit.df, False)
        for term in "many", "k", "x":
            df = own.df[fit._context.positions(term)]
            stored = df.min() < needed[0] or len(df) / (1 / df).sum() < needed[len(df) - 1]
            assert stored == bool(said(fit.wald_test, term)[1])
            verdicts.add(bool(stored))
    assert verdicts == {True, False}
