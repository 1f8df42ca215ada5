"""A model's response as numbers, and how it was coded."""

import ast
import re
from typing import Any

import numpy as np
import pandas as pd

from .._algebra.arrays import Floats, Mask
from .._checks.errors import SvytrimError, listing
from .._checks.messages import option
from .._variables.follow_up import warn_of_time_among
from .._variables.levels import warn_of_variants
from .._variables.response import Response
from .expression import Expression
from .factors import Factor
from .formula import ModelFormula
from .labels import labels_of
from .matrix import Value
from .table import categories


def check_survival(formula: ModelFormula, family: str) -> None:
    timed = formula.response is not None and formula.response.code.startswith("Surv(")
    if family == "cox" and not timed:
        raise SvytrimError(
            "A Cox model's response is a time and an event. Write 'Surv(time, event) ~ x'."
        )
    if formula.response is not None and timed:
        covariates = {name for atom in formula.atoms.values() for name in atom.columns}
        warn_of_time_among(covariates, _leaving(formula.response))
    if family != "cox" and (timed or formula.strata):
        raise SvytrimError(
            f"{'Surv' if timed else 'strata'}() belongs to a Cox model. Give {option('family', 'cox')}"
            + ("." if timed else "; the sample's own strata go in the design.")
        )


def _leaving(response: Expression) -> list[str]:
    """The columns in Surv()'s time of leaving, but for the entry and for any origin that is subtracted."""
    call = ast.parse(response.code, mode="eval").body
    *times, _ = (
        [*call.args, *(each.value for each in call.keywords)]
        if isinstance(call, ast.Call)
        else [call]
    )
    origins = [
        node.args[-1]
        for time in times
        for node in ast.walk(time)
        if isinstance(node, ast.Call)
        and ast.unparse(node).startswith(("_arithmetic('sub'", "difftime("))
    ]
    used, others = (
        " ".join(map(ast.unparse, own)) for own in (times[-1:], [*times[:-1], *origins])
    )
    return [
        name
        for k, name in enumerate(response.columns)
        if re.search(rf"\b_{k}\b", used) and not re.search(rf"\b_{k}\b", others)
    ]


def outcome(
    atom: Expression, value: Any, used: Mask, family: str, strata: list[Any]
) -> tuple[Floats, Response]:
    if family == "cox":
        code = np.zeros(int(used.sum()), dtype=np.intp)
        for each in strata:
            own, levels = categories(each.values[used])
            code = np.unique(code * len(levels) + own, return_inverse=True)[1]
        return np.column_stack([value[used], code]), Response(name=atom.text)
    if family in ("ordinal", "multinomial") and (isinstance(value, Factor) or value.ndim == 1):
        return _levels(
            atom, value.values if isinstance(value, Factor) else pd.Series(value), used, family
        )
    return _numbers(atom.text, value, used, family == "binomial")


def _levels(
    atom: Expression, values: pd.Series, used: Mask, family: str
) -> tuple[Floats, Response]:
    label, (codes, levels) = atom.text, categories(values[used])
    declared = values.cat.categories if isinstance(values.dtype, pd.CategoricalDtype) else None
    if family == "ordinal" and declared is None and isinstance(levels[0], str):
        raise SvytrimError(
            f"The response {label} is text, which has no order. Give one, as in "
            f'"factor({label}, levels=c({listing(levels, 10)})) ~ x", with the lowest first.'
        )
    warn_of_variants(label, levels)
    return codes.astype(float), Response(
        name=label,
        levels=levels,
        declared=() if declared is None else list(declared),
        is_ordered=getattr(values.dtype, "ordered", True) or bool(labels_of(values)),
    )


def _numbers(label: str, value: Value, used: Mask, binomial: bool) -> tuple[Floats, Response]:
    if not isinstance(value, Factor):
        return value[used], Response(name=label)
    values = value.values
    if values.dtype == "boolean":
        return values[used].to_numpy(dtype=float), Response(name=label, is_logical=True)
    codes, levels = categories(values[used])
    if len(levels) == 1 and isinstance(values.dtype, pd.CategoricalDtype):
        codes, levels = values[used].cat.codes.to_numpy(), values.cat.categories.tolist()
    warn_of_variants(label, levels)
    codes_too = f" For its codes, write as.numeric({label})." if labels_of(values) else ""
    if len(levels) != 2:
        raise SvytrimError(
            f"The response {label} has the levels {listing(levels)}, where a binary response has "
            f'two. R takes all but the first for the event: write "I({label} != {levels[0]!r}) ~ x". Or use '
            f"{option('family', 'ordinal')} or 'multinomial'.{codes_too}"
        )
    if not binomial:
        raise SvytrimError(
            f"The response {label} has the labels {listing(levels)}. Use {option('family', 'binomial')}, or "
            f'for a proportion write "I({label} == {levels[-1]!r}) ~ 1".{codes_too}'
        )
    return codes.astype(float), Response(name=label, levels=levels)
