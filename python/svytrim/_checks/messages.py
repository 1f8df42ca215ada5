"""Messages that programs can recognise, and advice in the syntax of the front end in use."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class Message(str):
    """Text for the user, with a code and values for programs, which never search the text."""

    code: str
    values: dict[str, object]

    @classmethod
    def of(cls, code: str, text: str, **values: object) -> "Message":
        message = cls(text)
        message.code, message.values = code, values
        return message


def code_of(text: object) -> str:
    return text.code if isinstance(text, Message) else ""


def python_option(name: str, value: object) -> str:
    return f"{name}=" if value is None else f"{name}={value!r}"


class Syntax(NamedTuple):
    option: Callable[[str, object], str]  # from an argument's name, and perhaps a value
    calls: Mapping[str, str]  # what stands for each of Python's functions, where that differs


_PYTHON = Syntax(python_option, {})
_in_use = ContextVar("syntax", default=_PYTHON)


@contextmanager
def worded_in(syntax: Syntax) -> Iterator[None]:
    token = _in_use.set(syntax)
    try:
        yield
    finally:
        _in_use.reset(token)


def option(name: str, value: object = None) -> str:
    """As the user would type it: df=9 in Python, df = 9 in R, and --df 9 on the command line."""
    return _in_use.get().option(name, value)


def call(python: str) -> str:
    return _in_use.get().calls.get(python, python)
