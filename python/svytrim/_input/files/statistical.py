"""Files from SAS, Stata and SPSS, whose columns may carry value labels and missing codes."""

import codecs
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.api.types import infer_dtype

from ..._checks.errors import SvytrimError, require, warn
from ..._checks.messages import option
from ..labels import with_labels
from .grid import Wanted, pick

READSTAT = {
    "SAS transport": "read_xport",  # pandas.read_sas would turn its zeros into 5.4e-79
    "SAS": "read_sas7bdat",
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
}


def read_statistical(
    path: Path, kind: str, columns: Wanted, encoding: str | None, labels: bool, verbatim: bool
) -> pd.DataFrame:
    """Declared missing codes are missing, unless the cells are wanted `verbatim`."""
    read = getattr(require("pyreadstat", "files", f"Reading a {kind} file"), READSTAT[kind])
    options: dict[str, Any] = {"encoding": _for_iconv(encoding)} if encoding else {}
    if verbatim and kind in ("SPSS", "Stata", "SAS"):
        options["user_missing"] = True
    if kind == "SAS transport" and path.stat().st_size % 80:
        raise SvytrimError("It ends inside a record, so it was cut short. Fetch it again.")
    if columns is not None:
        names = _attempt(read, path, options, metadataonly=True)[1].column_names
        options["usecols"] = [names[k] for k in pick(names, columns)]
    frame, meta = _attempt(read, path, options)
    _restore_durations(frame, read, path, options)
    found = {}
    for name, values in frame.items():
        values = values.infer_objects()
        if not pd.api.types.is_numeric_dtype(values):
            values = values.mask(values == "")  # these formats' missing text
        is_lettered = (
            name in meta.missing_user_values
        )  # its missing values are letters among numbers
        own = meta.variable_value_labels.get(name) if labels and not is_lettered else {}
        found[name] = with_labels(values, own)
    frame = pd.DataFrame(found)
    frame.attrs = {
        "variable_labels": meta.column_names_to_labels,
        "value_labels": meta.variable_value_labels,
    }
    if missing := meta.missing_ranges | meta.missing_user_values:  # only if they were kept
        frame.attrs["missing_codes"] = missing
    return frame


def _for_iconv(encoding: str) -> str:
    """ReadStat knows iconv's names, and users know Python's."""
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        return encoding
    spelt = {"mac-roman": "macintosh", "utf-8-sig": "utf-8", "shift_jis": "shift_jis"}
    return spelt.get(name, name.replace("_", "-").replace("iso8859", "iso-8859"))


def _restore_durations(frame: pd.DataFrame, read: Any, path: Path, options: dict[str, Any]) -> None:
    """ReadStat gives a time of day for a duration too, so that 30 hours would be 06:00."""
    times = [name for name, values in frame.items() if infer_dtype(values) == "time"]
    if not times or read.__name__ == "read_dta":  # Stata's are moments, with their dates hidden
        return
    raw = read(str(path), **options | {"usecols": times, "disable_datetime_conversion": True})[0]
    for name in times:
        if not raw[name].dropna().between(0, 86_400, inclusive="left").all():
            frame[name] = raw[name]
            warn(f"Column {name!r} holds durations, which were read as numbers of seconds.")


def _attempt(read: Any, path: Path, options: dict[str, Any], **more: Any) -> Any:
    """One cell of old text, or one impossible date, stops ReadStat. `options` keeps what helped."""
    try:
        return read(str(path), **options, **more)
    except Exception as error:
        cause = str(error).lower()
        if isinstance(error, UnicodeError) or "encoding" in cause or "character set" in cause:
            if "encoding" in options:
                raise SvytrimError(
                    f"Its text is not {options['encoding']} ({error}). Give its "
                    f"{option('encoding')}, such as 'latin1' or 'utf-8'."
                ) from None
            options["encoding"] = "windows-1252"
            told = (
                "The file's text is not in the encoding that it declares, so it was read as "
                f"Windows-1252. If its letters look wrong, give its {option('encoding')}."
            )
        elif isinstance(error, (OverflowError, ValueError)) and (
            "disable_datetime_conversion" not in options
        ):
            options["disable_datetime_conversion"] = True
            told = "A date is outside the calendar, so all dates were left as the file's numbers."
        else:
            raise
    found = _attempt(read, path, options, **more)
    warn(told)
    return found
