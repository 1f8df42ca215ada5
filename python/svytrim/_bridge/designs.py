"""The arrays of one of survey's designs, as a Survey."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse

from .._algebra.arrays import DenseOrSparse, Floats, Ints, Sparse, dense, quotient, scaled_rows
from .._design.by_cell import summing
from .._design.calibration import Calibration, ColumnCalibration, recalibrated, regression_on
from .._design.replicates import InMemory, StoredReplicates, check_supplied
from .._design.stages import build_stages, check_lonely
from .._design.steps import AppliedStep, Linearisation, Step
from .._design.survey import Survey
from .._estimators import registry
from .._estimators.weighting.trim import Trim
from .arguments import Given, extras_of, method_of, texts


@dataclass(frozen=True, kw_only=True)
class _CalibratedInR(Calibration):
    """A step that survey has taken already. A replicate follows it to first order."""

    linearisation: Linearisation
    before: Floats
    weights: Floats  # the design's
    is_current: bool  # they are those that the last calibration gave, in every row

    @property
    def can_be_kept(self) -> bool:
        return self.is_current

    @cached_property
    def columns(self) -> DenseOrSparse:
        return scaled_rows(self.linearisation.by_count, quotient(np.ones(1), self.weights, 0))

    def __call__(self, weights: Floats, counts: Floats | None = None) -> Floats:
        return self.weights * recalibrated(self.linearisation, quotient(weights, self.before, 0))

    def linearise(self, before: Floats, after: Floats) -> Linearisation:
        return self.linearisation

    def on_rows(self, rows: Ints, scale: float) -> Step:
        """survey does not record its distance function. Raking's keeps every weight positive."""
        return ColumnCalibration(
            x=dense(self.columns[rows]),
            names=[],
            totals=self.columns.T @ self.weights,
            function="raking",
            bounds=(-np.inf, np.inf),
        )


@dataclass(frozen=True, kw_only=True)
class _FromR(StoredReplicates):
    df: float | None  # the design's own, which its user may have set

    def degrees_of_freedom(self, rows: Ints) -> int:
        return super().degrees_of_freedom(rows) if self.df is None else int(self.df)


def replicates_from(given: Given, weights: Floats) -> StoredReplicates:
    made = _FromR(
        label=given["type"],
        scales=given["scales"],
        mse=given["mse"],
        store=InMemory(given["weights"].T),
        df=given.get("df"),
    )
    check_supplied(made, weights)
    return made


def survey_from(design: Given) -> Survey:
    """A calibrated design that svytrim_weights() has trimmed comes as it was before that."""
    weights, domain = design["weights"], design["domain"] > 0
    account = tuple(texts(design.get("account")))
    if "replicates" in design:
        made = replicates_from(design["replicates"], weights)
        return Survey(weights, domain, replicates=made, account=account)
    strata, units, sampled = (
        list(design[key].T.astype(np.intp)) for key in ("strata", "units", "sampled")
    )
    stages = build_stages(strata, units, list(design["fractions"].T), sampled)
    check_lonely(stages, design["lonely_psu"], np.ravel(design["labels"])[strata[0] - 1])
    survey = Survey(weights, domain, stages, design["lonely_psu"], **design["options"])
    survey = calibrated(
        survey,
        design["calibration"],
        weights,
        as_survey=design["as_survey"],
        is_current=design["as_calibrated"],
    )
    for given in design.get("trimming", ()):
        done = trimming_again(survey, np.flatnonzero(given["rows"]), given)
        survey = survey.adjusted(done.step, done.after)
    return replace(survey, warnings=tuple(texts(design.get("warnings"))), account=account)


def calibrated(
    survey: Survey, records: list[Given], after: Floats, *, as_survey: bool, is_current: bool
) -> Survey:
    """After the calibrations of survey's own records, which have led to these weights."""
    # survey corrects the scores in the order of the steps, where the chain rule takes them backwards.
    for record in reversed(records) if as_survey else records:
        step = _CalibratedInR(
            linearisation=_projection(record, as_survey),
            before=survey.weights,
            weights=after,
            is_current=is_current,
        )
        survey = survey.adjusted(step, after)
    return survey


def trimming_again(survey: Survey, rows: Ints, given: Given) -> AppliedStep:
    """What svytrim_weights() did to these rows, from its record."""
    method = cast(Trim, registry.resolve_trim(method_of(given["method"]), has_model=False)[1])
    step, weights, *_ = method._trim(survey, rows, extras_of(given["columns"]), None)
    return AppliedStep(step, survey.weights, weights)


def _projection(step: Given, as_survey: bool) -> Linearisation:
    if "columns" in step:  # survey has multiplied these and its weights by the old weights' root
        return regression_on(step["columns"], step["weights"], np.ones_like(step["weights"]))
    margins = step.get("margins", [step])
    blocks = [
        summing(each["cells"].astype(np.intp), int(each["cells"].max()) + 1).T for each in margins
    ]
    if as_survey and "margins" in step:
        return _ten_sweeps(blocks, [each["weights"] for each in margins])
    after = margins[-1]["weights"]
    return regression_on(sparse.hstack(blocks, format="csr"), after, step.get("before", after))


def _ten_sweeps(blocks: list[Sparse], weights: list[Floats]) -> Linearisation:
    """What rake() leads to in survey: ten passes over the margins, with unweighted cell means."""
    parts = [
        regression_on(block, w, 1.0 * (w > 0)) for block, w in zip(blocks, weights, strict=True)
    ]
    slopes, totals = (
        sparse.hstack([getattr(p, name) for p in parts]) for name in ("slopes", "by_count")
    )
    edges = np.cumsum([0, *(block.shape[1] for block in blocks)])
    products, shifts = (slopes.T @ totals).tocsr(), np.zeros((edges[-1], edges[-1]))
    for part, first, stop in 10 * list(zip(parts, edges, edges[1:], strict=False)):
        shifts[first:stop] += part.solve(
            np.eye(stop - first, len(shifts), first) - products[first:stop] @ shifts
        )
    return replace(parts[0], slopes=slopes, by_count=totals, by_weight=totals, solve=shifts.dot)
