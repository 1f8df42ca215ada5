import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import svytrim as svt
from support.samples import design_of, survey_table

TABLE = survey_table()


def test_bias_rmse_and_test_against_r(r):
    r.put("d", TABLE)
    r.run("""
        des <- as.svrepdesign(svydesign(~c, strata = ~s, weights = ~w, data = d, nest = TRUE))
        both <- withReplicates(des, function(k, data) {
          plain <- coef(lm(y ~ x, data, weights = k / data$w))
          c(plain, plain - coef(lm(y ~ x, data, weights = k)))
        })""")
    value, covariance = r.array("as.vector(coef(both))"), r.array("vcov(both)")
    result = svt.compare("y ~ x", design_of(TABLE), methods=["unweighted"])
    variance, table = np.diag(covariance), result.tidy()
    bias = np.maximum(value[2:] ** 2 - variance[2:], 0)
    assert_allclose(table.estimate, value[:2])
    assert_allclose(table.std_error**2, variance[:2])
    assert_allclose(table.bias, np.sign(value[2:]) * np.sqrt(bias))
    assert_allclose(table.rmse**2, variance[:2] + bias)
    f = value[2:] @ np.linalg.solve(covariance[2:, 2:], value[2:]) * 14 / (15 * 2)
    assert_allclose(result.weights_test, [f, 2, 14, stats.f.sf(f, 2, 14)])


def test_each_row_is_that_methods_replicate_fit():
    design = design_of(TABLE).with_replicates(mse=True)
    table = svt.compare(
        "event ~ x", design, "binomial", methods={"a": "TWT3", "b": svt.Pool(0.1)}
    ).tidy()
    trimmed = svt.fit("event ~ x", design, "binomial", method="TWT3")
    pooled = svt.fit("event ~ x", design, "binomial", method=svt.Pool(0.1), interval="replicate")
    assert table.method.tolist() == ["a", "a", "b", "b"]
    assert_allclose(table.std_error, [*trimmed.se, *pooled.se])
    assert_allclose(table.conf_low, [*trimmed.confint().conf_low, *pooled.confint().conf_low])


@pytest.mark.slow
def test_the_test_of_the_weights_holds_its_level():
    rng, p_values = np.random.default_rng(0), []
    for _ in range(300):
        table = TABLE.assign(y=TABLE.x + rng.normal(size=600), w=rng.lognormal(0, 0.5, 600))
        p_values.append(
            svt.compare("y ~ x", design_of(table), methods="weighted").weights_test.p_value
        )
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_equal_weights_do_not_matter():
    result = svt.compare("y ~ x", design_of(TABLE.assign(w=3.0)))
    assert result.weights_test.p_value == 1
    assert_allclose(result.tidy().bias, 0, atol=1e-9)


def test_thousands_of_psus_are_grouped_and_it_says_so():
    design = svt.Design(survey_table(n=3000), "w")
    result = svt.compare("y ~ x", design, methods=["weighted"])
    assert "100 refits of each method (grouped jackknife of 3,000 PSUs)" in str(result)
    exact = svt.fit("y ~ x", design, method="weighted").se
    assert_allclose(result.tidy().std_error, exact, rtol=3 / np.sqrt(2 * 99))


def test_no_methods():
    with pytest.raises(svt.SvytrimError, match="empty"):
        svt.compare("y ~ x", design_of(TABLE), methods=[])


def test_autos_limits_are_those_of_a_fit():
    design = design_of(survey_table()).with_replicates()
    compared = svt.compare("event ~ x", design, "binomial", methods="auto").tidy()
    fit = svt.fit("event ~ x", design, "binomial")
    assert_allclose(compared[["conf_low", "conf_high"]], fit.confint())
