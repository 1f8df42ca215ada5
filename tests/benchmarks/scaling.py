"""`auto` beside svyglm's plain weighted fit, and from ten thousand rows to ten million."""

import numpy as np

import svytrim as svt
from support.oracle import R

from .timing import COVARIATES, peak_bytes, report, seconds, synthetic

MODELS = [("y", "gaussian", "gaussian"), ("event", "binomial", "quasibinomial")]


def _fitter(table, response, family):
    design = svt.Design(table, "w", strata="s", psu="c")
    return lambda: svt.fit(f"{response} ~ {COVARIATES}", design, family)


def beside_svyglm():
    table, r = synthetic(100_000), R()
    r.put("d", table)
    r.run("des <- svydesign(~c, strata = ~s, weights = ~w, data = d)")
    for response, family, r_family in MODELS:
        code = f"x <- svyglm({response} ~ {COVARIATES}, des, family = {r_family}())"
        both = _fitter(table, response, family), lambda code=code: r.run(code)
        # In turns, so that a slow spell of the machine falls on both.
        ours, theirs = np.median([[seconds(work, 1) for work in both] for _ in range(11)], axis=0)
        ratio = ours / theirs
        report(f"auto, {family}, n = 100,000: time over svyglm's", ratio, "at most 1")


def run():
    beside_svyglm()
    for response, family, _ in MODELS:
        last = None
        for power in range(4, 8):
            fit = _fitter(synthetic(10**power), response, family)
            cost = seconds(fit), peak_bytes(fit) / 1e6
            for k, unit in enumerate(("seconds", "MB at the peak")):
                growth = f"{cost[k] / last[k]:.1f} times the last; at most 13" if last else ""
                report(f"auto, {family}, n = {10**power:,}: {unit}", cost[k], growth)
            last = cost
