"""`compare` at its defaults on NASS CDS, beside one jackknifed svyglm fit."""

import warnings

import numpy as np

import svytrim as svt
from support.oracle import R

from .timing import report, seconds

FORMULA = "dead ~ seatbelt + airbag + frontal + sex + ageOFocc + occRole + dvcat + factor(yearacc)"


def comparer():
    design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
    return lambda: svt.compare(FORMULA, design, "binomial")


def run():
    r = R()
    r.put("d", svt.datasets.nass_cds().query("weight > 0"))
    r.run("des <- as.svrepdesign(svydesign(~psu, weights = ~weight, data = d))")
    both = comparer(), lambda: r.run(f"x <- svyglm({FORMULA}, des, family = quasibinomial())")
    with warnings.catch_warnings(action="ignore"):
        # In turns, so that a slow spell of the machine falls on both.
        ours, theirs = np.median([[seconds(work, 1) for work in both] for _ in range(3)], axis=0)
    report("compare, logistic, NASS CDS, 16 coefficients: seconds", ours)
    report("  time in jackknifed svyglm fits", ours / theirs, "at most 1")
