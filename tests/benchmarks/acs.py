"""A file shaped like the five-year ACS: 16 million rows, 60 coefficients and 80 replicates."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow.parquet import ParquetWriter

from .timing import report

FORMULA = "income ~ age + I(age^2) + hours + sex + factor(education) + married + factor(state)"


def _piece(rng, n):
    size, age = rng.normal(size=n), rng.integers(16, 95, n, dtype=np.int32)
    weight = np.exp(2.8 + 0.65 * size).astype(np.int32) + 1
    levels = {"hours": 60, "sex": 2, "education": 5, "married": 2, "state": 51}
    columns = {name: rng.integers(count, size=n, dtype=np.int32) for name, count in levels.items()}
    columns |= {
        "age": age,
        "income": 0.01 * age + 0.01 * size + rng.normal(size=n),
        "PWGTP": weight,
    }
    factors = np.array([0.29, 1, 1, 1.71])
    for k in range(1, 81):
        columns[f"PWGTP{k}"] = (weight * factors[rng.integers(4, size=n)] + 0.5).astype(np.int32)
    return pa.table(columns)


def write(path, rows=16_000_000):
    rng = np.random.default_rng(0)
    with ParquetWriter(path, _piece(rng, 1).schema) as file:
        for _ in range(rows // 1_000_000):
            file.write_table(_piece(rng, 1_000_000))


def measure(path, method):
    """The whole command, in a process of its own."""
    design = ["--weights", "PWGTP", "--replicates", r"PWGTP\d+", "--replicate-type", "sdr", "--mse"]
    command = [sys.executable, "-m", "svytrim", "fit", path, FORMULA, *design, "--method", method]
    start = time.perf_counter()
    with subprocess.Popen([*command, "--format", "csv"], stdout=subprocess.PIPE) as process:
        assert len(process.stdout.readlines()) == 61
        peak = os.wait4(process.pid, 0)[2].ru_maxrss * 1024
    report(f"ACS-shaped Parquet, {method}: seconds", time.perf_counter() - start)
    report("  peak GB", peak / 1e9, "under 12")


def run():
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder) / "acs.parquet")
        for method in "weighted", "auto":
            measure(path, method)
