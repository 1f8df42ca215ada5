"""Models with fixed effects: `auto` beside svyglm's plain weighted fit, and twice the levels."""

import numpy as np

import svytrim as svt
from support.oracle import R

from .timing import COVARIATES, report, seconds, synthetic

MODELS = [("y", "gaussian", "gaussian"), ("event", "binomial", "quasibinomial")]


def with_states(levels, rows=100_000):
    return synthetic(rows).assign(state=np.random.default_rng(1).integers(levels, size=rows))


def fitter(table, response, family, method="auto", clustered=True):
    design = svt.Design(table, "w", strata="s", psu="c" if clustered else None)
    formula = f"{response} ~ {COVARIATES} + factor(state)"
    return lambda: svt.fit(formula, design, family, method=method)


def run():
    table, r = with_states(51), R()
    r.put("d", table)
    r.run("des <- svydesign(~c, strata = ~s, weights = ~w, data = d)")
    for response, family, r_family in MODELS:
        code = f"x <- svyglm({response} ~ {COVARIATES} + factor(state), des, family = {r_family}())"
        both = fitter(table, response, family), lambda code=code: r.run(code)
        # In turns, so that a slow spell of the machine falls on both.
        ours, theirs = np.median([[seconds(work, 1) for work in both] for _ in range(5)], axis=0)
        report(f"auto, {family}, n = 100,000, 60 coefficients: seconds", ours)
        report("  time over svyglm's", ours / theirs, "at most 0.2")
    for clustered in True, False:
        for response, family, _ in MODELS:
            times = [
                seconds(fitter(with_states(levels), response, family, "weighted", clustered))
                for levels in (50, 100, 200, 400)
            ]
            what = f"Weighted, {family}, {'un' * (not clustered)}clustered"
            worst = np.exp(np.diff(np.log(times))).max()
            report(f"{what}: worst doubling of 50 to 400 levels", worst, "at most 2")
