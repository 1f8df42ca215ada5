"""Raking (Deming and Stephan 1940), with or without a cap on the weights."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Floats, Ints, Mask, Sparse, quotient
from .._errors import SvytrimError, listing
from .by_cell import summing
from .calibration import Calibration, regression_on
from .steps import Linearisation, Step


class _CapTooLow(SvytrimError):
    cap: float

    @classmethod
    def of(cls, cause: str, advice: str, cap: float) -> "_CapTooLow":
        cap = np.ceil(100 * cap - 1e-9) / 100
        error = cls(f"The raking failed: {cause}. Raise the cap {advice} {cap:g}, or merge cells.")
        error.cap = cap
        return error


class Margin(NamedTuple):
    cells: Ints  # (rows,)
    totals: Floats  # (cells,)
    names: list[str]  # of the cells, for messages


@dataclass(frozen=True, kw_only=True)
class Raking(Calibration):
    """Each weight is multiplied by one factor from each margin, and then held at its ceiling.

    These are the weights nearest to the old ones, in raking's own distance, that meet both. A
    replicate that counts a row f times gives it f times the ceiling: one ceiling for all would
    flatten the very variation that measures the variance. With one margin it is post-stratification.
    """

    margins: tuple[Margin, ...]
    sampled: Mask  # (rows,) those with a positive weight
    cap: float | None = None  # in multiples of their mean weight

    @cached_property
    def columns(self) -> Sparse:
        return _indicators([margin.cells for margin in self.margins], self.margins)

    @property
    def is_bounded(self) -> bool:
        return self.cap is not None

    @property
    def _upper(self) -> float:
        return (self.cap or np.inf) * self.margins[0].totals.sum() / self.sampled.sum()

    def __call__(self, weights: Floats, counts: Floats | None = None) -> Floats:
        ceiling = None
        if self.cap is not None:
            ceiling = self._upper * (weights > 0) * (1 if counts is None else counts)
        for margin in self.margins:
            empty = ~(np.bincount(margin.cells, weights, len(margin.totals)) > 0)
            if empty.any():
                names = listing(np.array(margin.names, dtype=object)[empty])
                raise SvytrimError(f"{names} has no weight. Merge it with another cell.")
            if ceiling is not None:
                self._check_cells(margin, ceiling)
        free = weights  # as they would be without the ceiling
        for _ in range(1_000 if ceiling is None else 5_000):
            worst = 0.0
            for margin in self.margins:
                factors = _factors(margin, free, ceiling)
                free, worst = free * factors[margin.cells], max(worst, np.abs(factors - 1).max())
            if worst < 1e-11:
                return free if ceiling is None else np.minimum(free, ceiling)
            if not free.max() < 1e150:
                break
        raise self._obstacle(weights, ceiling)

    def _check_cells(self, margin: Margin, ceiling: Floats) -> None:
        assert self.cap is not None
        needed = self.cap * margin.totals / np.bincount(margin.cells, ceiling, len(margin.totals))
        short = [k for k in np.argsort(-needed) if needed[k] > self.cap * (1 + 1e-12)]
        if short:
            names = listing(margin.names[k] for k in short)
            raise _CapTooLow.of(
                f"{names} has too few rows to reach its total under the cap",
                "to at least",
                needed.max(),
            )

    def _obstacle(self, weights: Floats, ceiling: Floats | None) -> SvytrimError:
        """A linear programme finds the least cap, and its prices the cells that hold it there."""
        from scipy.optimize import linprog

        used, size = weights > 0, self.margins[0].totals.sum()
        codes = np.column_stack([margin.cells[used] for margin in self.margins])
        cells, index = np.unique(codes, axis=0, return_inverse=True)
        most = np.bincount(index.ravel(), (weights if ceiling is None else ceiling)[used]) / size
        sums = _indicators(list(cells.T), self.margins).T
        found = linprog(
            np.append(np.zeros(len(most)), 1),
            sparse.hstack([sparse.eye(len(most)), -most[:, None]]),
            np.zeros(len(most)),
            sparse.hstack([sums, np.zeros((sums.shape[0], 1))]),
            np.concatenate([margin.totals for margin in self.margins]) / size,
        )
        if not found.success or self.cap is None or found.fun < 0.9:
            return SvytrimError(
                "The raking failed: no positive weights meet all the margins, as when two margins "
                "share their rows but not their totals. Check them, or merge small cells."
            )
        tight = np.argsort(found.ineqlin.marginals)[: np.sum(found.ineqlin.marginals < -1e-9)]
        names = [
            " and ".join(m.names[k] for m, k in zip(self.margins, cells[t], strict=True))
            for t in tight
        ]
        cause = f"the margins together ask too much of the rows with {listing(names)}"
        return _CapTooLow.of(cause, "above", 1.01 * self.cap * max(found.fun, 1))

    def refusal(self, error: SvytrimError, retry: Callable[[Step], object]) -> SvytrimError:
        """One margin or replicate can hide another that needs more, so the advised cap is tried."""
        if isinstance(error, _CapTooLow):
            try:
                retry(replace(self, cap=error.cap))
            except SvytrimError as later:
                return later
        return error

    def linearise(self, before: Floats, after: Floats) -> Linearisation:
        """Only the rows below the cap can take up a change in the margins."""
        free = after < self._upper * (1 - 1e-9)
        return regression_on(self.columns, after, after * free, 1.0 * free)

    def on_rows(self, rows: Ints, scale: float) -> Step:
        margins = tuple(margin._replace(cells=margin.cells[rows]) for margin in self.margins)
        return replace(self, margins=margins, sampled=self.sampled[rows])


def _factors(margin: Margin, free: Floats, ceiling: Floats | None) -> Floats:
    """For each cell, the factor at which the capped weights reach its total."""
    cells, totals, _ = margin
    factors = totals / np.bincount(cells, free, len(totals))
    # The capped total is concave in the factor, so Newton's steps from below end in a few.
    for _ in range(0 if ceiling is None else 100):
        assert ceiling is not None
        scaled = free * factors[cells]
        short = totals - np.bincount(cells, np.minimum(scaled, ceiling), len(totals))
        if (short < 1e-13 * totals).all():
            break
        below = np.bincount(cells, free * (scaled < ceiling), len(totals))
        factors = factors + quotient(short, below, 0)
    return factors


def _indicators(cells: list[Ints], margins: tuple[Margin, ...]) -> Sparse:
    """From each margin's cell of each row, the matrix (rows, all the margins' cells)."""
    parts = [summing(own, len(margin.totals)) for own, margin in zip(cells, margins, strict=True)]
    return sparse.vstack(parts, format="csc").T
