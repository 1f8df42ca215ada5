"""A paper's tables and figures: their numbers against survey's, their layout, and users' text."""

import csv
import html
import re
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import THIN, design_of, outcome_table

TABLE = outcome_table().assign(
    cost=lambda d: d.cost.mask(d.z > 1.3), grade=lambda d: d.grade.mask(d.x > 0.9)
)
DESIGN = design_of(TABLE)
_SURVEYS = """
cells <- function(name, kind, by, design) {
  design <- subset(design, !is.na(design$variables[[name]]) & !is.na(design$variables[[by]]))
  y <- reformulate(if (kind == "share") sprintf("factor(%s)", name) else name)
  groups <- lapply(sort(unique(design$variables[[by]])), function(g) design[design$variables[[by]] == g, ])
  each <- sapply(c(list(design), groups), function(part) switch(kind,
    mean = c(coef(svymean(y, part)), sqrt(coef(svyvar(y, part))), SE(svymean(y, part))),
    median = coef(svyquantile(y, part, 1:3 / 4)),
    share = c(coef(svymean(y, part)), SE(svymean(y, part)))
  ))
  model <- reformulate(sprintf("factor(%s)", by), name)
  p <- switch(kind,
    mean = regTermTest(svyglm(model, design), model[-2])$p,
    median = svyranktest(model, design, test = "KruskalWallis")$p.value,
    share = svychisq(reformulate(c(name, by)), design)$p.value
  )
  c(t(each), p)
}
"""


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def assert_surveys(r, design, kinds, by):
    """`design` is R's too."""
    r.run(_SURVEYS)
    names = {f"factor({name})" if kind == "share" else name: name for name, kind in kinds.items()}
    medians = [name for name, kind in kinds.items() if kind == "median"]
    found = svt.describe(list(names), design, by=by, median=medians).tidy()
    for text, name in names.items():
        own = found[found.variable == text]
        errors = own.std_error[own.statistic.isin(["mean", "share"])]
        theirs = r.array(f"cells('{name}', '{kinds[name]}', '{by}', design)")
        assert_allclose([*own.estimate, *errors], theirs[:-1], rtol=1e-6, err_msg=name)
        # survey's rank of tied values depends a little on the order of their rows, and ours does not.
        is_tied = kinds[name] == "median" and design.data[name].dropna().duplicated().any()
        assert_allclose(own.p_value, theirs[-1], rtol=0.05 if is_tied else 1e-6, err_msg=name)
    return found


@THIN
@pytest.mark.parametrize("by", ["event", "grade"])
def test_describe_is_surveys_cell_by_cell(r, by):
    r.put("d", TABLE)
    r.run("design <- svydesign(~c, strata = ~s, weights = ~w, nest = TRUE, data = d)")
    found = assert_surveys(r, DESIGN, {"cost": "mean", "y": "median", "k": "share"}, by)
    kept = TABLE[TABLE[by].notna()]
    counts = pd.crosstab(kept.k, kept[by])
    assert (
        found.query("variable == 'factor(k)' and group.notna()").n.tolist()
        == counts.to_numpy().ravel().tolist()
    )
    assert found.missing.iloc[0] == kept.cost.isna().sum()


def test_and_on_nhanes_iii(r, real_data):
    people = svt.read(real_data / "nhanes3.sas7bdat")
    r.put("d", people)
    r.run("design <- svydesign(~psu, strata = ~strata, weights = ~wt_mh, nest = TRUE, data = d)")
    kinds = dict.fromkeys(["age", "bmi", "sbp", "pir"], "mean") | dict.fromkeys(
        ["bpb", "trig"], "median"
    )
    kinds |= dict.fromkeys(["sex", "race", "region", "educ", "htn"], "share")
    assert_surveys(r, svt.Design(people, "wt_mh", strata="strata", psu="psu"), kinds, "smk")


@THIN
def test_row_percentages_a_logical_line_and_flags():
    table = svt.describe(["k", "x > 0.97"], DESIGN, by="event", percent="row", tests=False)
    found = table.tidy().query("variable == 'k' and group.notna()")
    assert_allclose(
        found.estimate, svt.mean("factor(event)", DESIGN, by="k", method="weighted").coef
    )
    [line] = [line for line in str(table).splitlines() if line.startswith("x > 0.97")]
    assert re.fullmatch(
        rf"x > 0.97, n \(%\) +{(TABLE.x > 0.97).sum()} \(100.0\)( +\d+ \([\d.]+\)\*){{2}}", line
    )
    assert "* Unreliable" in str(table)


@pytest.mark.parametrize("method", ["weighted", "auto", "TWT3"])
def test_describe_is_the_plain_calls_after_imputation_in_a_raked_domain(method):
    design = DESIGN.with_replicates().rake({"event": {0: 5, 1: 5}}).subset("t > 0.03")
    options = {"method": method, "imputations": {"v": ["y", "z"]}}
    with warnings.catch_warnings(action="ignore", category=svt.SvytrimWarning):
        found = svt.describe("v", design, by="k", **options).tidy()
        expected = [
            make("v", design, by=by, **options) for make in (svt.mean, svt.sd) for by in (None, "k")
        ]
    assert_allclose(
        found[["estimate", "std_error"]],
        pd.concat(own.tidy() for own in expected)[["estimate", "std_error"]],
    )
    assert 0 < found.p_value[0] < 1


@pytest.mark.parametrize("form", ["sav", "sav without labels", "rds"])
def test_labels_come_from_the_file(r, tmp_path, form):
    table = pd.DataFrame({"q1": TABLE.event + 1, "q2": TABLE.y, "w": TABLE.w})
    labels = {
        "column_labels": ["Smokes", "Score", None],
        "variable_value_labels": {"q1": {1: "No", 2: "Yes"}},
    }
    pyreadstat.write_sav(table, path := (tmp_path / "a.sav").as_posix(), **labels)
    if form == "rds":
        r.run(f"saveRDS(haven::read_sav('{path}'), '{(path := path + '.rds')}')")
    design = svt.Design(svt.read(path, labels=form != "sav without labels"), "w")
    assert re.search(
        r"No +Yes.*Score, mean \(SD\).*by Smokes",
        str(svt.describe("q2", design, by="q1")),
        re.DOTALL,
    )
    rows = svt.fit("q2 ~ factor(q1)", design).table()
    assert re.search(r"Smokes\n  No +0 +reference\n  Yes ", str(rows))
    assert "Score" not in str(svt.describe("q2", design.assign(q2="2 * q2")))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"median": "z"}, "Add that to the variables"),
        ({"median": "k"}, "a median needs numbers"),
        ({"by": ["k", "event"]}, r"interaction\(k, event\)"),
        ({"by": "x"}, "a number to cut"),
        ({"percent": "row"}, "does not apply"),
        ({"tests": True}, "does not apply"),
        ({"labels": {"yy": "Y"}}, "Did you mean 'y'"),
    ],
)
def test_describes_refusals(arguments, message):
    with pytest.raises(svt.SvytrimError, match=message):
        svt.describe(["y", "k"], DESIGN, **arguments)


@THIN
@pytest.mark.parametrize(
    ("formula", "family", "labels"),
    [
        ("event ~ x + k", "binomial", "x|k|a*|b|c"),
        ("event ~ C(k, Treatment('b')) + I(x > 0)", "binomial", "k|a|b*|c|I(x > 0)"),
        ("event ~ k * x", "binomial", "k (at x = 0)|a*|b|c|x (at k = a)|k × x|b|c"),
        ("event ~ 0 + k + poly(x, 2)", "binomial", "k|a|b|c|poly(x, 2)|1|2"),
        ("event ~ C(k, Sum)", "binomial", "k|S.a|S.b"),
        ("grade ~ k", "ordinal", "k|a*|b|c"),
        ("k ~ factor(rare)", "multinomial", "b, against a|rare|0*|1|c, against a|rare|0*|1"),
        ("Surv(time, died) ~ k + strata(rare)", "cox", "k|a*|b|c"),
    ],
)
def test_a_models_table_and_forest_have_its_rows(formula, family, labels):
    fit = svt.fit(formula, DESIGN, family)
    ax = fit.plot("forest", exponentiate=True).axes[0]
    pairs = zip(ax.get_yticklabels(), ax.child_axes[0].get_yticklabels(), strict=True)
    drawn = [own.get_text().strip() + "*" * (text.get_text() == "reference") for own, text in pairs]
    assert "|".join(drawn) == labels
    assert ax.get_xscale() == "log"
    assert ax.lines[0].get_xdata()[0] == 1
    found, columns = (
        fit.table(exponentiate=True).tidy(),
        ["estimate", "conf_low", "conf_high", "p_value"],
    )
    assert (found.estimate[found.reference] == 1).all()
    own = found[~found.reference].set_index("term")
    assert_allclose(
        own[columns], fit.tidy(exponentiate=True).set_index("term").loc[own.index, columns]
    )
    assert_allclose([line.get_xdata()[0] for line in ax.lines[1:]], found.estimate)


def test_the_weighted_fit_can_stand_beside_autos():
    options = {"family": "binomial", "small_sample": True}
    fit, plain = (
        svt.fit("event ~ x", DESIGN, method=each, **options) for each in ("auto", "weighted")
    )
    found = fit.table(weighted=True, level=0.9).tidy()
    assert_allclose(found[["weighted_conf_low", "weighted_conf_high"]], plain.confint(0.9))
    with pytest.raises(svt.SvytrimError, match="a table of each fit"):
        plain.table(weighted=True)


def test_curves_are_drawn_with_their_bands():
    margins = svt.fit("event ~ x + k", DESIGN, "binomial").margins(
        "x", by="k", at={"x": np.linspace(-1, 1, 5)}
    )
    [ax] = margins.plot(labels={"x": "Dose, in $"}).axes
    assert_allclose(np.concatenate([line.get_ydata() for line in ax.lines]), margins.coef)
    assert (len(ax.collections), ax.get_xlabel()) == (3, r"Dose, in \$")
    [ax] = margins.plot("dots").axes
    assert sum(len(own.get_segments()) for own in ax.collections) == 15
    [line] = (
        svt.survival("Surv(month, died)", DESIGN.assign(month="ceiling(time)"), times=5)
        .plot()
        .axes[0]
        .lines
    )
    assert (line.get_drawstyle(), line.get_xydata()[0].tolist(), len(line.get_xdata())) == (
        "steps-post",
        [0, 1],
        16,
    )
    with pytest.raises(svt.SvytrimError, match="kind='dots'"):
        svt.mean("y", DESIGN, by="k").plot("curve")


def test_users_text_stays_text_in_every_format(tmp_path):
    nasty = r"=1+1 <b>{{m^2}}</b> \input{x} 5% a_b *c* | $d$ & svytrim0text"
    design = DESIGN.assign(g=np.where(TABLE.event, nasty, "plain"))
    table = svt.describe(["g", "y"], design, by="g", labels={"y": nasty})
    for suffix in "html", "tex", "md", "csv":
        table.save(tmp_path / f"t.{suffix}")
    page, latex, markdown = (
        (tmp_path / f"t.{s}").read_text(encoding="utf-8") for s in ("html", "tex", "md")
    )
    assert page.count(html.escape(nasty)) == table._repr_html_().count(html.escape(nasty)) == 3
    assert (
        latex.count(r"\textbackslash{}input\{x\} 5\% a\_b {*}c{*} \textbar{} \$d\$ \& svytrim0text")
        == 3
    )
    assert markdown.count(r"&lt;/b&gt; \\input{x} 5% a\_b \*c\* \| \$d\$ &amp;") == 3
    with (tmp_path / "t.csv").open(encoding="utf-8") as file:
        cells = [cell for row in csv.reader(file) for cell in row if nasty in cell]
    assert [cell[0] for cell in cells] == ["'"] * 3
    with pytest.raises(svt.SvytrimError, match="overwrite=True"):
        table.save(tmp_path / "t.md")


@pytest.mark.parametrize(
    ("method", "sentence"),
    [
        ("weighted", "The design's weights were used in full."),
        ("unweighted", "Every row was given the same weight."),
        (
            svt.Trim(2),
            r"Trimming held \d+ weights at a bound, and took the design effect from 1.\d+ to 1.",
        ),
        ("auto", r"auto moved no coefficient more than 0.6 .*; its largest move was 0.\d+, in"),
        ("PWTF2", r"PWTF2's largest move from a weighted estimate was [\d.]+ standard errors, in"),
    ],
)
def test_a_summary_leads_with_the_estimates(method, sentence):
    with warnings.catch_warnings(action="ignore", category=svt.SvytrimWarning):
        _, estimates, remarks, *_, last = str(svt.fit("y ~ k", DESIGN, method=method)).split("\n\n")
    assert "k[T.b]" in estimates
    assert re.match(sentence, " ".join(remarks.split()))
    assert "The reference level is k = a." in remarks
    assert [line.split(":")[0] for line in last.splitlines() if line[0] != " "] == [
        "Design",
        "Method",
    ]


def labelled_design(tmp_path):
    """Yes is coded 1 and No 2, as in most surveys."""
    table = TABLE[["s", "c", "w", "x"]].assign(q1=2 - TABLE.event, q2=1 + (TABLE.z > 0))
    pyreadstat.write_sav(
        table,
        tmp_path / "survey.sav",
        column_labels={"q1": "Smokes", "q2": "Drinks"},
        variable_value_labels={name: {1: "Yes", 2: "No"} for name in ("q1", "q2")},
    )
    return svt.Design(svt.read(tmp_path / "survey.sav"), "w", strata="s", psu="c")


def test_a_model_of_no_warns_and_says_so_in_every_output(tmp_path):
    design = labelled_design(tmp_path)
    with pytest.warns(svt.SvytrimWarning, match="chance that q1 is 'No'") as caught:
        fit = svt.fit("q1 ~ x", design, "binomial", method="weighted")
    yes, no = (
        svt.fit(formula, design, "binomial", method="weighted")
        for formula in re.findall('"(.*?)"', str(caught[0].message))
    )
    assert_allclose([no.coef, -yes.coef], [fit.coef] * 2)
    assert "The event is Smokes = No." in str(fit.table())
    assert "The event is Smokes = No." in fit.plot("forest").axes[0].get_xlabel()
    assert "Smokes = No" in fit.margins("x", at={"x": [-1, 0, 1]}).plot().axes[0].get_ylabel()


def test_a_reordered_column_keeps_its_label_and_a_computed_one_does_not(tmp_path):
    design = labelled_design(tmp_path)
    fit = svt.fit("x ~ q2", design.assign(q2="relevel(q2, ref='No')"))
    assert fit.table().tidy().label.tolist() == ["Intercept", "No", "Yes"]
    assert "Drinks" in str(fit.table())
    assert "Drinks" not in str(svt.fit("x ~ q2", design.assign(q2="q2 == 'No'")).table())
    fit = svt.fit("q1 == 'Yes' ~ x + q2", design, "binomial")
    figure = fit.margins("x", at={"q2": ["Yes", "No"], "x": [-1, 0, 1]}).plot()
    assert figure.legends[0].get_title().get_text() == "Drinks"
