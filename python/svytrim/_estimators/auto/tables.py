"""`auto` for a table. On a calibrated design each cell moves as a margin does, towards two anchors.

On any other design, a cell's weighted mean differs from its unweighted one mostly for a reason that
all cells share. So y = cell + f(weight) + e is fitted to all of them without weights, and a cell's
*anchor* is its coefficient plus its weighted mean of f. What is left of the weighted mean is that of
e: noise, and whatever the weights do in this cell alone. Empirical Bayes across the cells tells those apart.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._algebra.arrays import Floats, pseudo_inverse, quotient
from ..._algebra.compact import Compact, Effect, gram
from ..._checks.messages import Message, option
from ..._design.blocks import WeightBlocks
from ..._design.by_cell import summing
from ..._design.variance import design_covariance
from ..._statistics.cells import TableFit
from ..._statistics.ratios import Means, RatioFit, Totals
from ..method import Batch, Refits
from ..reference import Anchor, Reference, weighted_variance
from ..sample import Sample
from ..strata import builder
from .anchors import Anchors, fit_anchors
from .rule import EachEstimate, Moved, limit_note
from .step import LimitedStep

_PRIOR_ROWS = 10  # a cell's spread is drawn towards the table's as if by so many rows


@dataclass(frozen=True)
class _SharedEffect:
    """f is a step for each weight stratum and a slope in log w, times the cell's spread."""

    fit: TableFit

    @cached_property
    def _columns(self) -> Compact:
        """log w, and then an indicator of each weight stratum but the first."""
        weights = self.fit.weights
        strata = builder.from_weights(weights, None)
        stratum = np.empty(len(weights), dtype=np.int16)
        stratum[strata.order] = np.repeat(np.arange(len(strata)), np.diff(strata.bounds))
        steps = Effect(stratum, (stratum > 0).astype(np.int8))
        log_weight = np.log(weights / weights.mean())[:, None]
        return Compact(log_weight, np.array([0]), (steps,), len(strata))

    def residuals(self, counts: Floats) -> tuple[Floats, Floats]:
        """e (n, T), and each cell's spread (cells, T), with each row counted so many times."""
        cells, columns, counts = self.fit.cells, self._columns, counts[:, None]
        values = cells.centred(self.fit.as_means()[0], cells.shares(counts[:, 0]))
        squares, sizes = cells.sums(counts * values**2), cells.sums(counts)
        overall = squares.sum(axis=0) / sizes.sum() + 1e-300
        spread = np.sqrt((squares + _PRIOR_ROWS * overall) / (sizes + _PRIOR_ROWS))
        # Least squares within the cells. The columns' products are centred, and not the columns.
        sums = columns.__rmatmul__(summing(cells.code, cells.count, counts[:, 0]))
        means = quotient(sums, sizes, 0)
        products = gram(columns, counts[:, 0]) - sums.T @ means
        # The ridge keeps what is only rounding, such as log w where it is constant in each cell, out.
        inverse = pseudo_inverse(products + 1e-9 * sizes.sum() * np.eye(len(products)))[0]
        coef = inverse @ ((counts * values / cells.on_rows(spread)).T @ columns).T
        fitted = columns @ coef
        fitted -= cells.on_rows(means @ coef)
        fitted *= cells.on_rows(spread)
        return np.subtract(values, fitted, out=values), spread


@dataclass(frozen=True)
class _SharedAnchor:
    effect: _SharedEffect
    step: LimitedStep
    noise: Floats  # (cells, T) the variance of the gap from the anchor
    unit: Floats  # (cells, T) the cell's spread, on the estimate's scale
    trust: Floats  # (cells, T) in each cell's gap, as evidence about all of them
    most: Floats | float = np.inf  # (k,) a further bound on the move

    def shares(self, gap: Floats) -> Floats:
        """The part of each gap that is noise. A tenth always moves, so no step ends abruptly."""
        excess = (self.trust * (gap**2 - self.noise)).sum(axis=0)
        signal = np.maximum(quotient(excess, (self.trust * self.unit**2).sum(axis=0), 0), 0)
        return 0.1 + 0.9 * quotient(self.noise, self.noise + signal * self.unit**2, 0)

    def move(self, gap: Floats) -> Floats:
        step = replace(self.step, share=self.shares(gap).ravel())
        bounds = np.nan_to_num(np.minimum(step.bound(gap.ravel()), self.most))
        return self.effect.fit.constrain(step(gap.ravel()), bounds)

    def in_replicates(self, batch: Batch) -> Floats:
        """(K, k). Each measures the gaps afresh, against the full sample's variances."""
        moves, fit = [], self.effect.fit
        for weights, counts in zip(batch.used, batch.sample.used(batch.counts), strict=True):
            residuals, _ = self.effect.residuals(np.maximum(counts, 0))
            moves.append(self.move(_gap(fit, fit.cells.shares(weights), residuals)))
        return np.array(moves)


def _gap(fit: TableFit, shares: Floats, residuals: Floats) -> Floats:
    """The anchors less the weighted estimates (cells, T)."""
    return -np.nan_to_num(fit.as_means()[1]) * fit.cells.sums(shares * residuals)


def _reference(sample: Sample, equal_shares: Floats, residuals: Floats) -> Reference:
    fit, survey = sample.table_fit, sample.survey
    cells, (values, scale) = fit.cells, fit.as_means()
    parts = fit.shares * cells.centred(values - residuals, fit.shares)
    parts += equal_shares * residuals
    parts *= cells.on_rows(np.nan_to_num(scale))
    influence, joint = cells.influence(parts), None
    blocks = None if survey.steps else WeightBlocks.of(survey.replicates, survey.rows)
    if blocks is not None and type(fit) is RatioFit:  # its subclasses have other influences
        joint = fit.covariance_with(influence, blocks)
    anchor = Anchor(_gap(fit, fit.shares, residuals).ravel(), influence, "fixed")
    return Reference.towards(sample, [anchor], joint)[0]


def _rule(sample: Sample, limit: float) -> tuple[_SharedAnchor, Floats]:
    """The rule, and the full sample's gap."""
    fit = sample.table_fit
    cells, effect, scale = fit.cells, _SharedEffect(fit), np.nan_to_num(fit.as_means()[1])
    residuals, spread = effect.residuals(sample.ones)
    equal_shares = cells.on_rows(1 / np.maximum(cells.sizes, 1)[:, None])
    reference = _reference(sample, equal_shares, residuals)
    variance = reference.reported.variances
    removable, noise = reference.removable.variances, reference.gap_covariance.variances
    step = LimitedStep.of(variance=variance, noise=noise, removable=removable, limit=limit)
    if limit < 0.6:  # it promises so little extra error that none is left to spend on fading
        step = replace(step, fade=0 * step.fade)
    # A gap's own variance is too rough to weigh it by, so that of independent rows is used.
    expected = cells.sums((fit.shares - equal_shares) ** 2)
    expected = expected * spread**2
    usable = (fit.shaped(variance) > 0) & (expected > 1e-14 * spread**2)
    typical = [
        np.median(each[kept]) if kept.any() else 1
        for each, kept in zip(expected.T, usable.T, strict=True)
    ]
    trust = usable * quotient(spread**2, (expected + typical) ** 2 * scale**2, 0)
    noise = np.nan_to_num(fit.shaped(noise)).clip(0)
    return _SharedAnchor(effect, step, noise, spread * scale, trust), fit.shaped(reference.gap)


@dataclass(frozen=True)
class _TwoAnchors:
    sample: Sample
    anchors: Anchors
    limit: float
    most: Floats  # (k,) a further bound on the move

    @cached_property
    def _rule(self) -> EachEstimate:
        variance = weighted_variance(self.sample).reported.variances
        return EachEstimate(variance=variance, anchors=self.anchors.references, limit=self.limit)

    def move(self, gaps: list[Floats] | None = None) -> Floats:
        room = self.limit * (1 - 1e-9) * np.sqrt(self._rule.variance.clip(0))
        return self.sample.weighted.constrain(
            self._rule.move(gaps), np.nan_to_num(np.minimum(room, self.most))
        )

    def in_replicates(self, batch: Batch) -> Floats:
        batch = replace(batch, sample=self.sample)
        gaps = [refit(batch).coef - batch.weighted for refit in self.anchors.refits]
        return np.array([self.move([gap[k] for gap in gaps]) for k in range(len(batch.weighted))])


@dataclass(frozen=True)
class _MoveCellsAgain:
    rule: _SharedAnchor | _TwoAnchors
    scale: Floats | None  # (cells, T) of a total, over its mean

    def __call__(self, batch: Batch) -> Refits:
        fit, moves = batch.sample.table_fit, self.rule.in_replicates(batch)
        if self.scale is not None:
            for move, weights in zip(moves, batch.used, strict=True):
                growth = quotient(fit.cells.sums(weights), fit.cells.sums(fit.weights), 0)
                move *= (self.scale * growth[:, None]).ravel()
        return Refits(batch.weighted + moves)


def _room_in_totals(fit: TableFit, means: Sample, limit: float) -> Floats:
    """How far (k,) the means can move before their totals have moved by the limit."""
    table, survey, own = fit.statistic, means.survey, means.table_fit
    if not (table.is_total or table.is_mean):
        return np.full(len(fit.coef), np.inf)
    totals = fit if table.is_total else Totals(table.cells, table.y).fit(means.weights)
    blocks = WeightBlocks.of(survey.replicates, survey.rows)
    if blocks is None or not isinstance(own, RatioFit):
        errors = design_covariance(survey, totals.influence()).errors
    else:
        errors = blocks.replicates.covariance(own.numerators(blocks), totals.coef).errors
    return quotient(limit * (1 - 1e-9) * errors, np.abs(totals.as_means()[1]).ravel(), 0)


def moved_table(sample: Sample, limit: float) -> Moved:
    """A total is its mean times the weighted count, so one move serves both and heeds both bounds."""
    fit, table = sample.table_fit, sample.table_fit.statistic
    main, scale = sample, None
    if table.is_total:
        values, scale = fit.as_means()
        means = Means(table.cells, values, binary=table.binary, categories=table.categories)
        main = replace(sample, statistic=means)
    rule: _SharedAnchor | _TwoAnchors
    if sample.survey.calibration is None:
        rule, gap = _rule(main, limit)  # first, since its pass over the replicates serves both
        rule = replace(rule, most=_room_in_totals(fit, main, limit))
        move, notes = rule.move(gap), tuple[str, ...]()
    else:
        rule = _TwoAnchors(main, fit_anchors(main), limit, _room_in_totals(fit, main, limit))
        move, notes = rule.move(), rule.anchors.notes
    return Moved(
        coef=fit.coef + move * (1 if scale is None else scale.ravel()),
        refit=_MoveCellsAgain(rule, scale),
        limit=limit,
        notes=(limit_note("cell", limit), _adding_up_note(), *notes),
    )


def _adding_up_note() -> str:
    text = f"This table need not add up with others. For tables that do, use {option('method', 'weighted')}."
    return Message.of("adding_up", text)
