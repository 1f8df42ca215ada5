"""Sizes past which svytrim refuses before it allocates. vignettes/limits.md lists them."""

import math
import os
import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from .errors import SvytrimError

COEFFICIENTS = 1_000
# Products that expanding a formula may form, before repeats are merged.
TERMS = 100_000
ESTIMATES = 2_000_000  # in a table: cells x terms
DOTS = 300  # cells in a plot
OUTCOMES = 100  # levels of an ordinal or multinomial response
COUNT = 1_000_000  # in a negative binomial model
WEIGHT_STRATA = 200
ESTIMATED_TARGETS = 2_000  # cells of a raking that carry their sampling error
REPLICATES = 50_000
BALANCED_STRATA = 5_000
PANELS = 60
DRAWS = 1_000_000
# But for the random walk, smoothing solves one dense system in all the strata's coefficients.
SMOOTHED_COEFFICIENTS = 4_000
# Numbers in a working array that does not grow with the rows: 4 GB. Memory limits the others.
CELLS = 500_000_000
# A fit holds at least so many arrays of the size of its model matrix.
WORKING_COPIES = 3


def check_limit(what: str, size: int, limit: int, way_out: str) -> None:
    if size > limit:
        raise SvytrimError(f"{what}: {size:,}, over the limit of {limit:,}. {way_out}")


def free_memory() -> float:
    """The bytes that this process could still get. Infinite where the system does not say."""
    sizes = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError):  # Linux says more
        text = Path("/proc/meminfo").read_text() + Path("/proc/self/status").read_text()
        used = defaultdict(
            int, {k: 1024 * int(n) for k, n in re.findall(r"(\w+):\s+(\d+) kB", text)}
        )
        sizes.append(used["MemAvailable"] + used["SwapFree"] or math.inf)
        caps = re.findall(r"Max address space +(\d+)", Path("/proc/self/limits").read_text())
        sizes += [int(cap) - used["VmSize"] for cap in caps]
        for name in "memory.max", "memory/memory.limit_in_bytes":  # a container's
            with suppress(OSError, ValueError):
                sizes.append(int(Path("/sys/fs/cgroup", name).read_text()) - used["VmRSS"])
    return min(sizes)


def check_memory(what: str, size: float, way_out: str) -> None:
    if size > 1e8 and size > (free := free_memory()):
        raise SvytrimError(
            f"{what} would need at least {size / 1e9:,.1f} GB of memory, over the limit of "
            f"{free / 1e9:,.1f} GB that is free. {way_out}"
        )
