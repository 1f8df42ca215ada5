"""The lines under every summary, which R prints too. They hold what a reader must check or report."""

from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np

from .._algebra.arrays import Table, quotient
from .._checks.errors import counted
from .._checks.messages import Message
from .._design.nonresponse import Nonresponse
from .._estimators.sample import Sample
from .._inference.analysis import Analysis
from .._inference.comparison import Compared

_CAPTIONS = {
    "dispersion": "Dispersion: the variance is mu + alpha mu^2, and theta is 1 / alpha",
    "trimming": "Trimming",
    "weight_model": "Weight model",
    "weight_strata": "Weight strata",
    "patterns": "Likeliest patterns",
}


def dropped_rows(sample: Sample, domain_rows: int) -> list[str]:
    """How many, for each reason. `domain_rows` counts the domain with its zero weights."""
    survey = sample.survey
    silent = np.zeros_like(survey.domain)
    for step in survey.reweighting:
        if isinstance(step, Nonresponse):
            silent |= step.adjusted & ~(step.eligible & step.responded)
    dropped = {
        "that gave no response": int(silent.sum()),
        "outside the domain": len(survey.weights) - domain_rows - int(silent.sum()),
        "with zero weight": domain_rows - len(sample.domain),
        "with missing values": len(sample.domain) - len(survey.rows),
    }
    return [f"{count:,} {reason}" for reason, count in dropped.items() if count]


def describe_sample(sample: Sample, domain_rows: int) -> dict[str, str]:
    survey, reasons = sample.survey, ", ".join(dropped_rows(sample, domain_rows))
    used = f"; {len(survey.rows):,} used; dropped: {reasons}" if reasons else ""
    is_plain = sample.statistic.source is None or sample.model.family.linear
    return ({} if is_plain else {"Family": str(sample.model.family)}) | {
        "Design": survey.describe() + used
    }


def describe_analysis(analysis: Analysis, seed: object) -> dict[str, str]:
    low, high = analysis.df.min(), analysis.df.max()
    df = f"{low:,.0f}" if low == high else f"{low:,.1f} to {high:,.1f}"
    header = {"Method": f"{analysis.method}; {analysis.interval_text}"}
    if analysis.interval != "posterior":
        header["Method"] += f"; t on {df} df"
    if analysis.sampled or analysis.interval == "posterior":
        header["Seed"] = str(seed)
    return header


def shown_tables(analysis: Analysis) -> dict[str, Table]:
    """The details that belong in a summary, by caption."""
    tables, captions = dict(analysis.tables), {"diagnostics": "MCMC diagnostics"}
    if "imputation" in tables:
        captions = {"imputation": "Imputation"} | captions
    else:
        captions = _CAPTIONS | captions
        if "cuts" in tables:
            cuts = np.append(np.asarray(tables["cuts"]["probability"]), np.nan).round(3)
            tables["weight_strata"] = tables["weight_strata"] | {"cut_after": cuts}
    return {caption: tables[name] for name, caption in captions.items() if name in tables}


def describe_test(test: dict[str, float]) -> str:
    df = (f"{round(test[name], 1):g}" for name in ("df_num", "df_den"))
    return f"F = {test['statistic']:.3g} on {' and '.join(df)} df, p = {test['p_value']:.2g}"


def describe_table_test(test: dict[str, float], analysis: Analysis) -> str:
    """A crosstab's test is an F, and the log-rank test a chi-square."""
    source = "" if analysis.weighted is None else ", from the fully weighted estimates"
    if test["df_den"] != np.inf:
        return f"{describe_test(test)}, against independence (Rao and Scott){source}"
    found = (
        f"chi-square = {test['statistic']:.3g} on {test['df_num']:g} df, p = {test['p_value']:.2g}"
    )
    return f"{found}, against equal curves (log-rank){source}"


def analysis_notes(analysis: Analysis) -> list[str]:
    """What a reader of any formatted table must be told of it."""
    notes = {
        "The intervals and p-values of auto are directed ones.": analysis.interval == "directed",
        "The fit has not converged, so these numbers cannot be relied on.": not analysis.converged,
    }
    return imputation_notes(len(analysis.parts)) + [note for note, holds in notes.items() if holds]


def imputation_notes(count: int) -> list[str]:
    return [f"The figures are combined over {count} imputations."] if count > 1 else []


def what_trimming_did(
    analysis: Analysis, names: Sequence[str], shown: Sequence[int] | None = None
) -> tuple[str, ...]:
    """The analysis's notes, led by one plain sentence on what its method did with the weights.

    That is of the estimates that are `shown`, if not all are.
    """
    if analysis.weighted is None:
        return (analysis.account, *analysis.notes)
    gap, errors = analysis.coef - analysis.weighted.coef, analysis.weighted.plain_covariance.errors
    moves = np.nan_to_num(np.abs(quotient(gap, errors, 0)))
    if shown is not None:
        moves *= np.isin(np.arange(len(moves)), shown)
    largest = f"{moves.max():.2f}"
    furthest = int(moves.round(9).argmax())  # of equal moves the first, whatever the rounding
    where = f", in {names[furthest]}" if len(names) > 1 and moves.max() >= 0.005 else ""
    first, *rest = analysis.notes or [""]
    method = analysis.method.partition(" (")[0]
    text = f"{method}'s largest move from a weighted estimate was {largest} standard errors{where}."
    said = partial(Message.of, "largest_move", move=moves.max())
    if not isinstance(first, Message) or first.code != "limit":
        return (said(text, lead=method), *analysis.notes)
    if first.values.get("beyond") and float(largest) > cast(float, first.values["limit"]):
        return (f"{text} Its limit of {first.values['limit']:g} {first.values['beyond']}.", *rest)
    lead = first.removesuffix(".")
    if moves.max() <= (analysis.limit or 0):  # an exception to the limit is then beside the point
        lead = str(first.values.get("within", lead))
    return (said(f"{lead}; its largest move was {largest}{where}.", lead=lead), *rest)


def describe_comparison(compared: Compared, seed: object) -> dict[str, str]:
    test = compared.weights_test()
    verdict = f"{describe_test(test)}, against equal weighted and unweighted coefficients"
    if not test["df_num"]:
        verdict = "they change no coefficient"
    header = {"Variance": compared.replicates, "Weights": verdict}
    return header | ({"Seed": str(seed)} if compared.sampled else {})


def collinear_warnings(names: list[str], sample: Sample) -> tuple[str, ...]:
    kept = set(sample.model.kept.tolist())
    dropped = [name for j, name in enumerate(names) if j not in kept]
    if not dropped:
        return ()
    count = counted(len(dropped), "column")
    return (
        Message.of(
            "collinear",
            f"Dropped {count} collinear with earlier ones: {', '.join(dropped)}.",
            columns=dropped,
        ),
    )
