"""The whole crash file, resampled by its PSUs: auto's gain, the directed interval, and small_sample."""

import zlib

import numpy as np
import pandas as pd

import svytrim as svt
from svytrim._api.simulation import universe_of
from svytrim._inference.analysis import Options, analyse
from svytrim._inference.wald import confidence_limits
from svytrim._model.families import Family

from .pages import fill, markdown
from .risk_suite import ratios

MODELS = [
    ("dead ~ seatbelt + ageOFocc", "binomial"),
    ("I(injSeverity >= 3) ~ seatbelt + airbag + frontal", "binomial"),
    ("seatbelt ~ ageOFocc + sex + airbag", "binomial"),
    ("deploy ~ frontal + sex + occRole", "binomial"),
    ("injSeverity ~ seatbelt + airbag + sex + ageOFocc", "gaussian"),
    ("ageOFocc ~ sex + seatbelt + airbag", "gaussian"),
    ("yearVeh ~ sex + frontal + occRole", "gaussian"),
    ("injSeverity ~ airbag + sex + ageOFocc", "poisson"),
]


def _trial(sample):
    """(3, 4, p): estimate, standard error and limits; weighted, directed, and with small_sample."""
    directed = analyse(
        sample, "auto", svt.Auto(), Options(interval="directed", n_jobs=1, judge=False)
    )
    corrected = analyse(sample, "weighted", svt.Weighted(), Options(small_sample=True, judge=False))
    found = directed.weighted, directed, corrected
    return [[each.coef, each.se, *confidence_limits(each, 0.95)] for each in found]


def measure_psus(formula, family, samples=500):
    design = svt.Design(svt.datasets.nass_cds().query("injSeverity <= 4"), "weight", psu="psu")
    universe = universe_of(design, formula, Family.named(family), [])
    rng = np.random.default_rng(zlib.crc32(formula.encode()))
    trials = np.array([_trial(universe.sample(rng)) for _ in range(samples)])
    estimate, se, low, high = np.moveaxis(trials, 2, 0)
    covered = 100 * ((low <= universe.truth) & (universe.truth <= high)).mean(axis=0)
    width = (high - low).mean(axis=0)
    return pd.DataFrame(
        {
            "model": f"{formula}, {family}",
            "term": universe.names,
            "ratio": ratios(estimate - universe.truth)["ratio"][1],
            "length": width[1] / width[0],
            **dict(zip(("plain", "directed", "corrected"), covered, strict=True)),
            "error": np.sqrt((se[:, 2] ** 2).mean(axis=0)) / estimate[:, 2].std(axis=0),
        }
    )


def write(found):
    def figures(own, ratio):
        return [
            f"{ratio:.2f} ({own.ratio.max():.2f})",
            f"{own.length.mean():.2f}",
            *(f"{own[name].mean():.1f}" for name in ("plain", "directed", "corrected")),
            f"{own.error.min():.2f} to {own.error.max():.2f}",
        ]

    models = found.groupby("model", sort=False)
    each = models.ratio.agg(lambda ratio: np.sqrt(np.mean(ratio**2)))
    rows = [[f"`{name}`", *figures(own, each[name])] for name, own in models]
    rows.append(["All", *figures(found, np.exp(np.log(each).mean()))])
    header = [
        "Model",
        "`auto`'s ratio (worst)",
        "Directed length",
        "Coverage: weighted",
        "Directed",
        "`small_sample`",
        "Its error over the spread",
    ]
    fill("evidence-tables.md", "psus", markdown(header, rows))
