"""Geweke's (2004) joint-distribution test of each kernel.

Alternating a step of the kernel with a fresh draw of the data leaves the prior invariant. So
the chain's parameters must follow the prior, which is known. Kernels broken on purpose must not.
"""

import importlib.util
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from svytrim._estimators.mcmc import cache, kernels
from svytrim._estimators.mcmc.diagnostics import standard_error
from svytrim._estimators.mcmc.records import (
    LIKELIHOODS,
    LaplacePrior,
    LaplaceState,
    PoolState,
    Rows,
    Runs,
)
from svytrim._model.families import Family

H, P, EACH = 3, 2, 4
X = np.vstack([np.ones(H * EACH), np.random.default_rng(0).uniform(-1, 1, H * EACH)])
BLOCKS = X.T.reshape(H, EACH, P)
GRAMS = BLOCKS.swapaxes(1, 2) @ BLOCKS
GAUSSIAN, LOGIT, POISSON = 0, 1, 5


def broken(old, new):
    """The kernels with one line changed, run as plain Python."""
    source = Path(kernels.__file__).read_text()
    assert source.count(old) == 1
    source = source.replace(old, new).replace(
        "from numba import njit", "njit = lambda **_: lambda f: f"
    )
    scope = {"__name__": kernels.__name__, "__package__": kernels.__package__}
    exec(source, scope)
    return SimpleNamespace(**scope)


def rows_of(kind):
    n = H * EACH
    return Rows(kind, np.arange(H + 1) * EACH, X.copy(), np.zeros(n), np.ones(n), np.zeros(n))


def simulate(rng, rows, beta, sigma=1.0):
    eta = (BLOCKS @ beta[:, :, None]).ravel()
    mu = Family(*LIKELIHOODS[rows.kind]).mean(eta)
    rows.y[:] = {
        GAUSSIAN: lambda: rng.normal(mu, sigma),
        LOGIT: lambda: rng.binomial(1, mu),
        POISSON: lambda: rng.poisson(mu),
    }[rows.kind]()


def worst_z(uniforms):
    """How far the first two moments of what should be uniform are out, in Monte Carlo errors."""
    checks = [(u - 0.5, (u - 0.5) ** 2 - 1 / 12) for u in np.transpose(uniforms)]
    return max(abs(c.mean()) / standard_error(c[None]) for pair in checks for c in pair)


def smoothing_z(module, kind, shared, steps):
    rng, rows, out = np.random.default_rng(1), rows_of(kind), np.empty((1, H, P))
    # lambda^2 ~ Gamma(6, 0.3), star ~ N(0, 1/4) and sigma^2 ~ inverse Gamma(5, 4).
    prior = LaplacePrior(shared, np.zeros(P), 4.0, 6.0, 0.3, 0.0, 0.0)
    zeros = np.zeros((4, H, P))
    # Outside the Gaussian any approximation is valid, so take a poor one.
    state = LaplaceState(
        *zeros[:2],
        GRAMS * (1.0 if kind == GAUSSIAN else 0.1),
        *zeros[2:],
        np.full((H, P), 0.1),
        np.array([1.0, 20]),
        np.array([2, 1, 0.5, 1]),
    )
    state.score[:] = 0.5
    kept = []
    for _ in range(steps):
        simulate(rng, rows, state.beta, np.sqrt(state.scalars[0]))
        if kind == GAUSSIAN:
            state.score[:] = (rows.y.reshape(H, 1, EACH) @ BLOCKS)[:, 0]
            prior = prior._replace(rows=H * EACH + 10.0, squares=rows.y @ rows.y + 8)
        module.smooth(rng, rows, prior, state, False, out)
        kept.append(
            [
                *state.scalars,
                state.tau2[2, 1],
                state.star[2, 1],
                state.beta[2, 1],
                state.star[0, 0],
                state.beta[0, 0],
                state.tau2[0, 0],
            ]
        )
    sigma2, lambda2, tau2, star, beta, star0, beta0, tau0 = np.transpose(kept[100:])
    uniforms = [
        stats.gamma.cdf(lambda2 * 0.3, 6),
        stats.expon.cdf(tau2 * lambda2 / 2),
        stats.norm.cdf(2 * star),
        stats.norm.cdf(2 * star0),
        stats.norm.cdf((beta - star) / np.sqrt(sigma2 * tau2)),
        stats.norm.cdf((beta0 - star0) / np.sqrt(sigma2 * tau0)),
    ]
    return worst_z(
        np.transpose(uniforms + [stats.invgamma.cdf(sigma2 / 4, 5)] * (kind == GAUSSIAN))
    )


@pytest.mark.parametrize("shared", [True, False], ids=["unit-free", "HWS"])
@pytest.mark.parametrize("kind", [GAUSSIAN, LOGIT, POISSON])
def test_the_smoothing_kernel_leaves_the_prior_invariant(kind, shared):
    assert smoothing_z(kernels, kind, shared, 20_000) < 4


ALWAYS_ACCEPT = "accepted = -rng.standard_exponential() < log_ratio", "accepted = True"


@pytest.mark.parametrize(
    ("kind", "shared", "old", "new"),
    [
        # The appendix's two misprints: the lost root, and max for min.
        (GAUSSIAN, False, "m = math.sqrt((beta", "m = ((beta"),
        (LOGIT, True, *ALWAYS_ACCEPT),
        (POISSON, False, *ALWAYS_ACCEPT),
        (GAUSSIAN, True, "(prior.rows + strata * p) / 2", "prior.rows / 2"),
    ],
)
def test_a_broken_smoothing_kernel_fails(kind, shared, old, new):
    assert smoothing_z(broken(old, new), kind, shared, 5_000) > 4


def pooling_z(module, kind, jump, steps):
    """Each run has the prior N(0, I / 4), and each cut the probability 1/2."""
    rng, rows, out = np.random.default_rng(2), rows_of(kind), np.zeros((1, H, P))
    span = np.column_stack(np.triu_indices(H + 1, 1))
    between, count = np.full((H + 1, H + 1), -1), len(span)
    between[tuple(span.T)] = np.arange(count)
    mode, root = (
        rng.normal(0, 0.2, (count, P)),
        np.tile([[1 / 2.2, 0], [0.5, 1 / 1.9]], (count, 1, 1)),
    )
    log_factor = np.full(count, np.log(4 / (2.2 * 1.9)))  # the two normalising constants
    runs = Runs(
        np.ascontiguousarray(span),
        between,
        log_factor,
        mode,
        root,
        np.zeros(count),
        np.zeros(P),
        4.0,
    )
    state = PoolState(np.zeros((count, P)), np.zeros(count), np.ones(count), np.ones(count, bool))
    cuts, kept = np.array([[1, 0, 1, 1]]), []
    for _ in range(steps):
        simulate(rng, rows, out[0])
        for k in range(count):
            state.misfit[k] = module._run_misfit(rows, runs, k, state.beta[k], np.empty(H * EACH))
        module.pool(rng, rows, runs, state, jump, False, cuts, out)
        fair = (cuts[0, 1:3] + rng.random(2)) / 2
        kept.append([*stats.norm._cdf(2 * out[0, [0, 2]].ravel()), *fair[: 2 * jump]])
    return worst_z(kept[100:])


@pytest.mark.parametrize("jump", [False, True], ids=["metropolis", "product-space"])
@pytest.mark.parametrize("kind", [LOGIT, POISSON])
def test_the_pooling_kernel_leaves_the_prior_invariant(kind, jump):
    assert pooling_z(kernels, kind, jump, 10_000) < 4


@pytest.mark.parametrize(
    ("jump", "old", "new"),
    [
        (False, "(distance**2 - runs", "(0 - runs"),
        (True, "(runs.log_factor[k] + misfit[k])", "misfit[k] / 2"),
    ],
)
def test_a_broken_pooling_kernel_fails(jump, old, new):
    assert pooling_z(broken(old, new), LOGIT, jump, 5_000) > 4


@pytest.mark.parametrize("kind", range(1, len(LIKELIHOODS)))
def test_compiled_likelihoods_are_the_solvers(kind):
    rng, family, n = np.random.default_rng(3), Family(*LIKELIHOODS[kind]), 3000
    x, weight = rng.random((1, n)), np.where(np.arange(n) < 2500, 1, rng.random(n))
    offset = np.full(n, -0.02 if family.link == "log" else 0.01)
    rows, coef = Rows(kind, np.array([0, n]), x, rng.random(n), weight, offset), np.array([0.01])
    expected = weight @ family.terms(offset + coef @ x, rows.y)[0]
    assert_allclose(kernels.log_likelihood(rows, 0, 1, coef, np.empty(n)), expected, rtol=1e-12)


def test_a_damaged_cache_is_made_again(tmp_path):
    (tmp_path / "kernels.py").write_text(
        "from numba import njit\n@njit(cache=True)\ndef fill(out):\n    out[0] = 7\n"
    )

    def filled():
        out = np.zeros(1)
        spec = importlib.util.spec_from_file_location("small_kernels", tmp_path / "kernels.py")
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        cache.run(module.fill, out)
        return out[0]

    assert filled() == 7
    [index] = tmp_path.glob("**/*.nbi")
    index.write_bytes(index.read_bytes()[:40])
    assert filled() == 7
