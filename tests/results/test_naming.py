"""Figures and tables name what they show."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import svytrim as svt
from support.samples import THIN, design_of, survey_table

pytestmark = THIN
DESIGN = design_of(survey_table(), method="weighted").assign(sex="ifelse(z > 0, 'Women', 'Men')")


@pytest.fixture(autouse=True)
def _close():
    yield
    plt.close("all")


def words(figure):
    figure.canvas.draw()
    return " ".join(" ".join(each.get_text() for each in figure.findobj(Text)).split())


def test_every_curve_is_in_the_legend():
    design = DESIGN.assign(_SEX="1 + (z > 0)", k="ifelse(z > 0, '_other', 'main')")
    for by, expected in ("_SEX", ["_SEX = 1", "_SEX = 2"]), ("k", ["_other", "main"]):
        [legend] = svt.survival("Surv(cost, event)", design, by=by).plot().legends
        assert [text.get_text() for text in legend.get_texts()] == expected


def test_a_small_groups_curve_is_drawn_at_all_its_steps():
    rng, small = np.random.default_rng(1), np.arange(3040) >= 3000
    table = pd.DataFrame(
        {"time": rng.exponential(np.where(small, 8, 1)), "died": 1, "small": small}
    )
    times = np.linspace(0.01, 15, 50)
    curves = svt.survival("Surv(time, died)", svt.Design(table, 1), by="small", times=times)
    for line, right in zip(
        curves.plot().axes[0].lines, curves.coef.to_numpy().reshape(2, -1), strict=True
    ):
        x, y = map(np.asarray, line.get_data())
        assert np.abs(y[np.searchsorted(x, times, side="right") - 1] - right).max() <= 0.0101


@pytest.mark.parametrize(
    ("contrast", "expected"), [("difference", "Difference from"), ("ratio", "Ratio to")]
)
def test_a_plot_of_contrasts_names_their_reference(contrast, expected):
    fit = svt.fit("event ~ g * x", DESIGN, "binomial")
    for at in None, {"x": [-1, 0, 1]}:
        assert f"{expected} g = a" in words(fit.margins("g", at=at, contrast=contrast).plot())


def test_main_effects_say_where_they_hold():
    fit = svt.fit("event ~ g * sex + x * sex + cost", DESIGN, "binomial")
    for text in str(fit.table()), words(fit.plot("forest")):
        for label in "g (at sex = Men)", "sex (at g = a, at x = 0)", "x (at sex = Men)":
            assert label in text
        assert "cost (" not in text


@pytest.mark.parametrize(
    "model", ["event ~ sex", "event ~ x", "event ~ I(x / 9) + g", "event ~ cost"]
)
def test_an_axis_of_ratios_has_one(model):
    [ax] = svt.fit(model, DESIGN, "binomial").plot("forest", exponentiate=True).axes
    assert "1" in [label.get_text() for label in ax.get_xticklabels()]


def test_long_labels_are_whole():
    label = "Thinking about the past twelve months, how much have you trusted your local police"
    assert label in words(svt.fit("y ~ x", DESIGN).plot("forest", labels={"x": label}))
    design = DESIGN.assign(k=f"ifelse(z > 0, '{label}', 'no')")
    assert label in words(svt.mean("y", design, by="k").plot())


def test_latex_has_commands_for_greek_letters_and_warns_of_others(tmp_path):
    svt.describe("y", DESIGN, labels={"y": "β-carotene, Δ in μg, Λ"}).save(
        path := tmp_path / "a.tex"
    )
    assert r"$\beta$-carotene, $\Delta$ in $\mu$g, $\Lambda$" in path.read_text(encoding="utf-8")
    with pytest.warns(svt.SvytrimWarning, match="pdflatex cannot set '名'"):
        svt.describe("y", DESIGN, labels={"y": "é名"}).save(tmp_path / "b.tex")
