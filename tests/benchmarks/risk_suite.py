"""The populations of the risk suite, in two parts that share none.

`auto` was chosen on the part "choose", and is reported on the part "report". A population appears
at several levels of signal, half a decade of noise variance apart, around where trimming is
hardest to judge.
"""

import os
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import svytrim as svt
from svytrim._api.simulation import made_population, universe_of
from svytrim._model.families import Family
from svytrim._simulation import scenarios
from svytrim._simulation.sampling import Resampling, Units

# The unweighted fit's largest bias, in standard errors of the weighted fit.
SIGNALS = [0, *10 ** (np.arange(-1, 4) / 4)]


@dataclass(frozen=True)
class Cell:
    group: str
    population: str
    level: float
    universe: Callable
    cost: float = 1  # relative to a small Gaussian fit; dear cells get fewer samples

    @property
    def seed(self):
        return zlib.crc32(f"{self.population}/{self.level:.3f}".encode())


def _papers(make, formula, variance, seed):
    population = made_population(make(variance, np.random.default_rng(seed)))
    return universe_of(population, formula, Family.named("gaussian"), [])


def _resampled(design, formula, family, psus, link=None):
    """Samples of so many PSUs (or, with None, as many as the design has) with replacement."""
    universe = universe_of(design, formula, Family.named(family, link), [])
    if psus is None:
        return universe
    units = universe.draw.units
    draw = Resampling(Units(units.unit, 0 * units.stratum, np.array([psus])), universe.draw.weights)
    return replace(universe, draw=draw)


WEIGHTS = {
    "mild": lambda s: np.exp(0.5 * s),
    "lognormal": lambda s: np.exp(s),
    "heavy": lambda s: np.minimum(ndtr(-s) ** -0.7, 150),
    "steps": lambda s: 2.0 ** np.digitize(s, [-0.5, 0.2, 0.8, 1.3, 1.8]),
    "two": lambda s: np.where(s > 1, 12.0, 1.0),
}
SHAPES = {
    "level": lambda s, x: s,
    "slope": lambda s, x: s * x[:, 0],
    "curve": lambda s, x: x[:, 0] ** 2,
    "top": lambda s, x: (s > 1.5) * (1 + x[:, -1]),
    "bottom": lambda s, x: (s < -0.3) * (1 - x[:, 0]),
    "all": lambda s, x: s * (1 + x.sum(axis=1)),
}


def _synthetic(
    n,
    p,
    weights,
    shape,
    signal,
    seed,
    family="gaussian",
    base=0.0,
    spread=0.0,
    cluster=1,
    tails=None,
):
    """`spread` makes the noise grow (or fall) with the weight; `base` is the intercept."""
    rng, rows = np.random.default_rng(seed), max(100_000, 8 * n)
    psu = np.arange(rows) // cluster

    def normal(shared):
        own = rng.normal(size=rows)
        return (
            own
            if cluster == 1
            else shared**0.5 * rng.normal(size=rows)[psu] + (1 - shared) ** 0.5 * own
        )

    s = normal(0.4)
    x = np.column_stack([normal(0.2) for _ in range(max(p - 1, 1))])
    x[:, 0] = 0.5 * s + 0.87 * x[:, 0]
    x[:, 2::2] = x[:, 2::2] > 0.5
    w, bend = WEIGHTS[weights](s), SHAPES[shape](s, x)
    columns = np.column_stack([np.ones(rows), x])[:, :p]
    eta = columns @ np.append(base, np.full(p - 1, 0.5 / np.sqrt(p)))
    scale = np.exp(spread * s)
    curvature = {"binomial": expit(eta) * expit(-eta), "poisson": np.exp(eta)}.get(
        family, 1 + 0 * eta
    )

    def solver(weight):
        return np.linalg.solve((columns.T * weight * curvature) @ columns, columns.T * weight)

    bias = (solver(w) - solver(1.0)) @ (curvature * bend)
    inflation = 1 + 0.05 * (cluster - 1)
    error = np.sqrt((solver(w) ** 2 * curvature * scale**2).sum(axis=1) * rows / n * inflation)
    strength = signal / np.abs(bias / error).max() / (2 if family == "gamma" else 1)
    eta = eta + strength * (bend - np.average(bend, weights=curvature))
    if family == "gaussian":
        y = eta + scale * (normal(0.1) if tails is None else rng.standard_t(tails, rows) * 0.75)
    else:
        eta = np.minimum(eta + (cluster > 1) * 0.3 * rng.normal(size=rows)[psu], 5)
        y = {
            "binomial": lambda: rng.binomial(1, expit(eta)),
            "poisson": lambda: rng.poisson(
                np.exp(eta) * (rng.gamma(tails, 1 / tails, rows) if tails else 1)
            ),
            "gamma": lambda: rng.gamma(4, np.exp(eta) / 4),
        }[family]()
    names = [f"x{j}" for j in range(p - 1)]
    table = pd.DataFrame(dict(zip(names, x.T, strict=False)) | {"y": y, "w": w, "psu": psu})
    formula = "y ~ " + " + ".join(["1", *names])
    link = "log" if family == "gamma" else None
    return _resampled(svt.Design(table, "w", psu="psu"), formula, family, n // cluster, link)


# rows, coefficients, weights, shape, other options
SYNTHETIC = {
    "choose": [
        (200, 1, "lognormal", "level", {}),
        (300, 3, "steps", "slope", {}),
        (1000, 2, "heavy", "top", {}),
        (1000, 2, "two", "curve", {}),
        (1000, 4, "mild", "all", {}),
        (2000, 15, "lognormal", "slope", {}),
        (1000, 3, "lognormal", "bottom", {"spread": 0.4}),
        (1000, 2, "steps", "level", {"spread": -0.4}),
        (1500, 3, "lognormal", "level", {"cluster": 30}),
        (1000, 6, "heavy", "all", {"tails": 4}),
        (20_000, 2, "heavy", "slope", {}),
        (400, 2, "steps", "level", {"family": "binomial"}),
        (4000, 4, "lognormal", "slope", {"family": "binomial", "base": -3.5}),
        (2000, 3, "heavy", "top", {"family": "poisson", "base": -2}),
        (1500, 2, "lognormal", "curve", {"family": "poisson", "tails": 2, "cluster": 25}),
    ],
    "report": [
        (200, 2, "heavy", "slope", {}),
        (500, 1, "steps", "top", {}),
        (500, 3, "two", "level", {}),
        (1000, 2, "lognormal", "curve", {"tails": 5}),
        (3000, 6, "mild", "slope", {}),
        (3000, 15, "heavy", "all", {}),
        (800, 10, "steps", "bottom", {}),
        (1000, 2, "heavy", "level", {"spread": 0.3}),
        (1500, 4, "lognormal", "slope", {"spread": -0.3}),
        (2000, 4, "steps", "all", {"cluster": 40}),
        (600, 2, "lognormal", "top", {"cluster": 15}),
        (50_000, 3, "lognormal", "level", {}),
        (800, 3, "lognormal", "curve", {"family": "binomial", "base": -0.5}),
        (5000, 3, "heavy", "level", {"family": "binomial", "base": -4}),
        (3000, 8, "steps", "all", {"family": "binomial", "base": -1.5, "cluster": 30}),
        (2500, 2, "lognormal", "slope", {"family": "poisson", "base": -3}),
        (600, 3, "heavy", "bottom", {"family": "gamma"}),
    ],
}
# population, formula, and the first of seven values of log10(variance)
PAPERS = {
    "choose": [
        ("means C, n = 500", partial(scenarios.means, "C", 500), "y ~ 1", 1),
        ("means D, n = 200", partial(scenarios.means, "D", 200), "y ~ 1", 1),
        ("spline C", partial(scenarios.spline, "C"), "y ~ x", 1.5),
        ("spline c", partial(scenarios.spline, "c"), "y ~ x", 1.5),
        ("spline C, signal drowned", partial(scenarios.spline, "C"), "y ~ x", None),
        ("spline a", partial(scenarios.spline, "a"), "y ~ x", None),
    ],
    "report": [
        ("means C, n = 200", partial(scenarios.means, "C", 200), "y ~ 1", 1),
        ("means D, n = 500", partial(scenarios.means, "D", 500), "y ~ 1", 1.5),
        ("spline D", partial(scenarios.spline, "D"), "y ~ x", 1.5),
        ("spline b", partial(scenarios.spline, "b"), "y ~ x", 1.5),
        ("two covariates", partial(scenarios.two_covariates, 9), "y ~ x1 + x2", 1),
        ("spline E", partial(scenarios.spline, "E"), "y ~ x", None),
    ],
}
# survey, formula, family, rows drawn (None resamples the design's PSUs)
SURVEYS = {
    "choose": [
        ("NASS CDS", "ageOFocc ~ sex + seatbelt", "gaussian", 2000),
        ("NASS CDS", "yearVeh ~ airbag + ageOFocc", "gaussian", 500),
        ("NASS CDS", "I(injSeverity >= 3) ~ seatbelt + ageOFocc + sex", "binomial", 3000),
        ("NASS CDS", "frontal ~ sex + airbag", "binomial", 1000),
        ("NASS CDS", "injSeverity ~ frontal", "gaussian", 1000),
        ("NASS CDS", "deploy ~ 1", "binomial", 5000),
        ("NHANES", "HI_CHOL ~ factor(race)", "binomial", 2000),
        ("NHANES", "RIAGENDR ~ agecat", "gaussian", None),
    ],
    "report": [
        ("NASS CDS", "ageOFocc ~ occRole + frontal + airbag", "gaussian", 1000),
        ("NASS CDS", "yearVeh ~ seatbelt + sex", "gaussian", 5000),
        ("NASS CDS", "injSeverity ~ seatbelt + ageOFocc + sex + airbag", "gaussian", 2000),
        ("NASS CDS", "dead ~ seatbelt + ageOFocc", "binomial", 5000),
        ("NASS CDS", "seatbelt ~ sex + ageOFocc + occRole", "binomial", 2000),
        ("NASS CDS", "airbag ~ ageOFocc", "binomial", 500),
        ("NASS CDS", "injSeverity ~ frontal + seatbelt", "poisson", 1000),
        ("NASS CDS", "ageOFocc ~ sex + airbag + frontal", "gaussian", None),
        ("NHANES", "HI_CHOL ~ agecat + RIAGENDR", "binomial", None),
        ("NHANES", "HI_CHOL ~ RIAGENDR", "gaussian", 1000),
        ("NHANES children", "NONHDL ~ BIRTHWT_LB + RIDAGEYR + BMXBMI", "gaussian", None),
        ("RECS", "TOTALDOL ~ TOTSQFT_EN + Region", "gaussian", 1500),
    ],
}


def _survey(name, formula, family, rows):
    folder, nhanes = (
        Path(os.environ.get("SVYTRIM_DATA", "")),
        {"strata": "SDMVSTRA", "psu": "SDMVPSU"},
    )
    load, weights, clusters = {
        "NASS CDS": (svt.datasets.nass_cds, "weight", {"psu": "psu"}),
        "NHANES": (svt.datasets.nhanes, "WTMEC2YR", nhanes),
        "NHANES children": (
            partial(pd.read_csv, folder / "nhanes0106_birthweight.csv"),
            "WTMEC6YR",
            nhanes,
        ),
        "RECS": (partial(pd.read_csv, folder / "recs2015_brr.csv"), "NWEIGHT", {}),
    }[name]
    return _resampled(
        svt.Design(load(), weights, **({} if rows else clusters)), formula, family, rows
    )


def cells(part):
    for name, make, formula, first in PAPERS[part]:
        # With no signal to find, five populations average out the luck of any one.
        for seed, power in enumerate(range(8, 13) if first is None else first + np.arange(7) / 2):
            universe = partial(
                _papers, make, formula, 10.0**power, seed + 1 if first is None else 1
            )
            yield Cell("papers", name, power, universe)
    for k, (n, p, weights, shape, options) in enumerate(SYNTHETIC[part]):
        family = options.get("family", "gaussian")
        name = ", ".join(
            [f"n = {n}", f"p = {p}", weights, shape, *(f"{a} {b}" for a, b in options.items())]
        )
        cost = (1 + n / 8000) if family == "gaussian" else 3 + n / 1000
        for signal in SIGNALS:
            make = partial(
                _synthetic, n, p, weights, shape, signal, [k, part == "report"], **options
            )
            yield Cell(
                "Gaussian" if family == "gaussian" else "other families", name, signal, make, cost
            )
    for survey, formula, family, rows in SURVEYS[part]:
        if survey in ("NASS CDS", "NHANES") or os.environ.get("SVYTRIM_DATA"):
            name = f"{survey}: {formula}, {family}, " + (f"n = {rows}" if rows else "by PSU")
            group = "NASS CDS" if survey == "NASS CDS" else "NHANES and RECS"
            cost = 1 if family == "gaussian" else 3 + (rows or 8000) / 1000
            yield Cell(group, name, 0, partial(_survey, survey, formula, family, rows), cost)
