"""Each of Python's public functions and arguments has a counterpart in R, or a reason why not."""

import inspect

import pytest

import svytrim as svt
from support.manual import ROOT

TABLE, FIT = "svytrim_table", "svytrim"
# The R function, and the arguments that have other names there.
COUNTERPARTS = {
    "fit": ("svytrim", {}),
    "compare": ("svytrim_compare", {}),
    "simulate": ("svytrim_simulate", {"population": "design"}),
    "mean": ("svytrim_mean", {"y": "x"}),
    "total": ("svytrim_total", {"y": "x"}),
    "sd": ("svytrim_sd", {"y": "x"}),
    "ratio": ("svytrim_ratio", {"y": "numerator", "x": "denominator"}),
    "quantile": ("svytrim_quantile", {"y": "x", "q": "quantiles"}),
    "crosstab": ("svytrim_crosstab", {"a": "x", "b": "x"}),
    "survival": ("svytrim_km", {"y": "formula", "by": "formula"}),
    "Auto": ("wt_auto", {}),
    "Trim": ("wt_trim", {}),
    "PredictWeights": ("wt_predict", {}),
    "Pool": ("wt_pool", {}),
    "Smooth": ("wt_smooth", {}),
    "Design.trim": ("svytrim_weights", {}),
    "Design.rake": ("svytrim_rake", {}),
    "Design.poststratify": ("svytrim_rake", {"by": "margins", "totals": "margins"}),
    "Design.nonresponse": ("svytrim_nonresponse", {}),
    "Design.audit": ("svytrim_audit", {}),
    "Design.write": ("svytrim_write", {"path": "file"}),
    "Fit.margins": ("svytrim_margins", {}),
    "Fit.slopes": ("svytrim_slopes", {}),
    "Fit.contrast": ("svytrim_contrast", {"weights": "contrasts"}),
    "Fit.wald_test": ("regTermTest", {"terms": "test.terms"}),
    "Fit.statistics": ("svytrim_statistics", {}),
    "Fit.predict": (f"predict.{FIT}", {"new": "newdata", "scale": "type", "se": "se.fit"}),
    "Fit.methods_text": ("svytrim_methods_text", {}),
    "Estimates.methods_text": ("svytrim_methods_text", {}),
    "Fit.confint": (f"confint.{FIT}", {}),
    "Fit.tidy": (f"tidy.{FIT}", {"level": "conf.level"}),
    "Fit.to_arviz": (f"as_draws.{FIT}", {}),
    "Estimates.compare": ("svytrim_compare", {}),
    "Estimates.simulate": ("svytrim_simulate", {}),
    "Estimates.contrast": ("svytrim_contrast", {"weights": "contrasts"}),
    "Estimates.confint": (f"confint.{TABLE}", {}),
    "Estimates.tidy": (f"tidy.{TABLE}", {"level": "conf.level"}),
    "Audit.tidy": ("tidy.svytrim_audit", {}),
    "Audit.save": ("svytrim_audit", {"path": "file"}),
    "Comparison.tidy": ("tidy.svytrim_comparison", {}),
    "Simulation.tidy": ("tidy.svytrim_simulation", {}),
}
# Any function's arguments that R gives in another way.
ELSEWHERE = {"link": "it is in the family", "imputations": "they are in the design"}
# Each reason, with the names that use-from-r.md must list for it. "*" stands for any class.
EXCEPTIONS = {
    "survey declares and changes designs": [
        "Design",
        "Replicates",
        "Design.subset",
        "Design.assign",
        "Design.with_replicates",
        "Design.calibrate",
    ],
    "R's own functions serve": ["read", "crosscheck", "Design.diagnostics"],
    "gtsummary formats tables": ["describe", "banner", "side_by_side", "*.table", "FormattedTable"],
    "R prints and plots in its own way": ["*.summary", "*.plot"],
    "a method with no options is given by its name": ["Weighted", "Unweighted"],
    "svrep has estimated targets": ["Design.margins"],
    "they serve studies of the methods, and not of a survey": ["Population", "scenarios"],
}
EXCEPTED = [name for names in EXCEPTIONS.values() for name in names]
RESULTS = {"Audit", "Comparison", "Estimates", "Fit", "Simulation"}  # users never call these


def public_calls():
    for name in svt.__all__:
        thing = getattr(svt, name)
        if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
            continue
        if name not in RESULTS:
            yield name, thing
        if inspect.isclass(thing) and name != "FormattedTable":
            for method, code in inspect.getmembers(thing, inspect.isfunction):
                if not method.startswith("_"):
                    yield f"{name}.{method}", code


CALLS = dict(public_calls())


def test_every_call_has_a_counterpart_or_a_reason():
    general = {name for name in CALLS if f"*.{name.partition('.')[2]}" in EXCEPTED}
    named = {name for name in EXCEPTED if not name.startswith("*")}
    assert set(CALLS) - general == set(COUNTERPARTS) | named
    assert not set(COUNTERPARTS) & named


@pytest.mark.parametrize("name", COUNTERPARTS)
def test_the_counterpart_is_public_and_has_each_argument(r, name):
    function, renamed = COUNTERPARTS[name]
    generic, _, kind = function.partition(".")
    declared = (ROOT / "r_bridge/NAMESPACE").read_text()
    assert (f"{generic},{kind})" if kind else f"export({function})") in declared
    r.run(f"""ours <- new.env()
        for (file in dir({(ROOT / "r_bridge/R").as_posix()!r}, full.names = TRUE)) sys.source(file, ours)""")
    arguments = set(inspect.signature(CALLS[name]).parameters) - {"self", *ELSEWHERE}
    theirs = set(r.run(f"names(formals(ours${function}))"))
    assert {renamed.get(own, own) for own in arguments} <= theirs


def test_the_manual_says_what_to_use_for_each_exception():
    page = (ROOT / "vignettes/use-from-r.md").read_text()
    section = page.partition("## What only Python has")[2].partition("\n## ")[0]
    names = [name.removeprefix("*.") for name in (*EXCEPTED, *ELSEWHERE)]
    assert [name for name in names if f"`{name}`" not in section] == []
