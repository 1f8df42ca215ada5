"""Features in pairs, against the same analysis put together by hand from simpler calls."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import survey_table

FEATURES = [
    "imputations",
    "plausible values",
    "assign",
    "subset",
    "by",
    "lonely",
    "replicates",
    "small_sample",
    "margins",
    "contrast",
]
REFUSED = {"replicates", "small_sample"}


def sample(seed, on):
    """The table, and its completed versions, in which `score` is the response."""
    table, rng = survey_table(seed, n=360, strata=6, psus=3), np.random.default_rng(seed)
    table = table.assign(
        old=table.z > 0, pv1=table.y + table.t, pv2=table.y - table.t, score=table.y
    )
    if "lonely" in on:
        table["c"] = table.c.where(table.s > 0, 0)
    completed = [table]
    if "imputations" in on:
        gaps = table.index % 5 == 0
        completed = [table.assign(x=table.x.mask(gaps, rng.normal(size=360))) for _ in range(2)]
    if "plausible values" in on:
        completed = [
            each.assign(score=each[pv])
            for each, pv in zip(completed * 2, ["pv1", "pv2"], strict=False)
        ]
    return table, completed


def design_of(table, on):
    design = svt.Design(table, "w", strata="s", psu="c", lonely_psu="average")
    return design.with_replicates() if "replicates" in on else design


def all_at_once(table, completed, on):
    options = {"method": "weighted", "imputations": completed if "imputations" in on else None}
    if "plausible values" in on and "imputations" not in on:
        options["imputations"] = {"score": ["pv1", "pv2"]}
    design = design_of(table, on)
    if "assign" in on:
        design = design.assign(u="x^2 + event")
    if "subset" in on:
        design = design.subset("x > -1 & score > -2")
    by = "old" if "by" in on else None
    if on & {"margins", "small_sample"}:
        formula = "score ~ 0 + factor(event)" + (" + u" if "assign" in on else " + x")
        found = svt.fit(formula, design, small_sample="small_sample" in on, **options)
        if "margins" in on:
            found = found.margins("event", by=by, at={"x": 1})
    else:
        found = svt.mean(["score", "u" if "assign" in on else "x"], design, by=by, **options)
    if "contrast" in on:
        found = found.contrast([-1, 1] + [0] * (len(found.coef) - 2))
    return found.coef, found.se


def of_one_table(table, on):
    """Estimates and their variances, with no feature that pandas or a formula can stand in for."""
    table = table.assign(u=table.x**2 + table.event if "assign" in on else table.x)
    inside = (table.x > -1) & (table.score > -2) | ("subset" not in on)
    design, rows = design_of(table, on), np.eye(2)
    if on & {"margins", "small_sample"}:
        options = {"method": "weighted", "small_sample": "small_sample" in on}
        fits = [svt.fit("score ~ 0 + factor(event) + u", design.subset(inside), **options)]
        rows = np.eye(3)
        if "margins" in on:  # every row has the same prediction, so subgroups have the same margins
            rows = np.array([[1, 0, 1], [0, 1, 2 if "assign" in on else 1]] * (1 + ("by" in on)))
    else:
        cells = [inside & (table.old == old) for old in (False, True)] if "by" in on else [inside]
        fits = [svt.mean(["score", "u"], design.subset(cell), method="weighted") for cell in cells]
    if "contrast" in on:
        fits, rows = fits[:1], rows[1:2] - rows[:1]
    return np.hstack(
        [[rows @ fit.coef, np.diag(rows @ fit.vcov.to_numpy() @ rows.T)] for fit in fits]
    )


@pytest.mark.filterwarnings("ignore:The standard error of")
@pytest.mark.parametrize("pair", list(combinations(FEATURES, 2)), ids=" and ".join)
@pytest.mark.parametrize("draw", [0, 1])
def test_features_together_are_their_parts_put_together(pair, draw):
    rng = np.random.default_rng([*map(FEATURES.index, pair), draw])
    seed, on = int(rng.integers(1000)), {*pair, str(rng.choice(sorted({*FEATURES} - {*pair})))}
    table, completed = sample(seed, on)
    if on >= REFUSED:
        with pytest.raises(svt.SvytrimError, match="replicates"):
            all_at_once(table, completed, on)
        return
    coef, variance = np.moveaxis([of_one_table(each, on) for each in completed], 1, 0)
    between = 1.5 * coef.var(axis=0, ddof=1) if len(completed) > 1 else 0
    expected = coef.mean(axis=0), np.sqrt(variance.mean(axis=0) + between)
    assert_allclose(all_at_once(table, completed, on), expected, rtol=1e-6)
