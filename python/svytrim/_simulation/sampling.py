"""Ways to draw a sample. Each gives the rows drawn, and their design."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from .._algebra.arrays import Floats, Ints
from .._design.calibration import Calibration
from .._design.estimated import EstimatedTotals
from .._design.stages import build_stages
from .._design.steps import Step
from .._design.survey import Survey


@dataclass(frozen=True)
class Units:
    """Rows in units and units in strata, with `count` units to draw from each stratum."""

    unit: Ints  # (rows,)
    stratum: Ints  # (units,)
    count: Ints  # (strata,)

    @cached_property
    def _rows(self) -> tuple[Ints, Ints, Ints]:
        """The rows in the order of their units, each unit's size, and where it starts."""
        sizes = np.bincount(self.unit, minlength=len(self.stratum))
        return np.argsort(self.unit, kind="stable"), sizes, np.cumsum(sizes) - sizes

    @cached_property
    def members(self) -> list[Ints]:
        order = np.argsort(self.stratum, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.stratum))[:-1])

    def expand(self, drawn: Ints, weights: Floats, lonely_psu: str) -> tuple[Ints, Survey]:
        """Every row of the units drawn. A unit drawn twice makes two PSUs."""
        order, sizes, starts = self._rows
        psu = np.repeat(np.arange(len(drawn)), sizes[drawn])
        within = np.arange(len(psu)) - (np.cumsum(sizes[drawn]) - sizes[drawn])[psu]
        rows = order[starts[drawn][psu] + within]
        stages = build_stages([self.stratum[drawn][psu]], [psu])
        return rows, Survey(weights[rows], np.ones(len(rows), dtype=bool), stages, lonely_psu)


@dataclass(frozen=True)
class Resampling:
    """Units drawn with replacement from a survey. Each sample is taken through its weighting steps."""

    units: Units
    weights: Floats  # before the steps
    lonely_psu: str = "fail"
    steps: tuple[Step, ...] = ()

    def __call__(self, rng: np.random.Generator) -> tuple[Ints, Survey]:
        units = self.units
        drawn = [rng.choice(own, n) for own, n in zip(units.members, units.count, strict=True)]
        rows, survey = units.expand(np.concatenate(drawn), self.weights, self.lonely_psu)

        @cache
        def normals(name: int, count: int) -> Floats:
            return rng.normal(size=count)

        def redraw(other: Survey) -> Survey:
            """Another weighting of the same sample, from which a step takes its totals."""
            stretch = (np.bincount(units.stratum) / units.count)[units.stratum[units.unit[rows]]]
            start = replace(survey, weights=other.base_weights[rows] * stretch)
            return through(start, [done.step for done in other.steps])

        def through(sample: Survey, steps: Sequence[Step]) -> Survey:
            for step in steps:
                again = step.on_rows(rows, len(units.stratum) / units.count.sum())
                if isinstance(again, Calibration) and isinstance(again.source, EstimatedTotals):
                    source, totals = again.source.simulated(rows, redraw, normals)
                    again = replace(again.with_totals(totals), source=source)
                sample = sample.adjusted(again.suited_to(sample.weights))
            return sample

        return rows, through(survey, self.steps)


@dataclass(frozen=True)
class Selection:
    """Units drawn without replacement, in proportion to `size`, from a whole population.

    Systematic sampling in a random order gives exactly these probabilities (Madow 1949).
    """

    units: Units
    size: Floats  # (units,)

    @cached_property
    def probability(self) -> Floats:
        probability = np.empty(len(self.size))
        for own, n in zip(self.units.members, self.units.count, strict=True):
            size, certain = self.size[own], np.zeros(len(own), dtype=bool)
            while not certain.all():
                share = size * (n - certain.sum()) / size[~certain].sum()
                if not (share[~certain] >= 1).any():
                    break
                certain |= share >= 1
            probability[own] = np.where(certain, 1, share)
        return probability

    @cached_property
    def weights(self) -> Floats:
        return 1 / self.probability[self.units.unit]

    def __call__(self, rng: np.random.Generator) -> tuple[Ints, Survey]:
        drawn = []
        for own, n in zip(self.units.members, self.units.count, strict=True):
            order = rng.permutation(own)
            edges = np.cumsum(self.probability[order])[:-1]
            drawn.append(order[np.searchsorted(edges, rng.random() + np.arange(n), side="right")])
        return self.units.expand(np.concatenate(drawn), self.weights, "fail")


def allocate(n: int, sizes: Floats, least: int = 2) -> Ints:
    """Share n among strata in proportion to their sizes, by largest remainders."""
    ideal = np.maximum(n * sizes / sizes.sum(), least)
    spare = ideal - least
    ideal = least + spare * max(n - least * len(sizes), 0) / (spare.sum() or 1)
    counts = np.floor(ideal + 1e-9).astype(np.intp)
    counts[np.argsort(counts - ideal, kind="stable")[: max(n - counts.sum(), 0)]] += 1
    return counts
