"""An option or a kind of table reaches both Python and the command line. R's tests do the same for R."""

import ast
import inspect
from dataclasses import fields

import pytest

import svytrim as svt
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
