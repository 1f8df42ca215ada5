"""A table's own tests: the log-rank test, and Rao and Scott's (1984) second-order test of independence."""

from typing import cast

import numpy as np
from scipy.linalg import null_space

from .._algebra.arrays import Floats, Ints
from .._algebra.covariance import Covariance
from .._checks.limits import COEFFICIENTS, free_memory
from .._design.by_cell import CellInfluence
from .._design.variance import design_covariance
from .._estimators.sample import Sample
from .._statistics.survival import SurvivalFit
from .analysis import Analysis
from .imputation import imputed_df
from .support import Support, measure_support
from .thin import wald_warnings
from .wald import f_test, quadratic_form


def log_rank_test(
    samples: list[Sample], group: Ints, stratum: Ints
) -> tuple[dict[str, float] | None, tuple[str, ...]]:
    """That the groups' curves are the same in each stratum, under the design's own weights.

    `group` and `stratum` are each cell's. The test comes with its warnings.
    """
    cells = [len(np.unique(group[sample.table_fit.cells.sizes > 0])) for sample in samples]
    if not (count := cells[0] - 1):
        return None, ()
    if len(set(cells)) > 1:  # a cell is empty in some imputations
        return f_test(np.nan, count, np.inf), ()
    if count >= COEFFICIENTS or 32.0 * cells[0] * len(samples[0].weights) > free_memory():
        text = f"There are too many curves, {cells[0]:,}, for a log-rank test. For one, merge some groups."
        return f_test(np.nan, count, np.inf), (text,)
    gaps, parts, supports = zip(
        *(_log_rank_gaps(own, group, stratum) for own in samples), strict=True
    )
    covariance, m = np.mean(parts, axis=0), len(samples)
    if m > 1:
        covariance += (1 + 1 / m) * np.cov(np.transpose(gaps))
    all_but_first = np.arange(count) + 1  # the gaps add up to zero
    form, rank = quadratic_form(
        np.mean(gaps, axis=0), Covariance.of(covariance), all_but_first, None
    )
    form = form if rank == count else np.nan
    test = f_test(form / count, count, np.inf) | {"statistic": form}
    way_out = "Merge small groups, or compare two curves at one time by a contrast."
    return test, wald_warnings(
        Support.pooled(supports), np.arange(count + 1), test, "equal curves", way_out
    )


def _log_rank_gaps(sample: Sample, group: Ints, stratum: Ints) -> tuple[Floats, Floats, Support]:
    """Each group's events less those expected, with their covariance and their support."""
    scores, carriers = cast(SurvivalFit, sample.weighted).log_rank(group, stratum)
    in_one_cell = CellInfluence(np.zeros(len(scores), dtype=np.intp), 1, scores)
    covariance = design_covariance(sample.survey, in_one_cell)
    support = measure_support(sample, sample.weights, carriers, covariance.errors)
    return scores.sum(axis=0), covariance.matrix(), support


def independence_test(
    samples: list[Sample], analysis: Analysis, shape: tuple[int, ...]
) -> dict[str, float]:
    """Of a crosstab. A method that does more than change the weights leaves it to the weighted one."""
    tested = analysis.weighted or analysis
    df, survey = min(sample.design_df for sample in samples), samples[0].survey
    if survey.is_calibrated and survey.replicates is None:  # every PSU has a part, as in survey
        df = len(survey.stages[0].stratum) - len(survey.stages[0].sampled)
    imputed = np.array([part.coef for part in tested.parts])
    return rao_scott(tested.coef.reshape(shape), tested.covariance.matrix(), df, imputed)


def rao_scott(
    shares: Floats, covariance: Floats, design_df: float, imputed: Floats
) -> dict[str, float]:
    """`shares` (r, c) add up to 1, and `covariance` is theirs, row by row. `imputed` (m, r * c) has
    each imputation's shares, if there are any.

    Pearson's statistic is distributed as a sum of chi-squares, weighted by the design effects of the
    interactions. Their mean and spread give an F. The sample's size cancels.
    """
    rows, columns = shares.sum(axis=1), shares.sum(axis=0)
    expected = np.outer(rows, columns)
    pearson = ((shares - expected) ** 2 / expected).sum()
    interactions = np.kron(*(null_space(np.ones((1, size))) for size in shares.shape))
    flat = shares.reshape(-1, 1)
    scaled = np.divide(interactions, flat, out=np.zeros_like(interactions), where=flat > 0)
    inverse = np.linalg.pinv(interactions.T @ scaled, hermitian=True)
    effects = inverse @ scaled.T @ covariance @ scaled
    total = np.trace(effects)
    if not total > 0:
        return f_test(np.nan, interactions.shape[1], np.nan)
    if m := len(imputed):
        between = np.trace(inverse @ scaled.T @ np.cov(imputed.T) @ scaled)
        design_df = float(imputed_df(m, total - (1 + 1 / m) * between, between, design_df))
    df = total**2 / np.sum(effects * effects.T)
    return f_test(pearson / total, df, df * design_df)
