"""Run the risk suite, coefficient by coefficient."""

from dataclasses import replace

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import svytrim as svt
from svytrim._api.fitting import labelled
from svytrim._checks.messages import code_of
from svytrim._inference.analysis import Options, analyse
from svytrim._inference.wald import confidence_limits

from . import (
    populations,
    risk_margins,
    risk_nonresponse,
    risk_outcomes,
    risk_psus,
    risk_report,
    risk_tables,
    risk_weights,
    thin_evidence,
)
from .risk_suite import THIN, cells, ratios

METHODS = labelled(["weighted", "unweighted", "TWT3", "PWTF2", "smooth", "auto"])
PLAIN = Options(n_jobs=1, judge=False)


def _trials(universe, variants, samples, seed):
    """(samples, variants, 5, p): estimate, limits, whether a warning names it, and any at all."""
    rng, found = np.random.default_rng(seed), []
    for _ in range(samples):
        try:
            sample = universe.sample(rng)
            fits = [analyse(sample, *variant) for variant in variants]
        except svt.SvytrimError:
            continue
        if all(fit.converged for fit in fits):
            found.append([_outcome(fit, sample.names) for fit in fits])
    return np.array(found, dtype=float)


def _outcome(fit, names):
    pulled = [n for text in fit.warnings if code_of(text) == "pulled" for n in text.values["terms"]]
    named = [name in pulled[:5] for name in names]  # the text shows no more
    return [fit.coef, *confidence_limits(fit, 0.95), named, [bool(pulled)] * len(names)]


def _score(universe, labels, trials):
    """A row to each variant and coefficient, and to the predictions for 20 of the population."""
    estimate, low, high, named, warned = np.moveaxis(trials, 2, 0)
    errors, width = estimate - universe.truth, np.nanmean(high - low, axis=0)
    covered = 1.0 * ((low <= universe.truth) & (universe.truth <= high))
    lost = covered[:, :1] - covered
    coefficients = ratios(errors) | {
        "bias": errors.mean(axis=0) / errors[:, 0].std(axis=0),
        "coverage": 100 * covered.mean(axis=0),
        "lost": 100 * lost.mean(axis=0),
        "lost_mcse": 100 * lost.std(axis=0) / np.sqrt(len(lost)),
        "width": width / width[0],
        "named": named.mean(axis=0),
        "warned": warned.mean(axis=0),
    }
    people = universe.make.x[np.random.default_rng(0).choice(len(universe.make.x), 20)]
    kinds = ["intercept" if len(universe.names) > 1 else "slope"] + ["slope"] * (width.shape[1] - 1)
    return pd.concat(
        pd.DataFrame({k: v[m] for k, v in found.items()}).assign(
            method=label, term=terms, kind=kind
        )
        for m, label in enumerate(labels)
        for found, terms, kind in (
            (coefficients, universe.names, kinds),
            (ratios(errors @ people.T), [f"row {k}" for k in range(20)], "prediction"),
        )
    )


def measure(cell, again=False):
    """`again` takes five times as many fresh samples, for `auto` alone."""
    labels = ["weighted", "auto"] if again else list(METHODS)
    samples = int(max(600 / cell.cost**0.6, 200)) * (5 if again else 1)
    universe, variants = cell.universe(), [(m, METHODS[m], PLAIN) for m in labels]
    variants.append(("auto", METHODS["auto"], replace(PLAIN, interval="directed")))
    labels.append("directed")
    trials = _trials(universe, variants, samples, [cell.seed, again])
    return _score(universe, labels, trials).assign(
        group=cell.group,
        population=cell.population,
        level=cell.level,
        samples=samples,
        failed=samples - len(trials),
    )


def measure_thin(formula, family, rows):
    """The plain and the corrected intervals of the weighted fit and of `auto`."""
    universe = populations.survey("NASS CDS", formula, family, rows)
    variants = {
        name + suffix: (name, METHODS[name], replace(PLAIN, small_sample=bool(suffix)))
        for name in ("weighted", "auto")
        for suffix in ("", ", `small_sample`")
    }
    found = _score(universe, variants, _trials(universe, variants.values(), 400, rows))
    return found.assign(population=f"{formula.partition(' ~')[0]}, {family}")


def _all(function, arguments):
    jobs = (delayed(function)(*each) for each in arguments)
    return pd.concat(Parallel(n_jobs=-1, batch_size=1, verbose=10)(jobs), ignore_index=True)


def results():
    """The first measurement; the second, of the cells that did worst; and `small_sample`."""
    by_name = {(cell.population, cell.level): cell for cell in cells()}
    first = _all(measure, [(cell,) for cell in sorted(by_name.values(), key=lambda c: -c.cost)])
    worst = pd.concat(risk_report.extremes(first[first.method == "auto"], 2).values())
    worst = pd.concat([worst, risk_report.least_covered(first)])
    names = dict.fromkeys(zip(worst.population, worst.level, strict=True))
    return first, _all(measure, [(by_name[n], True) for n in names]), _all(measure_thin, THIN)


def run_weights():
    if polls := risk_weights.available_polls():
        risk_weights.write_polls(_all(risk_weights.measure_poll, polls))
    risk_weights.write_caps(_all(risk_weights.measure_cap, risk_weights.available_files()))


def run():
    risk_margins.write(_all(risk_margins.measure_margins, risk_margins.available()))
    risk_psus.write(_all(risk_psus.measure_psus, risk_psus.MODELS))
    risk_report.write(*results())
    run_weights()
    risk_nonresponse.write(_all(risk_nonresponse.measure_nonresponse, risk_nonresponse.CASES))
    risk_tables.write(_all(risk_tables.measure_table, risk_tables.available()))
    risk_outcomes.write(_all(risk_outcomes.measure_outcome, risk_outcomes.available()))
    thin_evidence.write(_all(thin_evidence.measure_warning, thin_evidence.CASES))
