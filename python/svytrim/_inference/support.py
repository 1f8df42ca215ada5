"""How many units carry an estimate: the one measure of thin evidence.

A variance that comes from u equal units with normal residuals has u - 1 degrees of freedom, and an
estimate's *support* is the number that its own variance has. Two things lower it.

- A few rows or PSUs may be *expected* to hold most of the variance, by their weights and covariates.
  That is so of a heavy row, a tiny group and few PSUs, even if their residuals happen to be small.
- A few may *actually* hold it, as rare events do. That shows as kurtosis and skewness.

vignettes/methods-estimates.md has the formula. With k rare events it gives about k.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats, Ints, quotient, slices
from .._design.stages import Stage
from .._design.survey import Survey
from .._statistics.statistic import Carriers


@dataclass(frozen=True)
class Support:
    df: Floats  # (k,) infinite where there is nothing to judge
    expected_df: Floats  # (k,) what it would be with normal residuals
    design_df: float  # the most that it can be

    @classmethod
    def pooled(cls, parts: Sequence["Support"]) -> "Support":
        """Over imputations, whose variances are averaged."""
        df, expected = (
            np.median([getattr(p, name) for p in parts], axis=0) for name in ("df", "expected_df")
        )
        return cls(df, expected, min(part.design_df for part in parts))

    def combined(self, rows: Floats, variances: Floats) -> "Support":
        """That of linear combinations (m, k), by Satterthwaite's rule, as if the parts were independent."""
        shares = rows**2 * np.nan_to_num(variances)

        def pooled(df: Floats) -> Floats:
            squares = quotient(shares**2, df, np.inf).sum(axis=1, where=rows != 0)
            return np.minimum(quotient(shares.sum(axis=1) ** 2, squares, np.inf), self.design_df)

        return replace(self, df=pooled(self.df), expected_df=pooled(self.expected_df))


def measure_support(
    survey: Survey, carriers: Carriers, errors: Floats, deviations: Floats | None, design_df: float
) -> Support:
    """`errors` (k,) are the standard errors, and `deviations` (R, k) any replicates' own.

    The arrays here are (terms, cells). A model is one cell.
    """
    stage, errors = _first_stage(survey), errors.reshape(carriers.cells, -1).T
    unit = np.fmax.reduce(errors, axis=1, initial=0)[:, None] + 1e-300  # so that no power overflows
    with np.errstate(all="ignore"):
        rows, psus = _powers(survey, stage, carriers, unit)
        variance = (errors / unit) ** 2
        expected = 1 / (1 / rows.concentration - 1).clip(1e-3)
        shape = rows.shape(np.fmax(variance, rows.second))
        if psus is not None:
            occupied = np.count_nonzero(np.bincount(stage.unit[survey.rows])) if stage else 0
            lost_to_strata = design_df / max(occupied - 1, 1)
            expected = 1 / ((1 / psus.concentration - 1) * lost_to_strata).clip(1e-3)
            shape = np.fmax(shape, psus.shape(psus.second))
        elif stage is None:  # the PSUs are hidden, so the rows are taken to lie in them at random
            expected = expected + 1 / design_df
            if deviations is not None:
                own = _Powers.of_replicates(
                    deviations.reshape(len(deviations), carriers.cells, -1) / unit.T
                )
                shape = np.fmax(shape, own.shape(own.second))
        expected = np.fmax(expected, 1 / np.float64(design_df)) + np.zeros_like(variance)
        df = np.where(carriers.eventless, 0, 1 / (expected + np.nan_to_num(shape)).T.ravel())
    judged = (errors.T.ravel() > 0) | (carriers.eventless & (not survey.is_census))
    return Support(
        np.where(judged, df, np.inf), np.where(judged, 1 / expected.T.ravel(), np.inf), design_df
    )


@dataclass(frozen=True)
class _Powers:
    """Sums over some units, of powers of their parts in the estimates."""

    concentration: (
        Floats  # one over the number of equal units that would be expected to hold as much
    )
    second: Floats
    third: Floats
    fourth: Floats

    @classmethod
    def of_replicates(cls, deviations: Floats) -> "_Powers":
        """A jackknife's deviations (R, cells, terms) are its PSUs' parts. Others' are about normal."""
        second, third, fourth = ((deviations**power).sum(axis=0).T for power in (2, 3, 4))
        return cls(np.array(1 / len(deviations)), second, third, fourth)

    def shape(self, variance: Floats) -> Floats:
        """What excess kurtosis and skewness add to one over the degrees of freedom."""
        excess = (self.fourth - 3 * self.concentration * self.second**2).clip(0)
        return (excess / variance**2 + self.third**2 / variance**3) / 2


def _first_stage(survey: Survey) -> Stage | None:
    """None if the design hides its PSUs, or if so many were drawn that later stages hold the variance."""
    if not survey.stages or (survey.stages[1:] and survey.stages[0].fraction.max() > 0.5):
        return None
    return survey.stages[0]


def _powers(
    survey: Survey, stage: Stage | None, carriers: Carriers, unit: Floats
) -> tuple[_Powers, _Powers | None]:
    """Over the rows; and over the PSUs, if there are clusters."""
    n, terms, cell = len(survey.rows), len(unit), carriers.cell
    psu = None if stage is None else stage.unit[survey.rows]
    kept = None
    if stage is not None and stage.fraction.any():
        kept = np.sqrt((1 - stage.fraction).clip(0))[stage.stratum[psu]]
    pair, pair_cell = None, np.empty(0, dtype=np.intp)
    if stage is not None and psu is not None and len(stage.stratum) < len(stage.unit):
        pair, pair_cell = _pairs(cell, carriers.cells, psu, len(stage.stratum))
    by_row, by_psu = np.zeros((5, terms, carriers.cells)), np.zeros((2, terms, len(pair_cell)))
    for rows in slices(n, max(32_768 // terms, 2_048)):
        actual, expected = carriers.parts(rows)
        scale = 1 / unit if kept is None else kept[rows] / unit
        actual, expected = actual * scale, np.square(expected * scale[: len(expected)])
        square, own = actual * actual, None if cell is None else cell[rows]
        factors = (
            (expected, None),
            (expected, expected),
            (square, None),
            (square, actual),
            (square, square),
        )
        for totals, (left, right) in zip(by_row, factors, strict=True):
            _add(totals, own, left, right)
        if pair is not None:
            _add(by_psu[0], pair[rows], expected)
            _add(by_psu[1], pair[rows], actual)
    first = slice(len(expected))  # a table's terms have one expectation
    total, squares, *powers = by_row
    of_rows = _Powers(squares[first] / total[first] ** 2, *powers)
    if stage is None or pair is None:
        return of_rows, None
    return of_rows, _psu_powers(
        by_psu[0, first], by_psu[1], pair_cell, carriers.cells, len(stage.stratum)
    )


def _psu_powers(expected: Floats, actual: Floats, cell: Ints, cells: int, psus: int) -> _Powers:
    """From each pair of a cell and a PSU. A total's parts are first centred, with the absent PSUs' zeros."""

    def sums(values: Floats) -> Floats:
        found = np.zeros((len(values), cells))
        _add(found, cell, values)
        return found

    mean, absent = sums(actual) / psus, psus - np.bincount(cell, minlength=cells)
    centred = actual - mean[:, cell]
    powers = (sums(centred**power) + absent * (-mean) ** power for power in (2, 3, 4))
    return _Powers(sums(expected**2) / sums(expected) ** 2, *powers)


def _pairs(cell: Ints | None, cells: int, psu: Ints, psus: int) -> tuple[Ints, Ints]:
    """Each row's pair of a cell and a PSU, and each pair's cell."""
    key = psu if cell is None else cell * psus + psu
    if cells * psus <= len(key):
        return key, np.arange(cells * psus) // psus
    keys, pair = np.unique(key, return_inverse=True)
    return pair, keys // psus


def _add(totals: Floats, group: Ints | None, left: Floats, right: Floats | None = None) -> None:
    """Add left (T, m), times any right, to the totals (T, groups) of its columns' groups."""
    if group is None:
        totals[: len(left), 0] += (
            left.sum(axis=1) if right is None else np.einsum("ij,ij->i", left, right)
        )
        return
    for own, values in zip(totals, left if right is None else left * right, strict=False):
        np.add.at(own, group, values)
