"""Ordinal and Cox `auto` beside survey's plain weighted fits: 100,000 rows and 15 covariates."""

import numpy as np

import svytrim as svt
from support.oracle import R

from .timing import COVARIATES, report, seconds, synthetic

RIGHT = f"{COVARIATES} + " + " + ".join(f"u{j}" for j in range(6))
MODELS = [("factor(grade)", "ordinal", "svyolr"), ("Surv(time, event)", "cox", "svycoxph")]


def _table(n):
    table, rng = synthetic(n), np.random.default_rng(1)
    more = {f"u{j}": rng.normal(size=n) for j in range(6)}
    return table.assign(
        **more, grade=np.digitize(table.y, [-2, -1, 0]), time=rng.exponential(np.exp(-table.y / 3))
    )


def _fitter(table, response, family):
    design = svt.Design(table, "w", strata="s", psu="c")
    return lambda: svt.fit(f"{response} ~ {RIGHT}", design, family)


def run():
    table, r = _table(100_000), R()
    r.put("d", table)
    r.run("des <- svydesign(~c, strata = ~s, weights = ~w, data = d)")
    for response, family, peer in MODELS:
        ours = seconds(_fitter(table, response, family))
        theirs = seconds(lambda code=f"x <- {peer}({response} ~ {RIGHT}, des)": r.run(code), 1)
        report(f"auto, {family}, n = 100,000: seconds", ours)
        report(f"  time over {peer}'s", ours / theirs, "at most 0.5")
    report(
        "  on ten times the rows: time over that",
        seconds(_fitter(_table(1_000_000), response, family)) / ours,
        "at most 13",
    )
