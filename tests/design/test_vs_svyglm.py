"""Designs x families x domains x missing data, against live svyglm."""

import numpy as np
import pytest

import svytrim as svt
from support.oracle import assert_matches
from support.samples import FAMILIES, FAMILY_IDS, THIN, survey_table

DESIGNS = {
    "weights": ({}, "~1", "JK1"),
    "strata": ({"strata": "s"}, "~1, strata = ~s", "JKn"),
    "clusters": ({"strata": "s", "psu": "c"}, "~c, strata = ~s", "JKn"),
    "fpc": ({"strata": "s", "psu": "c", "fpc": "n1"}, "~c, strata = ~s, fpc = ~n1", "JKn"),
    "two-stage": (
        {"strata": "s", "psu": ["c", "ssu"], "fpc": ["n1", "n2"]},
        "~c + ssu, strata = ~s, fpc = ~n1 + n2",
        None,
    ),
}
DOMAIN = "s != 2 & !(s == 0 & c == 1) & z > -1"  # empties a stratum and a PSU


def with_gaps(table):
    gone = ((table.s == 1) & (table.c == 2)) | (table.index % 17 == 0)  # one whole PSU
    table = table.assign(x=table.x.mask(table.index % 29 == 0))
    for name in "y", "event", "rare", "hits", "count", "cost":
        table[name] = table[name].mask(gone)
    return table


def check(r, table, options, r_design, kind, mse, formula, family, domain=None):
    _, name, link, r_family = family
    r.put("d", table)
    r_formula = formula
    if kind and formula.startswith("cbind"):
        # svyglm 4.1 forgets the trials in its replicates, so they go into its weights.
        r.run("d$w <- d$w * pmax(d$hits + d$misses, 1, na.rm = TRUE)")
        r_formula = formula.replace("cbind(hits, misses)", "I(hits / (hits + misses))")
    r.run(f"des <- svydesign({r_design}, weights = ~w, data = d, nest = TRUE)")
    design = svt.Design(table, "w", **options)
    if kind:
        r.run(f"des <- as.svrepdesign(des, type = '{kind}', mse = {str(mse).upper()})")
        design = design.with_replicates("jackknife", mse=mse)
    if domain:
        r.run(f"des <- subset(des, {domain})")
        design = design.subset(domain)
    fit = svt.fit(formula, design, name, link=link, method="weighted")
    start = "c(-2, 0, 0, 0)" if "'log')" in r_family and "binomial" in name else "NULL"
    assert_matches(fit, r.svyglm(r_formula, family=r_family, start=start))


@THIN
@pytest.mark.parametrize("gaps", [False, True], ids=["complete", "missing"])
@pytest.mark.parametrize("domain", [None, DOMAIN], ids=["all", "domain"])
@pytest.mark.parametrize("family", FAMILIES, ids=FAMILY_IDS)
@pytest.mark.parametrize("design", DESIGNS)
def test_linearisation(r, design, family, domain, gaps):
    table = survey_table(list(DESIGNS).index(design))
    offset = " + offset(t)" * (family[1] != "Gamma")
    formula = f"{family[0]} ~ x + g{offset}"
    options, r_design, _ = DESIGNS[design]
    check(
        r,
        with_gaps(table) if gaps else table,
        options,
        r_design,
        None,
        False,
        formula,
        family,
        domain,
    )


@pytest.mark.parametrize(
    ("mse", "domain", "gaps"),
    [(False, None, False), (True, DOMAIN, False), (False, DOMAIN, True), (True, None, True)],
)
@pytest.mark.parametrize("family", FAMILIES, ids=FAMILY_IDS)
@pytest.mark.parametrize("design", ["JK1", "clusters", "fpc"])
def test_jackknife(r, design, family, mse, domain, gaps):
    table = survey_table(7, n=900).assign(u=lambda d: d.s * 4 + d.c)
    options, r_design, kind = DESIGNS.get(design, ({"psu": "u"}, "~u", "JK1"))
    formula = f"{family[0]} ~ x + g"
    check(
        r,
        with_gaps(table) if gaps else table,
        options,
        r_design,
        kind,
        mse,
        formula,
        family,
        domain,
    )


@pytest.mark.parametrize("design", ["weights", "strata"])
def test_jackknife_of_rows(r, design):
    table = with_gaps(survey_table(3, n=120))
    check(r, table, *DESIGNS[design], True, "event ~ x", FAMILIES[1], "z > -1")


@pytest.mark.parametrize("kind", [None, "JKn"])
@pytest.mark.parametrize("domain", [None, DOMAIN, "s != 3"])
@pytest.mark.parametrize("design", ["clusters", "fpc"])
@pytest.mark.parametrize("option", ["remove", "certainty", "adjust", "average"])
def test_lonely_psus(r, option, design, domain, kind):
    table = survey_table(4).query("s != 3 or c == 0")
    r.run(f"options(survey.lonely.psu = '{option}')")
    options, r_design, _ = DESIGNS[design]
    check(
        r,
        table,
        options | {"lonely_psu": option},
        r_design,
        kind,
        False,
        "y ~ x",
        FAMILIES[0],
        domain,
    )


@pytest.mark.parametrize("option", ["remove", "adjust"])
def test_lonely_unit_at_the_second_stage(r, option):
    if option == "adjust" and r.array("1 * (packageVersion('survey') >= '4.2')")[0]:
        pytest.skip("Later versions measure from another centre, which only the R package follows.")
    table = survey_table(4).query("s != 3 or c != 0 or ssu == 0")
    r.run(f"options(survey.lonely.psu = '{option}')")
    options, r_design, _ = DESIGNS["two-stage"]
    check(r, table, options | {"lonely_psu": option}, r_design, None, False, "y ~ x", FAMILIES[0])


@pytest.mark.parametrize("kind", [None, "JKn"])
def test_zero_weights_and_a_census_stratum(r, kind):
    table = survey_table(5)
    table.loc[(table.index % 7 == 0) | ((table.s == 1) & (table.c == 0)), "w"] = 0
    table.loc[table.s == 4, "n1"] = 4
    check(r, table, *DESIGNS["fpc"][:2], kind, False, "event ~ x + g", FAMILIES[1])


API = [
    (
        "apistrat",
        {"weights": "pw", "strata": "stype", "fpc": "fpc"},
        "~1, strata = ~stype, fpc = ~fpc, weights = ~pw",
    ),
    (
        "apiclus1",
        {"weights": "pw", "psu": "dnum", "fpc": "fpc"},
        "~dnum, fpc = ~fpc, weights = ~pw",
    ),
    (
        "apiclus2",
        {"psu": ["dnum", "snum"], "fpc": ["fpc1", "fpc2"]},
        "~dnum + snum, fpc = ~fpc1 + fpc2",
    ),
]


@THIN
@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("api00 ~ 1", "gaussian"),
        ("api00 ~ ell * stype + I(meals^2) + log(api.stu) + avg.ed", "gaussian"),
        ("sch.wide ~ ell + meals", "quasibinomial"),
        ("api.stu ~ stype + offset(log(enroll))", "quasipoisson"),
    ],
)
@pytest.mark.parametrize(("name", "options", "r_design"), API, ids=[a[0] for a in API])
def test_api_data(r, name, options, r_design, formula, family):
    r.run(f"data(api); des <- svydesign({r_design}, data = {name})")
    fit = svt.fit(formula, svt.Design(r.frame(name), **options), family, method="weighted")
    assert_matches(fit, r.svyglm(formula, family=f"{family}()"))


@THIN
@pytest.mark.parametrize("jackknife", [False, True])
def test_shipped_nhanes_is_surveys(r, jackknife):
    r.run("""data(nhanes); des <- svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR,
             nest = TRUE, data = nhanes)""")
    design = svt.Design(svt.datasets.nhanes(), "WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU")
    if jackknife:
        r.run("des <- as.svrepdesign(des)")
        design = design.with_replicates()
    formula = "HI_CHOL ~ factor(race) + agecat + RIAGENDR"
    fit = svt.fit(formula, design.subset("race != 4"), "binomial", method="weighted")
    assert_matches(fit, r.svyglm(formula, "subset(des, race != 4)", "quasibinomial()"))
    test = fit.wald_test("agecat")
    assert np.isclose(test.statistic, r.array("regTermTest(fit, ~agecat)$Ftest").item(), rtol=1e-6)
    assert np.isclose(test.p_value, r.array("regTermTest(fit, ~agecat)$p").item(), rtol=1e-5)
    assert np.allclose(fit.tidy().p_value, r.array("coef(summary(fit))[, 4]"), rtol=1e-5, atol=0)
