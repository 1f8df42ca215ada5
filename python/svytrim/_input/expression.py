"""Expressions over a table's columns, in R's syntax or Python's.

An expression is code. Column names and cell values are not: each column is bound to a name
of our own before anything is evaluated.
"""

import ast
import keyword
import re
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._algebra.arrays import Ints, Mask
from .._checks.errors import SvytrimError
from .factors import Factor
from .functions import CONSTANTS, FUNCTIONS
from .table import column, column_name, kind_of, plain

TOKEN = re.compile(
    r"""(?P<text>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')
    |(?P<quoted>`[^`]+`)
    |(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?)
    |(?P<name>(?:(?:splines|survival|rms|stats|base)::)?[^\W\d][\w.]*)
    |(?P<symbol>%in%|%%|%/%|&&|\|\||\*\*|//|[<>=!]=|\S)""",
    re.VERBOSE,
)
# `and` and `or` bind more loosely than comparisons, as R's & and | do and Python's do not.
_SYMBOLS = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "~": "not"}
_SPECIAL = {"%in%": "in", "%%": "%", "%/%": "//"}
_LOOSER = {*"+-*/%<>=,", "//", "<=", ">=", "==", "!=", "and", "or", "not", "in", *_SPECIAL}
_COMPARISONS = {
    ast.Eq: "eq",
    ast.NotEq: "ne",
    ast.Lt: "lt",
    ast.LtE: "le",
    ast.Gt: "gt",
    ast.GtE: "ge",
}


@dataclass(frozen=True)
class Expression:
    text: str
    code: str
    columns: tuple[str, ...]  # column k is _k in the code

    @classmethod
    def parse(cls, text: str, known: pd.Index) -> "Expression":
        columns: list[str] = []

        def bind(name: str) -> str:
            name = column_name(known, name)
            columns.extend([] if name in columns else [name])
            return f"_{columns.index(name)}"

        def name_code(name: str, following: str) -> str:
            name = name.rpartition("::")[2]
            head, _, attribute = name.partition(".")
            if following == "=":  # an argument's name
                return name.replace(".", "_")
            if following == "(" and name.replace(".", "_") in FUNCTIONS:
                return name.replace(".", "_")
            if name in known and following != "(":
                return bind(name)
            if keyword.iskeyword(name) or (head in FUNCTIONS and (attribute or name[0].isupper())):
                return name
            if name in CONSTANTS:
                return name
            if following != "(":
                return bind(name)
            if "." in name and name.rpartition(".")[0] in known:  # a pandas method
                return "{}.{}".format(bind(name.rpartition(".")[0]), name.rpartition(".")[2])
            public = [known.replace("_", ".") for known in FUNCTIONS if not known.startswith("_")]
            raise SvytrimError(
                f"There is no function {name!r}. There are {', '.join(sorted(public))}."
            )

        tokens, parts = list(TOKEN.finditer(text)), []
        words = [token.group() for token in tokens]
        for token, before, after in zip(tokens, ["", *words], [*words[1:], ""], strict=False):
            word = token.group()
            if token.lastgroup == "quoted":
                parts.append(bind(word[1:-1]))
            elif token.lastgroup == "name" and before != ".":
                try:
                    parts.append(name_code(word, after))
                except SvytrimError as error:
                    if before in ("==", "!=") and after != "(":
                        error.args = (
                            f"{error} If it is text, put it in quotes: {before} '{word}'.",
                        )
                    raise
            else:
                parts.append(
                    word.rstrip("L") if token.lastgroup == "number" else _SYMBOLS.get(word, word)
                )
        try:
            tree = ast.parse(" ".join(_bind_tightly(_ranges(parts))), mode="eval")
        except SyntaxError as error:
            advice = "Put a column's name in `backticks` if it has spaces or symbols."
            if words.count("(") != words.count(")"):
                advice = "Check its brackets."
            elif {"'", '"'} & set(words):
                advice = "Check its quotes."
            elif "=" in words:
                advice = f"Test equality with ==. {advice}"
            raise SvytrimError(f"Cannot read {text!r}: {error.msg}. {advice}") from None
        return cls(text, ast.unparse(_remembering(_MissingAware().visit(tree))), tuple(columns))

    def evaluate(self, frame: pd.DataFrame, rows: Ints, state: dict[str, Any]) -> Any:
        """The value on these rows. Transforms such as poly() keep what they learn in `state`."""
        scope = FUNCTIONS | CONSTANTS | {"_states": state.setdefault("calls", defaultdict(dict))}
        for k, name in enumerate(self.columns):
            values = column(frame, name, self.text)
            values = values if len(rows) == len(values) else values.iloc[rows]
            scope[f"_{k}"] = plain(values.reset_index(drop=True))
        try:
            with np.errstate(all="ignore"):  # the caller looks at what is not finite
                value = eval(self.code, scope)
        except (MemoryError, Warning):  # the latter if the user has made warnings errors
            raise
        except Exception as error:
            cause = str(error)
            if not isinstance(error, SvytrimError):
                kinds = [f"{n} holds {kind_of(scope[f'_{k}'])}" for k, n in enumerate(self.columns)]
                cause = f"{cause.rstrip('.')}. Check its arguments"
                cause += f": {', '.join(kinds)}." if kinds else "."
            raise SvytrimError(f"Cannot evaluate {self.text!r}: {cause}") from error
        self._check_shape(value, len(rows))
        return value

    def _check_shape(self, value: Any, rows: int) -> None:
        value = value.values if isinstance(value, Factor) else value
        if isinstance(value, pd.Series) and len(value) != rows:
            raise SvytrimError(f"{self.text} must give one value to each row. Use a column in it.")
        parts = value.values() if isinstance(value, dict) else ()  # a spline basis
        if (isinstance(value, np.ndarray) and value.ndim > 2) or Factor in map(type, parts):
            raise SvytrimError(f"{self.text} takes one column where it has several. Give it one.")
        if isinstance(value, tuple | list) and not all(map(np.isscalar, value)):
            raise SvytrimError(f"{self.text!r} names several things. Give each on its own.")

    def select(self, frame: pd.DataFrame) -> Mask:
        """The rows where this condition holds. Where it is missing, it does not."""
        return as_mask(self.evaluate(frame, np.arange(len(frame)), {}), frame, repr(self.text))


def _ranges(parts: list[str]) -> list[str]:
    """R's 1:3, between two whole numbers."""
    for k in range(1, len(parts) - 1):
        if parts[k] == ":" and parts[k - 1].isdigit() and parts[k + 1].isdigit():
            start = k - 1 - (parts[k - 2 : k - 1] == ["-"] and parts[k - 3] in (*_LOOSER, "("))
            run = f"_range({''.join(parts[start:k])}, {parts[k + 1]})"
            return _ranges([*parts[:start], run, *parts[k + 2 :]])
    return parts


def _bind_tightly(parts: list[str]) -> list[str]:
    """Bracket R's %%, %/% and %in%, which come before * and / there, and not in Python."""

    def edge(k: int, step: int) -> int:
        """One past the operand on this side of the operator at k."""
        depth, k = 0, k + step
        while 0 <= k < len(parts):
            depth += step * ((parts[k] in ("(", "[")) - (parts[k] in (")", "]")))
            sign = parts[k] in ("+", "-") and (k == 0 or parts[k - 1] in (*_LOOSER, "(", "[", "**"))
            if depth < 0 or (depth == 0 and parts[k] in _LOOSER and not sign):
                break
            k += step
        return k

    while (k := next((k for k, part in enumerate(parts) if part in _SPECIAL), None)) is not None:
        left, right = edge(k, -1) + 1, edge(k, 1)
        inner = [*parts[left:k], _SPECIAL[parts[k]], *parts[k + 1 : right]]
        parts = [*parts[:left], "(", *inner, ")", *parts[right:]]
    return parts


def as_mask(values: Any, frame: pd.DataFrame, what: str) -> Mask:
    values = values.values if isinstance(values, Factor) else values
    flags = plain(pd.Series(values)) if np.ndim(values) == 1 else None
    if flags is None or len(flags) != len(frame) or flags.dtype != "boolean":
        raise SvytrimError(
            f"{what} must give True or False for all {len(frame):,} rows, as 'age >= 20' does."
        )
    return flags.to_numpy(dtype=bool, na_value=False)


def _remembering(tree: ast.AST) -> ast.AST:
    """Give each call that learns from the data a memory of its own."""
    calls = (node for node in ast.walk(tree) if isinstance(node, ast.Call))
    for k, call in enumerate(list(calls)):
        if hasattr(FUNCTIONS.get(getattr(call.func, "id", "")), "__is_stateful_transform__"):
            call.keywords.append(
                ast.keyword("_state", ast.parse(f"_states[{k}]", mode="eval").body)
            )
    return tree


class _MissingAware(ast.NodeTransformer):
    """Route logic through functions that keep a missing value missing."""

    @staticmethod
    def _call(name: str, *arguments: Any) -> ast.Call:
        return ast.Call(ast.Name(name), list(arguments), [])

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if ast.unparse(node.func).startswith("np."):
            node.args = [self._call("_codes", argument) for argument in node.args]
        return node

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        name = "_and" if isinstance(node.op, ast.And) else "_or"
        return self._call(name, *map(self.visit, node.values))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        operand = self.visit(node.operand)
        if isinstance(node.op, ast.Not):
            return self._call("_not", operand)
        return ast.UnaryOp(node.op, self._call("_number", operand))

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        name = type(node.op).__name__.lower()
        function = ast.Constant(
            {"mult": "mul", "div": "truediv", "matmult": "matmul"}.get(name, name)
        )
        return self._call("_arithmetic", function, self.visit(node.left), self.visit(node.right))

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        sides = [self.visit(side) for side in (node.left, *node.comparators)]
        tests = []
        for op, left, right in zip(node.ops, sides, sides[1:], strict=False):
            if type(op) in _COMPARISONS:
                tests.append(
                    self._call("_compare", ast.Constant(_COMPARISONS[type(op)]), left, right)
                )
            elif isinstance(op, ast.In | ast.NotIn):
                test = self._call("_isin", left, right)
                tests.append(test if isinstance(op, ast.In) else self._call("_not", test))
            else:
                raise SvytrimError("'is' does not compare columns. Use ==, or is.na(column).")
        return self._call("_and", *tests)
