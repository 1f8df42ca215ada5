"""A regression problem in working units, where it is well conditioned and free of the user's."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from .._algebra.arrays import Floats, Ints, Slice, slices
from .._algebra.compact import Compact, Matrix, take_rows, times
from .._checks.errors import SvytrimError, counted
from .._checks.limits import COEFFICIENTS, check_limit
from .families import Family
from .whitening import whiten_any

_OF_EVENTS = ("binomial", "ordinal", "multinomial", "cox")


@dataclass(frozen=True)
class Model:
    """Covariates x (n, p) with x'x = n I, and the map back to the user's coefficients.

    A Gaussian y is the least-squares residual over its root mean square, offset included.
    Under a link that is a power of the mean, y is divided by its own mean.
    A binomial y is a proportion of `trials`.
    """

    family: Family
    x: Matrix
    y: Floats
    offset: Floats | None
    trials: Floats | None
    response: Floats  # y in the user's units
    whitener: Floats  # the user's kept columns @ whitener = x
    origin: Floats  # the user's coefficients when the working ones are zero
    scale: float  # the user's linear predictor per unit of the working one
    kept: Ints  # the user's columns that are not collinear
    has_intercept: bool

    @property
    def basis(self) -> Floats:
        return self.whitener * self.scale

    @property
    def predicts_shares(self) -> bool:
        if self.family.name in _OF_EVENTS:
            return True
        return bool(self.response.min() >= 0 and self.response.max() <= 1)

    @property
    def predicts_fractions(self) -> bool:
        """Whether the response is a measurement, some of whose values are between 0 and 1."""
        if self.family.name in _OF_EVENTS:
            return False
        return bool(((self.response > 0) & (self.response < 1)).any())

    @property
    def response_unit(self) -> float:
        """The user's y per unit of the working one."""
        return float(self.scale ** (1 / (self.family.power or 1)))

    @property
    def dispersion_unit(self) -> float:
        """The same for a deviance or a dispersion."""
        return float(self.response_unit ** (2 - self.family.variance_power))

    def user_coef(self, coef: Floats) -> Floats:
        return self.origin + coef @ self.basis.T

    def user_columns(self) -> Floats:
        return solve_triangular(self.whitener, np.asarray(self.x).T, trans="T").T

    def predictor(self, coef: Floats, rows: Slice = slice(None)) -> Floats:
        """The linear predictor: (..., p) -> (..., rows)."""
        eta = times(coef, self.x[rows])
        return eta if self.offset is None else eta + self.offset[rows]

    def each_row(self, coef: Floats, of: Callable[[Floats, Floats], Floats]) -> Floats:
        """of(eta, y) in every row. Taken in blocks, its temporary arrays stay in the cache."""
        found = np.empty(len(self.y))
        for rows in slices(len(found), 30_000):
            found[rows] = of(self.predictor(coef, rows), self.y[rows])
        return found

    def with_trials(self, weights: Floats, rows: Slice = slice(None)) -> Floats:
        return weights if self.trials is None else weights * self.trials[rows]

    def valid_part(self, coef: Floats, step: Floats) -> Floats:
        """The step, shortened if it would cover over half the way to where a mean is invalid."""
        if not self.family.walled and not self.family.power:
            return step
        eta = self.predictor(coef)
        if self.family.link == "identity" and self.family.name == "binomial":
            step = step / max(1, 2 * ((self.x @ step) / (1 - eta)).max())
        return step / max(1, 2 * (-(self.x @ step) / eta).max())

    def take(self, rows: Ints | Slice) -> "Model":
        """The same model on these rows, in this order."""
        return replace(
            self,
            x=take_rows(self.x, rows),
            y=self.y[rows],
            offset=None if self.offset is None else self.offset[rows],
            trials=None if self.trials is None else self.trials[rows],
            response=np.empty(0),  # no method that reorders the rows uses it
        )


def build_model(
    family: Family, x: Matrix, y: Floats, offset: Floats | None = None, trials: Floats | None = None
) -> Model:
    """Check the arrays against the family, and move them to working units. A compact x is used up."""
    check_limit("Coefficients", x.shape[1], COEFFICIENTS, "Is an identifier used as a factor?")
    _check_values(family, x, y, offset)
    corner = np.asarray(x[:1])[0, :1]  # the intercept's value, if there is one
    z, whitener, kept, has_intercept = whiten_any(x)
    origin, scale, working = np.zeros(len(kept)), 1.0, y
    if family.linear:
        working, offset = (y if offset is None else y - offset), None
        size = np.abs(working).max()
        if has_intercept:  # taken out first, so that y near 1e9 costs the slopes no digits
            level = working.mean()
            working, origin[0] = working - level, level / corner[0]
        for _ in range(2):
            coef = working @ z / len(z)
            working, origin = working - z @ coef, origin + whitener @ coef
        scale = float(np.sqrt(np.mean(working**2)))
        if scale > 1e-14 * size:
            working = working / scale
        else:  # an exact fit: what is left is rounding
            working, scale = np.zeros_like(working), 1.0
    elif family.power:
        mean = float(y.mean()) or 1.0
        scale = mean**family.power
        working, offset = y / mean, None if offset is None else offset / scale
    return Model(
        family, z, working, offset, trials, y, whitener, origin, scale, kept, has_intercept
    )


def _check_values(family: Family, x: Matrix, y: Floats, offset: Floats | None) -> None:
    stored = (
        [x.dense, *(each.value for each in x.effects if each.value.dtype == float)]
        if isinstance(x, Compact)
        else [x]
    )
    for name, values in (
        *(("model matrix", each) for each in stored),
        ("response", y),
        ("offset", offset),
    ):
        if values is not None and values.size and not max(values.max(), -values.min()) < 1e100:
            raise SvytrimError(
                f"The {name} has values that are infinite or beyond 1e100, as log(0) gives. "
                "Recode those rows, or leave them out with a subset."
            )
    if family.name == "binomial" and y.max() == 2 and np.isin(y, (1, 2)).all():
        raise SvytrimError(
            "The response is coded 1/2, so it is unclear which is the event. "
            "Say so in the formula, as in 'I(y == 1) ~ x', or recode it to 0/1."
        )
    invalid, valid = {
        "negative_binomial": (y < 0, "of at least 0"),
        "binomial": ((y < 0) | (y > 1), "from 0 to 1 (for counts write 'cbind(events, others)')"),
        "poisson": (y < 0, "of at least 0"),
        "gamma": (y < 0, "of at least 0") if family.quasi else (y <= 0, "above 0"),
        "inverse_gaussian": (y <= 0, "above 0"),
    }.get(family.name, (np.zeros(0), ""))
    if family.name == "gaussian" and not family.linear and y.mean() <= 0:
        raise SvytrimError(
            f"The {family.link} link needs a response whose mean is above 0. Use the identity link."
        )
    if invalid.any():
        raise SvytrimError(
            f"The {family.name} family needs a response {valid}, but "
            f"{counted(int(invalid.sum()), 'row has', 'rows have')} values such as "
            f"{y[invalid.argmax()]:g}. Recode them, or choose another family."
        )
