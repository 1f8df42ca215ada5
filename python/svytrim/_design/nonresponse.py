"""Give the weight of the rows that did not respond to those that did.

The same steps serve for unknown eligibility, where to "respond" is to have a known status.
vignettes/methods-weights.md has the formulas.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.special import expit

from .._algebra.arrays import DenseOrSparse, Floats, Ints, Mask, quotient, scaled_rows
from .._checks.errors import SvytrimError, counted, listing, warn
from .._checks.messages import option
from .._model.families import Family
from .._model.model import Model, build_model
from .._model.solver import solve
from .by_cell import summing
from .nearest import solve_normal
from .steps import AppliedStep, Linearisation, Responding, Step


@dataclass(frozen=True, kw_only=True)
class Nonresponse(Step):
    """The masks are of all rows. A row that is `adjusted` but not `eligible` just loses its weight."""

    adjusted: Mask
    eligible: Mask
    responded: Mask

    needs_counts = False

    @property
    def groups(self) -> Ints:
        return self.adjusted - 1

    def _response(self, before: Floats, after: Floats, by_response: DenseOrSparse) -> Responding:
        chance = np.where(self.responded, quotient(before, after, 1), ~self.eligible)
        return Responding.of(self.eligible, self.responded, chance, by_response)

    def on_rows(self, rows: Ints, scale: float) -> Self:
        masks = self.adjusted[rows], self.eligible[rows], self.responded[rows]
        return replace(self, adjusted=masks[0], eligible=masks[1], responded=masks[2])


@dataclass(frozen=True, kw_only=True)
class ByModel(Nonresponse):
    """Each respondent's weight is divided by its chance in a weighted logistic model of response."""

    x: Floats  # (eligible rows, p)

    @cached_property
    def _model(self) -> Model:
        return build_model(
            Family.named("binomial", None), self.x, 1.0 * self.responded[self.eligible]
        )

    def chances(self, weights: Floats) -> Floats:
        """(eligible rows,) A faint prior lets a replicate lose a level, or a level respond in full."""
        own, model = weights[self.eligible], self._model
        prior = np.zeros(model.x.shape[1]), 1e-12 * len(own)
        found = solve(model, own / np.abs(own).mean(), prior=prior)
        return expit(model.predictor(found.coef[0]))

    def __call__(self, weights: Floats, counts: Floats | None = None) -> Floats:
        return weights * self._factors(weights, None)

    def in_replicate(self, done: AppliedStep, weights: Floats, counts: Floats) -> Floats:
        full = done.share("factors", lambda: quotient(done.after, done.before, 1))
        return weights * self._factors(weights, full)

    def _factors(self, weights: Floats, otherwise: Floats | None) -> Floats:
        chances = self.chances(weights)
        if lost := int(((chances < 1e-6) & (weights[self.eligible] != 0)).sum()):
            if otherwise is not None:
                warn(
                    "In some replicates the response model leaves rows with no chance of responding. "
                    "Those replicates keep the full sample's factors. Merge rare levels."
                )
                return otherwise
            raise SvytrimError(
                f"The response model gives {counted(lost, 'row')} no chance of responding, so no "
                f"respondent stands for them. Merge rare levels, or give {option('classes', 5)}."
            )
        found = np.ones_like(weights)
        found[self.eligible] = 1 / np.maximum(chances, 1e-6)
        return np.where(self.responded, found, ~self.adjusted)

    def linearise(self, before: Floats, after: Floats) -> Linearisation:
        """The parameters are the model's coefficients, and the equations are its scores."""
        x, chance = np.zeros((len(before), self._model.x.shape[1])), np.zeros_like(before)
        x[self.eligible], chance[self.eligible] = self._model.x, self.chances(before)
        scores = scaled_rows(x, before * (chance - self.responded))
        return Linearisation(
            passes=np.ones_like(before),
            slopes=scaled_rows(x, (chance - 1) * self.responded),
            by_count=scores,
            by_weight=scores,
            solve=partial(solve_normal, x.T @ scaled_rows(x, before * chance * (1 - chance))),
            response=self._response(before, after, scaled_rows(x, -before * self.responded)),
        )

    def on_rows(self, rows: Ints, scale: float) -> Self:
        positions = (np.cumsum(self.eligible) - 1)[rows[self.eligible[rows]]]
        return replace(super().on_rows(rows, scale), x=self.x[positions])

    def in_classes(self, weights: Floats, count: int) -> "ByClasses":
        """Classes of about equal size, by the chance of response. Ties can make them fewer."""
        chances = self.chances(weights).round(10)
        breaks = np.quantile(chances, np.arange(1, count) / count)
        used, codes = np.unique(np.searchsorted(breaks, chances), return_inverse=True)
        cell = np.zeros(len(weights), dtype=np.intp)
        cell[self.eligible] = codes
        ranges = [chances[codes == k] for k in range(len(used))]
        return ByClasses(
            adjusted=self.adjusted,
            eligible=self.eligible,
            responded=self.responded,
            cell=cell,
            names=[f"a chance of {own.min():.3f} to {own.max():.3f}" for own in ranges],
            made_by=(self, count),
        )


@dataclass(frozen=True, kw_only=True)
class ByClasses(Nonresponse):
    """Each class's respondents share its eligible weight, in proportion to their own."""

    cell: Ints  # (rows,) -1 will do for a row that is not eligible
    names: list[str]  # (classes,)
    made_by: tuple[ByModel, int] | None = None
    lacks: str = "respondent"  # for a message

    @cached_property
    def _kinds(self) -> Ints:
        """(rows,) Each class has three kinds of row: not eligible, nonrespondent and respondent."""
        return 3 * self.cell.clip(0) + self.eligible + self.responded

    def sums(self, weights: Floats) -> tuple[Floats, Floats]:
        """By class, the weight of the eligible, and that of the respondents."""
        found = np.bincount(self._kinds, weights, 3 * len(self.names)).reshape(-1, 3)
        return found[:, 1] + found[:, 2], found[:, 2]

    def _empty(self, eligible: Floats, responded: Floats) -> Mask:
        return (eligible != 0) & ~(responded > 0)

    @cached_property
    def _slots(self) -> Ints:
        """(rows,) A respondent's class. Two more slots are for rows that lose their weight, or keep it."""
        return np.where(self.responded, self.cell, len(self.names) + ~self.adjusted)

    def _scaled(self, weights: Floats, factors: Floats) -> Floats:
        found = np.append(factors, [0, 1])[self._slots]
        return np.multiply(found, weights, out=found)

    def __call__(self, weights: Floats, counts: Floats | None = None) -> Floats:
        eligible, responded = self.sums(weights)
        if (empty := self._empty(eligible, responded)).any():
            way_out = f"Use fewer {option('classes')}" if self.made_by else "Merge it with another"
            raise SvytrimError(
                f"The class {listing(np.array(self.names)[empty])} has no {self.lacks}. {way_out}."
            )
        return self._scaled(weights, quotient(eligible, responded, 1))

    def in_replicate(self, done: AppliedStep, weights: Floats, counts: Floats) -> Floats:
        full, own = (
            done.share("factors", lambda: quotient(*self.sums(done.before), 1)),
            self.sums(weights),
        )
        return self._scaled(weights, np.where(self._empty(*own), full, quotient(*own, 1)))

    def replicate_warnings(self, chunks: Iterable[Floats]) -> list[str]:
        empty = np.array([self._empty(*self.sums(own)) for chunk in chunks for own in chunk])
        if not empty.any():
            return []
        return [
            f"In {empty.any(axis=1).sum():,} of {len(empty):,} replicates, the class "
            f"{listing(np.array(self.names)[empty.any(axis=0)])} has no {self.lacks}. It keeps the full "
            "sample's factor there, so some weight is lost. Merge it with another, or use Fay's replicates."
        ]

    def linearise(self, before: Floats, after: Floats) -> Linearisation:
        """A class's parameter is its log factor, and its equation says that it keeps its weight."""
        totals, in_class = self.sums(before)[0], summing(self.cell.clip(0), len(self.names)).T
        equations = scaled_rows(in_class, (after - before) * self.eligible)
        return Linearisation(
            passes=np.ones_like(before),
            slopes=scaled_rows(in_class, 1.0 * self.responded),
            by_count=equations,
            by_weight=equations,
            solve=partial(np.multiply, quotient(np.ones(1), totals, 0)[:, None]),
            response=self._response(before, after, scaled_rows(in_class, after * self.responded)),
        )

    def on_rows(self, rows: Ints, scale: float) -> Self:
        model = self.made_by and (self.made_by[0].on_rows(rows, scale), self.made_by[1])
        return replace(super().on_rows(rows, scale), cell=self.cell[rows], made_by=model)

    def suited_to(self, weights: Floats) -> Step:
        return (
            self if self.made_by is None else self.made_by[0].in_classes(weights, self.made_by[1])
        )
