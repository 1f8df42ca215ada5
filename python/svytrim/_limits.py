"""Sizes past which svytrim refuses before it allocates. vignettes/limits.md lists them."""

from ._errors import SvytrimError

COEFFICIENTS = 1_000
# Products that expanding a formula may form, before repeats are merged.
TERMS = 100_000
WEIGHT_STRATA = 200
REPLICATES = 50_000
BALANCED_STRATA = 5_000
PANELS = 60
DRAWS = 1_000_000
# Smoothing solves one dense system in all the strata's coefficients.
SMOOTHED_COEFFICIENTS = 4_000
# Numbers in any one working array: 4 GB.
CELLS = 500_000_000


def check_limit(what: str, size: int, limit: int, way_out: str) -> None:
    if size > limit:
        raise SvytrimError(f"{what}: {size:,}, over the limit of {limit:,}. {way_out}")
