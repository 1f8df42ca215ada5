"""From the tests folder: python -m benchmarks speed | acs | papers | risk."""

import os
import sys
from importlib import import_module

SUITES = {
    "speed": ["pooling", "mcmc", "replicates", "reading", "wide", "comparing", "scaling"],
    "acs": ["acs"],
    "papers": ["papers"],
    "risk": ["risk"],
}

if len(sys.argv) != 2 or sys.argv[1] not in SUITES:
    sys.exit(__doc__)
for name in SUITES[sys.argv[1]]:
    if name == "replicates" and not os.environ.get("SVYTRIM_DATA"):
        print("Skipped the replicate benchmark, which needs recs2015_brr.csv in SVYTRIM_DATA.")
    else:
        import_module(f"benchmarks.{name}").run()
