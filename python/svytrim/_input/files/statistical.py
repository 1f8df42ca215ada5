"""Files from SAS, Stata, SPSS and R, whose columns may carry value labels and missing codes."""

from collections import Counter
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import SvytrimError, require

READSTAT = {
    ".xpt": "read_xport",  # pandas.read_sas would turn its zeros into 5.4e-79
    ".sas7bdat": "read_sas7bdat",
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
}


def with_labels(values: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """Categories in the order of their codes, if every value present has a label."""
    if not labels or not values.dropna().isin(list(labels)).all() or values.isna().all():
        return values
    codes = sorted(values.dropna().unique())
    uses = Counter(labels[code] for code in codes)
    names = [
        labels[code] if uses[labels[code]] == 1 else f"{labels[code]} ({code})" for code in codes
    ]
    return pd.Series(pd.Categorical(values, codes).rename_categories(names), values.index)


def read_statistical(path: Path, encoding: str | None, labels: bool) -> pd.DataFrame:
    read = getattr(
        require("pyreadstat", "files", f"Reading {path.suffix}"), READSTAT[path.suffix.lower()]
    )
    frame, meta = read(str(path), encoding=encoding)  # declared missing codes arrive as NaN
    columns = {}
    for name, values in frame.items():
        values = values.infer_objects()
        if not pd.api.types.is_numeric_dtype(values):
            values = values.mask(values == "")  # these formats' missing text
        columns[name] = with_labels(values, meta.variable_value_labels.get(name) if labels else {})
    frame = pd.DataFrame(columns)
    frame.attrs = {
        "variable_labels": meta.column_names_to_labels,
        "value_labels": meta.variable_value_labels,
    }
    return frame


def _from_haven(labels: bool, values: Any, attributes: Mapping[str, Any]) -> Any:
    values = pd.Series(values)
    values = values.mask(values.isin(list(attributes.get("na_values", ()))))
    if "na_range" in attributes:
        values = values.mask(values.between(*attributes["na_range"]))
    named = attributes.get("labels") if labels else None
    names = (
        {}
        if named is None
        else dict(
            zip(np.asarray(named).tolist(), map(str, named.indexes[named.dims[0]]), strict=True)
        )
    )
    return with_labels(values, names).array


def read_rds(path: Path, encoding: str | None, labels: bool) -> pd.DataFrame:
    rdata = require("rdata", "files", "Reading .rds")
    usual, haven = dict(rdata.conversion.DEFAULT_CLASS_MAP), partial(_from_haven, labels)
    tibbles = dict.fromkeys(
        ("tbl_df", "spec_tbl_df", "grouped_df", "data.table"), usual["data.frame"]
    )
    classes = usual | tibbles | {"haven_labelled": haven, "haven_labelled_spss": haven}
    frame = rdata.read_rds(path, default_encoding=encoding, constructor_dict=classes)
    if not isinstance(frame, pd.DataFrame):
        raise SvytrimError("It holds no data frame. In R, save one with saveRDS(data, file).")
    return frame.rename(columns=str).reset_index(drop=True)
