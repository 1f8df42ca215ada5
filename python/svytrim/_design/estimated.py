"""A calibration's totals that are estimates, from the same sample or from another survey.

The totals are a function of some weighted sums. If those are of the same sample, each row has a part in
them, and each replicate has its own. If they are of another survey, their error is independent of the
sample's. It is split into independent *directions*, each of which moves the sums by one standard error
(Fuller 1998).
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from uuid import uuid4

import numpy as np

from .._algebra.arrays import DenseOrSparse, Floats, Ints, Mask, quotient, scaled_rows
from .._checks.errors import SvytrimError
from .by_cell import CellInfluence
from .calibration import Calibration, TotalsSource
from .jackknife import UnitReplicates
from .replicates import NUDGE, Added, ReplicateSet
from .steps import Linearisation, OwnTotals, Responding
from .survey import Survey
from .variance import design_covariance


@dataclass(frozen=True, kw_only=True)
class WeightedSums:
    """m sums over a survey's rows."""

    survey: Survey
    terms: CellInfluence  # of all its rows, not yet weighted
    is_own: bool  # the survey is the sample that is being calibrated
    # Otherwise their directions (count, m), in named blocks that other sums of that survey share.
    directions: Mapping[int, Floats] = field(default_factory=dict)

    @cached_property
    def values(self) -> Floats:
        return self.terms.weighted_sums(self.survey.weights[None])[0]

    def in_replicates(self, first: ReplicateSet) -> tuple[tuple[Added, ...], Floats]:
        """The added replicates that move them; and their values (R, m) in the `first`, then in those."""
        if not self.is_own:
            blocks = self.directions.items()
            added = tuple(Added((name, k)) for name, own in blocks for k in range(len(own)))
            moves = np.vstack([np.zeros((len(first), len(self.values))), *self.directions.values()])
            return added, self.values + NUDGE * moves
        survey = self.survey
        if isinstance(first, UnitReplicates):
            survey = survey.with_replicates(replace(first, base=survey.base_weights))
        elif survey.stages:
            survey = survey.with_replicates(first)
        assert survey.replicates is not None
        chunks = survey.replicates.chunks(len(survey.weights))
        found = [self.terms.weighted_sums(survey.replicates.weights(k)) for k in chunks]
        return survey.replicates.added, np.vstack([self.values[None][:0], *found])


@dataclass(frozen=True)
class EstimatedTotals(TotalsSource):
    sums: tuple[WeightedSums, ...]
    totals: Callable[[Sequence[Floats]], Floats]  # from each one's values
    # (rows,) Those that are calibrated, and the others of this sample for which they then stand.
    kept: Mask
    left_out: Mask

    @classmethod
    def of(
        cls,
        sums: Sequence[WeightedSums],
        totals: Callable[[Sequence[Floats]], Floats],
        after: Survey,
    ) -> "EstimatedTotals":
        """For a step that comes `after` that design's, which may have used the same other surveys."""
        sources = (step.source for step in after.reweighting if isinstance(step, Calibration))
        earlier = [own for source in sources if isinstance(source, cls) for own in source.sums]
        found = list(sums)
        for weights in {id(own.survey.weights): own.survey.weights for own in sums}.values():
            old, new = (
                [
                    k
                    for k, own in enumerate(each)
                    if own.survey.weights is weights and not own.is_own
                ]
                for each in (earlier, sums)
            )
            if new:
                directed = _with_directions([earlier[k] for k in old], [sums[k] for k in new])
                for k, own in zip(new, directed, strict=True):
                    found[k] = own
        wider = [own.survey.domain for own in sums if own.is_own]
        left_out = np.any([after.domain, *wider], axis=0) & ~after.domain
        left_out &= after.weighted_rows & (after.weights != 0)  # unless a step has made up for them
        return cls(tuple(found), totals, after.domain, left_out)

    @cached_property
    def _slopes(self) -> list[Floats]:
        """Of the totals in each one's sums (q, m), by central differences."""
        values, found = [own.values for own in self.sums], []
        for k, own in enumerate(values):
            steps = 1e-5 * np.where(own == 0, np.abs(own).max(), np.abs(own))
            above, below = (
                np.array(
                    [self.totals([*values[:k], row, *values[k + 1 :]]) for row in own + change]
                )
                for change in (np.diag(steps), -np.diag(steps))
            )
            found.append(quotient((above - below).T, 2 * steps, 0))
        return found

    def linearised(
        self, step: Linearisation, turn: DenseOrSparse, before: Floats, after: Floats
    ) -> Linearisation:
        own_totals, outside = [], dict[int, Floats]()
        for own, given in zip(self.sums, self._slopes, strict=True):
            slopes = turn.T @ given
            if own.is_own:
                steps = [done.linearisation for done in own.survey.steps if done.linearisation]
                scores = scaled_rows(own.terms.matrix(), own.survey.weights)
                own_totals.append(OwnTotals(scores, steps, slopes))
            for name, directions in own.directions.items():
                outside[name] = outside.get(name, 0) + directions @ slopes.T
        response = self._response(step, before, after) if self.left_out.any() else None
        return replace(step, own_totals=tuple(own_totals), outside=outside, response=response)

    def _response(self, step: Linearisation, before: Floats, after: Floats) -> Responding:
        """Rows that stand for a wider domain are its respondents, and their factors give their chances."""
        asked = self.kept | self.left_out
        unit = after[self.kept].sum() / before[asked].sum()
        chance = np.where(self.kept, quotient(unit * before, after, 1).clip(max=1), ~self.left_out)
        return Responding.of(asked, self.kept, chance, step.by_count)

    def in_replicates(
        self, replicates: ReplicateSet, before: Floats
    ) -> tuple[ReplicateSet, Floats]:
        first = replicates.first
        found = [own.in_replicates(first) for own in self.sums]
        known = {each.name for each in replicates.added}
        new = dict.fromkeys(
            each.name for added, _ in found for each in added if each.name not in known
        )
        replicates = replicates.extended(list(map(Added, new)), before, partial(_unchanged, before))
        columns = []
        for own, (added, values) in zip(self.sums, found, strict=True):
            moved = dict(zip((each.name for each in added), values[len(first) :], strict=True))
            rest = [moved.get(each.name, own.values) for each in replicates.added]
            columns.append([*values[: len(first)], *rest])
        return replicates, np.array([self.totals(each) for each in zip(*columns, strict=True)])

    def simulated(
        self, rows: Ints, redraw: Callable[[Survey], Survey], normals: Callable[[int, int], Floats]
    ) -> tuple["EstimatedTotals", Floats]:
        """For a sample of these rows, and its totals. `normals(name, count)` draws a block's errors."""
        sums, values = [], []
        for own in self.sums:
            if own.is_own:
                own = replace(own, survey=redraw(own.survey), terms=own.terms.take(rows))
            errors = (normals(name, len(each)) @ each for name, each in own.directions.items())
            sums.append(own)
            values.append(sum(errors, own.values))
        return replace(
            self, sums=tuple(sums), kept=self.kept[rows], left_out=self.left_out[rows]
        ), self.totals(values)


def _unchanged(weights: Floats, added: Added) -> Floats:
    return weights


def _with_directions(
    old: Sequence[WeightedSums], new: Sequence[WeightedSums]
) -> list[WeightedSums]:
    """The `new` sums of one survey move with its `old` ones, and what is left makes a new block."""
    survey, every = new[0].survey, [*old, *new]
    survey = replace(survey, domain=np.any([own.survey.domain for own in every], axis=0))
    weighted = [own.terms.take(survey.rows, survey.weights[survey.rows]) for own in every]
    covariance = design_covariance(survey, *weighted).matrix()
    if not np.isfinite(covariance).all():
        raise SvytrimError("The other survey has no variance for its totals. Take them as exact.")
    sizes = np.concatenate([np.abs(own.values) for own in every]) + np.sqrt(covariance.diagonal())
    sizes[sizes == 0] = 1
    covariance /= np.outer(sizes, sizes)
    split, blocks = sum(len(own.values) for own in old), dict[int, Floats]()
    rest = covariance[split:, split:]
    if counts := {name: len(each) for own in old for name, each in own.directions.items()}:
        known = np.hstack([_stacked(own, counts) for own in old]) / sizes[:split]
        shared = np.linalg.lstsq(known.T, covariance[:split, split:], rcond=1e-6)[0]
        blocks = dict(zip(counts, np.split(shared, np.cumsum(list(counts.values()))), strict=False))
        rest = rest - shared.T @ shared
    values, vectors = np.linalg.eigh(rest)
    kept = values > max(1e-10 * covariance.diagonal().max(), 1e-20)
    blocks[uuid4().int] = (vectors[:, kept] * np.sqrt(values[kept])).T
    edges = np.cumsum([0, *(len(own.values) for own in new)])
    return [
        replace(own, directions={n: (b * sizes[split:])[:, part] for n, b in blocks.items()})
        for own, part in zip(new, map(slice, edges, edges[1:]), strict=True)
    ]


def _stacked(sums: WeightedSums, counts: Mapping[int, int]) -> Floats:
    """Its directions in these blocks, with zeros in those that were made after it."""
    empty = {name: np.zeros((count, len(sums.values))) for name, count in counts.items()}
    return np.vstack(list((empty | dict(sums.directions)).values()))
