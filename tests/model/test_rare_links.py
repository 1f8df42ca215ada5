"""The families and links that are fitted by Fisher's scoring."""

import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.oracle import assert_matches
from support.samples import design_of, survey_table

TABLE = survey_table(n=900).assign(spent=lambda d: d.cost * (d.z > -1))
DESIGN = design_of(TABLE)
VARIANCES = {"gaussian": "constant", "poisson": "mu", "gamma": "mu^2", "inverse_gaussian": "mu^3"}
PAIRS = [
    ("cost", "gaussian", "inverse"),
    ("cost", "gaussian", "sqrt"),
    ("count", "poisson", "sqrt"),
    ("cost", "poisson", "inverse"),
    ("cost", "gamma", "identity"),
    ("cost", "gamma", "sqrt"),
    ("spent", "quasigamma", "log"),
    *(
        ("cost", "inverse_gaussian", link)
        for link in ("1/mu^2", "inverse", "log", "identity", "sqrt")
    ),
    ("event", "binomial", "cauchit"),
]
each_pair = pytest.mark.parametrize(("y", "family", "link"), PAIRS)


@each_pair
def test_it_is_svyglms_fit(r, y, family, link):
    variance = VARIANCES.get(family.removeprefix("quasi"), "mu(1-mu)")
    r.put("d", TABLE)
    r.run(f"""des <- svydesign(~c, strata = ~s, weights = ~w, data = d, nest = TRUE)
        theirs <- quasi("{link}", "{variance}"); start <- c(theirs$linkfun(mean(d${y})), 0)
        if (min(d${y}) == 0 && "{variance}" == "mu^2") {{  # R's deviance at 0 would stop it too soon
          theirs$dev.resids <- function(y, mu, wt) 2 * wt * (y / mu + log(mu)) }}
        for (k in 1:30) {{
          fit <- suppressWarnings(svyglm({y} ~ x, des, family = theirs, start = start))
          start <- coef(fit) }}
    """)
    fit = svt.fit(f"{y} ~ x", DESIGN, family, link=link, method="weighted")
    found = r.run("facts(fit)")
    assert_matches(fit, {name: r.array(f"facts(fit)${name}") for name in found.names})
    if y == "spent":
        with pytest.raises(svt.SvytrimError, match="no finite deviance"):
            fit.statistics()
    else:
        explained = r.array("1 - fit$deviance / fit$null.deviance")
        assert_allclose(fit.statistics().r_squared, explained, rtol=1e-6)
        checked = svt.crosscheck(f"{y} ~ x", DESIGN, family, link=link)
        assert (checked[["estimate_difference", "std_error_difference"]].abs() < 1e-6).all(
            axis=None
        )


@pytest.mark.parametrize(("y", "family", "link"), [own for own in PAIRS if own[0] == "cost"])
def test_a_change_of_unit_only_scales_the_margins(y, family, link):
    one, other = (
        svt.fit(f"I({y} * {k}) ~ x + g", DESIGN, family, link=link).margins("g") for k in (1, 1000)
    )
    assert_allclose(other.coef, 1000 * one.coef, rtol=1e-6)
    assert_allclose(other.se, 1000 * one.se, rtol=1e-6)


@each_pair
@pytest.mark.parametrize("method", ["auto", "pool", "smooth", "TWT3"])
def test_each_method_stays_near_the_weighted_fit(y, family, link, method):
    own, weighted = (
        svt.fit(f"{y} ~ x", DESIGN, family, link=link, method=each, seed=1)
        for each in (method, "weighted")
    )
    assert (
        (own.coef - weighted.coef).abs() < (0.601 if method == "auto" else 2.5) * weighted.se
    ).all()
    assert_allclose(own.se, weighted.se, rtol=0.5)
