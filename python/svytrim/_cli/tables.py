"""`svytrim table`."""

from argparse import Namespace
from dataclasses import fields
from inspect import signature
from typing import Any

from .. import SvytrimError, banner, describe
from .._api import tables
from .._estimators.table_kinds import KINDS
from . import designs, inputs, outputs
from .inputs import given
from .totals import check_readable, margin_totals

# The function behind each statistic. An option applies to those that take it.
_STATISTICS: dict[str, Any] = {kind: getattr(tables, kind) for kind in KINDS} | {
    "describe": describe,
    "banner": banner,
}
# These flags are passed on as they are. Any kind of table's own options are among them.
_OWN = {each.name for kind in KINDS.values() for each in fields(kind)} - {"variables", "by"}
_PLAIN = ("percent", "median", "smd", *sorted(_OWN))


def run(args: Namespace) -> None:
    kind, options = args.statistic, inputs.model_options(args)
    if kind == "median":
        inputs.refuse(args, "to a median", "q")
        kind = "quantile"
    for name in "denominator", "seed", "standardize", *_PLAIN:
        argument = "x" if name == "denominator" else name
        kinds = [own for own, make in _STATISTICS.items() if argument in signature(make).parameters]
        if kind not in kinds:
            inputs.refuse(args, f"without --statistic {' or '.join(kinds)}", name)
    options |= given(args, "by", *_PLAIN)
    if kind in ("describe", "banner"):
        _formatted(args, kind, options)
        return
    variables = _variables(args, kind)
    if args.standardize is not None:
        check_readable(args, args.standardize)
    design = designs.design(args)
    if args.standardize is not None:
        standards = margin_totals(args, args.standardize, design._data)
        options["standardize"] = {tuple(own.index.names): own for own in standards}
    result, level = _STATISTICS[kind](*variables, design, **options), given(args, "level")
    table = result.tidy(**level)
    if result._test is not None:
        table = table.join(result.test.to_frame().T, how="cross", rsuffix="_of_test")
    outputs.report_estimates(args, result, table)


def _variables(args: Namespace, kind: str) -> list[Any]:
    """The arguments that come before the design."""
    if kind == "ratio":
        if args.denominator is None:
            raise SvytrimError("A ratio needs --denominator, the column to divide by.")
        return [args.variables, args.denominator]
    if kind != "crosstab":
        return [args.variables]
    inputs.refuse(args, "to a crosstab", "by")
    if len(args.variables) != 2:
        raise SvytrimError(f"A crosstab takes two variables, not {len(args.variables)}.")
    return list(args.variables)


def _formatted(args: Namespace, kind: str, options: dict[str, Any]) -> None:
    inputs.refuse(args, f"to --statistic {kind}", "plot", "level", "n_jobs", "as_percent")
    if kind == "banner" and args.by is None:
        raise SvytrimError("A banner needs --by, once for each variable across its top.")
    table = _STATISTICS[kind](args.variables, designs.design(args), **options)
    outputs.show(table.tidy(), table, args.format)
    outputs.save_formatted(args, table)
