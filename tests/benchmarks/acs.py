"""A file shaped like the five-year ACS: 16 million rows, 60 coefficients and 80 replicates."""

import io
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow.parquet import ParquetWriter

from .timing import report

FORMULA = "income ~ age + I(age^2) + hours + sex + factor(education) + married + factor(state)"
DESIGN = ["--weights", "PWGTP", "--replicates", r"PWGTP\d+", "--replicate-type", "sdr", "--mse"]
DESIGN += ["--format", "csv"]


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


def write(path, rows):
    rng = np.random.default_rng(0)
    with ParquetWriter(path, _piece(rng, 1).schema) as file:
        for _ in range(rows // 800_000):
            file.write_table(_piece(rng, 800_000))


class Run(NamedTuple):
    output: str
    seconds: float
    gigabytes: float


def measure(*arguments):
    """The whole of a Python command, in a process of its own."""
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, "-m", *arguments], stdout=subprocess.PIPE) as process:
        output = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return Run(output, time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9)


def fit(path, method):
    return measure("svytrim", "fit", path, FORMULA, *DESIGN, "--method", method)


def beside_plain_sums(path):
    write(path, 4_000_000)
    plain, ours = measure("benchmarks.plain_sums", path), fit(path, "weighted")
    errors = pd.read_csv(io.StringIO(ours.output), index_col="term").std_error
    assert np.isclose(errors["hours"], float(plain.output), rtol=1e-6, atol=0)
    report("4 million rows, weighted: seconds", ours.seconds)
    report("  time over that of plain streamed sums", ours.seconds / plain.seconds, "at most 2.5")
    report("  peak GB", ours.gigabytes, "at most 1.5")
    report("  peak GB of the plain sums", plain.gigabytes)


def run():
    with tempfile.TemporaryDirectory() as folder:
        beside_plain_sums(path := Path(folder) / "acs.parquet")
        write(path, 1_600_000)
        tenth = fit(path, "weighted")
        write(path, 16_000_000)
        runs = {method: fit(path, method) for method in ("weighted", "auto")}
        table = "svytrim", "table", path, "income", "--by", "state", *DESIGN
        runs["means by state"] = measure(*table)
        runs["medians by state"] = measure(*table, "--statistic", "quantile")
    for name, own in runs.items():
        report(f"16 million rows, {name}: seconds", own.seconds)
        report("  peak GB", own.gigabytes, "at most 4")
    report("Ten times the rows: the time", runs["weighted"].seconds / tenth.seconds, "at most 13")
