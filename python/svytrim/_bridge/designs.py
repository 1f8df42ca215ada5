"""The arrays of one of survey's designs, as a Survey."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Ints
from .._design.projection import Projection
from .._design.raking import raking_projections
from .._design.replicates import StoredReplicates, check_supplied
from .._design.stages import build_stages, check_lonely
from .._design.survey import Survey
from .._errors import SvytrimError


@dataclass(frozen=True, kw_only=True)
class _FromR(StoredReplicates):
    df: float | None  # the design's own, which its user may have set

    def degrees_of_freedom(self, rows: Ints) -> int:
        return super().degrees_of_freedom(rows) if self.df is None else int(self.df)


def survey_from(design: dict[str, Any]) -> Survey:
    weights, domain = design["weights"], design["domain"] > 0
    if "replicates" in design:
        given = design["replicates"]
        matrix = given["weights"].T
        made = _FromR(
            label=given["type"],
            scales=given["scales"],
            mse=given["mse"],
            matrix=matrix,
            df=given.get("df"),
        )
        check_supplied(made, weights, "combined.weights")
        return Survey(weights, domain, replicates=made)
    strata, units, sampled = (
        list(design[key].T.astype(np.intp)) for key in ("strata", "units", "sampled")
    )
    stages = build_stages(strata, units, list(design["fractions"].T), sampled)
    try:
        check_lonely(stages, design["lonely_psu"], np.ravel(design["labels"])[strata[0] - 1])
    except SvytrimError as error:
        raise SvytrimError(str(error).replace("lonely_psu", "options(survey.lonely.psu)")) from None
    calibration = tuple(each for step in design["calibration"] for each in _projections(step))
    return Survey(
        weights, domain, stages, design["lonely_psu"], None, calibration, **design["options"]
    )


def _projections(step: dict[str, Any]) -> tuple[Projection, ...]:
    if "margins" in step:
        return raking_projections(
            [(m["cells"].astype(np.intp), m["weights"]) for m in step["margins"]]
        )
    if "cells" in step:
        return (
            Projection.on_cells(step["cells"].astype(np.intp), step["before"], step["weights"]),
        )
    return (Projection(step["columns"], np.ones_like(step["weights"]), step["weights"]),)
