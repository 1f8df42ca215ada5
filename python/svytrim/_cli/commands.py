"""Run a command."""

import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from functools import partial

import pandas as pd

from .. import Design, SvytrimError, SvytrimWarning, compare, datasets, fit, scenarios, simulate
from .._checks.messages import worded_in
from .._results.report import Report
from . import designs, effects, inputs, outputs, tables, weights
from .arguments import parser
from .inputs import given


def _say(kind: str, message: object, *_: object) -> None:
    print(f"svytrim: {kind}: {message}", file=sys.stderr)


def _fit(args: Namespace) -> None:
    effects.check(args)
    result = effects.chosen(
        args, fit(args.formula, designs.design(args), **inputs.model_options(args))
    )
    if args.statistics:
        table = result.statistics().to_frame().T
        outputs.report(args, table, Report(args.formula, {}, {"Of the weighted fit:": table}))
        return
    outputs.report_estimates(args, result, result.tidy(**given(args, "level", "exponentiate")))


def _compare(args: Namespace) -> None:
    result = compare(args.formula, designs.design(args), **inputs.model_options(args))
    outputs.report(args, result.tidy(), result.summary())
    outputs.save_plot(args, result)


def _simulate(args: Namespace) -> None:
    if args.list:
        print("\n".join(scenarios()))
    else:
        population = designs.population(args)
        n = args.n if isinstance(population, Design) else None
        result = simulate(population, args.formula, n=n, **inputs.model_options(args))
        outputs.report(args, result.tidy(), result)
        outputs.save_plot(args, result)


def _demo(_: Namespace) -> None:
    crashes, model = datasets.nass_cds(), "injSeverity ~ seatbelt + airbag + sex + ageOFocc"
    methods = {"weighted": "weighted", "cap at 3": "TWT3"}
    methods |= {name: name for name in ("PWTF2", "smooth", "auto")}
    rows, psus = (
        Design(crashes, "weight", psu=psu).subset("injSeverity <= 4") for psu in (None, "psu")
    )
    print(
        "Injury severity in US tow-away crashes (NASS CDS); the largest weight is 124 times the mean."
        "\n\n1. 200 samples of 10,000 rows, which ignore the PSUs, judged against the whole survey's\n"
        "weighted fit. Samples of whole PSUs gain less.\n",
        flush=True,
    )
    trial = simulate(rows, model, methods=methods, n=10_000, seed=1).tidy().set_index("term")
    for title, column, form in (
        ("RMSE over the weighted fit's", "ratio", "{:.2f}"),
        ("Coverage of the 95% interval", "coverage", "{:.0%}"),
    ):
        shown = {m: trial[trial["method"] == m][column].map(form.format) for m in methods}
        print(pd.DataFrame(shown).rename_axis(None).rename_axis(columns=title).to_string(), "\n")
    print(
        "Pick auto when each coefficient must be defended. Its loss has a proved bound, if the weighted\n"
        "fit is unbiased, its standard error is right, many heavy rows and events carry it, and no columns\n"
        "are nearly collinear. Pooling (PWTF2) and smoothing (smooth) gain more on average, but have no\n"
        "bound. A fixed cap can gain too, but where the weights matter its intervals miss.\n\n"
        "2. One fit, to the whole survey and its 27 PSUs.\n"
    )
    print(fit("dead ~ seatbelt + airbag + sex", psus, "binomial", small_sample=True))


_COMMANDS = {
    "fit": _fit,
    "compare": _compare,
    "table": tables.run,
    "weights": weights.run,
    "simulate": _simulate,
    "demo": _demo,
}


def _advise_on_quotes(words: Sequence[str]) -> None:
    if any(word.startswith("'") for word in words) and any(word.endswith("'") for word in words):
        _say("hint", "Windows's cmd passes single quotes on. Put double quotes around an argument.")


def run(argv: Sequence[str] | None) -> int:
    words = sys.argv[1:] if argv is None else argv
    try:
        args = parser().parse_args(words)
    except SystemExit as stop:
        if stop.code:
            _advise_on_quotes(words)
        raise
    if isinstance(sys.stdout, io.TextIOWrapper):  # data are UTF-8, whatever the terminal can show
        data = getattr(args, "format", "table") != "table"
        sys.stdout.reconfigure(encoding="utf-8" if data else None, errors="backslashreplace")
    with warnings.catch_warnings(), worded_in(inputs.syntax(args)):
        warnings.simplefilter("default", SvytrimWarning)
        warnings.showwarning = partial(_say, "warning")
        try:
            outputs.check_targets(args)
            if getattr(args, "plot", None) is None:
                inputs.refuse(args, "without --plot", "terms")
            with inputs.pipes_saved(args):
                _COMMANDS[args.command](args)
            sys.stdout.flush()
        except BrokenPipeError:  # the reader, such as head, has had enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (SvytrimError, OSError) as error:
            _say("error", error)
            _advise_on_quotes(words)
            return 1
        except MemoryError:
            _say("error", "There is too little memory for this. Use fewer rows, terms or workers.")
            return 1
    return 0
