"""Each public job at a usual size, with ten times the rows, and with ten times the groups."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import svytrim as svt

from .pages import fill, markdown
from .timing import peak_bytes, report, seconds

TARGETS = {"age": {"a": 0.1, "b": 0.2, "c": 0.3, "d": 0.4}, "event": {0: 0.5, 1: 0.5}}


def design_with(rows, groups):
    """It has no clusters, which is the dearer case."""
    rng, k = np.random.default_rng(0), np.arange(rows)
    columns = {
        "y": rng.exponential(size=rows),
        "x": rng.normal(size=rows),
        "w": rng.uniform(1, 5, rows),
        "g": pd.Series(k % groups).map("g{}".format),
        "age": np.array(list("abcd"))[k // groups % 4],
        "event": k // (4 * groups) % 2,
    }
    return svt.Design(pd.DataFrame(columns), "w")


def _later(make, use):
    """Only `use` is measured."""

    def job(design):
        made = make(design)
        return lambda: use(made)

    return job


def _now(use):
    return _later(lambda design: design, use)


def _model(design):
    return svt.fit("event ~ g + x", design, "binomial")


def _raked(design):
    return design.rake(TARGETS, within="g")


def _written_and_read(design):
    with tempfile.TemporaryDirectory() as folder:
        design.write(path := Path(folder, "weights.dta"), keep=["g", "y"])
        svt.read(path)


JOBS = {
    "fit": _now(_model),
    "margins": _later(_model, lambda fit: fit.margins("g")),
    "slopes": _later(_model, lambda fit: fit.slopes("x", by="g")),
    "predict": _later(_model, lambda fit: fit.predict(se=True)),
    "compare": _now(lambda d: svt.compare("y ~ g", d, methods=["weighted", "auto"])),
    "mean": _now(lambda d: svt.mean(["y", "age"], d, by="g")),
    "total": _now(lambda d: svt.total("y", d, by="g")),
    "ratio": _now(lambda d: svt.ratio("x", "y", d, by="g")),
    "quantile": _now(lambda d: svt.quantile("y", d, by="g")),
    "sd": _now(lambda d: svt.sd("y", d, by="g")),
    "crosstab, weighted": _now(lambda d: svt.crosstab("age", "g", d, method="weighted")),
    "crosstab": _now(lambda d: svt.crosstab("age", "g", d)),
    "survival": _now(lambda d: svt.survival("Surv(y, event)", d, by="g")),
    "Table 1": _now(lambda d: svt.describe(["y", "x", "age", "event"], d, by="g", median="y")),
    "simulate": _later(
        lambda d: svt.mean("y", d, by="g"),
        lambda table: table.simulate(["auto"], samples=5, seed=1),
    ),
    "raking within": _now(_raked),
    "a mean after raking within": _later(_raked, lambda d: svt.mean("y", d, method="weighted")),
    "a chosen cap": _now(lambda d: d.trim("auto", outcomes="y", by="g")),
    "audit": _later(lambda d: d.trim(1.5), lambda d: d.audit("y", by="g")),
    "write and read": _now(_written_and_read),
}


def _cost(job, rows, groups):
    work = JOBS[job](design_with(rows, groups))
    return np.array([seconds(work, 2), peak_bytes(work) / 1e6])


def run():
    lines = []
    for job in JOBS:
        usual = _cost(job, 10_000, 5)
        growth = [_cost(job, *size) / usual for size in ((100_000, 5), (10_000, 50))]
        lines.append(
            [
                job,
                f"{usual[0]:.2g} s, {usual[1]:.0f} MB",
                *("{:.1f}, {:.1f}".format(*x) for x in growth),
            ]
        )
        print(*lines[-1], sep="; ", flush=True)
    header = ["Job", "10,000 rows in 5 groups", "Ten times the rows", "Ten times the groups"]
    fill("speed.md", "growth", markdown(header, lines))
    for job, rows, groups in ("Table 1", 1_000_000, 5), ("margins", 100_000, 51):
        peak = peak_bytes(JOBS[job](design_with(rows, groups))) / 1e6
        report(f"{job}, {rows:,} rows in {groups} groups: MB at the peak", peak, "under 1,000")
