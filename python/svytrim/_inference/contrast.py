"""Linear combinations of an analysis's estimates."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from .._algebra.arrays import Floats, Table
from .._checks.messages import code_of
from .._estimators.auto.rule import limit_note
from .._statistics.ranges import PLAIN
from .analysis import Analysis, widening
from .imputation import combine_analyses


def contrast(analysis: Analysis, rows: Floats, names: list[str]) -> Analysis:
    """`rows` is (m, k). `auto` moves a model's contrast, cuts a table's back, and leaves margins'."""
    return _contrast(analysis, rows, names).with_thin_warning(names)


def _contrast(analysis: Analysis, rows: Floats, names: list[str]) -> Analysis:
    if analysis.parts:
        return combine_analyses([_contrast(part, rows, names) for part in analysis.parts], names)
    through = sparse.csr_array(rows)  # so that a NaN reaches only the rows that use it
    coef, covariance, weighted = through @ analysis.coef, analysis.covariance.combined(rows), None
    if analysis.weighted is not None:
        weighted = _contrast(analysis.weighted, rows, names)
    rule = analysis.rule
    notes = analysis.notes
    if analysis.moves_contrasts:
        assert analysis.limit is not None and weighted is not None
        mild = (note for note in notes if code_of(note) == "mild")
        notes = (limit_note("contrast", analysis.limit), *mild)
        wanted, variance = coef - weighted.coef, weighted.plain_covariance.variances
        if rule is None:
            room = np.nan_to_num(analysis.limit * np.sqrt(variance.clip(0))) * (1 - 1e-9)
            move = np.clip(wanted, -room, room)
        else:
            rule = replace(rule, rows=rows @ rule.rows, variance=variance)
            move = rule.move()
        coef = weighted.coef + move
        if analysis.interval in ("calibrated", "directed"):
            covariance += widening(move, analysis.limit) - widening(wanted, analysis.limit)
    df, df_of = _pooled_df(rows, analysis.covariance.variances, analysis.df), analysis.df_of
    if df_of is not None:
        df, df_of = df_of(rows), partial(_df_through, df_of, rows)
    support = analysis.support
    if support is not None:
        support = support.combined(rows, (analysis.weighted or analysis).covariance.variances)
        support = support if df_of is None else support.corrected(df)
    return replace(
        analysis,
        support=support,
        coef=coef,
        covariance=covariance,
        df=df,
        df_of=df_of,
        draw=None if analysis.draw is None else partial(_draws, analysis, rows, coef),
        weighted=weighted,
        uncorrected=None if analysis.uncorrected is None else analysis.uncorrected.combined(rows),
        basis=None,
        limits=None,
        range=analysis.range.combined(rows),
        scale=PLAIN,
        rule=rule,
        anchored=None if analysis.anchored is None else analysis.anchored.combined(rows),
        tables={},
        notes=notes,
        denominators=None,
    ).checked(names)


def _pooled_df(rows: Floats, variances: Floats, df: Floats) -> Floats:
    """Of linear combinations (m, k): Satterthwaite's, and never more than the most of their parts'."""
    shares = rows**2 * np.nan_to_num(variances)
    with np.errstate(divide="ignore", invalid="ignore"):
        pooled = shares.sum(axis=1) ** 2 / np.where(shares > 0, shares**2 / df, 0).sum(axis=1)
    return np.fmin(
        pooled if (df > 0).all() else np.nan, np.where(rows != 0, df, -np.inf).max(axis=1)
    )


def _df_through(df_of: Callable[[Floats], Floats], first: Floats, second: Floats) -> Floats:
    return df_of(second @ first)


def contrast_columns(columns: Table, rows: Floats) -> Table:
    """Of the columns beside some estimates, the weighted one carries over, and so does any flag."""
    found: Table = {}
    if "weighted" in columns:
        found["weighted"] = sparse.csr_array(rows) @ np.asarray(columns["weighted"])
    if "flag" in columns:
        flags = np.asarray(columns["flag"], dtype=object)
        in_use = (dict.fromkeys(filter(None, flags[row != 0])) for row in rows)
        found["flag"] = np.array(["; ".join(own) for own in in_use], dtype=object)
    return found


def _draws(analysis: Analysis, rows: Floats, coef: Floats) -> Floats:
    assert analysis.draws is not None
    return (analysis.draws - analysis.coef) @ rows.T + coef
