"""Write results safely: text stays text, inputs stay whole, and no file is left half written."""

import json
import os
import sys
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._checks.errors import SvytrimError, check_choice
from .._results import saving
from .._results.data_files import SUFFIXES, write_csv
from .._results.formatted import WRITERS, FormattedTable
from .inputs import given, refuse


def _as_json(cell: Any) -> Any:
    """For what JSON has no type of its own."""
    return cell.isoformat() if hasattr(cell, "isoformat") else str(cell)


def show(table: pd.DataFrame, summary: object, format: str) -> None:
    if format == "csv":
        write_csv(table, sys.stdout)
    elif format == "json":
        finite = table.replace([np.inf, -np.inf], np.nan)
        records = finite.astype(object).where(finite.notna(), None).to_dict("records")
        print(json.dumps(records, indent=2, default=_as_json))
    else:
        print(summary)


def report(args: Namespace, table: pd.DataFrame, summary: object) -> None:
    """Show a result, and with --output also write its table."""
    show(table, summary, args.format)
    if args.output is not None:
        save(args.output, partial(write_csv, table))


def report_estimates(args: Namespace, result: Any, table: pd.DataFrame) -> None:
    """A fit, or estimates. A CSV file gets their tidy `table`, and any other kind a formatted one."""
    options, percent = given(args, "level", "exponentiate"), _percent(args)
    if not is_formatted(args):
        report(args, table, result.summary(**options))
    else:
        formatted = result.table(**options, **percent)
        show(table, result.summary(**options), args.format)
        save_formatted(args, formatted)
    save_plot(args, result)


def is_formatted(args: Namespace) -> bool:
    return args.output is not None and not args.output.lower().endswith(".csv")


def _percent(args: Namespace) -> dict[str, bool]:
    return {"percent": True} if getattr(args, "as_percent", None) else {}


def save_formatted(args: Namespace, table: FormattedTable) -> None:
    if args.output is not None:
        table.save(args.output, overwrite=args.force)
        announce(args.output)


def check_targets(args: Namespace) -> None:
    """Before any work is done."""
    options = vars(args)
    if options.get("as_percent") and not (is_formatted(args) or args.plot):
        refuse(args, "without --plot, or an --output such as table.docx", "as_percent")
    inputs = [
        options.get("file"),
        options.get("totals"),
        options.get("reference"),
        options.get("standardize"),
        *(options.get("margin") or ()),
        *(options.get("imputation") or ()),
    ]
    written: tuple[str, ...] = SUFFIXES if args.command == "weights" else (".csv",)
    if args.command in ("fit", "table") and not options.get("statistics"):
        written = tuple(WRITERS)
    kinds = {"output": written, "plot": (".png", ".pdf", ".svg"), "audit": (".html", ".htm")}
    for option, suffixes in kinds.items():
        if options.get(option) is None:
            continue
        target = Path(options[option]).expanduser()
        _check_not_an_input(option, target, [name for name in inputs if name])
        check_choice(f"--{option}'s extension", target.suffix.lower(), suffixes)
        saving.checked_target(target, suffixes, overwrite=args.force)
        if option != "output":
            os.environ.setdefault("MPLBACKEND", "agg")


def _check_not_an_input(option: str, target: Path, inputs: list[str]) -> None:
    """The inputs have not been read yet, so `saving` does not know them."""
    for name in inputs:
        source = Path("/dev/stdin" if name == "-" else name).expanduser()
        if source.is_dir() and target.resolve().is_relative_to(source.resolve()):
            raise SvytrimError(
                f"--{option} {target} is inside the input folder, which is never changed. Choose "
                "another place."
            )
        if target.exists() and source.exists() and target.samefile(source):
            raise SvytrimError(
                f"--{option} {target} is an input, which is never overwritten. Choose another name."
            )


def save(path: str, write: Callable[[Path], object]) -> None:
    saving.save({Path(path).expanduser(): write})
    announce(path)


def announce(path: str | Path) -> None:
    print(f"Wrote {Path(path).expanduser()}", file=sys.stderr)


def save_plot(args: Namespace, result: Any) -> None:
    if args.plot is not None:
        figure = result.plot(**given(args, "terms", "level", "exponentiate"), **_percent(args))
        save(args.plot, partial(figure.savefig, dpi=150))
