"""Nonresponse: the weights by hand, and the standard errors against formulas and repeated sampling."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import svytrim as svt
from support.steps import related_sample

STATUSES = ["done", "refused", "vacant", "no contact"]
TABLE = related_sample(3).assign(
    status=np.random.default_rng(0).choice(STATUSES, 2400, p=[0.55, 0.25, 0.1, 0.1])
)
DESIGN = svt.Design(TABLE, "w", psu="psu")
OTHERS = {"ineligible": "status == 'vacant'", "unknown": "status == 'no contact'"}


def mean(design, y="y", **options):
    return svt.mean(y, design, method="weighted", **options)


def shared_out(weights, among, to, classes):
    """The weight of the rows `among`, given to those of them that are `to`."""
    whole, kept = ((weights * own).groupby(classes).transform("sum") for own in (among, to))
    return weights * to * whole / kept


def by_hand(weights):
    done, refused, _, unknown = (TABLE.status == each for each in STATUSES)
    known = shared_out(weights, True, ~unknown, TABLE.b)
    return shared_out(known, done | refused, done, TABLE.b)


def test_classes_share_out_the_unknown_and_then_the_nonrespondents_in_every_replicate():
    jackknife = DESIGN.with_replicates()
    adjusted = jackknife.nonresponse("status == 'done'", by="b", **OTHERS)
    assert_allclose(adjusted.weights, by_hand(TABLE.w))
    assert_allclose(adjusted.replicate_weights, jackknife.replicate_weights.apply(by_hand))


def test_the_report_has_each_classs_counts_and_rates():
    found = DESIGN.nonresponse("status == 'done'", by="b", **OTHERS).details["response"]
    counts = pd.crosstab(TABLE.b, TABLE.status)[STATUSES]
    assert_allclose(found[["respondents", "nonrespondents", "ineligible", "unknown"]], counts)
    eligible = counts.done + counts.refused
    likely = counts["no contact"] * eligible / (eligible + counts.vacant)
    assert_allclose(found.response_rate, counts.done / (eligible + likely))


def test_the_ineligible_are_counted_whether_or_not_they_have_a_class():
    vacant = TABLE.status == "vacant"
    design = DESIGN.assign(k=TABLE.b.mask(vacant & (TABLE.b == 2)))
    found = design.nonresponse("status == 'done'", by="k", ineligible=vacant).details["response"]
    counts = vacant.groupby(TABLE.b).sum()
    assert found.ineligible.tolist() == [counts[0], counts[1], 0, counts[2]]
    assert found.rows.sum() == len(TABLE)


@pytest.mark.parametrize("dtype", [bool, float, "Int8", "boolean", "category", object])
def test_a_respondents_mark_may_be_of_any_type(dtype):
    design = svt.Design(TABLE.astype({"r1": dtype}), "w")
    assert_allclose(
        design.nonresponse("r1", by="b").weights, shared_out(TABLE.w, True, TABLE.r1, TABLE.b)
    )


def test_a_model_divides_by_the_chance_that_r_fits(r):
    r.put("rows", TABLE[["r2", "x", "a", "w"]].astype(float))
    chance = r.array("fitted(glm(r2 ~ x + a, quasibinomial, rows, weights = w))")
    assert_allclose(
        DESIGN.nonresponse("r2", model="x + a").weights, TABLE.w * TABLE.r2 / chance, rtol=1e-6
    )
    assert_allclose(
        DESIGN.nonresponse("r2", model="x + a", classes=5).weights,
        shared_out(TABLE.w, True, TABLE.r2, pd.qcut(chance, 5, labels=False)),
    )


def test_a_saturated_model_is_its_classes():
    one, other = (DESIGN.nonresponse("r1", **how) for how in ({"by": "b"}, {"model": "factor(b)"}))
    assert_allclose(*(mean(each, by="a").tidy().std_error for each in (one, other)), rtol=1e-6)


@pytest.mark.parametrize("how", [{"by": "b"}, {"model": "x"}, {"model": "x", "classes": 4}])
def test_the_linearisation_is_the_limit_of_small_changes_with_every_status(how):
    design = svt.Design(TABLE.assign(s=TABLE.psu // 2), "w", strata="s", psu="psu")
    one, other = (
        svt.total(
            "y", d.nonresponse("status == 'done'", **how, **OTHERS), by="a", method="weighted"
        )
        for d in (design, design.with_replicates("fay", rho=0.9999, mse=True))
    )
    assert_allclose(one.vcov, other.vcov, rtol=2e-3)


@pytest.mark.filterwarnings("ignore:The trimmed weights no longer meet")
@pytest.mark.parametrize("method", ["weighted", "auto", "TWT3"])
@pytest.mark.parametrize("replicated", [False, True])
def test_nonrespondents_may_lack_every_other_variable(method, replicated):
    gappy = TABLE.assign(**{name: TABLE[name].where(TABLE.r1 == 1) for name in ("y", "z", "a")})
    found = []
    for table in TABLE, gappy:
        design = svt.Design(table, "w", psu="psu")
        design = (design.with_replicates() if replicated else design).nonresponse("r1", by="b")
        raked = design.poststratify("a", {0: 17_000, 1: 19_000})
        found.append(svt.fit("y ~ z", raked, method=method).tidy().iloc[:, 1:])
    assert_allclose(*found)


def staff(rng, size=1000):
    table = pd.DataFrame({"y": np.random.default_rng(1).normal(size=size), "staff": 1000})
    return table.assign(
        w=1000 / size, responded=rng.random(size) < 0.5, stayed=rng.random(size) < 0.6
    )


@pytest.mark.parametrize("size", [1000, 500])
@pytest.mark.parametrize("replicated", [False, True])
@pytest.mark.parametrize("waves", [["responded"], ["responded", "stayed"]])
def test_respondents_to_a_census_or_a_half_are_a_smaller_simple_sample(size, replicated, waves):
    design = svt.Design(table := staff(np.random.default_rng(0), size), "w", fpc="staff")
    design = design.with_replicates() if replicated else design
    for wave in waves:
        design = design.nonresponse(wave, by=[])
    y = table.y[table[waves].all(axis=1)]
    expected = np.sqrt((1 - len(y) / 1000) * y.var() / len(y))
    assert mean(design).se.item() == pytest.approx(expected, rel=0.1 if replicated else 0.01)


@pytest.mark.parametrize("size", [1000, 500])
@pytest.mark.parametrize("replicated", [False, True])
def test_raking_the_respondents_to_the_whole_sample_is_such_an_adjustment(size, replicated):
    design = svt.Design(staff(np.random.default_rng(0), size), "w", fpc="staff")
    design = (design.with_replicates() if replicated else design).assign(k="y > 0.3")
    margin, adjusted = design.margins("k")["k"], design.nonresponse("responded", by="k")
    for raked in (
        design.subset("responded").poststratify("k", margin),
        design.subset("responded").poststratify("k", margin).poststratify("k", margin),
        design.subset("responded").calibrate("~ k", design),
        adjusted.poststratify("k", margin),
    ):
        assert_allclose(mean(raked).se, mean(adjusted).se, rtol=0.01)


@pytest.mark.slow
def test_a_panel_with_a_large_fraction_against_repeated_sampling():
    rng, people, found = np.random.default_rng(0), related_sample(1, psus=1200, size=1), []
    for _ in range(400):
        table = people.sample(900, random_state=rng).assign(people=1200)
        table["first"] = rng.random(900) < expit(0.5 * table.b)
        table["second"] = rng.random(900) < expit(1 + 0.3 * table.x)
        wave = svt.Design(table, 1, fpc="people").nonresponse("first", by="b")
        panel = wave.nonresponse("second", model="x").poststratify("a", wave.margins("a")["a"])
        result = mean(panel)
        found.append([result.coef.item(), result.se.item()])
    estimates, errors = np.transpose(found)
    assert errors.mean() == pytest.approx(estimates.std(), rel=3 / np.sqrt(800))


def test_each_imputation_makes_its_own_classes():
    def adjusted(table):
        return svt.Design(table, "w", psu="psu").nonresponse("r2", model="x", classes=3)

    completed = [TABLE.assign(x=TABLE.x + k * TABLE.z) for k in (0.5, 2)]
    expected = np.mean([mean(adjusted(table)).coef for table in completed])
    assert_allclose(mean(adjusted(TABLE), imputations=completed).coef, expected)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"respondent": "b < 2", "by": "b"}, "The class 'b = 2' has no respondent"),
        ({"respondent": "b < 2", "model": "factor(b)"}, "no chance of responding"),
        ({"respondent": "b > 9", "by": "b"}, "No row is a respondent"),
        ({"respondent": "r1", "by": "b", "ineligible": "r2"}, "only one status"),
        ({"respondent": "r1"}, "exactly one"),
        ({"respondent": "r1", "by": "b", "model": "x"}, "exactly one"),
        ({"respondent": "r1", "by": "b", "classes": 5}, "classes"),
        ({"respondent": "b", "by": "a"}, "respondent"),
        ({"respondent": "r1", "by": "gappy"}, "gappy is missing"),
        ({"respondent": "r1", "model": "gappy"}, "gappy"),
    ],
)
def test_what_cannot_be_adjusted_is_refused(options, words):
    with pytest.raises(svt.SvytrimError, match=words):
        DESIGN.assign(gappy=TABLE.a.where(TABLE.r1 == 1)).nonresponse(**options)


def test_a_small_class_and_a_large_factor_are_named():
    with pytest.warns(svt.SvytrimWarning, match="'psu < 1 = True' has fewer than 20"):
        DESIGN.nonresponse("z > 0.5", by="psu < 1")
    with pytest.warns(svt.SvytrimWarning, match="'b = 0' has a nonresponse factor of"):
        DESIGN.nonresponse("b > 0 | z > 1.3", by="b")


@pytest.mark.parametrize("late", [False, True])
def test_a_replicate_that_empties_a_class_keeps_the_full_samples_factor(late):
    def adjust(design):
        return design.nonresponse("psu != 1", by="psu < 2")

    with pytest.warns(
        svt.SvytrimWarning, match="In 1 of 60 replicates, the class 'psu < 2 = True'"
    ):
        found = adjust(DESIGN).with_replicates() if late else adjust(DESIGN.with_replicates())
    assert np.isfinite(mean(found).se.item())
