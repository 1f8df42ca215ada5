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

from .. import Design, Population, Replicates
from .._api.opening import Opened, open_file
from .._checks.errors import SvytrimError, listing, suggestion
from .._checks.messages import Syntax, python_option
from .._estimators.registry import CLASSES
from .._inference.analysis import Options
from .._input.files.reader import Reading, read_file
from .._running.parallel import clocked
from .columns import needed_columns, words_in_use
from .totals import check_readable, margin_totals, term_totals

READING = ("columns", "encoding", "sep", "decimal", "skip", "sheet", "missing", "text", "labels")
_SUPPLIED = ("replicate_type", "scale", "rscales", "combined")
_MADE = ("count", "replicate_seed")
_CALIBRATION = ("totals", "function", "bounds")
_RAKING = ("floor", "rake_missing", "rake_within", "rake_subset")
# Python's arguments, with their values, whose own name is another flag's or none.
_SAME_NAME = {
    ("missing", "keep"): "rake_missing",
    ("scale", "mean"): "scale_to",
    ("overwrite", "True"): "force",
}
SURVEY_ONLY = (
    "weights",
    "fpc",
    "lonely_psu",
    "subset",
    "replicates",
    "make_replicates",
    "rho",
    "mse",
    "margin",
    "cap",
    *_RAKING,
    "assign",
    "calibrate",
    *_SUPPLIED,
    *_MADE,
    *_CALIBRATION,
)


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """The options that were set, so that the library's defaults hold for the rest."""
    return {name: getattr(args, name) for name in names if getattr(args, name, None) is not None}


def flag(name: str) -> str:
    others = {"combined": "factors", "labels": "no-labels", "outcomes": "outcome"}
    return "--" + others.get(name, name.replace("_", "-"))


def refuse(args: Namespace, reason: str, *names: str) -> None:
    for name in given(args, *names):
        raise SvytrimError(f"{flag(name)} does not apply {reason}. Leave it out.")


def syntax(args: Namespace) -> Syntax:
    """Advice names the flags. A method's own options are written as in Python, inside --method."""

    def option(name: str, value: object) -> str:
        name = _SAME_NAME.get((name, str(value)), name)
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
    return Syntax(option, {f"{name}()": flag(own) for name, own in names.items()})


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
            args, "file", "totals", "standardize", "margin", "imputation"
        ).items():
            setattr(args, name, saved(own) if isinstance(own, str) else list(map(saved, own)))
        yield


def table(
    args: Namespace, path: str, columns: list[str] | None = None, *, verbatim: bool = False
) -> pd.DataFrame:
    return _numbered(read_file(path, _reading(args, columns, verbatim=verbatim)))


def _reading(
    args: Namespace, columns: list[str] | None = None, *, verbatim: bool = False
) -> Reading:
    options = given(args, *READING)
    options["columns"] = columns or args.columns or partial(needed_columns, args)
    return Reading(**options, verbatim=verbatim)


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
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


@clocked("Preparing")
def design(args: Namespace) -> Design:
    """Columns are assigned first, then the weights are calibrated, and the subset comes last."""
    for names, needed in (
        (_SUPPLIED, "replicates"),
        (_MADE, "make_replicates"),
        (_CALIBRATION, "calibrate"),
        (("cap", *_RAKING), "margin"),
    ):
        if getattr(args, needed) is None:
            refuse(args, f"without --{needed.replace('_', '-')}", *names)
    for path in args.margin or ():
        if args.command == "fit" and not Path(path).expanduser().exists():
            raise SvytrimError(
                f"There is no file {path!r}. --margin takes a file of totals to rake to. For a "
                f"variable's predictive margins, write --margins {path}."
            )
        check_readable(args, path)
    options, supplied = given(args, "rho", "mse"), None
    if args.replicates is not None:
        if args.replicate_type is None:
            raise SvytrimError("--replicates needs --replicate-type. See the survey's guide.")
        supplied = Replicates(
            args.replicates, args.replicate_type, **options, **given(args, *_SUPPLIED[1:])
        )
    elif args.make_replicates is None:
        refuse(args, "without replicates", *options)
    columns = given(args, "weights", "strata", "psu", "fpc", "lonely_psu")
    rows, on_disk = open_file(
        args.file, _reading(args), supplied, str(args.weights), words_in_use(args)
    )
    if args.weights == "1" and "1" not in rows:
        columns["weights"] = 1
    made = Design(Opened(_numbered(rows), on_disk), replicates=supplied, **columns)
    for name, text in named(args, "plausible"):  # the first stands in, for --assign and --subset
        if name not in made._data:
            made = made.assign(**{name: f"`{text.split(',')[0].strip()}`"})
    for name, expression in named(args, "assign"):
        made = made.assign(**{name: expression})
    if args.make_replicates is not None:
        made = made.with_replicates(
            args.make_replicates, count=args.count, seed=args.replicate_seed, **options
        )
    if args.margin is not None:
        found = [own for path in args.margin for own in margin_totals(args, path, made._data)]
        margins = {tuple(totals.index.names): totals for totals in found}
        if len(margins) < len(found):
            keys = [tuple(totals.index.names) for totals in found]
            twice = next(own for own in keys if keys.count(own) > 1)
            raise SvytrimError(
                f"--margin gives targets for {listing(twice)} twice. Give them once."
            )
        if args.rake_subset is not None:
            made = made.subset(args.rake_subset)
        made = made.rake(
            margins,
            missing=args.rake_missing or "refuse",
            within=args.rake_within,
            **given(args, "cap", "floor"),
        )
    if args.calibrate is not None:
        if args.totals is None:
            raise SvytrimError("--calibrate needs --totals, a table of each term's total.")
        check_readable(args, args.totals)
        made = made.calibrate(
            args.calibrate, term_totals(args, args.totals), **given(args, "function", "bounds")
        )
    return made if args.subset is None else made.subset(args.subset)


def population(args: Namespace) -> str | Design | Population:
    if args.file is None:
        raise SvytrimError("Give a scenario (see --list), or a file and a formula.")
    if args.formula is None:
        refuse(
            args,
            "to a scenario; a file needs a FORMULA",
            *SURVEY_ONLY,
            *READING,
            "strata",
            "psu",
            "n",
            "size",
        )
        return args.file
    if args.n is None or (args.weights is not None and args.size is None):
        refuse(args, "without --n", "size")
        return design(args)
    refuse(args, "to a population, which --n makes of the file", *SURVEY_ONLY)
    stages = given(args, "strata", "psu")
    if any(len(columns) > 1 for columns in stages.values()):
        raise SvytrimError("A population is sampled in one stage. Give --strata and --psu once.")
    return Population(
        table(args, args.file), args.n, size=args.size, **{k: v[0] for k, v in stages.items()}
    )
