"""A large unclustered sample's variance comes from Gram matrices. It must be the usual one."""

import warnings

import numpy as np
import pandas as pd
import pytest

import svytrim as svt
from svytrim._design import variance


@pytest.fixture(scope="module")
def table():
    rng, n = np.random.default_rng(3), 32_000
    s, g, x = rng.integers(6, size=n), rng.integers(40, size=n), rng.normal(size=n)
    w = rng.lognormal(size=n)
    y = x * np.log(w) / 9 + s / 3 + rng.normal(size=n)
    found = pd.DataFrame({"s": s, "g": g, "x": x, "w": w, "y": y, "size": 9_000 * (s + 1)})
    return found.assign(
        event=1 * (y > 1), none_first=(y > 1) * (g > 0) * 1, by_stratum=1e6 * s + y, year=2e3 + x
    )


@pytest.mark.parametrize("method", ["weighted", "auto"])
@pytest.mark.parametrize(
    ("formula", "family", "direct"),
    [
        ("y ~ year + I(year^2)", "gaussian", True),
        ("event ~ x + factor(g)", "binomial", True),
        ("Surv(exp(-y / 9), event) ~ x", "cox", None),
        ("none_first ~ x + factor(g)", "binomial", False),  # separated
        ("by_stratum ~ 1", "gaussian", False),  # the strata explain all but a millionth
    ],
)
def test_it_equals_the_sum_over_rows(table, formula, family, direct, method, monkeypatch):
    design = svt.Design(table, "w", strata="s", fpc="size").subset("x > -2")
    if formula.startswith("by_stratum"):
        design = svt.Design(table, "size", strata="s")
    shortcut, taken = variance.unclustered_covariance, []

    def watched(*arguments):
        taken.append(shortcut(*arguments))
        return taken[-1]

    def fit(covariance):
        monkeypatch.setattr(variance, "unclustered_covariance", covariance)
        with warnings.catch_warnings(action="ignore"):
            return svt.fit(formula, design, family, method=method, seed=1)

    quick, plain = fit(watched), fit(lambda *_: None)
    assert direct is None or any(each is not None for each in taken) == direct
    np.testing.assert_allclose(quick.se, plain.se, rtol=1e-8)
    np.testing.assert_allclose(quick.coef / plain.se, plain.coef / plain.se, atol=1e-7)
