"""Directly standardised means: what each cell's mean would be with a standard mix of bands, such as ages.

That is the bands' own means, averaged with the standard's shares (Klein and Schoenborn 2001).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._algebra.arrays import Floats, Ints, Mask, quotient
from .._design.blocks import WeightBlocks
from .._design.survey import Survey
from .cells import Cells, TableStatistic
from .ratios import Means, RatioFit, Ratios


@dataclass(frozen=True, kw_only=True)
class StandardisedMeans(Ratios):
    band: Ints  # (n,)
    standard: Floats  # (bands,) shares that sum to 1

    noun = "a table of standardised means"

    @property
    def proportions(self) -> Mask:
        return np.array(self.binary or [False] * self.terms)

    def on_rows(self, survey: Survey, rows: Ints) -> TableStatistic:
        return Ratios.on_rows(replace(self, band=self.band[rows]), survey, rows)

    @cached_property
    def in_bands(self) -> Means:
        cells, bands = self.cells, len(self.standard)
        return Means(
            Cells(cells.survey, cells.code * bands + self.band, cells.count * bands), self.y
        )

    def averaged(self, means: Floats) -> Floats:
        """From the bands' means (..., cells * bands * T). A cell that lacks a band has no estimate."""
        lead = means.shape[:-1]
        each = means.reshape(*lead, self.cells.count, len(self.standard), self.terms)
        return (self.standard @ each).reshape(*lead, -1)

    def fit(self, weights: Floats, start: Floats | None = None) -> "StandardisedFit":
        bands = self.in_bands.fit(weights)
        coef = self.averaged(bands.coef)
        if self.proportions.any():  # the standard's shares sum to 1 only up to rounding
            coef = np.where(
                np.tile(self.proportions, self.cells.count) & (coef > 1 - 1e-14), 1, coef
            )
        return StandardisedFit(weights, coef, self, bands)


@dataclass(frozen=True)
class StandardisedFit(RatioFit):
    statistic: StandardisedMeans
    bands: RatioFit

    @cached_property
    def _factors(self) -> Floats:
        """(n, 1): the standard share of each row's band, over its actual share of the cell."""
        table, parts = self.statistic, self.bands.cells
        actual = quotient(
            parts.sums(self.weights)[parts.code], self.cells.sums(self.weights)[self.cells.code]
        )
        return np.nan_to_num(quotient(table.standard[table.band], actual, 0))[:, None]

    def as_means(self) -> tuple[Floats, Floats]:
        """A row's residual from its band's mean counts by its factor."""
        return self.bands.as_means()[0] * self._factors, 1 + 0 * self.shaped(self.coef)

    def expected_sizes(self, shares: Floats) -> Floats:
        return shares * self._factors

    def refit(self, weights: Floats | WeightBlocks) -> Floats:
        return self.statistic.averaged(self.bands.refit(weights))
