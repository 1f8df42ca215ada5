"""How a model's response was coded: a note that says so, and warnings if that may be a slip."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from .._algebra.arrays import Floats
from .._checks.errors import counted, listing
from .._checks.messages import Message, call, code_of

_DENIAL = re.compile(r"\W*\d*\W*(no|not|never|none|false)\b", re.IGNORECASE)  # as is "(2) No"
Remarks = tuple[tuple[str, ...], tuple[str, ...]]  # notes, and warnings


@dataclass(frozen=True, kw_only=True)
class Response:
    name: str
    levels: Sequence[object] = ()  # of categories: those that the rows have, in the model's order
    declared: Sequence[object] = ()  # with any that no row has
    is_ordered: bool = True  # someone chose that order
    is_logical: bool = False

    def remarks(self, family: str, y: Floats) -> Remarks:
        """y is the response as the model takes it."""
        if family == "cox":
            events = counted(int(y[:, 2].sum()), "event")
            hazards = counted(len(np.unique(y[:, 3])), "baseline hazard")
            return (f"The rows have {events}, and the model {hazards}.",), ()
        if self.levels:
            return (
                self._of_levels(family)
                if family in ("ordinal", "multinomial")
                else self._of_event()
            )
        if self.is_logical or (family == "binomial" and y.ndim == 1 and np.isin(y, (0, 1)).all()):
            return (f"The event is {self.name} = {call('True') if self.is_logical else 1}.",), ()
        return (), ()

    def _of_event(self) -> Remarks:
        """Surveys code Yes as 1 and No as 2, so that the second level is seldom the one that is meant."""
        name, (other, *events) = self.name, self.levels
        text = f"The event is {name} = {' or '.join(map(repr, events))}, against {other!r}."
        note = Message.of("event", text, response=name, level=events[0])
        level, other = str(events[0]), str(other)
        if len(events) > 1 or not _DENIAL.match(level) or _DENIAL.match(other):
            return (note,), ()
        return (note,), (
            f"The model is of the chance that {name} is {level!r}, since that is its second level. For the "
            f'chance of {other!r}, write "I({name} == {other!r}) ~ x". To keep this model without this '
            f'warning, write "I({name} == {level!r}) ~ x".',
        )

    def _of_levels(self, family: str) -> Remarks:
        name, warnings = self.name, []
        note = f"The levels of {name} are, in order: {' < '.join(map(str, self.levels))}."
        if family == "multinomial":
            note = f"Each level of {name} is set against {self.levels[0]!r}."
        elif self._is_alphabetical:
            warnings.append(
                f"{note} That is only the alphabet's order. If it is right, make {name} an ordered "
                f'{call("categorical")}; or else write "factor({name}, levels=c(...)) ~ x", with the '
                "lowest first."
            )
        if empty := [level for level in self.declared if level not in self.levels]:
            warnings.append(
                f"No row of the fit has {name} = {listing(empty)}, so the model leaves that level out."
            )
        return (note,), tuple(warnings)

    @property
    def _is_alphabetical(self) -> bool:
        """Words that are sorted, as making categories leaves them, and that nobody has called ordered."""
        words = [x for x in self.levels if isinstance(x, str) and x[:1].isalpha()]
        is_sorted = list(self.levels) in (sorted(words), sorted(words, key=str.casefold))
        return is_sorted and not self.is_ordered and "levels" not in self.name


def event_in(notes: Iterable[str]) -> dict[str, object]:
    """A binary `response` of categories, and the `level` that is its event; or nothing."""
    return next((cast(Message, note).values for note in notes if code_of(note) == "event"), {})
