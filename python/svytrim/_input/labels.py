"""Labelled columns: categories that remember the codes which a file gave them."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


class Label(str):
    """A level's name, with its code. As a level it lasts through filters, merges and copies.

    Users' pickled tables name this class, so it must stay where it is.
    """

    code: float

    @classmethod
    def of(cls, name: str, code: float) -> "Label":
        label = cls(name)
        label.code = code
        return label


class TextLabel(str):
    """The name of a level whose code is text, such as "01". Only a written file uses that code."""

    code: str

    @classmethod
    def of(cls, name: str, code: str) -> "TextLabel":
        label = cls(name)
        label.code = code
        return label


def with_labels(values: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """Categories in the order of their codes, if every value present has a label."""
    if not labels or not values.dropna().isin(list(labels)).all() or values.isna().all():
        return values
    positions, codes = pd.factorize(values, sort=True)
    uses = Counter(labels[code] for code in codes)
    names = [
        labels[code] if uses[labels[code]] == 1 else f"{labels[code]} ({code})" for code in codes
    ]
    levels: list[str] = [
        TextLabel.of(name, code) if isinstance(code, str) else Label.of(name, float(code))
        for name, code in zip(names, codes, strict=True)
    ]
    return pd.Series(as_categories(positions, levels), values.index)


def as_categories(positions: Any, levels: list[Any]) -> pd.Categorical:
    """Left to itself, pandas would turn labels into plain text."""
    coded = any(isinstance(level, (Label, TextLabel)) for level in levels)
    return pd.Categorical.from_codes(positions, pd.Index(levels, dtype=object if coded else None))


def labels_of(values: Any) -> list[Label]:
    """The levels of a labelled column; none for anything else."""
    if not isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        return []
    levels = list(values.dtype.categories)
    return levels if all(isinstance(level, Label) for level in levels) else []


def as_codes(values: Any) -> Any:
    """A labelled column's codes. Anything else is left as it is."""
    loose = isinstance(values, pd.Series) and values.dtype == object  # as ifelse() leaves labels
    if loose and values.notna().any() and all(isinstance(x, Label) for x in values.dropna()):
        return values.map(lambda label: label.code, na_action="ignore").astype(float)
    labels = labels_of(values)
    if not labels:
        return values
    codes = np.array([*(label.code for label in labels), np.nan])
    return pd.Series(codes[values.cat.codes.to_numpy()], values.index)


def named(levels: list[Any], value: Any) -> Any:
    """The label that has this code, if there is one; or else the value itself."""
    return next((x for x in levels if isinstance(x, Label) and x.code == value), value)


def coded_levels(values: pd.Series) -> dict[str, Any]:
    """From each level to its code, a number or text, if all of the levels have one."""
    levels = values.cat.categories if isinstance(values.dtype, pd.CategoricalDtype) else []
    if all(isinstance(level, (Label, TextLabel)) for level in levels):
        return {level: level.code for level in levels}
    return {}
