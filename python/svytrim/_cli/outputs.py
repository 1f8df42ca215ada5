"""Write results safely: text stays text, inputs stay whole, and no file is left half written."""

import json
import re
import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._errors import SvytrimError, check_choice, require
from .._input.table import with_columns

_SIGNED = re.compile(r"\s*[-+]([\d.,]+([eE][-+]?\d+)?%?|-*)\s*")  # a number, or only dashes


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe stops that."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky and not _SIGNED.fullmatch(cell) else cell


def as_stored(column: pd.Series) -> pd.Series:
    """Cells for a CSV file. SAS, SPSS and R keep whole numbers, identifiers too, as doubles."""
    cells = [
        int(c) if isinstance(c, float) and c.is_integer() else c for c in column.astype(object)
    ]
    return pd.Series(cells, column.index, dtype=object)


def write_csv(table: pd.DataFrame, target: Any) -> None:
    words = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    inert = {name: pd.Series(map(_inert, table[name]), table.index, object) for name in words}
    table = with_columns(table, inert)
    table.rename(columns=_inert).to_csv(target, index=False, lineterminator="\n")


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


def check_targets(args: Namespace) -> None:
    """Before any work is done."""
    options = vars(args)
    inputs = [
        options.get("file"),
        options.get("totals"),
        *(options.get("margin") or ()),
        *(options.get("imputation") or ()),
    ]
    for option, suffixes in ("output", (".csv",)), ("plot", (".png", ".pdf", ".svg")):
        if options.get(option) is None:
            continue
        target = Path(options[option]).expanduser()
        sources = (Path(name).expanduser() for name in inputs if name)
        if target.exists() and any(
            source.exists() and target.samefile(source) for source in sources
        ):
            raise SvytrimError(
                f"--{option} {target} is an input, which is never overwritten. Choose another name."
            )
        check_choice(f"--{option}'s extension", target.suffix.lower(), suffixes)
        if target.exists() and not args.force:
            raise SvytrimError(f"{target} exists. Choose another name, or add --force.")
        if option == "plot":
            require("matplotlib", "plot", "Plotting")
        if not target.parent.is_dir():
            raise SvytrimError(f"There is no folder {target.parent}. Make it first.")


def save(path: str, write: Callable[[Path], object]) -> None:
    """Write beside the target, and move the finished file into place."""
    target = Path(path).expanduser()
    with tempfile.TemporaryDirectory(prefix=".svytrim-", dir=target.parent) as folder:
        draft = Path(folder) / target.name
        write(draft)
        draft.replace(target)
    print(f"Wrote {target}", file=sys.stderr)
