"""The scenarios of the risk suite.

A generated population appears at several levels of signal, around where trimming is hardest to judge.
"""

import os
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from svytrim._simulation import scenarios

from . import populations

# The unweighted fit's largest bias, in standard errors of the weighted fit.
SIGNALS = [0, *10 ** (np.arange(-1, 4) / 4)]
WIDE_SIGNALS = [0, 1.5, 3, 6]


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


# rows, coefficients, weights, shape, other options
NARROW = [
    (250, 2, "lognormal", "slope", {}),
    (3000, 1, "two", "top", {}),
    (700, 4, "steps", "curve", {"tails": 5}),
    (2500, 8, "mild", "level", {}),
    (2000, 12, "heavy", "slope", {}),
    (1200, 5, "lognormal", "all", {"spread": 0.3}),
    (1500, 3, "heavy", "bottom", {"spread": -0.3}),
    (1800, 3, "steps", "slope", {"cluster": 36}),
    (20_000, 3, "lognormal", "top", {}),
    (900, 3, "heavy", "level", {"family": "binomial", "base": -0.5}),
    (3000, 5, "steps", "slope", {"family": "binomial", "base": -2.5, "cluster": 30}),
    (2000, 3, "lognormal", "all", {"family": "poisson", "base": -1}),
    (700, 2, "steps", "top", {"family": "gamma"}),
]
# rows, coefficients, weights, the place of the signal, other options
WIDE = [
    (3000, 30, "heavy", "exposure", {}),
    (6000, 100, "lognormal", "exposure", {"levels": 50}),
    (4000, 40, "lognormal", "one level", {"levels": 30}),
    (2500, 25, "steps", "reference level", {"levels": 12}),
    (2500, 28, "two", "interaction", {}),
    (3000, 26, "lognormal", "main effect", {"cluster": 25}),
    (3000, 32, "steps", "slope of a square", {"tails": 5}),
    (3000, 30, "lognormal", "everywhere", {}),
    (3000, 35, "propensity", "exposure", {"levels": 10}),
    (3000, 25, "steps", "exposure", {"family": "binomial", "base": -0.7}),
    (2500, 25, "lognormal", "interaction", {"family": "poisson"}),
]
COLLINEAR = [
    (2000, 6, "lognormal", "raw quartic", {}),
    (3000, 6, "steps", "raw quartic", {"family": "binomial"}),
    (2000, 4, "heavy", "calendar year and its square", {}),
    (2000, 5, "two", "three measures of one thing", {}),
    (4000, 5, "lognormal", "rare reference level", {}),
]
# rows, coefficients, the way of sampling, the spread of further weights; each at the ratios below
ON_THE_OUTCOME = [
    (2000, 4, "case-control", 0),
    (1000, 6, "case-control", 0.4),
    (3000, 4, "case-control", 0.8),
    (3000, 5, "case-control by exposure", 0.6),
    (2000, 4, "both tails", 0.5),
    (2000, 4, "high counts", 0.5),
]
SAMPLING_RATIOS = [5, 30, 300]
# rows, coefficients, weights; each at the design effects below
NOISE_ONLY = [(20_000, 2, "two"), (20_000, 3, "lognormal"), (20_000, 12, "lognormal")]
EFFECTS = [1.6, 2.7, 12]
# population, formula, and the first of seven values of log10(variance)
PAPERS = [
    ("means C, n = 1000", partial(scenarios.means, "C", 1000), "y ~ 1", 1.5),
    ("means D, n = 300", partial(scenarios.means, "D", 300), "y ~ 1", 1.25),
    ("two covariates, table 7", partial(scenarios.two_covariates, 7), "y ~ x1 + x2", 1),
    ("unequal variances", scenarios.unequal_variances, "y ~ x", None),
]
_OCCUPANT = "seatbelt + airbag + sex + ageOFocc + frontal + occRole"
_ADULT = "age + factor(sex) + factor(race) + factor(region) + factor(smk) + factor(educ) + alc"
# survey, formula, family, rows drawn (None resamples the design's PSUs)
SURVEYS = [
    ("NASS CDS", "ageOFocc ~ seatbelt + deploy", "gaussian", 800),
    ("NASS CDS", "yearVeh ~ sex + frontal + occRole", "gaussian", 3000),
    ("NASS CDS", f"injSeverity ~ {_OCCUPANT} + dvcat", "gaussian", 1500),
    ("NASS CDS", f"injSeverity ~ {_OCCUPANT} + factor(psu)", "gaussian", 5000),
    ("NASS CDS", "ageOFocc ~ sex * seatbelt + dvcat + factor(yearacc)", "gaussian", 4000),
    ("NASS CDS", f"I(injSeverity >= 3) ~ {_OCCUPANT}", "binomial", 2500),
    ("NASS CDS", "dead ~ frontal + ageOFocc + sex", "binomial", 4000),
    ("NASS CDS", "seatbelt ~ ageOFocc + airbag + frontal", "binomial", 1200),
    ("NASS CDS", "injSeverity ~ airbag + sex + ageOFocc", "poisson", 2000),
    ("NASS CDS", "yearVeh ~ seatbelt + ageOFocc", "gaussian", None),
    ("NHANES", "HI_CHOL ~ agecat + factor(race)", "gaussian", None),
    ("NHANES III", f"sbp ~ bmi + I(age^2) + {_ADULT}", "gaussian", 3000),
    ("NHANES III", f"htn ~ bpb + {_ADULT}", "binomial", 2000),
    ("NHANES children", "BMXBMI ~ BIRTHWT_LB + RIDAGEYR + factor(RIDRETH1)", "gaussian", None),
    ("RECS", "TOTALBTU ~ TOTSQFT_EN + HDD65 + HousingUnitType", "gaussian", 2000),
]
# Where a few rows carry the weight: NASS CDS models of 11 coefficients, and the rows drawn.
THIN = [
    (f"{response} ~ {_OCCUPANT} + dvcat", family, 1500)
    for response, family in [
        ("injSeverity", "gaussian"),
        ("yearVeh", "gaussian"),
        ("I(injSeverity >= 3)", "binomial"),
    ]
]


def _cost(n, p, family):
    return (1 + n / 8000 + (p / 20) ** 2) * (1 if family == "gaussian" else 4)


def _generated(make, specifications, signals):
    for k, (n, p, weights, shape, options) in enumerate(specifications):
        family = options.get("family", "gaussian")
        name = ", ".join(
            [f"n = {n}", f"p = {p}", weights, shape, *(f"{a} {b}" for a, b in options.items())]
        )
        group = "wide" if p > 15 else "Gaussian" if family == "gaussian" else "other families"
        for signal in signals:
            universe = partial(make, n, p, weights, shape, signal, [k, p, 1], **options)
            yield Cell(group, name, signal, universe, _cost(n, p, family))


def cells():
    for name, make, formula, first in PAPERS:
        # With no signal to find, five populations average out the luck of any one.
        for seed, power in enumerate(range(8, 13) if first is None else first + np.arange(7) / 2):
            seed = seed + 1 if first is None else 1
            yield Cell(
                "papers", name, power, partial(populations.papers, make, formula, 10.0**power, seed)
            )
    yield from _generated(populations.narrow, NARROW, SIGNALS)
    yield from _generated(populations.wide, WIDE, WIDE_SIGNALS)
    for cell in _generated(populations.collinear, COLLINEAR, WIDE_SIGNALS):
        yield replace(cell, group="nearly collinear")
    for k, (n, p, design, spread) in enumerate(ON_THE_OUTCOME):
        group = "case-control" if design.startswith("case") else "other samples on the outcome"
        for ratio in SAMPLING_RATIOS:
            make = partial(populations.on_the_outcome, n, p, design, ratio, spread, [k, ratio])
            name = f"n = {n}, p = {p}, {design}, spread {spread}"
            yield Cell(group, name, ratio, make, _cost(n, p, "binomial"))
    for n, p, shape in NOISE_ONLY:
        for effect in EFFECTS:
            make = partial(populations.noise_only, n, p, shape, effect, [n, p])
            yield Cell("noise only", f"n = {n}, p = {p}, {shape}", effect, make)
    for survey, formula, family, rows in SURVEYS:
        if survey in ("NASS CDS", "NHANES") or os.environ.get("SVYTRIM_DATA"):
            name = f"{survey}: {formula}, {family}, " + (f"n = {rows}" if rows else "by PSU")
            group = "NASS CDS" if survey == "NASS CDS" else "NHANES and RECS"
            make = partial(populations.survey, survey, formula, family, rows)
            yield Cell(group, name, 0, make, _cost(rows or 10_000, 10, family))


def ratios(errors):
    """errors (samples, variants, k) -> RMSE over the first variant's, and its Monte Carlo error."""
    relative = errors**2 / (errors[:, 0] ** 2).mean(axis=0)
    each = relative.mean(axis=0)
    spread = (relative - each * relative[:, :1]).std(axis=0) / np.sqrt(len(errors))
    return {"ratio": np.sqrt(each), "ratio_mcse": spread / (2 * np.sqrt(each))}
