"""Replicates of a GLM, which stop early, against each one fitted by itself to the last digit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import root

import svytrim as svt
from support.samples import THIN, arrays, design_of, survey_table
from svytrim._model import refits

TABLE = survey_table()
DESIGN = design_of(TABLE).with_replicates("bootstrap", count=12, seed=1, mse=True)
# The response, family and link; then the mean, and what multiplies a residual in the score.
MODELS = [
    ("event", "binomial", "logit", lambda eta: 1 / (1 + np.exp(-eta)), np.ones_like),
    ("count", "poisson", "log", np.exp, np.ones_like),
    ("cost", "gamma", "log", np.exp, lambda eta: np.exp(-eta)),
    ("cost", "gamma", "inverse", np.reciprocal, np.ones_like),
    ("cost", "gaussian", "log", np.exp, np.exp),
]


@THIN
@pytest.mark.parametrize(("response", "family", "link", "mean", "gain"), MODELS)
def test_the_variance_is_that_of_exact_roots(response, family, link, mean, gain):
    fit = svt.fit(f"{response} ~ x + z", DESIGN, family, link=link, method="weighted")
    x, y = np.column_stack([np.ones(len(TABLE)), TABLE.x, TABLE.z]), TABLE[response].to_numpy()

    def solved(weights):
        def score(coef):
            return (weights * (y - mean(x @ coef)) * gain(x @ coef)) @ x

        return root(score, fit.coef.to_numpy(), tol=1e-14).x

    full = solved(TABLE.w.to_numpy())
    each = np.array([solved(own) for own in DESIGN.replicate_weights.to_numpy().T])
    assert_allclose((fit.coef - full) / fit.se, 0, atol=1e-8)
    assert_allclose(fit.se, np.sqrt(((each - full) ** 2).sum(axis=0) / 11), rtol=3e-7)


def test_third_derivatives_save_a_pass_over_the_rows(monkeypatch):
    table, rng = survey_table(n=6000), np.random.default_rng(0)
    weights = table.w.to_numpy() * rng.choice([0.5, 1.5], (20, len(table)))
    fit, passes = arrays("rare ~ x + z", design_of(table), "binomial").weighted, []
    derivatives = refits.derivatives

    def counted(model, coef, *others, **options):
        passes.append(len(coef))
        return derivatives(model, coef, *others, **options)

    monkeypatch.setattr(refits, "derivatives", counted)
    found = fit.refit(weights)
    with_third, passes[:] = np.sum(passes) / len(weights), []
    monkeypatch.setattr(refits, "_WIDEST", 0)
    assert_allclose(fit.refit(weights), found, rtol=0, atol=1e-7)
    assert round(with_third) == 2
    assert np.sum(passes) / len(weights) >= 3


@pytest.mark.parametrize("seed", range(3))
def test_under_separation_the_replicates_are_separated_too_and_do_not_fail(seed):
    design = design_of(survey_table(seed)).with_replicates()
    with pytest.warns(svt.SvytrimWarning) as said:
        fit = svt.fit("I(x > 0) ~ x", design, "binomial", method="weighted")
    assert [str(each.message)[:10] for each in said] == ["Separation"]
    assert np.isfinite(fit.se).all()


@THIN
@pytest.mark.parametrize(("response", "family"), [("cost", "gamma"), ("count", "poisson")])
def test_a_rare_column_is_as_exact_as_the_others(response, family, monkeypatch):
    table = survey_table(n=20_000).assign(few=lambda d: d.index % 1667 == 0)
    design = design_of(table).with_replicates()

    def errors():
        return svt.fit(f"{response} ~ x + few", design, family, link="log", method="weighted").se

    found = errors()
    monkeypatch.setattr(refits, "_WIDEST", 0)
    assert_allclose(found, errors(), rtol=2e-7)
