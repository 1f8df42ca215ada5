"""The numbers of a Table 1: each variable's statistics by group and overall, and its test."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Column, Floats, Ints, Mask, Table
from .._checks.errors import SvytrimError, listing
from .._checks.limits import COEFFICIENTS, OUTCOMES, check_limit
from .._checks.messages import Message, option
from .._design.survey import Survey
from .._estimators.method import Method
from .._estimators.sample import Extras, Sample
from .._estimators.table_columns import TableColumns, has_value
from .._estimators.table_kinds import Crosstab, MeanTable, QuantileTable, SdTable
from .._estimators.weighting.plain import Weighted
from .analysis import Analysis, Options
from .balance import difference_in_shares, standardised_difference
from .contrast import contrast
from .tables import analyse_table
from .thin import thin_terms, without_thin
from .wald import estimate_table, thin_test_warnings, wald_test

_ESTIMATED = ("estimate", "std_error", "conf_low", "conf_high", "flag")


class GroupTest(NamedTuple):
    p_value: float
    is_thin: bool = False  # too few units carry it
    warnings: tuple[str, ...] = ()


_NO_TEST = GroupTest(np.nan)


class Described(NamedTuple):
    """Each array's first axis is the whole, and then each group."""

    name: str
    kind: str  # "mean", "median" or "share"
    terms: list[object]  # its statistics, or its levels. That of a logical variable is True
    found: dict[
        str, Floats
    ]  # (1 + groups, terms): the estimate, its error, its limits and its flag
    counts: Floats  # (1 + groups, terms) rows
    missing: Floats  # (1 + groups,) rows
    test: GroupTest
    warnings: tuple[str, ...]
    smd: float = np.nan  # the standardised difference between the groups


class _Found(NamedTuple):
    analysis: Analysis
    table: Table
    test: dict[str, float] | None
    samples: list[Sample]


@dataclass(frozen=True, kw_only=True)
class Describer:
    """Its columns cover the rows that count, with one imputation after another."""

    surveys: list[Survey]
    extras: Callable[[int, Ints], Extras]  # for an imputation, and the rows that a statistic uses
    groups: Column | None
    label: str
    method: Method
    options: Options
    within_levels: bool  # row percentages
    tests: bool
    smd: bool = False

    def __post_init__(self) -> None:
        if self.groups is not None and not self.levels:
            raise SvytrimError(
                f"No row has {self.groups.name}. Choose other groups, or check the subset."
            )
        if self.groups is not None:
            check_limit(
                "Groups",
                len(self.levels),
                OUTCOMES,
                f"Is {self.groups.name} a number to cut() into bands?",
            )

    @property
    def levels(self) -> Sequence[object]:
        return () if self.groups is None else self.groups.levels or ()

    @cached_property
    def _everyone(self) -> Column:
        """One group, of all the rows that are in any."""
        size = sum(len(survey.rows) for survey in self.surveys)
        codes = (
            np.zeros(size, dtype=np.intp)
            if self.groups is None
            else np.minimum(self.groups.values, 0)
        )
        return Column("" if self.groups is None else self.groups.name, codes, ["overall"])

    def rows_where(self, chosen: Floats | bool) -> Floats:
        """How many (1 + groups,) there are. After imputation it is their mean number."""
        inside = (self._everyone.values >= 0) & chosen
        each: Floats = np.zeros(0)
        if self.groups is not None:
            each = np.bincount(self.groups.values[inside], minlength=len(self.levels))
        return np.round(np.append(inside.sum(), each) / len(self.surveys)).astype(int)

    @property
    def left_out(self) -> int:
        return round((self._everyone.values < 0).sum() / len(self.surveys))

    def _estimate(self, table: TableColumns, method: Method | None = None) -> _Found:
        used = table.used([len(survey.rows) for survey in self.surveys])
        extras = [
            self.extras(k, own.rows[rows])
            for k, (own, rows) in enumerate(zip(self.surveys, used, strict=True))
        ]
        name, terms = table.variables[0].name, table.terms
        cells = [
            f"{name} in {by.name} = {level}" if by.name else name
            for by in table.by
            for level in by.levels or ()
        ]
        samples = table.samples(
            self.surveys,
            [cell for cell in cells or [name] for _ in range(terms)],
            extras,
            weighted_only=(method or self.method) == Weighted(),
        )
        label = self.label if method is None else "weighted"
        analysis, columns, test = analyse_table(
            table, samples, label, method or self.method, self.options
        )
        return _Found(analysis, estimate_table(analysis, 0.95, None) | columns, test, samples)

    def _by_group(
        self, kind: type[TableColumns], column: Column, **options: tuple[float, ...]
    ) -> list[_Found]:
        """Overall, and then by group."""
        each = [self._everyone, *([] if self.groups is None else [self.groups])]
        return [self._estimate(kind(variables=[column], by=[by], **options)) for by in each]

    def describe(self, column: Column, *, median: bool) -> Described:
        if not self._is_everywhere(has_value(column) & (self._everyone.values >= 0)):
            return self._absent(column)
        if column.levels is None and not median and _is_logical(column.values):
            as_category = Column(
                column.name, np.nan_to_num(column.values, nan=-1).astype(np.intp), [False, True]
            )
            both = self._category(as_category)
            found = {name: own[:, 1:] for name, own in both.found.items()}
            return both._replace(terms=[True], found=found, counts=both.counts[:, 1:])
        return self._number(column, median) if column.levels is None else self._category(column)

    def _is_everywhere(self, known: Mask) -> bool:
        """Whether every imputation has some such row."""
        ends = np.cumsum([len(survey.rows) for survey in self.surveys])
        return all(map(np.any, np.split(known, ends[:-1])))

    def _absent(self, column: Column) -> Described:
        """A variable that nobody has."""
        shape = 1 + len(self.levels), 2
        found = {
            name: np.full(shape, "no rows" if name == "flag" else np.nan) for name in _ESTIMATED
        }
        counts, missing = np.zeros(shape, dtype=int), self.rows_where(True)
        return Described(column.name, "mean", ["mean", "sd"], found, counts, missing, _NO_TEST, ())

    def _number(self, column: Column, median: bool) -> Described:
        if median:
            terms = ["q1", "median", "q3"]
            parts = [self._by_group(QuantileTable, column, q=(0.25, 0.5, 0.75))]
        else:
            terms = ["mean", "sd"]
            parts = [self._by_group(kind, column) for kind in (MeanTable, SdTable)]
        arrays = [_stacked(own, 1 + len(self.levels)) for own in parts]
        known, test, smd = ~np.isnan(column.values), _NO_TEST, np.nan
        if self.smd:
            moments = [self._by_group(k, column) for k in (MeanTable, SdTable)] if median else parts
            means, sds = (np.asarray(own[1].table["estimate"])[:, None] for own in moments)
            smd = standardised_difference(means, sds[..., None] ** 2)
        if self.tests:
            test = self._equal_means(self._ranks(column) if median else column)
        return Described(
            name=column.name,
            kind="median" if median else "mean",
            terms=list(terms),
            found={name: np.hstack([own[name] for own in arrays]) for name in _ESTIMATED},
            counts=np.repeat(self.rows_where(known)[:, None], len(terms), axis=1),
            missing=self.rows_where(~known),
            test=test,
            warnings=tuple(text for each in parts[0] for text in each.analysis.warnings),
            smd=smd,
        )

    def _category(self, column: Column) -> Described:
        levels, size = list(column.levels or ()), 1 + len(self.levels)
        check_limit(f"Levels of {column.name}", len(levels), OUTCOMES, "Is it an identifier?")
        parts = self._by_group(MeanTable, column)
        found = _stacked(parts, size)
        smd = difference_in_shares(found["estimate"][1:]) if self.smd else np.nan
        if self.within_levels and self.groups is not None:
            parts = [
                self._estimate(MeanTable(variables=[own], by=[column]))
                for own in (self._everyone, self.groups)
            ]
            each = [_stacked([own], len(levels)) for own in parts]
            found = {name: np.hstack([own[name] for own in each]).T for name in _ESTIMATED}
            found["flag"][0] = ""  # all of a level's rows are in some group
        return Described(
            name=column.name,
            kind="share",
            terms=levels,
            found=found,
            counts=np.column_stack(
                [self.rows_where(column.values == k) for k in range(len(levels))]
            ),
            missing=self.rows_where(column.values < 0),
            test=self._independence(column) if self.tests else _NO_TEST,
            warnings=tuple(text for each in parts for text in each.analysis.warnings),
            smd=smd,
        )

    @property
    def _test_method(self) -> Method | None:
        """A method that does more than change the weights leaves the tests to the weighted one."""
        return Weighted() if self.method._model_based else None

    def _independence(self, column: Column) -> GroupTest:
        assert self.groups is not None
        table = Crosstab(variables=[column, self.groups])
        try:
            table.present  # noqa: B018
        except SvytrimError:  # only one level, or one group, has any rows
            return _NO_TEST
        if (cells := table.present[0].sum() * table.present[1].sum()) > COEFFICIENTS:
            text = (
                f"{column.name} has no p-value, since it makes {cells:,} cells with the groups, and a test "
                f"takes at most {COEFFICIENTS:,}. Merge some levels, or give {option('tests', False)}."
            )
            return GroupTest(np.nan, warnings=(text,))
        found = self._estimate(table, self._test_method)
        return GroupTest((found.test or {})["p_value"], bool(thin_terms(found.analysis.warnings)))

    def _equal_means(self, column: Column) -> GroupTest:
        """The Wald test of a regression on the groups, as svyttest and regTermTest make it."""
        assert self.groups is not None
        found = self._estimate(MeanTable(variables=[column], by=[self.groups]), self._test_method)
        seen = np.eye(len(self.levels))[~np.isnan(found.analysis.coef)]
        if len(seen) < 2:
            return _NO_TEST
        gaps = contrast(found.analysis, seen[1:] - seen[0], [""] * (len(seen) - 1))
        df = np.full(
            len(seen) - 1, min(sample.design_df for sample in found.samples) + 1.0 - len(seen)
        )
        if gaps.parts:  # imputation can leave fewer
            df = np.minimum(df, gaps.df)
        test, groups = wald_test(replace(gaps, df=df), np.arange(len(df))), seen.argmax(axis=1)
        return GroupTest(
            test["p_value"], bool(thin_test_warnings(found.analysis, groups, test, "", ""))
        )

    def _ranks(self, column: Column) -> Column:
        """Mid-ranks in the population. Equal means of these are the rank test (Lumley and Scott 2013)."""
        values, found = np.where(self._everyone.values >= 0, column.values, np.nan), []
        ends = np.cumsum([len(survey.rows) for survey in self.surveys])
        for survey, own in zip(self.surveys, np.split(values, ends[:-1]), strict=True):
            known, ranks = ~np.isnan(own), np.full(len(own), np.nan)
            tied = np.unique(own[known], return_inverse=True)[1]
            weights = np.bincount(tied, survey.weights[survey.rows][known])
            ranks[known] = (np.cumsum(weights) - weights / 2)[tied] / weights.sum()
            found.append(ranks)
        return column._replace(values=np.concatenate(found))


def warnings_of(described: Sequence[Described]) -> list[str]:
    """A variable's estimates and test come from several tables, so thin evidence is named by variable."""
    found = list(
        dict.fromkeys(
            text for each in described for text in without_thin(each.warnings + each.test.warnings)
        )
    )
    named = (each.name for each in described if thin_terms(each.warnings) or each.test.is_thin)
    if thin := list(dict.fromkeys(named)):
        text = (
            f"The standard error of {listing(thin)} rests on very few rows, events or PSUs in some group "
            "or level, so an interval may be too narrow, and a p-value too small. Merge small groups or "
            "rare levels."
        )
        found.append(Message.of("few_units", text, terms=thin))
    return found


def _is_logical(values: Floats) -> bool:
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())


def _stacked(parts: Sequence[_Found], cells: int) -> dict[str, Floats]:
    """(cells, terms), with one table's cells after another's."""
    return {
        name: np.concatenate([part.table[name] for part in parts]).reshape(cells, -1)
        for name in _ESTIMATED
    }
