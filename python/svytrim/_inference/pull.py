"""Notice when pooling or smoothing has pulled a coefficient away from a signal in the weights.

Those methods decide once for all coefficients, so the many that do not need the weights can outvote
one that does. Two design-based tests look at each coefficient alone, sharing a level of 7% among
all of them. The levels were chosen by simulation; vignettes/evidence.md shows how often they fire.
"""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy import special

from .._algebra.arrays import Floats
from .._checks.errors import listing
from .._checks.messages import Message, option
from .._design.variance import design_covariance
from .._estimators.reference import Reference
from .._estimators.sample import Sample
from .._statistics.regression import RegressionFit

_FAR = 1.25  # weighted standard errors: a smaller move is not worth a warning


def pulled_warnings(sample: Sample, coef: Floats, label: str) -> tuple[str, ...]:
    model, p, reference = sample.model, len(coef), Reference.of(sample)
    move, se = model.basis @ (coef - sample.weighted.coef), reference.reported.errors
    pulled = (np.abs(move) > _FAR * se) & (se > 0)
    if not pulled.any() or sample.weighted.warnings or sample.design_df < 1:
        return ()
    # The score for a step from equal weights to their roots. It is far less noisy than the gap, and
    # its residuals have not been shrunk by the heavy rows' leverage.
    unweighted = cast(RegressionFit, sample.unweighted)
    tempered = replace(unweighted, weights=np.sqrt(sample.weights))
    scores = unweighted.influence() - tempered.influence()
    total = scores.weighted_sums(np.ones((1, scores.n)))[0]
    tests = (
        (total, design_covariance(sample.survey, scores, own=["fixed"]), 0.06),
        (reference.gap, reference.gap_covariance, 0.01),
    )
    real = np.zeros(p, dtype=bool)
    for gap, covariance, level in tests:
        noise = covariance.combined(model.basis).errors
        critical = special.stdtrit(sample.design_df, 1 - level / 2 / p)
        real |= np.sign(move) * (model.basis @ gap) > critical * noise
    found = sorted(np.flatnonzero(pulled & real), key=lambda j: -abs(move[j]) / se[j])
    if not found:
        return ()
    terms = [sample.names[j] for j in found]
    text = (
        f"{label} has pulled {listing(terms)} away from the weighted fit, "
        f"by up to {abs(move[found[0]]) / se[found[0]]:.1f} standard errors, although the design "
        "shows that the weights matter there. Expect bias, and an interval that misses. Use "
        f"{option('method', 'auto')}, which bounds every move, or 'weighted'."
    )
    return (Message.of("pulled", text, terms=terms),)
