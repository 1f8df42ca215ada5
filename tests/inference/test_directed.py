"""The directed interval, against its formula, against repeated samples, and against its own test."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import svytrim as svt
from support.samples import OUTCOMES, THIN, design_of, outcome_table
from svytrim._inference.directed import Directed
from svytrim._statistics.ranges import PLAIN

pytestmark = THIN
TABLE = outcome_table()
MODELS = [("y", "gaussian"), ("event", "binomial"), ("count", "poisson"), *OUTCOMES]
LIMITS = ["conf_low", "conf_high"]
VARIANTS = {
    "rows": lambda t: (svt.Design(t, "w"), {}),
    "clusters": lambda t: (design_of(t), {}),
    "jackknife": lambda t: (design_of(t).with_replicates(), {}),
    "calibrated": lambda t: (design_of(t).calibrate("~ t", [t.w.sum(), t.w @ t.t]), {}),
    "imputed": lambda t: (design_of(t), {"imputations": [t, t.assign(x=t.x + t.z / 9)]}),
}


def directed(formula, design, family="gaussian", **options):
    return svt.fit(formula, design, family, interval="directed", **options)


@pytest.mark.slow
@given(
    st.integers(0, 1000),
    st.sampled_from(MODELS),
    st.sampled_from(list(VARIANTS.values())),
    st.floats(0.5, 0.98),
)
def test_it_excludes_a_value_exactly_when_its_p_value_is_under_alpha(seed, model, variant, level):
    (design, options), (response, family) = variant(outcome_table(seed)), model
    fit = directed(f"{response} ~ k + x + z", design, family, **options)
    time = {"time": 2} if family == "cox" else {}
    for result, null in (
        (fit, 0),
        (fit.contrast(np.arange(len(fit.coef)) - 1), 0),
        (fit.slopes("z", **time), 0),
        (fit.margins("k", contrast="ratio", **time), 1),
        (fit.margins("k", contrast="difference", **time), 0),
    ):
        table = result.tidy(level=level)
        excluded = (table.conf_low > null) | (table.conf_high < null)
        assert (excluded == (table.p_value < 1 - level)).all()
        if (p := table.p_value.max()) > 0.02:  # at that level, a limit is the null itself
            limits = result.tidy(level=1 - p).loc[table.p_value.idxmax()]
            assert min(abs(limits[LIMITS] - null)) < 1e-7 * limits.std_error
    assert fit.wald_test(fit.coef.index[-1]).p_value == pytest.approx(fit.tidy().p_value.iloc[-1])


def test_a_mean_has_the_documented_interval():
    y, w, n = TABLE.y.to_numpy(), TABLE.w.to_numpy(), len(TABLE)

    def mean(weights):
        found = np.average(y, weights=weights)
        return found, weights * (y - found) / weights.sum() * np.sqrt(n / (n - 1))

    (theta, own), gap, gap_rows = mean(w), 0, 0
    for anchor, rows in mean(np.ones(n)), mean(np.minimum(w, 3 * w.mean())):
        v, k = np.sum((rows - own) ** 2), own @ (own - rows)
        share = np.clip(k / v, 0, 1)
        mix = share**2 * (2 * k - share * v)
        gap, gap_rows = gap + mix * (anchor - theta), gap_rows + mix * (rows - own)
    s, root = np.linalg.norm(own), np.linalg.norm(gap_rows)
    t, rho = gap / root, -own @ gap_rows / s / root

    def p_value(value):
        x = (theta - value) / s
        up, down = np.exp(-((t + rho * x + np.array([-2, 2]) * rho) ** 2) / (2 * (2 - rho**2)))
        share = (up + 0.1) / (up + down + 0.2)
        return min(stats.t.sf(x, n - 1) / share, stats.t.cdf(x, n - 1) / (1 - share))

    ends = [optimize.brentq(lambda v: p_value(v) - 0.05, theta, theta + k * s) for k in (-5, 5)]
    assert_allclose(directed("y ~ 1", svt.Design(TABLE, "w")).confint().iloc[0], ends)
    assert directed(
        "I(y - 2.1) ~ 1", svt.Design(TABLE, "w")
    ).tidy().p_value.item() == pytest.approx(p_value(2.1))


@pytest.mark.parametrize(("rho", "length"), [(0, 1), (0.6, 0.925), (0.96, 0.883)])
@pytest.mark.parametrize("bias", [0, 1.5, 4])
def test_in_the_limit_it_covers_whatever_the_bias(rho, length, bias):
    rng, n = np.random.default_rng(0), 4000
    error = stats.norm.ppf((np.arange(n) + 0.5) / n)
    gap = bias - rho * error + np.sqrt(1 - rho**2) * rng.permutation(error)
    low, high = Directed(error, np.ones(n), np.full(n, np.inf), gap, np.full(n, rho)).limits(
        0.95, PLAIN
    )
    assert np.mean((low < 0) & (high > 0)) == pytest.approx(0.95, abs=0.01)
    found = np.mean(high - low) / 3.92
    assert found == pytest.approx(length, abs=0.005) if bias == 0 else found < 1.135


@pytest.mark.slow
def test_in_samples_it_covers_as_often_and_is_shorter():
    rng = np.random.default_rng(0)
    half = pd.DataFrame({"x": rng.normal(size=20_000), "w": rng.lognormal(0, 0.9, 20_000)})
    noise = rng.normal(size=len(half))
    rows = svt.Design(pd.concat([half.assign(y=noise), half.assign(y=-noise)]), "w")
    methods = ["auto", "PWTF2"]  # the interval is not for the second, which keeps its own
    study = svt.simulate(rows, "y ~ x", methods=methods, n=1500, interval="directed", seed=1).tidy()
    weighted, auto = (study[study.method == m].reset_index() for m in ("weighted", "auto"))
    assert (auto.width / weighted.width < 0.94).all()
    assert (auto.coverage > weighted.coverage - 0.03).all()
    assert not study.failed.any()


@pytest.mark.parametrize("variant", VARIANTS)
def test_it_changes_no_estimate_and_no_standard_error(variant):
    design, options = VARIANTS[variant](TABLE)
    plain, fit = svt.fit("y ~ x + k", design, **options), directed("y ~ x + k", design, **options)
    for ask in lambda f: f, lambda f: f.margins("k"), lambda f: f.contrast([0, 0, 1, -1]):
        assert_allclose([ask(fit).coef, ask(fit).se], [ask(plain).coef, ask(plain).se])
        assert not np.allclose(ask(fit).confint(), ask(plain).confint(), rtol=1e-3)
        assert "directed" in str(ask(fit))
    assert_allclose(fit.contrast({"x": 1}).confint(), fit.confint().loc[["x"]])
    assert_allclose(fit.slopes("x").confint(), fit.confint().loc[["x"]], rtol=1e-6)
    assert_allclose(fit.wald_test("k"), plain.wald_test("k"))
    assert "directed" in str(fit.table())


@pytest.mark.parametrize("options", [{}, {"small_sample": True}, {"df": 6}])
def test_with_no_gain_it_is_the_weighted_interval(options):
    design = design_of(TABLE.assign(w=2))
    fit = directed("event ~ x + k", design, "binomial", **options)
    weighted = svt.fit("event ~ x + k", design, "binomial", method="weighted", **options)
    for ask in lambda f: f, lambda f: f.margins("k"), lambda f: f.margins("k", contrast="ratio"):
        pd.testing.assert_frame_equal(ask(fit).tidy(), ask(weighted).tidy())


def test_refusals():
    for method in "weighted", "PWTF2":
        with pytest.raises(svt.SvytrimError, match=f"{method} has none. Use method='auto'"):
            directed("y ~ x", design_of(TABLE), method=method)
    with pytest.raises(svt.SvytrimError, match="at least 5 degrees of freedom"):
        directed("y ~ x", svt.Design(TABLE, "w", psu="s"))
    rare = svt.Design(TABLE.assign(rare=TABLE.index < 3), "w")
    with pytest.raises(svt.SvytrimError, match=r"too few for 'rare\[T.True\]'"):
        directed("y ~ x + rare", rare, small_sample=True)
    with pytest.raises(svt.SvytrimError, match="is for auto. Add that to methods="):
        svt.simulate(design_of(TABLE), "y ~ x", methods=["TWT3"], interval="directed")


def test_from_five_degrees_of_freedom_the_95_percent_interval_has_no_gap():
    gap, rho = (each.ravel() for each in np.meshgrid(np.linspace(-15, 15, 61), [0.3, 0.7, 0.9, 1]))
    found = Directed(0 * gap, 1 + 0 * gap, 5 + 0 * gap, gap, rho)
    low, high = found.limits(0.95, PLAIN)
    for value in np.linspace(-6, 6, 121):
        assert ((found.p_values(value, PLAIN) >= 0.05) == ((low <= value) & (value <= high))).all()
    with pytest.raises(svt.SvytrimError, match="no single interval"):
        found.limits(0.999, PLAIN)
