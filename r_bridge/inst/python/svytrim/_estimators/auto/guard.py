"""The guard: a move away from the weighted fit, cut back until no quantity moves far.

A move of at most c standard errors adds at most c^2 to a mean squared error of 1, if it does not
follow the weighted fit's own error (limited translation: Efron and Morris 1971, 1972). A bound that
falls as the gap grows does follow it, so the bounds here fall too slowly to cost more than they save.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Mask, square_root
from ..reference import Reference


class Quantities(NamedTuple):
    rows: Floats  # (q, p) linear functions of the working coefficients
    portion: Floats  # (q,) of the limit, that each may use
    fades: Mask  # (q,) whether its bound falls as its gap grows


class Allowance(NamedTuple):
    """How far each of some quantities may move."""

    room: Floats  # when there is no gap
    fade: Floats  # per unit of the gap

    @classmethod
    def of(
        cls, limits: Floats, variance: Floats, removable: Floats, noise: Floats, fades: Mask | bool
    ) -> "Allowance":
        """`noise` is the gap's variance, and `removable` is Cov(weighted, -gap)."""
        noise = np.where(noise > 0, noise, np.inf)
        # A quantity that is more precise with the weights than without has nothing to gain.
        efficiency = np.clip(2 * removable / noise, 0, 1)
        room = limits * np.sqrt(np.maximum(variance, 0)) * efficiency * (1 - 1e-9)
        # A smaller limit promises so little extra error that none is left to spend on a fall.
        return cls(room, np.where(fades & (limits >= 0.6), limits / 3, 0) / np.sqrt(noise))

    def bounds(self, gap: Floats) -> Floats:
        return self.room / np.hypot(1, self.fade * gap)


@dataclass(frozen=True)
class Guard:
    rows: Floats  # (q, p) of unit length, in coordinates where the metric is the identity
    root: Floats  # (p, p) to those coordinates
    allowance: Allowance

    @classmethod
    def of(
        cls, quantities: Quantities, reference: Reference, metric: Floats, limit: float
    ) -> "Guard":
        root = np.linalg.qr(square_root(metric)).R
        rows = quantities.rows @ np.linalg.inv(root)
        length = np.linalg.norm(rows, axis=1, keepdims=True)
        scaled, limits = quantities.rows / length, limit * quantities.portion
        variance, removable, noise = (
            (scaled @ matrix * scaled).sum(axis=1)
            for matrix in (reference.covariance, reference.removable, reference.gap_covariance)
        )
        return cls(
            rows / length, root, Allowance.of(limits, variance, removable, noise, quantities.fades)
        )

    def __call__(self, wanted: Floats, gap: Floats) -> Floats:
        """The move (p,) nearest to `wanted` that keeps every quantity inside its bound."""
        bounds = self.allowance.bounds(self.rows @ (self.root @ gap))
        return np.linalg.solve(self.root, _nearest(self.root @ wanted, self.rows, bounds))


def _nearest(point: Floats, rows: Floats, bounds: Floats) -> Floats:
    """The nearest point with |rows @ it| <= bounds (Lawson and Hanson 1974, chapter 23)."""
    from scipy.optimize import nnls

    values, size = rows @ point, np.linalg.norm(point)
    if (np.abs(values) <= bounds).all():
        return point
    bounds = np.maximum(bounds, 1e-11 * size)  # so that rounding cannot leave no such point
    dual = np.block([[rows.T, -rows.T], [(-bounds - values) / size, (values - bounds) / size]])
    last = np.append(np.zeros(len(point)), 1)
    residual = dual @ nnls(dual, last, maxiter=100 * len(rows))[0] - last
    found = point - size * residual[:-1] / residual[-1]
    # The promise does not rest on the solver.
    return found / max(1, (np.abs(rows @ found) / (bounds + 1e-12 * size)).max())
