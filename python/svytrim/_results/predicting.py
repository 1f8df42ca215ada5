"""A fit's predictions as a table. The model matrix is built a block of rows at a time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._algebra.arrays import Floats
from .._checks.errors import warn
from .._inference.analysis import Analysis
from .._running.parallel import clocked
from .._statistics.prediction import predictions
from .context import Context

_BLOCK = 10_000_000  # numbers of the model matrix at a time


@clocked("Predicting")
def predicted(
    context: Context, analysis: Analysis, new: pd.DataFrame | None, scale: str, se: bool
) -> pd.Series | pd.DataFrame:
    """Of the new rows, or else of the fit's own."""
    frame = context.data.iloc[context.rows] if new is None else new
    if new is not None and context.dropped:
        warn("Collinear columns were dropped: predictions hold only where they still are.")
    centre, shift = _average_row(context) if context.predictor.family.name == "cox" else (0, 0)
    estimates = context.predictor, analysis.coef, analysis.covariance
    parts = [
        predictions(*estimates, x - centre, offset - shift, scale, se)
        for x, offset in _blocks(context, frame)
    ]
    first, outcomes = parts[0]
    tables = {
        name: pd.DataFrame(
            np.vstack([found[name] for found, _ in parts]), frame.index, outcomes or [name]
        )
        for name in first
    }
    if outcomes:
        return pd.concat(tables, axis=1) if se else tables["estimate"]
    return pd.concat(tables.values(), axis=1) if se else tables["estimate"]["estimate"]


def _blocks(context: Context, frame: pd.DataFrame) -> Iterator[tuple[Floats, Floats]]:
    """The model's kept columns for these rows, and their offset."""
    aligned, size = context.recipe.align(frame, context.data), _BLOCK // len(context.kept)
    for x, offset in context.recipe.rebuild_in_blocks(aligned, size):
        yield x[:, context.kept], offset


def _average_row(context: Context) -> tuple[Floats, float]:
    """The fit's weighted mean columns and offset. A Cox model's hazards are relative to that row."""
    shares, done = context.weights / context.weights.sum(), 0
    centre, shift = np.zeros(len(context.kept)), 0.0
    for x, offset in _blocks(context, context.data.iloc[context.rows]):
        own, done = shares[done : done + len(x)], done + len(x)
        centre, shift = centre + own @ x, shift + own @ offset
    return centre, shift
