"""What a reader must be told of a table's cells."""

from dataclasses import replace
from typing import cast

import numpy as np

from .._algebra.arrays import Floats, Mask, Table, quotient
from .._algebra.covariance import Covariance
from .._checks.errors import listing
from .._design.by_cell import CellInfluence
from .._design.variance import design_covariance
from .._estimators.assemble_table import TableColumns
from .._estimators.method import Method
from .._estimators.sample import Sample
from .._statistics.ratios import clopper_pearson, effective_size
from .._statistics.survival import SurvivalFit
from .analysis import Analysis, Options
from .independence import rao_scott
from .samples import analyse_all
from .support import Support, measure_support
from .thin import wald_warnings
from .wald import f_test, quadratic_form


def analyse_table(
    table: TableColumns, samples: list[Sample], label: str, method: Method, options: Options
) -> tuple[Analysis, Table, dict[str, float] | None]:
    """With each estimate's rows, design effect, weighted value and flag; and a crosstab's test."""
    analysis, first = analyse_all(samples, label, method, options), samples[0].table_fit.statistic
    sizes = np.mean([sample.table_fit.cells.sizes for sample in samples], axis=0)
    n = np.repeat(np.ceil(sizes).astype(int), first.terms)
    usual = np.mean([sample.weighted.usual_variances() for sample in samples], axis=0)
    proportion = np.tile(first.proportions, first.cells.count)
    columns: Table = {
        "n": n,
        "design_effect": quotient(analysis.se**2, usual),
        "weighted": np.mean([sample.weighted.coef for sample in samples], axis=0),
        "flag": _flags(analysis, n, proportion, usual > 0, samples[0].survey.is_census),
    }
    if table.standard is not None:
        analysis = _with_empty_bands(analysis, n, samples[0].names)
    if table.kind == "survival":
        test, warnings = _log_rank_test(samples)
        return replace(analysis, warnings=analysis.warnings + warnings), columns, test
    if table.kind != "crosstab":
        return analysis, columns, None
    counts = [sample.table_fit.statistic.y.sum(axis=0) for sample in samples]
    columns["n"] = np.mean(counts, axis=0).round().astype(int)
    shape = tuple(int(levels.sum()) for levels in table.present)
    return analysis, columns, _independence_test(samples, analysis, shape)


def _with_empty_bands(analysis: Analysis, n: Floats, names: list[str]) -> Analysis:
    if not (lacking := np.isnan(analysis.coef) & (n > 0)).any():
        return analysis
    warning = (
        f"{listing(np.array(names, dtype=object)[lacking], 3)} cannot be standardised, and is NaN: the "
        "cell has no row in one of the standard's bands. Merge bands, or merge cells."
    )
    return replace(analysis, warnings=(*analysis.warnings, warning))


def _log_rank_test(samples: list[Sample]) -> tuple[dict[str, float] | None, tuple[str, ...]]:
    """That the cells' curves are the same, under the design's own weights. With its warnings."""
    cells = [int((sample.table_fit.cells.sizes > 0).sum()) for sample in samples]
    if not (count := cells[0] - 1):
        return None, ()
    if len(set(cells)) > 1:  # a cell is empty in some imputations
        return f_test(np.nan, count, np.inf), ()
    gaps, parts, supports = zip(*map(_log_rank_gaps, samples), strict=True)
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


def _log_rank_gaps(sample: Sample) -> tuple[Floats, Floats, Support]:
    """Each cell's events less those expected, with their covariance and their support."""
    scores, carriers = cast(SurvivalFit, sample.weighted).log_rank()
    in_one_cell = CellInfluence.of(np.zeros(len(scores), dtype=np.intp), 1, scores)
    covariance = design_covariance(sample.survey, in_one_cell)
    support = measure_support(sample, sample.weights, carriers, covariance.errors)
    return scores.sum(axis=0), covariance.matrix(), support


def _independence_test(
    samples: list[Sample], analysis: Analysis, shape: tuple[int, ...]
) -> dict[str, float]:
    """Of a crosstab. A method that does more than change the weights leaves it to the weighted one."""
    tested = analysis.weighted or analysis
    df, survey = min(sample.design_df for sample in samples), samples[0].survey
    if survey.is_calibrated and survey.replicates is None:  # every PSU has a part, as in survey
        df = len(survey.stages[0].stratum) - len(survey.stages[0].sampled)
    imputed = np.array([part.coef for part in tested.parts])
    return rao_scott(tested.coef.reshape(shape), tested.covariance.matrix(), df, imputed)


def _flags(analysis: Analysis, n: Floats, proportion: Mask, varies: Mask, census: bool) -> Floats:
    """A word or two for each estimate, or nothing. The first that applies is given."""
    coef, se = analysis.coef, analysis.se
    weighted = analysis.weighted or analysis
    suppress, review, complement = _nchs(weighted.coef.clip(0, 1), weighted.se, n, analysis.df)
    judged = proportion & (not census) & ~((se == 0) & varies)
    found = {
        "no rows": n == 0,
        "undefined": np.isnan(coef),
        "no standard error": np.isnan(se),
        "NCHS: suppress": judged & suppress,
        "NCHS: review": judged & review,
        "NCHS: complement": judged & complement,
        "no variation": (se == 0) & ~varies & (not census),
    }
    return np.select(list(found.values()), list(found), "").astype(object)


def _nchs(p: Floats, se: Floats, n: Floats, df: Floats) -> tuple[Mask, Mask, Mask]:
    """The standards for presenting proportions (Parker and others 2017), on the weighted ones."""
    with np.errstate(divide="ignore", invalid="ignore"):
        plain = np.where(se == 0, n, p * (1 - p) / se**2)
        low, high = clopper_pearson(p, np.minimum(effective_size(p, se, n, df, 0.95), n), 0.95)
    width = high - low
    suppress = (np.minimum(n, plain) < 30) | ~(width < 0.3) | ((width > 0.05) & (width > 1.3 * p))
    review = (p == 0) | (p == 1) | (df < 8)
    return suppress, review, (width > 0.05) & (width > 1.3 * (1 - p))
