"""What the kernels take: the rows of a likelihood, and each sampler's prior and state."""

from typing import NamedTuple

import numpy as np

from ..._algebra.arrays import Floats, Ints, Mask
from ..._checks.errors import SvytrimError
from ..strata.data import Stratified

# The kernels know a likelihood by its position here.
LIKELIHOODS = (
    ("gaussian", "identity"),
    ("binomial", "logit"),
    ("binomial", "probit"),
    ("binomial", "cloglog"),
    ("binomial", "log"),
    ("poisson", "log"),
    ("gamma", "inverse"),
    ("gamma", "log"),
)


class Rows(NamedTuple):
    kind: int
    bounds: Ints  # (H + 1,)
    x: Floats  # (p, n)
    y: Floats
    weight: Floats
    offset: Floats

    @classmethod
    def of(cls, data: Stratified) -> "Rows":
        model = data.model
        if (model.family.name, model.family.link) not in LIKELIHOODS:
            raise SvytrimError(
                f"There is no sampler for {model.family}. Use 'smooth' or 'PWTF2', which need none."
            )
        offset = np.zeros(len(model.y)) if model.offset is None else model.offset
        arrays = np.asarray(model.x).T, model.y, model.with_trials(data.likelihood_weights), offset
        # Writable C arrays throughout, or numba would compile once for each variant.
        return cls(
            LIKELIHOODS.index((model.family.name, model.family.link)),
            data.bounds.astype(np.int64),
            *(np.array(values, dtype=float, order="C") for values in arrays),
        )


class Runs(NamedTuple):
    span: Ints  # (K, 2)
    between: Ints  # (H + 1, H + 1) the run between two boundaries, or -1
    log_factor: Floats
    mode: Floats  # (K, p)
    root: Floats  # (K, p, p) Cholesky factors of the precision, the diagonal inverted
    peak: Floats  # (K,) the log posterior at the mode
    prior_mean: Floats
    prior_precision: float


class PoolState(NamedTuple):
    beta: Floats  # (K, p)
    misfit: Floats  # (K,)
    angles: Floats  # (K,)
    visited: Mask


class LaplacePrior(NamedTuple):
    shared: bool  # one star for all strata
    mean: Floats  # (p,) of a shared star; the others have mean zero
    precision: float  # of a star
    shape: float  # of lambda^2
    rate: float
    rows: float  # Gaussian only, else 0: sigma^2 has this many rows,
    squares: float  # and this residual sum of squares at the centres


class LaplaceState(NamedTuple):
    """The log-likelihood of stratum h is about quadratic, with this score and information at
    its centre. For the Gaussian that is exact, so an iteration never touches the rows."""

    centre: Floats  # (H, p)
    score: Floats
    information: Floats  # (H, p, p)
    beta: Floats  # (H, p)
    star: Floats
    tau2: Floats
    scalars: Floats  # sigma^2 and lambda^2
    angles: Floats  # (H + 1,) of each stratum's step, and the star's
