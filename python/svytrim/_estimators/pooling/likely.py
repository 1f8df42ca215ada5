"""Outside the Gaussian, fit only the runs that could matter. Each costs passes over its rows."""

from dataclasses import replace

import numpy as np

from ..._algebra.arrays import Ints
from ..strata.data import Stratified
from .evidence import Evidence, allowed_runs, exact_fits, fractional, published
from .patterns import PatternPosterior

_NEGLIGIBLE = 12  # in logs: a run this unlikely moves no estimate by a thousandth of its error


def pattern_posterior(
    data: Stratified, patterns: str, fraction: float | None, tolerance: float
) -> PatternPosterior:
    """Without a fraction, PWT's. At a tight tolerance every run is fitted."""
    runs = allowed_runs(data, patterns)
    if fraction is None:
        return PatternPosterior(published(data, runs))
    if tolerance < 1e-8:
        return PatternPosterior(fractional(data, runs, fraction))
    return PatternPosterior(LikelyRuns.of(data, runs).evidence(fraction))


class LikelyRuns:
    """Every run starts as a guess, to which a replicate adds that guess's error in the full sample."""

    def __init__(self, data: Stratified, runs: Ints) -> None:
        self.data, self.runs, self.rank = data, runs, data.ranks(runs)
        self.coef, self.fit = data.guess_runs(runs)
        self.covariance = np.zeros((*self.coef.shape, self.coef.shape[1]))
        self.exact, self.error = np.diff(runs)[:, 0] == 1, 0.0
        self.covariance[self.exact] = data.unpooled.covariance
        if data.full is not None:
            known, (coef, fit) = exact_fits(data.full, runs), data.full.guess_runs(runs)
            self.coef[~self.exact] += (known.coef - coef)[~self.exact]
            self.fit[~self.exact] += (known.fit - fit)[~self.exact]

    @classmethod
    def of(cls, data: Stratified, runs: Ints) -> "LikelyRuns":
        return data.share(runs.tobytes(), lambda: cls(data, runs))

    def evidence(self, fraction: float) -> Evidence:
        """The margin for a run to be left as a guess grows with the errors found in the others."""
        found = Evidence(self.runs, self.coef, self.covariance, self.fit)
        whole = np.diff(self.runs)[:, 0] == self.data.strata
        while True:
            found = replace(
                found, log_factor=0.5 * self.rank * np.log(fraction) + (1 - fraction) * self.fit
            )
            chance = PatternPosterior(found).run_probability
            wanted = ~self.exact & (whole | (chance >= np.exp(-_NEGLIGIBLE - 2 * self.error)))
            if not wanted.any():
                return replace(found, coef=self.coef.copy(), covariance=self.covariance.copy())
            fits = self.data.fit_runs(
                self.runs[wanted], self.coef[wanted], self.data.rough_tolerance
            )
            self.error = max(self.error, np.abs(fits.fit - self.fit[wanted]).max())
            self.coef[wanted], self.covariance[wanted], _, self.fit[wanted] = fits
            self.exact |= wanted
