"""Effective draws a second beside JAGS with its glm module: one chain of 2,000 + 8,000."""

import os
import subprocess
import sys
import tempfile
import time

import svytrim as svt
from support import jags
from support.oracle import R
from svytrim._estimators.mcmc.diagnostics import bulk_ess

from .timing import report, seconds

_FIRST_USE = """
import svytrim as svt
design = svt.Design(svt.datasets.nhanes().head(200), "WTMEC2YR")
svt.fit("HI_CHOL ~ 1", design, "binomial", method=svt.Smooth("laplace"))
"""


def run():
    r = R()
    for family, target in ("gaussian", "at least 15"), ("binomial", "at least 10"):
        for published in True, False:
            ratio = _against_jags(r, family, published)
            name = "HWS" if published else "unit-free Laplace"
            report(f"{name}, {family}: effective draws a second, over JAGS's", ratio, target)
    with tempfile.TemporaryDirectory() as cache:
        command, env = [sys.executable, "-c", _FIRST_USE], os.environ | {"NUMBA_CACHE_DIR": cache}
        first = seconds(
            lambda: subprocess.run(command, env=env, check=True, capture_output=True), 1
        )
    report("First use of a sampler, with compilation: seconds", first, "under 20")


def _against_jags(r, family, published):
    """Our time covers the whole of `fit`; JAGS's leaves out its mapping to B."""
    table = jags.stratified_sample(family, 1000, 20)
    method = svt.Smooth("laplace", published=published, chains=1, warmup=2000, draws=8000)

    def fit():
        return svt.fit("y ~ x", svt.Design(table, "w"), family, method=method, seed=1)

    ours = fit().details["diagnostics"].ess_bulk.min() / seconds(fit)
    start = time.perf_counter()
    beta = jags.sample(r, table, family, published, 2000, 8000)
    elapsed = time.perf_counter() - start
    theirs = min(bulk_ess(b[None]) for b in jags.to_population(beta, table, family, published).T)
    report("  JAGS: seconds", elapsed)
    return ours / (theirs / elapsed)
