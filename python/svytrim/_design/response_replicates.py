"""Replicates for the part of the response variance that an fpc takes out of the others."""

from functools import partial

import numpy as np

from .._algebra.arrays import Floats, dense
from .replicates import NUDGE, Added, ReplicateSet
from .steps import AppliedStep


def with_response(replicates: ReplicateSet, done: AppliedStep, share: Floats) -> ReplicateSet:
    """After a nonresponse step. `share` (rows,) is the missing part of each squared influence.

    The respondents are dealt at random into groups, and each group has a replicate in which its rows
    respond a little more or less. There are enough that chance moves a standard error by about 3%.
    """
    assert done.linearisation is not None
    assert done.linearisation.response is not None
    rng, response = np.random.default_rng(0), done.linearisation.response
    rows = rng.permutation(np.flatnonzero(share > 0))
    if not len(rows):
        return replicates
    fraction = np.max(share[rows] / (1 - response.chance[rows]))
    counts = 1 + NUDGE * np.sqrt(share[rows]) * rng.choice([-1, 1], len(rows))
    groups = min(len(rows), max(round(500 * fraction**2), 10))
    added = [Added((response.name, k), rows[k::groups], counts[k::groups]) for k in range(groups)]
    return replicates.extended(added, done.before, partial(_responding, done))


def _responding(done: AppliedStep, added: Added) -> Floats:
    """The step's weights, to first order, if these rows respond so many times."""
    slopes, change = done.linearisation, np.zeros((len(done.after), 1))
    assert slopes is not None
    assert slopes.response is not None
    change[added.rows, 0] = added.counts - 1
    parameters = slopes.solve(dense(slopes.response.by_response.T @ change))
    return done.after * ((1 + change) * np.exp(-(slopes.slopes @ parameters)))[:, 0]
