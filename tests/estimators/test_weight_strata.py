import numpy as np
import pytest

import svytrim as svt
from support.samples import design_of, survey_table


def strata(weights, choice=None, **columns):
    table = survey_table(n=len(weights)).assign(w=weights, **columns)
    fit = svt.fit("y ~ 1", design_of(table), method=svt.Pool(weight_strata=choice))
    return fit.details["weight_strata"]


def test_up_to_twenty_distinct_weights_are_the_strata():
    assert strata(np.repeat(np.arange(1, 21), 5)).rows.tolist() == [5] * 20
    assert len(strata(np.repeat(np.arange(1, 22), 5))) == 10


def test_continuous_weights_make_equal_groups():
    assert strata(np.arange(1, 101)).rows.tolist() == [10] * 10
    assert strata(np.arange(1, 101), 4).rows.tolist() == [25] * 4
    assert strata(np.arange(1, 101), 1).rows.tolist() == [100]


def test_ties_stay_together_even_through_rounding():
    weights = np.r_[np.arange(1, 41), np.resize([44.2099991, 44.21], 35), np.arange(50, 75)]
    assert strata(weights).rows.tolist() == [10, 10, 10, 10, 35, 5, 10, 10]


def test_a_large_tie_at_the_top_does_not_swallow_the_rest():
    assert strata(np.r_[np.arange(1, 26), np.full(975, 99)]).rows.tolist() == [25, 975]


def test_a_named_column_is_ordered_by_weight():
    found = strata(np.repeat([9, 1, 5], 20), "k", k=np.repeat(["a", "b", "c"], 20))
    assert found.label.tolist() == ["b", "c", "a"]
    with pytest.raises(svt.SvytrimError, match="'k' is missing in 1 row"):
        strata(np.ones(60), "k", k=[None, *"a" * 59])
