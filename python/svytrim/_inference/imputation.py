"""Combine the results from several completed data sets by Rubin's (1987) rules."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._algebra.arrays import Floats, Table, quotient
from .._algebra.covariance import Covariance
from .._checks.errors import SvytrimError, listing
from .._statistics.ranges import Range
from .analysis import Analysis
from .comparison import Compared, Contrast
from .directed import Anchored
from .support import Support


def check_same_terms(names: list[list[str]]) -> None:
    for number, own in enumerate(names[1:], 2):
        if own != names[0]:
            odd = listing(sorted(set(own) ^ set(names[0]))) or "their order"
            raise SvytrimError(
                f"Imputations 1 and {number} give different coefficients ({odd}), so they cannot "
                "be combined. Merge the levels that some of them lack."
            )


def _rubin(
    estimates: list[Floats], covariances: list[Covariance]
) -> tuple[Floats, Covariance, Covariance]:
    """The mean, the covariance within imputations, and the covariance between them."""
    m, mean, first = len(estimates), np.mean(estimates, axis=0), covariances[0]
    between = Covariance.from_deviations((estimates - mean) / np.sqrt(m - 1))
    return mean, 1 / m * sum(covariances[1:], first), between


def _pooled(estimates: list[Floats], covariances: list[Covariance]) -> tuple[Floats, Covariance]:
    """The mean, and its whole covariance."""
    mean, within, between = _rubin(estimates, covariances)
    return mean, within + (1 + 1 / len(estimates)) * between


def imputed_df(m: int, within: Floats, between: Floats, complete: Floats | float) -> Floats:
    """Barnard and Rubin (1999), in the form that R's mitools uses."""
    complete = np.asarray(complete, dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):  # nothing imputed, or a census
        large = (m - 1) * (1 + within / ((1 + 1 / m) * between)) ** 2
        observed = complete * (1 - 2 / (complete + 3)) * within / (within + between)
        # With no variance within imputations, as in a census, only their number limits it.
        found = np.where(within > 0, 1 / (1 / large + 1 / observed), m - 1)
        return np.where((within + between > 0) & (complete > 0), found, complete)


def _about_pooled_ratios(parts: list[Analysis]) -> list[Analysis]:
    """Ratios of margins, each linearised about the ratio of the pooled margins, which is their mean."""
    if parts[0].denominators is None:
        return parts
    denominators = np.array([part.denominators for part in parts])
    scales = quotient(denominators, denominators.mean(axis=0))
    pooled = np.mean(scales * [part.coef for part in parts], axis=0)
    return [
        replace(
            part,
            coef=pooled + scale * (part.coef - pooled),
            covariance=part.covariance.rescaled(scale),
            uncorrected=None if part.uncorrected is None else part.uncorrected.rescaled(scale),
            weighted=weighted,
            denominators=None,
        )
        for part, scale, weighted in zip(parts, scales, _yardsticks(parts), strict=True)
    ]


def _yardsticks(parts: list[Analysis]) -> Sequence[Analysis | None]:
    own = [part.weighted for part in parts if part.weighted is not None]
    return _about_pooled_ratios(own) if own else [None] * len(parts)


def combine_analyses(parts: list[Analysis], names: list[str]) -> Analysis:
    m, first, parts = len(parts), parts[0], _about_pooled_ratios(parts)
    coef, within, between = _rubin([p.coef for p in parts], [p.covariance for p in parts])
    total = within + (1 + 1 / m) * between
    df = imputed_df(m, within.variances, between.variances, np.min([p.df for p in parts], axis=0))
    with np.errstate(invalid="ignore"):
        share = 1 - within.variances / total.variances
    summary: Table = {"term": names, "variance_from_imputation": share, "df": df}
    yardsticks = [part.weighted for part in parts if part.weighted is not None]
    uncorrected = None
    if first.uncorrected is not None:
        uncorrected = _pooled([p.coef for p in parts], [p.plain_covariance for p in parts])[1]
    return replace(
        first,
        coef=coef,
        covariance=total,
        df=df,
        df_by_term=True,
        interval_text=f"{first.interval_text}; Rubin's rules over {m} imputations",
        draw=None if first.draw is None else partial(_all_draws, parts),
        tables={"imputation": summary}
        | {name: _stack(parts, name) for part in parts for name in part.tables},
        weights=None,
        denominators=None,
        range=Range.widest([part.range for part in parts]),
        weighted=combine_analyses(yardsticks, names) if yardsticks else None,
        uncorrected=uncorrected,
        support=Support.pooled([part.support for part in parts]),
        anchored=_pooled_anchors([part.anchored for part in parts if part.anchored is not None]),
        parts=tuple(parts),
        warnings=tuple(dict.fromkeys(text for part in parts for text in part.warnings)),
    ).checked(names)


def _pooled_anchors(parts: list[Anchored]) -> Anchored | None:
    """An imputation may have left an anchor out. As many are kept as all of them have."""
    if not parts:
        return None
    count = min(len(part.values) for part in parts)
    kept = [part.leading(count) for part in parts]
    mean, covariance = _pooled([k.values.ravel() for k in kept], [k.covariance for k in kept])
    return Anchored(mean.reshape(count, -1), covariance)


def _all_draws(parts: list[Analysis]) -> Floats:
    return np.concatenate([part.draws for part in parts if part.draws is not None])


def _stack(parts: list[Analysis], name: str) -> Table:
    """An imputation in which auto kept the weighted fit has no tables."""
    tables = {k: part.tables[name] for k, part in enumerate(parts, 1) if name in part.tables}
    sizes = [len(next(iter(table.values()))) for table in tables.values()]
    keys = next(iter(tables.values()))
    columns = {key: [value for table in tables.values() for value in table[key]] for key in keys}
    return {"imputation": np.repeat(list(tables), sizes), **columns}


def combine_comparisons(parts: list[Compared]) -> Compared:
    m, first = len(parts), parts[0]
    design_df = min(part.design_df for part in parts)

    def combine(each: list[Contrast]) -> Contrast:
        coef, within, between = _rubin([c.coef for c in each], [c.covariance for c in each])
        gap, gap_within, gap_between = _rubin(
            [c.gap for c in each], [c.gap_covariance for c in each]
        )
        df = imputed_df(
            m, within.variances, between.variances, np.min([c.df for c in each], axis=0)
        )
        for_interval = _rubin([c.coef for c in each], [c.interval_covariance for c in each])[1]
        extra = (1 + 1 / m) * between
        return Contrast(
            coef,
            within + extra,
            df,
            gap,
            gap_within + (1 + 1 / m) * gap_between,
            for_interval + extra,
        )

    gaps = [part.unweighted for part in parts]
    _, within, between = _rubin([c.gap for c in gaps], [c.gap_covariance for c in gaps])
    return replace(
        first,
        imputation_df=float(imputed_df(m, within.variances, between.variances, np.inf).min()),
        contrasts={
            label: combine([p.contrasts[label] for p in parts]) for label in first.contrasts
        },
        unweighted=combine([part.unweighted for part in parts]),
        design_df=design_df,
        support=Support.pooled([part.support for part in parts]),
        range=Range.widest([part.range for part in parts]),
        replicates=f"{first.replicates}; Rubin's rules over {m} imputations",
        warnings=tuple(dict.fromkeys(text for part in parts for text in part.warnings)),
    )
