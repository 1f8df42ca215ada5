"""Polynomial and spline bases for formulas. Each remembers its knots for predictions."""

from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS, stateful_transform

from .._algebra.arrays import Floats
from .._checks.errors import SvytrimError, check_count, listing
from .._checks.limits import COEFFICIENTS, WORKING_COPIES, check_limit, check_memory
from .factors import number


def _check_width(width: int, rows: int) -> None:
    check_limit("Coefficients", width, COEFFICIENTS, "Use a smaller basis.")
    check_memory("This fit", 8.0 * WORKING_COPIES * width * rows, "Use a smaller basis.")


def borrowed(name: str, **defaults: Any) -> Any:
    """formulaic's basis, refusing a huge one before it is made."""

    @stateful_transform
    def build(x: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
        _check_width(max([1, *args[:1], options.get("degree", 1), options.get("df") or 1]), len(x))
        return TRANSFORMS[name](number(x), *args, _state=_state, **defaults | options)

    return build


def _distinct(knots: Any) -> Floats:
    knots = np.sort(np.array(knots, dtype=float))
    if not (np.diff(knots) > 0).all():
        raise SvytrimError(f"the knots {listing(knots, 10)} are tied. Use fewer, or give your own.")
    return knots


@stateful_transform
def ns(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
    _state: Any = None,
) -> Floats:
    """Natural cubic splines: the B-splines' combinations with no curvature at either end."""
    from scipy.interpolate import BSpline

    x = np.asarray(number(x), dtype=float)
    if "knots" not in _state:
        low, high = sorted(
            (np.nanmin(x), np.nanmax(x)) if Boundary_knots is None else Boundary_knots
        )
        if knots is None:
            check_count("df", df or 1 + intercept, 1 + intercept, COEFFICIENTS)
            shares = np.linspace(0, 1, (df or 1 + intercept) + 1 - intercept)[1:-1]
            knots = np.quantile(x[(low <= x) & (x <= high)], shares)
        _state["knots"] = _distinct([low, *np.ravel(knots), high])
        if (_state["knots"][0], _state["knots"][-1]) != (low, high):
            raise SvytrimError(f"the knots must lie between {low:g} and {high:g}.")
    knots = _state["knots"]
    _check_width(len(knots), len(x))
    padded, columns = np.pad(knots, 3, mode="edge"), np.eye(len(knots) + 2)[:, int(not intercept) :]
    curvature = BSpline(padded, columns, 3)(knots[[0, -1]], 2) + 0.0
    spline = BSpline(padded, columns @ np.linalg.qr(curvature.T, mode="complete")[0][:, 2:], 3)
    inside = np.clip(x, knots[0], knots[-1])  # beyond the ends it is a line
    return spline(inside) + (x - inside)[:, None] * spline(inside, 1)


@stateful_transform
def rcs(x: Any, parms: Any = 5, _state: Any = None) -> Floats:
    """Harrell's restricted cubic splines. `parms` is the number of knots, or the knots."""
    x = np.asarray(number(x), dtype=float)
    if "knots" not in _state:
        _state["knots"] = _distinct(parms if np.ndim(parms) else _usual_knots(x, parms))
    knots = _state["knots"]
    check_count("The number of knots", len(knots), 3, COEFFICIENTS)
    _check_width(len(knots), len(x))
    cubes = np.maximum(x[:, None] - knots, 0) ** 3 / (knots[-1] - knots[0]) ** 2
    beyond = (knots[-2] - knots[:-2]) / (knots[-1] - knots[-2])
    return np.column_stack(
        [x, cubes[:, :-2] - (1 + beyond) * cubes[:, -2:-1] + beyond * cubes[:, -1:]]
    )


def _usual_knots(x: Floats, count: int) -> Floats:
    check_count("The number of knots", count, 3, COEFFICIENTS)
    x, outer = np.sort(x[~np.isnan(x)]), 0.1 if count == 3 else 0.05 if count < 7 else 0.025
    knots = np.quantile(x, np.linspace(outer, 1 - outer, count))
    if max(np.mean(x == x[0]), np.mean(x == x[-1])) >= 0.05:
        inner = np.quantile(x[(x[0] < x) & (x < x[-1])], np.linspace(outer, 1 - outer, count))
        raise SvytrimError(
            "5% or more of the values are tied at one end, where R's rms moves the knots by rules of "
            f"its own. Give the knots, such as c({', '.join(f'{k:.4g}' for k in inner)}), or use ns()."
        )
    if len(x) < 100:
        knots[[0, -1]] = x[[4, -5]]
    return knots
