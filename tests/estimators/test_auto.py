import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import arrays, design_of, survey_table
from svytrim._estimators.method import Batch
from svytrim._estimators.registry import NAMED
from svytrim._estimators.strata.estimator import StratumMethod

TABLE = survey_table()


def documented_move(v, gaps, rows, limit):
    """`v` is the joint covariance of the weighted fit and of its two gaps."""
    k, steps, gains = len(gaps[0]), [], []
    blocks = np.split(np.arange(3 * k), 3)

    def own(a, b):
        return np.diag(rows @ v[np.ix_(blocks[a], blocks[b])] @ rows.T)

    for a, gap in enumerate(gaps @ rows.T, 1):
        noise, removable = own(a, a), -own(0, a)
        share = np.clip(removable / noise, 0, 1)
        room = limit * np.sqrt(own(0, 0)) * np.clip(2 * removable / noise, 0, 1)
        room /= np.sqrt(1 + (limit * gap / np.sqrt(noise) / 3) ** 2)
        steps.append(np.clip(share * gap, -room, room))
        gains.append(share * (2 * removable - share * noise))
    return np.average(steps, axis=0, weights=np.array(gains) + 1e-300)


@pytest.mark.parametrize("limit", [0.6, 0.1])
@pytest.mark.parametrize(
    "response", ["y", "z", "t", "I(z / w)"], ids=["signal", "none", "none again", "efficient"]
)
def test_auto_is_its_documented_formula(r, response, limit):
    """The three fits are lm's, and their variances are survey's."""
    formula, design = f"{response} ~ x + g", design_of(TABLE)
    r.put("d", TABLE.assign(one=1))
    r.run(f"""fits <- lapply(list(d$w, d$one, pmin(d$w, 3 * mean(d$w))), function(own)
                lm({formula}, cbind(d, own), weights = own))
              u <- lapply(fits, function(f)
                (model.matrix(f) * weights(f) * resid(f)) %*% summary(f)$cov.unscaled)
              d$u <- unname(cbind(u[[1]], u[[2]] - u[[1]], u[[3]] - u[[1]]))
              V <- vcov(svytotal(~u, svydesign(~c, strata = ~s, weights = ~one, data = d, nest = TRUE)))""")
    v, coefs = r.array("V"), r.array("sapply(fits, coef)").T
    gaps, rows = coefs[1:] - coefs[0], np.eye(4)
    rows[0] = np.average(r.array("model.matrix(fits[[1]])"), axis=0, weights=TABLE.w)
    move = np.linalg.solve(rows, documented_move(v, gaps, rows, limit))
    weighted, auto = (svt.fit(formula, design, method=m) for m in ("weighted", svt.Auto(limit)))
    assert_allclose((auto.coef - weighted.coef - move) / weighted.se, 0, atol=1e-7)
    assert_allclose(auto.vcov, weighted.vcov + limit * np.outer(move, move), rtol=1e-6)

    rows = np.random.default_rng(0).normal(size=(5, 4))
    own, found = documented_move(v, gaps, rows, limit), auto.contrast(rows)
    assert_allclose(found.coef, rows @ weighted.coef + own, rtol=1e-7)
    assert_allclose(found.se**2, weighted.contrast(rows).se ** 2 + limit * own**2, rtol=1e-6)

    g, gap = r.array("solve(summary(fits[[1]])$cov.unscaled)"), gaps[0]
    noise = np.trace(g @ v[4:8, 4:8])
    share, efficiency = move @ g @ gap / (gap @ g @ gap), -np.trace(g @ v[:4, 4:8]) / noise
    assert list(auto.details["auto"]) == ["share", "efficiency", "signal"]
    expected = [np.clip(share, 0, 1), efficiency, gap @ g @ gap / noise]
    assert_allclose(auto.details["auto"].iloc[0], expected, atol=1e-7)


def test_pooling_and_smoothing_wait_until_they_are_wanted(monkeypatch):
    calls, original = [], StratumMethod._estimate
    monkeypatch.setattr(StratumMethod, "_estimate", lambda *a: calls.append(1) or original(*a))
    fit = svt.fit("event ~ x", design_of(TABLE), "binomial", seed=1)
    assert "move" in str(fit)
    assert len(fit.slopes("x").coef) == len(fit.contrast([0, 1]).coef) == 1
    assert not calls
    pooled = svt.fit("event ~ x", design_of(TABLE), "binomial", method="PWTF1")
    assert_allclose(fit.details["cuts"], pooled.details["cuts"], atol=0.01)
    assert {"weight_strata", "patterns", "smoothing", "stratum_coefficients"} < set(fit.details)
    posterior = svt.fit("event ~ x", design_of(TABLE), "binomial", interval="posterior", seed=1)
    assert fit.draws.equals(posterior.draws)
    assert len(calls) == 3


def test_an_anchor_that_cannot_be_fitted_is_left_out():
    """Without its weights, this log-binomial fit reaches a probability of 1."""
    x = np.tile([0, 1, 2], 200)
    event = np.where(x == 2, 1, np.arange(600) // 3 % 10 < np.where(x, 7, 3))
    table = pd.DataFrame({"x": x, "event": event, "w": np.where(event, 1, 40)})
    table["w"] *= np.random.default_rng(0).lognormal(0, 0.7, 600)
    table.loc[table.x == 2, "w"] /= 1000
    design = svt.Design(table, "w")
    with pytest.warns(svt.SvytrimWarning, match="No convergence"):
        svt.fit("event ~ x", design, "binomial", link="log", method="unweighted")
    fit = svt.fit("event ~ x", design, "binomial", link="log")
    assert "auto left out the unweighted fit" in str(fit)
    assert 0 < fit.details["moves"].move.abs()[1] <= 0.6


@pytest.mark.parametrize(("formula", "family"), [("y ~ x", "gaussian"), ("event ~ x", "binomial")])
def test_auto_needs_no_seed_and_its_refit_is_itself(formula, family):
    design = design_of(TABLE)
    one, two = (svt.fit(formula, design, family, seed=seed) for seed in (1, 2))
    assert one.tidy().equals(two.tidy())
    sample = arrays(formula, design, family)
    estimate = NAMED["auto"]._estimate(sample, None)
    assert_allclose(
        estimate.refit(Batch(sample, sample.weights[None])).coef[0], estimate.coef, atol=1e-8
    )
    posterior = svt.fit(formula, design, family, interval="posterior", seed=1)
    assert (abs(posterior.draws.mean() - one.coef) < 4 * posterior.se / np.sqrt(4000)).all()
    assert_allclose(posterior.draws.std(), posterior.se, rtol=4 / np.sqrt(2 * 4000))


def test_auto_keeps_the_weighted_fit_where_that_has_no_noise():
    census = design_of(TABLE.assign(n1=4), fpc="n1")
    fit = svt.fit("y ~ x", census)
    assert_allclose(fit.coef, svt.fit("y ~ x", census, method="weighted").coef)
    assert (fit.se == 0).all()
    calibrated = (
        design_of(TABLE).calibrate("~ z", [42000, 0]).calibrate("~ I(z + t / 100)", [42000, 42])
    )
    assert svt.fit("z ~ 1", calibrated).details["auto"].share[0] < 0.01


def test_auto_says_when_it_falls_back():
    with pytest.warns(svt.SvytrimWarning, match="Separation"):
        fit = svt.fit("I(event * (g != 'a')) ~ g", design_of(TABLE), "binomial")
    assert "auto kept the weighted fit" in str(fit)


def test_a_wide_model_is_smoothed_too():
    wide = survey_table(n=3000).assign(k=lambda d: d.index % 101)
    with pytest.warns(svt.SvytrimWarning, match="very few rows"):
        fit = svt.fit("cost ~ factor(k)", svt.Design(wide, "w"), "gamma", link="log")
    assert {"smoothing", "patterns"} <= set(fit.details)


@pytest.mark.parametrize("imputations", [None, [TABLE.assign(x=TABLE.x + TABLE.t), TABLE]])
def test_the_summary_sets_the_weighted_fit_beside_it(imputations):
    auto, weighted = (
        svt.fit("event ~ x", design_of(TABLE), "binomial", method=m, imputations=imputations)
        for m in ("auto", "weighted")
    )
    moves = auto.details["moves"].set_index("term")
    expected = [weighted.coef, weighted.se, (auto.coef - weighted.coef) / weighted.se]
    assert_allclose(moves.T, expected)
    line = next(t for t in str(auto.summary(exponentiate=True)).splitlines() if " x  " in t)
    shown = [*np.exp([auto.coef["x"], weighted.coef["x"]]), round(moves.move["x"], 2)]
    assert_allclose(np.array(line.split()[1:4], dtype=float), shown, rtol=1e-3)
    assert "weighted" not in auto.tidy()


def test_it_may_fall_back_in_some_imputations_only():
    completed = [TABLE, TABLE.assign(event=TABLE.event * (TABLE.g != "b"))]
    with pytest.warns(svt.SvytrimWarning, match="Separation"):
        fit = svt.fit("event ~ g", design_of(TABLE), "binomial", imputations=completed)
    assert fit.details["auto"].imputation.tolist() == [1]
