"""Under auto, a variable's margins, slopes and contrasts move together."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import fractional_matrix_power

import svytrim as svt
from support.samples import FAMILIES, OUTCOMES, THIN, design_of, outcome_table

pytestmark = THIN
MODELS = [model[:3] for model in FAMILIES if "cbind" not in model[0]]
MODELS += [(response, family, None) for response, family in OUTCOMES]
DESIGNS = {
    "rows": lambda t: svt.Design(t, "w"),
    "clusters": design_of,
    "jackknife": lambda t: design_of(t).with_replicates(),
    "calibrated": lambda t: design_of(t).calibrate("~ t", [t.w.sum(), t.w @ t.t]),
}
seeds, models, designs = (
    st.integers(0, 1000),
    st.sampled_from(MODELS),
    st.sampled_from(list(DESIGNS.values())),
)


def table_of(seed):
    return outcome_table(seed).assign(two=lambda d: np.where(d.z > 0, "high", "low"))


def fitted(terms, design, model, **options):
    """The fit, and what its margins need."""
    response, family, link = model
    fit = svt.fit(f"{response} ~ {terms}", design, family, link=link, **options)
    return fit, {"time": 2} if family == "cox" else {}


def by_level(margins, levels):
    return margins.coef.to_numpy().reshape(levels, -1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:(No convergence|.*the fit failed in)")
@given(seeds, models, designs, st.sampled_from([("two", 2), ("k", 3)]))
def test_differences_and_ratios_are_those_of_the_margins(seed, model, design, variable):
    (fit, more), (name, count) = fitted("k + two + x", design(table_of(seed)), model), variable
    margins = fit.margins(name, **more)
    levels = by_level(margins, count)
    for kind, expected in ("difference", levels[1:] - levels[0]), ("ratio", levels[1:] / levels[0]):
        assert_allclose(fit.margins(name, contrast=kind, **more).coef, expected.ravel())
    assert_allclose(fit.slopes(name, **more).coef, (levels[1:] - levels[0]).ravel())
    weights = np.zeros(levels.shape)
    weights[:2, 0] = -1, 1
    assert_allclose(margins.contrast(weights.ravel()).coef, levels[1, 0] - levels[0, 0])
    if levels.shape[1] > 1:
        assert_allclose(levels.sum(axis=1), 1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:(No convergence|.*the fit failed in)")
@given(seeds, models, designs, st.permutations("abc"), st.sampled_from(["+", "*"]))
def test_they_are_the_same_under_any_coding(seed, model, design, order, join):
    table = table_of(seed)
    recoded = table.assign(k=pd.Categorical(table.k, categories=order), x=5 * table.x + 3)
    first, more = fitted(f"k {join} x", design(table), model)
    drop = "" if model[1] in ("ordinal", "cox") else "0 + "
    second, _ = fitted(f"{drop}k {join} x", design(recoded), model)
    expected = first.margins("k", **more)
    found = second.margins("k", at={"k": list("abc")}, **more)
    assert_allclose(found.coef, expected.coef, atol=1e-4 * expected.se.min())


@pytest.mark.slow
@given(seeds, designs)
def test_a_linear_models_difference_and_slope_are_its_coefficients(seed, design):
    design = design(table_of(seed))
    fit = svt.fit("y ~ two + x + k", design)
    columns = ["estimate", "std_error"]
    expected = fit.tidy().set_index("term")[columns]
    for found, term in (fit.slopes("two"), "two[T.low]"), (fit.slopes("x"), "x"):
        assert_allclose(found.tidy()[columns].iloc[0], expected.loc[term], rtol=1e-6)
    line = fit.margins("x", at={"x": [-1, 0, 1, 2]}).coef
    assert_allclose(np.diff(line), fit.coef["x"])
    without_intercept = svt.fit("y ~ 0 + two + x + k", design)
    assert_allclose(without_intercept.margins("two").coef, fit.margins("two").coef)


def test_by_and_at_do_not_change_the_step():
    table = table_of(0)
    fit = svt.fit("y ~ k * two + x + I(x^2)", design_of(table))
    whole, some = fit.margins("k").coef, fit.margins("k", at={"k": ["c", "a"]}).coef
    assert_allclose(some, whole.iloc[[2, 0]])
    curve = fit.margins("x", at={"x": [0.299, 0.301]}).coef
    assert_allclose(fit.slopes("x", at={"x": 0.3}).coef, np.diff(curve) / 0.002, rtol=1e-6)
    assert_allclose(fit.margins(at={"x": 0.299}).coef, curve.iloc[0])
    within = fit.slopes("k", by="two").coef
    assert_allclose(fit.slopes("k", at={"two": ["high", "low"]}).coef, within)


def test_the_joint_step_is_the_documented_formula():
    """A factor's margins are its groups' means, whose influences can be written down."""
    table = table_of(3)
    groups, w = pd.get_dummies(table.k).to_numpy(float), table.w.to_numpy()

    def means(weights):
        found = (weights * table.y) @ groups / (weights @ groups)
        rows = weights[:, None] * groups * (table.y.to_numpy()[:, None] - found)
        return found, rows / (weights @ groups)

    def covariance(a, b):
        return a.T @ b * len(w) / (len(w) - 1)

    (theta, own), to_gaps, moves, gains = means(w), np.array([[-1, 1, 0], [-1, 0, 1]]), [], []
    beta = own @ to_gaps.T
    for anchor, rows in means(np.ones(len(w))), means(np.minimum(w, 3 * w.mean())):
        gap_rows = (rows - own) @ to_gaps.T
        whiten = fractional_matrix_power(covariance(gap_rows, gap_rows), -0.5)
        t, t_rows = whiten @ to_gaps @ (anchor - theta), gap_rows @ whiten
        c = covariance(beta, -t_rows)
        share = np.trace(whiten @ c) / 2
        f, length = min(1, 1 / share), np.linalg.norm(t)
        room = 0.6 * min(1, 2 * share) / np.sqrt(1 + (0.2 * length) ** 2)
        moves.append(covariance(own, -t_rows) @ t * min(f, room / length))
        gains.append(f * (2 - f) * np.trace(c.T @ np.linalg.solve(covariance(beta, beta), c)))
    found = svt.fit("y ~ k", svt.Design(table, "w")).margins("k")
    assert_allclose(found.coef - theta, np.average(moves, axis=0, weights=gains), rtol=1e-6)
    assert "coefficients do not give exactly these" in " ".join(str(found).split())


@pytest.mark.slow
@given(seeds, models, st.sampled_from(["k", "two"]))
@pytest.mark.filterwarnings("ignore:No convergence")
def test_no_margin_or_difference_moves_past_the_limit(seed, model, name):
    design = design_of(table_of(seed))
    (auto, more), (weighted, _) = (
        fitted("k * x + two", design, model, method=method) for method in ("auto", "weighted")
    )
    for contrast in None, "difference":
        moved, plain = (fit.margins(name, contrast=contrast, **more) for fit in (auto, weighted))
        assert ((moved.coef - plain.coef).abs() <= 0.6 * plain.se).all()


def test_there_is_no_step_if_the_design_cannot_measure_the_gaps():
    table = table_of(0).assign(many=lambda d: (d.index // 7 % 6).astype(str))
    fit = svt.fit("y ~ many", svt.Design(table, "w", psu="c"), df=3)
    found = fit.margins("many").tidy()
    assert_allclose(found.estimate, found.weighted)


def test_a_move_is_shortened_before_a_margin_leaves_its_range():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"g": np.repeat(["a", "b"], 200), "w": rng.uniform(1, 2, 400), "y": 0})
    table.loc[[0, 1, *range(200, 300)], "y"] = 1
    table.loc[0, "w"] = 30
    fit = svt.fit("y ~ g", svt.Design(table, "w"), "binomial", method=svt.Auto(5))
    found = fit.margins("g")
    assert found.coef.iloc[0] == pytest.approx(found.tidy().weighted[0] / 2)
    assert "shortened" in str(found)


@pytest.mark.parametrize("method", ["auto", "weighted", "TWT3", "PWTF2"])
def test_after_imputation_a_ratio_is_that_of_the_pooled_margins(method):
    table = table_of(0)
    imputations = [table.assign(count=table["count"] * np.where(table.z > 0, k, 1)) for k in (1, 3)]
    design = design_of(table)
    fit = svt.fit("count ~ two + x", design, "poisson", method=method, imputations=imputations)
    margins, ratio = fit.margins("two"), fit.margins("two", contrast="ratio")
    for column in "estimate", "weighted":
        high, low = margins.tidy()[column]
        assert ratio.tidy()[column].item() == pytest.approx(low / high)
    high, low = margins.coef
    delta = margins.contrast([-low / high**2, 1 / high]).se.item()
    assert ratio.se.item() == pytest.approx(delta, rel=0.03)
    assert_allclose(ratio.contrast([1]).coef, ratio.coef)


@pytest.mark.parametrize("name", ["k", "two"])
def test_replicate_intervals_repeat_the_move(name):
    table = table_of(0)
    fit = svt.fit("y ~ k + two", design_of(table), interval="replicate")
    calibrated = svt.fit("y ~ k + two", design_of(table)).slopes(name)
    assert_allclose(fit.slopes(name).coef, calibrated.coef)
    assert (fit.slopes(name).se < calibrated.se).all()
    if name == "two":
        assert_allclose(fit.slopes(name).se, fit.se.iloc[-1])


def test_a_variable_that_is_only_in_the_offset_does_not_move():
    fit = svt.fit("count ~ x + offset(t)", design_of(table_of(0)), "poisson")
    found = fit.margins("t", at={"t": [0, 1]}).tidy()
    assert_allclose(found.estimate, found.weighted)


def test_a_variable_may_need_the_others_to_be_set():
    table = table_of(0).query("k != 'a' or two == 'high'")
    fit = svt.fit("y ~ interaction(k, two)", design_of(table))
    levels = fit.margins("k", at={"two": "high"}).coef.to_numpy()
    assert_allclose(fit.slopes("k", at={"two": "high"}).coef, levels[1:] - levels[0])


def test_slopes_do_not_depend_on_the_order_of_the_rows():
    """No one age is valid for all rows but the greatest."""
    table = table_of(0).assign(start=lambda d: np.where(d.two == "high", 20.0, 50.0))
    table = table.assign(age=table.start + 1 + 45 * table.t).sort_values("age")
    fits = (svt.fit("y ~ log(age - start) * two", design_of(t)) for t in (table, table[::-1]))
    assert_allclose(*(fit.slopes("age", by="two").coef for fit in fits), rtol=1e-6)


def test_margins_say_if_their_coefficient_moved_with_collinear_ones():
    table = table_of(0).assign(twin=lambda d: (d.z > 0) + 0.08 * d.x)
    fit = svt.fit("y ~ two + twin + t", design_of(table))
    difference = fit.margins("two", contrast="difference")
    assert difference.coef.item() == pytest.approx(fit.coef["two[T.low]"])
    assert "not proved" in " ".join(str(difference.summary()).split())
    assert "not proved" not in " ".join(str(fit.slopes("t").summary()).split())
