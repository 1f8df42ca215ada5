"""Response families and their links (McCullagh and Nelder 1989)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from .._algebra.arrays import Floats
from .._checks.errors import SvytrimError, check_choice, listing

# Per row: the log-likelihood, its slope in eta, and minus its second derivative.
Terms = tuple[Floats, Floats, Floats]
_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
_LOG2_E = np.log2(np.e)  # on many processors NumPy's exp2 is twice as fast as its exp


def _exp(eta: Floats) -> Floats:
    return np.exp(np.minimum(eta, 300))


def _expit(eta: Floats) -> Floats:
    with np.errstate(over="ignore"):
        out = np.exp2(-_LOG2_E * eta)
    out += 1
    return np.divide(1, out, out=out)


def _gaussian(eta: Floats, y: Floats) -> Terms:
    residual = y - eta
    return -0.5 * residual**2, residual, np.ones_like(eta)


def _logit(eta: Floats, y: Floats) -> Terms:
    # In place where it can be: this is where most of the package's time goes.
    # All in base 2, so that a row that is predicted perfectly has a log-likelihood of exactly zero.
    power = _LOG2_E * (np.minimum(eta, 300) if eta.max() > 300 else eta)
    mu = np.exp2(power)
    rest = mu + 1
    loglik = y * power
    loglik -= np.log2(rest, out=power)
    loglik *= 1 / _LOG2_E
    mu /= rest  # a product with the reciprocal could fall short of 1, and leave a false score
    return loglik, y - mu, np.divide(mu, rest, out=rest)


def _probit(eta: Floats, y: Floats) -> Terms:
    log_p, log_q = special.log_ndtr(eta), special.log_ndtr(-eta)
    log_density = -0.5 * eta**2 - _LOG_ROOT_2PI
    up, down = np.exp(log_density - log_p), np.exp(log_density - log_q)
    curvature = y * up * (up + eta) + (1 - y) * down * (down - eta)
    return y * log_p + (1 - y) * log_q, y * up - (1 - y) * down, curvature


def _cloglog(eta: Floats, y: Floats) -> Terms:
    hazard = _exp(np.maximum(eta, -300))
    mu = -np.expm1(-hazard)
    up = hazard * np.exp(-hazard) / mu
    miss = (1 - y) * hazard
    return y * np.log(mu) - miss, y * up - miss, y * up * (up + hazard - 1) + miss


def _log_binomial(eta: Floats, y: Floats) -> Terms:
    mu, rest = np.exp(eta), -np.expm1(eta)
    odds = mu / rest
    # An event has no curvature, so Newton's step would run into the wall at mu = 1 and jam.
    # Near the wall it is lent its expected information; the maximum is the same.
    curvature = (1 - y) * odds / rest + y * odds * (1e-3 + mu**50)
    return y * eta + (1 - y) * np.log(rest), y - (1 - y) * odds, curvature


def _binomial_identity(eta: Floats, y: Floats) -> Terms:
    up, down = y / eta, (1 - y) / (1 - eta)
    return y * np.log(eta) + (1 - y) * np.log1p(-eta), up - down, up / eta + down / (1 - eta)


def _poisson_identity(eta: Floats, y: Floats) -> Terms:
    return y * np.log(eta) - eta, y / eta - 1, (y + 1e-9 * eta) / eta**2


def _poisson(eta: Floats, y: Floats) -> Terms:
    mu = _exp(eta)
    return y * eta - mu, y - mu, mu


def _gamma_inverse(eta: Floats, y: Floats) -> Terms:
    mu = 1 / eta
    return np.log(eta) - y * eta, mu - y, mu**2


def _gamma_log(eta: Floats, y: Floats) -> Terms:
    ratio = y * _exp(-eta)
    return -ratio - eta, ratio - 1, ratio


class _Link(NamedTuple):
    of: Callable[[Floats], Floats]
    mean: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]


_LINKS = {
    "identity": _Link(np.positive, np.positive, np.ones_like),
    "logit": _Link(
        special.logit,
        _expit,
        lambda eta: (tail := _expit(-np.abs(eta))) * (1 - tail),
    ),
    "probit": _Link(special.ndtri, special.ndtr, lambda eta: np.exp(-0.5 * eta**2 - _LOG_ROOT_2PI)),
    "cloglog": _Link(
        lambda mu: np.log(-np.log1p(-mu)),
        lambda eta: -np.expm1(-_exp(eta)),
        lambda eta: _exp(eta - _exp(eta)),
    ),
    "log": _Link(np.log, _exp, _exp),
    "inverse": _Link(np.reciprocal, np.reciprocal, lambda eta: -1 / eta**2),
    "cauchit": _Link(
        lambda mu: np.tan(np.pi * (mu - 0.5)),
        lambda eta: np.arctan2(1, -eta) / np.pi,
        lambda eta: 1 / (np.pi * (1 + eta**2)),
    ),
    "sqrt": _Link(np.sqrt, np.square, lambda eta: 2 * eta),
    "1/mu^2": _Link(lambda mu: mu**-2.0, lambda eta: eta**-0.5, lambda eta: -0.5 * eta**-1.5),
}
# The links that raise the mean to a power.
_POWERS = {"identity": 1, "sqrt": 0.5, "inverse": -1, "1/mu^2": -2}

# Each GLM's links. The first is its default, and canonical.
_GLMS = {
    "gaussian": ["identity", "log", "inverse", "sqrt"],
    "binomial": ["logit", "probit", "cloglog", "log", "identity", "cauchit"],
    "poisson": ["log", "identity", "sqrt", "inverse"],
    "gamma": ["inverse", "log", "identity", "sqrt"],
    "inverse_gaussian": ["1/mu^2", "inverse", "log", "identity", "sqrt"],
}
# In the mean and y, but for a constant.
_LOG_LIKELIHOODS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "gaussian": lambda mu, y: -0.5 * (y - mu) ** 2,
    "binomial": lambda mu, y: y * np.log(mu) + (1 - y) * np.log1p(-mu),
    "poisson": lambda mu, y: y * np.log(mu) - mu,
    "gamma": lambda mu, y: -y / mu - np.log(mu),
    "inverse_gaussian": lambda mu, y: (1 - y / (2 * mu)) / mu,
}
# The common pairs have formulas of their own, which are quicker and give Newton's steps.
_TERMS: dict[str, dict[str, Callable[[Floats, Floats], Terms]]] = {
    "gaussian": {"identity": _gaussian},
    "binomial": {
        "logit": _logit,
        "probit": _probit,
        "cloglog": _cloglog,
        "log": _log_binomial,
        "identity": _binomial_identity,
    },
    "poisson": {"log": _poisson, "identity": _poisson_identity},
    "gamma": {"inverse": _gamma_inverse, "log": _gamma_log},
}
# Those that are no GLM have their likelihoods in _statistics, and only their links here.
_OTHERS = {
    "ordinal": ["logit", "probit"],
    "multinomial": ["logit"],
    "negative_binomial": ["log"],
    "cox": ["log"],
}
FAMILY_NAMES = (*_GLMS, "quasibinomial", "quasipoisson", "quasigamma", *_OTHERS)


@dataclass(frozen=True)
class Family:
    name: str
    link: str
    quasi: bool = False

    @classmethod
    def named(cls, family: str, link: str | None = None) -> "Family":
        name = family.lower() if isinstance(family, str) else family
        check_choice("family", name, FAMILY_NAMES)
        base = name.removeprefix("quasi")
        links = _OTHERS.get(base) or _GLMS[base]
        if link is not None and link not in links:
            raise SvytrimError(f"The {name} family has no link {link!r}. Use {listing(links)}.")
        return cls(base, link or links[0], name != base)

    def __str__(self) -> str:
        if self.name == "cox":
            return "Cox's proportional hazards, with Efron's ties"
        return f"{'quasi' * self.quasi}{self.name.replace('_', ' ')}, {self.link} link"

    @property
    def is_glm(self) -> bool:
        return self.name in _GLMS

    @property
    def linear(self) -> bool:
        return (self.name, self.link) == ("gaussian", "identity")

    @property
    def walled(self) -> bool:
        """Whether the likelihood can be greatest at the edge of the valid means."""
        return (self.name, self.link) in (
            ("binomial", "log"),
            ("binomial", "identity"),
            ("poisson", "identity"),
        )

    @property
    def converges_linearly(self) -> bool:
        """Whether `terms` gives the expected curvature, so that a step's error is not its square."""
        return self.is_glm and self.link not in _TERMS.get(self.name, ())

    @property
    def power(self) -> float | None:
        """Of the mean, in a link that is valid only while the linear predictor is positive."""
        return None if self.linear or self.name == "binomial" else _POWERS.get(self.link)

    def room(self, eta: Floats) -> Floats:
        """How far each linear predictor is from that edge, or from the inverse link's."""
        if self.name == "binomial":
            return -eta if self.link == "log" else np.minimum(eta, 1 - eta)
        return eta

    @property
    def canonical(self) -> bool:
        return self.link == _GLMS[self.name][0]

    def terms(self, eta: Floats, y: Floats) -> Terms:
        """The log-likelihood is NaN or -inf where eta gives no valid mean."""
        if not self.converges_linearly:
            return _TERMS[self.name][self.link](eta, y)
        # Fisher's scoring, since the observed curvature can be negative.
        mu, gain = self.mean(np.where(eta > 0, eta, np.nan) if self.power else eta), self.gain(eta)
        return _LOG_LIKELIHOODS[self.name](mu, y), (y - mu) * gain, gain * self.slope(eta)

    def eta(self, mu: Floats) -> Floats:
        return _LINKS[self.link].of(mu)

    def mean(self, eta: Floats) -> Floats:
        return _LINKS[self.link].mean(eta)

    def slope(self, eta: Floats) -> Floats:
        """d mu / d eta."""
        return _LINKS[self.link].slope(eta)

    @property
    def variance_power(self) -> int:
        """Of the mean, where the variance is a power of that."""
        return {"poisson": 1, "gamma": 2, "inverse_gaussian": 3}.get(self.name, 0)

    def variance(self, mu: Floats) -> Floats:
        if self.name == "binomial":
            return np.maximum(mu * (1 - mu), 1e-16)
        return np.maximum(mu**self.variance_power, 1e-300)

    def gain(self, eta: Floats) -> Floats:
        """(d mu / d eta) / V(mu): what multiplies y - mu in the score."""
        if self.canonical:
            return np.full_like(eta, {"inverse": -1, "1/mu^2": -0.5}.get(self.link, 1))
        return self.slope(eta) / self.variance(self.mean(eta))

    def expected_curvature(self, eta: Floats) -> Floats:
        """A row's weight in the expected information."""
        return self.gain(eta) * self.slope(eta)
