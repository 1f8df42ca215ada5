"""Raking (Deming and Stephan 1940), with or without a cap on the weights."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Floats, Ints
from .._errors import SvytrimError, listing
from .calibration import adjust
from .projection import Projection, ratio
from .survey import Survey


class Margin(NamedTuple):
    cells: Ints  # (rows,)
    totals: Floats  # (cells,)
    names: list[str]  # of the cells, for messages


@dataclass(frozen=True)
class _Raking:
    """Each weight is multiplied by one factor from each margin, and then held at its ceiling.

    These are the weights nearest to the old ones, in raking's own distance, that meet both. A
    replicate that counts a row f times gives it f times the ceiling: one ceiling for all would
    flatten the very variation that measures the variance.
    """

    margins: tuple[Margin, ...]
    cap: float | None = None  # in multiples of the mean weight
    room: Floats | None = None  # (rows,) the greatest factor that the cap allows

    def __call__(self, weights: Floats) -> Floats:
        ceiling = None if self.room is None else np.maximum(weights, 0) * self.room
        for margin in self.margins:
            empty = ~(np.bincount(margin.cells, weights, len(margin.totals)) > 0)
            if empty.any():
                names = listing(np.array(margin.names, dtype=object)[empty])
                raise SvytrimError(f"{names} has no weight. Merge it with another cell")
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
        raise SvytrimError(self._obstacle(weights, ceiling))

    def _check_cells(self, margin: Margin, ceiling: Floats) -> None:
        assert self.cap is not None
        needed = self.cap * margin.totals / np.bincount(margin.cells, ceiling, len(margin.totals))
        short = [k for k in np.argsort(-needed) if needed[k] > self.cap * (1 + 1e-12)]
        if short:
            raise SvytrimError(
                f"{listing(margin.names[k] for k in short)} has too few rows to reach its total under "
                f"the cap. Raise the cap to at least {_rounded_up(needed.max())}, or merge cells"
            )

    def _obstacle(self, weights: Floats, ceiling: Floats | None) -> str:
        """A linear programme finds the least cap, and its prices the cells that hold it there."""
        from scipy.optimize import linprog

        used, size = weights > 0, self.margins[0].totals.sum()
        codes = np.column_stack([margin.cells[used] for margin in self.margins])
        cells, index = np.unique(codes, axis=0, return_inverse=True)
        most = np.bincount(index.ravel(), (weights if ceiling is None else ceiling)[used]) / size
        sums = _indicators(self.margins, cells.T).T
        found = linprog(
            np.append(np.zeros(len(most)), 1),
            sparse.hstack([sparse.eye(len(most)), -most[:, None]]),
            np.zeros(len(most)),
            sparse.hstack([sums, np.zeros((sums.shape[0], 1))]),
            np.concatenate([margin.totals for margin in self.margins]) / size,
        )
        if not found.success or self.cap is None or found.fun < 0.9:
            return (
                "no positive weights meet all the margins, as when two margins share their rows but "
                "not their totals. Check them, or merge small cells"
            )
        tight = np.argsort(found.ineqlin.marginals)[: np.sum(found.ineqlin.marginals < -1e-9)]
        names = [
            " and ".join(m.names[k] for m, k in zip(self.margins, cells[t], strict=True))
            for t in tight
        ]
        return (
            f"the margins together ask too much of the rows with {listing(names)}. Raise the cap "
            f"above {_rounded_up(1.01 * self.cap * max(found.fun, 1))}, or merge cells"
        )


def _rounded_up(cap: float) -> str:
    return f"{np.ceil(100 * cap) / 100:g}"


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
        factors = factors + ratio(short, np.bincount(cells, free * (scaled < ceiling), len(totals)))
    return factors


def _indicators(margins: tuple[Margin, ...], cells: Ints) -> sparse.csr_array:
    """cells (margins, rows) -> (rows, all the margins' cells)."""
    rows = np.arange(cells.shape[1])
    parts = [
        sparse.csr_array((np.ones(len(own)), (rows, own)), (len(own), len(margin.totals)))
        for margin, own in zip(margins, cells, strict=True)
    ]
    return sparse.hstack(parts, format="csr")


def rake(survey: Survey, margins: list[Margin], cap: float | None = None) -> Survey:
    """With one margin this is post-stratification."""
    step, base = _Raking(tuple(margins)), survey.weights
    upper = (cap or np.inf) * margins[0].totals.sum() / np.count_nonzero(base)
    if cap is not None:
        step = replace(step, cap=cap, room=ratio(np.full_like(base, upper), base))

    def projections(weights: Floats) -> tuple[Projection, ...]:
        below = weights < upper * (1 - 1e-9)
        if not below.all():  # only the rows below the cap can take up a change in the margins
            columns = _indicators(step.margins, np.array([margin.cells for margin in margins]))
            return (Projection(columns, weights * below, weights),)
        if len(margins) == 1:
            return (Projection.on_cells(margins[0].cells, base, weights),)
        return raking_projections([(margin.cells, weights) for margin in margins])

    return adjust(survey, step, projections, bounded=cap is not None)


def raking_projections(margins: list[tuple[Ints, Floats]]) -> tuple[Projection, ...]:
    """survey's convention for rake(): ten sweeps over the margins, with unweighted cell means."""
    return 10 * tuple(Projection.on_cells(cells, 1.0 * (w > 0), w) for cells, w in margins)
