"""Seeded simulations of the calibrated interval and the remainder, each beside its absence."""

import numpy as np
import pandas as pd
import pytest

import svytrim as svt
from support.samples import PULLED, THIN

METHODS = [svt.Pool, svt.Smooth]


@pytest.mark.slow
@THIN
@pytest.mark.parametrize("method", METHODS)
def test_calibrated_intervals_cover_with_clusters(method):
    rng, psu, hits = np.random.default_rng(1), np.arange(1200) // 30, []
    for seed in range(200):
        x = rng.normal(size=40)[psu] + rng.normal(size=1200)
        y = 1 + 2 * x + rng.normal(size=40)[psu] + rng.normal(size=1200)
        table = pd.DataFrame(
            {"y": y, "x": x, "w": rng.lognormal(0, 0.7, 1200), "c": psu, "s": psu // 2}
        )
        design = svt.Design(table, "w", strata="s", psu="c")
        limits = [
            svt.fit("y ~ x", design, method=method(), interval=kind, seed=seed).confint()
            for kind in ("calibrated", "posterior")
        ]
        hits.append([(each.conf_low < [1, 2]) & (each.conf_high > [1, 2]) for each in limits])
    calibrated, posterior = np.mean(hits, axis=0)
    print("coverage", calibrated, posterior)
    assert (calibrated >= 0.90).all()
    assert (posterior < 0.75).all()


@pytest.mark.slow
@PULLED
@pytest.mark.parametrize("method", METHODS)
def test_the_remainder_removes_the_bias_of_grouping(method):
    rng, n, errors = np.random.default_rng(2), 50_000, []
    for _ in range(40):
        # If log w is N(0, 1) in the sample, it is N(1, 1) in the population.
        log_w, x = rng.normal(size=(2, n))
        table = pd.DataFrame({"y": x + log_w + rng.normal(size=n), "x": x, "w": np.exp(log_w)})
        methods = ["weighted", method(), method(remainder=False)]
        errors.append(
            [svt.fit("y ~ x", svt.Design(table, "w"), method=m).coef - 1 for m in methods]
        )
    weighted, repaired, grouped = np.sqrt(np.mean(np.square(errors), axis=0))
    print("ratio", repaired / weighted, grouped / weighted)
    assert (repaired / weighted <= 1.1).all()
    assert grouped[0] / weighted[0] > 3


@pytest.mark.slow
@PULLED
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("slope", [0, 1], ids=["ignorable", "informative"])
def test_calibrated_intervals_follow_strong_calibration(method, slope):
    """The margin z leaves a hundredth of y's variance. The posterior cannot see that."""
    rng, n, found = np.random.default_rng(3), 1000, []
    for _ in range(150):
        s = rng.integers(0, 2, n)  # a fifth of the population has s = 0
        z = slope * (s - 0.8) + rng.normal(size=n)
        table = pd.DataFrame({"y": z + 0.1 * rng.normal(size=n), "z": z, "w": 1 + 3.0 * s})
        design = svt.Design(table, "w").calibrate("~ z", [2.5 * n, 0], function="raking")
        weighted, fit = (svt.fit("y ~ 1", design, method=m) for m in ("weighted", method()))
        low, high = fit.confint().iloc[0]
        found.append([low < 0 < high, fit.se.iloc[0], fit.coef.iloc[0], weighted.se.iloc[0]])
    covered, se, error, weighted_se = np.transpose(found)
    print(covered.mean(), np.sqrt(np.mean(se**2)), np.sqrt(np.mean(error**2)), weighted_se.mean())
    assert covered.mean() >= 0.92
    assert np.mean(se**2) < 1.25**2 * np.mean(error**2)
