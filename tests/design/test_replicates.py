import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.oracle import assert_matches
from support.samples import METHODS, design_of, survey_table
from svytrim._design.resampling import hadamard

TABLE = survey_table().assign(x=lambda d: d.x.mask(d.index % 13 == 0))
PAIRED = survey_table(strata=11, psus=2)
FACTORS = np.random.default_rng(0).uniform(0.4, 1.6, (600, 80))
NAMES = [f"REPWTP{k}" for k in range(1, 81)]
SUPPLIED = pd.concat(
    [TABLE.assign(REPWTP=1), pd.DataFrame(FACTORS * TABLE.w.to_numpy()[:, None], columns=NAMES)],
    axis=1,
)
RSCALES = np.linspace(0.5, 0.9, 80)


def supplied(kind="sdr", table=SUPPLIED, pattern=r"REPWTP\d+", **options):
    return svt.Design(table, "w", replicates=svt.Replicates(pattern, kind, **options))


@pytest.mark.parametrize("mse", [False, True])
@pytest.mark.parametrize(
    ("formula", "family"), [("y ~ x + g", "gaussian"), ("event ~ x + g", "quasibinomial")]
)
@pytest.mark.parametrize(
    ("kind", "options", "code"),
    [
        ("jk1", {}, "'JK1'"),
        ("jk2", {}, "'JK2'"),
        ("jkn", {"rscales": RSCALES}, "'JKn', rscales = rs"),
        ("brr", {}, "'BRR'"),
        ("fay", {"rho": 0.3}, "'Fay', rho = 0.3"),
        ("bootstrap", {}, "'bootstrap'"),
        ("sdr", {}, "'successive-difference'"),
        ("other", {"scale": 0.2, "rscales": RSCALES}, "'other', scale = 0.2, rscales = rs"),
        ("brr", {"scale": 0.07}, "'other', scale = 0.07, rscales = rep(1, 80)"),
    ],
)
def test_supplied_replicates_against_r(r, kind, options, code, formula, family, mse):
    r.put("d", TABLE)
    r.put("rw", SUPPLIED[NAMES])
    r.put("rs", RSCALES)
    r.run(f"""des <- suppressWarnings(svrepdesign(data = d, weights = ~w,
              repweights = as.matrix(rw), mse = {str(mse).upper()}, type = {code}))""")
    fit = svt.fit(
        formula, supplied(kind, mse=mse, **options).subset("z > -1"), family, method="weighted"
    )
    assert_matches(fit, r.svyglm(formula, "subset(des, z > -1)", f"{family}()"))


@pytest.mark.parametrize("domain", ["z > -9", "s > 1 & !(s == 3 & c == 0)"])
@pytest.mark.parametrize(
    ("kind", "options"), [("brr", {}), ("fay", {"rho": 0.5}), ("bootstrap", {"count": 40})]
)
def test_our_replicates_handed_to_r(r, kind, options, domain):
    design = design_of(PAIRED).with_replicates(kind, **options)
    r.put("d", PAIRED)
    r.put("rw", design.replicate_weights)
    code = {"brr": "'BRR'", "fay": "'Fay', rho = 0.5", "bootstrap": "'bootstrap'"}[kind]
    r.run(f"des <- svrepdesign(data = d, weights = ~w, repweights = as.matrix(rw), type = {code})")
    expected = r.svyglm("event ~ x", f"subset(des, {domain})", "quasibinomial()")
    assert_matches(
        svt.fit("event ~ x", design.subset(domain), "binomial", method="weighted"), expected
    )
    # The same weights as supplied columns, whose rank has to be found numerically.
    table = pd.concat([PAIRED, design.replicate_weights], axis=1)
    again = supplied("other", table, r"replicate_\d+", **design.replicate_weights.attrs)
    assert_matches(
        svt.fit("event ~ x", again.subset(domain), "binomial", method="weighted"), expected
    )


def test_hadamard_matrices_are_orthogonal_and_small():
    for least in range(2, 130):
        matrix = hadamard(least).astype(int)
        assert (matrix.T @ matrix == len(matrix) * np.eye(len(matrix))).all()
        assert (matrix[:, 0] == 1).all()
        assert least <= len(matrix) < least + 12


@pytest.mark.parametrize("lonely", ["remove", "adjust"])
@pytest.mark.parametrize(
    ("kind", "options", "tolerance"),
    [
        ("brr", {}, 1e-12),
        ("fay", {"rho": 0.3}, 1e-12),
        ("bootstrap", {"count": 4000}, 4 * np.sqrt(2 / 4000)),
    ],
)
def test_replicates_give_the_exact_variance_of_a_total(kind, options, tolerance, lonely):
    table = (TABLE if kind == "bootstrap" else PAIRED).query("s > 0 or c == 0")
    table = table.assign(f=0.05 * table.s)
    weights = (
        design_of(table, fpc="f", lonely_psu=lonely)
        .with_replicates(kind, **options)
        .replicate_weights
    )
    totals = (table.w * table.z).groupby([table.s, table.c]).sum()
    each = (
        totals.groupby("s").var() * totals.groupby("s").size() * (1 - table.groupby("s").f.first())
    )
    exact = each.sum() + (lonely == "adjust") * totals[0, 0] ** 2
    assert_allclose(
        weights.attrs["rscales"] @ (table.z @ weights - totals.sum()) ** 2, exact, rtol=tolerance
    )
    assert (weights >= 0).all(axis=None)


def test_a_flag_is_not_a_replicate():
    assert supplied().replicate_weights.shape == (600, 80)
    with pytest.warns(svt.SvytrimWarning, match="'REPWTP' is constant or all zero"):
        supplied(pattern=r"REPWTP\d*")


def test_an_all_zero_replicate_is_reported_twice():
    with pytest.warns(svt.SvytrimWarning, match="'REPWTP7' is constant or all zero"):
        design = supplied(table=SUPPLIED.assign(REPWTP7=0))
    with pytest.warns(svt.SvytrimWarning, match="failed in 1 of 80"):
        svt.fit("y ~ x", design)


def test_factors_in_place_of_weights():
    table = SUPPLIED.assign(**dict(zip(NAMES, FACTORS.T, strict=True)))
    assert_allclose(supplied(table=table, combined=False).replicate_weights, SUPPLIED[NAMES])
    with pytest.raises(svt.SvytrimError, match="combined="):
        supplied(table=table)


@pytest.mark.filterwarnings("ignore:(MCMC has not settled|.*predicted weight)")
@pytest.mark.parametrize(("formula", "family"), [("y ~ x", "gaussian"), ("event ~ x", "binomial")])
@pytest.mark.filterwarnings("ignore:The 8 replicates leave out")
def test_every_method_works_with_negative_replicate_weights(formula, family):
    table = SUPPLIED.copy()
    table.loc[::50, NAMES[::2]] *= -0.3
    design = supplied(table=table, pattern=NAMES[:8])
    found = svt.compare(formula, design, family, methods=METHODS, seed=1).tidy()
    assert np.isfinite(found[["estimate", "std_error", "bias", "rmse"]]).all(axis=None)
    if family == "gaussian":
        rows = table.dropna()
        x = np.column_stack([np.ones(len(rows)), rows.x])
        each = [
            np.linalg.solve(x.T * w.to_numpy() @ x, x.T * w.to_numpy() @ rows.y)
            for _, w in rows[NAMES[:8]].items()
        ]
        assert_allclose(found.query("method == 'weighted'").std_error, 2 * np.std(each, axis=0))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: supplied(pattern="REPWT"), "whole names"),
        (lambda: supplied(pattern="REPWTP(1"), "no regular expression"),
        (lambda: supplied(pattern=r"w|REPWTP\d+"), "include the weights"),
        (lambda: supplied("fay"), "rho"),
        (lambda: supplied("jkn"), "rscales"),
        (lambda: supplied("brr", rho=0.5), "does not apply"),
        (lambda: supplied(rscales=[1, 2]), "2 values for 80"),
        (
            lambda: supplied(table=SUPPLIED.assign(REPWTP3=TABLE.x)),
            "'REPWTP3' is missing in 47 rows",
        ),
        (lambda: supplied(table=SUPPLIED.assign(w=TABLE.w * (TABLE.index > 1))), "zero in 2 rows"),
        (lambda: supplied().with_replicates(), "already"),
        (
            lambda: design_of(SUPPLIED, replicates=svt.Replicates(NAMES, "sdr")),
            "strata= does not apply",
        ),
        (lambda: design_of(TABLE).with_replicates("brr"), "5 strata have more"),
        (lambda: design_of(PAIRED).with_replicates("brr", count=9), "does not apply"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(svt.SvytrimError, match=message):
        make()


def test_workers_change_nothing():
    one, two = (svt.compare("y ~ x", design_of(TABLE), n_jobs=n).tidy() for n in (1, 2))
    pd.testing.assert_frame_equal(one, two)


@pytest.mark.filterwarnings("ignore:(MCMC has not settled|.*predicted weight)")
def test_recs(real_data):
    table = pd.read_csv(real_data / "recs2015_brr.csv")
    design = svt.Design(
        table, "NWEIGHT", replicates=svt.Replicates(r"BRRWT\d+", "fay", rho=0.5, mse=True)
    )
    fit = svt.fit("TOTALDOL ~ 1", design, method="weighted")
    assert (round(fit.coef.iloc[0], 3), round(fit.se.iloc[0], 4)) == (1859.397, 15.5932)
    methods = [*METHODS, svt.Trim(rule="potter"), svt.PredictWeights(form="exponential")]
    found = svt.compare("TOTALDOL ~ TOTSQFT_EN", design, methods=methods, seed=1).tidy()
    assert found.method.nunique() == len(methods)
    assert (found.rmse > 0).all()


@pytest.mark.parametrize("columns", ["REP[1-9]", [f"REP{k}" for k in range(1, 12)]])
def test_replicates_that_leave_out_their_siblings_warn(columns):
    table = survey_table()
    names = [f"REP{k}" for k in range(1, 13)]
    table[names] = design_of(table).with_replicates("bootstrap", count=12).replicate_weights
    table["REP0"], table["OTHER1"] = table.w, table.REP1

    def make(columns):
        return svt.Design(table, "w", replicates=svt.Replicates(columns, "bootstrap"))

    with pytest.warns(svt.SvytrimWarning, match=r"leave out [13] columns? named like.*'REP12'"):
        make(columns)
    with pytest.warns(svt.SvytrimWarning, match="'REP0' is the sampling weight itself"):
        make(r"REP\d+")
    assert make(r"REP[1-9]\d*").replicate_weights.shape[1] == 12


def test_a_census_has_no_replicates_to_take_through_its_weighting_steps():
    table = survey_table().assign(population=4)
    design = design_of(table, fpc="population").with_replicates()
    design = design.trim(3).poststratify("g", {"a": 1e4, "b": 1e4, "c": 1e4})
    assert design.replicate_weights.shape == (len(table), 0)
    mean = svt.mean("y", design)
    assert_allclose([*mean.coef, *mean.se], [np.average(table.y, weights=design.weights), 0])


@pytest.mark.parametrize("kind", ["jackknife", "brr", "bootstrap"])
def test_a_census_has_the_same_interval_with_replicates(kind):
    """Strata 0 to 4 were taken whole."""
    row = np.arange(40)
    table = pd.DataFrame({"y": np.sin(row), "s": row // 2, "f": np.where(row < 10, 1, 0.1)})
    for rows in table, table[:10]:
        design = svt.Design(rows, strata="s", fpc="f")
        for each in design, design.with_replicates(kind):
            found = svt.mean("y", each.subset("s < 5"), method="weighted")
            assert_allclose(found.confint(), table.y[:10].mean())
            assert found.df.item() == 5


def test_a_cap_on_supplied_replicates_warns_of_what_it_may_undo():
    table = survey_table()
    made = svt.Design(table, "w", strata="s", psu="c").with_replicates()
    supplied = svt.Design(
        table.join(made.replicate_weights),
        "w",
        replicates=svt.Replicates(r"replicate_\d+", "other", scale=0.75),
    )
    for capped in (lambda: supplied.trim(2), lambda: svt.mean("y", supplied, method="TWT3")):
        with pytest.warns(svt.SvytrimWarning, match="do not show whether they were raked"):
            capped()
    targets = supplied.margins("g")
    with pytest.warns(svt.SvytrimWarning, match="the share of g = . has gone from"):
        supplied.rake(targets).trim(2)
    kept = supplied.rake(targets, cap=2)  # this and the rest are silent
    assert_allclose(kept.margins("g")["g"], targets["g"])
    supplied.trim(1e6)
    made.trim(2)
    svt.mean("y", supplied).compare()
