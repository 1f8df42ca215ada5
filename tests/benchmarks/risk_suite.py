"""The cells of the risk suite, in two parts that share no population.

`auto`'s rule was chosen on the part "choose", and is reported on the part "report". A generated
population appears at several levels of signal, around where trimming is hardest to judge. Whoever
changes the rule after reading the report must write a new one.
"""

import os
import zlib
from collections.abc import Callable
from dataclasses import dataclass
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
NARROW = {
    "choose": [
        (200, 1, "lognormal", "level", {}),
        (5000, 1, "two", "level", {}),
        (300, 3, "steps", "slope", {}),
        (1000, 2, "heavy", "top", {}),
        (1000, 2, "two", "curve", {}),
        (1000, 4, "mild", "all", {}),
        (2000, 15, "lognormal", "slope", {}),
        (1000, 3, "lognormal", "bottom", {"spread": 0.4}),
        (1000, 2, "steps", "level", {"spread": -0.4}),
        (1500, 3, "lognormal", "level", {"cluster": 30}),
        (600, 2, "lognormal", "top", {"cluster": 15}),
        (1000, 6, "heavy", "all", {"tails": 4}),
        (10_000, 2, "heavy", "slope", {}),
        (400, 2, "steps", "level", {"family": "binomial"}),
        (4000, 4, "lognormal", "slope", {"family": "binomial", "base": -3.5}),
        (2000, 3, "heavy", "top", {"family": "poisson", "base": -2}),
    ],
    "report": [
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
    ],
}
# rows, coefficients, weights, the place of the signal, other options
WIDE = {
    "choose": [
        (2000, 25, "lognormal", "exposure", {}),
        (3000, 50, "steps", "one level", {"levels": 40}),
        (3000, 30, "lognormal", "reference level", {"levels": 20}),
        (2000, 25, "heavy", "interaction", {}),
        (2000, 25, "steps", "main effect", {}),
        (2000, 25, "lognormal", "slope of a square", {}),
        (2000, 25, "two", "everywhere", {}),
        (2000, 25, "propensity", "exposure", {}),
        (2400, 25, "lognormal", "slope", {"cluster": 40}),
    ],
    "report": [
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
    ],
}
# rows, coefficients, weights; each at the design effects below
NOISE_ONLY = {
    "choose": [(10_000, 1, "lognormal"), (10_000, 6, "two"), (10_000, 6, "lognormal")],
    "report": [(20_000, 2, "two"), (20_000, 3, "lognormal"), (20_000, 12, "lognormal")],
}
EFFECTS = [1.6, 2.7, 12]
# population, formula, and the first of seven values of log10(variance)
PAPERS = {
    "choose": [
        ("means C, n = 500", partial(scenarios.means, "C", 500), "y ~ 1", 1),
        ("means D, n = 200", partial(scenarios.means, "D", 200), "y ~ 1", 1),
        ("spline C", partial(scenarios.spline, "C"), "y ~ x", 1.5),
        ("spline D", partial(scenarios.spline, "D"), "y ~ x", 1.5),
        ("spline E", partial(scenarios.spline, "E"), "y ~ x", None),
    ],
    "report": [
        ("means C, n = 1000", partial(scenarios.means, "C", 1000), "y ~ 1", 1.5),
        ("means D, n = 300", partial(scenarios.means, "D", 300), "y ~ 1", 1.25),
        ("two covariates, table 7", partial(scenarios.two_covariates, 7), "y ~ x1 + x2", 1),
        ("unequal variances", scenarios.unequal_variances, "y ~ x", None),
    ],
}
_OCCUPANT = "seatbelt + airbag + sex + ageOFocc + frontal + occRole"
_ADULT = "age + factor(sex) + factor(race) + factor(region) + factor(smk) + factor(educ) + alc"
# survey, formula, family, rows drawn (None resamples the design's PSUs)
SURVEYS = {
    "choose": [
        ("NASS CDS", "ageOFocc ~ sex + seatbelt", "gaussian", 2000),
        ("NASS CDS", "yearVeh ~ airbag + ageOFocc", "gaussian", 500),
        ("NASS CDS", "I(injSeverity >= 3) ~ seatbelt + ageOFocc + sex", "binomial", 3000),
        ("NASS CDS", "frontal ~ sex + airbag", "binomial", 1000),
        ("NASS CDS", "injSeverity ~ frontal", "gaussian", 1000),
        ("NASS CDS", "deploy ~ 1", "binomial", 5000),
        ("NASS CDS", "injSeverity ~ seatbelt + ageOFocc + sex + airbag", "gaussian", 2000),
        ("NASS CDS", "dead ~ seatbelt + ageOFocc", "binomial", 5000),
        ("NASS CDS", "yearVeh ~ seatbelt + sex + dvcat + frontal + occRole", "gaussian", 1500),
        ("NASS CDS", "ageOFocc ~ sex + airbag + frontal", "gaussian", None),
        ("NHANES", "HI_CHOL ~ factor(race)", "binomial", 2000),
        ("NHANES", "RIAGENDR ~ agecat", "gaussian", None),
        ("NHANES III", "bmi ~ age + factor(strata)", "gaussian", 4000),
    ],
    "report": [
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
    ],
}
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


def _generated(part, make, specifications, signals):
    for k, (n, p, weights, shape, options) in enumerate(specifications[part]):
        family = options.get("family", "gaussian")
        name = ", ".join(
            [f"n = {n}", f"p = {p}", weights, shape, *(f"{a} {b}" for a, b in options.items())]
        )
        group = "wide" if p > 15 else "Gaussian" if family == "gaussian" else "other families"
        for signal in signals:
            universe = partial(
                make, n, p, weights, shape, signal, [k, p, part == "report"], **options
            )
            yield Cell(group, name, signal, universe, _cost(n, p, family))


def cells(part):
    for name, make, formula, first in PAPERS[part]:
        # With no signal to find, five populations average out the luck of any one.
        for seed, power in enumerate(range(8, 13) if first is None else first + np.arange(7) / 2):
            seed = seed + 1 if first is None else 1
            yield Cell(
                "papers", name, power, partial(populations.papers, make, formula, 10.0**power, seed)
            )
    yield from _generated(part, populations.narrow, NARROW, SIGNALS)
    yield from _generated(part, populations.wide, WIDE, WIDE_SIGNALS)
    for n, p, shape in NOISE_ONLY[part]:
        for effect in EFFECTS:
            make = partial(populations.noise_only, n, p, shape, effect, [n, p])
            yield Cell("noise only", f"n = {n}, p = {p}, {shape}", effect, make)
    for survey, formula, family, rows in SURVEYS[part]:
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
