"""How many units carry an estimate: the one measure of thin evidence.

A variance that comes from u equal units with normal residuals has u - 1 degrees of freedom, and an
estimate's *support* is the number that its own is worth. Two things lower it.

- Its weight may lie on few rows or PSUs, as with a heavy row, a tiny group or few PSUs. The fit then
  passes close to them, and their residuals are too small. This part does not look at the residuals.
- Its residuals may be far from normal, as those of rare events are. With k of them, it is about k.

vignettes/methods-estimates.md has the formulas.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Ints, quotient, slices
from .._covariance import Covariance
from .._design.survey import Survey
from .._estimators.sample import Sample
from .._statistics.statistic import Carriers, StatisticFit

AMPLE_DF = 100  # with more, the evidence for one number is never thin


@dataclass(frozen=True)
class Support:
    df: Floats  # (k,) infinite where there is nothing to judge
    by_weight: Floats  # (k,) what it would be with normal residuals
    design_df: float  # the most that it can be

    @classmethod
    def pooled(cls, parts: Sequence["Support | None"]) -> "Support | None":
        """Over imputations, if all of them have one."""
        known = [part for part in parts if part is not None]
        if len(known) < len(parts):
            return None
        df, by_weight = np.median([[part.df, part.by_weight] for part in known], axis=0)
        return cls(df, by_weight, min(part.design_df for part in known))

    def corrected(self, df: Floats) -> "Support":
        """With small_sample's degrees of freedom, which are exact where `by_weight` is rough."""
        with np.errstate(divide="ignore", invalid="ignore"):
            shape = np.nan_to_num(1 / self.df - 1 / self.by_weight, posinf=0)
            judged = self.df < np.inf
            return replace(
                self,
                df=np.where(judged, 1 / (1 / df + shape), np.inf),
                by_weight=np.where(judged, df, np.inf),
            )

    def combined(self, rows: Floats, variances: Floats) -> "Support":
        """That of linear combinations (m, k), by Satterthwaite's rule, as if the parts were independent."""
        shares = rows**2 * np.nan_to_num(variances)
        shares = quotient(shares, shares.sum(axis=1, keepdims=True), 0)

        def pooled(df: Floats) -> Floats:
            inverse = quotient(shares**2, df, np.inf).sum(axis=1, where=rows != 0)
            return np.where(inverse > 0, 1 / np.maximum(inverse, 1 / self.design_df), np.inf)

        return Support(pooled(self.df), pooled(self.by_weight), self.design_df)


def support_of(sample: Sample, fit: StatisticFit, covariance: Covariance) -> Support:
    """Of a fit's estimates, which have this covariance."""
    found = measure_support(sample, fit.weights, fit.carriers(), covariance.errors)
    df = sample.statistic.judged(found.df, found.by_weight)
    return replace(found, df=np.where(found.df < np.inf, df, np.inf))


def measure_support(sample: Sample, weights: Floats, carriers: Carriers, errors: Floats) -> Support:
    """Of any numbers (k,) that have these standard errors, under these weights."""
    survey, design_df = sample.survey, max(sample.design_df, 1)
    layout = _Layout.of(survey, carriers)
    errors = errors.reshape(carriers.cells, -1).T  # the arrays here are (terms, cells)
    unit = np.fmax.reduce(errors, axis=1, initial=0)[:, None]  # so that no power overflows
    unit[unit == 0] = 1
    skew_counts = ~np.broadcast_to(carriers.allows_for_skew, errors.size).reshape(errors.T.shape).T
    with np.errstate(all="ignore"):
        sums = _Sums.of(layout, carriers, unit, layout.row_factor)
        spread = sums.concentration / (1 - sums.concentration).clip(0)  # 1 / (units - 1)
        by_weight = np.minimum(1 / (spread + layout.design_part(design_df)), design_df)
        by_weight = np.nan_to_num(by_weight, nan=design_df).clip(0) + np.zeros(errors.shape)
        shape = sums.shape((errors / unit) ** 2, skew_counts)
        if (shape > 1 / AMPLE_DF).any():
            # One heavy row makes any residuals look skewed, and harms no test by that. So the shape
            # must also show without the weights, in a sample of the same effective size.
            relative = weights / np.abs(weights).mean()
            factor = (1 if layout.row_factor is None else layout.row_factor) / relative
            plain = _Sums.of(layout, carriers, unit, np.where(relative == 0, 0, factor))
            shape = np.fmin(shape, plain.shape(0, skew_counts) * layout.design_effects(relative))
        df = 1 / (1 / by_weight + np.nan_to_num(shape))
    judged = (errors.T.ravel() > 0) | (carriers.eventless & (not survey.is_census))
    df, by_weight = np.where(carriers.eventless, 0, df.T.ravel()), by_weight.T.ravel()
    return Support(np.where(judged, df, np.inf), np.where(judged, by_weight, np.inf), design_df)


class _Layout(NamedTuple):
    """Where the rows lie. A model is one cell."""

    rows: int
    cell: Ints | None  # (n,) if there are several
    cells: int
    row_factor: Floats | None = None  # (n,) the root of the finite population correction
    psus: int = 0  # in the design; 0 if it hides them
    occupied: int = 0  # those of them that have any of the rows
    pair: Ints | None = None  # (n,) each row's pair of a cell and a PSU, if there are clusters
    pair_cell: Ints | None = None

    @classmethod
    def of(cls, survey: Survey, carriers: Carriers) -> "_Layout":
        found = cls(len(survey.rows), carriers.cell, carriers.cells)
        # If most PSUs were drawn, the variance lies in the later stages.
        if not survey.stages or (survey.stages[1:] and survey.stages[0].fraction.max() > 0.5):
            return found
        stage = survey.stages[0]
        psu, psus = stage.unit[survey.rows], len(stage.stratum)
        found = found._replace(psus=psus, occupied=found.rows)
        if stage.fraction.any():
            found = found._replace(
                row_factor=np.sqrt((1 - stage.fraction).clip(0))[stage.stratum[psu]]
            )
        if psus == len(stage.unit):
            return found
        found = found._replace(occupied=int(np.count_nonzero(np.bincount(psu))))
        key = psu if found.cell is None else found.cell * psus + psu
        if found.cells * psus <= found.rows:
            return found._replace(pair=key, pair_cell=np.arange(found.cells * psus) // psus)
        keys, pair = np.unique(key, return_inverse=True)
        return found._replace(pair=pair, pair_cell=keys // psus)

    def design_part(self, design_df: float) -> float:
        """What strata add to one over the degrees of freedom; or PSUs that are hidden, if the rows lie
        in them at random."""
        return 1 / design_df - (1 / max(self.occupied - 1, 1) if self.psus else 0)

    def design_effects(self, weights: Floats) -> Floats:
        """Kish's, in each cell."""
        sums = np.zeros((3, self.cells))
        _add(sums, self.cell, np.array([np.ones_like(weights), weights, weights**2]))
        return sums[0] * sums[2] / sums[1] ** 2


class _Moments(NamedTuple):
    """Sums of the powers of some units' influences, and what normal residuals would make the last."""

    second: Floats
    third: Floats
    fourth: Floats
    normal_fourth: Floats

    def shape(self, variance: Floats, skew_counts: Floats) -> Floats:
        """What excess kurtosis and skewness add to one over the degrees of freedom."""
        excess = (self.fourth - self.normal_fourth).clip(0) / variance**2
        return (excess + skew_counts * self.third**2 / variance**3) / 2


class _Sums(NamedTuple):
    concentration: Floats  # one over the effective number of units
    of_rows: _Moments
    of_psus: _Moments | None

    def shape(self, variance: Floats | float, skew_counts: Floats) -> Floats:
        """The greater of the rows' and the PSUs'. The rows count less if clustering adds variance."""
        rows, psus = self.of_rows, self.of_psus
        found = rows.shape(np.fmax(variance, rows.second), skew_counts)
        if psus is None:
            return found
        # The moments of a few PSUs are rough. Normal ones often show this much by chance.
        return np.fmax(found, psus.shape(psus.second, skew_counts) - 2 * self.concentration)

    @classmethod
    def of(
        cls, layout: _Layout, carriers: Carriers, unit: Floats, factor: Floats | None
    ) -> "_Sums":
        """In one pass over the rows, whose influences are divided by `unit` and multiplied by `factor`.

        A difference has two *sides*: the rows that raise it, and those that lower it.
        """
        terms, pair_cell = len(unit), layout.pair_cell
        by_cell = np.zeros((8, terms, layout.cells))
        by_pair = np.zeros((3, terms, 0 if pair_cell is None else len(pair_cell)))
        for rows in slices(layout.rows, max(16_384 // terms, 2_048)):
            actual, loadings = carriers.parts(rows)
            scale = 1 / unit if factor is None else factor[rows] / unit
            own_unit = 1 if len(loadings) == terms else unit[0]  # a table's are shares of 1 already
            actual, loadings = actual * scale, loadings * (scale[: len(loadings)] * own_unit)
            square, expected, up = actual * actual, loadings * loadings, loadings.clip(0)
            down, cell = up - loadings, None if layout.cell is None else layout.cell[rows]
            products = [(square, None), (square, actual), (square, square), (expected, expected)]
            products += [(up, up), (down, down)]
            if layout.pair is None:
                products += [(up, None), (down, None)]
            else:
                for totals, values in zip(by_pair, (up, down, actual), strict=True):
                    _add(totals, layout.pair[rows], values)
            for totals, product in zip(by_cell, products, strict=False):
                _add(totals, cell, *product)
        own = slice(len(loadings))  # a table's terms all have the same loadings
        (second, third, fourth), expected = by_cell[:3], by_cell[3, own]
        variances, sizes = by_cell[4:6, own], by_cell[6:, own]
        normal_fourth = 3 * expected * (second / variances.sum(axis=0)) ** 2
        of_rows = _Moments(second, third, fourth, normal_fourth)
        if pair_cell is None:
            return cls(_concentration(variances, variances, sizes), of_rows, None)

        def sums(values: Floats) -> Floats:
            found = np.zeros((len(values), layout.cells))
            _add(found, pair_cell, values)
            return found

        squares, sizes = (
            np.array([sums(side**power) for side in by_pair[:2, own]]) for power in (2, 1)
        )
        concentration = _concentration(variances, squares, sizes)
        # A total's parts are centred first, with the zeros of the PSUs that its cell is not in.
        mean = sums(by_pair[2]) / layout.psus
        absent, centred = (
            layout.psus - sums(np.ones((1, len(pair_cell)))),
            by_pair[2] - mean[:, pair_cell],
        )
        second, third, fourth = (sums(centred**p) + absent * (-mean) ** p for p in (2, 3, 4))
        return cls(
            concentration, of_rows, _Moments(second, third, fourth, 3 * concentration * second**2)
        )


def _concentration(variances: Floats, squares: Floats, sizes: Floats) -> Floats:
    """One over Kish's effective number of units on each side (2, ...), averaged by the sides' variances."""
    return (variances * quotient(squares, sizes**2, 0)).sum(axis=0) / variances.sum(axis=0)


def _add(totals: Floats, group: Ints | None, left: Floats, right: Floats | None = None) -> None:
    """Add left (T, m), times any right, to the totals (T, groups) of its columns' groups."""
    if group is None:
        found = left.sum(axis=1) if right is None else np.einsum("ij,ij->i", left, right)
        totals[: len(left), 0] += found
        return
    for own, values in zip(totals, left if right is None else left * right, strict=False):
        np.add.at(own, group, values)
