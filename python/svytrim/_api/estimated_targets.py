"""Targets that come from a design, and so carry its sampling error."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._algebra.arrays import Floats, Ints, quotient
from .._checks.errors import warn
from .._checks.limits import ESTIMATED_TARGETS
from .._design.by_cell import CellInfluence
from .._design.calibration import Calibration
from .._design.estimated import EstimatedTotals, WeightedSums
from .._design.overlap import Overlap, agreed
from .._design.survey import Survey
from .._design.targets import Target
from .agreement import unit_of
from .margins import Counted, Tally

_FEW_DF = 10
_COMPARED_COLUMNS = 20


@dataclass(frozen=True, kw_only=True)
class Origin:
    """The design that gave some targets."""

    survey: Survey
    is_own: bool  # it is of the sample that is being weighted

    @classmethod
    def of(
        cls, table: pd.DataFrame, survey: Survey, *, our_table: pd.DataFrame, ours: Survey
    ) -> "Origin | None":
        """None for our own weights and domain. That is how a user declares a file's calibration.

        It cannot be meant so after nonresponse or estimated targets, whose error it would erase.
        """
        is_own = survey.base_weights is ours.base_weights or _same_rows(table, our_table)
        may_declare = all(isinstance(s, Calibration) and not s.source for s in ours.reweighting)
        if is_own and may_declare and np.array_equal(survey.rows, ours.rows):
            ratios = survey.weights[ours.rows] / ours.weights[ours.rows]
            if np.allclose(ratios, ratios[0], rtol=1e-12, atol=0):
                return None
        if not is_own and _share_rows(table, our_table):
            warn(
                "The targets' design seems to have rows of this sample, but it is taken as an independent "
                "survey, so the standard errors are wrong. Make both from one table, with subset()."
            )
        is_own = is_own and _can_be_replicated(survey, ours)
        if not is_own and not survey.is_census and (df := survey.design_df()) < _FEW_DF:
            warn(
                f"The targets come from a survey with {df} degrees of freedom, so their error is poorly "
                "known, and intervals may be too short. Take them from a survey with more PSUs."
            )
        return cls(survey=survey, is_own=is_own)

    def sums(self, cell: Ints, cells: int, values: Floats) -> WeightedSums:
        """Of `values` (the domain's rows, k) in each cell."""
        rows, size = self.survey.rows, len(self.survey.weights)
        terms = CellInfluence(np.zeros(size, np.intp), cells, np.zeros((size, values.shape[1])))
        terms.cell[rows], terms.values[rows] = cell, values
        return WeightedSums(survey=self.survey, terms=terms, is_own=self.is_own)


def _can_be_replicated(survey: Survey, ours: Survey) -> bool:
    """Supplied replicates serve only their own weights. Other weights need as many of their own."""
    if ours.stages:
        return True
    if survey.stages:
        return np.array_equal(survey.base_weights, ours.base_weights)
    assert survey.replicates is not None
    assert ours.replicates is not None
    return len(survey.replicates.first) == len(ours.replicates.first)


def _same_rows(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    shared = one.columns.intersection(other.columns)
    return not shared.empty and one[shared].equals(other[shared])


def _share_rows(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Whether most of the smaller's rows are each like just one of the larger's, in any order."""
    shared = one.columns.intersection(other.columns)[:_COMPARED_COLUMNS]
    if shared.empty:
        return False
    try:
        smaller, larger = sorted(
            (pd.util.hash_pandas_object(own[shared], index=False) for own in (one, other)), key=len
        )
    except TypeError:  # a column of lists
        return False
    return smaller[smaller.isin(larger.drop_duplicates(keep=False))].nunique() > 0.8 * len(smaller)


@dataclass(frozen=True, kw_only=True)
class EstimatedMargin:
    origin: Origin
    counted: Counted
    factor: float  # by which the user rescaled it

    @property
    def keeps_size(self) -> bool:
        """Whether it is still an estimate of the population's size, if only in another unit.

        A factor that is not round has scaled it to a size that the user knows.
        """
        is_round = bool(np.isclose(self.factor, float(f"{self.factor:.3g}"), rtol=1e-12, atol=0))
        return is_round and not unit_of(self.factor * self.counted.counts.sum())


@dataclass(frozen=True, kw_only=True)
class _MovedTargets:
    """From the sums behind the estimated margins, to all of a raking's totals."""

    targets: Sequence[Target]
    # For each estimated one, by its position: its tally, its counts, and its cells' places in those.
    estimated: Mapping[int, tuple[Tally, Floats, Ints]]
    size_from: int | None  # the margin that estimates each group's size, unless that is known
    pairs: Sequence[Overlap]

    def __call__(self, sums: Sequence[Floats]) -> Floats:
        before = [target.given * target.answered for target in self.targets]
        moved = list(before)
        for (k, (tally, counts, places)), own in zip(self.estimated.items(), sums, strict=True):
            moved[k] = before[k] * (tally.counts(own.clip(0)) / counts)[places]
        lead = self.size_from
        sizes = self._sizes(0, before[0]) if lead is None else self._sizes(lead, moved[lead])
        scaled = [
            own * quotient(sizes, self._sizes(k, own), 0)[self.targets[k].group]
            for k, own in enumerate(moved)
        ]
        each = map(Target.with_given, self.targets, agreed(scaled, self.pairs))
        return np.concatenate([target.given for target in each])

    def _sizes(self, k: int, totals: Floats) -> Floats:
        return np.bincount(self.targets[k].group, totals)


def raking_source(
    targets: Sequence[Target],
    estimated: Mapping[int, tuple[EstimatedMargin, Ints]],
    counts_given: Sequence[int],
    pairs: Sequence[Overlap],
    survey: Survey,
) -> EstimatedTotals | None:
    """`estimated` has each such margin's position, with the places of its cells in the design's margin.

    `counts_given` are the positions of the margins that are counts, and not shares.
    """
    cells = sum(len(margin.counted.counts) for margin, _ in estimated.values())
    if cells > ESTIMATED_TARGETS:
        warn(
            f"The targets are taken as exact, since their {cells:,} cells are over the limit of "
            f"{ESTIMATED_TARGETS:,} for estimated ones. Use fewer, or give margins() exact=True."
        )
    if not 0 < cells <= ESTIMATED_TARGETS:
        return None
    sums, known = [], {}
    for k, (margin, places) in estimated.items():
        tally = margin.counted.tally
        sums.append(margin.origin.sums(tally.cell, len(tally.group), np.ones((len(tally.cell), 1))))
        known[k] = tally, tally.counts(sums[-1].values), places
    sized = [k for k in counts_given if k in estimated and estimated[k][0].keeps_size]
    is_estimate = sized and len(sized) == len(counts_given) and not targets[0].keeps_sums
    size_from = sized[0] if is_estimate else None
    totals = _MovedTargets(targets=targets, estimated=known, size_from=size_from, pairs=pairs)
    return EstimatedTotals.of(sums, totals, survey)
