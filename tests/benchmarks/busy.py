"""`compare` and a default fit while another program has one core, beside the same with one thread."""

import subprocess
import sys

import numpy as np

import svytrim as svt

from .comparing import FORMULA
from .timing import in_fresh_process, report, seconds


def run():
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as other:
        try:
            # In turns, so that a slow spell of the machine falls on both.
            times = [
                [
                    in_fresh_process("-m", __name__),
                    in_fresh_process("-m", __name__, OPENBLAS_NUM_THREADS="1"),
                ]
                for _ in range(3)
            ]
        finally:
            other.kill()
    usual, alone = np.median(times, axis=0)
    for name, ratio in zip(("compare", "a default fit"), usual / alone, strict=True):
        report(f"With one core busy, {name}: time over that with one thread", ratio, "at most 1.3")


if __name__ == "__main__":
    model = FORMULA, svt.Design(svt.datasets.nass_cds(), "weight", psu="psu"), "binomial"
    print(seconds(lambda: svt.compare(*model), 1), seconds(lambda: svt.fit(*model), 5))
