"""The exact posterior over pooling patterns, in O(H^2) and with no enumeration.

A pattern is a path of runs from boundary 0 to boundary H. When its weight is a product over
its runs, forward and backward sums give each run's probability. The Gaussian weight is such a
product given t, since R^(-k) is proportional to the integral of t^(k-1) exp(-tR); the nodes of
a grid in log t then act as the components of a mixture.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._algebra.arrays import Floats, Ints, slices
from .evidence import Evidence

_NEGLIGIBLE = 40  # a node this far below the best, in logs, adds nothing


def _log_sum(values: Floats) -> Floats:
    top = values.max(axis=-1)
    return top + np.log(np.exp(values - top[..., None]).sum(axis=-1))


@dataclass(frozen=True)
class PatternPosterior:
    evidence: Evidence

    @property
    def _strata(self) -> int:
        return int(self.evidence.runs.max())

    @cached_property
    def _ending(self) -> list[Ints]:
        """For each boundary, the runs that end there."""
        return [np.flatnonzero(self.evidence.runs[:, 1] == b) for b in range(self._strata + 1)]

    @cached_property
    def _starting(self) -> list[Ints]:
        return [np.flatnonzero(self.evidence.runs[:, 0] == b) for b in range(self._strata + 1)]

    def _log_factors(self, t: Floats) -> Floats:
        """(nodes, runs)."""
        log_factor, rss = self.evidence.log_factor, self.evidence.rss
        return log_factor[None] if rss is None else log_factor - t[:, None] * rss

    def _forward(self, factors: Floats) -> Floats:
        """Log of the summed weight (nodes, H + 1) of all paths from boundary 0 to each other."""
        sums, start = np.zeros((len(factors), self._strata + 1)), self.evidence.runs[:, 0]
        for boundary, runs in enumerate(self._ending[1:], 1):
            sums[:, boundary] = _log_sum(sums[:, start[runs]] + factors[:, runs])
        return sums

    def _grid(self) -> Floats:
        """Values of t that cover k / RSS from complete pooling to none, and the tails beyond."""
        runs, rss, k = self.evidence.runs, self.evidence.rss, max(self.evidence.power, 0.25)
        if rss is None or self._strata == 1:
            return np.ones(1)
        length = runs[:, 1] - runs[:, 0]
        ends = np.log(k / np.array([rss[length == 1].sum(), rss[length.argmax()]]))
        margin, step = 8 / np.sqrt(k), 0.7 / np.sqrt(k + 8)
        return np.exp(np.arange(ends.min() - margin - 32 / k, ends.max() + margin + step, step))

    @cached_property
    def _nodes(self) -> tuple[Floats, Floats, Floats]:
        """Of the nodes that matter: probabilities, log factors and forward sums."""
        t, k = self._grid(), self.evidence.power
        chunks = slices(len(t), 2_000_000 // len(self.evidence.runs))
        forward = np.vstack([self._forward(self._log_factors(t[chunk])) for chunk in chunks])
        log_weight = forward[:, -1] + k * np.log(t / t[0])
        kept = log_weight > log_weight.max() - _NEGLIGIBLE
        weight = np.exp(log_weight[kept] - log_weight.max())
        return weight / weight.sum(), self._log_factors(t[kept]), forward[kept]

    @cached_property
    def _backward(self) -> Floats:
        factors, stop = self._nodes[1], self.evidence.runs[:, 1]
        sums = np.zeros((len(factors), self._strata + 1))
        for boundary in reversed(range(self._strata)):
            runs = self._starting[boundary]
            sums[:, boundary] = _log_sum(sums[:, stop[runs]] + factors[:, runs])
        return sums

    @cached_property
    def _joint(self) -> Floats:
        """P(node, and the run is in the pattern): (nodes, runs)."""
        (weight, factors, forward), (start, stop) = self._nodes, self.evidence.runs.T
        log_share = forward[:, start] + factors + self._backward[:, stop] - forward[:, -1:]
        return weight[:, None] * np.exp(log_share)

    @cached_property
    def run_probability(self) -> Floats:
        return self._joint.sum(axis=0)

    @property
    def cut_probability(self) -> Floats:
        """At each of the H - 1 inner boundaries."""
        return np.minimum(np.bincount(self.evidence.runs[:, 1], self.run_probability)[1:-1], 1)

    def _last_run(self, boundary: int) -> Floats:
        """Given a cut at `boundary`, the probabilities (nodes, runs) of the run that ends there."""
        (_, factors, forward), runs = self._nodes, self._ending[boundary]
        start = self.evidence.runs[runs, 0]
        return np.exp(forward[:, start] + factors[:, runs] - forward[:, boundary, None])

    def totals_with_run(self, values: Floats) -> Floats:
        """For each run, E[(sum of `values` (K, m) over the pattern) * (run is in the pattern)].

        The cuts on the two sides of a run are independent given the node, so the expected
        totals before and after each boundary suffice.
        """
        factors, (start, stop) = self._nodes[1], self.evidence.runs.T
        before = np.zeros((len(factors), self._strata + 1, values.shape[1]))
        after, backward = np.zeros_like(before), self._backward
        for boundary, runs in enumerate(self._ending[1:], 1):
            totals = before[:, start[runs]] + values[runs]
            before[:, boundary] = np.einsum("tr,trm->tm", self._last_run(boundary), totals)
        out = self.run_probability[:, None] * values
        for boundary in reversed(range(self._strata)):
            runs = self._starting[boundary]
            share = np.exp(backward[:, stop[runs]] + factors[:, runs] - backward[:, boundary, None])
            later = after[:, stop[runs]]
            after[:, boundary] = np.einsum("tr,trm->tm", share, later + values[runs])
            out[runs] += np.einsum(
                "tr,trm->rm", self._joint[:, runs], later + before[:, [boundary]]
            )
        return out

    def sample(self, rng: np.random.Generator, count: int) -> Ints:
        """Patterns (count, H): entry b - 1 is the run that ends at boundary b, or -1."""
        node = rng.choice(len(self._nodes[0]), count, p=self._nodes[0])
        chosen, at = np.full((count, self._strata), -1), np.full(count, self._strata)
        for boundary in range(self._strata, 0, -1):
            here = np.flatnonzero(at == boundary)
            cumulative = np.cumsum(self._last_run(boundary), axis=1)[node[here]]
            pick = (cumulative < rng.random((len(here), 1)) * cumulative[:, -1:]).sum(axis=1)
            chosen[here, boundary - 1] = self._ending[boundary][pick]
            at[here] = self.evidence.runs[chosen[here, boundary - 1], 0]
        return chosen

    def likeliest(self, count: int) -> list[tuple[tuple[int, ...], float]]:
        """The best few patterns at each node, ranked by their exact probabilities."""
        (weight, factors, forward), start = self._nodes, self.evidence.runs[:, 0]
        nodes = np.arange(len(weight))[:, None]
        best = np.full((len(weight), self._strata + 1, count), -np.inf)
        best[:, 0, 0] = 0
        came_from = np.zeros(best.shape, dtype=np.intp)
        for boundary, runs in enumerate(self._ending[1:], 1):
            scores = (best[:, start[runs]] + factors[:, runs, None]).reshape(len(weight), -1)
            came_from[:, boundary] = np.argpartition(-scores, count - 1, axis=1)[:, :count]
            best[:, boundary] = scores[nodes, came_from[:, boundary]]
        found: set[tuple[int, ...]] = set()
        for node, rank in np.argwhere(np.isfinite(best[:, -1]) & (weight > 1e-6)[:, None]).tolist():
            path, boundary = [], self._strata
            while boundary:
                position, rank = divmod(came_from.item(node, boundary, rank), count)
                path.append(self._ending[boundary].item(position))
                boundary = start.item(path[-1])
            found.add(tuple(reversed(path)))
        chances = {
            path: float(weight @ np.exp(factors[:, path].sum(axis=1) - forward[:, -1]))
            for path in sorted(found)
        }
        return sorted(chances.items(), key=lambda item: -item[1])[:count]
