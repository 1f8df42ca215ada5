"""From the tests folder: python -m benchmarks speed | acs | papers | risk | steps."""

import os
import sys
import warnings
from importlib import import_module

SUITES = {
    "speed": [
        "pooling",
        "mcmc",
        "replicates",
        "tables",
        "raking",
        "nonresponse",
        "reading",
        "wide",
        "comparing",
        "busy",
        "outcomes",
        "scaling",
        "growth",
    ],
    "acs": ["acs"],
    "papers": ["papers"],
    "risk": ["risk"],
    "steps": ["steps"],
}

if len(sys.argv) != 2 or sys.argv[1] not in SUITES:
    sys.exit(__doc__)
if sys.argv[1] == "speed":  # its fits are not read, so advice on them is noise
    warnings.simplefilter("ignore", import_module("svytrim").SvytrimWarning)
for name in SUITES[sys.argv[1]]:
    if name in ("replicates", "tables") and not os.environ.get("SVYTRIM_DATA"):
        print(f"Skipped the benchmark of {name}, which needs recs2015_brr.csv in SVYTRIM_DATA.")
    else:
        import_module(f"benchmarks.{name}").run()
