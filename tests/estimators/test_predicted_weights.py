import numpy as np
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.oracle import assert_matches
from support.samples import design_of, survey_table

TABLE = survey_table().assign(w=lambda d: d.w + 100, z=lambda d: d.z.mask(d.index % 13 == 0))


@pytest.mark.parametrize(
    ("method", "code"),
    [
        ("PREDY", "fitted(lm(w ~ y, d))"),
        ("PREDY5", "fitted(lm(w ~ poly(y, 5), d))"),
        ("PREDYX", "fitted(lm(w ~ y + z + g, d))"),
        ("PREDYX5", "fitted(lm(w ~ poly(y, 5) + poly(z, 5) + g, d))"),
        (svt.PredictWeights("~ y * x + factor(s)"), "fitted(lm(w ~ y * x + factor(s), d))"),
        (
            svt.PredictWeights(form="exponential"),
            "{ m <- lm(log(w - 1) ~ y + z + g, d); 1 + exp(fitted(m)) * mean(exp(resid(m))) }",
        ),
    ],
)
def test_the_fit_is_svyglm_on_weights_predicted_in_r(r, method, code):
    r.put("d", TABLE.dropna())
    r.run(f"d$v <- {code}; des <- svydesign(~c, strata = ~s, weights = ~v, data = d, nest = TRUE)")
    fit = svt.fit("y ~ z + g", design_of(TABLE), method=method)
    assert_allclose(fit.weights, r.array("d$v"), rtol=1e-8)
    assert_matches(fit, r.svyglm("y ~ z + g"))


@pytest.mark.filterwarnings("ignore:The standard errors take")
def test_negative_predictions_are_counted():
    table = TABLE.assign(w=np.exp(TABLE.y))
    negative = (np.polyval(np.polyfit(table.y, table.w, 1), table.y) < 0).sum()
    with pytest.warns(svt.SvytrimWarning, match=f"{negative} predicted weights are negative"):
        fit = svt.fit("y ~ x", design_of(table), method="PREDY")
    assert fit.details["weight_model"].negative[0] == negative


def test_the_exponential_form_keeps_certainty_units_and_refuses_scaled_weights():
    method = svt.PredictWeights(form="exponential")
    fit = svt.fit(
        "y ~ x", design_of(TABLE.assign(w=TABLE.w.mask(TABLE.index < 9, 1))), method=method
    )
    assert (fit.weights == 1).tolist() == (TABLE.index < 9).tolist()
    with pytest.raises(svt.SvytrimError, match="600 are below 1"):
        svt.fit("y ~ x", design_of(TABLE.assign(w=TABLE.w / 1e4)), method=method)


def test_a_weight_model_with_gaps_is_refused():
    with pytest.raises(svt.SvytrimError, match="'~ z' is missing in 47 rows"):
        svt.fit("y ~ x", design_of(TABLE), method=svt.PredictWeights("~ z"))


def test_it_warns_where_fixed_weights_hide_much_of_the_error():
    """A mean under PREDY is the weighted mean, so it has that mean's standard error."""
    design = svt.Design(TABLE.assign(w=1 + 30 * (TABLE.index % 7 == 0)), "w")
    with pytest.warns(svt.SvytrimWarning, match="predicted weights as fixed") as caught:
        fit = svt.fit("y ~ 1", design, method="PREDY")
    weighted = svt.fit("y ~ 1", design, method="weighted")
    assert_allclose(fit.coef, weighted.coef)
    assert f"be {weighted.se.iloc[0] / fit.se.iloc[0]:.1f} times" in str(caught[0].message)
