"""`compare` at its defaults on NASS CDS, beside one jackknifed svyglm fit."""

import warnings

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
    theirs = seconds(lambda: r.run(f"x <- svyglm({FORMULA}, des, family = quasibinomial())"), 2)
    with warnings.catch_warnings(action="ignore"):
        ours = seconds(comparer(), 2)
    report("compare, logistic, NASS CDS, 16 coefficients: seconds", ours)
    report("  time in jackknifed svyglm fits", ours / theirs, "at most 1")
