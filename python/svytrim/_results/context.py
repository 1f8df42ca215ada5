"""What a result keeps of the formula and the data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints
from .._errors import SvytrimError, check_choice, suggestion
from .._input.matrix import Recipe
from .._model.families import Family
from .._statistics.prediction import Predictor


@dataclass(frozen=True)
class Heading:
    title: str
    names: list[str]  # of the estimates
    header: dict[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    seed: object

    def chosen(self, terms: Sequence[str] | None) -> list[str]:
        terms = [terms] if isinstance(terms, str) else terms
        for term in terms or ():
            check_choice("terms", term, self.names)
        return list(terms or self.names)

    def scale_name(self, exponentiate: bool) -> str:
        return "Estimate"


@dataclass(frozen=True)
class Context(Heading):
    """A model's."""

    recipe: Recipe
    family: Family
    predictor: Predictor
    terms: list[str]  # the term of each coefficient
    kept: Ints
    data: pd.DataFrame
    rows: Ints
    weights: Floats  # the design's, on those rows

    def scale_name(self, exponentiate: bool) -> str:
        link = self.family.link
        if self.family.name == "cox":
            return "Hazard ratio" if exponentiate else "Estimate (log hazard ratio)"
        if exponentiate:
            ratio = {"logit": "Odds ratio", "log": "Ratio", "cloglog": "Hazard ratio"}
            return ratio.get(link, "Exponentiated estimate")
        return "Estimate" + {"identity": "", "logit": " (log odds)"}.get(link, f" ({link} scale)")

    def matrix(self, frame: pd.DataFrame) -> tuple[Floats, Floats]:
        """The model matrix of other rows, with all of its columns, and their offset."""
        return self.recipe.rebuild(self.recipe.align(frame, self.data))

    def positions(self, terms: str | Sequence[str]) -> Ints:
        """The coefficients of these terms."""
        names = [terms] if isinstance(terms, str) else list(terms)
        if not names:
            raise SvytrimError("terms is empty. Name at least one, as in the formula.")
        return np.unique(np.concatenate([self._positions(name) for name in names]))

    def chosen(self, terms: Sequence[str] | None) -> list[str]:
        return self.names if terms is None else [self.names[j] for j in self.positions(terms)]

    def _positions(self, name: str) -> Ints:
        """A name is a term, a coefficient, or the one column inside a term."""
        wrapping = [
            atom.text for atom in self.recipe.formula.atoms.values() if atom.columns == (name,)
        ]
        for labels, targets in (self.terms, [name]), (self.names, [name]), (self.terms, wrapping):
            wanted = list(map(_factors, targets))
            found = np.flatnonzero([_factors(label) in wanted for label in labels])
            if len(found):
                return found
        known = dict.fromkeys(self.terms + self.names)
        raise SvytrimError(f"The model has no term {name!r}. {suggestion(name, known)}")


def _factors(term: object) -> list[str]:
    """The same for x:g and g : x."""
    return sorted("".join(str(term).split()).split(":"))
