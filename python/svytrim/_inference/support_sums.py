"""The sums over rows and PSUs from which `support.py` counts the units that carry an estimate.

The arrays are (cells, terms), and a model is one cell. A difference has two *sides*: the rows that can
raise it, and those that can lower it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Floats, Ints, Mask, Slice, quotient, slices
from .._design.by_cell import summing
from .._design.survey import Survey
from .._statistics.carriers import Carriers, Terms


class RowPlaces(NamedTuple):
    """Where the rows lie."""

    rows: int
    cell: Ints | None  # (n,) if there are several
    cells: int
    row_factor: Floats | None = None  # (n,) the root of the finite population correction
    psus: int = 0  # in the design; 0 if it hides them
    occupied: int = 0  # those of them that have any of the rows
    pair: Ints | None = None  # (n,) each row's pair of a cell and a PSU, if there are clusters
    pair_cell: Ints = np.empty(0, dtype=np.intp)
    chosen: Ints | None = None  # the only rows to be summed, if not all are

    @classmethod
    def of(cls, survey: Survey, carriers: Carriers) -> "RowPlaces":
        found = cls(len(survey.rows), carriers.cell, carriers.cells)
        # If most PSUs were drawn, the variance lies in the later stages.
        if not survey.stages or (survey.stages[1:] and survey.stages[0].fraction.max() > 0.5):
            return found
        stage = survey.stages[0]
        psus = len(stage.stratum)
        found = found._replace(psus=psus, occupied=found.rows)
        if stage.fraction.any():
            kept = np.sqrt((1 - stage.fraction).clip(0))
            found = found._replace(row_factor=kept[stage.stratum[stage.unit[survey.rows]]])
        if psus == len(stage.unit):
            return found
        psu = stage.unit[survey.rows]
        found = found._replace(occupied=int(np.count_nonzero(np.bincount(psu))))
        key = psu if found.cell is None else found.cell * psus + psu
        if found.cells * psus <= found.rows:
            return found._replace(pair=key, pair_cell=np.arange(found.cells * psus) // psus)
        keys, pair = np.unique(key, return_inverse=True)
        return found._replace(pair=pair, pair_cell=keys // psus)

    def within(self, cells: Mask) -> "RowPlaces":
        """For sums that are wanted only in these cells."""
        if self.cell is None or cells.all():
            return self
        return self._replace(chosen=np.flatnonzero(cells[self.cell]))

    def blocks(self, size: int) -> Iterator[Slice | Ints]:
        if self.chosen is None:
            return slices(self.rows, size)
        return (self.chosen[some] for some in slices(len(self.chosen), size))

    def design_effects(self, weights: Floats) -> Floats:
        """Kish's (cells, 1)."""
        cell = np.zeros(self.rows, dtype=np.int8) if self.cell is None else self.cell
        if self.chosen is not None:
            cell, weights = cell[self.chosen], weights[self.chosen]
        rows, total, squares = (
            np.bincount(cell, each, self.cells) for each in (None, weights, weights**2)
        )
        return (rows * squares / total**2)[:, None]


class PowerSums(NamedTuple):
    """Sums of the powers of some units' influences, and what normal residuals would make the last."""

    second: Floats
    third: Floats
    fourth: Floats
    normal_fourth: Floats


class Sums(NamedTuple):
    concentration: Floats  # one over the effective number of units
    of_rows: PowerSums
    of_psus: PowerSums | None

    @classmethod
    def of(
        cls, layout: RowPlaces, carriers: Carriers, terms: Terms, factor: Floats | None
    ) -> "Sums":
        """Of these terms. Each row's influences are multiplied by its `factor`."""
        by_cell, by_pair = _one_pass(layout, carriers, terms, factor)
        second, third, fourth, expected_fourth, both, raising, *sizes = by_cell
        variances = np.array([raising, (both - raising).clip(0)])
        of_rows = PowerSums(second, third, fourth, 3 * expected_fourth * (second / both) ** 2)
        if layout.pair is None:
            return cls(_concentration(variances, variances, np.array(sizes)), of_rows, None)
        to_cells, (actual, *sides) = summing(layout.pair_cell, layout.cells), by_pair
        squares, totals = (np.array([to_cells @ side**p for side in sides]) for p in (2, 1))
        concentration = _concentration(variances, squares, totals)
        # A total's parts are centred first, with the zeros of the PSUs that its cell is not in.
        mean = to_cells @ actual / layout.psus
        absent = layout.psus - np.bincount(layout.pair_cell, minlength=layout.cells)[:, None]
        centred = actual - mean[layout.pair_cell]
        square = centred * centred
        second, third, fourth = (
            to_cells @ own + absent * (-mean) ** power
            for power, own in enumerate((square, square * centred, square * square), 2)
        )
        of_psus = PowerSums(second, third, fourth, 3 * concentration * second**2)
        return cls(concentration, of_rows, of_psus)


def _concentration(variances: Floats, squares: Floats, sizes: Floats) -> Floats:
    """One over Kish's effective number of units on each side (2, ...), averaged by the sides' variances."""
    return (variances * quotient(squares, sizes**2, 0)).sum(axis=0) / variances.sum(axis=0)


def _one_pass(
    layout: RowPlaces, carriers: Carriers, terms: Terms, factor: Floats | None
) -> tuple[list[Floats], list[Floats]]:
    """Sums by cell, and by pair. Each is of sizes times loadings, so a model's are matrix products."""
    by_cell = _RunningSums(layout.cell, layout.cells)
    by_pair = _RunningSums(layout.pair, len(layout.pair_cell))
    for rows in layout.blocks(max(65_536 // len(terms.which), 1_024)):
        actual, expected = carriers.block(rows, terms)
        size, typical = actual.size, np.abs(expected.size)
        if factor is not None:
            size, typical = size * factor[rows], typical * factor[rows]
        square = own_square = np.square(actual.loadings)
        fourth = own_fourth = np.square(square)
        if expected.loadings is not actual.loadings:
            own_square = np.square(expected.loadings)
            own_fourth = np.square(own_square)
        up, size_2, typical_2 = np.maximum(expected.loadings, 0), size * size, typical * typical
        sides = [(typical, up), (typical, up - expected.loadings)]
        products = [
            (size_2, square),
            (size_2 * size, square * actual.loadings),
            (size_2 * size_2, fourth),
            (typical_2 * typical_2, own_fourth),
            (typical_2, own_square),
            (typical_2, np.square(up)),
        ]
        if layout.pair is None:
            by_cell.add(rows, products + sides)
        else:
            by_cell.add(rows, products)
            by_pair.add(rows, [(size, actual.loadings), *sides])
    return by_cell.sums, by_pair.sums


class _RunningSums:
    """Running sums (groups, T) of some products, by the rows' groups."""

    def __init__(self, group: Ints | None, groups: int) -> None:
        self.group, self.groups, self.sums = group, groups, list[Floats]()

    def add(self, rows: Slice | Ints, products: Sequence[tuple[Floats, Floats]]) -> None:
        """Each product is of sizes (m,) and values (m, T)."""
        self.sums = self.sums or [np.zeros((self.groups, each.shape[1])) for _, each in products]
        if self.group is None:
            for total, (size, values) in zip(self.sums, products, strict=True):
                total += size @ values
            return
        present: Ints | Slice = slice(None)
        own, count = self.group[rows], self.groups
        if count > len(own):  # so that a block costs no more than its rows
            seen, own = np.unique(own, return_inverse=True)
            present, count = seen, len(seen)
        matrix = summing(own, count)
        for total, (size, values) in zip(self.sums, products, strict=True):
            matrix.data = np.ascontiguousarray(size)
            total[present] += matrix @ values
