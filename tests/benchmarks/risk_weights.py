"""The risk suite's raked polls, and the cap that is chosen for a whole file."""

import os
import warnings
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import svytrim as svt

from .pages import fill, markdown
from .risk_suite import ratios

# Rows, and the design effect that the raking is to have.
POLLS = [(1000, 1.4), (1000, 1.9), (1000, 2.8), (4000, 1.8)]
RAKED_ON = ["band", "schooling", "origin", "sex"]
_ASKED = [
    "class_worker", "marital", "occupation", "industry", "union", "tax_filer", "household_role",
    "citizenship", "enrolled", "employer_size", "self_employed", "income_over_50k", "has_dividends",
    "has_gains", "full_year",
]  # fmt: skip
# The file, its weights, and the rows drawn.
FILES = {
    "NASS CDS": (None, "weight", 1000),
    "NASS CDS, in larger samples": (None, "weight", 4000),
    "YRBS 2019": ("yrbs2019.sav", "weight", 2000),
    "ANES 2020": ("anes_2020.rda", "Weight", 2000),
    "An online poll of 2018": ("poll538_men2018.parquet", "weight", 1000),
}
SPLITS, SAMPLES = 4, 400


def _path(name):
    return Path(os.environ["SVYTRIM_DATA"]) / name


@cache
def _adults():
    """The CPS's adults: their margins, how willing they are to answer, and 45 of their shares."""
    people = pd.read_parquet(_path("cps1994_95_population.parquet")).query("age >= 18")
    degree = people.education.str.contains("Bachelors|Masters|Prof school|Doctorate")
    college = people.education.str.contains("Some college|Associates")
    school = people.education == "High school graduate"
    hispanic = ~people.hispanic.isin(["All other", "NA", "Do not know"]) & people.hispanic.notna()
    table = pd.DataFrame(
        {
            "band": np.digitize(people.age, [30, 45, 65]),
            "schooling": np.select([degree, college, school], [3, 2, 1], 0),
            "origin": np.select(
                [hispanic, people.race == "Black", people.race != "White"], [1, 2, 3], 0
            ),
            "sex": 1 * (people.sex == "Female").to_numpy(),
        }
    )
    # Polls reach too many of the old, the educated and the white, and a few too many women.
    willing = 0.35 * table.band + 0.5 * table.schooling + 0.15 * table.sex
    willing += np.array([0, -0.7, -0.5, -0.3])[table.origin]
    people = people.assign(
        has_dividends=people.dividends > 0,
        has_gains=people.capital_gains > 0,
        full_year=people.weeks_worked >= 50,
    )
    answers = pd.get_dummies(people[_ASKED].astype(str)).reset_index(drop=True)
    rare = answers.mean()
    # Neither level of a yes-or-no question may repeat the other, nor one answer another question's.
    answers = answers.loc[:, (rare > 0.02) & (rare <= 0.7) & ~rare.round(12).duplicated()]
    answers = answers.iloc[:, np.argsort(-answers.mean().to_numpy(), kind="stable")[:45]]
    return table.join(
        answers.set_axis([f"y{k}" for k in range(45)], axis=1) * 1.0
    ), willing.to_numpy()


def measure_poll(rows, effect, samples=300):
    people, willing = _adults()
    outcomes = [name for name in people if name not in RAKED_ON]
    strength = brentq(
        lambda s: np.mean(np.exp(s * willing)) * np.mean(np.exp(-s * willing)) - effect, 0, 3
    )
    chance = np.exp(strength * willing) / np.exp(strength * willing).sum()
    margins, truth = (
        svt.Design(people, 1).margins(RAKED_ON, exact=True),
        people[outcomes].mean().to_numpy(),
    )
    rng, found, effects = np.random.default_rng([rows, int(10 * effect)]), [], []
    warnings.simplefilter("ignore", svt.SvytrimWarning)

    def shares(design):
        return design.weights @ sample[outcomes] / design.weights.sum()

    def under_5(poll):
        """Or if the margins cannot then be met, under the lowest whole cap at which they can."""
        for cap in range(5, 99):
            with suppress(svt.SvytrimError):
                return poll.rake(margins, cap=cap)
        return poll.rake(margins)

    for _ in range(samples):
        sample = people.iloc[rng.choice(len(people), rows, p=chance)].reset_index(drop=True)
        raked = (poll := svt.Design(sample, 1)).rake(margins)
        public = svt.Design(sample.assign(w=raked.weights), "w")
        effects.append(raked.diagnostics()["design_effect"])
        found.append(
            {
                "weighted": shares(raked),
                "`auto`": svt.mean(outcomes, raked).coef,
                "`auto`, with the raking not declared": svt.mean(outcomes, public).coef,
                "Weights cut at 5": shares(raked.trim(5)),
                "Raked under a cap of 5": shares(under_5(poll)),
                "One cap, chosen for all 45": shares(raked.trim("auto", outcomes=outcomes)),
            }
        )
    errors = np.array([[np.asarray(each) for each in own.values()] for own in found]) - truth
    return _long(ratios(errors), list(found[0])).assign(poll=f"{rows:,}; {np.mean(effects):.1f}")


def _long(found, methods):
    return pd.concat(
        pd.DataFrame({key: own[k] for key, own in found.items()}).assign(method=method)
        for k, method in enumerate(methods)
    )


@cache
def _file(name):
    """Its weights, and for each column the values whose means are estimated."""
    path, weights, _ = FILES[name]
    if path is None:
        table = svt.datasets.nass_cds().query("injSeverity <= 4").drop(columns=["caseid", "psu"])
    else:
        table = svt.read(_path(path))
    columns = {}
    for label, values in table.drop(columns=weights).items():
        shares = values.value_counts(normalize=True)
        if path is None and len(shares) > 5:
            columns[label] = values.astype(float).to_frame(label)
        elif 2 <= len(shares) <= 8 and values.notna().mean() > 0.5:
            # All of a crash's levels, but only the commonest answer to each of a long poll's questions.
            levels = shares.index[: len(shares) if path is None and len(shares) > 2 else 1]
            own = {
                f"{label}_{k}": (values == x).astype(float).where(values.notna())
                for k, x in enumerate(levels)
            }
            if path is None or shares.iloc[0] < 0.95:
                columns[label] = pd.DataFrame(own)
    return table[weights].to_numpy(float), dict(list(columns.items())[:60])


def measure_cap(name, split, samples=SAMPLES):
    """70% of the file's columns are named to the rule, and the others are a check."""
    (weights, columns), rows = _file(name), FILES[name][2]
    rng = np.random.default_rng([zlib.crc32(name.encode()), split])
    chosen = rng.permutation(list(columns))[: round(0.7 * len(columns))]
    named = [term for label in chosen for term in columns[label]]
    table, found = pd.concat(columns.values(), axis=1), []

    def means(values, w):
        return w @ np.nan_to_num(values) / (w @ ~np.isnan(values))

    for _ in range(samples):
        drawn = rng.integers(len(table), size=rows)
        design = svt.Design(table.iloc[drawn].assign(w=weights[drawn]), "w")
        each = design, design.trim(3), design.trim("auto", outcomes=named)
        found.append([means(table.to_numpy()[drawn], own.weights.to_numpy()) for own in each])
    result = _long(
        ratios(np.array(found) - means(table.to_numpy(), weights)), ["weighted", "3", "auto"]
    )
    return result.assign(file=name, named=np.tile(table.columns.isin(named), 3))


def available_polls():
    return POLLS if os.environ.get("SVYTRIM_DATA") else []


def available_files():
    names = [
        name for name, own in FILES.items() if own[0] is None or os.environ.get("SVYTRIM_DATA")
    ]
    return [(name, split) for name in names for split in range(SPLITS)]


def _pair(found):
    worst = found.iloc[found.ratio.argmax()]
    return f"{np.exp(np.log(found.ratio).mean()):.3f} ({worst.ratio:.2f} ± {worst.ratio_mcse:.2f})"


def write_polls(found):
    found = found[found.method != "weighted"]
    rows = [
        [method, *(_pair(each) for _, each in own.groupby("poll", sort=False))]
        for method, own in found.groupby("method", sort=False)
    ]
    fill("evidence.md", "polls", markdown(["Rows; design effect", *found.poll.unique()], rows))


def write_caps(found):
    rows = []
    for name, own in found.groupby("file", sort=False):
        parts = (
            "method == '3' and named",
            "method == 'auto' and named",
            "method == 'auto' and not named",
        )
        rows.append([name, f"{FILES[name][2]:,}", *(_pair(own.query(part)) for part in parts)])
    header = ["File", "Rows", "Cap of 3: named", "Chosen cap: named", "Chosen cap: not named"]
    fill("evidence.md", "caps", markdown(header, rows))
