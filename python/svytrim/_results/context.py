"""What a result keeps of the formula and the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._algebra.arrays import Floats, Ints
from .._checks.choices import MarginContrast
from .._checks.errors import SvytrimError, check_choice, suggestion
from .._checks.messages import Message
from .._input.captions import Captions
from .._input.matrix import Recipe
from .._input.variables import Names
from .._statistics.prediction import Predictor
from .._variables.response import event_in
from .methods_text import Account


class MarginRequest(NamedTuple):
    """`variable` is set to each of its levels; or, for a `slope`, moved a little."""

    variable: str | None
    by: Names = None
    at: Mapping[str, object] | None = None
    contrast: MarginContrast | None = None
    time: float | None = None
    slope: bool = False


@dataclass(frozen=True, kw_only=True)
class Heading:
    title: str
    names: list[str]  # of the estimates
    header: dict[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    seed: object
    captions: Captions
    account: Account
    measure: str = "estimate"  # what each number is, in a table's heading
    contrast_of: str = ""  # a contrast's: the measure of the numbers that it combines
    is_share: bool = False  # they are shares or risks, or changes in those
    of_fractions: bool = False  # their variable has values between 0 and 1, as a logarithm may
    remark: str = ""  # a sentence that a reader of that table needs

    def chosen(self, terms: Sequence[str] | None) -> list[str]:
        terms = [terms] if isinstance(terms, str) else terms
        for term in terms or ():
            check_choice("terms", term, self.names)
        return list(terms or self.names)

    def scale_name(self, exponentiate: bool) -> str:
        return "Estimate"

    def what(self, captions: Captions) -> str:
        """What its numbers are, for an axis. A contrast of margins names its reference."""
        if not (against := self.against):
            return "Estimate"
        variable, level = str(against["variable"]), against["level"]
        kind = "Ratio to" if against["kind"] == "ratio" else "Difference from"
        return f"{kind} {captions.variable(variable)} = {captions.level(variable, level)},"

    @property
    def against(self) -> dict[str, object]:
        """For a contrast of margins: its `kind`, and the `variable` and `level` that are its reference."""
        found = (own for own in self.notes if isinstance(own, Message) and own.code == "against")
        return {} if self.measure == "contrast" else next((own.values for own in found), {})

    def event(self, captions: Captions) -> dict[str, str]:
        """From a binary response of categories to its label, with the level that is modelled."""
        if not (found := event_in(self.notes)):
            return {}
        response = str(found["response"])
        return {
            response: f"{captions.variable(response)} = {captions.level(response, found['level'])}"
        }


@dataclass(frozen=True, kw_only=True)
class Context(Heading):
    """A model's."""

    recipe: Recipe
    predictor: Predictor
    terms: list[str]  # the term of each coefficient
    columns: list[str]  # the model matrix's column of each coefficient
    dropped: list[str]  # the columns that were collinear
    kept: Ints
    data: pd.DataFrame
    rows: Ints
    weights: Floats  # the design's, on those rows

    def scale_name(self, exponentiate: bool) -> str:
        link = self.predictor.family.link
        if self.predictor.family.name == "cox":
            return "Hazard ratio" if exponentiate else "Estimate (log hazard ratio)"
        if exponentiate:
            ratio = {"logit": "Odds ratio", "log": "Ratio", "cloglog": "Hazard ratio"}
            return ratio.get(link, "Exponentiated estimate")
        return "Estimate" + {"identity": "", "logit": " (log odds)"}.get(link, f" ({link} scale)")

    def positions(self, terms: str | Sequence[str]) -> Ints:
        """The coefficients of these terms."""
        names = [terms] if isinstance(terms, str) else list(terms)
        if not names:
            raise SvytrimError("terms is empty. Name at least one, as in the formula.")
        return np.unique(np.concatenate([self._positions(name) for name in names]))

    def chosen(self, terms: Sequence[str] | None) -> list[str]:
        return self.names if terms is None else [self.names[j] for j in self.positions(terms)]

    def _positions(self, name: str) -> Ints:
        if not len(found := self.matching(name)):
            known = dict.fromkeys(self.terms + self.names)
            raise SvytrimError(f"The model has no term {name!r}. {suggestion(name, known)}")
        return found

    def matching(self, name: str) -> Ints:
        """A name is a term, a coefficient, or the one column inside a term."""
        wrapping = [
            atom.text for atom in self.recipe.formula.atoms.values() if atom.columns == (name,)
        ]
        for labels, targets in (self.terms, [name]), (self.names, [name]), (self.terms, wrapping):
            wanted = list(map(_factors, targets))
            found = np.flatnonzero([_factors(label) in wanted for label in labels])
            if len(found):
                break
        return found


def _factors(term: object) -> list[str]:
    """The same for x:g and g : x."""
    return sorted("".join(str(term).split()).split(":"))
