"""Measurements that the benchmarks share."""

import os
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pandas as pd
from scipy.special import expit

COVARIATES = " + ".join(f"x{j}" for j in range(1, 10))


def seconds(work, repeats=3):
    """The best of a few runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def in_fresh_process(*arguments, **variables):
    """The numbers that Python prints, given these arguments and these variables in its environment."""
    command = [sys.executable, "-W", "ignore", *arguments]
    done = subprocess.run(command, env=os.environ | variables, check=True, capture_output=True)
    return np.array(done.stdout.split(), dtype=float)


def peak_bytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def synthetic(n):
    """Ten coefficients, 50 strata of 4 PSUs, and continuous, mildly informative weights."""
    rng = np.random.default_rng(0)
    x, size = rng.normal(size=(9, n)), rng.normal(size=n)
    eta = 0.2 * x.sum(axis=0) + 0.1 * size * (1 + x[0]) - 1
    columns = {f"x{j + 1}": x[j] for j in range(9)}
    columns |= {"y": eta + rng.normal(size=n), "event": rng.binomial(1, expit(eta))}
    psu = rng.integers(200, size=n)
    return pd.DataFrame(columns | {"w": np.exp(size), "s": psu // 4, "c": psu})


def report(what, value, target=""):
    print(f"{what:<72}{value:>10.3g}  {target}", flush=True)
