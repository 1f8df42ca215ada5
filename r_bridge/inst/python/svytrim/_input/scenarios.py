"""The model matrix of a fit's rows, with some covariates set to other values."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints
from .._errors import SvytrimError, listing, suggestion
from .labels import as_codes, labels_of, named
from .matrix import Recipe
from .table import categories, plain

_MOST_VALUES = 20  # a number with more needs them named


@dataclass(frozen=True)
class Covariates:
    recipe: Recipe
    data: pd.DataFrame
    rows: Ints

    @cached_property
    def _frame(self) -> pd.DataFrame:
        formula = self.recipe.formula
        names = {
            name for atom in (*formula.atoms.values(), *formula.offsets) for name in atom.columns
        }
        return self.data[sorted(names)].iloc[self.rows].reset_index(drop=True)

    def name(self, given: Any) -> str:
        """A column of the model, which may be named by a term that holds it alone."""
        terms = {
            a.text: a.columns[0] for a in self.recipe.formula.atoms.values() if len(a.columns) == 1
        }
        if isinstance(given, str) and given in self._frame:
            return given
        if (
            isinstance(given, str)
            and given.startswith(("factor(", "C(", "as.factor(", "relevel("))
            and given in terms
        ):
            return terms[given]
        raise SvytrimError(
            f"The model has no covariate {given!r}. {suggestion(given, self._frame)}"
        )

    def is_number(self, name: str) -> bool:
        """Whether the model uses it as one. A labelled column is, where it stands for its codes."""
        values, own = plain(self._frame[name]), self._atoms(name)
        as_levels = [alias in self.recipe.levels for alias in own]
        return values.dtype == np.float64 or (bool(labels_of(values)) and not all(as_levels))

    def _atoms(self, name: str) -> list[str]:
        return [alias for alias, atom in self.recipe.formula.atoms.items() if name in atom.columns]

    def levels(self, name: str) -> list[Any]:
        """In the model's order, if it has the column as a factor."""
        found = categories(plain(self._frame[name]))[1]
        for alias in self._atoms(name):
            if set(own := self.recipe.levels.get(alias, ())) == set(found):
                return list(own)
        if self.is_number(name) and len(found) > _MOST_VALUES:
            raise SvytrimError(
                f"{name} has {len(found):,} values. Name some, as in at={{{name!r}: [{found[0]:g}, "
                f"{found[-1]:g}]}}, or use slopes()."
            )
        return found

    def checked(self, name: str, given: Any) -> list[Any]:
        """The values that `at` gives a column."""
        values = list(dict.fromkeys(given if np.ndim(given) == 1 else [given]))
        if self.is_number(name):
            if values and all(
                isinstance(v, int | float | np.number) and np.isfinite(v) for v in values
            ):
                return values
            raise SvytrimError(f"at= needs finite numbers for {name}, not {given!r}.")
        known = self.levels(name)
        values = [named(known, value) for value in values]
        if not values or set(values) - set(known):
            raise SvytrimError(
                f"at= gives {name} the values {given!r}, but its levels are {listing(known, 10)}."
            )
        return values

    def matrix(self, settings: Mapping[str, Any]) -> tuple[Floats, Floats]:
        """With the offset. A setting is one value, or one to each row."""
        x, offset = self.recipe.rebuild(
            self.recipe.align(self._frame.assign(**settings), self.data)
        )
        where = ", ".join(
            f"{k} = {v}" if np.ndim(v) == 0 else f"{k} changed" for k, v in settings.items()
        )
        if np.isnan(x).any() or not np.isfinite(offset).all():
            raise SvytrimError(
                f"A term of the model is undefined with {where}. Choose other values."
            )
        return x, offset

    def either_side(
        self, name: str, settings: Mapping[str, Any]
    ) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats], Floats]:
        """The matrices with a number a little lower and a little higher, and the step (n, 1)."""
        seen = as_codes(plain(self._frame[name])).to_numpy()
        values = np.broadcast_to(settings.get(name, seen), len(seen)).astype(float)
        # The steps stay among the values that the terms have seen, and small beside a log's argument.
        ends = min(seen.min(), values.min()), max(seen.max(), values.max())
        step = 1e-5 * (np.minimum(seen.std(), values) if ends[0] > 0 else seen.std())
        smooth = not any(alias in self.recipe.levels for alias in self._atoms(name))
        smooth &= not any(
            w in self.recipe.formula.atoms[a].code for a in self._atoms(name) for w in _STEPS
        )
        if not smooth or not np.all(step > 0):
            raise SvytrimError(
                f"The model is not smooth in {name}, so it has no slope. Compare values instead, with "
                f"margins({name!r}, contrast='difference') and at=."
            )
        low, high = np.clip(values - step, *ends), np.clip(values + step, *ends)
        below, above = (self.matrix({**settings, name: each}) for each in (low, high))
        return below, above, (high - low)[:, None]


_STEPS = (
    "_compare(",
    "_isin(",
    "round(",
    "floor(",
    "ceil",
    "trunc(",
    "as_integer(",
    "sign(",
    " % ",
    " // ",
)
