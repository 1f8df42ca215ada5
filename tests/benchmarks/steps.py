"""How often an interval covers the estimator's own mean, after each pair of weighting steps."""

import warnings

import numpy as np
from joblib import Parallel, delayed

import svytrim as svt
from support.steps import WEIGHTING, related_sample, to_another_survey, with_response

from .pages import fill, markdown

SAMPLES = 1000


def _with_replacement(seed):
    return svt.Design(related_sample(seed, psus=60, size=20), "w", psu="psu")


def _half_of_a_population(seed):
    """Who responds is drawn afresh, and is no fixed trait of the population's rows."""
    rng, population = np.random.default_rng(seed), related_sample(0, psus=120, size=20)
    drawn = population[population.psu.isin(rng.choice(120, 60, replace=False))]
    table = with_response(drawn.assign(w=2 * drawn.w, psus=120), rng)
    return svt.Design(table, "w", psu="psu", fpc="psus")


def _steps(seed):
    return WEIGHTING | {"rake to another survey": to_another_survey(seed)}


def one_sample(draw, seed):
    """(first, second, 2, 3): estimates and their limits. z has mean 0, so the intercept is y's mean."""
    design, steps = draw(seed), _steps(seed).values()
    with warnings.catch_warnings(action="ignore", category=svt.SvytrimWarning):
        once = [first(design) for first in steps]
        return [[_interval(second(each)) for second in steps] for each in once]


def _interval(design):
    fit = svt.fit("y ~ z", design, method="weighted")
    return np.column_stack([fit.coef, fit.confint()])


def write(name, found):
    estimate, low, high = np.moveaxis(np.array(found), -1, 0)
    centre, names = estimate.mean(axis=0), list(_steps(0))
    lowest = 100 * ((low <= centre) & (centre <= high)).mean(axis=0).min(axis=-1)
    rows = [
        [f"{k + 1}. {names[k]}", *(f"{each:.1f}" for each in row)] for k, row in enumerate(lowest)
    ]
    header = ["First step, then step", *range(1, len(names) + 1)]
    fill("evidence-tables.md", name, markdown(header, rows))


DRAWS = {"steps": _with_replacement, "steps, half": _half_of_a_population}


def run():
    for name, draw in DRAWS.items():
        tasks = (delayed(one_sample)(draw, seed) for seed in range(SAMPLES))
        write(name, Parallel(n_jobs=-1, verbose=5)(tasks))
