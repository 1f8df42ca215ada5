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

import numpy as np

from .._algebra.arrays import Floats, Mask, quotient
from .._algebra.covariance import Covariance
from .._estimators.sample import Sample
from .._statistics.carriers import Carriers, Terms
from .._statistics.statistic import StatisticFit
from .support_sums import PowerSums, RowPlaces, Sums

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
    layout, design_df = RowPlaces.of(sample.survey, carriers), max(sample.design_df, 1)
    errors = errors.reshape(carriers.cells, -1)
    unit = np.fmax.reduce(errors, axis=0, initial=0)  # so that no power overflows
    unit[unit == 0] = 1
    terms = Terms(np.arange(len(unit)), unit)
    skew_counts = ~np.broadcast_to(carriers.allows_for_skew, errors.size).reshape(errors.shape)
    with np.errstate(all="ignore"):
        sums = Sums.of(layout, carriers, terms, layout.row_factor)
        by_weight = _by_weight(sums.concentration, layout, design_df) + np.zeros(errors.shape)
        shape = _shape(sums, (errors / unit) ** 2, skew_counts)
        if (doubtful := (shape > 1 / 50) & (1 / by_weight + shape > 1 / 20)).any():
            # One heavy row makes any residuals look skewed, and harms no test by that. So the shape
            # must also show without the weights, in a sample of the same effective size. That takes
            # another pass, so it is looked at only where the shape could bring a warning.
            relative = weights / np.abs(weights).mean()
            factor = quotient(
                np.ones(1) if layout.row_factor is None else layout.row_factor, relative, 0
            )
            some, plain = np.flatnonzero(doubtful.any(axis=0)), np.zeros(shape.shape)
            own = layout.within(np.asarray(doubtful.any(axis=1)))
            again = Sums.of(own, carriers, Terms(some, unit[some]), factor)
            plain[:, some] = _shape(again, 0, skew_counts[:, some]) * own.design_effects(relative)
            shape = np.where(doubtful, np.fmin(shape, plain), shape)
        df = np.where(carriers.eventless, 0, 1 / (1 / by_weight + np.nan_to_num(shape)).ravel())
    judged = (errors.ravel() > 0) | (carriers.eventless & (not sample.survey.is_census))
    return Support(
        np.where(judged, df, np.inf), np.where(judged, by_weight.ravel(), np.inf), design_df
    )


def _by_weight(concentration: Floats, layout: RowPlaces, design_df: float) -> Floats:
    """The effective units less one, lowered so that equal PSUs have the design's degrees of freedom.

    If the design hides its PSUs, the rows are taken to lie in them at random.
    """
    from_design = 1 / design_df - (1 / max(layout.occupied - 1, 1) if layout.psus else 0)
    found = 1 / (concentration / (1 - concentration).clip(0) + max(from_design, 0))
    return np.fmin(found, design_df)


def _shape(sums: Sums, variance: Floats | float, skew_counts: Mask) -> Floats:
    """What excess kurtosis and skewness add to one over the degrees of freedom.

    It is the greater of the rows' and the PSUs'. The rows count less if clustering adds `variance`.
    """

    def of(moments: PowerSums, variance: Floats) -> Floats:
        excess = (moments.fourth - moments.normal_fourth).clip(0) / variance**2
        return (excess + skew_counts * moments.third**2 / variance**3) / 2

    found = of(sums.of_rows, np.fmax(variance, sums.of_rows.second))
    if sums.of_psus is None:
        return found
    # The moments of a few PSUs are rough. Normal ones often show this much by chance.
    return np.fmax(found, of(sums.of_psus, sums.of_psus.second) - 2 * sums.concentration)
