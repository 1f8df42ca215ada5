"""`crosscheck`: the weighted fit beside R's."""

import os
from importlib import resources
from typing import Any, get_args

import numpy as np
import pandas as pd

from .._algebra.arrays import Floats
from .._checks.choices import CalibrationFunction
from .._checks.errors import SvytrimError, warn
from .._design.calibration import Calibration, ColumnCalibration
from .._design.jackknife import DeleteOne
from .._design.nonresponse import Nonresponse
from .._design.raking import Raking
from .._design.steps import AppliedStep
from .._design.survey import Survey
from .._input import table
from .._model.families import Family
from .design import Design, check_design
from .fitting import fit
from .prepare import frame_of

_INSTALL = (
    "crosscheck needs R, its survey package and rpy2. On Debian or Ubuntu run 'apt-get install "
    "r-base-dev r-cran-survey'; elsewhere install R, and in it run install.packages('survey'). "
    "Then run 'pip install rpy2', or 'pip install \"rpy2<3.6\"' if R is older than 4.5."
)


def crosscheck(
    formula: str, design: Design, family: str = "gaussian", *, link: str | None = None
) -> pd.DataFrame:
    """Fit the weighted model both here and in R's survey package, and set the results side by side.

    This needs R, its survey package, and svytrim's extra `r`. R fits the model with `svyglm`, `svyolr`
    or `svycoxph`. It has no multinomial or negative binomial model to check against.

    R is given svytrim's model matrix and the design's own columns, so this checks the design and the
    fit, but not the reading of the formula. R repeats the design's weighting steps with survey's
    functions. It makes its own delete-one jackknife, and is handed any other replicate weights. A
    warning explains any difference in the standard errors that is known to be survey's fault.

    Args:
        formula: The model, as in `fit`.
        design: The sample, as a `Design`.
        family: The kind of model, as in `fit`. The default is `"gaussian"`.
        link: The link function, as in `fit`. The default is the family's usual link.

    Returns:
        A data frame with a row for each coefficient. It has `estimate`, `std_error` and `df`, and R's
        values in `r_estimate`, `r_std_error` and `r_df`. `estimate_difference` is in units of R's
        standard error, and `std_error_difference` is a fraction of R's standard error.

    Examples:
        >>> table = svt.datasets.nhanes()
        >>> design = svt.Design(table, "WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU")
        >>> both = svt.crosscheck("HI_CHOL ~ factor(race)", design, "binomial")
        >>> both["std_error"].round(4).tolist()
        [0.0685, 0.0862, 0.1625, 0.295]
        >>> both["r_std_error"].round(4).tolist()
        [0.0685, 0.0862, 0.1625, 0.295]
    """
    check_design(design)
    if (chosen := Family.named(family, link)).name in ("multinomial", "negative_binomial"):
        raise SvytrimError(f"R's survey has no {family} model to check against. Use fit() alone.")
    ours = fit(formula, design, family, link=link, method="weighted")
    ro = start_r()
    from rpy2.rinterface_lib.embedded import RRuntimeError

    columns = _design_columns(design) | _model_columns(formula, design, chosen, ours._context.kept)
    depth = {role: sum(name.startswith(role) for name in columns) for role in design._columns}

    def listed(items: dict[str, Any]) -> Any:
        return ro.ListVector(
            {name: ro.FloatVector(np.ravel(v).astype(float)) for name, v in items.items()}
        )

    survey, jackknife, handed = design._survey, ro.NULL, ro.NULL
    made = survey.replicates
    if isinstance(made, DeleteOne):
        jackknife = made.mse
    elif made is not None:
        handed = listed(
            {"weights": made.weights(slice(None)), "scales": made.scales, "mse": made.mse}
        )
    repeats = made is None and not _has_nonresponse(survey)
    steps = [listed(_step_arrays(done)) for done in survey.steps if repeats]
    if steps:
        columns["weight"] = survey.base_weights
    terms = ro.StrVector([name for name in columns if name.startswith("x")])
    try:
        svyglm = ro.r(f"local({{{(resources.files(__package__) / 'crosscheck.R').read_text()}}})")
        found = svyglm(
            listed(columns),
            terms,
            listed(depth),
            chosen.name,
            chosen.link,
            survey.lonely_psu,
            jackknife,
            handed,
            ro.r["list"](*steps),
        )
    except RRuntimeError as error:
        raise SvytrimError(f"R could not fit this model: {error}") from None
    coef, se, df = (np.array(found.rx2(name)) for name in ("coef", "se", "df"))
    differ = not np.allclose(ours.se, se, rtol=1e-5, atol=1e-9 * np.abs(coef))
    if made is None and survey.steps and differ:
        warn(
            f"R's standard errors differ, and repeated sampling agrees with ours: {_fault(survey)}."
        )
    return pd.DataFrame(
        {
            "estimate": ours.coef,
            "r_estimate": coef,
            "estimate_difference": (ours.coef - coef) / se,
            "std_error": ours.se,
            "r_std_error": se,
            "std_error_difference": ours.se / se - 1,
            "df": ours.df,
            "r_df": float(df[0]),
        }
    )


def _step_arrays(done: AppliedStep) -> dict[str, Any]:
    """R repeats a calibration, and then takes our weights if those are trimmed or capped."""
    step, arrays = done.step, dict[str, Any](after=done.after, own=False)
    if isinstance(step, Raking):
        cells = [target.cells + 1 for target in step.targets]
        return arrays | {"cells": cells, "own": not step.is_bounded}
    if isinstance(step, ColumnCalibration):
        kind = get_args(CalibrationFunction).index(step.function) + 1
        return arrays | {"x": step.x.T, "kind": kind, "bounds": step.bounds, "own": True}
    return arrays


def _is_bounded_raking(step: object) -> bool:
    return isinstance(step, Raking) and step.is_bounded


def _has_nonresponse(survey: Survey) -> bool:
    return any(isinstance(step, Nonresponse) for step in survey.reweighting)


def _fault(survey: Survey) -> str:
    steps = [done.step for done in survey.steps]
    if _has_nonresponse(survey):
        return "survey cannot adjust for nonresponse, so it takes the final weights as given"
    if survey.has_other_error:
        return "survey takes estimated totals as exact"
    if any(not isinstance(step, Calibration) or _is_bounded_raking(step) for step in steps):
        return "survey takes trimmed or capped weights as given, and keeps any earlier calibration"
    if len(steps) > 1:
        return "survey allows for several weighting steps in the wrong order"
    if isinstance(steps[0], Raking):
        return (
            "after rake(), survey uses unweighted cell means, and only ten passes over the margins"
        )
    return (
        "survey takes every calibration for a linear one, which fails when it moves the weights far"
    )


def start_r() -> Any:
    # rpy2 puts R's library path in the environment. A pyenv Python started after that, as
    # joblib's workers are, would load the system's libpython in place of its own.
    libraries = os.environ.get("LD_LIBRARY_PATH", "")
    try:
        import rpy2.robjects as ro
    except Exception as error:  # without R, or beside the wrong R, rpy2 fails in many ways
        raise SvytrimError(f"Loading rpy2 failed ({error}). {_INSTALL}") from error
    finally:
        os.environ["LD_LIBRARY_PATH"] = libraries
    if not ro.r("isTRUE(requireNamespace('survey', quietly = TRUE))")[0]:
        raise SvytrimError("R has no survey package. In R, run install.packages('survey').")
    return ro


def _design_columns(design: Design) -> dict[str, Any]:
    data, names = design._data, design._columns
    columns: dict[str, Any] = {"weight": design._survey.weights, "psu1": np.arange(len(data))}
    for role in "strata", "psu":
        for stage, name in enumerate(names[role], 1):
            columns[f"{role}{stage}"] = table.design_codes(data, name, role)
    for stage in range(len(names["psu"]) if names["fpc"] else 0):  # R wants one at every stage
        columns[f"fpc{stage + 1}"] = np.zeros(len(data))
    for stage, name in enumerate(names["fpc"], 1):
        columns[f"fpc{stage}"] = table.numeric_column(data, name, "fpc")
    if names["fpc"] and columns["fpc1"].max() > 1:
        for stage in range(len(names["fpc"]), len(names["psu"])):
            columns[f"fpc{stage + 1}"] = np.full(len(data), np.inf)
    return columns


def _model_columns(formula: str, design: Design, family: Family, kept: Any) -> dict[str, Any]:
    frame = frame_of(formula, design._data, design._survey, family)
    used = frame.complete & (design._survey.weights > 0)

    def spread(values: Floats) -> Floats:
        """Incomplete rows are missing. Those of zero weight need only some valid value."""
        whole = np.where(frame.complete, values[0], np.nan)
        whole[used] = values
        return whole

    x, counts = np.asarray(frame.x), frame.y.reshape(len(frame.x), -1).T
    names = ("entry", "y", "event", "hazard") if family.name == "cox" else ("y", "others")
    return {
        "domain": design._survey.domain,
        "shift": spread(np.zeros(1) if frame.offset is None else frame.offset),
        **{name: spread(values) for name, values in zip(names, counts, strict=False)},
        **{f"x{j}": spread(x[:, j]) for j in kept[int(not family.is_glm) :]},
    }
