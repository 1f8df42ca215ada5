"""Fixed effects held as codes give what their columns, written out, give."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.oracle import assert_matches
from support.samples import PULLED, SHORT, THIN, arrays, design_of, survey_table
from svytrim._algebra import compact as _compact
from svytrim._model.whitening import whiten_any

pytestmark = [PULLED, THIN, pytest.mark.filterwarnings("ignore:(MCMC|Dropped|.*predicted weight)")]
TABLE = survey_table(n=3000, psus=30).assign(
    k=lambda d: d.index * 7 % 13,
    j=lambda d: np.random.default_rng(0).integers(9, size=3000),
    year=lambda d: 2010 + np.round(5 * d.x),
)


@pytest.fixture
def both(monkeypatch):
    def fits(*arguments, compacted=True, **options):
        plain = svt.fit(*arguments, seed=1, **options)
        monkeypatch.setattr(_compact, "_LEAST_CELLS", 0)
        monkeypatch.setattr(_compact, "_LEAST_COLUMNS", 0)
        assert isinstance(arrays(*arguments).model.x, _compact.Compact) == compacted
        found = svt.fit(*arguments, seed=1, **options)
        assert found.coef.index.equals(plain.coef.index)
        assert_allclose((found.coef - plain.coef) / plain.se, 0, atol=1e-6)
        assert_allclose(found.se, plain.se, rtol=1e-6)
        return found

    return fits


@pytest.mark.parametrize(
    "terms",
    [
        "factor(k) + year + I(year^2) + factor(j)",
        "0 + factor(k)",
        "0 + factor(k) + x",
        "x * factor(k) + factor(j):event",
        "factor(k) + I(k / 3) + x + I(2 * x) + z",
        "I(k / 3) + x + factor(k) + factor(k %% 9)",
        "C(j, Sum) + factor(k) + factor(k):z",
    ],
)
@pytest.mark.parametrize("method", ["weighted", "auto"])
def test_formulas(both, terms, method):
    both(f"y ~ {terms}", design_of(TABLE), method=method)


def test_nearly_collinear_effects_are_written_out(both):
    both("y ~ factor(k) * I(x + 1e5)", design_of(TABLE), compacted=False, method="weighted")


@pytest.mark.parametrize(
    "design",
    [
        svt.Design(TABLE, "w", strata="s"),
        design_of(TABLE.assign(n1=99, n2=99), psu=["c", "ssu"], fpc=["n1", "n2"]).subset("z > -1"),
        design_of(TABLE).poststratify("g", {"a": 1, "b": 2, "c": 3}),
        design_of(TABLE).with_replicates("bootstrap", count=40),
    ],
    ids=["rows", "stages", "calibrated", "replicates"],
)
@pytest.mark.parametrize(("response", "family"), [("event", "binomial"), ("count", "poisson")])
def test_designs_and_families(both, design, response, family):
    both(f"{response} ~ x + factor(k) + offset(t)", design, family)


@pytest.mark.parametrize(
    "options",
    [
        *({"method": name} for name in ("PWT", "smooth", "TWT3", "PREDYX")),
        {"method": svt.Smooth("laplace", **SHORT)},
        {"small_sample": True},
    ],
    ids=str,
)
def test_methods(both, options):
    both("y ~ x + factor(k)", design_of(TABLE), **options)


def test_at_its_own_size_it_agrees_with_svyglm(r):
    table = survey_table(n=20_000, psus=30).assign(k=lambda d: d.index * 7 % 53)
    r.put("d", table)
    r.run("des <- svydesign(~c, strata = ~s, weights = ~w, data = d, nest = TRUE)")
    formula = "I(y + 1e9) ~ x + factor(k)"
    assert isinstance(arrays(formula, design_of(table)).model.x, _compact.Compact)
    fit = svt.fit("y ~ x + factor(k)", design_of(table), method="weighted")
    assert_matches(fit, r.svyglm("y ~ x + factor(k)"))
    assert_allclose(svt.fit(formula, design_of(table), method="weighted").se, fit.se, rtol=1e-6)


def test_whitening_takes_over_the_memory_and_leaves_nothing_to_misread():
    columns = np.column_stack([np.ones(len(TABLE)), TABLE.year, np.eye(13)[TABLE.k, 1:]])
    x = _compact.compact(lambda: [columns], len(TABLE), [0, 1, *[2] * 12])
    memory = x.dense
    z, whitener, _, _ = whiten_any(x)
    assert np.shares_memory(z.dense, memory)
    assert_allclose(np.asarray(z), columns @ whitener, atol=1e-9)
    with pytest.raises(AttributeError):
        np.asarray(x)


def test_a_simulation_samples_the_columns_as_they_were(monkeypatch):
    def simulated():
        options = {"methods": ["weighted"], "samples": 3, "seed": 1}
        return svt.simulate(design_of(TABLE), "y ~ year + factor(k)", **options).tidy()

    expected = simulated()
    monkeypatch.setattr(_compact, "_LEAST_CELLS", 0)
    monkeypatch.setattr(_compact, "_LEAST_COLUMNS", 0)
    pd.testing.assert_frame_equal(simulated(), expected, rtol=1e-6)
