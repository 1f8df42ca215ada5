"""Which of a file's columns a command may need. The others are not read, and so block nothing."""

import difflib
import re
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from keyword import kwlist

from .._api.replicates import siblings
from .._checks.errors import SvytrimError
from .._input.expression import TOKEN
from .._input.files.reader import Reading, read_file
from .._input.functions import CONSTANTS, FUNCTIONS
from .totals import columns_named, readings

_NAMES = ("weights", "strata", "psu", "fpc", "size", "text", "rake_within")
_RESPONSE = ("respondent", "ineligible", "unknown", "response_model")
_CODE = (
    "formula",
    "subset",
    "calibrate",
    "method",
    "methods",
    "assign",
    "plausible",
    "rake_subset",
    *_RESPONSE,
)
# A name as it stands, or code.
_EITHER = ("variables", "outcomes", "by", "denominator", "response_by")


def _values(args: Namespace, *options: str) -> list[str]:
    found = (getattr(args, option, None) or [] for option in options)
    return [text for each in found for text in ([each] if isinstance(each, str) else each)]


def _words(code: str) -> set[str]:
    """Whatever could name a column. A method's options hold names and formulas in quotes."""
    words = set()
    for token in TOKEN.finditer(code):
        word = token.group()
        if token.lastgroup == "name":
            words |= {word, word.rpartition(".")[0]}
        elif token.lastgroup in ("quoted", "text"):
            words |= {word[1:-1], *_words(word[1:-1])}
    return words - {""}


def _bare_names(code: str) -> set[str]:
    """Those that can only be columns': no function, argument or package, and not in quotes."""
    tokens = list(TOKEN.finditer(code))
    following = [token.group() for token in tokens[1:]] + [""]
    return {
        token.group()
        for token, after in zip(tokens, following, strict=False)
        if token.group().isidentifier() and after not in ("(", "=")
    }


def words_in_use(args: Namespace) -> set[str]:
    """Whatever in the arguments might name a column."""
    words = set(_values(args, *_NAMES, *_EITHER, "respondent")).union(
        *map(_words, _values(args, *_CODE, *_EITHER))
    )
    lists = _values(args, "plausible", "rake_on")
    return words | {name.strip() for text in lists for name in re.split("[=,]", text)}


def needed_columns(args: Namespace, names: Sequence[str]) -> set[str]:
    """With those that a message would suggest for a misspelt name."""
    words = words_in_use(args)
    for path in _values(args, "margin", "standardize"):
        words.update(name for _, table in readings(args, path) for name in columns_named(table))
    folded, wanted = {name.casefold() for name in names}, {word.casefold() for word in words}
    made = {text.partition("=")[0].strip() for text in _values(args, "assign", "plausible")}
    code = _values(
        args, "formula", "subset", "rake_subset", "assign", "calibrate", *_RESPONSE, *_EITHER
    )
    code = [text for text in (*code, *_values(args, "rake_on")) if text not in names]
    columns = set(_values(args, *_NAMES)).union(*map(_bare_names, code)) - made - {"1"}
    for word in wanted - folded:
        nearest = difflib.get_close_matches(word, folded, n=1)
        if not nearest and word in map(str.casefold, columns - {*CONSTANTS, *FUNCTIONS, *kwlist}):
            return set(names)  # so that the refusal can list them
        wanted.update(nearest)
    needed = {name for name in names if name.casefold() in wanted}
    needed |= _identifying(args) & set(names)
    if args.replicates is not None:
        try:
            matched = [name for name in names if re.fullmatch(args.replicates, name)]
        except re.error:  # Replicates will say so
            matched = []
        needed |= {*matched, *siblings(matched, names)} if len(matched) > 1 else set(names)
    return needed or set(names)


def _identifying(args: Namespace) -> set[str]:
    """An imputation without the weights may have an identifier, by which its order can be checked."""
    found = set[str]()

    def first(names: Sequence[str]) -> Sequence[str]:
        found.update(names)
        return names[:1]

    for path in _values(args, "imputation")[:1]:
        with suppress(SvytrimError), warnings.catch_warnings(action="ignore"):
            read_file(path, Reading(first, args.encoding, args.sep))
    return set() if args.weights in found else found
