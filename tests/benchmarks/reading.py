"""The command line's reading of a CSV file shaped like BRFSS's, beside pandas.read_csv(usecols=)."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from .timing import in_fresh_process, report

FORMULA, USED = "q1 ~ q2 + q3 + factor(q4) + factor(q5) + q200", [1, 2, 3, 4, 5, 200]
# Each runs in a process of its own, and prints its seconds and the memory that it added at its peak.
_MEASURE = """
import sys, time
{setup}
def memory(kind):
    return int(open("/proc/self/status").read().split(kind)[1].split()[0])
start, before = time.perf_counter(), memory("VmRSS:")
{work}
print(time.perf_counter() - start, memory("VmHWM:") - before)"""
_COMMAND = f"['fit', sys.argv[1], {FORMULA!r}, '--weights', 'w', '--strata', 's', '--psu', 'id']"
SIDES = {
    "svytrim": (
        f"from svytrim._cli import arguments, inputs; args = arguments.parser().parse_args({_COMMAND})",
        "inputs.table(args, args.file)",
    ),
    "pandas": (
        "import pandas",
        f"pandas.read_csv(sys.argv[1], usecols={['w', 's', 'id', *(f'q{k}' for k in USED)]})",
    ),
}


def write(path, rows=430_000):
    """350 columns of short codes, many of them blank."""
    rng = np.random.default_rng(0)
    codes = np.array(["", "", "", "1", "2", "9", "14", "88"])[rng.integers(8, size=(5_000, 347))]
    answers = [",".join(row) for row in codes]
    with path.open("w") as file:
        print("s,id,w", *(f"q{k}" for k in range(347)), sep=",", file=file)
        for k, weight in enumerate(rng.lognormal(5, 1, rows)):
            print(k % 2_000, 2019_000_000 + k, weight, answers[k * 7 % 5_000], sep=",", file=file)


def _measure(side, path):
    setup, work = SIDES[side]
    return in_fresh_process("-c", _MEASURE.format(setup=setup, work=work), path)


def run():
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder) / "brfss.csv")
        assert len(pd.read_csv(path, nrows=1).columns) == 350
        ours, theirs = np.median(
            [[_measure(side, path) for side in SIDES] for _ in range(3)], axis=0
        )
        report(f"A CSV file of {path.stat().st_size / 1e6:.0f} MB: seconds to read", ours[0])
    report("  time over pandas.read_csv(usecols=)", ours[0] / theirs[0], "at most 1.5")
    report("  peak MB", ours[1] / 1e3)
    report("  peak memory over pandas.read_csv(usecols=)", ours[1] / theirs[1], "at most 1.5")
