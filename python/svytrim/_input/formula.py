"""Parse a model formula. formulaic does the algebra of terms; we evaluate what is in them."""

import ast
import re
from dataclasses import dataclass, replace

import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError

from .._checks.errors import SvytrimError
from .._checks.limits import TERMS, check_limit
from .expression import TOKEN, Expression

_ALIAS = re.compile(r"_atom\d+_")
_SPANS_CONSTANT = re.compile(r"^(?=c[rc]\()")


@dataclass(frozen=True)
class ModelFormula:
    """An atom is a column or a call. `terms` is written in the atoms' aliases."""

    text: str
    response: Expression | None
    atoms: dict[str, Expression]
    offsets: tuple[Expression, ...]
    terms: SimpleFormula
    strata: tuple[Expression, ...] = ()  # a Cox model's

    @classmethod
    def parse(cls, text: object, known: pd.Index, *, response: bool = True) -> "ModelFormula":
        if not isinstance(text, str):
            raise SvytrimError(f"The formula must be text such as 'y ~ x', not {text!r}.")
        left, right = _sides(text)
        if response and not left:
            raise SvytrimError(f"The formula {text!r} has no response. Write it as 'y ~ x'.")
        if left and not response:
            raise SvytrimError(f"The formula {text!r} takes no response. Write it as '~ x'.")
        skeleton, atoms = _alias_atoms(right, known)
        _check_expansion(skeleton)
        try:
            terms = list(Formula(skeleton))
        except (FormulaicError, TypeError, ValueError) as error:
            cause = str(error).splitlines()[0]
            for alias, atom in atoms.items():
                cause = cause.replace(alias, atom.text)
            advice = "Put arithmetic inside I(), and a name with spaces or symbols in `backticks`."
            if skeleton.count("(") != skeleton.count(")"):
                advice = "Check its brackets."
            elif re.search(r"[-+*/:^]\s*([*/:^)]|$)", skeleton.replace("**", "^")):
                advice = "A term is missing beside an operator."
            raise SvytrimError(f"Cannot read the formula {text!r}: {cause} {advice}") from None
        offsets, kept = [], []
        for term in terms:
            parts = [atoms.get(factor.expr) for factor in term.factors]
            if len(parts) > 1 and None in parts:
                raise SvytrimError(f"The formula {text!r} multiplies by a number. Put that in I().")
            found = [
                atom for atom in parts if atom and atom.code.startswith(("offset(", "strata("))
            ]
            if found and len(parts) > 1:
                raise _interaction_error(found[0], [atom for atom in parts if atom])
            offsets += found
            kept += [] if found else [term]
        if any(str(term) == "1" for term in kept):
            atoms = {
                a: replace(v, code=_SPANS_CONSTANT.sub("_centred_", v.code))
                for a, v in atoms.items()
            }
        used = {factor.expr for term in kept for factor in term.factors}
        return cls(
            text,
            Expression.parse(left, known) if left else None,
            {alias: atom for alias, atom in atoms.items() if alias in used},
            tuple(atom for atom in offsets if atom.code.startswith("offset(")),
            SimpleFormula(kept),
            tuple(atom for atom in offsets if atom.code.startswith("strata(")),
        )

    def label(self, name: str) -> str:
        """An alias, or a term made of them, in the user's own words."""
        return _ALIAS.sub(lambda alias: self.atoms[alias.group()].text.strip("`"), name)


def _interaction_error(special: Expression, parts: list[Expression]) -> SvytrimError:
    way_out = "Add it with +."
    if special.code.startswith("strata("):  # R gives each stratum a slope of its own
        plain = special.text.replace("strata", "interaction", 1)
        term = ":".join(plain if atom is special else atom.text for atom in parts)
        way_out = f"For an effect in each stratum, write {term} + {special.text}."
    return SvytrimError(f"{special.text} cannot be in an interaction. {way_out}")


def _check_expansion(skeleton: str) -> None:
    """Refuse a formula such as a * b * ... * z before its terms are written out."""

    def terms(node: ast.AST) -> int:
        if not isinstance(node, ast.BinOp):
            return terms(node.operand) if isinstance(node, ast.UnaryOp) else 1
        left, right = terms(node.left), terms(node.right)
        if isinstance(node.op, ast.Pow):
            power = getattr(node.right, "value", 1)
            power = power if isinstance(power, int | float) else 1
            return int(min(max(left, 2) ** min(power, 60), 10**18))
        products = {ast.Mult: left * right + left + right, ast.MatMult: left * right}
        return products.get(type(node.op), left + right)

    try:
        tree = ast.parse(skeleton.replace("^", "**").replace(":", "@"), mode="eval").body
        pending, total = [tree], 0
        while pending:  # a long sum would be too deep to recurse into
            node = pending.pop()
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
                pending += [node.left, node.right]
            else:
                total += terms(node)
    except (SyntaxError, RecursionError):
        return  # formulaic words the former better; the latter is a long sum in brackets
    check_limit("Terms in the expanded formula", total, TERMS, "Use fewer interactions.")


def _sides(text: str) -> tuple[str, str]:
    depth = 0
    for token in TOKEN.finditer(text):
        depth += (token.group() in "([{") - (token.group() in ")]}")
        if token.group() == "~" and depth == 0:
            return text[: token.start()].strip(), text[token.end() :]
    return "", text


def _alias_atoms(text: str, known: pd.Index) -> tuple[str, dict[str, Expression]]:
    """The right-hand side with an alias in place of each atom."""
    tokens, at = list(TOKEN.finditer(text)), 0
    skeleton: list[str] = []
    atoms: dict[str, Expression] = {}
    aliases: dict[tuple[object, ...], str] = {}
    if not tokens:
        raise SvytrimError("The formula has nothing after '~'. For a mean, write 'y ~ 1'.")
    while at < len(tokens):
        first = last = tokens[at]
        word, at = first.group(), at + 1
        if word == "|":
            raise SvytrimError(
                "'|' is not supported among a formula's terms. For R's logical 'or', write I(a | b). "
                "There are no random effects: clusters go in the design."
            )
        if word == "`":
            raise SvytrimError(
                "A backtick in the formula has no partner. Put one each side of a name."
            )
        if word in (".", "~"):
            raise SvytrimError(f"{word!r} is not supported among a formula's terms. List them.")
        if first.lastgroup not in ("name", "quoted") and word != "{":
            skeleton.append(word)
            continue
        depth = int(word == "{")
        while at < len(tokens) and (depth or (last is first and tokens[at].group() == "(")):
            last, at = tokens[at], at + 1
            depth += (last.group() in "([{") - (last.group() in ")]}")
        source = text[first.start() : last.end()]
        atom = Expression.parse(f"I({source[1:-1]})" if word == "{" else source, known)
        alias = aliases.setdefault((atom.code, atom.columns), f"_atom{len(aliases)}_")
        atoms.setdefault(alias, atom)
        skeleton.append(alias)
    return " ".join(skeleton), atoms
