"""A request from R, as the methods, samples and options that it describes."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._compact import compact, worth_compacting
from .._estimators import registry
from .._estimators.assemble import TableKind, assemble, assemble_table
from .._estimators.method import Method, Need
from .._estimators.sample import Labels, Sample
from .._inference.analysis import Options, seed_sequence
from .._model.families import Family
from .._statistics.quantiles import checked_chances
from .designs import survey_from

Request = dict[str, Any]


def whole(value: Any) -> Any:
    """R writes counts as doubles."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def texts(value: Any) -> list[str]:
    """R sends one as a string, and several as a list."""
    return [] if value is None else np.ravel(value).tolist()


def codes(value: Any) -> Any:
    """R counts from 1."""
    return value.astype(np.intp) - 1


def method_of(given: str | Request) -> str | Method:
    if isinstance(given, str):
        return given
    options = {name: whole(value) for name, value in dict(given["options"]).items()}
    return registry.CLASSES[given["class"]](**options)


def options_of(request: Request) -> Options:
    return Options(
        request.get("interval"),
        request.get("df"),
        seed_sequence(whole(request["seed"])),
        whole(request.get("n_jobs")),
        request.get("small_sample", False),
        request.get("design_df", False),
    )


def columns_of(given: list[Request]) -> dict[Hashable, Any]:
    return {
        Need(need["kind"], need["source"]): need["matrix"]
        if need["kind"] == "matrix"
        else Labels(codes(need["codes"]), texts(need["names"]))
        for need in given
    }


def model_sample(given: Request, family: Request) -> Sample:
    model = given["model"]
    x, terms = model["x"], model["terms"].tolist()
    return assemble(
        survey_from(given["design"]),
        model["complete"] > 0,
        Family.named(family["family"], family["link"]),
        compact(lambda: [x], len(x), terms) if worth_compacting(len(x), terms) else x,
        model["y"],
        model.get("offset"),
        texts(model["names"]),
        columns_of(given["columns"]),
        texts(model.get("levels")),
    )


def model_samples(request: Request) -> list[Sample]:
    return [model_sample(given, request["family"]) for given in request["samples"]]


def table_samples(request: Request) -> list[Sample]:
    """`category` numbers each column's category, or is 0 for a number."""
    category, each = request["category"], request["samples"]
    blocks = (np.flatnonzero(category == k) for k in np.unique(category[category > 0]))
    binary = np.all([np.isin(given["values"], (0, 1)).all(axis=0) for given in each], axis=0)
    q = checked_chances(request["q"].tolist()) if "q" in request else ()
    kind = TableKind(
        request["kind"], tuple(binary), tuple(slice(b[0], b[-1] + 1) for b in blocks), q
    )
    return [
        assemble_table(
            survey_from(given["design"]),
            given["complete"] > 0,
            kind,
            np.ascontiguousarray(given["values"]),
            codes(given["cell"]),
            whole(request["cells"]),
            texts(request["names"]),
            columns_of(given["columns"]),
        )
        for given in each
    ]
