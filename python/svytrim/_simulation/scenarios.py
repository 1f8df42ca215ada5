"""The papers' simulation studies. vignettes/papers.md gives our reading of each unclear point."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from scipy.special import expit

from .._algebra.arrays import Floats, Ints, Table
from .._estimators.method import Method
from .._estimators.pooling.pool import Pool
from .._estimators.smoothing.smooth import Smooth
from .sampling import allocate

_N, _SAMPLE = 20_000, 1_000
Rng = np.random.Generator
# The population's columns, and the sample size in each stratum "h"; or one size for a sample
# drawn in proportion to the column "size".
Made = tuple[Table, Ints]


@dataclass(frozen=True)
class Scenario:
    make: Callable[[Rng], Made]
    formula: str
    family: str
    methods: dict[str, str | Method]


MEANS = {
    "C": (22.5, 14.4, 9.0, 4.8, 1.8, -1.2, -1.8, -2.16, -1.92, -1.8),
    "D": (-1.8, -1.92, -2.16, -1.8, -1.2, 1.8, 4.8, 9.0, 14.4, 22.5),
}
# The change of slope at the start of each stratum.
SPLINES = {
    "C": (0, 0, 0, 0.5, 0.5, 1, 1, 2, 2, 4),
    "D": (11, -4, -2, -2, -1, -1, -0.5, -0.5, 0, 0),
    "E": (2, *[0] * 9),
    "a": (2, *[0] * 19),
    "b": (*[0] * 6, *[0.5] * 4, *[1] * 4, *[2] * 4, 4, 4),
    "c": (11, -4, -4, *[-2] * 4, *[-1] * 4, *[-0.5] * 4, *[0] * 5),
    "two": (0, 0, 0.5, 0.5, 0.5, 0.5, 1, 1, 1, 2),
}


def _quadratic(informative: bool, curvature: float, n: int, rng: Rng) -> Made:
    x = rng.random(10_000)
    y = rng.normal(2 * x + curvature * x**2)
    size = np.exp(0.5 * y / (x + 0.25) - 1) if informative else x**0.75
    return {"y": y, "x": x, "size": size}, np.array([n])


def means(shape: str, n: int, variance: float, rng: Rng) -> Made:
    h = np.repeat(np.arange(10), [800, 1000, 1200, 1500, 2000, 3000, 4000, 5000, 7500, 10_000])
    y = rng.normal(np.array(MEANS[shape])[h], np.sqrt(variance))
    return {"y": y, "h": h}, np.array([9, 8, 7, 6, 5, 5, 4, 3, 2, 1]) * n // 50


def _strata(x: Floats, count: int, bend: float) -> tuple[Ints, Ints]:
    """Equal ranges of x, sampled at rates proportional to (1 + h / bend) h."""
    h, number = (x * count / 10).astype(np.intp), np.arange(1, count + 1)
    return h, allocate(_SAMPLE, np.bincount(h) * (1 + number / bend) * number, least=4)


def _curve(shape: str, x: Floats) -> Floats:
    changes = np.array(SPLINES[shape])
    return np.maximum(x[:, None] - np.arange(len(changes)) * 10 / len(changes), 0) @ changes


def spline(shape: str, variance: float, rng: Rng) -> Made:
    x, count = rng.uniform(0, 10, _N), len(SPLINES[shape])
    h, sizes = _strata(x, count, 2.5 if count == 10 else 30)
    return {"y": rng.normal(_curve(shape, x), np.sqrt(variance)), "x": x, "h": h}, sizes


def _elliott_logistic(curvature: float, rng: Rng) -> Made:
    x = rng.uniform(0, 10, _N)
    h, sizes = _strata(x, 10, 2.5)
    return {"y": rng.binomial(1, expit(2 - 0.4 * x + curvature * x**2)), "x": x, "h": h}, sizes


def _xia_logistic(curvature: float, correlation: float | None, rng: Rng) -> Made:
    h = np.repeat(np.arange(20), _N // 20)
    x = (h + rng.random(_N)) / 2
    y, rate = rng.binomial(1, expit(1.5 - 0.75 * x + curvature * x**2)), h + 1.0
    if correlation is not None:  # selection follows x, or noise, as a proxy for y decides
        proxy = np.where(rng.random(_N) < correlation, y, rng.permutation(y))
        rate = np.where(proxy, rng.uniform(0, 10, _N), x)
        h = rate.argsort().argsort() * 20 // _N
    return {"y": y, "x": x, "h": h}, allocate(_SAMPLE, np.bincount(h, rate))


def unequal_variances(variance: float, rng: Rng) -> Made:
    x = rng.uniform(0, 10, _N)
    h, sizes = _strata(x, 10, 30)
    spread = (1 + (h + 1) / 30) * (h + 1) / 2
    return {"y": rng.normal(2 * x, np.sqrt(spread * variance)), "x": x, "h": h}, sizes


def two_covariates(table: int, variance: float, rng: Rng) -> Made:
    x1, x2 = rng.uniform(0, 10, (2, _N))
    if table == 9:
        x2 += x1
    h, sizes = _strata(x2 if table == 8 else x1, 10, 30)
    y = rng.normal(x2 + _curve("two", x1), np.sqrt(variance))
    return {"y": y, "x1": x1, "x2": x2, "h": h}, sizes


def _named(*names: str) -> dict[str, str | Method]:
    return {name: name for name in names}


def _scenarios() -> Iterator[tuple[str, Scenario]]:
    plain = _named("UNWT", "FWT")
    for design, model, n in product(("ignorable", "informative"), ("right", "wrong"), (50, 500)):
        make = partial(_quadratic, design == "informative", -(model == "wrong"), n)
        yield f"elliott-1/{design}/{model}/n={n}", Scenario(make, "y ~ x", "gaussian", plain)
    elliott = plain | _named("TWT3", "TWT7", "PWT", "PWTF1", "PWTF2")
    for (table, shape), n, power in product([(3, "C"), (4, "D")], (100, 500), (-2, 0, 2, 4, 6)):
        make = partial(means, shape, n, 10.0**power)
        yield f"elliott-{table}/n={n}/v={power}", Scenario(make, "y ~ 1", "gaussian", elliott)
    for (table, shape), power in product([(5, "C"), (6, "D"), (7, "E")], range(1, 6)):
        make = partial(spline, shape, 10.0**power)
        yield f"elliott-{table}/v={power}", Scenario(make, "y ~ x", "gaussian", elliott)
    # This study gives the names PWTF1 and PWTF2 to other fractions.
    methods = {**plain, "TWT": "TWT3", "PWT": "PWT"}
    methods["PWTF1"], methods["PWTF2"] = Pool("sqrt"), Pool(0.1)
    for k, curvature in (0, 0), (0.02, 0.0158), (0.04, 0.0273), (0.06, 0.0368):
        make = partial(_elliott_logistic, curvature)
        yield f"glm-4/K={k}", Scenario(make, "y ~ x", "binomial", methods)
    few = plain | {"HWS": Smooth("laplace", published=True, chains=1, warmup=500, draws=3_000)}
    xia = few | _named("XRS", "PREDY", "PREDY5", "PREDYX", "PREDYX5")
    for paper, powers in ("xia", (1.5, 3.5, 5.5)), ("xia-working", (1, 3, 5)):
        for (table, shape), exponent in product(enumerate("abc", 1), powers):
            make = partial(spline, shape, 10.0**exponent)
            yield f"{paper}-{table}/v={exponent}", Scenario(make, "y ~ x", "gaussian", xia)
    binary = {label: method for label, method in xia.items() if label != "PREDY5"}
    for c in 0, 0.045, 0.08:
        yield f"xia-4/C={c}", Scenario(partial(_xia_logistic, c, None), "y ~ x", "binomial", binary)
    for r in 0.05, 0.5, 0.95:
        yield f"xia-5/r={r}", Scenario(partial(_xia_logistic, 0, r), "y ~ x", "binomial", binary)
    for power in 1, 3, 5:
        make = partial(unequal_variances, 10.0**power)
        yield f"xia-6/v={power}", Scenario(make, "y ~ x", "gaussian", few)
    for table, power in product((7, 8, 9), (1, 3, 5)):
        make = partial(two_covariates, table, 10.0**power)
        yield f"xia-{table}/v={power}", Scenario(make, "y ~ x1 + x2", "gaussian", few)


SCENARIOS = dict(_scenarios())
