"""The checks on a category's levels."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

from .._checks.errors import SvytrimError, listing, suggestion, warn

_LIMIT = r"(-?(?:\d+\.?\d*(?:e[-+]\d+)?|[iI]nf))"
_BAND = re.compile(rf"[\[(]{_LIMIT}, ?{_LIMIT}[\])]")


def spelling(level: object) -> object:
    """What is left of a level without its case, its spacing, and the way its accents are stored."""
    if not isinstance(level, str):
        return level
    return " ".join(unicodedata.normalize("NFKC", level).casefold().split())


def warn_of_variants(label: str, levels: Sequence[object]) -> None:
    alike = defaultdict(list)
    for level in levels:
        alike[spelling(level)].append(level)
    if found := [listing(group) for group in alike.values() if len(group) > 1]:
        warn(
            f"{label} has levels that differ only in case or spacing ({'; '.join(found[:3])}), and "
            "they were kept apart. If they are one level, recode them."
        )


def warn_of_unmatched(levels: Sequence[object], choices: Sequence[object]) -> None:
    """A condition tests a variable for these choices. Text may miss the level that it means."""
    for choice in (each for each in choices if isinstance(each, str)):
        if choice not in levels:
            warn(f"No row has the level {choice!r}. {suggestion(choice, levels)}")
        elif alike := [x for x in levels if x not in choices and spelling(x) == spelling(choice)]:
            warn(f"{choice!r} does not match {listing(alike)}. If they are one level, recode them.")


def has_own_breaks(name: str, each: Sequence[Sequence[object]]) -> bool:
    """Whether cut() found other breaks in some imputations, whose levels these are.

    Its bands must then be matched by their order.
    """
    bands = defaultdict(set)  # the limits found at each place in a label
    for label in {str(level) for levels in each for level in levels}:
        for place, (low, high) in enumerate(_BAND.findall(label)):
            bands[place].add((float(low), float(high)))
    overlap = any(b[0] < a[1] for own in bands.values() for a, b in pairwise(sorted(own)))
    if not overlap or all(set(levels) == set(each[0]) for levels in each):
        return False
    way_out = "To name the bands, give cut() labels=; or give it fixed breaks."
    if len({len(levels) for levels in each}) > 1:
        raise SvytrimError(f"The imputations cut {name} into different bands. {way_out}")
    warn(
        f"Each imputation has its own breaks for {name}, and the labels show the first's. {way_out}"
    )
    return True
