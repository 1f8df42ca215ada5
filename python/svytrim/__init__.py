"""Survey regression in which the data decide how far to trust the weights."""

import importlib as _importlib
import typing as _typing

from ._checks.version import __version__ as __version__

if _typing.TYPE_CHECKING:
    from ._public import *  # noqa: F403

# ruff: noqa: F405
__all__ = [
    "Audit",
    "Auto",
    "Comparison",
    "Design",
    "Estimates",
    "Fit",
    "FormattedTable",
    "Pool",
    "Population",
    "PredictWeights",
    "Replicates",
    "Simulation",
    "Smooth",
    "SvytrimError",
    "SvytrimWarning",
    "Trim",
    "Unweighted",
    "Weighted",
    "banner",
    "compare",
    "crosscheck",
    "crosstab",
    "datasets",
    "describe",
    "fit",
    "mean",
    "quantile",
    "ratio",
    "read",
    "scenarios",
    "sd",
    "side_by_side",
    "simulate",
    "survival",
    "total",
]


def __getattr__(name: str) -> object:
    """NumPy, pandas and the rest load on first use, so that the command line starts at once."""
    if name not in __all__:
        raise AttributeError(f"module 'svytrim' has no attribute {name!r}")
    public = _importlib.import_module("._public", __name__)
    globals().update({each: getattr(public, each) for each in __all__})
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
