"""What `auto` gains and loses after an adjustment for nonresponse, which may leave some bias."""

import warnings
import zlib

import numpy as np
import pandas as pd
from scipy.special import expit

import svytrim as svt

from .pages import fill, markdown
from .risk_suite import ratios

ROWS, CLASSES = 3000, 10
# How far the classes shift the outcome and its slope; and how far response depends on its residual.
POPULATIONS = {
    "The classes do not matter": (0, 0),
    "The classes explain response": (0.5, 0),
    "They explain some of it": (0.5, 0.15),
    "The rest pulls the other way": (0.5, -0.15),
    "They explain none of it": (0, 0.15),
}
ADJUSTMENTS = {"classes": {"by": "k"}, "a model": {"model": "reach"}}
CASES = [(name, how) for name in POPULATIONS for how in ADJUSTMENTS]
_TERMS = ["mean", "intercept", "slope"]
_TRUTH = np.array([1, 1, 0.5])


def draw(rng, matters, hidden):
    """An equal-probability sample. Its classes respond at rates from about 8% to 80%."""
    k, (x, noise) = rng.integers(CLASSES, size=ROWS), rng.normal(size=(2, ROWS))
    reach = np.linspace(-1, 1, CLASSES)[k]
    y = 1 + 0.5 * x + matters * reach * (0.25 + 0.25 * x) + noise
    responded = rng.random(ROWS) < expit(-0.5 + 1.9 * reach + hidden * noise * (1 + x))
    columns = {"k": k, "reach": reach, "x": x, "y": np.where(responded, y, np.nan)}
    return pd.DataFrame(columns | {"responded": responded})


def _estimates(design, method):
    """(3 terms, 3): estimates and their limits."""
    results = svt.mean("y", design, method=method), svt.fit("y ~ x", design, method=method)
    return np.vstack([np.column_stack([each.coef, each.confint()]) for each in results])


def measure_nonresponse(population, adjustment, samples=500):
    rng, found = np.random.default_rng(zlib.crc32(f"{population}{adjustment}".encode())), []
    with warnings.catch_warnings(action="ignore", category=svt.SvytrimWarning):
        for _ in range(samples):
            sample = svt.Design(draw(rng, *POPULATIONS[population]), 1)
            design = sample.nonresponse("responded", **ADJUSTMENTS[adjustment])
            found.append([_estimates(design, method) for method in ("weighted", "auto")])
    estimate, low, high = np.moveaxis(np.array(found), -1, 0)
    covered = 100 * ((low <= _TRUTH) & (high >= _TRUTH)).mean(axis=0)
    columns = {name: own[1] for name, own in ratios(estimate - _TRUTH).items()}
    return pd.DataFrame(columns | {"weighted": covered[0], "auto": covered[1]}).assign(
        term=_TERMS, population=population
    )


def write(found):
    rows = []
    for name, own in found.groupby("population", sort=False):
        worst = [own[own.term == term].nlargest(1, "ratio").iloc[0] for term in _TERMS]
        errors = [f"{each.ratio:.2f} ± {each.ratio_mcse:.2f}" for each in worst]
        rows.append([name, *errors, f"{own.weighted.min():.0f}%", f"{own.auto.min():.0f}%"])
    header = ["Population", *map(str.capitalize, _TERMS), "Least coverage: weighted", "`auto`"]
    fill("evidence.md", "nonresponse", markdown(header, rows))
