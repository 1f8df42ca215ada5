"""The warning that pooling or smoothing has pulled a coefficient away from a real signal."""

import warnings

import numpy as np
import pandas as pd
import pytest

import svytrim as svt


def outcomes(method, signal, samples):
    """Only x needs the weights, and its population coefficient is 0."""
    rng, n, found = np.random.default_rng(5), 2000, []
    for _ in range(samples):
        s, x = rng.normal(size=n), rng.choice([-1, 1], n)
        others = rng.normal(size=(n, 28))
        y = signal * np.sqrt(np.e / n) * (s - 1) * x + rng.normal(size=n)
        table = pd.DataFrame(others).add_prefix("z").assign(x=x, y=y, w=np.exp(s))
        formula = f"y ~ x + cbind({', '.join(table.columns[:28])})"  # one term is quicker to parse
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            fit = svt.fit(formula, svt.Design(table, "w"), method=method)
        text = " ".join(str(each.message) for each in said if "has pulled" in str(each.message))
        se = fit.details["moves"].weighted_std_error[1]
        found.append([fit.coef["x"] / se, "'x'" in text, bool(text)])
    return np.mean(found, axis=0)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "signal"), [("PWTF2", 4), ("smooth", 6)])
def test_it_names_a_biased_coefficient_and_is_otherwise_rare(method, signal):
    bias, named, _ = outcomes(method, signal, 40)
    assert bias < -2.5
    assert named >= 0.8
    # The tests' level is 7%, which 100 samples could not tell from 10%.
    assert outcomes(method, 0, 500)[2] <= 0.1
