"""Dates and durations in expressions, against R."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import THIN

TEXT = pd.DataFrame(
    {
        "start": ["2020-01-01", "1960-02-28", None, "2020-03-01"],
        "end": ["2020-01-11", "1961-03-01", "2020-01-01", "2021-03-02"],
    }
)
MOMENTS = TEXT.apply(pd.to_datetime)
FORMS = {
    "seconds": MOMENTS.astype("M8[s]"),
    "nanoseconds": MOMENTS.astype("M8[ns]"),
    "objects": MOMENTS.apply(lambda own: own.dt.date.where(own.notna(), None)),
    "arrow": MOMENTS.astype("date32[pyarrow]"),
    "zoned": MOMENTS.apply(lambda own: own.dt.tz_localize("Asia/Tokyo")),
}
EXPRESSIONS = [
    "start",
    "end - start",
    "(end - start) / 365.25",
    "-(end - start) + 1",
    "as.numeric(end) - as.numeric(start)",
    "as.numeric(end - start, units='weeks')",
    "difftime(end, start, units='hours')",
    "end - start > 365",
    "start + 30",
    "end - (end - start)",
    "as.Date(end) - as.Date('2020-01-01')",
    "as.Date('11/01/2020', '%d/%m/%Y') - as.Date(start)",
    "as.Date(as.numeric(end), origin='1970-01-02')",
    "pmin(end, start + 100) - start",
    "ifelse(is.na(start), end, start)",
    "format(start, '%Y')",
    "as.character(start) == '2020-01-01'",
    "scale(as.numeric(start))",
    "log(as.numeric(end - start))",
    "start >= '2020-01-01'",
    "round((end - start) / 7)",
]


@pytest.mark.parametrize("code", EXPRESSIONS)
def test_as_in_r(r, code):
    r.put("d", TEXT.fillna(""))
    expected = r.run(f"with(lapply(d, as.Date, '%Y-%m-%d'), as.numeric({code}))")
    for form, table in FORMS.items():
        found = svt.Design(table, 1).assign(x=f"as.numeric({code})").data.x
        assert_allclose(found, np.array(expected), err_msg=form)


@THIN
@pytest.mark.parametrize("form", FORMS)
def test_a_duration_is_a_variable_and_a_time(form):
    design = svt.Design(FORMS[form].assign(y=[1.0, 3, 2, 4], died=1), 1, method="weighted")
    assert svt.mean("end - start", design).coef.item() == pytest.approx((10 + 367 + 366) / 3)
    slopes = [svt.fit(f"y ~ {x}", design).coef.iloc[1] for x in ("end", "as.numeric(end)")]
    assert slopes[0] == pytest.approx(slopes[1])
    known = design.subset("!is.na(start)")
    assert svt.survival("Surv(end - start, died)", known, times=366).coef.item() == pytest.approx(
        1 / 3
    )


def test_a_time_of_day_is_a_part_of_a_day_with_a_warning():
    design = svt.Design({"at": pd.to_datetime(["1970-01-02 12:00", None])}, 1)
    with pytest.warns(svt.SvytrimWarning, match="R counts seconds"):
        assert_allclose(design.assign(x="as.numeric(at)").data.x, [1.5, np.nan])


@pytest.mark.parametrize(
    ("code", "way_out"),
    [
        ("as.Date('01/02/2020') - end", "format="),
        ("end - '2020-01-01'", "as.Date"),
        ("end + start", "as.numeric"),
        ("end * 2", "as.numeric"),
        ("as.numeric(end, units='days')", "between two dates"),
        ("cut(end, 3)", "labels="),
        ("Surv(end, TRUE)", "Subtract the origin"),
    ],
)
def test_refusals(code, way_out):
    with pytest.raises(svt.SvytrimError, match=way_out):
        svt.Design(MOMENTS, 1).assign(x=code)
