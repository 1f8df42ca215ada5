"""The model matrix, and the frozen recipe that rebuilds it for new rows."""

import math
import re
from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers import PandasMaterializer
from formulaic.materializers.types import FactorValues
from formulaic.transforms import C

from .._algebra.arrays import DenseOrSparse, Floats, Ints, Mask, complete_rows, slices
from .._algebra.compact import Matrix, compact, worth_compacting
from .._checks.errors import SvytrimError, counted, listing, warn
from .._checks.limits import COEFFICIENTS, WORKING_COPIES, check_limit, check_memory
from .dates import days
from .expression import Expression
from .factors import Factor
from .formula import ModelFormula
from .labels import Label, as_categories, labels_of, named
from .table import categories, column, kind_of, mostly_numbers, plain

# An atom's value: categories, one number to a row, or several.
Value = Factor | Floats
# formulaic sees aliases for levels too: it would drop a level whose name starts with "__".
_COLUMN = re.compile(r"(_atom\d+_)(?:(\[[^\]]*)_level(\d+)_)?")


def evaluate(atom: Expression, frame: pd.DataFrame, rows: Ints, state: dict[str, Any]) -> Value:
    value = atom.evaluate(frame, rows, state)
    if isinstance(value, Factor):
        return value
    value = value.__wrapped__ if isinstance(value, FactorValues) else value
    if isinstance(value, Mapping):  # a spline basis
        value = np.column_stack([v for key, v in value.items() if not str(key).startswith("__")])
    if np.ndim(value) == 0 or len(value) != len(rows):
        raise SvytrimError(f"{atom.text} must give one value to each row. Use a column in it.")
    if np.ndim(value) == 2:
        return np.asarray(value, dtype=float)
    series = days(plain(pd.Series(value)))
    if series.dtype == np.float64:
        return series.to_numpy()
    if series.dtype != "boolean" and not isinstance(series.dtype, pd.CategoricalDtype):
        _check_text(atom.text, series)
    return Factor(series)


def _check_text(label: str, values: pd.Series) -> None:
    """Refuse what was probably not meant as a factor."""
    if (kind := kind_of(values)) != "text":
        raise SvytrimError(f"{label} holds {kind}. Convert it to numbers or to text.")
    counts = values.value_counts()
    words = pd.isna(pd.to_numeric(counts.index.astype(object), errors="coerce"))
    numbers = int((~words).sum())
    if words.any() and mostly_numbers(words, counts.to_numpy()):
        raise SvytrimError(
            f"{label} holds numbers, but text such as {listing(counts.index[words], 3)} in "
            f"{counted(int(counts[words].sum()), 'row')}. Make those missing and convert the "
            f"column, or write factor({label}) if these are categories."
        )
    if not words.any() and numbers > 20:
        raise SvytrimError(
            f"{label} holds {numbers:,} different numbers stored as text. Write "
            f"as.numeric({label}), or factor({label}) if these are categories."
        )


def is_missing(atom: Expression, value: Value, frame: pd.DataFrame, rows: Ints) -> Mask:
    """Rows where the atom is missing, with a warning if that is not the data's doing."""
    if isinstance(value, Factor):
        missing = value.values.isna().to_numpy()
    else:
        missing = ~complete_rows(value.reshape(len(rows), -1))
    if missing.any() and atom.code != "_0":  # a bare column's gaps are its own
        made = int(frame[list(atom.columns)].iloc[rows[missing]].notna().all(axis=1).sum())
        if made and "NA" not in atom.code and not atom.code.startswith("Surv("):  # it has said why
            warn(f"{atom.text} is undefined in {counted(made, 'row')}, which count as missing.")
    if not isinstance(value, Factor) and np.isinf(value).any():
        count = int(np.isinf(value.reshape(len(rows), -1)).any(axis=1).sum())
        raise SvytrimError(
            f"{atom.text} is infinite in {counted(count, 'row')}, as log(0) is. Recode those "
            "rows, or leave them out with a subset."
        )
    return missing


def keep(value: Value, mask: Mask) -> Value:
    return value if mask.all() else take(value, mask)


def take(value: Value, rows: Ints | Mask | slice) -> Value:
    if isinstance(value, Factor):
        return value._replace(values=value.values.iloc[rows].reset_index(drop=True))
    return value[rows]


@dataclass(frozen=True)
class Recipe:
    formula: ModelFormula
    states: dict[str, dict[str, Any]]  # by atom: what its transforms learnt
    levels: dict[str, list[Any]]  # by alias

    @classmethod
    def learn(
        cls, formula: ModelFormula, states: dict[str, dict[str, Any]], values: dict[str, Value]
    ) -> "Recipe":
        levels = {a: categories(v.values)[1] for a, v in values.items() if isinstance(v, Factor)}
        widths = {a: v.size // len(v) for a, v in values.items() if not isinstance(v, Factor)}
        widths |= {alias: max(len(found) - 1, 1) for alias, found in levels.items()}
        sizes = {
            str(term): math.prod(widths.get(factor.expr, 1) for factor in term.factors)
            for term in formula.terms
        }
        if not sizes:
            raise SvytrimError("The model has no coefficient. For a mean, write 'y ~ 1'.")
        widest = formula.label(max(sizes, key=lambda term: sizes[term]))
        way_out = f"Most come from {widest}: is it an identifier, or a number stored as text?"
        check_limit("Coefficients", sum(sizes.values()), COEFFICIENTS, way_out)
        return cls(formula, states, levels)

    def matrix(self, values: dict[str, Value], n: int) -> tuple[Floats, list[str], list[str]]:
        """The matrix (n, p), its columns' names, and the term that each belongs to."""
        built = self._built(values, n, "numpy")
        spec, label = built.model_spec, self.formula.label
        terms = [label(str(term)) for term, found in spec.term_indices.items() for _ in found]
        names = [_COLUMN.sub(self._spell, name) for name in spec.column_names]
        return np.asarray(built, dtype=float).reshape(n, -1), names, terms

    def _built(self, values: dict[str, Value], n: int, output: str) -> Any:
        context = {alias: self._encode(alias, value) for alias, value in values.items()}
        builder = PandasMaterializer(pd.DataFrame(index=range(n)), context=context)
        try:
            return builder.get_model_matrix(self.formula.terms, output=output, na_action="ignore")
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            # Contrasts are first used here, whatever the formula gave for them.
            own = [a for a, v in values.items() if getattr(v, "contrasts", None) is not None]
            if not own:
                raise
            raise SvytrimError(
                f"The contrasts in {listing(map(self.formula.label, own))} cannot be used ({error}). "
                "Give contrasts such as Sum, Helmert or Treatment('a')."
            ) from error
        finally:  # formulaic leaves these in a cycle, which would keep every column in memory
            vars(builder).clear()
            context.clear()

    def fitted_matrix(
        self, values: dict[str, Value], n: int
    ) -> tuple[Matrix, list[str], list[str]]:
        """As `matrix`, but compact where that pays. The width is checked on one row first."""
        way_out = "Use fewer levels or interactions."
        if self.levels or n > 1_000_000:
            _, names, terms = self.matrix({a: take(v, slice(1)) for a, v in values.items()}, 1)
            check_limit("Coefficients", len(names), COEFFICIENTS, way_out)
            if worth_compacting(n, terms):

                def blocks() -> Iterator[Any]:
                    for rows in slices(n, 250_000):
                        part = {alias: take(value, rows) for alias, value in values.items()}
                        yield self._built(part, rows.stop - rows.start, "sparse").__wrapped__

                return compact(blocks, n, terms), names, terms
            check_memory("This fit", 8.0 * WORKING_COPIES * n * len(names), way_out)
        return self.matrix(values, n)

    def _spell(self, match: re.Match[str]) -> str:
        alias, prefix, level = match.groups()
        suffix = "" if level is None else f"{prefix}{self.levels[alias][int(level)]}"
        return self.formula.label(alias) + suffix

    def _encode(self, alias: str, value: Value) -> Any:
        label = self.formula.label(alias)
        if isinstance(value, Factor) != (alias in self.levels):
            kind = "categories" if alias in self.levels else "numbers"
            raise SvytrimError(f"{label} held {kind} in the fit. Give it {kind} here too.")
        if not isinstance(value, Factor):
            return value if value.ndim == 1 else {k + 1: v for k, v in enumerate(value.T)}
        levels, (codes, found) = self.levels[alias], categories(value.values)
        position = {level: k for k, level in enumerate(levels)}
        _check_seen(label, found, levels)
        aliases, contrasts = [f"_level{k}_" for k in range(len(levels))], value.contrasts
        base = getattr(contrasts, "base", None)
        if isinstance(base, (str, int, float)):
            base = next((level for level in levels if str(level) == str(base)), named(levels, base))
            if base not in position:
                raise SvytrimError(
                    f"{label}: the reference level must be one of {listing(levels, 10)}."
                )
            contrasts = replace(contrasts, base=aliases[position[base]])
        recoded = np.array([position[level] for level in found], dtype=np.intp)[codes]
        return C(pd.Series(pd.Categorical.from_codes(recoded, pd.Index(aliases))), contrasts)

    def align(self, new: pd.DataFrame, fitted: pd.DataFrame) -> pd.DataFrame:
        """New rows with the fit's categories, so that their order and codes mean the same."""
        atoms, columns = [*self.formula.atoms.values(), *self.formula.offsets], {}
        for name in {name for atom in atoms for name in atom.columns}:
            values, old = column(new, name, "The new rows"), plain(fitted[name])
            categorical = isinstance(old.dtype, pd.CategoricalDtype)
            columns[name] = _like(name, values, old) if categorical else values
        new = pd.DataFrame({name: values.array for name, values in columns.items()}, new.index)
        for atom in atoms:
            check_rowwise(atom, new, fitted, self.states[atom.text])
        return new

    def rebuild(self, frame: pd.DataFrame) -> tuple[Floats, Floats]:
        """The matrix and the offset for new rows, with NaN in the incomplete ones."""
        return next(self.rebuild_in_blocks(frame, len(frame)))

    def _new_values(self, frame: pd.DataFrame) -> tuple[dict[str, Value], Mask, Floats]:
        """The atoms' values, the rows that have all of them, and the offset."""
        formula, rows, states = self.formula, np.arange(len(frame)), deepcopy(self.states)
        values, complete = {}, np.ones(len(frame), dtype=bool)
        for alias, atom in formula.atoms.items():
            values[alias] = evaluate(atom, frame, rows, states[atom.text])
            complete &= ~is_missing(atom, values[alias], frame, rows)
        if not complete.any():
            raise SvytrimError("Every new row has a missing covariate. Check the columns.")
        offsets = [numbers(a, evaluate(a, frame, rows, states[a.text])) for a in formula.offsets]
        return values, complete, sum(offsets, np.zeros(len(frame)))

    def rebuild_whole(self, frame: pd.DataFrame) -> tuple[DenseOrSparse, Floats] | None:
        """As `rebuild`, but sparse if there are many levels; or None if any row is incomplete."""
        values, complete, offset = self._new_values(frame)
        if not complete.all() or not np.isfinite(offset).all():
            return None
        if sum(map(len, self.levels.values())) > 20:
            return self._built(values, len(frame), "sparse").__wrapped__, offset
        return self.matrix(values, len(frame))[0], offset

    def rebuild_in_blocks(self, frame: pd.DataFrame, size: int) -> Iterator[tuple[Floats, Floats]]:
        """As `rebuild`, for so many rows at a time."""
        (values, complete, offset), rows = self._new_values(frame), np.arange(len(frame))
        for block in slices(len(frame), size):
            known = rows[block][complete[block]]
            built = known if len(known) else rows[complete][:1]  # one row, to learn the width
            found = self.matrix({a: take(v, built) for a, v in values.items()}, len(built))[0]
            x = np.full((block.stop - block.start, found.shape[1]), np.nan)
            x[complete[block]] = found[: len(known)]
            yield x, offset[block]


def check_rowwise(
    atom: Expression, new: pd.DataFrame, fitted: pd.DataFrame, state: dict[str, Any]
) -> None:
    if not re.search(r"[a-z\d)] ?\.[a-z]", atom.code):  # only NumPy or pandas can be forgetful
        return
    both = pd.concat([new, fitted[list(new.columns)]], ignore_index=True)
    alone, among = (
        evaluate(atom, table, np.arange(len(table)), deepcopy(state)) for table in (new, both)
    )
    among = keep(among, np.arange(len(both)) < len(new))
    a, b = (pd.DataFrame(v.values if isinstance(v, Factor) else v) for v in (alone, among))
    if not a.astype(object).equals(b.astype(object)):
        raise SvytrimError(
            f"{atom.text} depends on which rows are present, so it would mean something else "
            "here. Use mean(), median(), sd() or scale(), which are remembered, or a number."
        )


def _like(name: str, values: pd.Series, old: pd.Series) -> pd.Series:
    """New values in the old categories. A labelled column also takes codes, seen or not."""
    (codes, found), levels = categories(values), list(old.cat.categories)
    if labels_of(old):
        found = [named(levels, getattr(level, "code", level)) for level in found]
        found = [x if isinstance(x, str) else Label.of(str(x), float(x)) for x in found]
        levels += [level for level in found if isinstance(level, Label) and level not in levels]
    _check_seen(name, found, levels)
    positions = np.array([*map(levels.index, found), -1])[codes]
    return pd.Series(as_categories(positions, levels).set_ordered(old.cat.ordered))


def _check_seen(label: str, found: list[Any], levels: list[Any]) -> None:
    unseen = set(found) - set(levels)
    if unseen:
        raise SvytrimError(
            f"{label} has the level {listing(sorted(unseen, key=str))}, which the fit did not see. "
            f"Its levels were {listing(levels, 10)}. Recode those rows, or leave them out."
        )


def numbers(atom: Expression, value: Value) -> Floats:
    if isinstance(value, Factor) or value.ndim != 1:
        raise SvytrimError(f"{atom.text} must be one number to a row. Convert it to a number.")
    return value
