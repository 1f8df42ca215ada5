"""An option or a kind of table reaches both Python and the command line. R's tests do the same for R."""

import ast
import inspect
from dataclasses import fields
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import svytrim as svt
from support.samples import THIN, design_of, survey_table
from svytrim._cli.arguments import parser
from svytrim._estimators.table_columns import TableColumns
from svytrim._estimators.table_kinds import KINDS
from svytrim._inference.analysis import Options

# Only R sets design_df, and only a simulation sets judge.
OPTIONS = {each.name for each in fields(Options)} - {"design_df", "judge"}
MODEL = {"formula", "design", "family", "link", "method", "imputations"}


def test_the_options_of_fit_are_those_of_the_analysis():
    assert set(inspect.signature(svt.fit).parameters) - MODEL == OPTIONS
    [call] = (
        node
        for node in ast.walk(ast.parse(inspect.getsource(svt.fit)))
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "Options"
    )
    assert {each.arg for each in call.keywords} == OPTIONS


def test_each_option_of_fit_has_a_flag():
    assert OPTIONS - set(vars(parser().parse_args(["fit", "data.csv", "y ~ x"]))) == set()


def test_each_kind_of_table_is_listed():
    direct = {
        each for each in TableColumns.__subclasses__() if each.__module__.startswith("svytrim.")
    }
    assert {each for each in direct if not inspect.isabstract(each)} <= set(KINDS.values())


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_table_has_a_function_and_flags_for_its_options(kind):
    flags = vars(parser().parse_args(["table", "data.csv", "y", "--statistic", kind]))
    options = {each.name for each in fields(KINDS[kind])} - {"variables", "by", "standard"}
    assert options <= set(flags) & set(inspect.signature(getattr(svt, kind)).parameters)


def test_each_option_of_fit_is_read():
    source = "".join(path.read_text() for path in Path(svt.__file__).parent.rglob("*.py"))
    assert [name for name in OPTIONS if f"options.{name}" not in source] == []


# What a kind of table takes, if that is not one positive number. A quantile's slope is not smooth.
ARGUMENTS = {"ratio": ("y", "cost"), "survival": ("Surv(cost, event)",), "crosstab": ("g", "event")}


@THIN
@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"quantile"}))
def test_each_kind_of_tables_variance_is_the_limit_of_small_changes(kind):
    """Fay's replicates with a factor near 1 run the statistic again, and hardly change the weights."""
    design = design_of(survey_table(psus=2, strata=10))
    found, refitted = (
        getattr(svt, kind)(*ARGUMENTS.get(kind, ["cost"]), each, method="weighted").se
        for each in (design, design.with_replicates("fay", rho=0.9999, mse=True))
    )
    assert_allclose(found, refitted, rtol=1e-3)
