from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import design_of, survey_table

TABLE = survey_table().assign(z=lambda d: d.z.mask(d.index % 4 == 0))
COMPLETED = [
    TABLE.assign(z=TABLE.z.where(TABLE.z.notna(), np.random.default_rng(k).normal(size=600)))
    for k in range(4)
]


@pytest.mark.parametrize(
    ("formula", "family"), [("y ~ x + z", "gaussian"), ("event ~ z", "quasibinomial")]
)
def test_against_mitools_with_a_domain_that_was_imputed(r, formula, family):
    for k, table in enumerate(COMPLETED):
        r.put(f"d{k}", table)
    r.run(f"""
        fits <- lapply(list(d0, d1, d2, d3), function(d) {{
          des <- svydesign(~c, strata = ~s, weights = ~w, data = d, nest = TRUE)
          tight({formula}, subset(des, z > -1), {family}())
        }})
        pooled <- mitools::MIcombine(fits, df.complete = fits[[1]]$df.residual)""")
    fit = svt.fit(
        formula, design_of(TABLE).subset("z > -1"), family, method="weighted", imputations=COMPLETED
    )
    assert_allclose(fit.coef, r.array("coef(pooled)"), rtol=1e-6)
    assert_allclose(fit.vcov, r.array("vcov(pooled)"), rtol=1e-6)
    assert_allclose(fit.df, r.array("pooled$df"), rtol=1e-6)
    assert_allclose(
        fit.confint().conf_high,
        r.array("with(pooled, coefficients + qt(0.975, df) * sqrt(diag(variance)))"),
        rtol=1e-6,
    )


def test_compare_combines_as_fit_does():
    design = design_of(TABLE).with_replicates()
    imputed = [table[["z"]] for table in COMPLETED]
    table = svt.compare("y ~ z", design, methods=["pool"], imputations=imputed).tidy()
    fit = svt.fit("y ~ z", design, method="pool", interval="replicate", imputations=COMPLETED)
    shared = ["estimate", "std_error", "conf_low", "conf_high"]
    assert_allclose(table[shared], fit.tidy()[shared])
    assert fit.draws.shape == (4 * 4000, 2)
    assert "Rubin's rules over 4 imputations" in " ".join(str(fit).split())
    assert fit.details["cuts"].imputation.nunique() == 4


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (COMPLETED[1].head(599), "same order"),
        (COMPLETED[1].iloc[::-1].reset_index(drop=True), "same order"),
        (COMPLETED[1][["z"]].iloc[::-1], "same order"),
        (
            COMPLETED[1].assign(g=TABLE.g.astype(str).replace("c", "b")),
            r"different coefficients \('g\[T.c\]'\)",
        ),
    ],
)
def test_tables_that_do_not_line_up_are_refused(second, message):
    with pytest.raises(svt.SvytrimError, match=message):
        svt.fit("y ~ z + g", design_of(TABLE), imputations=[COMPLETED[0], second])


def test_an_event_that_changes_is_refused():
    words = TABLE.event.map({0: "no", 1: "yes"})
    tables = [
        TABLE.assign(v=words),
        TABLE.assign(v=words.astype("category").cat.reorder_categories(["yes", "no"])),
    ]
    with pytest.raises(svt.SvytrimError, match="code the response differently"):
        svt.fit("v ~ x", design_of(TABLE), "binomial", imputations=tables)


@pytest.mark.parametrize("assigned", [False, True])
def test_bands_found_in_each_imputation_are_matched_by_their_order(assigned):
    bands = "cut(z, quantile(z), include.lowest=TRUE)"
    design = svt.Design(TABLE.assign(w=1), "w")
    design, bands = (design.assign(band=bands), "band") if assigned else (design, bands)
    with pytest.warns(svt.SvytrimWarning, match="its own breaks"):
        shares = svt.mean(bands, design, imputations=[table[["z"]] for table in COMPLETED])
    assert_allclose(shares.coef, [0.25] * 4)


def test_fixed_bands_keep_their_labels_where_an_imputation_leaves_one_empty():
    tables = [pd.DataFrame({"z": [k + 0.5, k + 1.5] * 20, "w": 1}) for k in (0, 1)]
    design = svt.Design(tables[0], "w").assign(band="cut(z, 0:3)")
    assert_allclose(svt.mean("band", design, imputations=tables).coef, [0.25, 0.5, 0.25])


def test_imputations_that_are_never_used_are_warned_of():
    for ask in (
        partial(svt.fit, "y ~ x"),
        partial(svt.mean, "y"),
        partial(svt.compare, "y ~ x", methods="TWT3"),
    ):
        with pytest.warns(svt.SvytrimWarning, match="All 4 imputations give the same"):
            ask(design_of(TABLE), imputations=COMPLETED)


def test_a_crosstabs_test_has_the_degrees_of_freedom_of_its_contrast():
    rows = np.arange(1000)
    tables = [
        pd.DataFrame(
            {"a": rows >= 500, "b": np.where(rows < 500, rows < 250, rows < 500 + ones), "w": 1}
        )
        for ones in (285, 300, 310, 320, 335)
    ]
    design, options = svt.Design(tables[0], "w"), {"imputations": tables, "method": "weighted"}
    test = svt.crosstab("a", "b", design, **options).test
    gap = svt.mean("b", design, by="a", **options).contrast([-1, 1])
    assert test.df_den == pytest.approx(gap.df.iloc[0], rel=0.1)


def test_the_test_of_the_weights_allows_for_few_imputations():
    tables = [TABLE.assign(y=TABLE.y + k * np.log(TABLE.w)) for k in (-3, 0, 3)]
    found = svt.compare("y ~ 1", design_of(TABLE), methods="weighted", imputations=tables)
    assert 2 < found.weights_test["df_den"] < 4


def test_an_imputed_census_has_one_degree_of_freedom_less_than_its_imputations():
    census = svt.Design(TABLE.assign(n=600), fpc="n")
    tables = [table[["z"]] for table in COMPLETED]
    assert svt.mean("z", census, imputations=tables, method="weighted").df.iloc[0] == 3
