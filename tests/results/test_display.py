import io

import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import design_of, survey_table

HOSTILE = "<b>$5_^ to $9</b>"
TABLE = survey_table().assign(g=lambda d: d.g.cat.rename_categories({"b": HOSTILE}))
DESIGN = design_of(TABLE)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def rendered(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    return figure.axes


def test_plots_of_a_pooled_fit_show_its_numbers():
    fit = svt.fit("y ~ x + g", DESIGN, method="pool", seed=1)
    assert_allclose([ax.lines[0].get_xdata()[0] for ax in rendered(fit.plot())], fit.coef)
    assert_allclose(
        [bar.get_height() for bar in rendered(fit.plot("cuts"))[0].patches],
        fit.details["cuts"].probability,
    )
    raw, smoothed, _ = rendered(fit.plot("strata", terms=["x"]))[0].lines
    expected = fit.details["stratum_coefficients"].query("term == 'x'")
    assert_allclose([raw.get_ydata(), smoothed.get_ydata()], expected[["raw", "smoothed"]].T)
    assert_allclose(rendered(fit.plot("trace"))[1].lines[0].get_ydata(), fit.draws["x"])
    with pytest.raises(svt.SvytrimError, match="rule='mse'"):
        fit.plot("path")


def test_plots_of_trimming_show_the_cap():
    fit = svt.fit("y ~ x", DESIGN, method=svt.Trim(rule="mse"))
    report = fit.details["trimming"].iloc[0]
    assert_allclose(rendered(fit.plot("path"))[0].lines[-1].get_xdata()[0], report.cap_over_mean)
    assert_allclose(rendered(fit.plot("weights"))[0].lines[-1].get_xdata()[0], report.cap)
    assert_allclose(
        rendered(DESIGN.trim(svt.Trim(upper=200)).plot())[0].lines[-1].get_xdata()[0], 200
    )
    assert sum(bar.get_height() for bar in rendered(DESIGN.plot())[0].patches) == 600


def test_the_forest_plot_has_every_method():
    result = svt.compare("y ~ g", DESIGN, methods=["weighted", "TWT3"])
    axes = rendered(result.plot(terms=["g"]))
    assert [label.get_text() for label in axes[0].get_yticklabels()] == ["weighted", "TWT3"]
    assert_allclose(axes[1].lines[-1].get_xdata(), result.tidy().query("term == 'g[T.c]'").estimate)


@pytest.mark.filterwarnings("ignore:No row has the level")
def test_html_keeps_text_as_text():
    formula, design = f"I(g == '{HOSTILE}') ~ x", DESIGN.subset(f"g != '{HOSTILE}!'")
    simulation = svt.simulate(DESIGN, "y ~ g", methods=["TWT3"], samples=3, seed=1)
    for result in (
        svt.fit(formula, design),
        svt.compare("y ~ g", design, methods=["TWT3"]),
        simulation,
    ):
        page = result._repr_html_()
        assert "<table" in page
        assert "&lt;b&gt;$5" in page
        assert "<b>$5" not in page


def test_odds_ratios_are_drawn_as_such_on_a_log_axis():
    fit = svt.fit("event ~ x", DESIGN, "binomial")
    figure, expected = (
        fit.plot(exponentiate=True, level=0.9),
        fit.tidy(exponentiate=True, level=0.9),
    )
    slope = rendered(figure)[1]
    assert slope.get_xscale() == "log"
    assert_allclose(
        slope.collections[0].get_segments()[0][:, 0], expected.iloc[1, -2:].astype(float)
    )
    assert figure.get_supxlabel() == "Odds ratio and 90% interval"
    assert "log odds" in fit.plot().get_supxlabel()
    with pytest.raises(svt.SvytrimError, match="does not apply"):
        fit.plot("cuts", exponentiate=True)


@pytest.mark.parametrize("kind", ["coefficients", "strata", "path"])
def test_long_names_do_not_overlap(kind):
    levels = {"a": "Less than high school diploma", "c": "Some college or associate degree"}
    table = TABLE.assign(education=TABLE.g.cat.rename_categories(levels), a_long_name=TABLE.z > 0)
    method = svt.Trim(rule="mse") if kind == "path" else "auto"
    figure = svt.fit("y ~ education * a_long_name", design_of(table), method=method).plot(kind)
    figure.canvas.draw()
    boxes = [ax.title.get_window_extent() for ax in figure.axes]
    assert not any(a.overlaps(b) for k, a in enumerate(boxes) for b in boxes[:k])
    assert all(box.x0 >= 0 and box.x1 <= figure.bbox.x1 for box in boxes)
