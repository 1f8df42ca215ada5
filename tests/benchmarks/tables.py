"""300 means on stacked RECS (102,348 rows, 96 replicates) beside svy, and ten times the cells."""

import sys
from functools import partial

import numpy as np

import svytrim as svt

from .replicates import recs_designs, stacked_recs
from .timing import in_fresh_process, report, seconds


def _jobs():
    """Our table by a method, and svy's."""
    table, rng = stacked_recs(), np.random.default_rng(0)
    table = table.assign(
        **{f"by{k}": rng.integers(k, size=len(table)) for k in (300, 3_000, 30_000)}
    )
    design, peer = recs_designs(table)

    def ours(method="weighted", by="by300"):
        return svt.mean("TOTALDOL", design, by=by, method=method).tidy()

    def theirs():
        return peer.estimation.mean("TOTALDOL", by="by300", method="replication")

    return {"weighted": ours, "auto": partial(ours, "auto"), "svy": theirs}


def _report(what, weighted, auto, svy, targets=("", "")):
    report(f"{what}: seconds", weighted)
    report("  seconds by auto", auto)
    report("  svy's time over ours", svy / weighted, targets[0])
    report("  svy's time over auto's", svy / auto, targets[1])


def run():
    jobs = _jobs()
    errors = sorted(each.se for each in jobs["svy"]().estimates)
    assert np.allclose(errors, sorted(jobs["weighted"]().std_error), rtol=1e-3)
    # In turns, so that a slow spell of the machine falls on all.
    times = np.median([[seconds(job, 1) for job in jobs.values()] for _ in range(21)], axis=0)
    _report("300 means, 96 replicates", *times, ("at least 2", "at least 1"))
    for cells in 3_000, 30_000:
        many = seconds(partial(jobs["auto"], f"by{cells}"))
        report(f"  auto on {cells:,} cells: time over that on 300", many / times[1])
    first = [[in_fresh_process("-m", __name__, name)[0] for name in jobs] for _ in range(3)]
    _report("The same, as a process's first table", *np.median(first, axis=0))


if __name__ == "__main__":
    print(seconds(_jobs()[sys.argv[1]], 1))
