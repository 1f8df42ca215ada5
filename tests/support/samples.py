"""Seeded samples, and lists of the methods that tests run through."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import svytrim as svt
from svytrim._api.prepare import frame_of, sample_of
from svytrim._estimators.registry import NAMED
from svytrim._model.families import Family

# One name for each distinct method.
METHODS = list({method: name for name, method in reversed(NAMED.items())}.values())[::-1]
METHODS += [svt.Smooth(prior) for prior in ("ar1", "linear", "spline")]
METHODS += [svt.Trim(rule=rule) for rule in ("naep", "exponential", "iqr", "quantile", "mse")]
# Short chains: these tests ask for exactness or survival, not for convergence.
SHORT = {"chains": 2, "warmup": 100, "draws": 100}
PUBLISHED = ["PWT", svt.Smooth("laplace", published=True, **SHORT)]
METHODS[METHODS.index("HWS")] = PUBLISHED[1]
METHODS.append(svt.Smooth("laplace", **SHORT))
UNIT_FREE = [name for name in METHODS if name not in PUBLISHED]

# For tests of something else, on samples that earn these warnings.
PULLED = pytest.mark.filterwarnings("ignore:.* has pulled")
THIN = pytest.mark.filterwarnings("ignore:The (standard error|test) of .* rests on very few")

# response, family, link, R's family
FAMILIES = [
    ("y", "gaussian", None, "gaussian()"),
    ("event", "binomial", None, "quasibinomial()"),
    ("event", "quasibinomial", "probit", "quasibinomial('probit')"),
    ("event", "binomial", "cloglog", "quasibinomial('cloglog')"),
    ("rare", "binomial", "log", "quasibinomial('log')"),
    ("cbind(hits, misses)", "binomial", None, "quasibinomial()"),
    ("count", "poisson", None, "quasipoisson()"),
    ("cost", "Gamma", None, "Gamma()"),
    ("cost", "gamma", "log", "Gamma('log')"),
    # The last three have no sampler.
    ("cost", "gaussian", "log", "gaussian('log')"),
    ("event", "binomial", "identity", "quasibinomial('identity')"),
    ("count", "poisson", "identity", "quasipoisson('identity')"),
]
FAMILY_IDS = [f"{family}-{link}-{response[:5]}" for response, family, link, _ in FAMILIES]


def survey_table(seed=0, n=600, strata=5, psus=4, levels=None):
    """Two stages, with outcomes of every family. `levels` makes the weights that many values."""
    rng = np.random.default_rng(seed)
    stratum, psu = np.arange(n) % strata, np.arange(n) // strata % psus
    x, size = rng.uniform(-1, 1, n), rng.normal(size=n)
    if levels:
        size = (pd.qcut(size, levels, labels=False) / max(levels - 1, 1) - 0.5) * 3
    eta = 0.5 * x + 0.25 * size * (1 + x) + rng.normal(0, 0.2, (strata, psus))[stratum, psu]
    trials = rng.integers(1, 6, n)
    hits = rng.binomial(trials, expit(eta))
    return pd.DataFrame(
        {
            "s": stratum,
            "c": psu,
            "ssu": np.arange(n) // (strata * psus) % 3,
            "n1": psus + 2.0 + 3 * stratum,
            "n2": 4.0 + psu,
            "w": 50 * np.exp(0.8 * size),
            "x": x,
            "z": rng.normal(size=n),
            "g": pd.Categorical(rng.choice(["a", "b", "c"], n)),
            "t": rng.uniform(0, 0.2, n),
            "y": 2 + eta + rng.normal(size=n),
            "event": rng.binomial(1, expit(eta)),
            "rare": rng.binomial(1, 0.25 * expit(eta)),
            "hits": hits,
            "misses": trials - hits,
            "count": rng.poisson(np.exp(eta)),
            "cost": rng.gamma(4, 25 * np.exp(eta / 2)),
        }
    )


OUTCOMES = [
    ("grade", "ordinal"),
    ("grade", "multinomial"),
    ("visits", "negative_binomial"),
    ("Surv(time, died)", "cox"),
]


def outcome_table(seed=0):
    """With responses that need more than a GLM. A column named g would trouble survey."""
    table, rng = survey_table(seed).rename(columns={"g": "k"}), np.random.default_rng([seed, 1])
    eta, n = 0.5 * table.x + 0.2 * np.log(table.w / 50) + 0.3 * (table.k == "b"), len(table)
    death, end = rng.exponential(8 * np.exp(-eta)), rng.uniform(2, 15, n)
    return table.assign(
        grade=pd.cut(
            eta + rng.logistic(size=n),
            [-99, -0.7, 0.3, 1.2, 99],
            labels=["none", "mild", "bad", "worst"],
        ),
        visits=rng.poisson(np.exp(0.7 + eta) * rng.gamma(2, 0.5, n)),
        time=np.minimum(death, end),
        died=1 * (death < end),
        entry=np.minimum(death, end) * rng.uniform(0, 0.6, n),
    )


def design_of(table, **options):
    return svt.Design(table, "w", **({"strata": "s", "psu": "c"} | options))


def arrays(formula, design, family="gaussian", link=None, methods=()):
    parts = design._data, design._survey, Family.named(family, link)
    return sample_of(frame_of(formula, *parts), *parts, methods)


# For tests that cap supplied replicates, and are about something else.
UNKNOWN_TOTALS = pytest.mark.filterwarnings("ignore:Replicate weights do not show")
