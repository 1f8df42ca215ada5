"""The `Trim` method."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._algebra.arrays import Floats, Ints, Table
from ..._checks.choices import CapRule, MseCriterion, Redistribution
from ..._checks.errors import SvytrimError, check_choice, check_number, counted, refuse_unused
from ..._design.diagnostics import describe_change
from ..._design.steps import OwnStep
from ..._design.survey import Survey
from ..method import Estimate, Method, Reweighted
from ..sample import Extras, Sample
from .mse import MseRule
from .plain import Reweighting
from .rules import RULES
from .trimming import Bounds, Trimming


class Trimmed(NamedTuple):
    step: Trimming
    weights: Floats  # of all rows
    tables: dict[str, Table]
    warnings: tuple[str, ...]


@dataclass(frozen=True, repr=False)
class Trim(Method):
    """Weight trimming, which holds the weights within bounds and keeps their total.

    The upper bound is called the cap, and the lower bound is called the floor. Set the cap with one
    of `cap`, `upper` and `rule`. The bounds refer to the positive weights of the design, or of its
    subset if you took one. A weight of zero stays zero. Give a `Trim` as the `method` of one estimate,
    or give it to `Design.trim` to get the trimmed weights themselves.

    | Name | Stands for |
    |---|---|
    | `"trim"` | `Trim()`, which has a cap of 3 times the mean weight |
    | `"TWT3"` | `Trim(3, redistribute="rescale")` |
    | `"TWT7"` | `Trim(7, redistribute="rescale")` |

    Args:
        cap: The cap, as a multiple of the mean weight. The default is 3 if you give no other bound and
            no `rule`.
        floor: The floor, as a multiple of the mean weight. By default there is no floor.
        upper: The cap, in the weights' own units. By default it is not set in this way.
        lower: The floor, in the weights' own units. By default it is not set in this way.
        rule: A rule that chooses the cap from the data. `"naep"` takes the square root of `constant`
            times the mean squared weight. `"iqr"` takes the median plus `constant` interquartile
            ranges. `"quantile"` takes a quantile of the weights. `"potter"` and `"exponential"` take a
            quantile of a distribution that is fitted to them. `"mse"` tries several caps, and takes the
            one with the least estimated mean squared error (MSE). By default no rule is used.
        redistribute: Where the weight that is cut off goes. The default, `"proportional"`, multiplies
            the untrimmed weights by one factor, and `"equal"` adds one amount to them. Under both, the
            bounds hold at the end. `"rescale"` multiplies all the weights by one factor, which leaves
            the largest above the cap.
        within: The name of a column whose groups are each trimmed on their own, and each keep their own
            total. By default all the rows are trimmed together.
        constant: The number in the rule `"naep"`, where the default is 10, or in the rule `"iqr"`,
            where the default is 5.
        quantile: The probability for the rules `"quantile"`, `"potter"` and `"exponential"`. The
            default is 0.99.
        terms: For the rule `"mse"`, the names of the coefficients whose error counts. By default all of
            them count.
        criterion: For the rule `"mse"`, how the error is estimated. The default, `"unbiased"`, allows
            for the noise in the gap between the trimmed and the weighted estimate. `"elliott"` adds the
            square of that gap to the trimmed estimate's variance.
        caps: For the rule `"mse"`, the caps to try, as multiples of the mean weight. By default there
            are 20, from the mean weight to the largest weight.

    Examples:
        >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
        >>> fit = svt.fit("ageOFocc ~ sex", design, method=svt.Trim(cap=5))
        >>> fit.details["trimming"]["trimmed"].tolist()
        [1703]
        >>> design.trim(svt.Trim(rule="naep")).details["trimming"]["cap_over_mean"].round(1).tolist()
        [5.7]
    """

    cap: float | None = None
    _: KW_ONLY
    floor: float | None = None
    upper: float | None = None
    lower: float | None = None
    rule: CapRule | None = None
    redistribute: Redistribution = "proportional"
    within: str | None = None
    constant: float | None = None
    quantile: float | None = None
    terms: Sequence[str] | None = None
    criterion: MseCriterion | None = None
    caps: Sequence[float] | None = None

    def __post_init__(self) -> None:
        check_choice("redistribute", self.redistribute, Redistribution)
        for rivals in ("cap", "upper", "rule"), ("floor", "lower"):
            given = [f"{name}=" for name in rivals if getattr(self, name) is not None]
            if len(given) > 1:
                raise SvytrimError(f"{' and '.join(given)} both set the same bound. Give one.")
        allowed = {"terms", "criterion", "caps"} if self.rule == "mse" else set()
        if self.rule not in (None, "mse"):
            check_choice("rule", self.rule, CapRule)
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
            check_choice("criterion", self.criterion, MseCriterion)

    def _label_column(self) -> str | None:
        return self.within

    def _bounds(self, cap: float | None) -> Bounds:
        rule, value = None, 0.0
        if self.rule in RULES:
            parameter, default = RULES[self.rule]
            rule, value = self.rule, getattr(self, parameter) or default
        if cap is None and not (self.upper or self.lower or self.floor):
            cap = 3
        return Bounds(
            how=self.redistribute,
            lower=self.lower,
            upper=self.upper,
            floor=self.floor or 0,
            cap=cap or np.inf,
            rule=rule,
            value=value,
        )

    def _step(self, size: int, rows: Ints, extras: Extras) -> Trimming:
        group, names = np.full(size, -1, dtype=np.int32), [""]
        group[rows] = 0
        if self.within is not None:
            _, codes, levels = extras.labels[self.within]
            if missing := int((codes[rows] < 0).sum()):
                raise SvytrimError(
                    f"within: column {self.within!r} is missing in {counted(missing, 'row')}. "
                    "Give them a group, or take a subset."
                )
            group[rows], names = codes[rows], [str(level) or '""' for level in levels or ()]
        return Trimming(group=group, names=names, bounds=self._bounds(self.cap))

    def _trim(self, survey: Survey, rows: Ints, extras: Extras, sample: Sample | None) -> Trimmed:
        """Trim the weights of these rows. Only the MSE rule needs the `sample`."""
        survey.refuse_negative("Trimming")
        before, step, tables = survey.weights, self._step(len(survey.weights), rows, extras), {}
        if self.rule == "mse":
            assert sample is not None
            highest = max(
                before[part].max() / before[part].mean() for part in step.members.values()
            )
            caps = np.unique(self.caps or np.geomspace(1, max(highest, 1) * (1 + 1e-12), 20)) * 1.0
            steps = [replace(step, bounds=self._bounds(cap)) for cap in caps]
            rule = MseRule.fit(sample, steps, self.terms, self.criterion or "unbiased")
            step, tables = replace(rule.chosen, again=rule), {"mse_curve": rule.curve()}
        after = step(before)
        warnings = tuple(survey.moved_totals_warnings(after))
        return Trimmed(step, after, {"trimming": step.report(before, after), **tables}, warnings)

    def _own_step(self, survey: Survey, trimmed: Trimmed) -> OwnStep:
        if survey.replicates is not None:  # each replicate is trimmed for itself
            return "same"
        return trimmed.step.as_own(survey, trimmed.weights)

    def _describe(self) -> str:
        text = f"weights trimmed by the {self.rule} rule" if self.rule else "weights trimmed"
        within = f" within {self.within}" if self.within else ""
        return f"{text}{within}; redistribution: {self.redistribute}"

    def _in_words(self, report: Table) -> str:
        """From the table of what it did."""
        caps = [float(f"{own:.3g}") for own in np.asarray(report["cap_over_mean"]) if own < np.inf]
        parts = ["weights were trimmed", f" within {self.within}" * bool(self.within)]
        if caps:
            sizes = f"{min(caps):g}" + f" to {max(caps):g}" * (max(caps) > min(caps))
            parts += [
                f" to a cap of {sizes} times their mean",
                f" by the rule {self.rule}" * bool(self.rule),
            ]
        held = counted(int(np.asarray(report["trimmed"]).sum()), "weight")
        return f"{''.join(parts)}, which held {held} at a bound."

    def _for_methods(self, estimate: Estimate) -> str:
        return f"For these estimates the {self._in_words(estimate.tables['trimming'])}"

    def _estimate(self, sample: Sample, seed: object) -> Reweighted:
        trimmed = self._trim(sample.survey, sample.domain, sample.extras, sample)
        fit = sample.statistic.fit(trimmed.weights[sample.survey.rows], sample.start)
        notes: tuple[str, ...] = ()
        held = counted(int(np.sum(np.asarray(trimmed.tables["trimming"]["trimmed"]))), "weight")
        change = describe_change(
            sample.survey.weights[sample.domain], trimmed.weights[sample.domain]
        )
        totals = sample.statistic.is_total  # they vary as much as the weights' sum did
        if self.rule == "mse" and sample.survey.replicates is None and not totals:
            notes = (
                "These standard errors take the cap as given. Replicates would choose it again.",
            )
        return Reweighted(
            coef=fit.coef,
            refit=Reweighting(fit, trimmed.step.again or trimmed.step.on_rows(sample.domain)),
            description=self._describe(),
            fit=fit,
            step=self._own_step(sample.survey, trimmed),
            account=f"Trimming held {held} at a bound, and {change}.",
            needs_refits=totals,
            tables=trimmed.tables,
            notes=notes,
            warnings=fit.warnings + trimmed.warnings,
        )
