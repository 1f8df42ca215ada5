"""Estimates as tables, tables side by side, banners, and their files."""

import re

import docx
import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import THIN, design_of, outcome_table
from svytrim._cli.main import main

pytestmark = THIN
TABLE = outcome_table().assign(
    g=lambda d: d.k, k=lambda d: np.where(d.index % 7 < 3, "high", "low")
)
TABLE = TABLE.assign(time=(TABLE.cost / 10).round(), gap=TABLE.g.mask(TABLE.z > 1))
DESIGN = design_of(TABLE)
FIT = svt.fit("event ~ g * k + x", DESIGN, "binomial")
ESTIMATES = {
    "mean": lambda: svt.mean("cost", DESIGN, by=["g", "k"]),
    "shares": lambda: svt.mean(["g", "event"], DESIGN),
    "shares by": lambda: svt.mean("g", DESIGN, by="k"),
    "total": lambda: svt.total("cost", DESIGN, by="g"),
    "ratio": lambda: svt.ratio("hits", "count", DESIGN),
    "quantile": lambda: svt.quantile("cost", DESIGN, [0.25, 0.5], by="k"),
    "crosstab": lambda: svt.crosstab("g", "k", DESIGN, percent="column"),
    "curves": lambda: svt.survival("Surv(time, died)", DESIGN, by="k", times=[5, 10]),
    "margins": lambda: FIT.margins("g", by="k"),
    "ratios": lambda: FIT.margins("g", at={"x": [0, 1]}, contrast="ratio"),
    "slopes": lambda: FIT.slopes("x", by="g"),
    "ordinal": lambda: svt.fit("grade ~ k", DESIGN, "ordinal").margins("k", contrast="difference"),
    "contrast": lambda: FIT.margins("g", contrast="difference").contrast([1, -1]),
}
_CELL = re.compile(r"(-?[\d,.]+) \((-?[\d,.]+) to (-?[\d,.]+)\)")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def printed(table):
    found = _CELL.findall(str(table))
    return np.array([[float(own.replace(",", "")) for own in cell] for cell in found])


def lines(table):
    return [re.split(r"  +", line.strip()) for line in str(table).split("\n\n")[0].splitlines()]


@pytest.mark.parametrize("kind", ESTIMATES)
def test_a_table_prints_each_estimate_once_with_its_interval(kind):
    found = ESTIMATES[kind]()
    expected = found.tidy(level=0.9)[["estimate", "conf_low", "conf_high"]].to_numpy()
    shown = printed(found.table(digits=6, level=0.9))
    assert_allclose(shown[shown[:, 0].argsort()], expected[expected[:, 0].argsort()], atol=1e-6)
    assert "90% interval" in str(found.table(level=0.9))
    assert found.methods_text()
    assert found.plot(kind="dots").axes


def test_each_estimate_is_in_its_own_row_and_column():
    found = svt.crosstab("g", "k", DESIGN, percent="column")
    header, _, _, *rows = lines(found.table(percent=True))[1:]
    for level, *cells in rows:
        for column, cell in zip(header, cells, strict=True):
            assert cell.startswith(f"{100 * found.coef[column, level, 'share']:.1f} (")
    risks = FIT.margins("g", by="k", contrast="difference")
    rows = lines(risks.table(percent=True, digits=2, labels={"k": "Kind"}))[2:]
    assert [row[0] for row in rows[:5]] == ["Kind", "high", "a", "b", "c"]
    assert rows[2][1] == "reference"
    assert rows[4][1].startswith(f"{100 * risks.coef['high', 'c', 'event']:.2f} (")


def test_flags_and_thin_evidence_get_footnotes():
    rare = svt.mean("z > 2.2", DESIGN, by="s", method="weighted")
    text = str(rare.table(percent=True))
    assert text.count(")*") == (rare.flags == "NCHS: suppress").sum() > 0
    assert "* Unreliable" in text
    assert "# It rests on very few" in text


SMALL = DESIGN.assign(small="cost / 10000 - 0.01")
NO_SHARES = {
    "a mean": ESTIMATES["mean"],
    "a ratio of risks": ESTIMATES["ratios"],
    "a small mean": lambda: svt.mean("small", SMALL),
    "its slope": lambda: svt.fit("small ~ x", SMALL).slopes("x"),
    "its difference": lambda: svt.mean("small", SMALL, by="k").contrast([1, -1]),
    "a log odds ratio": lambda: FIT.contrast({"x": 0.01}),
}
SHARES = {kind: ESTIMATES[kind] for kind in ("shares", "crosstab", "curves", "slopes", "contrast")}
SHARES |= {
    "ordinal": ESTIMATES["ordinal"],
    "Poisson's risks": lambda: svt.fit("event ~ k", DESIGN, "poisson").margins("k"),
    "a linear risk": lambda: svt.fit("event ~ x", DESIGN).contrast({"x": 1}),
    "Cox's risks": lambda: svt.fit("Surv(time, died) ~ k", DESIGN, "cox").margins("k", time=5),
    "standardised": lambda: svt.mean("event", DESIGN, standardize={"k": {"high": 1, "low": 1}}),
}


@pytest.mark.parametrize("kind", NO_SHARES)
def test_what_is_no_share_has_no_percentages_however_small(kind):
    with pytest.raises(svt.SvytrimError, match="is for shares"):
        NO_SHARES[kind]().table(percent=True)


@pytest.mark.parametrize("kind", [*SHARES, "ratios"])
def test_shares_and_ratios_are_not_taken_for_logarithms(kind):
    found = (SHARES | ESTIMATES)[kind]()
    assert kind == "ratios" or re.search(r"(%|points) \(95", str(found.table(percent=True)))
    with pytest.raises(svt.SvytrimError, match="is for logarithms"):
        found.table(exponentiate=True)
    with pytest.warns(svt.SvytrimWarning, match="is for logarithms"):
        found.tidy(exponentiate=True)


@pytest.mark.parametrize(
    "estimate",
    [
        lambda design: svt.mean("v", design, by="k"),
        lambda design: svt.mean("v", design, by="k").contrast([1, -1]),
        lambda design: svt.fit("v ~ k", design).margins("k"),
        lambda design: svt.fit("v ~ x", design).contrast({"x": 1}),
    ],
)
def test_a_measurement_from_0_to_1_may_be_a_logarithm_or_a_share(estimate):
    found = estimate(DESIGN.assign(v="log(1 + 1 / (1 + y^2))"))
    assert_allclose(found.tidy(exponentiate=True).estimate, np.exp(found.coef))
    assert f"{np.exp(found.coef.iloc[0]):.3f} (" in str(found.table(exponentiate=True, digits=3))
    assert f"{100 * found.coef.iloc[0]:.3f} (" in str(found.table(percent=True, digits=3))


def test_what_is_exponentiated_says_so():
    odds = lines(FIT.contrast({"g[T.b]": 1, "g[T.c]": -1}).table(exponentiate=True))
    assert (odds[0][-2], odds[2][0]) == ("Odds ratio (95% interval)", "g[T.b] - g[T.c]")
    assert "Exponentiated mean" in str(svt.mean("log(cost)", DESIGN).table(exponentiate=True))


def test_a_fits_tests_and_counts():
    rows = TABLE.dropna(subset="gap").query("x > -0.5")
    fit = svt.fit("event ~ gap * k + I(z > 0) + x", DESIGN.subset("x > -0.5"), "binomial")
    found = fit.table(tests=True, counts=True).tidy().set_index(["variable", "label"])
    for term in "gap", "k", "gap:k", "x":
        assert_allclose(found.term_p_value[term], fit.wald_test(term).p_value)
    groups = {
        ("gap", "a"): rows.gap == "a",
        ("gap:k", "c × low"): (rows.gap == "c") & (rows.k == "low"),
        ("I(z > 0)", "I(z > 0)"): rows.z > 0,
        ("x", "x"): rows.x < np.inf,
    }
    for key, inside in groups.items():
        assert found.loc[key, ["rows", "events"]].tolist() == [
            inside.sum(),
            rows.event[inside].sum(),
        ]


@pytest.mark.parametrize(
    ("formula", "family", "events"),
    [
        ("Surv(time + 1, died)", "cox", "died"),
        ("cbind(hits, misses)", "binomial", "hits"),
        ("count", "poisson", "count"),
        ("y", "gaussian", None),
        ("grade", "multinomial", None),
    ],
)
def test_events_are_counted_where_the_response_has_them(formula, family, events):
    found = svt.fit(f"{formula} ~ g", DESIGN, family).table(tests=True, counts=True).tidy()
    found = found.query("variable == 'g'").head(3)
    assert found.rows.tolist() == TABLE.groupby("g", observed=True).size().tolist()
    expected = None if events is None else TABLE.groupby("g", observed=True)[events].sum().tolist()
    assert (found.events.tolist() if "events" in found else None) == expected


def test_fits_side_by_side_share_their_rows():
    crude = [svt.fit(f"event ~ {name}", DESIGN, "binomial") for name in ("x", "g")]
    adjusted = svt.fit("event ~ g + x + factor(s)", DESIGN, "binomial")
    table = svt.side_by_side(
        {"Crude": crude, "Adjusted": adjusted},
        exponentiate=True,
        digits=3,
        terms=["g", "x", "s"],
        labels={"factor(s)": "Stratum"},
    )
    rows = {row[0]: row[1:] for row in lines(table)[3:]}
    assert list(rows)[:6] == ["x", "g", "a", "b", "c", "Stratum"]
    assert [cell[:5] for cell in rows["c"][::2]] == [
        f"{np.exp(fit.coef['g[T.c]']):.3f}" for fit in (crude[1], adjusted)
    ]
    assert len(rows["4"]) == 2
    assert str(table).count("Crude: ") == 1 + ("Crude: Few" in str(table))
    assert set(table.tidy().result) == {"Crude", "Adjusted"}


def test_estimates_side_by_side_are_percentages_where_they_can_be():
    columns = {"Risk": FIT.margins("g"), "Ratio": FIT.margins("g", contrast="ratio")}
    [row] = [
        row for row in lines(svt.side_by_side(columns, percent=True, digits=2)) if row[0] == "c"
    ]
    assert row[1].startswith(f"{100 * columns['Risk'].coef.iloc[2]:.2f} (")
    assert row[2].startswith(f"{columns['Ratio'].coef.iloc[1]:.2f} (")


@pytest.mark.parametrize(
    ("results", "options", "message"),
    [
        ([FIT], {}, "takes a dict"),
        ({"a": FIT, "b": FIT.margins("g")}, {}, "all be fits"),
        ({"a": [FIT, FIT]}, {}, "Several of the results"),
        ({"a": [FIT.margins("g"), svt.mean("y", DESIGN, by="k")]}, {}, "different things"),
        ({"a": FIT}, {"percent": True}, "does not apply"),
        ({"a": FIT}, {"terms": ["nothing"]}, "no term 'nothing'"),
        ({"a": FIT}, {"labels": {"nothing": "N"}}, "no variable 'nothing'"),
        ({"a": svt.mean("cost", DESIGN)}, {"percent": True}, "is for shares"),
    ],
)
def test_side_by_sides_refusals(results, options, message):
    with pytest.raises(svt.SvytrimError, match=message):
        svt.side_by_side(results, **options)


def test_an_overall_line_stands_above_those_of_subgroups():
    overall, by_k = svt.mean("event", DESIGN), svt.mean("event", DESIGN, by="k")
    rows = lines(svt.side_by_side({"Risk": [overall, by_k]}, percent=True, digits=1))
    assert [row[0] for row in rows[3:7]] == ["Overall", "k", "high", "low"]
    assert rows[3][1] == str(overall.tidy().n[0])
    assert rows[3][2].startswith(f"{100 * overall.coef.iloc[0]:.1f} (")


def test_a_column_of_fits_has_one_response_and_says_whose_rows_it_counts():
    crude = [svt.fit(f"y ~ {x}", DESIGN, method="weighted") for x in ("k", "gap")]
    text = str(svt.side_by_side({"Crude": crude}))
    assert f"For k: {crude[0].nobs} rows" in text
    assert f"For gap: {crude[1].nobs} rows" in text
    with pytest.raises(svt.SvytrimError, match="different responses"):
        svt.side_by_side({"Crude": [crude[0], svt.fit("cost ~ x", DESIGN)]})


def test_a_table_tells_of_imputations_and_of_the_moves_that_it_shows():
    copies = [TABLE.assign(y=TABLE.y + k * TABLE.z / 5) for k in range(3)]
    for found in (
        svt.fit("y ~ x", DESIGN, imputations=copies),
        svt.mean("y", DESIGN, imputations=copies),
    ):
        assert "combined over 3 imputations" in str(found.table())
    moves = FIT.details["moves"].set_index("term")["move"].abs()
    for term in "x", "k[T.low]":
        assert f"largest move was {moves[term]:.2f}" in " ".join(
            str(FIT.table(terms=[term])).split()
        )


def test_a_banner_is_each_questions_own_weighted_table():
    design = design_of(TABLE).rake({"k": {"high": 1, "low": 2}})
    table = svt.banner(["gap", "event", "cost"], design, by=["k", "gap"], digits=1)
    found = table.tidy()
    for (name, by), own in found.groupby(["variable", "by"], dropna=False):
        by = None if pd.isna(by) else by
        expected = svt.mean(name, design, by=by, method="weighted").tidy()
        assert_allclose(sorted(own.estimate), sorted(expected.estimate), atol=1e-12)
        assert set(own.base) == set(expected.n)
    shares = found.query("variable == 'gap'").groupby(["by", "group"], dropna=False).estimate.sum()
    assert_allclose(shares, 1)
    bases = [row[1:3] for row in lines(table) if row[0] == "Base"]
    high = TABLE.query("k == 'high'")
    assert bases[:2] == [
        [str(own[name].count()) for own in (TABLE, high)] for name in ("gap", "event")
    ]


@pytest.mark.parametrize("response", ["Surv(time, died)", "Surv(floor(time / 2), time + 1, died)"])
def test_numbers_at_risk_are_survfits(r, response):
    r.put("d", TABLE)
    times = [4, 7, 11]
    r.run(f"found <- summary(survfit({response} ~ k, d), times = c(4, 7, 11))")
    curves = svt.survival(response, DESIGN, by="k", times=times)
    assert curves.tidy().at_risk.tolist() == r.array("found$n.risk").tolist()
    assert lines(curves.table())[4][1] == str(curves.tidy().at_risk[0])


def test_a_survival_plot_has_them_under_its_ticks():
    [ax] = svt.survival("Surv(time, died)", DESIGN, by="k").plot(percent=True).axes
    shown = [(own.xy[0], int(own.get_text())) for own in ax.texts if own.get_text().isdigit()]
    ticks = [time for time, _ in shown[: len(shown) // 2]]
    expected = [((TABLE.k == k) & (TABLE.time >= t)).sum() for k in ("high", "low") for t in ticks]
    assert [count for _, count in shown] == expected
    assert ax.lines[0].get_ydata().max() == 100


def test_figures_have_colours_a_line_at_no_difference_and_their_numbers():
    figure = FIT.margins("g", by="k").plot(percent=True)
    assert [text.get_text() for text in figure.legends[0].get_texts()][:3] == ["a", "b", "c"]
    dots = [own for own in figure.axes[0].lines if own.get_label() in "abc" and own.get_label()]
    assert len({own.get_color() for own in dots}) == 3
    assert_allclose(dots[1].get_xdata(), 100 * FIT.margins("g", by="k").coef.xs("b", level="g"))
    for contrast, null in ("difference", 0), ("ratio", 1):
        [ax] = FIT.margins("k", at={"x": [-1, 0, 1]}, contrast=contrast).plot().axes
        assert any(
            set(np.ravel(own.get_data()[ax.get_xlabel() == "x"])) == {null} for own in ax.lines
        )
    [beside] = FIT.plot("forest", exponentiate=True).axes[0].child_axes
    numbers = " ".join(label.get_text() for label in beside.get_yticklabels())
    assert_allclose(printed(numbers)[:, 0], np.exp(FIT.coef[1:]), atol=0.005)


WORDS = ["=1+1", "<r>&amp;</r>", "007", "_x0041_", "@SUM(A1)", "日本\x07"]


@pytest.mark.parametrize("suffix", ["docx", "xlsx", "html", "tex", "md", "csv"])
@pytest.mark.filterwarnings("ignore:pdflatex")
def test_users_text_stays_text_in_a_banners_files(tmp_path, suffix):
    rows = TABLE.assign(odd=np.array(WORDS)[TABLE.index % len(WORDS)])
    table = svt.banner("odd", design_of(rows), by=["k", "odd"], labels={"k": "=A1"})
    table.save(path := tmp_path / f"banner.{suffix}")
    if suffix == "docx":
        cells = [[cell.text for cell in row.cells] for row in docx.Document(path).tables[0].rows]
        words = {word.replace("\x07", "\ufffd") for word in WORDS}
    elif suffix == "xlsx":
        sheet = openpyxl.load_workbook(path).active
        assert {cell.data_type for row in sheet.rows for cell in row} == {"s", "n"}
        cells = [[str(cell.value) for cell in row] for row in sheet.rows]
        assert sheet.cell(10, 2).value == len(TABLE)  # a number, which can be added up
        words = set(WORDS[:3] + WORDS[4:5])  # openpyxl leaves Excel's escapes in the others
    else:
        assert "=A1" in (text := path.read_text())
        assert suffix != "csv" or "'=A1" in text
        assert suffix not in ("html", "md") or "<r>" not in text
        return
    assert cells[0][2] == "=A1"
    assert words <= set(cells[1]) & {row[0] for row in cells}
    assert [row[1] for row in cells[3:9]] == [row[1] for row in lines(table) if row[0] in WORDS]


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["fit", "event ~ g", "--family", "binomial", "--exponentiate"], "Odds ratio"),
        (["fit", "event ~ g", "--margins", "g", "--as-percent"], "event, % (95% interval)"),
        (["table", "event", "--by", "g", "--as-percent"], "event, % (95% interval)"),
        (["table", "y", "--by", "k", "--statistic", "describe", "--smd"], "SMD"),
        (["table", "g", "--by", "k", "--by", "s", "--statistic", "banner"], "Total"),
    ],
)
def test_the_command_line_writes_word_and_excel(tmp_path, words, expected):
    TABLE.to_csv(data := tmp_path / "data.csv", index=False)
    for name in "out.docx", "out.xlsx":
        output = ["--weights", "w", "--output", str(tmp_path / name)]
        assert main([words[0], str(data), *words[1:], *output]) == 0
    assert expected in [cell.text for cell in docx.Document(tmp_path / "out.docx").tables[0]._cells]
    assert (
        expected in pd.read_excel(tmp_path / "out.xlsx", header=None, engine="openpyxl").to_numpy()
    )
    assert main([words[0], str(data), *words[1:], "--weights", "w", "--as-percent"]) == 1
