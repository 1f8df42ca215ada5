import numpy as np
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
