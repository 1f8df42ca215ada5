"""The package's error and warning, and the checks that word them."""

import difflib
import importlib
import inspect
import math
import numbers
import warnings
from collections.abc import Collection, Iterable
from pathlib import Path
from types import ModuleType
from typing import cast, get_args

from .messages import option


class SvytrimError(ValueError):
    """The error for input that svytrim refuses. Its message gives the cause, and says what to do.

    It is a kind of `ValueError`.

    Examples:
        >>> try:
        ...     svt.Design(svt.datasets.nass_cds(), "wieght")
        ... except svt.SvytrimError as error:
        ...     print(error)
        weights: there is no column 'wieght'. Did you mean 'weight'?
    """


class SvytrimWarning(UserWarning):
    """The warning that a result needs your attention. The result's summary repeats it.

    It is a kind of `UserWarning`, so Python's `warnings` module can silence it or make it an error.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(record=True, action="always", category=svt.SvytrimWarning) as caught:
        ...     design = svt.Design(svt.datasets.nass_cds(), psu="psu")
        >>> print(caught[0].message)
        The design has no weights, so all are 1. If the survey has some, give weights=.
    """


def warn(*messages: str) -> None:
    """Warn, pointing at the first caller outside this package."""
    package, frame, level = str(Path(__file__).parents[1]), inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, SvytrimWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items, for a message."""
    shown = [repr(str(item)) if isinstance(item, str) else str(item) for item in items]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def counted(count: int, noun: str, plural: str = "") -> str:
    """'1 row', '2,000 rows'."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence naming the nearest known name, or else the first few."""
    names = {str(item).lower(): str(item) for item in known}
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1)
    if nearest:
        return f"Did you mean {names[nearest[0]]!r}?"
    return f"The choices are {listing(names.values(), 20)}."


def check_choice(argument: str, value: object, choices: object) -> None:
    """`choices` is a collection of words, or one of the types in choices.py."""
    choices = get_args(choices) or cast(Collection[str], choices)
    if not isinstance(value, str) or value not in choices:
        raise SvytrimError(
            f"{option(argument, value)} is unknown. Use one of {listing(choices, 30)}."
        )


def check_flag(argument: str, value: object) -> None:
    if type(value).__name__ not in ("bool", "bool_"):
        raise SvytrimError(f"{argument} must be True or False, not {value!r}.")


def check_number(
    argument: str, value: object, low: float, high: float = math.inf, *, closed: bool = False
) -> None:
    """Require low < value < high, or low <= value < high if `closed`."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    number = float(cast(float, value)) if real else math.nan
    if not ((low <= number if closed else low < number) and number < high):
        lower = f"of at least {low:g}" if closed else f"above {low:g}"
        upper = "" if high == math.inf else f" and below {high:g}"
        shown = value if real else repr(value)  # NumPy's repr would name the type
        raise SvytrimError(f"{argument} must be a number {lower}{upper}, not {shown}.")


def check_count(argument: str, value: object, low: int, high: float = math.inf) -> None:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (whole and low <= cast(int, value) <= high):
        span = f"of at least {low}" if high == math.inf else f"from {low} to the limit of {high:,}"
        raise SvytrimError(f"{argument} must be a whole number {span}, not {value!r}.")


def refuse_unused(context: str, **options: object) -> None:
    """Refuse the options that were given although they mean nothing in this context."""
    for name, value in options.items():
        if value is not None:
            raise SvytrimError(f"{option(name)} does not apply to {context}. Leave it out.")


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package, install = module.partition(".")[0], f'pip install ".[{extra}]"'
        fault = ""
        if not (isinstance(error, ModuleNotFoundError) and error.name in (package, module)):
            fault, install = (
                f", which is there but fails to load ({error})",
                f"{install} --force-reinstall",
            )
        raise SvytrimError(
            f"{purpose} needs the package {package}{fault}. In a clone of svytrim, run: {install}"
        ) from error
