import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import METHODS, THIN, design_of, survey_table

pytestmark = pytest.mark.filterwarnings("ignore:(MCMC has not settled|.*predicted weight)")
TABLE = survey_table()


def changed(column, value):
    values = TABLE[column].astype(object if isinstance(value, str) else float)
    return TABLE.assign(**{column: values.mask(TABLE.index.isin([3, 8]), value)})


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("w", np.nan, "missing"),
        ("w", -1, "negative"),
        ("w", np.inf, "infinite"),
        ("w", "n/a", "not numeric"),
        ("s", np.nan, "missing"),
        ("c", np.nan, "missing"),
        ("c", " ", "missing"),
    ],
)
def test_bad_design_columns_are_refused_with_count_and_rows(column, value, cause):
    with pytest.raises(svt.SvytrimError, match=rf"'{column}' is {cause}.* 2 rows \(first: 3, 8\)"):
        design_of(changed(column, value))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fpc": "t"}, "varies within a stratum"),
        ({"fpc": "small"}, "population of 2 to a stratum with 4"),
        ({"strata": ["s", "g"]}, "one to a stage"),
        ({"psu": "cc"}, "Did you mean 'c'"),
        ({"lonely_psu": "ignore"}, "'certainty'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(svt.SvytrimError, match=message):
        design_of(TABLE.assign(small=2), **options)


@pytest.mark.parametrize("method", METHODS)
def test_zero_weights_add_nothing(method):
    extra = TABLE.head(40).assign(w=0.0, y=1e6)
    padded = svt.fit("y ~ x", design_of(pd.concat([TABLE, extra])), method=method, seed=1)
    plain = svt.fit("y ~ x", design_of(TABLE), method=method, seed=1)
    assert_allclose([padded.coef, padded.se], [plain.coef, plain.se], rtol=1e-9)
    assert "40 with zero weight" in str(padded.summary())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("factor", [2e4, 1 / TABLE.w.sum()])
def test_weights_of_any_scale_with_a_binary_outcome(method, factor):
    one, other = (
        svt.fit("event ~ x", design_of(table), "binomial", method=method, seed=1)
        for table in (TABLE, TABLE.assign(w=TABLE.w * factor))
    )
    assert_allclose([other.coef, other.se], [one.coef, one.se], rtol=1e-6)


def test_psu_labels_are_read_within_strata():
    reused = svt.fit("y ~ x", design_of(TABLE))
    unique = svt.fit("y ~ x", design_of(TABLE.assign(c=TABLE.s * 10 + TABLE.c)))
    assert_allclose(reused.se, unique.se)
    assert reused.df == 20 - 5 - 1


def test_a_lonely_psu_is_refused_by_name_with_the_options():
    table = TABLE.query("s != 3 or c == 0").assign(s=lambda d: "region " + d.s.astype(str))
    with pytest.raises(svt.SvytrimError, match="'region 3'") as error:
        design_of(table)
    for option in "remove", "certainty", "adjust", "average":
        assert option in str(error.value)


@pytest.mark.filterwarnings("ignore:.*(degrees of freedom|replicates)")
@pytest.mark.parametrize("jackknife", [False, True])
@pytest.mark.parametrize("method", ["weighted", "unweighted", "TWT3", "auto"])
def test_a_domain_inside_one_psu_has_no_interval(method, jackknife):
    design = design_of(TABLE).with_replicates() if jackknife else design_of(TABLE)
    with pytest.warns(svt.SvytrimWarning, match="one PSU"):
        fit = svt.fit("y ~ 1", design.subset("s == 1 & c == 2"), method=method, df=5)
    assert np.isfinite(fit.coef).all()
    assert fit.confint().isna().all(axis=None)


def test_a_coefficient_inside_one_psu_has_no_interval():
    table = TABLE.assign(place=np.where((TABLE.s == 1) & (TABLE.c == 2), "here", "other"))
    with pytest.warns(svt.SvytrimWarning, match=r"place\[here\].*one PSU"):
        fit = svt.fit("y ~ 0 + place", design_of(table), method="weighted")
    assert fit.se.isna().tolist() == [True, False]


def test_a_census_has_no_sampling_error():
    fit = svt.fit("y ~ x", design_of(TABLE.assign(n1=4), fpc="n1"), method="weighted")
    assert (fit.se == 0).all()


def test_more_coefficients_than_degrees_of_freedom():
    design, formula = design_of(survey_table(strata=2, psus=2)), "y ~ x + z + g"
    with pytest.warns(svt.SvytrimWarning, match="5 coefficients.*only 2 degrees.*df="):
        table = svt.fit(formula, design).tidy()
    assert table[["estimate", "std_error"]].notna().all(axis=None)
    assert table[["p_value", "conf_low", "conf_high"]].isna().all(axis=None)
    fit = svt.fit(formula, design, df=2)
    p_value = fit.tidy().p_value[1]
    assert_allclose(fit.confint(1 - p_value).loc["x"].abs().min(), 0, atol=1e-8)
    assert_allclose(fit.wald_test("x")[["df_den", "p_value"]], [2, p_value])


@THIN
@pytest.mark.parametrize("method", ["weighted", "pool"])
def test_a_level_that_vanishes_from_a_replicate_is_counted(method):
    table = TABLE.assign(local=(TABLE.s == 0) & (TABLE.c == 1) & (TABLE.x > 0))
    interval = "replicate" if method == "pool" else None
    with pytest.warns(svt.SvytrimWarning, match="failed in 1 of 20 replicates"):
        fit = svt.fit(
            "y ~ x + local", design_of(table).with_replicates(), method=method, interval=interval
        )
    assert np.isfinite(fit.se).all()
    assert "1 of 20" in str(fit.summary())


@THIN
def test_a_replicate_that_separates_is_counted():
    table = TABLE.assign(
        event=np.where(TABLE.g == "c", (TABLE.s == 0) & (TABLE.c == 0), TABLE.event)
    )
    with pytest.warns(svt.SvytrimWarning, match="failed in 1 of 20 replicates"):
        svt.fit("event ~ g", design_of(table).with_replicates(), "binomial", method="weighted")


def test_an_unclustered_jackknife_never_holds_a_square_matrix():
    table = survey_table(n=8_000)
    tracemalloc.start()
    fit = svt.fit("y ~ 1", svt.Design(table, "w").with_replicates(), method="weighted")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 8_000**2 / 4
    assert_allclose(
        fit.se, svt.fit("y ~ 1", svt.Design(table, "w"), method="weighted").se, rtol=0.01
    )


def test_grouped_jackknife_is_unbiased_with_small_and_large_strata():
    table = survey_table(n=240).assign(s=lambda d: np.minimum(d.index // 2, 70), w=1.0, n=400)
    design = svt.Design(table, "w", strata="s", fpc="n")
    variances = [
        svt.fit("y ~ 1", design.with_replicates(count=12, seed=seed), method="weighted").se.iloc[0]
        ** 2
        for seed in range(300)
    ]
    exact = svt.fit("y ~ 1", design, method="weighted").se.iloc[0] ** 2
    assert abs(np.mean(variances) - exact) < 3 * np.std(variances) / np.sqrt(300)


def test_subsets_follow_r_on_missing_values():
    table = TABLE.assign(z=TABLE.z.mask(TABLE.index < 100))
    design = design_of(table)

    def rows(condition):
        return svt.fit("y ~ 1", design.subset(condition), method="weighted").nobs

    assert rows("z > 0") + rows("!(z > 0)") == 500
    assert rows("z > 0 | x > 0") == ((table.z > 0) | (table.x > 0)).sum()
    assert rows("g in ['a', 'b'] and 0 < x < 0.5") == rows(
        table.g.ne("c") & table.x.between(0, 0.5)
    )
    for condition, message in [("x", "True or False"), ("x > 9", "no row"), ("g == 1", "quotes")]:
        with pytest.raises(svt.SvytrimError, match=message):
            design.subset(condition)
