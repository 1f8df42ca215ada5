"""An audit's numbers, against the plain calls that give each; and its page."""

import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import svytrim as svt
from support.samples import design_of, survey_table

pytestmark = pytest.mark.filterwarnings("ignore:The (trimmed weights no longer|chosen cap holds)")
TABLE = survey_table(psus=8).assign(
    k=lambda d: np.where(d.y > 2, "high", "low"), t=lambda d: d.t.mask(d.x > 0.6)
)
MARGINS = {"g": {"a": 200, "b": 300, "c": 500}, "k": {"high": 400, "low": 600}}
START = design_of(TABLE)
RAKED = START.rake(MARGINS)
# The design that is audited, that which it is compared with, and the cap in use.
PAIRS = {
    "a cap": (START.trim(3), START, 3),
    "a cap on raked weights": (lambda: RAKED.trim(2.5), RAKED, 2.5),
    "a raking": (START.rake(MARGINS, cap=2.2, floor=0.4), START, 2.2),
    "a later subset": (START.trim(3).subset("x > 0"), START.subset("x > 0"), 3),
    "later replicates": (START.trim(3).with_replicates(), START.with_replicates(), 3),
    "no step": (START, START, None),
}


def means(design, y, by=None):
    return svt.mean(y, design, by=by, method="weighted").tidy()


@pytest.mark.parametrize("pair", PAIRS)
def test_the_numbers_are_those_of_the_two_designs(pair):
    after, before, cap = PAIRS[pair]
    after = after() if callable(after) else after
    audit = after.audit(["t", "factor(ssu)"], by="event")
    found = audit.tidy()
    assert list(found) == [
        "event",
        "term",
        "before",
        "after",
        "std_error",
        "move",
        "std_error_after",
    ]
    for y in "t", "factor(ssu)":
        own = found[found.term.str.startswith(y)]
        old, new = (
            pd.concat([means(each, y), means(each, y, "event")]) for each in (before, after)
        )
        assert own.term.tolist() == old.term.tolist()
        assert own.event.dropna().tolist() == old.event.dropna().tolist()
        assert_allclose(own[["before", "std_error"]], old[["estimate", "std_error"]])
        assert_allclose(own[["after", "std_error_after"]], new[["estimate", "std_error"]])
        assert_allclose(own.move, (new.estimate - old.estimate) / old.std_error, atol=1e-9)

    weights, facts = audit.details["weights"].set_index("statistic"), after.diagnostics()
    assert weights.before.design_effect == before.diagnostics().design_effect
    assert weights.after.effective_size == facts.effective_size
    at_cap = after.weights > (cap or np.inf) * after.weights.mean() * (1 - 1e-9)
    assert weights.after.capped == (at_cap & after._survey.domain).sum()
    if cap:
        curve = audit.details["cap_curve"].set_index("cap_over_mean")
        assert curve.design_effect[cap] == pytest.approx(facts.design_effect)


@pytest.mark.parametrize("design", [START, RAKED, START.with_replicates()])
def test_the_margin_of_error_is_that_of_a_share_of_a_half_in_this_design(design):
    [share] = means(design, "event").itertuples()
    found = design.audit("event").details["weights"].set_index("statistic").after.margin_of_error
    scale = 0.5 / np.sqrt(share.estimate * (1 - share.estimate))
    assert found == pytest.approx(stats.t.ppf(0.975, 40 - 5) * share.std_error * scale)


def test_only_a_poll_with_no_design_is_said_to_rest_on_a_model():
    assert "volunteers" in str(svt.Design(TABLE, 1).rake(MARGINS).audit("event"))
    assert "volunteers" not in str(RAKED.audit("event"))


def test_every_stage_is_reported_against_the_full_sample():
    adjusted = START.nonresponse("x < 0.5", by="g")
    raked = adjusted.rake(MARGINS)
    audit = raked.audit("z", against=START)
    stages, designs = audit.details["stages"], (START, adjusted, raked)
    assert stages.step.tolist() == ["base", "nonresponse", "raking"]
    assert_allclose(stages.design_effect, [each.diagnostics().design_effect for each in designs])
    assert stages.rows.tolist() == [len(TABLE), *[(TABLE.x < 0.5).sum()] * 2]
    assert stages.max_factor[2] == pytest.approx((raked.weights / adjusted.weights).max())
    assert_allclose(
        audit.details["response"].response_rate,
        (TABLE.x < 0.5).groupby(TABLE.g, observed=True).mean(),
    )
    for design, columns in (START, ["before", "std_error"]), (raked, ["after", "std_error_after"]):
        assert_allclose(audit.tidy()[columns], means(design, "z")[["estimate", "std_error"]])
    assert len(raked.rake(MARGINS, cap=3).audit("z").details["targets"]) == 5
    assert raked.audit("z", against=adjusted).details["stages"].step.tolist() == ["base", "raking"]


def test_the_curve_of_a_chosen_cap_is_the_one_that_chose_it():
    trimmed = RAKED.trim("auto", outcomes=["z", "t"], by="event")
    audit, columns = (
        trimmed.audit(["z", "t"], by="event"),
        ["cap_over_mean", "design_effect", "largest_move"],
    )
    assert_allclose(audit.details["cap_curve"], trimmed.details["cap_curve"][columns], atol=1e-9)
    assert_allclose(audit.tidy().before[:1], means(RAKED, "z").estimate)
    assert "Every target is met." in " ".join(str(audit).split())


def test_targets_stand_beside_what_was_achieved():
    trimmed = RAKED.trim(1.5)
    found = trimmed.audit("z", against=START).details["targets"].query("margin == 'k'")
    assert found.target.tolist() == pytest.approx([0.4, 0.6])
    assert_allclose(found.before, means(START, "k").estimate)
    assert_allclose(found.after, means(trimmed, "k").estimate)
    assert "A target is missed by" in " ".join(str(trimmed.audit("z")).split())
    totals = START.calibrate("~ z", [1000, 50]).audit("y").details["totals"]
    assert_allclose(totals[["target", "before", "after"]].iloc[1], [50, TABLE.w @ TABLE.z, 50])


def test_a_margin_has_no_error_so_its_move_is_zero_or_unknown():
    assert RAKED.trim("auto", outcomes="z").audit("k").tidy().move.tolist() == [0, 0]
    assert RAKED.trim(1.5).audit("k").tidy().move.isna().all()


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_the_page_is_one_file_in_which_text_stays_text(tmp_path):
    name, level = "<img src=x>", "<script>alert(1)</script> & <!-- the plot --> é"
    table = TABLE.assign(**{name: np.where(TABLE.event, level, "$a$")})
    design = design_of(table)
    audit = design.rake({name: {level: 3, "$a$": 2}}, cap=4).audit([name, "y"], by=name)
    audit.save(path := tmp_path / "audit.html")
    page = Page(path.read_text(encoding="utf-8"))
    assert level in page.text
    assert "script" not in dict(page.tags)
    [source] = [
        value for _, own in page.tags for key, value in own.items() if key in ("src", "href")
    ]
    assert source.startswith("data:image/svg+xml;base64,")
    assert not re.search("<script|<img", audit._repr_html_())
    with pytest.raises(svt.SvytrimError, match="overwrite=True"):
        audit.save(path)
    audit.save(path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"outcomes": []}, "is empty"),
        ({"against": TABLE}, "must be a svytrim.Design"),
        ({"against": design_of(TABLE[1:])}, "the same rows"),
        ({"against": design_of(TABLE.sort_values("z", ignore_index=True))}, "the same order"),
        ({"against": START.subset("x > 0")}, "the same subset"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(svt.SvytrimError, match=message):
        RAKED.audit(**({"outcomes": "z"} | arguments))


def test_an_audit_with_no_lower_cap_says_so(tmp_path):
    audit = svt.Design(START.data, weights=1).audit("z")
    audit.save(tmp_path / "audit.html")
    assert "No lower cap is shown" in (tmp_path / "audit.html").read_text()
    assert "No lower cap is shown" in audit.plot().axes[0].get_title()
