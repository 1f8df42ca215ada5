"""`svytrim weights`: from a file and its targets to the weights and their audit."""

import sys
import warnings
from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from .. import Design, SvytrimError
from .._api.weight_file import declaration_path
from .._checks.errors import warn
from .._estimators import registry
from .._estimators.auto.auto import Auto
from .._input.captions import Captions
from .._input.table import as_cells
from .._results.data_files import write_table
from .._results.declaration import flags
from .._results.report import Report
from . import designs, inputs, outputs
from .inputs import given


def run(args: Namespace) -> None:
    _check(args)
    before = after = designs.design(args)
    report = pd.DataFrame({"weights": before.diagnostics()}).rename_axis("statistic")
    tables, named = {"": report}, given(args, "outcomes", "by")
    if args.method is not None:
        options = given(args, "formula", "family", "link") | (named if _chooses_cap(args) else {})
        after = before.trim(_method(args), **options)
        report["trimmed"], tables["Trimming"] = after.diagnostics(), after.details["trimming"]
    audit = None if args.audit is None else after.audit(**named)
    if args.output is not None:
        _write(args, after)
    if audit is not None:
        audit.save(args.audit, overwrite=args.force)
        outputs.announce(args.audit)
    notes = tuple(note for note in after._notes if note not in before._notes)
    outputs.show(
        report.reset_index(), Report(repr(before), {}, tables, notes, leading=2), args.format
    )
    outputs.save_plot(args, after)


def _method(args: Namespace) -> Any:
    try:
        return float(args.method)
    except ValueError:
        return inputs.method(args.method)


def _chooses_cap(args: Namespace) -> bool:
    if args.method is None or isinstance(method := _method(args), float):
        return False
    return isinstance(registry.resolve(method)[1], Auto)


def _check(args: Namespace) -> None:
    if args.output is None:
        inputs.refuse(args, "without --output", "keep", "scale_to", "with_design", "drop_zero")
    if args.method is None:
        inputs.refuse(args, "without --method", "formula", "family", "link")
    if args.audit is None and not _chooses_cap(args):
        inputs.refuse(args, "without --audit or --method auto", "outcomes", "by")
    if args.audit is not None and args.outcomes is None:
        raise SvytrimError("An audit needs estimates to compare. Name each with --outcome.")


def _write(args: Namespace, design: Design) -> None:
    target = Path(args.output).expanduser()
    is_csv = target.suffix.lower() == ".csv"
    kept, captions = _kept(args, design, as_text=is_csv)
    file = replace(
        design._file(kept, _scale(args.scale_to), bool(args.drop_zero)),
        name="trimmed_weight" if args.method else "final_weight",
        captions=design._captions | captions,
    )
    if is_csv and not args.with_design:
        contents, copied = file.contents(with_design=False)
        outputs.save(args.output, partial(write_table, contents, copied, file.written_captions))
        if (beside := declaration_path(target)).exists():
            warn(f"{beside.name} describes an earlier file. Delete it, or give --with-design.")
        if (replicates := design._survey.replicates) is not None:
            print(f"To use its replicates, give: {flags(replicates, file.df)}", file=sys.stderr)
        return
    file.write(target, overwrite=args.force)
    for path in target, declaration_path(target):
        outputs.announce(path)


def _scale(text: str | None) -> str | float | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def _kept(args: Namespace, design: Design, *, as_text: bool) -> tuple[pd.DataFrame, Captions]:
    """The cells as the file has them, with no code taken for a missing value; or as --assign made them."""
    made = {name.casefold(): name for name, _ in inputs.named(args, "assign")}
    assigned = [made[name.casefold()] for name in args.keep or () if name.casefold() in made]
    kept, captions = pd.DataFrame(), Captions.of({})
    if read := [name for name in args.keep or () if name.casefold() not in made]:
        with warnings.catch_warnings(action="ignore"):  # the first reading has given them
            kept = inputs.table(args, args.file, read, verbatim=True)
        captions, is_untyped, kept.attrs = Captions.of(kept), "untyped" in kept.attrs, {}
        if is_untyped and not as_text:
            kept = pd.DataFrame({name: _typed(own) for name, own in kept.items()})
    return kept.assign(**{name: design._data[name] for name in assigned}), captions


def _typed(column: pd.Series) -> pd.Series:
    """As numbers, if those would be written just as the text is."""
    if pd.api.types.infer_dtype(column) != "string":
        return column
    filled = column.where(column != "")
    numbers = pd.to_numeric(filled, errors="coerce")
    same = as_cells(numbers).map(str) == filled
    return numbers if (same | filled.isna()).all() else column
