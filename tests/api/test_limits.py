"""Each limit refuses before it allocates: here, inside caps on memory and processor time."""

import json
import subprocess
import sys

import pytest

import svytrim as svt

CASES = {
    "an identifier as a factor": "svt.fit('y ~ factor(id)', design)",
    "an identifier as text": "svt.fit('y ~ name', design)",
    "a wide interaction": "svt.fit('y ~ factor(id %% 90):factor(id %% 91):factor(id %% 97)', design)",
    "a wide polynomial": "svt.fit('y ~ poly(y, 50000)', design)",
    "a power of terms": "svt.fit('y ~ (' + '+'.join(f'I(y^{k})' for k in range(40)) + ')^9', design)",
    "a product of terms": "svt.fit('y ~ ' + '*'.join(f'I(y^{k})' for k in range(40)), design)",
    "rows by coefficients": "svt.fit('y ~ poly(y, 900)', design)",
    "levels by rows, calibrated": "svt.fit('y ~ factor(id %% 900)', calibrated, method='weighted')",
    "an identifier as weight strata": "svt.fit('y ~ 1', design, method=svt.Pool(weight_strata='id'))",
    "a count of weight strata": "svt.Pool(weight_strata=10**6)",
    "runs by coefficients": "svt.fit('y ~ factor(id %% 150)', small, method=svt.Pool(weight_strata=200))",
    "smoothed": "svt.fit('y ~ factor(id %% 50)', small, method=svt.Smooth('ar1', weight_strata=200))",
    "a jackknife of rows": "design.with_replicates()",
    "a bootstrap": "design.with_replicates('bootstrap', count=10**9)",
    "a matrix of replicates": "design.with_replicates('bootstrap', count=5000).replicate_weights",
    "balanced strata": "svt.Design(table, 'w', strata='pair').with_replicates('brr')",
    "an identifier as calibration": "design.calibrate('~ name', [1])",
    "draws": "svt.Smooth('laplace', draws=10**9)",
    "chains by draws": "svt.Smooth('laplace', chains=64, draws=10**6)",
    "samples": "svt.simulate('elliott-7/v=3', samples=10**9)",
    "panels": "svt.fit('y ~ factor(id %% 70)', small, method='weighted').plot()",
}
_SCRIPT = """
import json, resource, sys
import numpy as np, pandas as pd, svytrim as svt
rng, ids = np.random.default_rng(0), np.arange(600_000)
table = pd.DataFrame({"id": ids, "pair": ids // 2, "y": rng.random(len(ids)), "w": 1 + rng.random(len(ids))})
table["name"] = "p" + table.id.astype(str)
design, small = svt.Design(table, "w"), svt.Design(table.head(3000), "w")
calibrated = design.calibrate("~ y", [900_000, 450_000])
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**30,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (90, 90))
for name, code in json.loads(sys.argv[1]).items():
    try:
        outcome = repr(type(eval(code)))
    except Exception as error:
        outcome = f"{type(error).__name__}: {error}"
    print(json.dumps([name, outcome]), flush=True)
"""


pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")


def _capped(cases):
    done = subprocess.run(
        [sys.executable, "-c", _SCRIPT, json.dumps(cases)], capture_output=True, text=True
    )
    outcomes = dict(map(json.loads, done.stdout.splitlines()))
    return {name: outcomes.get(name, done.stderr) for name in cases}


@pytest.mark.slow
def test_each_limit_refuses_within_a_gigabyte():
    others = {
        name: text
        for name, text in _capped(CASES).items()
        if not (text.startswith("SvytrimError") and "limit of" in text)
    }
    assert others == {}


@pytest.mark.slow
def test_a_fixed_effect_that_would_fill_four_gigabytes_is_fitted_within_one():
    code = "svt.fit('y ~ factor(id %% 900)', design, method='weighted')"
    assert _capped({"fit": code}) == {"fit": repr(svt.Fit)}
