"""Summaries of a column inside an expression, such as the median in a poverty line."""

from collections.abc import Callable
from typing import Any

import numpy as np
from formulaic.transforms import stateful_transform

from .._algebra.arrays import Floats
from .._checks.errors import SvytrimError
from .factors import number

_QUARTILES = (0, 0.25, 0.5, 0.75, 1)


def _remembered(statistic: Callable[..., Any]) -> Any:
    """A summary that is kept from the fit, so that a prediction does not take the new rows'."""

    @stateful_transform
    def summarise(
        x: Any, *more: Any, na_rm: bool = True, _state: Any = None, **options: Any
    ) -> Any:
        if "value" not in _state:
            _state["value"] = statistic(number(x), *more, **options)
        return _state["value"]

    return summarise


def _known(x: Any, w: Any) -> tuple[Floats, Floats]:
    """The values that are known and have a positive weight, and those weights."""
    x, w = np.asarray(x, dtype=float), np.asarray(number(w), dtype=float)
    if x.shape != w.shape or not (w[~np.isnan(x)] >= 0).all():
        raise SvytrimError("the second argument must be a column of weights, none of them missing.")
    used = ~np.isnan(x) & (w > 0)
    return x[used], w[used]


def _weighted_mean(x: Any, w: Any) -> float:
    x, w = _known(x, w)
    return float(np.average(x, weights=w))


def _weighted_sd(x: Any, w: Any) -> float:
    x, w = _known(x, w)
    squares = (x - np.average(x, weights=w)) ** 2
    return float(np.sqrt(np.average(squares, weights=w) * len(x) / (len(x) - 1)))


def _weighted_quantile(x: Any, w: Any, probs: Any = _QUARTILES) -> Any:
    """As in a table: the least value at which the weighted distribution reaches each chance."""
    x, w = _known(x, w)
    order, probs = np.argsort(x), np.asarray(probs, dtype=float)
    if not (np.abs(probs - 0.5) <= 0.5).all():
        raise SvytrimError("probs must be from 0 to 1.")
    reached = np.cumsum(w[order])
    return x[order][np.searchsorted(reached / reached[-1], probs - 1e-11)]


SUMMARIES = {
    "mean": _remembered(lambda x: np.nanmean(x)),
    "median": _remembered(lambda x: np.nanmedian(x)),
    "sd": _remembered(lambda x: np.nanstd(x, ddof=1)),
    "quantile": _remembered(lambda x, probs=_QUARTILES: np.nanquantile(x, probs)),
    "weighted_mean": _remembered(_weighted_mean),
    "weighted_median": _remembered(lambda x, w: _weighted_quantile(x, w, 0.5)),
    "weighted_sd": _remembered(_weighted_sd),
    "weighted_quantile": _remembered(_weighted_quantile),
}
