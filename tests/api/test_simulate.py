import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import design_of, survey_table
from svytrim._simulation.scenarios import SCENARIOS

TABLE = survey_table(n=2000, psus=20)


def within_error(row, name, expected):
    assert abs(row[name] - expected) < 3.5 * row[f"{name}_mcse"]


def test_a_stratified_mean_has_its_textbook_bias_and_error():
    frame = TABLE.assign(y=TABLE.y + TABLE.s)
    sizes = {0: 10, 1: 10, 2: 20, 3: 30, 4: 50}
    population = svt.Population(frame, sizes, strata="s")
    table = svt.simulate(population, "y ~ 1", methods=["unweighted"], samples=600, seed=1).tidy()
    weighted, unweighted = (row for _, row in table.iterrows())
    n, groups = pd.Series(sizes), frame.groupby("s").y
    variances = groups.var() * (1 - n / 400) / n
    bias = np.average(groups.mean(), weights=n) - frame.y.mean()
    rmse = np.sqrt(variances.sum() / 25), np.sqrt(variances @ (n / 120) ** 2 + bias**2)
    assert_allclose(table.truth, frame.y.mean())
    for name, expected in {"bias": 0, "rmse": rmse[0], "coverage": 0.95}.items():
        within_error(weighted, name, expected)
    for name, expected in {"bias": bias, "rmse": rmse[1], "ratio": rmse[1] / rmse[0]}.items():
        within_error(unweighted, name, expected)
    assert (weighted.ratio, weighted.ratio_mcse) == (1, 0)


@pytest.mark.slow
def test_monte_carlo_errors_match_the_spread_between_runs():
    population = svt.Population(TABLE, 40, size="w")
    runs = pd.DataFrame(
        svt.simulate(population, "z ~ 1", methods=["TWT3"], samples=40, seed=seed).tidy().iloc[1]
        for seed in range(40)
    )
    for name in "bias", "rmse", "ratio", "width":
        assert_allclose(
            runs[name].std(),
            np.sqrt((runs[f"{name}_mcse"] ** 2).mean()),
            rtol=3.5 / np.sqrt(2 * 39),
        )


def test_units_are_drawn_with_the_stated_probabilities():
    frame = pd.DataFrame({"size": [0.5, 0.5, 2, 3, 4, 40], "c": [0, 0, 1, 2, 3, 4]})
    draw, rng = svt.Population(frame, 3, size="size", psu="c")._selection, np.random.default_rng(0)
    expected, counts = np.array([0.2, 0.2, 0.4, 0.6, 0.8, 1]), np.zeros(6)
    for _ in range(2000):
        rows, survey = draw(rng)
        assert_allclose(survey.weights, 1 / expected[rows])
        counts[rows] += 1
    assert_allclose(counts / 2000, expected, atol=4 * np.sqrt(0.25 / 2000))


@pytest.mark.slow
def test_resampling_a_survey_reproduces_its_standard_error():
    design = design_of(TABLE.assign(x=TABLE.x.mask(TABLE.index % 9 == 0))).subset("z > -1")
    fit = svt.fit("y ~ x", design, method="weighted")
    methods = [svt.Trim(2, within="g"), svt.PredictWeights("~ g")]
    table = svt.simulate(design, "y ~ x", methods=methods, samples=300, seed=1).tidy()
    assert_allclose(table.truth[:2], fit.coef)
    within_error(table.iloc[1], "rmse", fit.se["x"] * np.sqrt(19 / 20))
    assert not table.failed.any()


def test_failed_fits_are_counted_and_shown():
    frame = TABLE.assign(odd=TABLE.index < 60)
    result = svt.simulate(
        svt.Population(frame, 50), "event ~ odd", "binomial", methods=["pool"], samples=30, seed=1
    )
    assert (
        0
        < result.tidy().failed[0]
        == result.failures.query("method == 'weighted'").samples.sum()
        < 30
    )
    assert "level is absent" in str(result)
    assert "Separation" in str(result)


@pytest.mark.slow
def test_results_depend_on_the_seed_alone_even_on_a_dask_cluster():
    from dask.distributed import Client, LocalCluster

    def run(seed=3, **options):
        methods = ["pool", svt.Smooth("laplace", chains=1, warmup=20, draws=50)]
        return svt.simulate(
            "elliott-5/v=3", methods=methods, samples=20, seed=seed, **options
        ).tidy()

    def simulations_run(dask_worker):
        return dask_worker.state.executed_count

    alone = run()
    pd.testing.assert_frame_equal(run(n_jobs=2), alone, rtol=1e-9)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(**options) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        pd.testing.assert_frame_equal(run(), alone, rtol=1e-9)
        assert sum(client.run(simulations_run).values()) > 0
    assert not run(seed=4).equals(alone)


@pytest.mark.slow
def test_every_scenario_runs():
    for name in svt.scenarios():
        table = svt.simulate(name, methods=["UNWT"], samples=2, seed=1).tidy()
        assert np.isfinite(table.rmse).all(), name


@pytest.mark.parametrize(
    ("name", "largest"), [("elliott-3/n=500/v=0", 13.9), ("elliott-7/v=1", 14.9)]
)
def test_scenarios_have_the_papers_largest_weight(name, largest):
    columns, sizes = SCENARIOS[name].make(np.random.default_rng(0))
    weights = np.bincount(columns["h"]) / sizes
    # The lightest stratum's 6.7 rows are rounded to a whole number.
    assert_allclose(weights.max() / np.average(weights, weights=sizes), largest, rtol=0.08)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: svt.simulate("elliot-7/v=3"), "Did you mean 'elliott-7/v=3'"),
        (lambda: svt.simulate("elliott-7/v=3", "y ~ x"), "does not apply"),
        (lambda: svt.simulate(TABLE, "y ~ x"), "Population"),
        (lambda: svt.simulate(design_of(TABLE)), "needs a formula"),
        (
            lambda: svt.simulate("elliott-7/v=3", methods=["TWT3"], interval="posterior"),
            "applies to pooling",
        ),
        (lambda: svt.Population(TABLE, 5000), "from 2 to"),
        (lambda: svt.Population(TABLE, {0: 5}, strata="s"), "each stratum"),
        (lambda: svt.Population(TABLE, 50, size="count"), "never be drawn"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(svt.SvytrimError, match=message):
        make()


def test_a_design_is_resampled_at_any_size():
    table = survey_table(n=4000).assign(w=1)
    options = {"methods": ["weighted"], "samples": 300, "seed": 1}
    found = svt.simulate(svt.Design(table, "w", strata="s"), "z ~ 1", n=100, **options)
    assert found.tidy().rmse[0] == pytest.approx(table.z.std() / 10, rel=3 / 600**0.5)
    ratio, coverage = found.plot(terms=["Intercept"]).axes
    assert ratio.containers[0][0].get_xdata() == [1]
    assert coverage.containers[0][0].get_xdata() == [100 * found.tidy().coverage[0]]
    with pytest.raises(svt.SvytrimError, match="n= does not apply"):
        svt.simulate(svt.Population(table, 50), "z ~ 1", n=100)
