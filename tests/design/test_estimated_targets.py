"""Targets that are estimates: their error against closed forms, replicates and repeated sampling."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.steps import related_sample


def design_of(seed, **sizes):
    table = related_sample(seed, **sizes)
    return svt.Design(table.assign(s=table.psu // 2), "w", strata="s", psu="psu")


DESIGN, REFERENCE = design_of(0), design_of(1, psus=40, size=20)
WAYS = {
    "post-stratify": lambda d, source: d.poststratify("b", source.margins("b")["b"]),
    "rake": lambda d, source: d.rake(source.margins(["a", "b"])),
    "rake under a cap": lambda d, source: d.rake(source.margins(["a", "b"]), cap=2.5),
    "rake within": lambda d, source: d.rake(source.margins("b", within="a"), within="a"),
    "calibrate": lambda d, source: d.calibrate("~ factor(b) + x", source),
}


def total(design, y="y", **options):
    return svt.total(y, design, method="weighted", **options)


def replicated(design, wanted=True):
    return design.with_replicates() if wanted else design


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("replicates", [False, True])
def test_a_targets_own_estimate_has_its_sources_error(way, own, replicates):
    design = replicated(DESIGN, replicates)
    source = design if own else REFERENCE
    found, expected = (
        total(d, "factor(b)") for d in (WAYS[way](design.subset("r3 == 1"), source), source)
    )
    assert_allclose(found.coef, expected.coef, rtol=1e-6)
    assert_allclose(found.vcov, expected.vcov, rtol=1e-3)


def test_another_survey_adds_the_cells_means_times_its_covariance():
    exact = DESIGN.poststratify("b", REFERENCE.margins("b", exact=True)["b"])
    means = svt.mean("y", DESIGN, by="b", method="weighted").coef.to_numpy()
    added = means @ total(REFERENCE, "factor(b)").vcov.to_numpy() @ means
    found = total(WAYS["post-stratify"](DESIGN, REFERENCE))
    assert_allclose(found.se**2, total(exact).se ** 2 + added, rtol=1e-6)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("own", [False, True])
def test_replicates_agree_with_the_linearisation_whenever_they_are_made(way, own):
    def weighted(design):
        wave = design.nonresponse("r1", by="b")
        return WAYS[way](wave.nonresponse("r2", model="x"), wave if own else REFERENCE)

    plain, early = weighted(DESIGN), weighted(DESIGN.with_replicates())
    errors = [
        svt.fit("y ~ z", d, method="weighted").se for d in (early, plain.with_replicates(), plain)
    ]
    assert_allclose(errors[0], errors[1], rtol=1e-6)
    assert_allclose(errors[0], errors[2], rtol=0.05)


def test_two_steps_that_use_one_survey_share_its_error():
    margins = REFERENCE.margins(["a", "b"])
    twice = DESIGN.poststratify("a", margins["a"]).poststratify("b", margins["b"])
    truth = np.zeros(1)
    for k in range(40):  # the reference's own jackknife, through both steps
        counts = 1 + 0.01 * ((REFERENCE.data.psu == k) * 1 - (REFERENCE.data.psu == k ^ 1))
        moved = svt.Design(REFERENCE.data.assign(w=REFERENCE.weights * counts), "w")
        own = moved.margins(["a", "b"], exact=True)
        again = DESIGN.poststratify("a", own["a"]).poststratify("b", own["b"])
        truth += ((total(again).coef - total(twice).coef) / 0.01) ** 2 / 2
    exact = DESIGN.poststratify("a", dict(margins["a"])).poststratify("b", dict(margins["b"]))
    assert_allclose(total(twice).se ** 2 - total(exact).se ** 2, truth, rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("own", [False, True])
def test_against_repeated_sampling(own):
    found = []
    for seed in range(300):
        design = design_of(seed, size=20)
        source = design if own else design_of([seed, 1], psus=40, size=10)
        raked = WAYS["rake"](design.subset("r3 == 1"), source)
        results = total(raked), svt.mean("y", raked, method="weighted")
        found.append([[each.coef.item(), each.se.item() ** 2] for each in results])
    estimates, variances = np.transpose(found)
    assert_allclose(variances.mean(axis=1) ** 0.5, estimates.std(axis=1), rtol=3 / np.sqrt(600))


def test_a_simulated_sample_draws_the_other_surveys_error():
    raked = WAYS["rake"](DESIGN, REFERENCE)
    found = svt.simulate(raked, "y ~ 1", methods=["weighted"], samples=150, seed=0).tidy()
    assert_allclose(found.rmse, svt.mean("y", raked, method="weighted").se, rtol=3 / np.sqrt(300))


def test_a_designs_own_margins_are_exact():
    assert (total(WAYS["rake"](DESIGN, DESIGN), "a").se == 0).all()


@pytest.mark.parametrize("replicates", [False, True])
def test_own_margins_do_not_erase_an_earlier_steps_error(replicates):
    design = replicated(DESIGN, replicates)
    for once in WAYS["rake"](design, REFERENCE), design.nonresponse("r1", by="b"):
        assert_allclose(total(WAYS["rake"](once, once)).se, total(once).se, rtol=1e-4)


def test_a_reordered_part_of_the_sample_is_not_silently_another_survey():
    part = DESIGN.data.query("z > -1").sort_values("x", ignore_index=True)
    with pytest.warns(svt.SvytrimWarning, match="seems to have rows of this sample"):
        WAYS["rake"](DESIGN, svt.Design(part, "w"))


def test_shares_keep_their_error_but_not_that_of_the_size():
    counts = REFERENCE.margins("b")["b"]
    raked = DESIGN.poststratify("b", 50_000 * counts / counts.sum())
    assert total(raked, "w > 0").se.item() == pytest.approx(0, abs=1e-3)
    assert_allclose(
        *(svt.mean("factor(b)", d, method="weighted").se for d in (raked, REFERENCE)), rtol=1e-4
    )


def test_a_margin_that_was_changed_or_saved_is_exact_and_says_so():
    counts = REFERENCE.margins("b")["b"]
    saved = pickle.dumps(counts)
    assert len(saved) < 2_000  # none of the survey's rows
    for margin in counts + [100, 0, 0], pickle.loads(saved):  # noqa: RUF005
        with pytest.warns(svt.SvytrimWarning, match="taken as exact"):
            raked = DESIGN.poststratify("b", margin)
        assert (total(raked, "factor(b)").se == 0).all()
