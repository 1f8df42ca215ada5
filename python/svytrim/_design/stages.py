"""The stages of a sample: which unit each row is in, and which stratum each unit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._algebra.arrays import Floats, Ints, Mask, Sparse
from .._checks.choices import LonelyPsu
from .._checks.errors import SvytrimError, check_choice, counted, listing
from .._checks.messages import option


@dataclass(frozen=True)
class Stage:
    """Units are numbered in the order of their strata. A unit need not have any rows."""

    unit: Ints  # (rows,)
    stratum: Ints  # (units,)
    fraction: Floats  # (strata,) the sampling fraction; 0 is sampling with replacement
    parent: Ints  # (strata,) the unit of the stage before, in which the stratum lies
    first_row: Ints  # (strata,) to name a stratum in a message

    @cached_property
    def sampled(self) -> Ints:
        return np.bincount(self.stratum)

    @cached_property
    def first_unit(self) -> Ints:
        return np.cumsum(self.sampled) - self.sampled

    @property
    def census(self) -> Mask:
        return self.fraction > 1 - 1e-7

    @property
    def lonely(self) -> Mask:
        return (self.sampled == 1) & ~self.census

    def units_in(self, rows: Ints | Mask) -> Ints:
        """For each stratum, the number of its units that hold any of these rows."""
        occupied = np.zeros(len(self.stratum), dtype=bool)
        occupied[self.unit[rows]] = True
        return np.bincount(self.stratum[occupied], minlength=len(self.fraction))

    def units_by_cell(self, rows: Ints, cell: Ints, cells: int) -> Sparse:
        """As `units_in`, for the rows of each cell: sparse (cells, strata)."""
        shape = cells, len(self.stratum)
        cell, unit = sparse.csr_array(
            (np.ones(len(rows)), (cell, self.unit[rows])), shape
        ).nonzero()
        return sparse.csr_array(
            (np.ones(len(cell)), (cell, self.stratum[unit])), (cells, len(self.fraction))
        )


def build_stages(
    strata: Sequence[Ints],
    units: Sequence[Ints],
    fpc: Sequence[Floats] = (),
    sampled: Sequence[Ints] = (),
) -> tuple[Stage, ...]:
    """Stages from one code per row and stage. Codes are read within the level above them.

    `fpc` holds population counts or sampling fractions. `sampled` gives each row's stratum size
    when whole units are absent from the rows, as they are from a subset made in R.
    """
    stages: list[Stage] = []
    above = np.zeros(len(units[0]), dtype=np.intp)
    for level, codes in enumerate(units):
        stratum, first_row = _nest(above, strata[level] if level < len(strata) else 0 * above)
        unit, unit_row = _nest(stratum, codes)
        seen = np.bincount(stratum[unit_row])
        size = sampled[level][first_row] if sampled else seen
        unit += (np.cumsum(size - seen) - (size - seen))[stratum]
        fraction = np.zeros(len(size))
        if level < len(fpc):
            fraction = _fraction(fpc[level], stratum, first_row, size, level)
        of_unit = np.repeat(np.arange(len(size)), size)
        stages.append(Stage(unit, of_unit, fraction, above[first_row], first_row))
        if not fraction.any():
            break  # sampling with replacement: this stage's variance covers all below it
        above = unit
    return tuple(stages)


def _nest(outer: Ints, inner: Ints) -> tuple[Ints, Ints]:
    """Codes for the distinct (outer, inner) pairs, in order, and each one's first row."""
    key = outer * (inner.max() + 1) + inner
    _, first, codes = np.unique(key, return_index=True, return_inverse=True)
    return codes, first


def _fraction(fpc: Floats, stratum: Ints, first_row: Ints, size: Ints, level: int) -> Floats:
    value = fpc[first_row]
    where = f"fpc at stage {level + 1}"
    varying = ~np.isclose(fpc, value[stratum], rtol=1e-9, atol=0)
    if varying.any():
        raise SvytrimError(
            f"{where} varies within a stratum, in {counted(int(varying.sum()), 'row')} (first at "
            f"positions {listing(np.flatnonzero(varying))}). Give one value to a stratum; "
            "sampling with unequal probabilities without replacement is not supported."
        )
    if value.max() <= 1:
        return value
    if (value < size * (1 - 1e-9)).any():
        worst = int(np.argmax(size - value))
        raise SvytrimError(
            f"{where} gives a population of {value[worst]:g} to a stratum with {size[worst]} "
            f"sampled units (position {first_row[worst]}). Give population counts throughout, "
            "or sampling fractions throughout."
        )
    return np.minimum(size / value, 1)


def check_lonely(
    stages: Sequence[Stage], lonely_psu: str, labels: Floats | Sequence[object]
) -> None:
    """Refuse strata with one unit, unless told what to do. `labels` name each row's stratum."""
    check_choice("lonely_psu", lonely_psu, LonelyPsu)
    for level, stage in enumerate(stages):
        if lonely_psu == "fail" and stage.lonely.any():
            names = listing(dict.fromkeys(labels[row] for row in stage.first_row[stage.lonely]))
            unit = "PSU" if level == 0 else f"unit at stage {level + 1}"
            raise SvytrimError(
                f"Stratum {names} has only one {unit}, which gives no variance. Merge it with "
                f"another, or give {option('lonely_psu', 'remove')} or 'certainty' (it adds "
                "nothing), 'adjust' (measure it from the overall mean) or 'average' (give it the "
                "other strata's mean variance). If the table is part of a survey, build the "
                "design on all of it and take a subset."
            )
