"""Samples with related margins and informative weights, and the weighting steps to try on them."""

import numpy as np
import pandas as pd
from scipy.special import expit

import svytrim as svt


def related_sample(seed, psus=60, size=40):
    """a, b and x go together and predict y. So do the weights, beyond them."""
    rng, n = np.random.default_rng(seed), psus * size
    psu = np.arange(n) // size
    common, heavy = 0.2 * rng.normal(size=psus)[psu] + rng.normal(size=(2, n))
    a = 1 * (common + 0.5 * rng.normal(size=n) > 0)
    b = np.digitize(common + 0.5 * rng.normal(size=n), [-0.5, 0.6])
    x, z = 0.7 * common + 0.7 * rng.normal(size=n), rng.normal(size=n)
    y = 3 + 2 * a + b + 0.5 * x + 0.3 * heavy * (1 + z) + 0.4 * rng.normal(size=n)
    w = 10 * np.exp(0.6 * heavy.clip(-2, 2) + 0.4 * a)
    columns = {"psu": psu, "a": a, "b": b, "x": x, "z": z, "y": y, "w": w * 2400 / n}
    return with_response(pd.DataFrame(columns | {"event": rng.binomial(1, expit(y - 5))}), rng)


def with_response(table, rng):
    """Three independent stages of response, whose chances depend on a, b and x."""
    odds = {"r1": 0.8 + 0.5 * table.b, "r2": 1.2 + 0.4 * table.x, "r3": 1.5 - 0.6 * table.a}
    return table.assign(**{name: rng.binomial(1, expit(own)) for name, own in odds.items()})


_A, _B = {0: 17_000, 1: 19_000}, {0: 10_000, 1: 15_000, 2: 11_000}
_X = {"Intercept": 36_000, "a": 20_000, "x": 2_000}
WEIGHTING = {
    "post-stratify a": lambda d: d.poststratify("a", _A),
    "post-stratify b": lambda d: d.poststratify("b", _B),
    "rake": lambda d: d.rake({"a": _A, "b": _B}),
    "rake under a cap": lambda d: d.rake({"a": _A, "b": _B}, cap=2.2),
    "calibrate": lambda d: d.calibrate("~ a + x", _X),
    "calibrate in bounds": lambda d: d.calibrate("~ a + x", _X, bounds=(0.4, 2)),
    "trim": lambda d: d.trim(svt.Trim(2)),
    "response classes": lambda d: d.nonresponse("r1", by="b"),
    "response model": lambda d: d.nonresponse("r2", model="x + a"),
    "rake to a wider domain": lambda d: d.subset("r3 == 1").rake(d.margins(["a", "b"])),
}


def to_another_survey(seed):
    """A step whose targets come from a smaller survey of the same population."""
    reference = svt.Design(related_sample([seed, 1], psus=40, size=20), "w", psu="psu")
    margins = reference.margins(["a", "b"])
    return lambda d: d.rake(margins)


OTHER_TRIMMING = {
    "equally": svt.Trim(1.8, floor=0.5, redistribute="equal"),
    "rescaled": svt.Trim(1.5, redistribute="rescale"),
    "absolute": svt.Trim(upper=28, lower=6),
    "within": svt.Trim(1.7, within="b"),
    "naep": svt.Trim(rule="naep", constant=2.5),
    "naep, rescaled": svt.Trim(rule="naep", constant=2, redistribute="rescale"),
    "potter": svt.Trim(rule="potter", quantile=0.9),
    "exponential": svt.Trim(rule="exponential", quantile=0.8),
}
