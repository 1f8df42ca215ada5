"""The risk suite's ordinal, multinomial, negative binomial and Cox models."""

import os
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

import svytrim as svt
from svytrim._api.fitting import labelled
from svytrim._api.simulation import universe_of
from svytrim._inference.analysis import Options, seed_sequence
from svytrim._model.families import Family
from svytrim._simulation.engine import run_trials

from .pages import fill, markdown
from .populations import WEIGHTS
from .risk_suite import SAMPLING_RATIOS, ratios

METHODS = labelled(["weighted", "TWT3", "auto"])
RESPONSES = {
    "ordinal": "grade",
    "multinomial": "choice",
    "negative_binomial": "visits",
    "cox": "Surv(time, died)",
}
WIDE = "z + " + " + ".join(f"x{j}" for j in range(15))
OCCUPANT = "seatbelt + airbag + sex + ageOFocc + frontal"
DEATH = "Surv(pmon_mec, d_total) ~ age + factor(sex) + factor(race) + factor(smk) + log(bpb) + bmi"


_GENERATED = [
    (family, f"{y} ~ {right}") for family, y in RESPONSES.items() for right in ("z + x0 + x1", WIDE)
]
# The rows that a sample drawn on the outcome takes thinly.
_COMMON = {
    "binomial": "event == 0",
    "ordinal": "grade < 2",
    "multinomial": "choice == 0",
    "negative_binomial": "visits < 2",
    "cox": "not died",
}
# population (or how far the weights matter for z, or the sampling ratio), family, formula, rows drawn
CASES = [
    *((signal, *case, 2000) for case in _GENERATED for signal in (0, 0.15, 0.3, 0.6)),
    *(
        (f"1 in {ratio}", family, f"{y} ~ z + x0 + x1", 2000)
        for family, y in RESPONSES.items()
        for ratio in SAMPLING_RATIOS
    ),
    ("NASS CDS", "ordinal", f"injSeverity ~ {OCCUPANT}", 4000),
    (
        "NASS CDS",
        "multinomial",
        "cut(injSeverity, c(-1, 0, 2, 4)) ~ seatbelt + sex + ageOFocc",
        3000,
    ),
    ("NASS CDS", "negative_binomial", "I(injSeverity^2) ~ seatbelt + sex + ageOFocc", 3000),
    ("NHANES III", "cox", DEATH, 3000),
]


def _generated(signal):
    """Lognormal weights, which go with the effect of z as far as `signal` says."""
    rng, n = np.random.default_rng(14), 100_000
    s, common = rng.normal(size=(2, n))
    table = pd.DataFrame(0.5 * common[:, None] + 0.87 * rng.normal(size=(n, 15))).add_prefix("x")
    table["z"] = 1.0 * (rng.normal(size=n) + 0.3 * common > 0)
    eta = 0.4 * table.z + 0.3 * table.x0 - 0.2 * table.x1 + signal * s * (table.z - 0.5)
    latent, death, end = (
        eta + rng.logistic(size=n),
        rng.exponential(2 * np.exp(-eta)),
        rng.uniform(0.3, 3, n),
    )
    return table.assign(
        w=WEIGHTS["lognormal"](s),
        band=np.char.add("b", (2 * table.z + (table.x1 > 0)).astype(int).to_numpy().astype(str)),
        latent=latent,
        event=1 * (latent > 0.8),
        grade=np.digitize(latent, [-0.8, 0.4, 1.6]),
        choice=(np.outer(eta, [0, -0.5, 1]) + rng.gumbel(size=(n, 3))).argmax(axis=1),
        visits=rng.poisson(np.exp(eta) * rng.gamma(1.5, 1, n)),
        time=np.minimum(death, end),
        died=death < end,
    )


def design_of(population, family):
    if population == "NHANES III":
        return svt.Design(svt.read(Path(os.environ["SVYTRIM_DATA"]) / "nhanes3.sas7bdat"), "wt_mh")
    if population == "NASS CDS":
        return svt.Design(svt.datasets.nass_cds().query("injSeverity <= 4"), "weight")
    if isinstance(population, str):
        table = _generated(0)
        thinly = np.where(table.eval(_COMMON[family]), int(population.split()[-1]), 1)
        return svt.Design(table.assign(w=np.sqrt(table.w) * thinly), "w")
    return svt.Design(_generated(population), "w")


def measure_outcome(population, family, formula, n, samples=300):
    design, methods = design_of(population, family), METHODS
    universe = universe_of(design, formula, Family.named(family), [], n)
    seed = seed_sequence(zlib.crc32(f"{population}{formula}None".encode()))
    values = run_trials(universe, methods, samples, Options(seed=seed, n_jobs=1)).values
    estimate, low, high = np.moveaxis(values[~np.isnan(values).any(axis=(1, 2, 3))], 2, 0)
    found = ratios(estimate - universe.truth) | {
        "coverage": 100 * ((low <= universe.truth) & (universe.truth <= high)).mean(axis=0)
    }
    what = family.replace("_", " ").replace("cox", "Cox")
    facts = {
        "what": what,
        "population": population,
        "case": formula,
        "failed": samples - len(low),
    }
    return pd.concat(
        pd.DataFrame({k: v[m] for k, v in found.items()}).assign(
            method=label, term=universe.names, **facts
        )
        for m, label in enumerate(methods)
    )


def available():
    return [each for each in CASES if each[0] != "NHANES III" or os.environ.get("SVYTRIM_DATA")]


def write(found):
    rows = []
    for what, own in found.groupby("what", sort=False):
        weighted, capped, auto = (own[own.method == method] for method in METHODS)
        real = auto.population.isin(["NASS CDS", "NHANES III"])
        drawn = auto.population.astype(str).str.startswith("1 in")
        noise = auto.population == 0
        groups = auto[noise], auto[~(real | drawn | noise)], auto[drawn], auto[real]
        worst = auto.iloc[auto.ratio.argmax()]
        rows.append([
            what,
            *(f"{np.exp(np.log(each.ratio).mean()):.2f}" for each in groups),
            f"{worst.ratio:.2f} ± {worst.ratio_mcse:.2f}",
            f"{capped.ratio.max():.2f}",
            *(f"{each.coverage.mean():.1f}" for each in (weighted, auto)),
            f"{(weighted.coverage.to_numpy() - auto.coverage).max():.1f}",
        ])  # fmt: skip
    header = [
        "",
        "Only noise",
        "Weights matter",
        "Drawn on the outcome",
        "Real surveys",
        "Worst",
        "TWT3's worst",
        "Coverage: weighted",
        "auto",
        "Most lost",
    ]
    cases = found.drop_duplicates(["population", "case"])
    fill(
        "evidence-tables.md",
        "outcomes",
        f"{markdown(header, rows)}\n\nSamples left out because a fit failed: {cases.failed.sum()}.",
    )
