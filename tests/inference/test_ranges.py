"""No interval goes beyond the values that its estimate can have."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import svytrim as svt
from support.samples import THIN

pytestmark = THIN
RNG = np.random.default_rng(1)
TABLE = pd.DataFrame(
    {
        "years": RNG.uniform(1, 3, 600),
        "died": 1 * (np.arange(600) < 3),
        "w": RNG.uniform(1, 5, 600),
        "g": np.tile(["a", "b"], 300),
        "tiny": np.isin(np.arange(600), [0, 1, 9]),
    }
).assign(twice=lambda d: 2 * d.died, lived=lambda d: d.years * (1 - d.died))
DESIGN = svt.Design(TABLE, "w")
IMPUTED = {"imputations": [TABLE, TABLE.assign(died=np.roll(TABLE.died, 5), twice=3 * TABLE.died)]}


@pytest.mark.parametrize("options", [{"method": "weighted"}, {}, IMPUTED])
@pytest.mark.parametrize("design", [DESIGN, DESIGN.with_replicates(count=100)])
def test_rates_totals_and_means_of_counts_start_at_zero(design, options):
    for found in (
        svt.ratio("1000 * died", "years", design, **options),
        svt.total("died", design, **options),
        svt.mean("twice", design, **options),
        svt.fit("twice ~ 1", design, "poisson", **options).margins(),
    ):
        table, t = found.tidy(), stats.t.ppf(0.975, found.df)
        assert (table.estimate - t * table.std_error < 0).all()
        assert (table.conf_low == 0).all()
        assert_allclose(table.conf_high, table.estimate + t * table.std_error)


def test_the_other_ends():
    assert svt.total("-died", DESIGN).confint().conf_high.item() == 0
    assert svt.ratio("lived", "years", DESIGN).confint().conf_high.item() == 1
    assert svt.mean("years - 2", DESIGN).confint().conf_low.item() < 0
    curve = svt.survival("Surv(years, died)", DESIGN, by="tiny", times=[2, 2.5]).confint().dropna()
    assert curve.conf_high.max() == 1
    assert curve.conf_low.min() >= 0
    risks = svt.fit("died ~ g", DESIGN, "binomial", link="log").margins("g").confint()
    assert (risks.conf_low == 0).all()


def test_contrasts_and_comparisons_keep_to_it():
    shares = svt.mean("died", DESIGN, by="tiny")
    assert shares.contrast([-1, 1]).confint().conf_high.item() == 1
    assert shares.contrast([1, -1]).confint().conf_low.item() == -1
    assert (svt.total("died", DESIGN).compare(["weighted", "auto"]).tidy().conf_low == 0).all()
