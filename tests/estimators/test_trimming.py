import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import svytrim as svt
from support.oracle import assert_matches
from support.samples import design_of, survey_table

TABLE = survey_table().assign(w=lambda d: d.w**1.5, x=lambda d: d.x.mask(d.index % 13 == 0))
R_DESIGN = "svydesign(~c, strata = ~s, weights = ~w, data = d, nest = TRUE)"
RULES = ["naep", "potter", "exponential", "iqr", "quantile", "mse"]


def trimmed(weights, **options):
    return svt.Design(pd.DataFrame({"w": weights}), "w").trim(svt.Trim(**options))


@pytest.mark.parametrize("how", ["proportional", "equal"])
def test_small_cases(how):
    design = trimmed([1, 1, 4.5, 10], upper=5, redistribute=how)
    assert_allclose(design.weights, [3.25, 3.25, 5, 5])
    report = design.details["trimming"].iloc[0]
    assert (report.cap, report.trimmed) == (5, 2)
    assert_allclose(
        report[["design_effect_before", "design_effect_after"]],
        np.array([122.25, 71.125]) * 4 / 16.5**2,
    )
    assert_allclose(trimmed([0, 1, 1, 10], upper=4, redistribute=how).weights, [0, 4, 4, 4])
    with pytest.raises(svt.SvytrimError, match="total weight cannot be kept under a cap of 3"):
        trimmed([1, 1, 4.5, 10], upper=3, redistribute=how)


def test_redistributions_floors_and_the_papers_rescaling():
    weights = [1, 2, 3, 10]
    assert_allclose(trimmed(weights, upper=7).weights, [1.5, 3, 4.5, 7])
    assert_allclose(trimmed(weights, upper=7, redistribute="equal").weights, [2, 3, 4, 7])
    assert_allclose(
        trimmed(weights, cap=1.5, redistribute="rescale").weights, np.array([1, 2, 3, 6]) * 16 / 12
    )
    assert_allclose(trimmed(weights, floor=0.625).weights, [2.5, 2.5, 33 / 13, 110 / 13])
    assert_allclose(
        trimmed(weights, lower=2, upper=8, redistribute="equal").weights, [2, 2.5, 3.5, 8]
    )


@settings(max_examples=200)
@given(
    st.lists(st.just(0.0) | st.floats(1e-3, 1e6), min_size=2, max_size=30).filter(any),
    st.floats(1, 5),
    st.none() | st.floats(0.01, 0.99),
    st.sampled_from(["proportional", "equal", "rescale"]),
)
def test_trimming_keeps_the_total_the_cap_the_order_and_the_zeros(weights, cap, floor, how):
    before = np.sort(weights)
    after, mean = (
        trimmed(before, cap=cap, floor=floor, redistribute=how).weights.to_numpy(),
        before[before > 0].mean(),
    )
    assert_allclose(after.sum(), before.sum(), rtol=1e-9)
    assert (np.diff(after) >= -1e-9 * mean).all()
    assert ((after == 0) == (before == 0)).all()
    if how != "rescale":
        assert after.max() <= cap * mean * (1 + 1e-9)
        assert after[after > 0].min() >= (floor or 0) * mean * (1 - 1e-9)


def test_equal_redistribution_is_trimweights(r):
    r.put("d", TABLE)
    upper = TABLE.w.quantile(0.98)
    theirs = r.array(f"weights(trimWeights({R_DESIGN}, upper = {upper}, strict = TRUE))")
    assert theirs.max() <= upper * (1 + 1e-12)  # so it is a valid oracle here
    assert_allclose(
        design_of(TABLE).trim(svt.Trim(upper=upper, redistribute="equal")).weights, theirs
    )


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"rule": "quantile", "quantile": 0.955}, "quantile(w, 0.955)"),
        ({"rule": "iqr", "constant": 4}, "median(w) + 4 * IQR(w)"),
        ({"rule": "exponential"}, "qexp(0.99, 1 / mean(w))"),
        (
            {"rule": "potter"},
            """{ n <- length(w); a <- mean(w) * (sum(w) - 1) / (n * var(w)) + 2
                 1 / (n * qbeta(0.01, a, (sum(w) - 1) * (a - 1))) }""",
        ),
        (
            {"rule": "naep"},
            """{ for (i in 1:500) {
                   cap <- sqrt(10 * mean(w^2)); over <- w >= cap
                   w <- ifelse(over, cap, w * (sum(w) - cap * sum(over)) / sum(w[!over])) }
                 cap }""",
        ),
    ],
)
def test_each_rules_cap(r, options, code):
    r.put("w", TABLE.w)
    design = design_of(TABLE).trim(svt.Trim(**options))
    assert_allclose(
        [design.details["trimming"].cap[0], design.weights.max()], r.array(code)[0], rtol=1e-8
    )


def test_potters_rule_takes_weights_that_sum_to_one():
    small, unit = (
        trimmed(TABLE.w / scale, rule="potter").weights for scale in (TABLE.w.sum(), TABLE.w.mean())
    )
    assert_allclose(small * 600, unit)


@pytest.mark.parametrize("criterion", ["unbiased", "elliott"])
def test_the_mse_curve_against_r(r, criterion):
    caps, design = [1, 1.5, 2.5, 4, 8, 100], design_of(TABLE)
    method = svt.Trim(rule="mse", caps=caps, terms="x", criterion=criterion)
    curve = svt.fit("y ~ x", design, method=method).details["mse_curve"].query("term == 'x'")
    expected = []
    for cap in caps:
        r.put("d", TABLE.assign(v=design.trim(svt.Trim(cap)).weights, one=1).dropna())
        r.run("""fits <- list(lm(y ~ x, d, weights = v), lm(y ~ x, d, weights = w))
                 d$u <- sapply(fits, function(f)
                   (model.matrix(f) * weights(f) * resid(f)) %*% summary(f)$cov.unscaled[, 2])
                 des <- svydesign(~c, strata = ~s, weights = ~one, data = d, nest = TRUE)
                 V <- vcov(svytotal(~u, des))""")
        gap, v = r.array("coef(fits[[1]])[2] - coef(fits[[2]])[2]")[0], r.array("V")
        expected.append(gap**2 + (v[0, 0] if criterion == "elliott" else 2 * v[0, 1] - v[1, 1]))
    assert_allclose(curve.mse, expected, rtol=1e-8)
    assert curve.chosen.argmax() == np.argmin(expected)


@pytest.mark.parametrize(
    "method",
    [
        "trim",
        "TWT3",
        "TWT7",
        svt.Trim(2, floor=0.3, within="g"),
        *(svt.Trim(rule=rule) for rule in RULES),
    ],
)
def test_a_trimmed_fit_is_svyglm_on_the_trimmed_weights(r, method):
    design, model = design_of(TABLE).subset("z > -1"), ("event ~ x", "binomial")
    rule = getattr(method, "rule", None)
    after = design.trim(method, *model[: 2 * (rule == "mse")])
    weights = after.weights
    assert weights[TABLE.z <= -1].equals(TABLE.w[TABLE.z <= -1])
    r.put("d", TABLE.assign(w=weights))
    fit = svt.fit(model[0], design, model[1], method=method)
    expected = r.svyglm(model[0], f"subset({R_DESIGN}, z > -1)", "quasibinomial()")
    if rule in ("iqr", "quantile"):  # these caps vary so much that survey's errors are over 5% off
        assert_allclose(fit.coef, expected["coef"], rtol=1e-6)
        assert not np.allclose(np.sqrt(np.diag(expected["vcov"])), fit.se, rtol=0.05)
    else:
        assert_matches(fit, expected)
    assert_allclose(fit.se, svt.fit(model[0], after, model[1], method="weighted").se)
    assert_allclose(fit.weights, weights[fit.weights.index])


@pytest.mark.slow
@pytest.mark.parametrize("method", [svt.Trim(3), svt.Trim(rule="quantile", quantile=0.95)])
def test_trimming_as_a_method_has_the_error_of_repeated_samples(method):
    rng = np.random.default_rng(1)
    z = rng.normal(size=100_000)
    population = pd.DataFrame({"w": np.exp(1.2 * z), "y": z + rng.normal(0, 0.5, len(z))})
    designs = [svt.Design(population.sample(600, random_state=rng), "w") for _ in range(200)]
    means = [svt.mean("y", design, method=method) for design in designs]
    spread = np.std([each.coef.iloc[0] for each in means])
    assert np.mean([each.se.iloc[0] for each in means]) == pytest.approx(spread, rel=0.12)
    trimmed = designs[0].trim(method)
    for ask in (
        lambda design, **options: svt.mean("y", design, **options),
        lambda design, **options: svt.fit("y ~ 1", design, **options),
        lambda design, **options: svt.fit("y ~ 1", design, small_sample=True, **options),
    ):
        assert_allclose(ask(designs[0], method=method).se, ask(trimmed, method="weighted").se)


def test_groups_keep_their_own_totals_and_caps():
    design = design_of(TABLE).trim(svt.Trim(2, within="g"))
    before, after = (w.groupby(TABLE.g, observed=True) for w in (TABLE.w, design.weights))
    assert_allclose([after.sum(), after.max()], [before.sum(), 2 * before.mean()])
    assert design.details["trimming"].group.tolist() == ["a", "b", "c"]


def test_a_jackknife_is_trimmed_with_its_deleted_psus_at_zero():
    design = design_of(TABLE).with_replicates()
    after = design.trim(svt.Trim(2))
    factors, weights = design.replicate_weights.div(TABLE.w, axis=0), after.replicate_weights
    assert ((weights == 0) == (factors == 0)).all(axis=None)
    assert_allclose(weights.sum(), design.replicate_weights.sum())
    assert_allclose((weights / factors).max(), 2 * weights.sum() / factors.sum())
    assert_allclose(after.weights.max(), 2 * TABLE.w.mean())
    fits = svt.fit("y ~ x", after, method="weighted"), svt.fit("y ~ x", design, method=svt.Trim(2))
    pd.testing.assert_frame_equal(fits[0].tidy(), fits[1].tidy())


@pytest.mark.filterwarnings("ignore:.*predicted weight")
@pytest.mark.parametrize(
    "method",
    [
        *(svt.Trim(rule=rule) for rule in RULES[:-1]),
        "PREDYX5",
        svt.PredictWeights(form="exponential"),
    ],
)
def test_the_data_driven_step_is_repeated_in_each_replicate(method):
    table = survey_table(psus=2).assign(w=TABLE.w + 1)
    design = design_of(table).with_replicates("brr")
    halves = [table[weights > 0] for _, weights in design.replicate_weights.items()]
    each = [
        svt.fit("y ~ x", svt.Design(pd.concat([h, h]), "w"), method=method).coef for h in halves
    ]
    assert_allclose(svt.fit("y ~ x", design, method=method).se, np.std(each, axis=0), rtol=1e-7)


def test_the_mse_rule_chooses_again_in_each_replicate():
    design = design_of(TABLE).with_replicates("bootstrap", count=30)
    weights = design.trim(svt.Trim(rule="mse"), "z ~ x").replicate_weights
    factors = design.replicate_weights.div(TABLE.w, axis=0)
    assert ((weights / factors).max() * factors.sum() / weights.sum()).round(6).nunique() > 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cap": 0.5}, "at least 1"),
        ({"cap": 3, "rule": "naep"}, "same bound"),
        ({"lower": 5, "upper": 4}, "below 4"),
        ({"rule": "naep", "quantile": 0.9}, "does not apply"),
        ({"terms": ["x"]}, "does not apply"),
        ({"rule": "neap"}, "'naep'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(svt.SvytrimError, match=message):
        svt.Trim(**options)


def test_diagnostics():
    found = svt.Design(pd.DataFrame({"w": [0] + [1] * 198 + [50, 152]}), "w").diagnostics()
    expected = {
        "rows": 200,
        "zero_weights": 1,
        "max_over_mean": 76,
        "top_1_percent_share": 202 / 400,
    }
    expected["effective_size"] = 400**2 / (198 + 50**2 + 152**2)
    assert_allclose(found[list(expected)], list(expected.values()))
    assert_allclose(found.design_effect, 1 + found.cv**2)
