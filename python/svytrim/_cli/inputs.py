"""From the command line's options to the library's objects."""

import ast
import re
import shutil
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import fields
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from .._checks.errors import SvytrimError, suggestion
from .._checks.messages import Syntax, python_option
from .._estimators.registry import CLASSES
from .._inference.analysis import Options
from .._input.files.reader import Reading, read_file
from .columns import needed_columns

READING = ("columns", "encoding", "sep", "decimal", "skip", "sheet", "missing", "text", "labels")
# Python's arguments, with their values, whose own name is another flag's or none.
_SAME_NAME = {
    ("missing", "keep"): "rake_missing",
    ("scale", "mean"): "scale_to",
    ("overwrite", "True"): "force",
}


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """The options that were set, so that the library's defaults hold for the rest."""
    return {name: getattr(args, name) for name in names if getattr(args, name, None) is not None}


def flag(name: str) -> str:
    others = {"combined": "factors", "labels": "no-labels", "outcomes": "outcome"}
    return "--" + others.get(name, name.replace("_", "-"))


def refuse(args: Namespace, reason: str, *names: str) -> None:
    for name in given(args, *names):
        raise SvytrimError(f"{flag(name)} does not apply {reason}. Leave it out.")


def syntax(args: Namespace, **renamed: str) -> Syntax:
    """Advice names the flags. A method's own options are written as in Python, inside --method."""

    def option(name: str, value: object) -> str:
        name = _SAME_NAME.get((name, str(value)), renamed.get(name, name))
        name = "as_percent" if (name, value) == ("percent", True) else name
        if name not in {*vars(args), "method", "small_sample"}:
            return python_option(name, value)
        if value is None or isinstance(value, bool):
            return flag(name)
        if isinstance(value, dict):
            return " ".join(f"{flag(name)} {k}={each}" for k, own in value.items() for each in own)
        # Double quotes serve every shell.
        return (
            f"{flag(name)} {value}"
            if re.fullmatch(r"[\w.]+", str(value))
            else f'{flag(name)} "{value}"'
        )

    names = {"assign": "assign", "contrast": "combine", "margins": "margins", "slopes": "slopes"}
    names["with_replicates"] = "make_replicates"
    calls = {f"{name}()": flag(own) for name, own in names.items()}
    return Syntax(option, calls | {"rake(cap=)": flag("cap")})


def method(text: str) -> Any:
    """A name, or a call of a method's class on literal values. Nothing is evaluated."""
    if "(" not in text:
        return text
    try:
        call: Any = ast.parse(text.strip(), mode="eval").body
        values = [ast.literal_eval(value) for value in call.args]
        options = {option.arg: ast.literal_eval(option.value) for option in call.keywords}
        name = call.func.id
    except (AttributeError, SyntaxError, TypeError, ValueError):
        raise SvytrimError(
            f"Cannot read the method {text!r}. Check its brackets, and give only numbers and "
            "quoted text, as in \"Trim(rule='naep')\"."
        ) from None
    if name not in CLASSES:
        raise SvytrimError(f"There is no method {name!r}. {suggestion(name, CLASSES)}")
    try:
        return CLASSES[name](*values, **options)
    except TypeError as error:  # a wrong option, or a value of the wrong type
        known = ", ".join(CLASSES[name].__dataclass_fields__) or "none"
        raise SvytrimError(
            f"{str(error).replace('.__init__', '')}. Its options: {known}."
        ) from None


@contextmanager
def pipes_saved(args: Namespace) -> Iterator[None]:
    """Files are read more than once, so standard input, given as "-", and other pipes are copied."""
    with ExitStack() as stack:

        def saved(path: str) -> str:
            if path != "-" and not Path(path).is_fifo():
                return path
            copy = Path(stack.enter_context(TemporaryDirectory(prefix="svytrim-")), "piped input")
            source = sys.stdin.buffer if path == "-" else stack.enter_context(Path(path).open("rb"))
            with copy.open("wb") as target:
                shutil.copyfileobj(source, target)
            return str(copy)

        for name, own in given(
            args, "file", "reference", "totals", "standardize", "margin", "imputation"
        ).items():
            setattr(args, name, saved(own) if isinstance(own, str) else list(map(saved, own)))
        yield


def table(
    args: Namespace, path: str, columns: list[str] | None = None, *, verbatim: bool = False
) -> pd.DataFrame:
    return numbered(read_file(path, reading(args, columns, verbatim=verbatim)))


def reading(
    args: Namespace, columns: list[str] | None = None, *, verbatim: bool = False
) -> Reading:
    options = given(args, *READING)
    options["columns"] = columns or args.columns or partial(needed_columns, args)
    return Reading(**options, verbatim=verbatim)


def numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """From 1, as messages will name its rows."""
    return frame.set_axis(frame.index + 1)


def named(args: Namespace, option: str) -> list[tuple[str, str]]:
    """The values of a flag that takes NAME=TEXT."""
    found = []
    for text in getattr(args, option, None) or ():
        if not (parts := re.fullmatch(r"\s*([^=<>!]+?)\s*=(?!=)(.+)", text, re.DOTALL)):
            raise SvytrimError(f"--{option} {text!r} must start with a name and '='.")
        found.append((parts[1], parts[2]))
    return found


def model_options(args: Namespace) -> dict[str, Any]:
    options = given(args, "family", "link", "samples", *(each.name for each in fields(Options)))
    if given(args, "method"):
        options["method"] = method(args.method)
    if given(args, "methods"):
        options["methods"] = [method(text) for text in args.methods]
    if given(args, "imputation"):
        options["imputations"] = [table(args, path) for path in args.imputation]
    if given(args, "plausible"):
        refuse(args, "with --plausible", "imputation")
        options["imputations"] = {
            name: [column.strip() for column in text.split(",")]
            for name, text in named(args, "plausible")
        }
    return options
