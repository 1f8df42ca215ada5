"""The operation that adjusts for nonresponse: who responded, in which classes, and what to warn of."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._algebra.arrays import Floats, Ints, Mask, Table, quotient
from .._checks.errors import SvytrimError, check_count, listing, refuse_unused
from .._checks.messages import option
from .._design.nonresponse import ByClasses, ByModel
from .._design.survey import Survey
from .._design.targets import renumbered
from .._input.expression import Expression, as_mask
from .._input.table import plain, rows_text
from .._input.variables import category_column
from .operations import DesignState, Weighting
from .prepare import check_expressions, one_sided

_FEW_RESPONDENTS = 20
# A factor is large if it is over 10, or so many times that of the whole sample.
_LARGE_FACTOR, _LARGE_RATIO = 10, 2.5


class Dispositions(NamedTuple):
    """Masks of all rows, which divide the domain among them."""

    respondents: Mask
    nonrespondents: Mask
    ineligible: Mask
    unknown: Mask


def condition_mask(condition: Any, data: pd.DataFrame, name: str) -> Mask:
    """As in `subset`, but 0 and 1 will do."""
    if isinstance(condition, str):
        parsed = Expression.parse(
            f"`{condition}`" if condition in data else condition, data.columns
        )
        condition = parsed.evaluate(data, np.arange(len(data)), {})
    if np.ndim(condition) == 1:
        values = pd.Series(condition)
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = values.astype(object)
        condition = plain(values)
        if condition.dtype == np.float64 and condition.dropna().isin((0, 1)).all():
            condition = condition == 1
    return as_mask(condition, data, option(name))


@dataclass(frozen=True, kw_only=True)
class AdjustForNonresponse(Weighting):
    conditions: dict[str, str | Mask]  # respondent, and perhaps ineligible and unknown
    by: list[str]
    model: str | None
    classes: int | None

    name = "nonresponse"

    @classmethod
    def of(
        cls,
        conditions: dict[str, str | Mask],
        by: list[str] | None,
        model: str | None,
        classes: int | None,
        **more: Any,
    ) -> Self:
        if (by is None) == (model is None):
            raise SvytrimError(
                f"Give exactly one of {option('by')}, for classes, and {option('model')}."
            )
        if model is None:
            refuse_unused("classes that are given", classes=classes)
        elif not isinstance(model, str):
            raise SvytrimError(f"{option('model')} must be text, such as 'age + region'.")
        return cls(conditions=conditions, by=by or [], model=model, classes=classes, **more)

    def covariates(self, data: pd.DataFrame, rows: Ints) -> Floats:
        model = str(self.model)
        return one_sided(model if "~" in model else f"~ {model}", data, rows)[0]

    def describe(self, done: DesignState) -> str:
        how = f"in classes of {' x '.join(self.by)}" if self.by else "in one class"
        if self.model is not None:
            classes = f"{len(done.tables['response']['class'])} classes from " * bool(self.classes)
            how = f"by {classes}a logistic model of response on {self.model}"
        words = {
            "respondent": "Respondents",
            "ineligible": "Ineligible",
            "unknown": "Unknown eligibility",
        }
        who = (
            f"{words[role]}: {own if isinstance(own, str) else 'a mask'}."
            for role, own in self.conditions.items()
        )
        return f"Adjusted for nonresponse {how}. {' '.join(who)}"

    def for_methods(self, done: DesignState) -> str:
        how = super().for_methods(done).rpartition(" Respondents: ")[0]
        return f"{done.notes[-1]} {how}"

    def apply(self, state: DesignState) -> DesignState:
        data, survey = state.data, state.survey
        check_expressions(self.by, data, survey)
        status = self._status(data, survey)
        adjusted, eligible = np.any(status, axis=0), status.respondents | status.nonrespondents
        # An ineligible row needs a class only if it is to take weight from the unknown.
        cell, names = _classes(
            self.by, data, adjusted, adjusted if status.unknown.any() else eligible
        )
        if status.unknown.any():
            known = adjusted & ~status.unknown
            spread = ByClasses(
                adjusted=adjusted,
                eligible=adjusted,
                responded=known,
                cell=cell,
                names=names,
                lacks="respondent, nor any case of known eligibility",
            )
            survey = survey.adjusted(spread)
        masks = {"adjusted": adjusted, "eligible": eligible, "responded": status.respondents}
        step: ByClasses | ByModel
        if self.model is None:
            step = ByClasses(**masks, cell=cell, names=names)
        else:
            step = ByModel(**masks, x=self.covariates(data, np.flatnonzero(eligible)))
            if self.classes is not None:
                check_count("classes", self.classes, 1, len(state.survey.rows))
                step = step.in_classes(survey.weights, self.classes)
        survey = survey.adjusted(step).restrict(status.respondents)
        if isinstance(step, ByClasses) and step.made_by:  # only the eligible have such a class
            report = _report(
                step.names, np.where(eligible, step.cell, -1), status, state.survey.weights
            )
        else:
            report = _report(names, cell, status, state.survey.weights)
        warnings = _small_class_warnings(report) + _large_factor_warnings(
            step, state.survey, survey
        )
        return replace(
            state,
            survey=survey,
            tables=state.tables | {"response": report},
            notes=(*state.notes, _note(status, state.survey.weights)),
            warnings=warnings,
        )

    def _status(self, data: pd.DataFrame, survey: Survey) -> Dispositions:
        inside, masks = survey.domain & (survey.weights != 0), dict[str, Mask]()
        for role, condition in self.conditions.items():
            own = condition_mask(condition, data, role) & inside
            for other in (other for other in masks if (masks[other] & own).any()):
                raise SvytrimError(
                    f"{option(other)} and {option(role)} both hold in "
                    f"{rows_text(data.index, masks[other] & own)}. A row can have only one status."
                )
            masks[role] = own
        if not masks["respondent"].any():
            raise SvytrimError(
                f"No row is a respondent. Check the condition in {option('respondent')}."
            )
        others = (masks.get(role, np.zeros_like(inside)) for role in ("ineligible", "unknown"))
        return Dispositions(
            masks["respondent"], inside & ~np.any(list(masks.values()), axis=0), *others
        )


def _classes(
    by: list[str], data: pd.DataFrame, wanted: Mask, needed: Mask
) -> tuple[Ints, list[str]]:
    """Each `wanted` row's class, or -1 where it has none and none is `needed`; and the classes' names."""
    rows = np.flatnonzero(wanted)
    columns = [category_column(name, [(data, rows)]) for name in by]
    for name, codes, _ in columns:
        if (lacking := (codes < 0) & needed[rows]).any():
            raise SvytrimError(
                f"{option('by')}: {name} is missing in {rows_text(data.index[rows], lacking)}. A class "
                "must be known for nonrespondents too. Fill it in, or use other columns."
            )
    if any(own.values.min() < 0 for own in columns):
        known = np.all([own.values >= 0 for own in columns], axis=0)
        rows, columns = rows[known], [own._replace(values=own.values[known]) for own in columns]
    index, count, cell = np.zeros(len(rows), dtype=np.intp), 1, np.full(len(data), -1)
    for _, codes, levels in columns:
        index, count = renumbered(index * len(levels or ()) + codes, count * len(levels or ()))
    example = np.zeros(count, dtype=np.intp)
    example[index], cell[rows] = np.arange(len(rows)), index
    names = [
        " and ".join(f"{name} = {(levels or ())[codes[row]]}" for name, codes, levels in columns)
        for row in example
    ]
    return cell, names if by else ["all rows"]


def _rates(sums: Floats) -> Floats:
    """From each status's sums. The unknown are taken to be eligible as often as the known are."""
    respondents, nonrespondents, ineligible, _ = sums
    eligible = respondents + nonrespondents
    return quotient(respondents * (eligible + ineligible), eligible * sums.sum(axis=0))


def _report(names: list[str], cell: Ints, status: Dispositions, weights: Floats) -> Table:
    if (np.any(status, axis=0) & (cell < 0)).any():
        names, cell = [*names, "(none)"], np.where(cell < 0, len(names), cell)
    counts, sums = (
        np.array([np.bincount(cell + 1, own * each, len(names) + 1)[1:] for own in status])
        for each in (1.0, weights)
    )
    return {
        "class": names,
        "rows": counts.sum(axis=0).astype(int),
        **dict(zip(status._fields, counts.astype(int), strict=True)),
        "response_rate": _rates(counts),
        "weighted_response_rate": _rates(sums),
    }


def _note(status: Dispositions, weights: Floats) -> str:
    counts, sums = np.sum(status, axis=1), np.array([weights @ own for own in status])
    others = [
        f"{counts[k]:,} {words}"
        for k, words in ((2, "ineligible"), (3, "of unknown eligibility"))
        if counts[k]
    ]
    return (
        f"Of {counts.sum():,} rows{', with ' * bool(others)}{' and '.join(others)}, {counts[0]:,} responded. "
        f"The response rate is {_rates(1.0 * counts):.1%}, or {_rates(sums):.1%} when weighted."
    )


def _small_class_warnings(report: Table) -> tuple[str, ...]:
    respondents, rates = (np.asarray(report[name]) for name in ("respondents", "response_rate"))
    if not (small := (respondents < _FEW_RESPONDENTS) & (rates < 1)).any():
        return ()
    return (
        f"The class {listing(np.array(report['class'])[small])} has fewer than {_FEW_RESPONDENTS} "
        "respondents, so its factor is unstable. Use fewer classes.",
    )


def _large_factor_warnings(
    step: ByClasses | ByModel, before: Survey, after: Survey
) -> tuple[str, ...]:
    old, new = before.weights[after.rows], after.weights[after.rows]
    k, overall = int(np.argmax(new / old)), new.sum() / old.sum()
    if (factor := new[k] / old[k]) <= min(_LARGE_FACTOR, _LARGE_RATIO * overall):
        return ()
    where, way_out = "A respondent", f"Give {option('classes', 5)}"
    if isinstance(step, ByClasses):
        where, way_out = f"The class {step.names[step.cell[after.rows[k]]]!r}", "Use fewer classes"
    return (
        f"{where} has a nonresponse factor of {factor:.1f}, where the whole sample's is {overall:.1f}. "
        f"A few respondents then stand for many. {way_out}, or trim the weights afterwards.",
    )
