"""Generators of the risk suite's populations. Each gives a `Universe`, which draws samples."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, ndtr, ndtri

import svytrim as svt
from svytrim._api.simulation import made_population, universe_of
from svytrim._model.families import Family
from svytrim._simulation.sampling import Resampling, Units

# Each weight is a function of a standard normal s.
WEIGHTS = {
    "mild": lambda s: np.exp(0.5 * s),
    "lognormal": lambda s: np.exp(s),
    "heavy": lambda s: np.minimum(ndtr(-s) ** -0.7, 150),
    "steps": lambda s: 2.0 ** np.digitize(s, [-0.5, 0.2, 0.8, 1.3, 1.8]),
    "two": lambda s: np.where(s > 1, 12.0, 1.0),
}
# What the model leaves out, and the weights correct for.
SHAPES = {
    "level": lambda s, x: s,
    "slope": lambda s, x: s * x[:, 0],
    "curve": lambda s, x: x[:, 0] ** 2,
    "top": lambda s, x: (s > 1.5) * (1 + x[:, -1]),
    "bottom": lambda s, x: (s < -0.3) * (1 - x[:, 0]),
    "all": lambda s, x: s * (1 + x.sum(axis=1)),
}
# For wide models: the terms of interest, and which of them needs the weights.
PLACES = {
    "exposure": ("z", lambda t: t.z - t.z.mean()),
    "slope": ("age", lambda t: t.age - 50),
    "one level": ("z", lambda t: 1.0 * (t.g == 3)),
    "reference level": ("z", lambda t: 1.0 * (t.g == 0)),
    "interaction": ("z * age", lambda t: t.z * (t.age - 50)),
    "main effect": ("z * age", lambda t: t.z - t.z.mean()),
    "slope of a square": ("age + I(age^2)", lambda t: t.age - 50),
    "everywhere": ("z", lambda t: t.z + t.filter(regex=r"^x").sum(axis=1)),
}


def papers(make, formula, variance, seed):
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


class _Frame:
    """The rows of a generated population, and the response that gives it a set signal."""

    def __init__(self, n, seed, cluster=1):
        self.n, self.cluster, self.rows = n, cluster, max(100_000, 8 * n)
        self.rng, self.psu = np.random.default_rng(seed), np.arange(self.rows) // cluster

    def normal(self, shared=0.2):
        """`shared` is the share of the variance that lies between PSUs."""
        own = self.rng.normal(size=self.rows)
        if self.cluster == 1:
            return own
        return shared**0.5 * self.rng.normal(size=self.rows)[self.psu] + (1 - shared) ** 0.5 * own

    def universe(
        self, table, terms, bend, signal, family="gaussian", base=0.0, scale=1.0, tails=None
    ):
        """The unweighted fit's largest bias is about `signal` weighted standard errors.

        That is over the coefficients, and over the slopes on each column alone.
        """
        table, formula, w = table.assign(psu=self.psu), f"y ~ {terms}", table.w.to_numpy()
        x = _resampled(svt.Design(table.assign(y=w), "w"), formula, "gaussian", None).make.x
        centred = x[:, 1:] - x[:, 1:].mean(axis=0)
        eta = base + (centred / centred.std(axis=0)).sum(axis=1) * 0.5 / x.shape[1] ** 0.75
        curvature = {"binomial": expit(eta) * expit(-eta), "poisson": np.exp(eta)}.get(
            family, np.ones(self.rows)
        )
        read = np.vstack([np.eye(x.shape[1]), (centred.T * w) @ x])

        def solver(weight):
            return read @ np.linalg.solve((x.T * weight * curvature) @ x, x.T * weight)

        bend, weighted = np.asarray(bend), solver(w)
        bias = (weighted - solver(1.0)) @ (curvature * bend)
        inflation = (1 + 0.05 * (self.cluster - 1)) * self.rows / self.n
        error = np.sqrt(weighted**2 @ (curvature * scale**2) * inflation)
        strength = signal / np.abs(bias / error).max() / (2 if family == "gamma" else 1)
        eta = eta + strength * (bend - np.average(bend, weights=curvature))
        design = svt.Design(table.assign(y=self._y(eta, family, scale, tails)), "w", psu="psu")
        link = "log" if family == "gamma" else None
        return _resampled(design, formula, family, self.n // self.cluster, link)

    def _y(self, eta, family, scale, tails):
        rng, rows = self.rng, self.rows
        if family == "gaussian":
            noise = self.normal(0.1) if tails is None else rng.standard_t(tails, rows) * 0.75
            return eta + scale * noise
        eta = np.minimum(eta + (self.cluster > 1) * 0.3 * rng.normal(size=rows)[self.psu], 5)
        if family == "binomial":
            return rng.binomial(1, expit(eta))
        if family == "gamma":
            return rng.gamma(4, np.exp(eta) / 4)
        return rng.poisson(np.exp(eta) * (rng.gamma(tails, 1 / tails, rows) if tails else 1))


def narrow(n, p, weights, shape, signal, seed, spread=0.0, cluster=1, **response):
    """Up to 15 coefficients. `spread` makes the noise grow (or fall) with the weight."""
    frame = _Frame(n, seed, cluster)
    s = frame.normal(0.4)
    x = np.column_stack([frame.normal() for _ in range(max(p - 1, 1))])
    x[:, 0] = 0.5 * s + 0.87 * x[:, 0]
    x[:, 2::2] = x[:, 2::2] > 0.5
    table = pd.DataFrame(x).add_prefix("x").assign(w=WEIGHTS[weights](s))
    terms = " + ".join(["1", *table.columns[: p - 1]])
    bend, scale = SHAPES[shape](s, x), np.exp(spread * s)
    return frame.universe(table, terms, bend, signal, scale=scale, **response)


def wide(n, p, weights, place, signal, seed, levels=0, cluster=1, **response):
    """Terms of interest, a factor of `levels` unequal levels, and correlated confounders.

    Propensity weights are the inverse of the chance of the exposure z that a row has.
    """
    frame = _Frame(n, seed, cluster)
    s, common, (terms, where) = frame.normal(0.4), frame.normal(), PLACES[place]
    table = pd.DataFrame({"age": 50 + 15 * frame.normal(), "z": 1.0 * (frame.normal() > 0.3)})
    count = p - 2 - 2 * ("*" in terms) - ("^" in terms) - max(levels - 1, 0)
    for j in range(count):
        x = 0.5 * common + 0.87 * frame.normal()
        table[f"x{j}"] = 1.0 * (x > 0.4) if j % 2 else x + j % 3
        terms += f" + x{j}"
    if levels:
        sizes = 1 / (np.arange(levels) + 8)
        table["g"] = frame.rng.choice(levels, frame.rows, p=sizes / sizes.sum())
        terms += " + factor(g)"
    if weights == "propensity":  # s confounds z, and the model leaves it out
        chance = expit(1.3 * s + 0.3 * common - 0.5)
        table["z"] = 1.0 * (frame.rng.random(frame.rows) < chance)
        table["w"], bend = 1 / np.where(table.z, chance, 1 - chance), s
    else:
        table["w"], bend = WEIGHTS[weights](s), (s - 1) * where(table)
    return frame.universe(table, terms, bend, signal, **response)


def noise_only(n, p, shape, effect, seed):
    """Weights with this design effect. Each row has a twin of opposite noise, so there is no bias."""
    rng, half = np.random.default_rng(seed), 100_000
    s = ndtri((np.arange(half) + 0.5) / half)
    s = {"lognormal": np.minimum(s, 3.3), "two": 1.0 * (s > 1.6)}[shape]

    def excess(power):
        return np.exp(2 * power * s).mean() / np.exp(power * s).mean() ** 2 - effect

    table = pd.DataFrame(rng.normal(size=(half, p))).add_prefix("x")
    table["w"] = np.exp(brentq(excess, 0, 10) * s)
    noise, terms = table[f"x{p - 1}"], " + ".join(["1", *table.columns[: p - 1]])
    twins = pd.concat([table.assign(y=noise), table.assign(y=-noise)], ignore_index=True)
    return _resampled(svt.Design(twins, "w"), f"y ~ {terms}", "gaussian", n)


def survey(name, formula, family, rows):
    """A real survey's rows drawn with replacement; with `rows` None, its PSUs."""
    folder = Path(os.environ.get("SVYTRIM_DATA", ""))
    nhanes = {"strata": "SDMVSTRA", "psu": "SDMVPSU"}
    load, weights, clusters = {
        "NASS CDS": (svt.datasets.nass_cds, "weight", {"psu": "psu"}),
        "NHANES": (svt.datasets.nhanes, "WTMEC2YR", nhanes),
        "NHANES children": (
            partial(svt.read, folder / "nhanes0106_birthweight.csv"),
            "WTMEC6YR",
            nhanes,
        ),
        "NHANES III": (
            partial(svt.read, folder / "nhanes3.sas7bdat"),
            "wt_mh",
            {"strata": "strata", "psu": "psu"},
        ),
        "RECS": (partial(svt.read, folder / "recs2015_brr.csv"), "NWEIGHT", {}),
    }[name]
    design = svt.Design(load(), weights, **({} if rows else clusters))
    return _resampled(design, formula, family, rows)


def on_the_outcome(n, p, design, ratio, spread, seed):
    """A sample drawn on its response: the common outcomes are sampled `ratio` times as thinly.

    `spread` is the standard deviation of the logarithm of a further, uninformative weight.
    """
    rng, rows = np.random.default_rng(seed), 100_000
    x = 0.4 * rng.normal(size=(rows, 1)) + 0.92 * rng.normal(size=(rows, p - 1))
    x[:, 1::2] = x[:, 1::2] > 0.3
    eta = x[:, :3] @ [0.6, 0.5, -0.3]
    if design in ("case-control", "case-control by exposure"):
        family, y = "binomial", rng.binomial(1, expit(eta - 0.5))
        weight = np.where(y, 1, ratio)
        if design != "case-control":  # exposed controls are sampled more heavily, so slopes need it
            weight = weight / np.where((y == 0) & (x[:, 1] > 0), 1.3, 1)
    elif design == "both tails":
        family, y = "gaussian", eta + rng.normal(size=rows)
        weight = np.where(np.abs(y - y.mean()) > y.std(), 1, ratio)
    else:  # "high counts"
        family, y = "poisson", rng.poisson(np.exp(0.6 * eta))
        weight = np.where(y > 1, 1, ratio)
    table = pd.DataFrame(x).add_prefix("x")
    formula = f"y ~ {' + '.join(table.columns)}"
    table = table.assign(y=y, w=weight * rng.lognormal(0, spread, rows))
    return _resampled(svt.Design(table, "w"), formula, family, n)


COLLINEAR = {
    "raw quartic": "age + I(age^2) + I(age^3) + I(age^4) + z",
    "calendar year and its square": "year + I(year^2) + z",
    "three measures of one thing": "age + near + nearer + z",
    "rare reference level": "factor(g) + z",
}


def collinear(n, p, weights, columns, signal, seed, **response):
    """Some columns have a variance inflation far over 10. The weights matter for the first."""
    frame = _Frame(n, seed)
    s, age = frame.normal(), frame.rng.uniform(20, 80, frame.rows)
    table = pd.DataFrame(
        {
            "age": age,
            "year": np.round(1990 + age / 3),
            "near": age + 3 * frame.normal(),
            "nearer": age + frame.normal(),
            "g": np.digitize(age, [21.2, 40, 60]),
            "z": 1.0 * (frame.normal() > 0),
            "w": WEIGHTS[weights](s),
        }
    )
    return frame.universe(table, COLLINEAR[columns], (s - 1) * (age - 50), signal, **response)
