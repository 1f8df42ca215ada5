import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.oracle import assert_matches
from support.samples import THIN, design_of, survey_table

TABLE = survey_table(psus=8).assign(
    k=lambda d: (d.hits * 25).astype("int8"), flag=lambda d: d.z > 0
)


def weighted(formula, table=TABLE, family="gaussian"):
    return svt.fit(formula, design_of(table), family, method="weighted")


@THIN
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x + I(x^2) + log(cost) + factor(hits)",
        "y ~ I(k^2) + I(-x^2) + sqrt(cost)",
        "log(cost, 10) ~ (x + z + t)^2",
        "y ~ I(x > 0 & z < 1) + I(g %in% c('a', 'c') | hits == 2)",
        "y ~ I((x > 0) + (z > 0)) + ifelse(gap > 0, 1, x)",
        "y ~ poly(x, 3) + scale(gap) + I(t - mean(t))",
        "y ~ 0 + g + g:x + offset(t) + offset(2 * z)",
        "y ~ relevel(g, ref = 'b') / x - 1",
        "y ~ is.na(gap) + as.factor(s) + pmin(x, 0.5) + I(hits %% 2)",
        "I(gap > 0) ~ x",
        "y ~ I(10 * k %/% 30) + I(z * k %% 7L * x) + I(-k %% 9) + I(2 * hits %in% c(0, 2:3) + x)",
        "y ~ scale(x, center = 0.5, scale = 10) + scale(z, 2, FALSE) + I(t / sd(t) - median(t))",
        "y ~ pmax(x, z, t) + pmin(gap, x, 0, na.rm = TRUE) + round(z, digits = 1)",
        "y ~ as.numeric(factor(k)) + ifelse(z > 1, NA, ifelse(x > 0, 'up', 'down'))",
        "y ~ bs(x, df = 5) + poly(z, 2, raw = TRUE)",
    ],
)
def test_formulas_mean_what_they_do_in_r(r, formula):
    table = TABLE.assign(gap=TABLE.z.mask(TABLE.index % 9 == 0))
    r.put("d", table)
    r.run(
        "library(splines); des <- svydesign(~c, strata = ~s, weights = ~w, data = d, nest = TRUE)"
    )
    assert_matches(weighted(formula, table), r.svyglm(formula))


def test_names_are_as_typed_and_python_spellings_agree():
    table = TABLE.rename(columns={"z": "body mass"})
    fit = weighted("y ~ I(x^2) + C(g) + `body mass`", table)
    assert fit.coef.index.tolist() == ["Intercept", "I(x^2)", "C(g)[T.b]", "C(g)[T.c]", "body mass"]
    assert_allclose(weighted("y ~ {x**2} + g + np.negative(-z)").coef, fit.coef)
    assert "C(g, Treatment('b'))[T.a]" in weighted("y ~ C(g, Treatment('b'))").coef


def test_a_name_in_another_case_is_taken_with_a_warning():
    with pytest.warns(svt.SvytrimWarning, match="'COST' was taken for 'cost'"):
        found = weighted("y ~ log(cost)", TABLE.rename(columns={"cost": "COST"}))
    assert found.coef.equals(weighted("y ~ log(cost)").coef)


def test_names_and_values_are_never_evaluated():
    code = "__import__('os')._exit(1)"
    table = TABLE.assign(**{code: TABLE.x, "g": TABLE.g.cat.rename_categories({"b": code})})
    assert_allclose(weighted(f"y ~ I(`{code}` * 1) + g", table).coef, weighted("y ~ x + g").coef)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ cots", "no column 'cots'. Did you mean 'cost'"),
        ("y ~ log(cots)", "Did you mean 'cost'"),
        ("y ~ lgo(cost)", "no function 'lgo'"),
        ("~ x", "no response"),
        ("y ~ ", "nothing after"),
        ("y ~ 0", "no coefficient"),
        ("y ~ x +* z", "Cannot read"),
        ("y ~ log(x", "Cannot read"),
        ("y ~ 2 * x", "I()"),
        ("y ~ .", "not supported"),
        ("y ~ x + (1 | g)", "not supported"),
        ("y ~ x:offset(t)", "interaction"),
        ("y ~ log(count)", "infinite in"),
        ("y ~ relevel(g, 'q')", "reference level"),
        ("g ~ x", "all but the first"),
        ("y ~ stray", "text such as 'refused' in 1 row"),
    ],
)
def test_refusals(formula, message):
    stray = TABLE.x.round(2).astype(str).mask(TABLE.index == 5, "refused")
    with pytest.raises(svt.SvytrimError, match=message):
        weighted(formula, TABLE.assign(stray=stray))


def test_undefined_values_are_dropped_with_a_warning():
    with pytest.warns(svt.SvytrimWarning, match=rf"log\(x\) is undefined in {(TABLE.x < 0).sum()}"):
        assert weighted("y ~ log(x)").nobs == (TABLE.x > 0).sum()


@pytest.mark.parametrize(
    ("values", "event"),
    [
        (TABLE.event, "v = 1"),
        (TABLE.event == 1, "v = True"),
        (TABLE.event.map({0: "no", 1: "Yes"}), "v = 'Yes'"),
        (pd.Categorical.from_codes(TABLE.event, ["well", "ill", "unused"]), "v = 'ill'"),
    ],
)
def test_binary_responses_name_their_event(values, event):
    fit = weighted("v ~ x", TABLE.assign(v=values), "binomial")
    assert_allclose(fit.coef, weighted("event ~ x", family="binomial").coef)
    assert f"The event is {event}" in str(fit.summary())


def test_a_response_coded_one_and_two_is_refused():
    with pytest.raises(svt.SvytrimError, match=r"coded 1/2.*I\(y == 1\)"):
        weighted("v ~ x", TABLE.assign(v=TABLE.event + 1), "binomial")


ORDER = ["c", "a", "b"]
CLEAN = TABLE.assign(g=pd.Categorical(TABLE.g, ORDER), x=TABLE.x.mask(TABLE.index == 4))
CLEAN = CLEAN.assign(hits=CLEAN.hits.mask(CLEAN.index == 9))


def as_polars():
    columns = {k: CLEAN[k].to_numpy() for k in ("y", "x", "w", "s", "c", "flag", "hits")}
    frame = pl.DataFrame(columns | {"g": CLEAN.g.tolist()}, nan_to_null=True)
    return frame.cast({"g": pl.Enum(ORDER), "hits": pl.Int32})


def as_arrow():
    import pyarrow as pa

    return pa.Table.from_pandas(CLEAN).to_pandas(types_mapper=pd.ArrowDtype)


@THIN
@pytest.mark.parametrize(
    "make",
    [
        lambda: CLEAN.assign(g=pd.Categorical(CLEAN.g, ["none", *ORDER], ordered=True)),
        CLEAN.convert_dtypes,
        as_arrow,
        lambda: CLEAN.astype({"x": object, "flag": object, "w": object}),
        lambda: CLEAN.set_axis(CLEAN.index % 3),
        as_polars,
    ],
    ids=["ordered-unused", "nullable", "arrow", "object", "repeated-index", "polars"],
)
def test_any_kind_of_frame_gives_the_clean_result(make):
    formula, table = "y ~ x + g + flag + factor(hits)", make()
    fit, clean = (svt.fit(formula, design_of(t).subset("x > -0.9")) for t in (table, CLEAN))
    pd.testing.assert_frame_equal(fit.tidy(), clean.tidy())
    assert fit.coef.index[2:4].tolist() == ["g[T.a]", "g[T.b]"]
    assert table.equals(make())


def test_a_design_does_not_see_later_changes_to_the_table():
    table = TABLE.copy()
    design = design_of(table)
    table.loc[:, ["w", "y"]] = 1.0
    assert_allclose(svt.fit("y ~ x", design, method="weighted").coef, weighted("y ~ x").coef)


@THIN
@pytest.mark.filterwarnings("ignore:.* is undefined in")
@pytest.mark.parametrize(
    "terms",
    [
        "ns(cost, 3) + splines::ns(gap, df = 2) + ns(t)",
        "0 + ns(x, knots = c(-0.3, 0.4), Boundary.knots = c(-0.8, 0.8), intercept = TRUE)",
        "cut(cost, c(0, 50, 100.5, 1000, Inf)) + cut(x, 3) + cut(t, seq(0, 0.2, 0.05), labels = FALSE)",
        "cut(hits, c(0, 1, 2, 5), right = FALSE, include.lowest = TRUE) + cut(z, c(-1, 0, 1))",
        "cut(gap, quantile(gap, 0:4 / 4, na.rm = TRUE), include.lowest = TRUE)",
        "cut(x, c(1, 0, -1), labels = c('low', 'high'))",
        "interaction(g, event) + as.integer(x > 0) + as.integer(3 * z)",
        "factor(event, labels = c('no', 'yes')) + factor(g, c('c', 'a', 'b'), c('C', 'AB', 'AB'))",
        "factor(hits, levels = c(2, 0, 1)) + relevel(g, 2)",
        "as.numeric(relevel(g, 'b')) + as.numeric(interaction(event, x > 0))",
        "I(cut(x, c(-1, 0, 1), c('lo', 'hi')) == 'hi') + factor(z > 0, levels = c('TRUE', 'FALSE'))",
        "ifelse(is.na(gap), FALSE, gap > 0) + ns(t, 3, Boundary.knots = quantile(t, c(0.1, 0.9)))",
        "I((x - mean(x)) * (z - mean(x))) + as.numeric(as.character(factor(hits)))",
    ],
)
def test_rs_everyday_terms_fit_and_predict_as_there(r, terms):
    table = TABLE.assign(gap=TABLE.z.mask(TABLE.index % 9 == 0))
    r.put("d", table)
    r.run(
        "library(splines); des <- svydesign(~c, strata = ~s, weights = ~w, data = d, nest = TRUE)"
    )
    fit = weighted(f"y ~ {terms}", table)
    assert_matches(fit, r.svyglm(f"y ~ {terms}"))
    if terms.startswith(("cut", "interaction")):  # the levels' names too
        ours = [name.partition("[T.")[2][:-1] for name in fit.coef.index]
        assert all(map(str.endswith, r.run("names(coef(fit))"), ours))
    some = fit.predict().iloc[3:5]
    assert_allclose(fit.predict(table.loc[some.index]), some)


def test_restricted_cubic_splines_are_natural_ones_on_harrells_knots():
    knots = TABLE.cost.quantile([0.05, 0.35, 0.65, 0.95]).tolist()
    natural = weighted(f"y ~ ns(cost, knots={knots[1:3]}, Boundary.knots={knots[::3]})")
    for term in "rcs(cost, 4)", f"rms::rcs(cost, {knots})":
        assert_allclose(weighted(f"y ~ {term}").predict(), natural.predict())
    slope = natural.predict({"cost": [0, 1]}).diff()[1]
    assert weighted("y ~ rcs(cost, 4)").coef.iloc[1] == pytest.approx(slope)
    with pytest.raises(svt.SvytrimError, match=r"tied at one end.*Give the knots"):
        weighted("y ~ rcs(pmin(cost, 150), 3)")


@pytest.mark.parametrize("basis", ["cr", "cc"])
def test_a_regression_spline_keeps_its_columns_beside_an_intercept(basis):
    beside, alone = weighted(f"y ~ {basis}(x, df=3)"), weighted(f"y ~ 0 + {basis}(x, df=4)")
    assert len(beside.coef) == 4
    assert_allclose(beside.predict(), alone.predict())


def test_a_numeric_reference_warns_where_r_would_read_it_otherwise():
    table = TABLE.assign(k=TABLE.hits % 3)
    with pytest.warns(svt.SvytrimWarning, match="taken for the level 2. R would .* take 1"):
        found = weighted("y ~ relevel(factor(k), ref=2)", table)
    assert_allclose(found.coef, weighted("y ~ relevel(factor(k), ref='2')", table).coef)
    assert_allclose(found.coef, weighted("y ~ relevel(factor(k + 1), ref=3)", table).coef)


SEXES = TABLE.assign(sex=TABLE.event.map({0: "Male", 1: "Female"}))


@THIN
@pytest.mark.parametrize("odd", ["MALE", "Male "])
@pytest.mark.parametrize(
    "use",
    [
        lambda t: weighted("y ~ sex", t),
        lambda t: design_of(t).subset("sex == 'Male'"),
        lambda t: design_of(t).subset("sex %in% c('Male')"),
        lambda t: design_of(t).trim(svt.Trim(within="sex")),
        lambda t: svt.Design(t, "w", strata="sex", lonely_psu="remove"),
    ],
)
def test_levels_that_differ_only_in_case_or_spacing_warn(use, odd):
    with pytest.warns(svt.SvytrimWarning, match=f"'{odd}'.*If they are one level"):
        use(SEXES.assign(sex=SEXES.sex.mask(SEXES.index == 0, odd)))


@pytest.mark.parametrize("kind", [str, "category"])
@pytest.mark.parametrize("test", ["sex != 'female'", "!(sex %in% c('Male', 'female')) | x > 0"])
def test_a_level_that_does_not_exist_warns(test, kind):
    table = SEXES.astype({"sex": kind})
    for use in design_of(table).subset, lambda test: weighted(f"I({test}) ~ offset(z)", table):
        with pytest.warns(
            svt.SvytrimWarning, match="No row has the level 'female'. Did you mean 'Female'"
        ):
            use(test)
    assert len(weighted("y ~ I(sex == 'Female')", table).predict({"sex": ["Male"]})) == 1


def test_numbering_categories_that_are_numbers_warns():
    with pytest.warns(svt.SvytrimWarning, match=r"as.numeric\(as.character"):
        weighted("y ~ as.numeric(k)", TABLE.astype({"k": "category"}))


def test_odd_columns_block_only_the_models_that_use_them():
    odd = {"pair": [[1, 2]] * 600, "record": [{"a": 1}] * 600, "raw": [b"\xff"] * 600}
    usual = {name: TABLE[name].to_numpy() for name in ("y", "x", "w", "s", "c")}
    polars = pl.DataFrame(usual | odd).cast({"pair": pl.Array(pl.Int64, 2)})
    repeated = pd.concat([TABLE.assign(**odd), TABLE.z], axis=1)
    for table in polars, repeated, usual | odd:
        assert_allclose(weighted("y ~ x", table).coef, weighted("y ~ x").coef)
        with pytest.raises(svt.SvytrimError, match="pair holds lists"):
            weighted("y ~ pair", table)
