"""The `Trim` method."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints, Slice, Table
from ..._design.calibration import after_trimming
from ..._design.projection import Projection
from ..._design.survey import Survey
from ..._errors import SvytrimError, check_choice, check_number, counted, refuse_unused
from ..method import Method, Reweighted
from ..sample import Extras, Sample
from .mse import CRITERIA, MseRule
from .plain import Reweighting
from .redistribute import REDISTRIBUTIONS
from .rules import RULES, rule_cap
from .trimmer import Trimmer


class Trimmed(NamedTuple):
    weights: Floats  # of the domain's rows
    adjust: Callable[[Floats], Floats]  # does the same to a replicate
    calibration: tuple[Projection, ...]
    tables: dict[str, Table]
    warnings: tuple[str, ...]


@dataclass(frozen=True, repr=False)
class Trim(Method):
    """Bound the weights and keep their total. With no bound or rule, the cap is 3.

    The bounds refer to the positive weights of the design's domain. Zero weights stay zero.

    Args:
        cap, floor: Bounds in multiples of the mean weight.
        upper, lower: Bounds in the weights' own units.
        rule: Chooses the cap: "naep", "potter", "exponential", "iqr", "quantile" or "mse".
        redistribute: Gives the excess to the untrimmed weights in a "proportional" or an "equal"
            way, until the bounds hold. "rescale" clips and then scales all weights, as the
            papers' TWT3 and TWT7 do, which leaves the largest above the cap.
        within: A column. Each of its groups is trimmed on its own and keeps its own total.
        constant: For "naep", c in sqrt(c mean(w^2)), by default 10. For "iqr", k in
            median + k IQR, by default 5.
        quantile: For "potter", "exponential" and "quantile"; by default 0.99.
        terms: For "mse", the coefficients whose error counts; by default all.
        criterion: For "mse": "unbiased" (the default), or "elliott" for gap^2 + variance.
        caps: For "mse", the caps to try; by default 20, from the mean to the largest weight.
    """

    cap: float | None = None
    _: KW_ONLY
    floor: float | None = None
    upper: float | None = None
    lower: float | None = None
    rule: str | None = None
    redistribute: str = "proportional"
    within: str | None = None
    constant: float | None = None
    quantile: float | None = None
    terms: Sequence[str] | None = None
    criterion: str | None = None
    caps: Sequence[float] | None = None

    def __post_init__(self) -> None:
        check_choice("redistribute", self.redistribute, REDISTRIBUTIONS)
        for rivals in ("cap", "upper", "rule"), ("floor", "lower"):
            given = [f"{name}=" for name in rivals if getattr(self, name) is not None]
            if len(given) > 1:
                raise SvytrimError(f"{' and '.join(given)} both set the same bound. Give one.")
        allowed = {"terms", "criterion", "caps"} if self.rule == "mse" else set()
        if self.rule not in (None, "mse"):
            check_choice("rule", self.rule, (*RULES, "mse"))
            allowed = {RULES[str(self.rule)][0]}
        unused = {"constant", "quantile", "terms", "criterion", "caps"} - allowed
        refuse_unused(
            f"rule={self.rule!r}", **{name: getattr(self, name) for name in sorted(unused)}
        )
        ranges = {
            "floor": (0, 1),
            "upper": (0,),
            "lower": (0, self.upper or np.inf),
            "quantile": (0, 1),
        }
        for name, limits in (ranges | {"constant": (int(self.rule == "naep"),)}).items():
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), *limits)
        for name in "terms", "caps":
            if getattr(self, name) is not None:
                object.__setattr__(self, name, tuple(np.ravel(getattr(self, name)).tolist()))
                if not getattr(self, name):
                    raise SvytrimError(f"{name}= is empty. Give at least one, or leave it out.")
        for cap in self.caps or [1 if self.cap is None else self.cap]:
            check_number("cap", cap, 1, closed=True)
        if self.criterion is not None:
            check_choice("criterion", self.criterion, CRITERIA)

    def _label_column(self) -> str | None:
        return self.within

    def _bounds(self, cap: float | None, weights: Floats, counts: Floats) -> tuple[float, float]:
        mean = counts @ weights / counts.sum()
        lower = self.lower or (self.floor or 0) * mean
        if self.rule in RULES:
            parameter, default = RULES[self.rule]
            value = getattr(self, parameter) or default
            return lower, rule_cap(self.rule, value, weights, counts, self.redistribute)
        if cap is None and self.upper is None and not lower:
            cap = 3
        return lower, self.upper or (cap or np.inf) * mean

    def _groups(self, rows: Ints, extras: Extras) -> dict[str, Ints | Slice]:
        if self.within is None:
            return {"": slice(None)}
        _, codes, names = extras.labels[self.within]
        assert names is not None
        codes = codes[rows]
        if (codes < 0).any():
            raise SvytrimError(
                f"within: column {self.within!r} is missing in "
                f"{counted(int((codes < 0).sum()), 'row')}. Give them a group, or take a subset."
            )
        order = np.argsort(codes, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
        return {str(names[codes[part[0]]]) or '""': part for part in parts}

    def _trim(self, survey: Survey, rows: Ints, extras: Extras, sample: Sample | None) -> Trimmed:
        """Trim the weights of these rows. Only the MSE rule needs the `sample`."""
        base, groups, tables = survey.weights[rows], self._groups(rows, extras), {}

        def trimmer(cap: float | None) -> Trimmer:
            return Trimmer(base, groups, partial(self._bounds, cap), self.redistribute)

        chosen = trimmer(self.cap)
        adjust: Callable[[Floats], Floats] = chosen
        if self.rule == "mse":
            assert sample is not None
            highest = max(base[part].max() / base[part].mean() for part in groups.values())
            caps = np.unique(self.caps or np.geomspace(1, max(highest, 1) * (1 + 1e-12), 20)) * 1.0
            terms = None if self.terms is None else tuple(self.terms)
            rule = MseRule.fit(
                sample, caps, list(map(trimmer, caps)), terms, self.criterion or "unbiased"
            )
            chosen, adjust, tables = rule.chosen, rule, {"mse_curve": rule.curve()}
        weights = chosen(base)
        calibration, warnings = after_trimming(survey, _placed(survey.weights, rows, weights))
        return Trimmed(
            weights, adjust, calibration, {"trimming": chosen.report(weights), **tables}, warnings
        )

    def _describe(self) -> str:
        text = f"weights trimmed by the {self.rule} rule" if self.rule else "weights trimmed"
        within = f" within {self.within}" if self.within else ""
        return f"{text}{within}; redistribution: {self.redistribute}"

    def _estimate(self, sample: Sample, seed: object, n_jobs: object) -> Reweighted:
        trimmed = self._trim(sample.survey, sample.domain, sample.extras, sample)
        fit = sample.statistic.fit(sample.used(trimmed.weights), sample.start)
        notes: tuple[str, ...] = ()
        totals = sample.statistic.is_total  # they vary as much as the weights' sum did
        if self.rule == "mse" and sample.survey.replicates is None and not totals:
            notes = (
                "These standard errors take the cap as given. Replicates would choose it again.",
            )
        return Reweighted(
            coef=fit.coef,
            refit=Reweighting(fit, trimmed.adjust),
            description=self._describe(),
            fit=fit,
            calibration=trimmed.calibration,
            needs_refits=totals,
            tables=trimmed.tables,
            notes=notes,
            warnings=fit.warnings + trimmed.warnings,
        )


def _placed(whole: Floats, rows: Ints, part: Floats) -> Floats:
    whole = whole.copy()
    whole[rows] = part
    return whole


def _on_rows(adjust: Callable[[Floats], Floats], rows: Ints, whole: Floats) -> Floats:
    return _placed(whole, rows, adjust(whole[rows]))


def trim_survey(
    survey: Survey, method: Trim, extras: Extras, sample: Sample | None
) -> tuple[Survey, Trimmed]:
    """The design with its domain's weights trimmed, in the full sample and in each replicate."""
    rows, replicates = survey.rows, survey.replicates
    trimmed = method._trim(survey, rows, extras, sample)
    if replicates is not None:
        adjust = partial(_on_rows, trimmed.adjust, rows)
        try:
            replicates = replicates.derive(adjust, len(survey.weights), keep_df=True)
        except SvytrimError as error:
            raise SvytrimError(f"A replicate cannot be trimmed. {error}") from None
    weights = _placed(survey.weights, rows, trimmed.weights)
    return replace(
        survey, weights=weights, replicates=replicates, calibration=trimmed.calibration
    ), trimmed
