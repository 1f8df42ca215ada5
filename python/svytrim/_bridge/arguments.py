"""R's values, as the plain objects that they stand for."""

from typing import Any

import numpy as np

from .._algebra.arrays import Column
from .._estimators import registry
from .._estimators.method import Method
from .._estimators.sample import Extras

Given = dict[str, Any]  # a named list from R


def whole(value: Any) -> Any:
    """R writes counts as doubles."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def texts(value: Any) -> list[str]:
    """R sends one as a string, and several as a list."""
    return [] if value is None else np.ravel(value).tolist()


def codes(value: Any) -> Any:
    """R counts from 1."""
    return value.astype(np.intp) - 1


def method_of(given: str | Given) -> str | Method:
    if isinstance(given, str):
        return given
    options = {name: whole(value) for name, value in dict(given["options"]).items()}
    return registry.CLASSES[given["class"]](**options)


def extras_of(given: list[Given]) -> Extras:
    extras = Extras({}, {})
    for need in given:
        name = need["source"]
        if need["kind"] == "matrix":
            extras.matrices[name] = need["matrix"]
        else:
            extras.labels[name] = Column(name, codes(need["codes"]), texts(need["names"]))
    return extras


def columns_of(given: list[Given] | None) -> list[Column]:
    """R's cells have the first variable changing fastest, so it sends them last first."""
    return [
        Column(each["name"], codes(each["values"]), texts(each.get("levels")))
        if each["category"]
        else Column(each["name"], each["values"])
        for each in given or ()
    ]
