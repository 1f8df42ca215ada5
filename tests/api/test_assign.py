"""New columns, plausible values, and designs without weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.oracle import assert_matches
from support.samples import design_of, survey_table

TABLE = survey_table().set_axis(range(1200, 0, -2))
DESIGN = design_of(TABLE)


def numbers(formula, design, **options):
    return svt.fit(formula, design, **options).tidy().iloc[:, 1:]


def test_assign_gives_a_new_design_with_the_columns():
    values = TABLE.z * 2
    design = DESIGN.subset("t > 0.02").assign(
        up="x > 0", u=values, v=np.arange(600), band="cut(u, c(-9, 0, 9))", k="factor(event)", one=1
    )
    values[:] = 0
    expected = numbers(
        "y ~ I(x > 0) + I(2 * z) + I(z > 0) + factor(event)", DESIGN.subset("t > 0.02")
    )
    assert_allclose(numbers("y ~ up + u + band + k + offset(0 * one * v)", design), expected)
    assert list(DESIGN.data) == list(TABLE)
    assert_allclose(DESIGN.assign(x="x / 10").data.x, DESIGN.data.x / 10)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"w": "2 * w"}, "describes the design"),
        ({"u": TABLE.z.sort_values()}, "index is not the table's"),
        ({"u": [1, 2]}, "each of the 600 rows"),
        ({"u": "poly(x, 2)"}, "each of the 600 rows"),
        ({"u": lambda d: d.x}, "not a function"),
    ],
)
def test_refusals(columns, message):
    with pytest.raises(svt.SvytrimError, match=message):
        DESIGN.assign(**columns)


def test_assignments_are_made_again_in_each_imputation():
    completed = [TABLE.assign(z=TABLE.z + k * TABLE.t) for k in (1, 5)]
    design = DESIGN.assign(u="z^2", x="x + z").subset("u < 3")
    expected = numbers("y ~ I(z^2) + I(x + z)", DESIGN.subset("z^2 < 3"), imputations=completed)
    assert_allclose(
        numbers("y ~ u + x", design, imputations=[t[["z"]] for t in completed]), expected
    )
    with pytest.raises(svt.SvytrimError, match="replaced 'x'.*another name"):
        svt.fit("y ~ u", design, imputations=completed)


@pytest.mark.parametrize("expression", ["z > 0", "ifelse(is.na(z), FALSE, z > 0)"])
@pytest.mark.filterwarnings("ignore:All 2 imputations")
def test_a_stale_copy_in_the_imputations_does_not_count(expression):
    design = design_of(TABLE.assign(z=TABLE.z.mask(TABLE.t < 0.05))).assign(up=expression)
    completed = [design.data.fillna({"z": value}) for value in (1, 2)]
    expected = numbers("y ~ I(z > 0)", design, imputations=completed)
    assert_allclose(numbers("y ~ up", design, imputations=completed), expected)


def test_an_assigned_column_may_itself_be_imputed():
    design = design_of(TABLE.assign(z=TABLE.z.mask(TABLE.t < 0.05))).assign(u="2 * z")
    completed = [design.data.fillna({"u": value}) for value in (1, 2)]
    assert svt.fit("y ~ u", design, imputations=completed).nobs == 600


def test_plausible_values_are_imputations():
    named = {"score": ["y", "cost"], "other": ["z", "t"]}
    tables = [{"score": TABLE[a], "other": TABLE[b]} for a, b in zip(*named.values(), strict=True)]
    design = DESIGN.assign(score="y").subset("score > 1")  # the first stands in until the fit
    found, expected = (numbers("score ~ other", design, imputations=i) for i in (named, tables))
    assert found.equals(expected)
    for wrong, message in (
        ({"a": ["y", "z"], "b": ["x"]}, "same number"),
        ({"a": "y"}, "list of different"),
        ({"a": ["y", "zz"]}, "Did you mean 'z'"),
        ({"a": ["y"]}, "at least two"),
    ):
        with pytest.raises(svt.SvytrimError, match=message):
            svt.fit("a ~ x", DESIGN, imputations=wrong)


def test_pisa(r, real_data):
    r.run(f"""load('{real_data}/data.pisaNLD.rda')
              des <- svrepdesign(data = data.pisaNLD, weights = ~W_FSTUWT, repweights = "W_FSTR[0-9]+",
                type = "Fay", rho = 0.5, mse = TRUE)
              fits <- lapply(1:5, function(k)
                svyglm(reformulate(c("ESCS", "factor(ST03Q01)"), paste0("PV", k, "MATH")), des))
              pooled <- mitools::MIcombine(fits, df.complete = fits[[1]]$df.residual)""")
    replicates = svt.Replicates(r"W_FSTR\d+", "fay", rho=0.5, mse=True)
    design = svt.Design(svt.read(real_data / "data.pisaNLD.rda"), "W_FSTUWT", replicates=replicates)
    assert design.replicate_weights.shape[1] == 80
    values = {"math": [f"PV{k}MATH" for k in range(1, 6)]}
    fit = svt.fit("math ~ ESCS + factor(ST03Q01)", design, method="weighted", imputations=values)
    assert_matches(
        fit, {"coef": r.array("coef(pooled)"), "vcov": r.array("vcov(pooled)")}, df=False
    )
    assert_allclose(fit.df, r.array("pooled$df"), rtol=1e-6)


def test_a_design_may_have_clusters_and_no_weights(r):
    with pytest.warns(svt.SvytrimWarning, match="no weights, so all are 1"):
        design = svt.Design(TABLE, strata="s", psu="c")
    r.put("d", TABLE)
    r.run("des <- suppressWarnings(svydesign(~c, strata = ~s, data = d, nest = TRUE))")
    assert_matches(svt.fit("y ~ x", design), r.svyglm("y ~ x"))
    with pytest.raises(svt.SvytrimError, match="needs weights="):
        svt.Design(TABLE)


def test_a_plausible_value_is_transformed_in_each_imputation():
    values = {"score": ["y", "cost"]}
    design = DESIGN.assign(score="y").assign(score="(score - 5) / 10")
    expected = numbers("I((score - 5) / 10) ~ x", DESIGN, imputations=values)
    assert_allclose(numbers("score ~ x", design, imputations=values), expected)
    with pytest.raises(svt.SvytrimError, match="First assign y to score as it is"):
        numbers("score ~ x", DESIGN.assign(score="(y - 5) / 10"), imputations=values)


@pytest.mark.parametrize(
    ("steps", "assigned", "written"),
    [
        ([{"x2": "x^2"}], "x + x2", "x + I(x^2)"),
        ([{"u": "x - mean(x)"}, {"u": "u^2"}], "u + z", "I((x - mean(x))^2) + z"),
        ([{"z": "z + x"}, {"e": "exp(x)"}], "z + offset(e)", "I(z + x) + offset(exp(x))"),
    ],
)
def test_margins_compute_assigned_columns_again(steps, assigned, written):
    design = DESIGN
    for step in steps:
        design = design.assign(**step)
    fits = svt.fit(f"y ~ {assigned}", design), svt.fit(f"y ~ {written}", DESIGN)
    for ask in lambda fit: fit.slopes("x"), lambda fit: fit.margins("x", at={"x": [-0.5, 0.7]}):
        one, other = map(ask, fits)
        assert_allclose([one.coef, one.se], [other.coef, other.se], rtol=1e-6)


def test_margins_refuse_an_assigned_column_that_cannot_follow():
    for design, message in (
        (DESIGN.assign(u="x > 0"), "not smooth"),
        (DESIGN.assign(u="x^2", x="x / 10"), "Assign u after x"),
        (DESIGN.assign(u="(x - x.mean())^2"), "depends on which rows"),
    ):
        with pytest.raises(svt.SvytrimError, match=message):
            svt.fit("y ~ x + u", design).slopes("x", at={"x": 0.05})
