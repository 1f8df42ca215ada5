"""Tables that are put under one another, or side by side, with their lines matched by their labels."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import cast

from .._checks.errors import SvytrimError
from .._checks.messages import Message
from .layout import Line, Spanner, TableLayout

Place = tuple[
    tuple[str, int], ...
]  # a line's label under its headings', each numbered among its like


def _placed(layout: TableLayout) -> dict[Place, Line]:
    found, seen = dict[Place, Line](), Counter[tuple[Place, str]]()
    above: Place = ()
    for line in layout.lines:
        key = above[: line.depth], line.label
        above = (*key[0], (line.label, seen[key]))
        seen[key] += 1
        found[above] = line
    return found


def stacked(name: str, layouts: Sequence[TableLayout]) -> TableLayout:
    """The parts of one column, which has this `name`."""
    first, labels = (
        layouts[0],
        [{own.label for own in each.lines if not own.depth} for each in layouts],
    )
    if any((each.header, each.spans()) != (first.header, first.spans()) for each in layouts):
        raise SvytrimError(
            f"The results under {name!r} are of different things. Give each kind a column of its own."
        )
    for label, count in Counter(label for own in labels for label in own).items():
        if count > 1:
            raise SvytrimError(
                f"Several of the results under {name!r} have {label!r}. Give each a column of its own."
            )
    lines = [line for each in layouts for line in each.lines]
    return replace(first, lines=lines, notes=_stacked_notes(layouts))


def _stacked_notes(layouts: Sequence[TableLayout]) -> list[str]:
    """Each once, with its parts' first labels unless it holds for all.

    Of those that differ only in how far a method moved, the furthest is enough.
    """
    kinds = dict[object, list[tuple[float, str, str]]]()
    for layout in layouts:
        for note in layout.notes:
            own = dict(note.values) if isinstance(note, Message) and "move" in note.values else {}
            move = cast(float, own.pop("move", 0))
            kinds.setdefault(tuple(own.values()) or note, []).append(
                (move, note, layout.lines[0].label)
            )
    found = []
    for same in kinds.values():
        note, labels = max(same)[1], ", ".join(label for *_, label in same)
        is_general = len(same) == len(layouts) or not note[0].isalnum()  # a footnote has its mark
        found.append(note if is_general else f"For {labels}: {note}")
    return found


def beside(columns: Mapping[str, TableLayout]) -> TableLayout:
    placed = [_placed(each) for each in columns.values()]
    children = dict[Place, dict[Place, None]]()
    for place in (place for own in placed for place in own):
        children.setdefault(place[:-1], {})[place] = None

    def lines_under(parent: Place) -> Iterator[Line]:
        for place in children.get(parent, ()):
            cells = list[str]()
            for own, layout in zip(placed, columns.values(), strict=True):
                given = list(own[place].cells) if place in own else []
                cells += given + [""] * (len(layout.header) - 1 - len(given))
            yield Line(place[-1][0], cells, len(parent))
            yield from lines_under(place)

    spanners = [
        Spanner(": ".join([name, *(label for label, _ in own.spans())]), len(own.header) - 1)
        for name, own in columns.items()
    ]
    header = ["", *(title for own in columns.values() for title in own.header[1:])]
    return TableLayout(header, list(lines_under(())), _notes(columns), spanners)


def _notes(columns: Mapping[str, TableLayout]) -> list[str]:
    """Each is said once, with the names of its columns unless it holds for all. Footnotes come last."""
    owners = dict[str, list[str]]()
    for name, layout in columns.items():
        for note in layout.notes:
            owners.setdefault(note, []).append(name)
    marked = [note for note in owners if not note[0].isalnum()]
    return [
        note if len(names) == len(columns) else f"{', '.join(names)}: {note}"
        for note, names in owners.items()
        if note not in marked
    ] + marked
