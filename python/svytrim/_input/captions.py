"""What a formatted table calls variables and their levels: the file's labels, or the user's."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from .._checks.errors import SvytrimError, suggestion
from .._checks.messages import option

# A term that only says that a column holds categories, such as factor(sex).
_CATEGORY = re.compile(
    r"(?:factor|as\.factor|C|relevel|ordered)\(\s*(`[^`]+`|[\w.]+|factor\([^(),]+\))\s*(?:,.*)?\)"
)


def column_of(text: str) -> str:
    found = _CATEGORY.fullmatch(text)
    name = column_of(found[1]) if found else text
    return name[1:-1] if re.fullmatch("`[^`]+`", name) else name


@dataclass(frozen=True, kw_only=True)
class Captions:
    variables: Mapping[str, str]  # for every column. One with no label has its own name
    values: Mapping[str, Mapping[Any, str]]
    # Declared missing codes that the cells still hold: SPSS's ranges, or Stata's and SAS's letters.
    missing: Mapping[str, list[Any]] = field(default_factory=dict)
    self_labelled: frozenset[str] = (
        frozenset()
    )  # the columns whose label in their file is their name

    @classmethod
    def of(cls, data: Any) -> "Captions":
        """Those that `read` left with a table."""
        attrs = getattr(data, "attrs", None) or {}
        given, values = (attrs.get(name) for name in ("variable_labels", "value_labels"))
        variables = {
            str(name): str(name)
            for name in getattr(data, "column_names", None) or getattr(data, "columns", data)
        }
        if isinstance(given, Mapping):
            variables |= {k: v for k, v in given.items() if isinstance(v, str) and v.strip()}
        return cls(
            variables=variables,
            values=dict(values) if isinstance(values, Mapping) else {},
            missing=attrs.get("missing_codes", {}),
            self_labelled=frozenset(
                k for k in variables if isinstance(given, Mapping) and given.get(k) == k
            ),
        )

    def __or__(self, other: "Captions") -> "Captions":
        return Captions(
            variables={**self.variables, **other.variables},
            values={**self.values, **other.values},
            missing={**self.missing, **other.missing},
            self_labelled=self.self_labelled | other.self_labelled,
        )

    def renamed(self, names: Mapping[str, str]) -> "Captions":
        """Of these columns alone, from each one's new name to its old one."""

        def of(own: Mapping[str, Any]) -> dict[str, Any]:
            return {new: own[old] for new, old in names.items() if old in own}

        labels = {k: v for k, v in self.variables.items() if k != v or k in self.self_labelled}
        return Captions(variables=of(labels), values=of(self.values), missing=of(self.missing))

    def assigned(self, column: str, value: object) -> "Captions":
        """A column that is replaced loses its labels, unless it was only made a factor or reordered."""
        is_same = isinstance(value, str) and column_of(value.strip()) == column
        if is_same and "labels" not in str(value):
            return self
        values = {name: own for name, own in self.values.items() if name != column}
        label = self.variables.get(column, column) if is_same else column
        return replace(self, variables={**self.variables, column: label}, values=values)

    def names(self, shown: list[str]) -> dict[str, None]:
        """All that can be labelled, in a result that shows these."""
        return dict.fromkeys([*shown, *map(column_of, shown), *self.variables])

    def with_labels(self, labels: Mapping[str, str] | None, shown: list[str]) -> "Captions":
        """The user's own. They may be of any column, so that one dict can serve a whole paper."""
        if labels is None:
            return self
        if not isinstance(labels, Mapping) or not all(isinstance(x, str) for x in labels.values()):
            raise SvytrimError(
                f"{option('labels')} must be a dict from a variable to its label, in text."
            )
        known = self.names(shown)
        for name in labels:
            if name not in known:
                raise SvytrimError(
                    f"There is no variable {name!r} to label. {suggestion(name, known)}"
                )
        return replace(self, variables={**self.variables, **labels})

    def variable(self, text: str) -> str:
        for name in text, column_of(text):
            if name in self.variables:
                return self.variables[name]
        call = re.fullmatch(r"([\w.]+\()([\w.]+)([,)].*)", text)  # as log(x) is
        return call[1] + self.variables.get(call[2], call[2]) + call[3] if call else column_of(text)

    def level(self, text: str, level: object) -> str:
        """A code that `read` kept as a number has its label here."""
        own = self.values.get(column_of(text), {}) if "labels" not in text else {}
        is_code = isinstance(level, (int, float)) and not isinstance(level, bool)
        return str(own.get(level, level) if is_code else level)

    def group(self, text: str, level: object) -> str:
        """A level that stands on its own. A word says what it is a level of, but a number does not."""
        shown = self.level(text, level)
        return (
            shown
            if isinstance(level, str) or shown != str(level)
            else f"{self.variable(text)} = {shown}"
        )
