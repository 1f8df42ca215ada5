"""Standardised differences, against closed forms and R."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import THIN, design_of, outcome_table

pytestmark = THIN
TABLE = outcome_table().assign(
    cost=lambda d: d.cost.mask(d.z > 1.3), arm=lambda d: np.where(d.x + d.z > 0, "on", "off")
)
NAMES = ["y", "cost", "k", "factor(event)"]


def differences(by, names=NAMES, **options):
    found = svt.describe(names, design_of(TABLE), by=by, smd=True, **options).tidy()
    return found.groupby("variable", sort=False).smd.first()


@pytest.mark.parametrize("by", ["arm", "grade"])
def test_they_are_the_mean_distances_between_surveys_estimates(r, by):
    r.put("d", TABLE)
    r.run(f"""des <- svydesign(~c, strata = ~s, weights = ~w, data = d, nest = TRUE)
        distance <- function(name) {{
          each <- lapply(levels(d${by}), function(level) {{
            part <- des[d${by} == level & !is.na(d[[all.vars(reformulate(name))]]), ]
            mean <- coef(svymean(reformulate(name), part))
            if (length(mean) == 1) return(list(mean, coef(svyvar(reformulate(name), part))))
            list(mean[-1], (diag(mean) - mean %o% mean)[-1, -1])
          }})
          mean(combn(each, 2, function(two) {{
            sqrt(mahalanobis(two[[1]][[1]], two[[2]][[1]], (two[[1]][[2]] + two[[2]][[2]]) / 2))
          }}))
        }}""")
    assert_allclose(differences(by), [r.array(f"distance('{name}')")[0] for name in NAMES])


def test_two_groups_by_hand():
    def moments(rows, name):
        rows = rows.dropna(subset=name)
        mean = np.average(rows[name], weights=rows.w)
        return mean, np.average((rows[name] - mean) ** 2, weights=rows.w), len(rows)

    for name in "cost", "event":
        mean, variance, n = np.transpose([moments(own, name) for _, own in TABLE.groupby("arm")])
        variance *= n / (n - 1) if name == "cost" else 1
        expected = np.ptp(mean) / np.sqrt(variance.mean())
        assert_allclose(differences("arm", [name]), expected)
    assert_allclose(differences("arm", ["cost"], median="cost"), differences("arm", ["cost"]))
    assert_allclose(differences("arm", percent="row"), differences("arm"))


def test_groups_that_share_no_level_are_infinitely_far_apart():
    assert differences("arm", ["arm", "0 * y + 3"]).tolist() == [np.inf, 0]
    with pytest.raises(svt.SvytrimError, match="smd= does not apply"):
        svt.describe("y", design_of(TABLE), smd=True)
