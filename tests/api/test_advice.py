"""Advice must work: each refusal that names an option or a call is provoked, and then obeyed."""

import ast
import re
import traceback
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import svytrim as svt
from support.samples import design_of, outcome_table

SOURCE = Path(svt.__file__).parent
TABLE = outcome_table().assign(
    word=lambda d: d.grade.astype(str),
    coded=lambda d: d.event + 1,
    said=lambda d: np.where(d.event, "yes", "no"),
    digits=lambda d: d.z.round(3).astype(str),
    gappy=lambda d: d.hits.astype(str).mask(d.index < 9, "refused"),
    tied=lambda d: d.x.clip(0),
    term=lambda d: d.k,
    one=1.0,
    pv1=lambda d: d.y + d.x,
    pv2=lambda d: d.y - d.x,
    left=lambda d: np.where(d.event, "a.b", "a"),
    right=lambda d: np.where(d.rare, "c", "b.c"),
    entered=pd.Timestamp("2020-01-01"),
    ended=lambda d: d.entered + pd.to_timedelta(1 + d.index % 90, unit="D"),
    iso=lambda d: d.ended.dt.strftime("%Y-%m-%d"),
    british=lambda d: d.ended.dt.strftime("%d/%m/%Y"),
)
DESIGN = design_of(TABLE)
JACKKNIFE = DESIGN.with_replicates()
FACTORS = TABLE.join(JACKKNIFE.replicate_weights.div(TABLE.w, axis=0))
LONELY = TABLE.query("s > 0 or c == 0")
TWO_STAGES = design_of(TABLE, psu=["c", "ssu"], fpc=["n1", "n2"])
SCALED = design_of(TABLE.assign(w=TABLE.w / TABLE.w.mean()))
VALUES = {"score": ["pv1", "pv2"]}
SIZE = TABLE.w.sum()


def fit(formula="y ~ x", design=DESIGN, **options):
    return svt.fit(formula, design, **options)


def extreme_limits(level, interval="directed"):
    """The groups' heavy rows differ by graded amounts, so that one's interval has a gap."""
    row = np.arange(4_000)
    group, heavy = row // 100, row % 10 == 0
    y = (-1.0) ** (row // 10) + heavy * (2.5 + group / 15)
    design = svt.Design(pd.DataFrame({"y": y, "group": group, "w": 1 + 99 * heavy}), "w")
    return fit("y ~ 0 + factor(group)", design, interval=interval, df=5).confint(level)


def supplied(type="jk1", combined=False, pattern=r"replicate_\d+", **options):
    replicates = svt.Replicates(pattern, type, combined=combined, **options)
    return svt.Design(FACTORS, "w", replicates=replicates)


def lonely(table=LONELY, **options):
    return svt.mean("y", design_of(table, **options))


def averaged(expression="y", by=None):
    return svt.mean(expression, DESIGN, by=by, method="weighted")


def written(design):
    design.write("out.csv")
    return pd.read_csv("out.csv")


def curves(outcome="Surv(time, event) ~ k", **options):
    return svt.survival(outcome, DESIGN, times=1, **options)


def trimmed(design=DESIGN, formula=None, **options):
    return design.trim(svt.Trim(**options), formula)


def margins(formula, variable, design=DESIGN, family="gaussian", **options):
    return fit(formula, design, family=family).margins(variable, **options)


def read(content, name="data.csv", **options):
    Path(name).write_bytes(content)
    return svt.read(name, **options)


def read_sheets(**options):
    with pd.ExcelWriter("data.xlsx") as book:
        for name in "one", "two":
            TABLE[["x", "y"]].head().to_excel(book, sheet_name=name, index=False)
    return svt.read("data.xlsx", **options)


def read_r_tables(**options):
    import rdata

    rdata.write_rda("data.rda", {name: TABLE[["x", "y"]].head() for name in ("one", "two")})
    return svt.read("data.rda", **options)


def read_latin_transport(**options):
    pyreadstat.write_xport(pd.DataFrame({"x": [1.0], "town": ["Orl_ans"]}), "data.xpt")
    content = Path("data.xpt").read_bytes().replace(b"Orl_ans", b"Orl\xe9ans")
    return read(content, "data.xpt", **({"encoding": "utf-8"} | options))


# A call that is refused; and for the words of each piece of advice, the arguments or the call meant.
CASES = {
    "no design": (
        partial(fit, design=TABLE),
        {"svytrim.Design(data, weights='...')": {"design": svt.Design(TABLE, weights="w")}},
    ),
    "directed, by another method": (
        partial(fit, interval="directed", method="weighted"),
        {"method='auto'": {"method": "auto"}, "interval=": {"interval": None}},
    ),
    "directed, on few degrees of freedom": (
        partial(fit, interval="directed", df=4),
        {"interval=": {"interval": None}},
    ),
    "directed, at an extreme level": (
        partial(extreme_limits, level=0.999),
        {"nearer to 0.95": {"level": 0.95}, "interval=": {"interval": None}},
    ),
    "no weights": (partial(svt.Design, TABLE), {"weights=": {"weights": "w"}}),
    "no table": (
        lambda: svt.Design(["data.csv"], "w"),
        {"svytrim.read()": lambda: svt.Design(read(b"w\n1\n2\n"), "w")},
    ),
    "no replicates": (
        lambda: DESIGN.replicate_weights,
        {"with_replicates()": lambda: DESIGN.with_replicates().replicate_weights},
    ),
    "replicates by name": (
        lambda: svt.Design(FACTORS, "w", replicates=r"replicate_\d+"),
        {"svytrim.Replicates(pattern, type=...)": supplied},
    ),
    "replicate factors": (partial(supplied, combined=True), {"combined=": {"combined": False}}),
    "jkn": (partial(supplied, "jkn"), {"rscales=": {"rscales": 0.75}}),
    "other replicates": (partial(supplied, "other"), {"scale=": {"scale": 0.75}}),
    "too few stages": (
        partial(design_of, TABLE, fpc=["n1", "n2"]),
        {"psu=": {"psu": ["c", "ssu"]}},
    ),
    "a partial fpc": (
        partial(svt.Design, TABLE, strata="s", psu=["c", "ssu"], fpc="n1"),
        {"weights=": {"weights": "w"}},
    ),
    "a lonely PSU": (
        lonely,
        {repr(rule): {"lonely_psu": rule} for rule in ("remove", "certainty", "adjust", "average")},
    ),
    "only lonely PSUs": (
        partial(lonely, TABLE.query("c == 0"), lonely_psu="average"),
        {"lonely_psu='adjust'": {"lonely_psu": "adjust"}},
    ),
    "negative weights": (
        partial(DESIGN.calibrate, "~ z", [SIZE, 0.6 * SIZE]),
        {"function='raking'": {"function": "raking"}, "bounds=": {"bounds": (0.01, 20)}},
    ),
    "no bounds": (
        partial(DESIGN.calibrate, "~ z", [SIZE, 0], function="logit"),
        {"bounds=(0.5, 2)": {"bounds": (0.5, 2)}},
    ),
    "a cap under the mean": (
        partial(trimmed, upper=10),
        {"redistribute='rescale'": {"redistribute": "rescale"}},
    ),
    "the MSE rule": (partial(trimmed, rule="mse"), {"formula=": {"formula": "y ~ x"}}),
    "auto's cap": (partial(DESIGN.trim, "auto"), {"outcomes=": {"outcomes": "y"}}),
    "a missing answer": (
        partial(DESIGN.assign(gaps="ifelse(x > 0.9, NA, event)").rake, {"gaps": {0: 6, 1: 4}}),
        {"missing='keep'": {"missing": "keep"}},
    ),
    "a file exists": (
        lambda: [DESIGN.write("out.csv") for _ in range(2)],
        {"overwrite=True": lambda: DESIGN.write("out.csv", overwrite=True) or "written"},
    ),
    "an unknown scale": (
        lambda: DESIGN.write("scaled.csv", scale="sum"),
        {"scale='mean'": lambda: DESIGN.write("scaled.csv", scale="mean") or "written"},
    ),
    "an audit by a reserved name": (
        lambda: DESIGN.audit("y", by="term"),
        {"factor(term)": lambda: DESIGN.audit("y", by="factor(term)")},
    ),
    "no one set of weights": (lambda: fit().weights, {"design.trim()": DESIGN.trim}),
    "an unknown method": (partial(fit, method="ridge"), {"Pool()": {"method": svt.Pool()}}),
    "published smoothing": (
        partial(svt.Smooth, published=True),
        {"prior='laplace'": {"prior": "laplace"}},
    ),
    "pooled quantiles": (
        partial(svt.quantile, "y", DESIGN, method="pool"),
        {"method='auto'": {"method": "auto"}, "'weighted'": {"method": "weighted"}},
    ),
    "scaled weights": (
        lambda: fit(design=SCALED, method=svt.PredictWeights(form="exponential")),
        {"form='linear'": lambda: fit(design=SCALED, method=svt.PredictWeights(form="linear"))},
    ),
    "no posterior": (
        partial(fit, "grade ~ x", family="ordinal", interval="posterior"),
        {"Leave out interval=": {"interval": None}},
    ),
    "small_sample with replicates": (
        partial(fit, design=JACKKNIFE, small_sample=True),
        {"PSUs alone": {"design": DESIGN}, "small_sample=True out": {"small_sample": False}},
    ),
    "small_sample with two stages": (
        partial(fit, design=TWO_STAGES, small_sample=True),
        {"Leave out the fpc": {"design": design_of(TABLE, psu=["c", "ssu"])}},
    ),
    "simulate a frame": (
        lambda: svt.simulate(TABLE, "y ~ x"),
        {
            "Population(data, n)": lambda: svt.simulate(
                svt.Population(TABLE, 99), "y ~ x", samples=3
            )
        },
    ),
    "simulate replicates": (
        lambda: svt.simulate(supplied(), "y ~ x"),
        {
            "without the replicates": lambda: svt.simulate(
                svt.Design(TABLE, "w"), "y ~ x", samples=3
            )
        },
    ),
    "simulate directed": (
        lambda: svt.simulate(DESIGN, "y ~ x", methods=["pool"], interval="directed"),
        {
            "methods=": lambda: svt.simulate(
                DESIGN, "y ~ x", methods=["pool", "auto"], interval="directed", samples=3
            )
        },
    ),
    "simulate imputations": (
        lambda: svt.mean("score", DESIGN, imputations=VALUES).simulate(samples=3),
        {"Leave out imputations=": lambda: svt.mean("pv1", DESIGN).simulate(samples=3)},
    ),
    "set and by": (
        lambda: margins("y ~ k", "k", by="k"),
        {"by= alone": lambda: margins("y ~ k", None, by="k")},
    ),
    "one value to contrast": (
        partial(margins, "y ~ x", "x", at={"x": 0}, contrast="difference"),
        {"at=": {"at": {"x": [0, 1]}}},
    ),
    "many values": (
        partial(margins, "y ~ x", "x"),
        {"at={'x': [": {"at": {"x": [-1, 1]}}, "slopes()": lambda: fit().slopes("x")},
    ),
    "a risk without a time": (
        partial(margins, "Surv(time, died) ~ k", "k", family="cox"),
        {"time=": {"time": 5}},
    ),
    "a Cox model's strata": (
        lambda: margins("Surv(time, died) ~ x + strata(k)", "k", family="cox", time=5),
        {
            "by=": lambda: margins(
                "Surv(time, died) ~ x + strata(k)", None, DESIGN, "cox", time=5, by="k"
            )
        },
    ),
    "a step has no slope": (
        lambda: fit("y ~ I(hits > 1)").slopes("hits"),
        {"at=": lambda: margins("y ~ I(hits > 1)", "hits", at={"hits": [1, 2]})},
    ),
    "tied knots": (partial(fit, "y ~ rcs(tied, 4)"), {"ns()": lambda: fit("y ~ ns(tied, 2)")}),
    "is": (
        lambda: DESIGN.subset("y is None"),
        {"is.na(column)": lambda: DESIGN.subset("!is.na(y)")},
    ),
    "unordered levels": (
        lambda: DESIGN.subset("k > 'a'"),
        {"%in% c(...)": lambda: DESIGN.subset("k %in% c('b', 'c')")},
    ),
    "alike combinations": (
        lambda: fit("y ~ interaction(left, right)"),
        {"sep='_'": lambda: fit("y ~ interaction(left, right, sep='_')")},
    ),
    "a bar": (lambda: fit("y ~ event | rare"), {"I(a | b)": lambda: fit("y ~ I(event | rare)")}),
    "a product": (lambda: fit("y ~ 2 * x"), {"I()": lambda: fit("y ~ I(2 * x)")}),
    "a multiple": (lambda: fit("y ~ 2:x"), {"I()": lambda: fit("y ~ I(2 * x)")}),
    "no trials": (
        lambda: fit("cbind(0 * hits, 0 * hits) ~ x", family="binomial"),
        {"cbind()": lambda: fit("cbind(hits, misses) ~ x", family="binomial")},
    ),
    "words among numbers": (
        lambda: fit("y ~ gappy"),
        {"factor(gappy)": lambda: fit("y ~ factor(gappy)")},
    ),
    "numbers as text": (
        lambda: fit("y ~ digits"),
        {"as.numeric(digits)": lambda: fit("y ~ as.numeric(digits)")},
    ),
    "a term of all rows": (
        lambda: fit("y ~ I(x - np.mean(x))").predict(TABLE.head()),
        {"mean()": lambda: fit("y ~ I(x - mean(x))").predict(TABLE.head())},
    ),
    "Cox without Surv": (
        lambda: fit("time ~ x", family="cox"),
        {"Surv(time, event) ~ x": lambda: fit("Surv(time, event) ~ x", family="cox")},
    ),
    "Surv without Cox": (partial(fit, "Surv(time, died) ~ x"), {"family='cox'": {"family": "cox"}}),
    "a labelled event": (
        lambda: fit("Surv(time, word) ~ x", family="cox"),
        {"status == 'worst'": lambda: fit("Surv(time, word == 'worst') ~ x", family="cox")},
    ),
    "ordinal text": (
        lambda: fit("said ~ x", family="ordinal"),
        {
            "factor(said, levels=c('no', 'yes')) ~ x": lambda: fit(
                "factor(said, levels=c('no', 'yes')) ~ x", family="ordinal"
            )
        },
    ),
    "a binary response of four levels": (
        partial(fit, "grade ~ x", family="binomial"),
        {
            "I(grade != 'none') ~ x": lambda: fit("I(grade != 'none') ~ x", family="binomial"),
            "family='ordinal'": {"family": "ordinal"},
            "'multinomial'": {"family": "multinomial"},
        },
    ),
    "a linear model of labels": (
        partial(fit, "said ~ x"),
        {
            "family='binomial'": {"family": "binomial"},
            "I(said == 'yes') ~ 1": lambda: fit("I(said == 'yes') ~ 1"),
        },
    ),
    "a response of 1 and 2": (
        lambda: fit("coded ~ x", family="binomial"),
        {"I(y == 1) ~ x": lambda: fit("I(coded == 1) ~ x", family="binomial")},
    ),
    "two responses": (
        partial(fit, "cbind(hits, misses) ~ x"),
        {"family='binomial'": {"family": "binomial"}},
    ),
    "counts that are not whole": (
        partial(fit, "cost ~ x", family="negative_binomial"),
        {"family='quasipoisson'": {"family": "quasipoisson"}},
    ),
    "values for a name": (
        lambda: svt.mean("y", DESIGN, by=TABLE.k),
        {"assign()": lambda: svt.mean("y", DESIGN.assign(new=TABLE.k), by="new")},
    ),
    "a reserved name": (
        lambda: svt.mean("y", DESIGN, by="term"),
        {
            "factor(term)": lambda: svt.mean("y", DESIGN, by="factor(term)"),
            "assign()": lambda: svt.mean("y", DESIGN.assign(kind="term"), by="kind"),
        },
    ),
    "a table of means has no test": (
        lambda: svt.mean("y", DESIGN, by="k").test,
        {"contrast()": lambda: svt.mean("y", DESIGN, by="k").contrast([1, -1, 0])},
    ),
    "an unclear decimal mark": (
        partial(read, b"x;y\n1,234;1\n2,345;2\n"),
        {"decimal='.'": {"decimal": "."}, "decimal=','": {"decimal": ","}},
    ),
    "names far down": (
        partial(read, b"2020,12\nx,y\n1,2\n3,4\n"),
        {"skip=": {"skip": 1}},
    ),
    "another separator": (partial(read, b"x:y,z\n1:2,3,4\n5:6,7\n"), {"sep=": {"sep": ":"}}),
    "a short line": (partial(read, b"x:y,z,t\n1:2,3,4\n5:6,7\n8:9,1,2\n"), {"sep=": {"sep": ":"}}),
    "unusable contrasts": (
        lambda: fit("y ~ C(k, C(k))"),
        {
            "Treatment('a')": lambda: fit("y ~ C(k, Treatment('a'))"),
            "Sum": lambda: fit("y ~ C(k, Sum)"),
        },
    ),
    "curves of no event": (
        lambda: svt.survival("time", DESIGN),
        {"Surv(time, event)": lambda: svt.survival("Surv(time, event)", DESIGN)},
    ),
    "a formula for curves": (curves, {"by=": {"outcome": "Surv(time, event)", "by": "k"}}),
    "dates for times": (
        partial(curves, outcome="Surv(ended, event)"),
        {"Surv(left - entered": {"outcome": "Surv(ended - entered, event)"}},
    ),
    "text for times": (
        partial(curves, outcome="Surv(iso, event)"),
        {"as.Date(left) -": {"outcome": "Surv(as.Date(iso) - as.Date(entered), event)"}},
    ),
    "bands of dates": (
        partial(averaged, by="cut(ended, 2)"),
        {
            "labels=": {"by": "cut(ended, 2, labels=c('early', 'late'))"},
            "format(x, '%Y-%m')": {"by": "format(ended, '%Y-%m')"},
        },
    ),
    "a multiple of a date": (
        partial(averaged, expression="ended * 2"),
        {"as.numeric()": {"expression": "as.numeric(ended) * 2"}},
    ),
    "text less a date": (
        partial(averaged, expression="iso - entered"),
        {"as.Date()": {"expression": "as.Date(iso) - entered"}},
    ),
    "the day first": (
        partial(averaged, expression="as.Date(british) - entered"),
        {"format='%d/%m/%Y'": {"expression": "as.Date(british, format='%d/%m/%Y') - entered"}},
    ),
    "the month of text": (
        partial(averaged, by="format(iso, '%m')"),
        {"as.Date()": {"by": "format(as.Date(iso), '%m')"}},
    ),
    "no curve to draw": (
        partial(svt.mean("y", DESIGN, by="k").plot, kind="curve"),
        {"kind='dots'": {"kind": "dots"}},
    ),
    "two columns of groups": (
        partial(svt.describe, "y", DESIGN, by=["k", "event"]),
        {"interaction(k, event)": {"by": "interaction(k, event)"}},
    ),
    "another encoding": (
        partial(read, b"x,y\n1,\xe9\n", encoding="utf-8"),
        {"encoding=": {"encoding": "latin1"}},
    ),
    "no chance of responding": (
        partial(DESIGN.assign(apart="x > 0.9").nonresponse, "!apart & z < 1", model="apart + y"),
        {"classes=5": {"classes": 5}},
    ),
    "no respondent": (
        partial(DESIGN.nonresponse, respondent="x > 9", by="k"),
        {"respondent=": {"respondent": "x > 0"}},
    ),
    "a stratum that would be left with one PSU": (
        lambda: DESIGN.nonresponse("s > 0 | c == 0", by=[]).write("few.csv", drop_zero=True),
        {"drop_zero=True": lambda: written(DESIGN.nonresponse("s > 0 | c == 0", by=[]))},
    ),
    "several sheets": (read_sheets, {"sheet=": {"sheet": "two"}}),
    "several R tables": (read_r_tables, {"sheet=": {"sheet": "two"}}),
    "a SAS file's encoding": (
        read_latin_transport,
        {"'latin1'": {"encoding": "latin1"}},
    ),
}
# Words of the refusals whose advice is to do something in R, or that no small input provokes.
EXEMPT = ("In R, ", "R's survey has no", "too little memory", "weight strata cannot be fitted")


@pytest.fixture(autouse=True)
def quiet_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(action="ignore", category=svt.SvytrimWarning):
        yield


def refusal(refused):
    with pytest.raises(svt.SvytrimError) as caught:
        refused()
    return caught.value


@pytest.mark.parametrize("name", CASES)
def test_the_advice_can_be_followed(name):
    refused, advice = CASES[name]
    message = str(refusal(refused))
    for words, meant in advice.items():
        assert words in message
        assert (meant() if callable(meant) else refused(**meant)) is not None


def advising_refusals():
    """Each `raise` whose later sentences hold an option or a call, by its file and line."""
    for path in SOURCE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Raise) and "_cli" not in path.parts:
                text = ast.unparse(node)
                advice = re.sub(r"\{(?!option|call)[^}]*\}", "", text.partition(". ")[2])
                if re.search(r"\w=(?!=)|\w\(", advice):
                    yield (path, node.lineno), text


def test_every_refusal_that_advises_has_a_case():
    reached = set()
    for refused, _ in CASES.values():
        error = refusal(refused)
        while error is not None:
            frames = traceback.extract_tb(error.__traceback__)
            reached |= {(Path(frame.filename), frame.lineno) for frame in frames}
            error = error.__context__
    left = [text for place, text in advising_refusals() if place not in reached]
    assert [text for text in left if not any(words in text for words in EXEMPT)] == []
