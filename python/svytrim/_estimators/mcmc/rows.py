"""The rows of a likelihood, in the form that the kernels take."""

from typing import NamedTuple

import numpy as np

from ..._algebra.arrays import Floats, Ints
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
