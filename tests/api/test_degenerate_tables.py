"""Whatever the table: a finite result, a NaN with its reason, or svytrim's own error."""

import warnings

import numpy as np
import pandas as pd
import pytest

import svytrim as svt
from support.samples import METHODS, SHORT

MODELS = [("gaussian", None), ("poisson", None), ("gamma", None), ("gamma", "log")]
MODELS += [("binomial", link) for link in ("logit", "probit", "cloglog", "log")]
FORMULAS = ["y ~ 1", "y ~ x", "y ~ x * g", "y ~ 0 + x", "y ~ g + offset(x)"]
ALL = [
    *METHODS,
    svt.Trim(rule="potter"),
    svt.PredictWeights(form="exponential"),
    svt.Pool(sampler="product_space", **SHORT),
]


def degenerate_case(seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    n, (family, link) = pick(1, 2, 3, 5, 8, 30), pick(*MODELS)
    one, noise, rows = 1.0 * (np.arange(n) == 0), rng.normal(size=n), np.arange(n)
    x = pick(
        noise,
        noise,
        0 * noise,
        one,
        1e12 * noise,
        1e-12 * noise,
        1e6 + rows,
        np.where(one, np.nan, noise),
    )
    y = {
        "gaussian": pick(rng.normal(size=n), 0 * one, one, 1e15 * one, x),
        "binomial": pick(rng.integers(2, size=n), 0 * one, one, 1 - one, 1.0 * (x > 0)),
        "poisson": pick(rng.poisson(1, n), 0 * one, one, 1e9 * one),
        "gamma": pick(rng.gamma(1, size=n), 1 + 0 * one, 1 + 1e9 * one),
    }[family]
    w = pick(1 + 0 * one, 1 + rng.lognormal(0, 2, n), 1 + 1e12 * one, 1 - one, one, 2.0 + rows % 2)
    table = pd.DataFrame(
        {
            "y": y,
            "x": x,
            "w": w,
            "g": rng.choice(["a", "b", "c"], n),
            "s": rows % 2,
            "c": rows // 2 % 3,
        }
    )
    options = pick(
        {},
        {"psu": "c"},
        {"strata": "s", "psu": "c", "lonely_psu": pick("adjust", "average", "remove")},
    )
    return (
        table,
        options,
        pick(False, False, True),
        pick(*FORMULAS),
        family,
        link,
        pick("fit", "fit", "compare"),
    )


def is_accepted(seed, method):
    """It checks any result."""
    table, options, replicated, formula, family, link, call = degenerate_case(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            design = svt.Design(table, "w", **options)
            design = design.with_replicates("bootstrap", count=4) if replicated else design
            if call == "compare" and len(table) < 30:
                result = svt.compare(formula, design, family, link=link, methods=[method], seed=1)
            else:
                result = svt.fit(formula, design, family, link=link, method=method, seed=1)
            found = result.tidy().select_dtypes("number")
            assert str(result)
        except svt.SvytrimError:
            found = None
    assert {each.category for each in caught} <= {svt.SvytrimWarning}, [str(w) for w in caught]
    if found is not None:
        assert np.isfinite(found.estimate).all()
        assert not np.isinf(found).any(axis=None)
        assert found.notna().all(axis=None) or any("NaN" in str(each.message) for each in caught)
        assert not (found.std_error <= 0).any()
    return found is not None


@pytest.mark.slow
@pytest.mark.parametrize("method", ALL)
def test_every_method(method):
    seeds = [(ALL.index(method), k) for k in range(50)]
    assert sum(is_accepted(seed, method) for seed in seeds) >= 15
