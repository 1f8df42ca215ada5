"""The model matrix of a fit's rows, with some covariates set to other values."""

import numbers
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._algebra.arrays import DenseOrSparse, Floats, Ints, dense
from .._checks.errors import SvytrimError, listing, suggestion
from .._checks.limits import COEFFICIENTS, check_limit
from .._checks.messages import call, option
from .._variables.terms import either_side, is_smooth, probes
from .derived import Derived
from .labels import as_codes, labels_of, named
from .matrix import Recipe, evaluate
from .table import categories, plain, with_columns

_MOST_VALUES = 20  # a number with more needs them named


@dataclass(frozen=True)
class Covariates:
    recipe: Recipe
    data: pd.DataFrame
    rows: Ints
    derived: Sequence[Derived] = ()  # the design's assignments, in order

    @cached_property
    def _sources(self) -> dict[str, set[str]]:
        """For each of the model's columns: itself, and the columns that it was computed from."""
        made: dict[str, set[str]] = {}
        for each in self.derived:
            made[each.name] = set(each.inputs).union(*(made.get(n, ()) for n in each.inputs))
        atoms = *self.recipe.formula.atoms.values(), *self.recipe.formula.offsets
        return {name: {name, *made.get(name, ())} for atom in atoms for name in atom.columns}

    @cached_property
    def _frame(self) -> pd.DataFrame:
        names = sorted(set().union(*self._sources.values()))
        return self.data[names].iloc[self.rows].reset_index(drop=True)

    def _with(self, settings: Mapping[str, Any]) -> pd.DataFrame:
        """The rows with these settings, and with the assigned columns that follow from them."""
        changed = dict(settings)
        for k, each in enumerate(self.derived):
            if each.name in settings or each.name not in self._frame:
                continue
            inputs = {name: changed[name] for name in each.inputs if name in changed}
            for name in {later.name for later in self.derived[k:]} & set(inputs) & set(settings):
                raise SvytrimError(
                    f"{each.name} was computed from {name} before {call('assign()')} replaced "
                    "that, so it cannot "
                    f"follow a new value of it. Assign {each.name} after {name}."
                )
            changed.pop(each.name, None)
            if inputs:
                changed[each.name] = each.again(self.rows, inputs)
        return self.recipe.align(with_columns(self._frame, changed), self.data)

    def name(self, given: Any) -> str:
        """A column of the model, which may be named by a term that holds it alone."""
        terms = {
            a.text: a.columns[0] for a in self.recipe.formula.atoms.values() if len(a.columns) == 1
        }
        if isinstance(given, str) and given.startswith(("factor(", "C(", "as.factor(", "relevel(")):
            given = terms.get(given, given)
        if isinstance(given, str) and any(
            given in atom.columns for atom in self.recipe.formula.strata
        ):
            raise SvytrimError(
                f"{given} is in strata(), so it cannot be set. Make it a covariate, or give it in "
                f"{option('by')}."
            )
        if not isinstance(given, str) or given not in self._frame:
            raise SvytrimError(
                f"The model has no covariate {given!r}. {suggestion(given, self._frame)}"
            )
        return given

    def is_number(self, name: str) -> bool:
        """Whether it has numbers or codes, and the model has more of it than its own levels."""
        values = plain(self._frame[name])
        if values.dtype != np.float64 and not labels_of(values):
            return False
        own, atoms = set(categories(values)[1]), self._atoms(name)
        return not atoms or any(set(self.recipe.levels.get(alias, ())) != own for alias in atoms)

    def _atoms(self, name: str) -> list[str]:
        atoms = self.recipe.formula.atoms.items()
        return [
            alias for alias, atom in atoms if any(name in self._sources[n] for n in atom.columns)
        ]

    def levels(self, name: str) -> list[Any]:
        """In the model's order, if it has the column as a factor."""
        found = categories(plain(self._frame[name]))[1]
        for alias in self._atoms(name):
            if set(own := self.recipe.levels.get(alias, ())) == set(found):
                return list(own)
        if self.is_number(name) and len(found) > _MOST_VALUES and not labels_of(self._frame[name]):
            raise SvytrimError(
                f"{name} has {len(found):,} values. Name some, as in "
                f"{option('at', {name: found[:: len(found) - 1]})}, "
                f"or use {call('slopes()')}."
            )
        return found

    def checked(self, name: str, given: Any) -> list[Any]:
        """The values that `at` gives a column."""
        values = list(given) if pd.api.types.is_list_like(given) else [given]
        check_limit("Margins", len(values), COEFFICIENTS, "Ask for fewer at a time.")
        known = {level: level for level in categories(plain(self._frame[name]))[1]}
        if values and all(map(np.isscalar, values)):
            labels = labels_of(self._frame[name])
            values = [named(labels, value) for value in dict.fromkeys(values)]
            free = self.is_number(name)
            if all(
                v in known or (free and isinstance(v, numbers.Real) and np.isfinite(float(v)))
                for v in values
            ):
                return [known.get(v, v) for v in values]
        if self.is_number(name) and not labels_of(self._frame[name]):
            raise SvytrimError(f"{option('at')} needs finite numbers for {name}, not {given!r}.")
        raise SvytrimError(
            f"{option('at')} gives {name} the values {given!r}, but its levels are {listing(known, 10)}."
        )

    def matrix(self, settings: Mapping[str, Any]) -> tuple[DenseOrSparse, Floats]:
        """With the offset. A setting is one value, or one to each row."""
        if (found := self.recipe.rebuild_whole(self._with(settings))) is None:
            each = (
                f"{k} = {v}" if np.ndim(v) == 0 else f"{k} changed" for k, v in settings.items()
            )
            raise SvytrimError(
                f"A term of the model is undefined with {', '.join(each)}. Choose other values."
            )
        return found

    def change(self, names: Sequence[str], settings: Mapping[str, Any]) -> Floats:
        """What the model matrix gains if all rows get these covariates' values in `settings`.

        A slope's variable need not be there. Each row's own value then rises a little.
        """
        if names[0] not in settings:
            (below, _), (above, _), _ = self.either_side(names[0], {})
            return dense(above - below)
        own = {name: settings[name] for name in names}
        try:
            x = self.recipe.rebuild(self._with(own))[0]
        except SvytrimError:  # they make a level that the sample lacks, unless the rest are set too
            x = self.recipe.rebuild(self._with({**settings, **own}))[0]
        return x - dense(self.matrix({})[0])

    def either_side(
        self, name: str, settings: Mapping[str, Any]
    ) -> tuple[tuple[DenseOrSparse, Floats], tuple[DenseOrSparse, Floats], Floats]:
        """The matrices with a number a little lower and a little higher, and the step (n, 1)."""
        seen, given = as_codes(plain(self._frame[name])).to_numpy(), settings.get(name)
        values = seen if given is None else np.full(len(seen), getattr(given, "code", given), float)
        if not all(self._is_smooth(alias, name, seen, values) for alias in self._atoms(name)):
            raise SvytrimError(
                f"The model is not smooth in {name}, so it has no slope. Compare some of its values "
                f"instead, with margins and {option('at')}."
            )
        low, high = either_side(seen, values)
        below, above = (self.matrix({**settings, name: each}) for each in (low, high))
        return below, above, (high - low)[:, None]

    def _is_smooth(self, alias: str, name: str, seen: Floats, values: Floats) -> bool:
        atom, rows = self.recipe.formula.atoms[alias], np.arange(len(seen))

        def at(points: Floats) -> Any:
            frame = self._with({name: points})
            return np.reshape(
                evaluate(atom, frame, rows, deepcopy(self.recipe.states[atom.text])),
                (len(rows), -1),
            )

        points = probes(seen, values)
        return alias not in self.recipe.levels and is_smooth(points, list(map(at, points)))
