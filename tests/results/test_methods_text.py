"""A methods section says what was done, and nothing that was not."""

import re

import numpy as np
import pytest

import svytrim as svt
from support.samples import METHODS, THIN, design_of, outcome_table

pytestmark = THIN
TABLE = outcome_table().assign(
    g=lambda d: d.k, k=lambda d: np.where(d.index % 7 < 3, "high", "low")
)
DESIGN = design_of(TABLE)
WEIGHTED = DESIGN.nonresponse("z > -1", by="k").rake({"k": {"high": 1, "low": 2}}, cap=4)
COPIES = [TABLE.assign(y=TABLE.y + k * TABLE.z / 5) for k in range(3)]
# Each call, with the only one of these phrases that its text may have.
CASES = {
    "": lambda: svt.fit("y ~ x", DESIGN, method="weighted"),
    "method auto": lambda: svt.fit("y ~ x", DESIGN),
    "Elliott 2008": lambda: svt.fit("y ~ x", DESIGN, method="pool"),
    "Xia and Elliott": lambda: svt.fit("y ~ x", DESIGN, method="smooth"),
    "cap of 2 times": lambda: svt.mean("y", DESIGN, method=svt.Trim(2)),
    "cap of 3 times": lambda: svt.mean("y", DESIGN.trim(3), method="weighted"),
    "Bell and McCaffrey": lambda: svt.fit("y ~ x", DESIGN, method="weighted", small_sample=True),
    "3 imputations": lambda: svt.fit("y ~ x", DESIGN, method="weighted", imputations=COPIES),
    "20 replicates": lambda: svt.mean("y", DESIGN.with_replicates(), method="weighted"),
    "Korn and Graubard": lambda: svt.mean("event", DESIGN, method="weighted"),
    "Woodruff": lambda: svt.quantile("y", DESIGN, method="weighted"),
    "log-rank": lambda: svt.survival(
        "Surv(cost, event)", DESIGN, by="k", times=90, method="weighted"
    ),
    "predictive margins": lambda: svt.fit("y ~ g", DESIGN, method="weighted").margins("g"),
    "linear contrasts": lambda: svt.mean("g", DESIGN, method="weighted").contrast([1, -1, 0]),
    "defined by x > 0": lambda: svt.mean("y", DESIGN.subset("x > 0"), method="weighted"),
    "finite population": lambda: svt.mean(
        "y", svt.Design(TABLE, "w", strata="s", psu="c", fpc="n1"), method="weighted"
    ),
}


@pytest.mark.parametrize("phrase", CASES)
def test_it_says_what_was_done_and_no_more(phrase):
    paragraph = CASES[phrase]().methods_text().split("\n\n")[0]
    assert {own for own in CASES if own in paragraph} == {"", phrase}


def test_it_says_where_margins_were_taken_and_who_was_left_out():
    cox = svt.fit("Surv(cost, event) ~ g + x + k", DESIGN, "cox")
    expected = "for g, of the risk by time 90, with x set to the values shown, averaged over the "
    expected += "population within each subgroup of k"
    assert expected in cox.margins("g", by="k", at={"x": [0]}, time=90).methods_text()
    text = svt.quantile("y", WEIGHTED, [0.25, 0.75], method="weighted").methods_text()
    assert f"leaves out {(TABLE.z <= -1).sum()} that gave no response." in text
    assert "the 0.25 and 0.75 quantiles of y" in text


@pytest.mark.parametrize(
    "method", ["unweighted", "TWT3", "trim", "PREDY", "pool", "smooth", "auto"]
)
def test_margins_name_the_method_as_their_model_does(method):
    fit = svt.fit("y ~ g", DESIGN, method=method)
    assert fit._analysis.for_methods in fit.margins("g").methods_text()


def test_it_has_the_results_own_figures_and_each_step_in_order():
    fit = svt.fit("event ~ x", WEIGHTED, "binomial", interval="directed")
    move = fit.details["moves"].move.abs().max()
    parts = [
        f"{len(TABLE)} rows in 20 primary sampling units and 5 strata",
        f"{(TABLE.z > -1).sum()} responded",
        "nonresponse in classes of k",
        "raked (Deming and Stephan 1940) on k, under a cap of 4",
        f"uses {fit.nobs} rows",
        "a logistic regression, event ~ x",
        f"largest move was {move:.2f}",
        "allowing for the weighting steps",
        "directed",
        f"t on {fit.df:g} degrees",
        svt.__version__,
    ]
    assert re.search(".*".join(map(re.escape, parts)), fit.methods_text())


@pytest.mark.filterwarnings("ignore:MCMC has not settled", "ignore:The trimmed weights")
@pytest.mark.parametrize("method", METHODS)
def test_the_references_are_the_works_that_it_cites(method):
    design = WEIGHTED.calibrate("~ x", [3, 0.1]).trim("auto", outcomes="y")
    paragraph, _, *works = (
        svt.fit("y ~ g", design, method=method, seed=1).methods_text().split("\n\n")
    )
    years = [re.search(r"\((\d{4})\)", work)[1] for work in works]
    assert sorted(years) == sorted(re.findall(r"\b(\d{4})\)", paragraph))
    assert all(work.split()[0] in paragraph for work in works)
