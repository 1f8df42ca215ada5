"""What a reader must be told of a table's cells."""

import numpy as np

from .._arrays import Floats, Mask, Table, quotient
from .._estimators.assemble_table import TableColumns
from .._estimators.method import Method
from .._estimators.sample import Sample
from .._statistics.ratios import clopper_pearson, effective_size
from .analysis import Analysis, Options
from .independence import rao_scott
from .samples import analyse_all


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
    if table.kind != "crosstab":
        return analysis, columns, None
    counts = [sample.table_fit.statistic.y.sum(axis=0) for sample in samples]
    columns["n"] = np.mean(counts, axis=0).round().astype(int)
    shape = tuple(int(levels.sum()) for levels in table.present)
    return analysis, columns, _independence_test(samples, analysis, shape)


def _independence_test(
    samples: list[Sample], analysis: Analysis, shape: tuple[int, ...]
) -> dict[str, float]:
    """Of a crosstab. A method that does more than change the weights leaves it to the weighted one."""
    coef, covariance = analysis.weighted or (analysis.coef, analysis.covariance)
    df, survey = min(sample.design_df for sample in samples), samples[0].survey
    if survey.is_calibrated and survey.replicates is None:  # every PSU has a part, as in survey
        df = len(survey.stages[0].stratum) - len(survey.stages[0].sampled)
    imputed = np.array([(part.weighted or part).coef for part in analysis.parts])
    return rao_scott(coef.reshape(shape), covariance.matrix(), df, imputed)


def _flags(analysis: Analysis, n: Floats, proportion: Mask, varies: Mask, census: bool) -> Floats:
    """A word or two for each estimate, or nothing. The first that applies is given."""
    coef, se = analysis.coef, analysis.se
    weighted, covariance = analysis.weighted or (coef, analysis.covariance)
    suppress, review, complement = _nchs(weighted.clip(0, 1), covariance.errors, n, analysis.df)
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
