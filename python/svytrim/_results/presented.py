"""A set of estimates in a reader's words and units, which its table and its plots share."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from .._checks.errors import SvytrimError, check_flag
from .._checks.messages import option
from .._inference.analysis import Analysis
from .._input.captions import Captions
from .context import Heading


def labelled_in(index: pd.Index) -> list[str]:
    """The variables and terms that its user may label."""
    terms = [str(term) for term in index.unique(-1 if index.nlevels > 1 else None)]
    return [*map(str, index.names[:-1]), *terms, *(term.partition("[")[0] for term in terms)]


@dataclass(frozen=True, kw_only=True)
class Presented:
    heading: Heading
    analysis: Analysis
    found: pd.DataFrame  # the tidy table, in the unit that is shown
    by: list[str]
    captions: Captions
    level: float
    null: float | None  # the value of no difference
    exponentiated: bool
    percent: bool

    @classmethod
    def of(
        cls,
        heading: Heading,
        analysis: Analysis,
        index: pd.Index,
        found: pd.DataFrame,
        *,
        level: float,
        null: float | None,
        exponentiated: bool,
        percent: bool,
        labels: Mapping[str, str] | None,
    ) -> "Presented":
        check_flag("percent", percent)
        if percent and (exponentiated or not heading.is_share):
            raise SvytrimError(
                f"{option('percent', True)} is for shares, risks and their differences, and these are "
                "not. Leave it out."
            )
        scaled = {"estimate", "conf_low", "conf_high", "weighted"}.intersection(found)
        captions = heading.captions
        if heading.measure == "survival":
            usual = {"time": "Time", "survival": "Survival"}
            captions = replace(captions, variables={**captions.variables, **usual})
        captions = captions.with_labels(labels, labelled_in(index))
        return cls(
            heading=heading,
            analysis=analysis,
            found=found.assign(**{name: 100 * found[name] for name in scaled if percent}),
            by=[str(name) for name in index.names[:-1]],
            captions=replace(captions, variables={**captions.variables, **heading.event(captions)}),
            level=level,
            null=null,
            exponentiated=exponentiated,
            percent=percent,
        )

    @property
    def is_ratio(self) -> bool:
        return self.exponentiated or self.null == 1

    def named(self, what: str) -> str:
        """`what` the numbers are, allowing for their being exponentiated."""
        if self.heading.contrast_of == "estimate" and self.exponentiated:
            return self.heading.scale_name(True).lower()
        return (
            what
            if not self.exponentiated
            else f"exponentiated {what[:1].lower()}{what[1:]}".strip()
        )

    @property
    def interval(self) -> str:
        return f"({100 * self.level:g}% interval)"

    def term_label(self, term: object) -> tuple[str, str]:
        """Its variable's label, and that of its level or quantile if it has one."""
        return _term_label(str(term), self.heading.measure, self.captions)

    def terms(self, rows: pd.DataFrame) -> list[str]:
        return [": ".join(filter(None, self.term_label(term))) for term in rows["term"]]

    def levels(self, rows: pd.DataFrame, by: list[str], *, alone: bool) -> list[str]:
        """Each row's levels of these variables. If they stand `alone`, a number says what it is of."""
        label = self.captions.group if alone else self.captions.level
        return [", ".join(map(label, by, row)) for row in rows[by].to_numpy(dtype=object)]

    def variables(self, by: list[str], between: str = ", ") -> str:
        return between.join(map(self.captions.variable, by))


def _term_label(term: str, measure: str, captions: Captions) -> tuple[str, str]:
    if term in captions.variables or measure == "contrast":
        return captions.variable(term), ""
    if measure == "ratio" and term.count("/") == 1:
        return " per ".join(map(captions.variable, term.split("/"))), ""
    if found := re.fullmatch(r"d (.*) / d (.*)", term):
        outcome, level = _term_label(found[1], "margin", captions)
        return f"{outcome}, per unit of {captions.variable(found[2])}", level
    if not (found := re.fullmatch(r"(.+?)\[(.*)\]", term, re.DOTALL)):
        return captions.variable(term), ""
    name, level = found.groups()
    if measure == "quantile":
        return captions.variable(
            name
        ), "Median" if level == "0.5" else f"Percentile {100 * float(level):g}"
    return captions.variable(name), captions.level(name, int(level) if level.isdecimal() else level)
