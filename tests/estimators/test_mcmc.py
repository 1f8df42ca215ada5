import signal
import subprocess
import sys
from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, softmax

import svytrim as svt
from support import jags
from support.samples import FAMILIES, FAMILY_IDS, PULLED, SHORT, THIN, design_of, survey_table
from svytrim._estimators.mcmc import diagnostics

TABLE = survey_table(levels=5)
unsettled = pytest.mark.filterwarnings("ignore:MCMC has not settled")


def moments(draws):
    """Mean and variance of draws (chains, draws), each with its Monte Carlo error."""
    squares = (draws - draws.mean()) ** 2
    return np.array([[d.mean(), diagnostics.standard_error(d)] for d in (draws, squares)]).T


@pytest.mark.parametrize("published", [True, False], ids=["HWS", "unit-free"])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_laplace_models_agree_with_jags(r, family, published):
    table = jags.stratified_sample(family, 240, 6)
    beta = jags.sample(r, table, family, published, 2000, 20_000)
    theirs = jags.to_population(beta, table, family, published)
    method = svt.Smooth("laplace", published=published, draws=5000, remainder=False)
    fit = svt.fit(
        "y ~ x", svt.Design(table, "w"), family, method=method, interval="posterior", seed=1
    )
    assert_allclose([fit.draws.mean(), fit.draws.std()], [fit.coef, fit.se])
    for j, term in enumerate(fit.coef.index):
        (a, a_error), (b, b_error) = (
            moments(fit.draws[term].to_numpy().reshape(4, -1)),
            moments(theirs[None, :, j]),
        )
        assert (abs(a - b) < 4 * np.hypot(a_error, b_error)).all()


@THIN
@pytest.mark.parametrize("sampler", ["metropolis", "product_space"])
def test_pooling_samplers_match_quadrature(sampler):
    """For a proportion each run's integral has one dimension, and the Laplace one is off."""
    events, sizes, weights = np.array([6, 2, 1]), np.array([20, 15, 8]), np.array([1.0, 3, 9])
    y = np.concatenate([np.arange(n) < k for k, n in zip(events, sizes, strict=True)])
    design = svt.Design(pd.DataFrame({"y": y, "w": np.repeat(weights, sizes)}), "w")
    grid, rng = np.linspace(-40, 20, 12_001), np.random.default_rng(0)
    prior = -((grid - np.log(9 / 34)) ** 2) / 450
    patterns, evidence, draws = list(product([0, 1], repeat=2)), [], []
    for cuts in patterns:
        total, share = 0, 0
        for a, b in pairwise([0, *np.flatnonzero(cuts) + 1, 3]):
            density = np.exp(events[a:b].sum() * grid - sizes[a:b].sum() * np.logaddexp(0, grid))
            total += (
                np.log((density * np.exp(prior)).sum() * 0.005)
                - prior[(density * np.exp(prior)).argmax()]
            )
            drawn = rng.choice(grid, 400_000, p=softmax(np.log(density + 1e-300) + prior))
            share += expit(drawn) * (weights * sizes)[a:b].sum() / (weights @ sizes)
        evidence.append(total)
        draws.append(np.mean(np.log(share / (1 - share))))
    method = svt.Pool("none", sampler=sampler, draws=25_000, remainder=False)
    fit = svt.fit("y ~ 1", design, "binomial", method=method, seed=1)
    chance, laplace = softmax(evidence), svt.fit("y ~ 1", design, "binomial", method="PWT").details
    if sampler == "metropolis":
        spelt = ["1-3", "1-2 | 3", "1 | 2-3", "1 | 2 | 3"]
        chance = laplace["patterns"].set_index("pattern").probability[spelt].to_numpy()
    assert_allclose(fit.details["cuts"].probability, chance @ patterns, atol=0.008)
    assert abs(fit.coef.iloc[0] - chance @ draws) < 4 * fit.details["diagnostics"].mcse[0]


@unsettled
@pytest.mark.parametrize("patterns", ["all", "trim"])
@pytest.mark.parametrize("family", FAMILIES[1:-3], ids=FAMILY_IDS[1:-3])
def test_the_product_space_chain_confirms_the_approximation(family, patterns):
    def run(**options):
        method = svt.Pool(patterns=patterns, **options)
        return svt.fit(
            f"{family[0]} ~ x", design_of(TABLE), family[1], link=family[2], method=method, seed=1
        )

    exact, sampled = run(), run(sampler="product_space", chains=2, warmup=200, draws=1000)
    assert_allclose((sampled.coef - exact.coef) / exact.se, 0, atol=0.2)
    assert_allclose(sampled.details["cuts"], exact.details["cuts"], atol=0.1)


def test_pooling_refuses_mcmc_options_that_do_not_apply():
    with pytest.raises(svt.SvytrimError, match="Gaussian pooling is exact"):
        svt.fit("y ~ x", design_of(TABLE), method=svt.Pool(sampler="metropolis"))
    with pytest.raises(svt.SvytrimError, match="draws= does not apply"):
        svt.Pool(draws=100)


@unsettled
@THIN
@pytest.mark.parametrize(
    "method", [svt.Smooth("laplace", **SHORT), svt.Pool(sampler="product_space", **SHORT)]
)
def test_the_seed_alone_decides_the_result(method):
    def run(seed, n_jobs):
        design = design_of(TABLE, strata=None)
        return svt.fit(
            "event ~ x",
            design,
            "binomial",
            method=method,
            interval="replicate",
            seed=seed,
            n_jobs=n_jobs,
        )

    one, two = run(5, 1), run(5, 2)
    assert one.draws.equals(two.draws)
    assert_allclose(one.se, two.se, rtol=1e-9)
    assert not one.draws.equals(run(6, 1).draws)


def test_poor_chains_are_reported():
    with pytest.warns(svt.SvytrimWarning, match="R-hat.*effective sample size.*draws="):
        fit = svt.fit("y ~ x", design_of(TABLE), method=svt.Smooth("laplace", draws=20), seed=7)
    for word in "r_hat", "ess_bulk", "ess_tail", "mcse", "Seed:   7":
        assert word in str(fit.summary())


@pytest.mark.parametrize(
    ("chains", "length", "memory"), [(4, 1000, 0.9), (1, 501, 0.3), (3, 40, -0.5), (2, 200, 0.99)]
)
def test_diagnostics_match_r_posterior(r, chains, length, memory):
    draws = np.random.default_rng(0).standard_t(4, (chains, length))
    for t in range(1, length):
        draws[:, t] += memory * draws[:, t - 1]
    draws = np.round(draws + 0.2 * np.arange(chains)[:, None], 1)  # with ties
    r.put("m", draws.T)
    ours = diagnostics.diagnose(draws[..., None], ["a"])[0]
    for name, theirs in {
        "r_hat": "rhat",
        "ess_bulk": "ess_bulk",
        "ess_tail": "ess_tail",
        "mcse": "mcse_mean",
    }.items():
        assert_allclose(
            ours[name],
            r.array(f"suppressWarnings(posterior::{theirs}(m))"),
            rtol=1e-3,
            err_msg=name,
        )


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_gets_the_draws_and_agrees():
    import arviz

    fit = svt.fit("y ~ x", design_of(TABLE), method=svt.Smooth("laplace"), seed=1)
    exported, ours = fit.to_arviz(), fit.details["diagnostics"]
    assert_allclose(exported.posterior["coef"].sel(term="x").mean(), fit.coef["x"])
    # The two middle draws tie when folded, or not, by rounding: so both get the very same numbers.
    slope = fit.draws["x"].to_numpy().reshape(4, -1)
    assert_allclose(arviz.rhat(exported)["coef"][1], diagnostics.r_hat(slope), rtol=1e-6)
    assert_allclose(arviz.ess(exported, method="bulk")["coef"], ours.ess_bulk, rtol=1e-6)
    assert_allclose(arviz.mcse(exported)["coef"], ours.mcse, rtol=1e-6)


@unsettled
def test_monte_carlo_noise_does_not_pass_for_sampling_variance():
    """With 100 draws in each of 150 replicates, the noise alone would more than double it."""
    design = svt.Design(survey_table(n=150, levels=3), "w")

    def variance(draws):
        method = svt.Smooth("laplace", chains=1, warmup=50, draws=draws)
        return svt.compare("y ~ x", design, methods=[method], seed=1).tidy().std_error ** 2

    assert_allclose(variance(100), variance(5000), rtol=0.6)


@pytest.mark.slow
def test_import_does_not_load_numba_and_ctrl_c_stops_a_chain():
    script = """if True:
        import sys, signal, svytrim as svt
        from svytrim._estimators.strata.target import DrawMap
        signal.signal(signal.SIGINT, signal.default_int_handler)
        design = svt.Design(svt.datasets.nass_cds(), "weight")
        svt.fit("ageOFocc ~ 1", design)
        assert "numba" not in sys.modules
        mapping = DrawMap.__call__
        DrawMap.__call__ = lambda *args: print("sampling", flush=True) or mapping(*args)
        method = svt.Smooth("laplace", warmup=0, draws=250_000)
        svt.fit("dead ~ sex", design, "binomial", method=method)"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        try:
            assert "sampling" in process.stdout.readline()
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()


def assert_converged(fit):
    found = fit.details["diagnostics"]
    assert found.r_hat.max() <= 1.01
    assert found[["ess_bulk", "ess_tail"]].min(axis=None) >= 400


@pytest.mark.slow
@PULLED
@THIN
def test_defaults_converge_on_nass_cds():
    design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
    formula = "dead ~ seatbelt + airbag + dvcat + ageOFocc + sex + frontal"
    assert_converged(svt.fit(formula, design, "binomial", method=svt.Smooth("laplace"), seed=1))


def test_defaults_converge_on_dioxin(real_data):
    table = pd.read_csv(real_data / "nhanes0304_dioxin.csv").dropna(subset="WTSC2YR")
    design = svt.Design(table, "WTSC2YR", strata="SDMVSTRA", psu="SDMVPSU").subset("RIDAGEYR >= 20")
    formula = "log(LBXTCD) ~ RIDAGEYR * factor(RIAGENDR)"
    assert_converged(svt.fit(formula, design, method=svt.Smooth("laplace"), seed=1))
