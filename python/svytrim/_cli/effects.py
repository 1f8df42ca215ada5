"""What `svytrim fit` shows in place of the coefficients."""

from argparse import Namespace
from typing import Any

from .._checks.errors import SvytrimError
from .._results.fit import Fit
from . import inputs
from .inputs import given


def check(args: Namespace) -> None:
    if args.margins is None:
        inputs.refuse(args, "without --margins", "contrast")
    if args.margins is None and args.slopes is None:
        inputs.refuse(args, "without --margins or --slopes", "by", "at", "time", "as_percent")
    else:
        inputs.refuse(
            args, "to margins or slopes, which are on the response's scale", "exponentiate"
        )
    if args.statistics:
        inputs.refuse(args, "with --statistics", "exponentiate", "level", "plot")


def chosen(args: Namespace, fit: Fit) -> Any:
    """The fit itself, or the `Estimates` that the options ask of it."""
    if args.combine is not None:
        pairs = [text.rpartition("=")[::2] for text in args.combine]
        if len({name.strip() for name, _ in pairs} - {""}) < len(pairs):
            raise SvytrimError(
                "--combine takes each coefficient once, with its weight: 'g[T.b]=1'."
            )
        return fit.contrast({name.strip(): _number(weight) for name, weight in pairs})
    at: dict[str, list[Any]] = {}
    for name, text in inputs.named(args, "at"):
        at.setdefault(name, []).append(_value(fit, name, text.strip()))
    options: dict[str, Any] = given(args, "by", "contrast", "time") | {"at": at}
    if args.margins is not None:
        return fit.margins(args.margins or None, **options)
    return fit if args.slopes is None else fit.slopes(args.slopes, **options)


def _number(text: str) -> Any:
    try:
        number = float(text)
    except ValueError:
        return text  # the library says what is wrong with it
    return int(number) if number.is_integer() else number


def _value(fit: Fit, name: str, text: str) -> Any:
    """A level that is written so, or else a number."""
    column = fit._context.data.get(name)
    levels = (
        [] if column is None or column.dtype.kind in "fiu" else column.dropna().unique().tolist()
    )
    return next(
        (level for level in levels if text in (str(level), str(level).upper())), _number(text)
    )
