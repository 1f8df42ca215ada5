"""The risk suite's margins and their contrasts: moved together, and each on its own as version 0.3 did."""

import os
import zlib
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import svytrim as svt
from svytrim._api.simulation import universe_of
from svytrim._inference.analysis import Options, analyse
from svytrim._inference.wald import confidence_limits
from svytrim._model.families import Family
from svytrim._results.context import MarginRequest

from .pages import fill, markdown
from .risk_outcomes import DEATH, OCCUPANT, WIDE, design_of
from .risk_suite import ratios

_SEVERE = f"I(injSeverity >= 3) ~ {OCCUPANT}"
_AGES = {"ageOFocc": [20, 40, 60, 80]}
_GENERATED = [
    ("binomial", f"event ~ {WIDE}", MarginRequest("z")),
    ("binomial", "event ~ z * x0 + x1", MarginRequest("z", by="x1 > 0")),
    ("gaussian", "latent ~ z * x0 + I(x0^2)", MarginRequest("x0", at={"x0": [-1, 0, 1]})),
    ("poisson", "visits ~ band + x0", MarginRequest("band")),
    ("ordinal", "grade ~ z + x0 + x1", MarginRequest("z")),
    ("cox", "Surv(time, died) ~ z + x0 + x1", MarginRequest("z", time=1)),
]
# population (as in risk_outcomes.py), family, formula, margins, rows drawn
CASES = [
    *((signal, *case, 2000) for case in _GENERATED for signal in (0, 0.3, 0.6)),
    ("1 in 30", *_GENERATED[1], 2000),
    ("NASS CDS", "binomial", _SEVERE, MarginRequest("seatbelt", by="sex"), 4000),
    ("NASS CDS", "binomial", _SEVERE, MarginRequest("airbag"), 4000),
    (
        "NASS CDS",
        "gaussian",
        f"injSeverity ~ {OCCUPANT}",
        MarginRequest("ageOFocc", at=_AGES),
        4000,
    ),
    ("NASS CDS", "gaussian", "injSeverity ~ dvcat + seatbelt + sex", MarginRequest("dvcat"), 4000),
    ("NASS CDS", "binomial", "seatbelt ~ factor(yearacc) + sex", MarginRequest("yearacc"), 4000),
    ("NASS CDS", "gaussian", "ageOFocc ~ sex * seatbelt + airbag", MarginRequest("sex"), 4000),
    ("NASS CDS", "ordinal", f"injSeverity ~ {OCCUPANT}", MarginRequest("seatbelt"), 4000),
    ("NHANES III", "gaussian", "sbp ~ age + bmi + factor(race)", MarginRequest("race"), 3000),
    ("NHANES III", "cox", DEATH, MarginRequest("smk", time=120), 3000),
]


def available():
    return [each for each in CASES if each[0] != "NHANES III" or os.environ.get("SVYTRIM_DATA")]


def _with_margins(model, margins, survey, rows):
    return margins.on_rows(survey, rows, model(survey, rows))


def _trial(sample):
    """(4, 3, k): estimates and limits: weighted, each on its own, together, and directed."""
    options = Options(n_jobs=1, judge=False)
    alone = replace(sample, statistic=replace(sample.statistic, change=None))
    directed = analyse(sample, "auto", svt.Auto(), replace(options, interval="directed"))
    if not directed.converged:
        raise svt.SvytrimError("No convergence.")
    found = (
        directed.weighted,
        analyse(alone, "auto", svt.Auto(), options),
        replace(directed, anchored=None),
        directed,
    )
    return [[each.coef, *confidence_limits(each, 0.95)] for each in found]


def _measure(population, family, formula, request, n, samples):
    design = design_of(population, family)
    universe = universe_of(design, formula, Family.named(family), [], n)
    [whole], *_ = svt.fit(formula, design, family)._source.margin_samples(request)
    make = partial(_with_margins, universe.make, whole.statistic)
    universe, truth, trials = (
        replace(universe, make=make, names=whole.names),
        whole.weighted.coef,
        [],
    )
    rng = np.random.default_rng(zlib.crc32(f"{population}{formula}".encode()))
    for _ in range(samples):
        try:
            trials.append(_trial(universe.sample(rng)))
        except svt.SvytrimError:
            continue
    estimate, low, high = np.moveaxis(np.array(trials), 2, 0)
    width = (high - low).mean(axis=0)
    found = ratios(estimate - truth) | {
        "coverage": 100 * ((low <= truth) & (truth <= high)).mean(axis=0),
        "width": width / width[0],
    }
    facts = {
        "case": f"{population}: {formula}, {request.variable}",
        "failed": samples - len(trials),
    }
    return pd.concat(
        pd.DataFrame({k: v[m] for k, v in found.items()}).assign(
            rule=rule, term=whole.names, **facts
        )
        for m, rule in enumerate(["weighted", "alone", "together", "directed"])
    )


def measure_margins(population, family, formula, request, n, samples=300):
    """The margins and their differences have the same samples."""
    return pd.concat(
        _measure(
            population, family, formula, request._replace(contrast=contrast), n, samples
        ).assign(what=what)
        for what, contrast in (("Margins", None), ("Contrasts", "difference"))
    )


def _mean_ratio(rows):
    by_case = (rows.ratio**2).groupby(rows.case).mean() ** 0.5
    return f"{np.exp(np.log(by_case).mean()):.3f}"


def write(found):
    rows, is_real = [], found.case.str.match("NASS|NHANES")
    for what, own in found.assign(is_real=is_real).groupby("what", sort=False):
        weighted = own[own.rule == "weighted"].coverage.to_numpy()
        for rule, label in ("alone", "each on its own"), ("together", "**together**"):
            each = own[own.rule == rule]
            worst = each.iloc[each.ratio.argmax()]
            rows.append([
                f"{what}, {label}",
                *map(_mean_ratio, (each[each.is_real], each[~each.is_real], each)),
                f"{worst.ratio:.2f} ± {worst.ratio_mcse:.2f}",
                f"{(weighted - each.coverage).max():.1f}",
            ])  # fmt: skip
    header = ["", "Real surveys", "Generated", "All", "Worst", "Most coverage lost"]
    cases, directed = found.drop_duplicates("case"), found[found.rule == "directed"]
    facts = (
        f"{len(cases)} models, of which {found[is_real].case.nunique()} are of real surveys. Samples left "
        f"out because a fit failed: {cases.failed.sum()}. Directed intervals averaged "
        f"{directed.width.groupby(directed.case).mean().mean():.2f} of the weighted length, and covered "
        f"{directed.coverage.mean():.1f}% against {found[found.rule == 'weighted'].coverage.mean():.1f}%."
    )
    fill("evidence.md", "margins", f"{markdown(header, rows)}\n\n{facts}")
