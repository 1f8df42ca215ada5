import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

import svytrim as svt
from support.samples import arrays, design_of, survey_table
from svytrim._estimators.method import Batch
from svytrim._estimators.registry import NAMED

TABLE = survey_table()


@pytest.mark.parametrize("limit", [0.6, 0.1])
@pytest.mark.parametrize(
    "response", ["y", "z", "t", "I(z / w)"], ids=["signal", "none", "none again", "efficient"]
)
def test_auto_is_its_documented_formula(r, response, limit):
    """The variances are survey's, and the nearest point is found by a general optimiser."""
    formula, design = f"{response} ~ x", design_of(TABLE)
    r.put("d", TABLE.assign(one=1))
    r.run(f"""fits <- list(lm({formula}, d, weights = w), lm({formula}, d, weights = one))
              u <- lapply(fits, function(f)
                (model.matrix(f) * weights(f) * resid(f)) %*% summary(f)$cov.unscaled)
              d$u <- cbind(u[[1]], u[[1]] - u[[2]])
              V <- vcov(svytotal(~u, svydesign(~c, strata = ~s, weights = ~one, data = d, nest = TRUE)))""")
    v, g = r.array("V"), r.array("solve(summary(fits[[1]])$cov.unscaled)")
    gap, noise = r.array("coef(fits[[2]]) - coef(fits[[1]])"), np.trace(g @ v[2:, 2:])
    efficiency, signal = np.trace(g @ v[:2, 2:]) / noise, gap @ g @ gap / noise
    weighted, pooled, smoothed, auto = (
        svt.fit(formula, design, method=m) for m in ("weighted", "PWTF1", "smooth", svt.Auto(limit))
    )
    proposed = ((pooled.coef + smoothed.coef) / 2 - weighted.coef).to_numpy()
    wanted = 0.9 * np.clip(2 * efficiency, 0, 1) * proposed + 0.1 * np.clip(efficiency, 0, 1) * gap
    rows = np.array([[1, np.average(TABLE.x, weights=TABLE.w)], [0, 1]])
    own, shared, spread = (np.diag(rows @ m @ rows.T) for m in (v[:2, :2], v[:2, 2:], v[2:, 2:]))
    t = rows @ gap / np.sqrt(spread)
    bound = (
        limit
        * np.sqrt(own)
        * np.clip(2 * shared / spread, 0, 1)
        / np.hypot(1, (limit > 0.5) * t / 5)
    )
    root, back = np.linalg.cholesky(g).T, np.linalg.inv(rows)
    move = back @ lsq_linear(root @ back, root @ wanted, (-bound - 1e-14, bound), "bvls").x
    assert_allclose((auto.coef - weighted.coef - move) / weighted.se, 0, atol=1e-7)
    assert_allclose(auto.vcov, weighted.vcov + limit * np.outer(move, move), rtol=1e-6)
    share = np.clip(move @ g @ proposed / (proposed @ g @ proposed), 0, 1)
    assert list(auto.details["auto"]) == ["share", "efficiency", "signal"]
    assert_allclose(auto.details["auto"].iloc[0], [share, efficiency, signal], atol=1e-7)


@pytest.mark.parametrize(("formula", "family"), [("y ~ x", "gaussian"), ("event ~ x", "binomial")])
def test_auto_needs_no_seed_and_its_refit_is_itself(formula, family):
    design = design_of(TABLE)
    one, two = (svt.fit(formula, design, family, seed=seed) for seed in (1, 2))
    assert one.tidy().equals(two.tidy())
    sample = arrays(formula, design, family)
    estimate = NAMED["auto"]._estimate(sample, None, 1)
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
