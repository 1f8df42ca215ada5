"""Bell-McCaffrey variances, against clubSandwich and against the n x n matrices written out."""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import FAMILIES, FAMILY_IDS, THIN, design_of, survey_table

TABLE = survey_table(n=240).assign(
    row=lambda d: d.index, few=lambda d: d.s * 4 + d.c, uneven=lambda d: (d.index**0.5).astype(int)
)


def corrected(formula, design, family="gaussian", **options):
    return svt.fit(formula, design, family, small_sample=True, **{"method": "weighted"} | options)


def one_weight_in(psu):
    """The correction is clubSandwich's where each PSU's rows have one weight."""
    return TABLE.assign(w=TABLE.groupby(psu).w.transform("first"))


def assert_as_club(r, fit, psu, target="NULL"):
    r.run(f"v <- clubSandwich::vcovCR(m, d${psu}, 'CR2', target = {target})")
    expected = r.array("as.matrix(v)")
    se = np.sqrt(np.diag(expected))
    assert_allclose(fit.vcov / np.outer(se, se), expected / np.outer(se, se), atol=1e-6)
    assert_allclose(fit.df, r.array("clubSandwich::coef_test(m, v)$df_Satt"), rtol=1e-6)
    limits = r.array("as.matrix(clubSandwich::conf_int(m, v)[c('CI_L', 'CI_U')])")
    assert_allclose(fit.confint() / se[:, None], limits / se[:, None], atol=1e-5)


@THIN
@pytest.mark.parametrize("psu", ["row", "few", "uneven"])
@pytest.mark.parametrize("terms", ["1", "x * g + z", "x + factor(s)"])
def test_linear_models_agree_with_clubsandwich(r, terms, psu):
    r.put("d", one_weight_in(psu))
    r.run(f"m <- lm(y ~ {terms}, d, weights = w / mean(w))")
    fit = corrected(f"y ~ {terms}", svt.Design(one_weight_in(psu), "w", psu=psu))
    assert len(fit.coef) == len(r.array("coef(m)"))
    assert_as_club(r, fit, psu)


@THIN
def test_a_domain_with_an_effect_for_each_psu(r):
    r.put("d", one_weight_in("few").query("z > -1 and few > 1"))
    r.run("m <- lm(y ~ x + factor(few), d, weights = w / mean(w))")
    domain = svt.Design(one_weight_in("few"), "w", psu="few").subset("z > -1 & few > 1")
    assert_as_club(r, corrected("y ~ x + factor(few)", domain), "few")


@pytest.mark.parametrize(
    ("response", "family", "link", "r_family"), FAMILIES[1:], ids=FAMILY_IDS[1:]
)
def test_other_families_agree_on_their_working_model(r, response, family, link, r_family):
    r.put("d", one_weight_in("few"))
    design = svt.Design(one_weight_in("few"), "w", psu="few")
    fit = corrected(f"{response} ~ x + z", design, family, link=link)
    r.put("start", fit.coef)
    r.run(f"""f <- glm({response} ~ x + z, {r_family}, d, weights = w, start = as.vector(start))
              root <- sqrt(f$weights / d$w)
              m <- lm(I(root * (predict(f) + f$residuals)) ~ 0 + I(root * model.matrix(f)),
                weights = d$w / mean(d$w))""")
    assert_as_club(r, fit, "few")


def test_an_unclustered_logistic_model_agrees_directly(r):
    r.put("d", TABLE)
    r.run("""m <- glm(event ~ x + g, quasibinomial(), d, weights = w / mean(w), epsilon = 1e-14)
             m <- update(m, start = coef(m))""")
    fit = corrected("event ~ x + g", svt.Design(TABLE, "w"), "binomial")
    assert_as_club(r, fit, "row", "fitted(m) * (1 - fitted(m))")


@THIN
@pytest.mark.parametrize(
    ("terms", "units"),
    [("x", {}), ("x + factor(s)", {}), ("x", {"strata": None, "psu": "s"})],
)
def test_it_is_unbiased_and_has_satterthwaites_df(terms, units):
    """The variance is a quadratic form y'Ay, which fits to pairs of unit vectors recover."""
    table = survey_table(n=18, strata=3, psus=3).query("s > 0 or c > 0").reset_index()
    n, eye = len(table), np.eye(len(table))

    def fit(y):
        return corrected(f"y ~ {terms}", design_of(table.assign(y=y), **units))

    singles = [fit(y) for y in eye]
    form = np.diag([each.se["x"] ** 2 for each in singles])
    for i, j in zip(*np.triu_indices(n, 1), strict=True):
        both = fit(eye[i] + eye[j]).se["x"] ** 2
        form[i, j] = form[j, i] = (both - form[i, i] - form[j, j]) / 2
    assert np.trace(form) == pytest.approx(sum(each.coef["x"] ** 2 for each in singles))
    assert singles[0].df["x"] == pytest.approx(np.trace(form) ** 2 / np.sum(form**2))


@THIN
@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("dead ~ seatbelt + ageOFocc", "binomial"),
        ("I(injSeverity >= 3) ~ seatbelt + airbag + frontal", "binomial"),
        ("injSeverity ~ seatbelt + airbag + sex + ageOFocc", "gaussian"),
    ],
)
def test_it_is_within_half_again_of_the_jackknife_on_the_crash_data(formula, family):
    """That sample is drawn on the outcome, so a PSU's light rows have the large residuals."""
    design = svt.Design(svt.datasets.nass_cds().query("injSeverity <= 4"), "weight", psu="psu")
    jackknife = svt.fit(formula, design.with_replicates(), family, method="weighted")
    assert (corrected(formula, design, family).se / jackknife.se).between(1 / 1.5, 1.5).all()


@pytest.mark.parametrize(
    "design",
    [
        svt.Design(TABLE.assign(w=1, size=30), "w", strata="s", psu="c", fpc="size"),
        svt.Design(TABLE.assign(w=1, size=50), "w", psu="few", fpc="size"),
        svt.Design(TABLE.assign(w=1), "w", psu="few").poststratify("s", dict.fromkeys(range(5), 9)),
    ],
    ids=["strata", "fpc", "calibrated"],
)
def test_a_balanced_mean_needs_no_correction(design):
    plain = svt.fit("y ~ 1", design, method="weighted")
    assert_allclose(corrected("y ~ 1", design).tidy().iloc[:, 1:], plain.tidy().iloc[:, 1:])


@pytest.mark.parametrize("method", ["auto", "smooth", "TWT3", "unweighted"])
def test_it_changes_no_estimate(method):
    design = design_of(TABLE)
    plain, fit = svt.fit("z ~ x", design, method=method), corrected("z ~ x", design, method=method)
    assert_allclose(fit.coef, plain.coef)
    assert (fit.df <= 15).all()
    assert not np.allclose(fit.se, plain.se)
    assert "McCaffrey" in str(fit)
    assert corrected("z ~ x", design, method=method, df=7).df == 7


@pytest.mark.filterwarnings("ignore:All 2 imputations")
def test_imputations_combine_each_terms_own_df():
    design = design_of(TABLE)
    one, both = (corrected("y ~ x + g", design, imputations=i) for i in (None, [TABLE, TABLE]))
    assert_allclose(both.df, one.df * (one.df + 1) / (one.df + 3))


@pytest.mark.parametrize("psus", [3, 30_000])
def test_memory_is_linear_in_the_rows(psus):
    table = survey_table(n=30_000).assign(c=lambda d: d.index % psus)
    design = svt.Design(table, "w", psu="c")
    tracemalloc.start()
    corrected("y ~ x", design)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30_000 * 8 * 100


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        (design_of(TABLE).with_replicates(), {}, "comes from replicates"),
        (design_of(TABLE, psu=["c", "ssu"], fpc=["n1", "n2"]), {}, "later stages"),
        (design_of(TABLE), {"method": "auto", "interval": "replicate"}, "does not apply"),
    ],
)
def test_refusals(design, options, message):
    with pytest.raises(svt.SvytrimError, match=message):
        corrected("y ~ x", design, **options)


@pytest.mark.parametrize("method", ["weighted", "auto"])
def test_a_thin_standard_error_warns(method):
    table = TABLE.assign(rare=TABLE.index < 3)
    with pytest.warns(svt.SvytrimWarning, match=r"of 'rare\[T.True\]' rests .*small_sample=True"):
        svt.fit("z ~ x + rare", svt.Design(table, "w"), method=method)
    assert corrected("z ~ x + rare", svt.Design(table, "w"), method=method).df.iloc[-1] < 4
    heavy = svt.Design(TABLE.assign(w=np.where(TABLE.index < 2, 1e5, TABLE.w)), "w")
    with pytest.warns(svt.SvytrimWarning, match="of 'Intercept' rests on very few"):
        svt.fit("z ~ 1", heavy, method=method)


def test_ordinary_nhanes_fits_do_not_warn(real_data):
    nhanes = {"strata": "SDMVSTRA", "psu": "SDMVPSU"}
    design = svt.Design(svt.datasets.nhanes(), "WTMEC2YR", **nhanes)
    fits = [svt.fit("HI_CHOL ~ agecat + factor(race) + factor(RIAGENDR)", design, "binomial")]
    design = svt.Design(svt.read(real_data / "DEMO_I.XPT"), "WTMEC2YR", **nhanes)
    model = "INDFMPIR ~ RIDAGEYR * factor(RIAGENDR) + factor(RIDRETH3)"
    fits += [svt.fit(model, design), svt.fit(model, design.subset("RIDAGEYR >= 60"))]
    table = svt.read(real_data / "nhanes3.sas7bdat")
    design = svt.Design(table, "wt_mh", strata="strata", psu="psu")
    fits += [svt.fit("sbp ~ age + bmi + bpb + factor(race) + factor(smk) + factor(region)", design)]
    assert not pd.Series(map(str, fits)).str.contains("Warning").any()


@pytest.mark.parametrize("method", ["weighted", "auto", "TWT3"])
def test_a_margin_or_a_contrast_has_the_df_that_it_would_have_as_a_coefficient(method):
    table = TABLE.assign(arm=np.where(TABLE.few < 3, "treated", "control"))
    ask = partial(corrected, design=svt.Design(table, "w", psu="few"), method=method)
    margins = ask("y ~ arm + x").margins("arm", at={"x": 1})
    assert_allclose(margins.df, ask("y ~ 0 + arm + I(x - 1)").df.iloc[:2])
    assert_allclose(margins.contrast([-1, 1]).df, ask("y ~ arm + x").df.iloc[1])
    gap = ask("y ~ g").contrast({"g[T.c]": 1, "g[T.b]": -1})
    assert_allclose([gap.df, gap.contrast([2]).df], ask("y ~ relevel(g, ref='b')").df.iloc[2])
