"""The design-based covariance of the sums of some influences, by linearisation or by replicates."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
from scipy import sparse

from .._algebra.arrays import (
    DenseOrSparse,
    Floats,
    Mask,
    Slice,
    Sparse,
    WeightSets,
    dense,
    quotient,
)
from .._algebra.covariance import Covariance
from .._checks.errors import SvytrimError
from .blocks import WeightBlocks
from .by_cell import CellInfluence, corrected_covariance, joined, summing
from .influence import Influence
from .linearisation import (
    total_covariance,
    total_loadings,
    unclustered_cells,
    unclustered_covariance,
)
from .other_error import other_covariance
from .replicates import ReplicateSet, StoredReplicates
from .steps import Linearisation, OwnStep, corrections
from .survey import Survey

AnyInfluence = Influence | CellInfluence
_MANY_UNITS = 30_000  # with fewer, writing out each one's influence is as quick


def design_covariance(
    survey: Survey, *influences: AnyInfluence, own: Sequence[OwnStep] = ()
) -> Covariance:
    """The joint covariance of the sums of these influences, which are of one kind.

    `own` says how each one's weights were made from the design's. By default they are the same.
    """
    own = own or ["same"] * len(influences)
    if survey.replicates is None:
        return reported_linearisation(survey, influences, own)[0]
    return by_replicates(survey, survey.replicates, influences, own)


def reported_linearisation(
    survey: Survey, influences: Sequence[AnyInfluence], own: Sequence[OwnStep]
) -> tuple[Covariance, Survey, Sequence[OwnStep]]:
    """The covariance; and the design and the methods' steps, as they were taken for that.

    R's survey approximates some steps. If there is only one, both variances are computed, and survey's
    is reported if every standard error is within 5% of the exact one. Users can then check it in R.
    """
    exact, simpler = by_linearisation(survey, influences, own), as_survey_takes_it(survey, own)
    if simpler is None:
        return exact, survey, own
    given: list[OwnStep] = ["same" if isinstance(each, Linearisation) else each for each in own]
    usual = by_linearisation(simpler, influences, given)
    rounding = 1e-10 * np.nan_to_num(exact.errors).max()
    if np.allclose(usual.errors, exact.errors, 0.05, rounding, equal_nan=True):
        return usual, simpler, given
    return exact, survey, own


def as_survey_takes_it(survey: Survey, own: Sequence[OwnStep] = ()) -> Survey | None:
    """The design, if it and the methods have one step in all, and R's survey approximates that."""
    steps, trimmed = survey.linearised_steps, sum(isinstance(each, Linearisation) for each in own)
    if len(steps) + trimmed != 1 or survey.has_other_error:
        return None
    if trimmed:  # survey takes trimmed weights as given
        return survey
    if (stand_ins := steps[0].step.as_in_survey()) is None:
        return None
    return replace(survey, steps=tuple(replace(steps[0], step=each) for each in stand_ins))


def _on_all_rows(survey: Survey, scores: DenseOrSparse) -> DenseOrSparse:
    return summing(survey.rows, len(survey.weights)) @ scores


def _steps(survey: Survey, own: OwnStep) -> list[Linearisation]:
    """Those that an influence passes through."""
    if own == "fixed":
        return []
    design = [done.linearisation for done in survey.linearised_steps]
    return cast(list[Linearisation], design if own == "same" else [*design, own])


def row_influences(survey: Survey, scores: Floats, own: OwnStep) -> Floats:
    """From weighted scores (rows, k), the influences (all rows, k) after the weighting steps."""
    whole = _on_all_rows(survey, scores)
    for each in corrections(whole, _steps(survey, own)):
        whole -= each.columns @ each.shifts
    return whole


def loadings(survey: Survey, influences: Floats) -> Floats:
    """L (all rows, k), such that the covariance of any other influences with these is others.T @ L.

    That is far cheaper than a joint covariance, when many others are each set against the same ones.
    """
    if (replicates := survey.replicates) is None:
        last = survey.stages[-1]
        totals = summing(last.unit, len(last.stratum)) @ influences
        return total_loadings(totals, survey.stages, survey.lonely_rule, _present(survey))[
            last.unit
        ]
    found = np.zeros_like(influences)
    for chunk in replicates.chunks(len(influences)):
        if replicates.origin is None:
            counts = quotient(replicates.weights(chunk), survey.weights, 1)
        else:
            counts = replicates.counts(chunk)
        found += (counts - 1).T @ (replicates.scales[chunk, None] * ((counts - 1) @ influences))
    return found


def _present(survey: Survey) -> Mask:
    """The rows that have an influence. Reweighting gives one to those outside the domain."""
    return np.ones_like(survey.domain) if survey.reweighting else survey.domain


def other_error(
    survey: Survey, influences: Sequence[AnyInfluence], own: Sequence[OwnStep]
) -> Covariance:
    """What a linearised variance must add to the sample's own, if the design `has_other_error`."""
    scores, found = [], []
    for influence, step in zip(influences, own, strict=True):
        plain = replace(influence, turn=None) if isinstance(influence, CellInfluence) else influence
        pieces = [(_on_all_rows(survey, z.matrix()), how) for z, how in plain.by_step(step)]
        scores.append(sum((z for z, _ in pieces[1:]), pieces[0][0]))
        found.append([c for z, how in pieces for c in corrections(z, _steps(survey, how))])
    total = other_covariance(scores, found, _steps(survey, "same"), survey.fractions)
    turn = getattr(influences[0], "turn", None)
    return total if turn is None else total.combined(turn)


def by_linearisation(
    survey: Survey, influences: Sequence[AnyInfluence], own: Sequence[OwnStep]
) -> Covariance:
    sampling = _by_stages(survey, influences, own)
    return sampling + other_error(survey, influences, own) if survey.has_other_error else sampling


def _by_stages(
    survey: Survey, influences: Sequence[AnyInfluence], own: Sequence[OwnStep]
) -> Covariance:
    stages, rule, last = survey.stages, survey.lonely_rule, survey.stages[-1]
    present, units = _present(survey), len(last.stratum)
    if isinstance(influences[0], CellInfluence):
        return _of_cells(survey, cast(Sequence[CellInfluence], influences), own, present)
    plain, totals = cast(Sequence[Influence], influences), []
    stepped = bool(survey.steps) or any(isinstance(each, Linearisation) for each in own)
    if len(stages) == 1 and not stepped and units > _MANY_UNITS:
        direct = unclustered_covariance(plain, survey.rows, last, rule, present)
        if direct is not None:
            return direct
    for influence, step in zip(plain, own, strict=True):
        if stepped:
            pieces = influence.by_step(step)
            rows = sum(row_influences(survey, each.matrix(), how) for each, how in pieces)
            totals.append((summing(last.unit, units) @ rows).T)
        else:
            totals.append(influence.totals(last.unit[survey.rows], units).T)
    joined = totals.pop() if len(totals) == 1 else np.vstack(totals)
    del totals  # they can be as large as the model matrix
    return total_covariance(joined.T, stages, rule, present)


def _of_cells(
    survey: Survey, influences: Sequence[CellInfluence], own: Sequence[OwnStep], present: Mask
) -> Covariance:
    stages, rule = survey.stages, survey.lonely_rule
    to_units = summing(stages[-1].unit, len(stages[-1].stratum)).tocsr()
    if (turn := influences[0].turn) is not None:
        [alone] = influences
        sums = _of_cells(survey, [replace(alone, turn=None)], own, present).matrix()
        return Covariance.of(turn @ sums @ turn.T)
    if not any(_steps(survey, step) for step in own) and not rule.depends_on_domain(stages):
        found_directly = (
            None
            if stages[1:]
            else unclustered_cells(influences, survey.rows, stages[0], rule, present)
        )
        if found_directly is not None:
            return found_directly
        from_rows = to_units[:, survey.rows]
        totals = sparse.hstack([from_rows @ each.matrix() for each in influences], format="csr")
        return total_covariance(totals, stages, rule, present)

    def in_domain(domain: Mask, scores: Sparse) -> Covariance:
        return total_covariance(to_units @ scores, stages, rule, domain)

    whole = [_on_all_rows(survey, each.matrix()) for each in influences]
    found = [corrections(z, _steps(survey, step)) for z, step in zip(whole, own, strict=True)]
    joint = corrected_covariance(whole, found, partial(in_domain, present))
    if survey.reweighting or not rule.depends_on_domain(stages):
        return joint
    variances = []  # each cell is a domain, with lonely strata of its own
    for influence, scores, its in zip(influences, whole, found, strict=True):
        for columns, rows in influence.by_cell():
            cell = np.zeros_like(present)
            cell[survey.rows[rows]] = True
            shifts = [each._replace(shifts=each.shifts[:, columns]) for each in its]
            try:
                its_own = corrected_covariance(
                    [scores[:, columns]], [shifts], partial(in_domain, cell)
                )
                variances.append(its_own.variances)
            except SvytrimError:  # all of its strata are lonely
                variances.append(np.full(len(columns), np.nan))
    return joint.with_variances(np.concatenate(variances).clip(0))


def by_replicates(
    survey: Survey,
    replicates: ReplicateSet,
    influences: Sequence[AnyInfluence],
    own: Sequence[OwnStep],
) -> Covariance:
    tables = [each for each in influences if isinstance(each, CellInfluence)]
    if tables[1:] and all(each.cell is tables[0].cell for each in tables):
        one, places = joined(tables)  # so that a single pass over the replicates serves them all
        values, full = (sums[..., places] for sums in _replicated(survey, replicates, [one]))
    else:
        values, full = _replicated(survey, replicates, influences)
    if survey.steps and len(replicates):
        pieces = (each.by_step(step)[0] for each, step in zip(influences, own, strict=True))
        values += np.hstack([_own_step(survey, replicates, *piece) for piece in pieces])
    return replicates.covariance(values, full)


def _replicated(
    survey: Survey, replicates: ReplicateSet, influences: Sequence[AnyInfluence]
) -> tuple[Floats, Floats]:
    """The influences' sums in each replicate (R, k), and in the full sample."""
    rows, chunks = survey.rows, replicates.chunks(len(survey.domain))
    by_cell = isinstance(influences[0], CellInfluence)
    base = survey.weights if len(rows) == len(survey.weights) else survey.weights[rows]
    blocks = (
        WeightBlocks(replicates, rows, None) if isinstance(replicates, StoredReplicates) else None
    )
    if (
        blocks is not None
        and blocks.can_sum(sum(each.width for each in influences))
        and all(each.on_all_rows for each in influences)
    ):
        found = blocks.summed(partial(_block_sums, influences, base), one_by_one=by_cell)
    elif by_cell:  # dividing the influences by the weights spares a copy of each replicate
        divided = [each.take(slice(None), 1 / base) for each in influences]
        found = [_sums(divided, replicates.each(rows, k)) for k in chunks]
    else:
        found = [_sums(influences, replicates.on(rows, k) / base) for k in chunks]
    full = _sums(influences, np.broadcast_to(1.0, (1, len(rows))))[0]
    return np.vstack([full[None][:0], *found]), full


def _sums(influences: Sequence[AnyInfluence], factors: WeightSets) -> Floats:
    return np.hstack([each.weighted_sums(factors) for each in influences])


def _block_sums(
    influences: Sequence[AnyInfluence], base: Floats, rows: Slice, weights: WeightSets
) -> list[Floats]:
    return [_sums([each.take(rows, 1 / base[rows]) for each in influences], weights)]


def _own_step(
    survey: Survey, replicates: ReplicateSet, influence: AnyInfluence, own: OwnStep
) -> Floats:
    """What each replicate's sums (R, k) gain because a method's weights are not the design's."""
    scores, found = _on_all_rows(survey, influence.matrix()), []
    if own == "same":
        return np.zeros((len(replicates), scores.shape[1]))
    for chunk in replicates.chunks(len(survey.weights)):
        counts = replicates.counts(chunk)
        adjusted = quotient(replicates.weights(chunk), survey.weights, 0) - counts
        if isinstance(own, Linearisation):
            equations = (counts - 1) @ own.by_count + adjusted @ own.by_weight
            shifts = own.solve(dense(own.slopes.T @ scores))
            found.append((adjusted * (own.passes - 1)) @ scores - equations @ shifts)
        else:
            found.append(-adjusted @ scores)
    return np.vstack(found)
