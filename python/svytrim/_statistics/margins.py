"""Predictive margins (Graubard and Korn 1999): a model's predictions, averaged over the population.

A *scenario* is the sample with some covariates set. Estimates go by subgroup, scenario and outcome.
They vary with the coefficients, and with which rows were sampled to average over.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Floats, Ints, quotient
from .._algebra.compact import Matrix
from .._design.influence import Influence, Part
from .._design.survey import Survey
from .._model.families import Family
from .._variables.follow_up import just_after
from .carriers import Carriers
from .cells import Cells
from .cox import Baseline, Cox
from .prediction import Predictor
from .ranges import LOG, LOGIT, PLAIN, Range, Scale
from .regression import Regression, RegressionFit
from .statistic import Statistic, StatisticFit, within_simplex


class Term(NamedTuple):
    """A scenario's prediction for a row is a sum of these. A slope has two."""

    x: Matrix  # (n, p) in the user's units
    offset: Floats  # (n,)
    factor: Floats | float = 1.0  # or (n, 1)


class Variable(NamedTuple):
    """The combinations of the coefficients by which a variable changes a row's linear predictors."""

    rows: Floats  # (q, k) an orthonormal basis of them, in the working coefficients
    is_coefficient: bool  # there is one, and it is one of the user's coefficients

    @classmethod
    def of(cls, regression: Regression, change: Floats) -> "Variable":
        """`change` (n, p) is what the model matrix gains if each row gets another value of the variable.

        One value is enough, since the rows' own values and covariates determine the whole model.
        """
        change = change[np.isfinite(change).all(axis=1)]  # a term may be undefined in some rows
        changed, maps = change.any(axis=0), regression.predictor().maps
        if not changed.any():
            return cls(np.empty((0, regression.basis.shape[1])), False)
        spanning = np.linalg.qr(change[:, changed], mode="r") @ maps[:, changed] @ regression.basis
        _, lengths, rows = np.linalg.svd(np.vstack(spanning), full_matrices=False)
        coefficients = maps[:, changed].any(axis=(0, 1)).sum()
        return cls(rows[lengths > 1e-7 * lengths[0]], bool(coefficients == 1))


@dataclass(frozen=True)
class Margins(Statistic):
    regression: Regression
    model_names: list[str]
    cells: Cells
    scenarios: list[list[Term]]
    # With a contrast, each run of so many scenarios is set against its first.
    contrast: str | None = None
    levels: int = 1
    time: float | None = None  # for a Cox model, the risk is of an event by then
    change: Floats | None = None  # see `Variable.of`. Only auto needs it, if a covariate is set

    noun = "margins"

    @property
    def source(self) -> Regression:
        return self.regression

    @cached_property
    def predictor(self) -> Predictor:
        own = self.regression.predictor()
        return own if self.time is None else replace(own, family=Family("binomial", "cloglog"))

    @cached_property
    def weights(self) -> Floats:
        return self.cells.survey.weights[self.cells.survey.rows]

    @cached_property
    def variable(self) -> Variable | None:
        return None if self.change is None else Variable.of(self.regression, self.change)

    @property
    def is_slope(self) -> bool:
        return len(self.scenarios[0]) > 1

    @property
    def is_probability(self) -> bool:
        return self.contrast is None and not self.is_slope

    def degrees_of_freedom(self, design_df: int) -> Floats | int:
        return self.regression.degrees_of_freedom(design_df)

    def on_rows(self, survey: Survey, rows: Ints, regression: Regression) -> "Margins":
        """The same margins in another sample, drawn from this one's rows."""
        scenarios = [
            [
                Term(x[rows], offset[rows], np.broadcast_to(by, (len(x), 1))[rows])
                for x, offset, by in each
            ]
            for each in self.scenarios
        ]
        cells = Cells(survey, self.cells.code[rows], self.cells.count)
        change = None if self.change is None else self.change[rows]
        return replace(self, regression=regression, cells=cells, scenarios=scenarios, change=change)

    def fit(self, weights: Floats, start: Floats | None = None) -> "MarginFit":
        return self.of(self.regression.fit(weights))

    def of(self, model: RegressionFit) -> "MarginFit":
        return MarginFit(model.weights, self.value(model.coef, self.weights), self, model)

    def baseline(self, coef: Floats, weights: Floats) -> Baseline | None:
        if isinstance(self.regression, Cox) and self.time is not None:
            return self.regression.baseline(coef, weights, float(just_after(self.time)))
        return None

    def predictors(
        self, coef: Floats, baseline: Baseline | None
    ) -> Iterator[list[tuple[Term, Floats]]]:
        """For each scenario, its terms with their linear predictors (n, J)."""
        own, shift = self.regression.user_coef(coef), 0 if baseline is None else baseline.shifts()
        for scenario in self.scenarios:
            yield [
                (term, self.predictor.eta(term.x, term.offset + shift, own)) for term in scenario
            ]

    def predicted(self, terms: list[tuple[Term, Floats]]) -> Floats:
        """(n, outcomes)."""
        return np.sum([term.factor * self.predictor.mean(eta) for term, eta in terms], axis=0)

    def means(self, coef: Floats, weights: Floats) -> Floats:
        """(cells, scenarios, outcomes), before any contrast."""
        with np.errstate(divide="ignore", invalid="ignore"):
            each = self.predictors(coef, self.baseline(coef, weights))
            sums = [self.cells.sums(weights[:, None] * self.predicted(terms)) for terms in each]
            return quotient(np.stack(sums, axis=1), self.cells.sums(weights)[:, None, None])

    def _runs(self, means: Floats) -> Floats:
        """(runs, levels, outcomes)."""
        return means.reshape(-1, self.levels, max(len(self.predictor.outcomes), 1))

    def contrasted(self, means: Floats) -> Floats:
        """The estimates (k,), from the means."""
        if self.contrast is None:
            return means.ravel()
        runs, compare = self._runs(means), np.divide if self.contrast == "ratio" else np.subtract
        with np.errstate(divide="ignore", invalid="ignore"):
            return compare(runs[:, 1:], runs[:, :1]).ravel()

    def denominators(self, means: Floats) -> Floats | None:
        """(k,), if the estimates are ratios."""
        if self.contrast != "ratio":
            return None
        return np.repeat(self._runs(means)[:, :1], self.levels - 1, axis=1).ravel()

    def value(self, coef: Floats, weights: Floats) -> Floats:
        """At these working coefficients, averaged with these weights."""
        return self.contrasted(self.means(coef, weights))

    def values(self, coef: Floats, weights: Floats) -> Floats:
        """Likewise for K of each."""
        return np.array([self.value(own, by) for own, by in zip(coef, weights, strict=True)])

    def jacobian(self, means: Floats) -> Floats:
        """Of the estimates (k, means.size), in the means."""
        unit = np.eye(means.size)
        if self.contrast is None:
            return unit
        shape = -1, self.levels, means.shape[2]
        own, runs = unit.reshape(*shape, means.size), means.reshape(*shape, 1)
        if self.contrast == "difference":
            return (own[:, 1:] - own[:, :1]).reshape(-1, means.size)
        found = quotient(own[:, 1:] * runs[:, :1] - own[:, :1] * runs[:, 1:], runs[:, :1] ** 2)
        return np.nan_to_num(found).reshape(-1, means.size)


@dataclass(frozen=True)
class MarginFit(StatisticFit):
    statistic: Margins
    model: RegressionFit

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.model.warnings

    @cached_property
    def means(self) -> Floats:
        return self.statistic.means(self.model.coef, self.statistic.weights)

    @property
    def denominators(self) -> Floats | None:
        return self.statistic.denominators(self.means)

    @cached_property
    def _linearised(self) -> tuple[Floats, list[Part]]:
        """The slopes (k, p) in the working coefficients, and the influence with those held fixed."""
        margins, coef, weights = self.statistic, self.model.coef, self.statistic.weights
        cells = margins.cells
        predictor = margins.predictor
        baseline = margins.baseline(coef, weights)
        shares, members, means = cells.shares(weights), cells.members(), self.means
        slopes, values = np.zeros((*means.shape, predictor.maps.shape[2])), []
        shifts = np.zeros((0 if baseline is None else len(weights), means.shape[1]))
        for s, terms in enumerate(margins.predictors(coef, baseline)):
            values.append(cells.centred(margins.predicted(terms), shares))
            for (term, eta), (j, own) in ((t, m) for t in terms for m in enumerate(predictor.maps)):
                size = shares * term.factor * predictor.slope(eta, j)
                slopes[:, s] += np.array([size[rows].T @ term.x[rows] for rows in members]) @ own
                shifts[:, s] += size[: len(shifts), 0]
        jacobian, own = margins.jacobian(means), np.hstack(values)
        gradient = jacobian @ slopes.reshape(means.size, -1) @ margins.regression.basis
        by_cell = zip(members, np.split(jacobian, cells.count, axis=1), strict=True)
        parts = [Part(own[rows], shares[rows, 0], bread, rows) for rows, bread in by_cell]
        if baseline is not None:
            sets = baseline.cox.sets
            both = Cells(
                cells.survey, sets.stratum * cells.count + cells.code, len(sets.last) * cells.count
            )
            more, influence = baseline.through(
                both.sums(shifts).reshape(len(sets.last), -1) @ jacobian.T
            )
            gradient += more
            parts.append(Part(influence, np.ones(len(weights)), np.eye(len(jacobian))))
        return gradient, parts

    @property
    def gradient(self) -> Floats:
        return self._linearised[0]

    @property
    def user_gradient(self) -> Floats:
        """The slopes (k, p) in the user's coefficients."""
        return np.linalg.solve(self.model.statistic.basis.T, self.gradient.T).T

    def influence(self) -> Influence:
        own = self.model.influence().combined(self.gradient).parts
        averaging = (part._replace(design_weighted=True) for part in self._linearised[1])
        return Influence(len(self.weights), (*own, *averaging))

    def carriers(self) -> Carriers:
        own = self.model.statistic.expected_influence(self.model).combined(self.gradient)
        averaging = self._linearised[1][: self.statistic.cells.count]  # these have no residual
        return Carriers.of(self.influence(), replace(own, parts=(*own.parts, *averaging)))

    def refit(self, weights: Floats) -> Floats:
        return self.statistic.values(self.model.refit(weights), weights)

    def usual_variances(self) -> Floats:
        return (self.gradient @ self.model.bread * self.gradient).sum(axis=1) * self.weights.mean()

    def metric(self) -> Floats:
        return np.eye(len(self.coef))

    def constrain(self, move: Floats, bounds: Floats) -> Floats:
        """The outcomes' probabilities still add up to 1."""
        move, outcomes = super().constrain(move, bounds), len(self.statistic.predictor.outcomes)
        return within_simplex(move.reshape(-1, outcomes)).ravel() if outcomes else move

    def range(self) -> Range:
        margins, count = self.statistic, len(self.coef)
        family = margins.predictor.family
        most = 1 if family.name in ("binomial", "ordinal", "multinomial") else np.inf
        if margins.is_slope or family.linear:
            return Range.of(count)
        if margins.contrast == "difference":
            return Range.of(count, -most, most)
        return Range.of(count, 0, most if margins.contrast is None else np.inf)

    @property
    def scale(self) -> Scale:
        margins = self.statistic
        if margins.contrast == "ratio":
            return LOG
        is_bounded = margins.predictor.family.link in ("logit", "probit", "cloglog", "cauchit")
        return LOGIT if margins.is_probability and is_bounded else PLAIN
