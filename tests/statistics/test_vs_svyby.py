"""Statistics x designs x domains, against live survey."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import THIN, survey_table

pytestmark = pytest.mark.filterwarnings("ignore:The variance of")

CLUSTERS = {"strata": "s", "psu": "c"}, "~c, strata = ~s"
STAGES = {
    "weights": ({}, "~1"),
    "strata": ({"strata": "s"}, "~1, strata = ~s"),
    "clusters": CLUSTERS,
    "two-stage": (
        {"strata": "s", "psu": ["c", "ssu"], "fpc": ["n1", "n2"]},
        "~c + ssu, strata = ~s, fpc = ~n1 + n2",
    ),
}
TOTALS = {"a": 21_000, "b": 20_000, "c": 19_000}
MARGINS = "data.frame(k = c('a', 'b', 'c'), Freq = c(21, 20, 19) * 1e3)"
# What is then done to the clustered design, here and in R.
STEPS = {
    "post-stratified": (lambda d: d.poststratify("k", TOTALS), f"postStratify(des, ~k, {MARGINS})"),
    "raked": (
        lambda d: d.rake({"k": TOTALS, "ssu": {0: 20e3, 1: 22e3, 2: 18e3}}),
        # survey's variance after rake() is wrong. It is right if the raked weights are declared as
        # a linear calibration, which changes none of them.
        f"""{{raked <- rake(des, list(~k, ~ssu), list({MARGINS},
               data.frame(ssu = 0:2, Freq = c(20, 22, 18) * 1e3)), list(maxit = 200, epsilon = 1e-12))
             raked$postStrata <- NULL
             calibrate(raked, ~k + factor(ssu), c(60, 20, 19, 22, 18) * 1e3)}}""",
    ),
    "calibrated": (
        lambda d: d.calibrate("~ x + z", [60_000, 500, -900]),
        "calibrate(des, ~x + z, c(60000, 500, -900))",
    ),
    "jackknife": (lambda d: d.with_replicates(), "as.svrepdesign(des, 'JKn')"),
    "jackknife, mse": (
        lambda d: d.with_replicates(mse=True),
        "as.svrepdesign(des, 'JKn', mse = TRUE)",
    ),
    "calibrated jackknife": (
        lambda d: d.with_replicates().poststratify("k", TOTALS),
        f"postStratify(as.svrepdesign(des, 'JKn'), ~k, {MARGINS})",
    ),
}
DESIGNS = [*STAGES, *STEPS, "supplied"]
# The second domain empties a stratum and a PSU, and its cells miss further PSUs.
DOMAINS = {"all": (None, "h"), "domain": ("s != 2 & !(s == 0 & c == 1) & z > -1", "h + e")}


@pytest.fixture(params=DOMAINS)
def domain(request):
    return DOMAINS[request.param]


@pytest.fixture(params=DESIGNS)
def design(request, r, domain):
    name, table = request.param, survey_table(3, n=900).rename(columns={"g": "k"})
    table["h"] = np.where(table.t > 0.1, "hi", "lo")
    table["e"] = np.where((table.x > 0) & (table.c != 3), "on", "off")
    table["y"] = table.y.mask(table.index % 23 == 0)
    options, stages = STAGES.get(name, CLUSTERS)
    r.put("d", table)
    r.run(f"des <- svydesign({stages}, weights = ~w, data = d, nest = TRUE)")
    ours = svt.Design(table, "w", **options)
    if name in STEPS:
        ours = STEPS[name][0](ours)
        r.run(f"des <- {STEPS[name][1]}")
    if name == "supplied":
        r.run("set.seed(1); des <- as.svrepdesign(des, 'subbootstrap', replicates = 40)")
        weights = pd.DataFrame(r.array("weights(des, 'analysis')")).add_prefix("r")
        given = svt.Replicates(r"r\d+", "other", scale=r.array("des$scale * des$rscales[1]")[0])
        ours = svt.Design(table.join(weights), "w", replicates=given)
    if domain[0]:
        ours = ours.subset(domain[0])
        r.run(f"des <- subset(des, {domain[0]})")
    return ours


def by_of(domain):
    """Ours, and R's with the order reversed, since R's first column changes fastest."""
    by = domain[1].split(" + ")
    return by, "~" + " + ".join(reversed(by))


def by_cell(values, terms):
    """R goes term by term."""
    return np.reshape(values, (terms, -1)).T.ravel()


@THIN
@pytest.mark.parametrize(
    ("statistic", "columns", "call"),
    [
        (svt.mean, ["y"], "~y, FUN = svymean, na.rm = TRUE"),
        (svt.mean, [["k", "cost"]], "~k + cost, FUN = svymean"),
        (svt.total, ["y"], "~y, FUN = svytotal, na.rm = TRUE"),
        (svt.total, ["factor(rare)"], "~factor(rare, 0:1), FUN = svytotal"),
        (svt.ratio, ["count", "cost"], "~count, denominator = ~cost, FUN = svyratio"),
    ],
    ids=["mean", "shares", "total", "counts", "ratio"],
)
def test_estimates_and_errors(r, design, domain, statistic, columns, call):
    by, theirs = by_of(domain)
    table = statistic(*columns, design, by=by, method="weighted")
    r.run(f"found <- svyby({call}, by = {theirs}, design = des)")
    terms = table.tidy().term.nunique()
    assert_allclose(table.coef, by_cell(r.array("coef(found)"), terms), rtol=1e-6)
    assert_allclose(table.se, by_cell(r.array("unlist(SE(found))").ravel("F"), terms), rtol=1e-6)


def test_the_whole_covariance(r, design, domain):
    """A cell's mean is a ratio of two totals, whose joint covariance survey gives on any design."""
    table = svt.mean("cost", design, by="h", method="weighted")
    r.run("""both <- update(des, a = cost * (h == 'hi'), b = 1 * (h == 'hi'),
                                 u = cost * (h == 'lo'), v = 1 * (h == 'lo'))
             found <- svyratio(~a + u, ~b + v, both, covmat = TRUE)""")
    expected = r.array("vcov(found)")[np.ix_([0, 3], [0, 3])]
    assert_allclose(table.vcov, expected, rtol=1e-6, atol=1e-20)
    gap = table.contrast({"hi": 1, "lo": -1})
    assert_allclose(gap.se**2, [1, -1] @ expected @ [1, -1], rtol=1e-6)


def test_design_effects(r, design, domain):
    for statistic, name in (svt.mean, "svymean"), (svt.total, "svytotal"):
        ours = statistic("cost", design, method="weighted").tidy()
        assert_allclose(
            ours.design_effect,
            r.array(f"deff({name}(~cost, des, deff = 'replace'))").ravel(),
            rtol=1e-6,
        )


def each_cell(r, table, code):
    """`code` gives a vector from `cell`, a subset of the design."""
    cells = table.tidy().iloc[:, : table.coef.index.nlevels - 1].drop_duplicates()
    conditions = (
        " & ".join(f"{k} == '{v}'" for k, v in row.items()) for _, row in cells.iterrows()
    )
    return np.array([r.array(f"{{cell <- subset(des, {each}); {code}}}") for each in conditions])


def test_korn_graubard_intervals(r, design, domain):
    table = svt.mean("rare", design, by=by_of(domain)[0], method="weighted")
    code = "attr(svyciprop(~rare, cell, method = 'beta', level = 0.9), 'ci')"
    assert_allclose(table.confint(0.9), each_cell(r, table, code), rtol=1e-6)


# Below the least value's own share, survey 4.1 gives the second value. Later versions do not.
QUANTILE = """quantiles <- function(...) svyquantile(..., qrule = function(x, w, p) {
  least <- min(x[w > 0])
  if (p < sum(w[x == least]) / sum(w)) least else survey:::qrule_math(x, w, p)
})"""


@THIN
def test_quantiles(r, design, domain):
    r.run(QUANTILE)
    table = svt.quantile("cost", design, [0.1, 0.5, 0.75], by=by_of(domain)[0], method="weighted")
    expected = each_cell(r, table, "unclass(quantiles(~cost, cell, c(0.1, 0.5, 0.75))$cost)")
    ours = table.tidy()[["estimate", "conf_low", "conf_high", "std_error"]]
    assert_allclose(ours, expected.reshape(-1, 4), rtol=1e-6)
    expected = each_cell(
        r, table, "quantiles(~cost, cell, c(0.1, 0.5, 0.75), alpha = 0.2)$cost[, 2:3]"
    )
    assert_allclose(table.confint(0.8), expected.reshape(-1, 2), rtol=1e-6)


@THIN
def test_rao_scott(r, design, domain):
    table = svt.crosstab("k", "hits", design, method="weighted")
    r.run("found <- svychisq(~k + hits, des)")
    expected = r.array("with(found, c(statistic, parameter, p.value))")
    assert_allclose(table.test, expected, rtol=1e-6)
    assert_allclose(table.coef, r.array("prop.table(svytable(~k + hits, des))").ravel(), rtol=1e-6)


@pytest.mark.parametrize("rule", ["remove", "certainty", "adjust", "average"])
def test_lonely_psus(r, rule):
    table = survey_table(1).query("s != 0 or c == 0").rename(columns={"g": "k"})
    r.put("d", table)
    r.run(f"options(survey.lonely.psu = '{rule}')")
    r.run("des <- svydesign(~c, strata = ~s, weights = ~w, data = d, nest = TRUE)")
    design = svt.Design(table, "w", strata="s", psu="c", lonely_psu=rule)
    ours = svt.mean("y", design, by="k", method="weighted")
    assert_allclose(ours.se, r.array("SE(svyby(~y, ~k, des, svymean))"), rtol=1e-6)


def test_quantiles_of_tied_values_under_equal_weights(r):
    table = pd.DataFrame({"w": 2.0, "y": np.random.default_rng(0).integers(12, size=200)})
    q = [0, 0.05, 0.25, (table.y <= 5).mean(), 0.9, 1]
    r.put("d", table)
    r.put("q", q)
    expected = r.array("unclass(svyquantile(~y, svydesign(~1, weights = ~w, data = d), q)$y)")
    ours = svt.quantile("y", svt.Design(table, "w"), q, method="weighted").tidy()
    assert_allclose(ours.estimate, expected[:, 0])
    # Where the share at or below the estimate is q, survey's interval is centred as ours is.
    columns = ["estimate", "conf_low", "conf_high", "std_error"]
    assert_allclose(ours.loc[[3, 5], columns], expected[[3, 5]], rtol=1e-6)
    assert (ours.conf_low <= expected[:, 1]).all()
