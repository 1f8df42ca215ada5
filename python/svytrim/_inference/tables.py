"""What a reader must be told of a table's cells."""

from dataclasses import replace
from itertools import product
from typing import cast

import numpy as np

from .._algebra.arrays import Floats, Mask, Table, quotient
from .._checks.errors import listing
from .._estimators.method import Method
from .._estimators.sample import Sample
from .._estimators.table_columns import TableColumns
from .._estimators.table_kinds import Crosstab, CurveTable
from .._statistics.ratios import clopper_pearson, effective_size
from .._statistics.standardised import StandardisedMeans
from .._statistics.survival import SurvivalCurves
from .._variables.follow_up import gap_warnings
from .analysis import Analysis, Options
from .samples import analyse_all
from .table_tests import independence_test, log_rank_test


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
    if isinstance(first, StandardisedMeans):
        analysis = _with_empty_bands(analysis, n, samples[0].names)
    if isinstance(table, CurveTable):
        if all(by.name != "at_risk" for by in table.by):
            curves = (cast(SurvivalCurves, sample.statistic) for sample in samples)
            counts = [own.at_risk(table.points).ravel() for own in curves]
            columns["at_risk"] = np.mean(counts, axis=0).round().astype(int)
        test, warnings = log_rank_test(samples, *table.compared)
        cells = (", ".join(map(str, own)) for own in product(*(by.levels or () for by in table.by)))
        each = {
            name: first.y[rows] for name, rows in zip(cells, first.cells.members(), strict=True)
        }
        warnings += gap_warnings(each, max(table.points))
        return replace(analysis, warnings=analysis.warnings + warnings), columns, test
    if not isinstance(table, Crosstab):
        return analysis, columns, None
    counts = [sample.unweighted.coef * len(sample.weights) for sample in samples]
    columns["n"] = np.mean(counts, axis=0).round().astype(int)
    shape = tuple(int(levels.sum()) for levels in table.present)
    return analysis, columns, independence_test(samples, analysis, shape)


def _with_empty_bands(analysis: Analysis, n: Floats, names: list[str]) -> Analysis:
    if not (lacking := np.isnan(analysis.coef) & (n > 0)).any():
        return analysis
    warning = (
        f"{listing(np.array(names, dtype=object)[lacking], 3)} cannot be standardised, and is NaN: the "
        "cell has no row in one of the standard's bands. Merge bands, or merge cells."
    )
    return replace(analysis, warnings=(*analysis.warnings, warning))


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
