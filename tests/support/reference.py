"""Write vignettes/reference.md from the docstrings: `python -m support.reference`, in tests/.

griffe parses the docstrings. The names and signatures are those of the imported package, because
ready-made templates would show the private modules and type aliases behind them.
"""

import inspect
import re
import textwrap
from pathlib import Path
from typing import NamedTuple

import griffe

import svytrim as svt

PAGE = Path(__file__).parents[2] / "vignettes" / "reference.md"

TASKS = {
    "Designs and weights": "Design Replicates",
    "Models": "fit compare crosscheck",
    "Tables": "mean total ratio quantile sd crosstab survival",
    "Reports": "describe banner side_by_side",
    "Methods": "Auto Weighted Unweighted Trim PredictWeights Pool Smooth",
    "Results": "Fit Estimates Comparison Audit FormattedTable SvytrimError SvytrimWarning",
    "Simulation": "simulate Population scenarios Simulation",
    "Files and data": "read datasets.nhanes datasets.nass_cds datasets.poll",
}
# Users do not call these classes, so their constructors are not shown.
RESULTS = {"Fit", "Estimates", "Comparison", "Simulation", "Audit", "FormattedTable"}

INTRODUCTION = """\
<!-- `make docs` writes this page from the docstrings in python/svytrim. Edit those, not this. -->

# Python reference

This page describes everything that is public in svytrim's Python package. A name that starts with
an underscore is private. `help(svt.fit)` shows the same text in Python. Every example runs as it
stands, after this line:

```python
import svytrim as svt
```

An analysis starts with a [`Design`](#class-design), which holds your table and says how it was
sampled. You give the design to a function that fits a model or makes a table. That function takes
a *method*, which says what to do with the weights, and it returns a result that you can print,
plot or turn into a data frame. [Formulas and expressions](formulas.md) explains how to write a
model or a condition, and [Choose a method](choosing.md) compares the methods.

An option that does not apply is an error, and is never ignored. In a terminal or a notebook, work
that takes more than a second shows its progress.
"""


class Entry(NamedTuple):
    """A public function, class, method or property."""

    name: str  # as in "fit", "Design.rake" or "datasets.poll"
    thing: object

    @property
    def heading(self):
        """The word "class" also gives Fit and fit different anchors."""
        return f"class {self.name}" if inspect.isclass(self.thing) else self.name

    @property
    def link(self):
        return f"[`{self.name}`](#{self.heading.lower().replace(' ', '-').replace('.', '')})"

    @property
    def is_called(self):
        return callable(self.thing) and self.name not in RESULTS

    @property
    def signature(self):
        """Without `self` and the types. It is None for what users do not call, and for errors."""
        is_error = inspect.isclass(self.thing) and issubclass(self.thing, Exception)
        if is_error or not self.is_called:
            return None
        parameters = inspect.signature(self.thing).parameters.values()
        return inspect.Signature(
            [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
        )

    @property
    def sections(self):
        docstring = griffe.Docstring(self.thing.__doc__ or "")
        return docstring.parse(
            "google", warnings=False, returns_multiple_items=False, returns_named_value=False
        )

    def members(self):
        """A class's methods, and then its properties, each in the order of the source."""
        if not inspect.isclass(self.thing):
            return []
        found = {}
        for base in self.thing.__mro__:
            for name, member in vars(base).items() if base.__module__.startswith("svytrim") else ():
                if not name.startswith("_") and (callable(member) or hasattr(member, "__get__")):
                    found.setdefault(name, Entry(f"{self.name}.{name}", member))
        return sorted(found.values(), key=lambda entry: not entry.is_called)


_TOP = [Entry(name, getattr(svt, name)) for name in svt.__all__ if name != "datasets"]
_TOP += [Entry(f"datasets.{name}", getattr(svt.datasets, name)) for name in svt.datasets.__all__]
TOP_LEVEL = {entry.name: entry for entry in _TOP}
ENTRIES = {each.name: each for entry in _TOP for each in (entry, *entry.members())}


def _linked(text, own):
    """Link public names. `mean` may be a column, so a function is linked only after "in" or "see"."""

    def link(found):
        lead, name = found[1] or "", found[2].removeprefix("svytrim.")
        is_meant = name[0].isupper() or lead or name != found[2]
        if name in ENTRIES and is_meant and name != own.name.partition(".")[0]:
            return lead + ENTRIES[name].link
        return found[0]

    return re.sub(r"(\b(?:in|see)\s+)?`([\w.]+)`", link, text)


def _call(entry):
    name = f"svt.{entry.name}" if entry.name in TOP_LEVEL else entry.name
    arguments = str(entry.signature)[1:-1].replace("'", '"')
    if len(name + arguments) < 90:
        return f"{name}({arguments})"
    return f"{name}(\n{textwrap.indent(textwrap.fill(arguments, 84), '    ')}\n)"


def _blocks(entry, depth):
    yield f"{'#' * depth} {entry.heading}"
    if entry.signature is not None:
        yield f"```python\n{_call(entry)}\n```"
    for section in entry.sections:
        match section.kind.value:
            case "text":
                yield _linked(section.value, entry)
            case "parameters":
                yield "**Parameters**"
                yield "\n".join(
                    f"- **`{each.name}`**: {_linked(each.description, entry)}".replace("\n", "\n  ")
                    for each in section.value
                )
            case "returns":
                [returned] = section.value
                yield _linked(f"**Returns:** {returned.description}", entry)
            case "examples":
                yield "**Examples**"
                for kind, text in section.value:
                    yield f"```pycon\n{text}\n```" if kind.value == "examples" else text
            case other:
                raise ValueError(f"{entry.name} has a section that the page cannot show: {other}")
    if members := entry.members():
        for title, called in ("Methods", True), ("Properties", False):
            if links := [each.link for each in members if each.is_called == called]:
                yield f"**{title}:** " + ", ".join(links).replace(f"`{entry.name}.", "`")
        for member in members:
            yield from _blocks(member, depth + 1)


def page():
    tasks = {task: [TOP_LEVEL[name] for name in names.split()] for task, names in TASKS.items()}
    contents = ["| Task | Names |", "|---|---|"]
    blocks = []
    for task, entries in tasks.items():
        links = ", ".join(entry.link for entry in entries)
        contents.append(f"| [{task}](#{task.lower().replace(' ', '-')}) | {links} |")
        blocks += [f"## {task}", *(block for entry in entries for block in _blocks(entry, 3))]
    return "\n\n".join([INTRODUCTION.rstrip(), "\n".join(contents), *blocks]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
