"""Choose the cap that minimises an estimate of the mean squared error (Cox and McGrath 1981)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._algebra.arrays import Floats, Ints, Table
from ..._checks.choices import MseCriterion
from ..._checks.errors import SvytrimError, suggestion
from ..._design.variance import design_covariance
from ..sample import Sample
from .trimming import Trimming


@dataclass(frozen=True)
class MseRule:
    """mse = (trimmed - weighted)^2 + a variance part, as a fraction of the weighted variance.

    Named terms count equally. With none named, the error is that of the linear predictor, which
    no shift of a covariate can change.

    A replicate measures the first part afresh and chooses again. It keeps the full sample's
    variance part, since it has no replicates of its own.
    """

    sample: Sample
    steps: list[Trimming]  # one to each of T caps
    gaps: Floats  # (T, k)
    metric: Floats  # the criterion is trace(metric @ mse). A table's is diagonal, and a vector.
    variance_part: Floats  # (T,) of the criterion
    variances: Floats  # (T, 2, k) in the user's units: of the estimates, and in their mse

    @classmethod
    def fit(
        cls,
        sample: Sample,
        steps: list[Trimming],
        terms: Sequence[str] | None,
        criterion: MseCriterion,
    ) -> "MseRule":
        statistic, weighted, k = sample.statistic, sample.weighted, len(sample.names)
        reference, found = weighted.influence(), []
        full, forms = design_covariance(sample.survey, reference), [weighted.metric()]
        if terms is not None and statistic.basis is None:
            forms = [1.0 * (np.arange(k) == j) for j in _positions(sample.names, terms)]
        elif terms is not None and statistic.basis is not None:
            forms = [np.outer(row, row) for row in statistic.basis[_positions(sample.names, terms)]]
        metric = np.mean([form / (full.trace(form) or np.inf) for form in forms], axis=0)
        for step in steps:
            weights = step(sample.survey.weights)
            fit = statistic.fit(weights[sample.survey.rows], sample.start)
            how = step.as_rival(sample.survey, weights)
            joint = design_covariance(sample.survey, fit.influence(), reference, own=[how, "same"])
            own, cross = joint[:k, :k], joint[:k, k:]
            part = own if criterion == "elliott" else 2 * cross - joint[k:, k:]
            variances = [statistic.user_covariance(each).variances for each in (own, part)]
            found.append((fit.coef - weighted.coef, part.trace(metric), variances))
        gaps, parts, each = map(np.array, zip(*found, strict=True))
        return cls(sample, steps, gaps, metric, parts, each)

    def _criterion(self, gaps: Floats) -> Floats:
        if self.metric.ndim == 1:  # a table, whose empty cells have no gap
            return np.nan_to_num(gaps) ** 2 @ self.metric + self.variance_part
        return (gaps @ self.metric * gaps).sum(axis=1) + self.variance_part

    def _best(self, gaps: Floats) -> int:
        """Of equally good caps, the highest."""
        values = np.nan_to_num(self._criterion(gaps), nan=np.inf)
        return int(np.flatnonzero(values <= values.min() + 1e-9)[-1])

    @property
    def chosen(self) -> Trimming:
        return self.steps[self._best(self.gaps)]

    @cached_property
    def _on_domain(self) -> list[Trimming]:
        return [step.on_rows(self.sample.domain) for step in self.steps]

    def __call__(self, weights: Floats, counts: Floats) -> Floats:
        """A replicate's trimmed weights, on the domain's rows."""
        candidates = np.array([*(step(weights, counts) for step in self._on_domain), weights])
        coef = self.sample.weighted.refit(self.sample.used(candidates))
        return candidates[self._best(coef[:-1] - coef[-1])]

    def curve(self) -> Table:
        sample, count = self.sample, len(self.steps)
        p, chosen = len(sample.names), np.arange(count) == self._best(self.gaps)
        statistic, (variances, part) = sample.statistic, self.variances.swapaxes(0, 1)
        return {
            "cap_over_mean": np.repeat([step.bounds.cap for step in self.steps], p),
            "term": sample.names * count,
            "estimate": statistic.user_coef(sample.weighted.coef + self.gaps).ravel(),
            "std_error": np.sqrt(np.maximum(variances, 0)).ravel(),
            "mse": (statistic.to_user(self.gaps) ** 2 + part).ravel(),
            "criterion": np.repeat(self._criterion(self.gaps), p),
            "chosen": np.repeat(chosen, p),
        }


def _positions(names: list[str], terms: Sequence[str]) -> Ints:
    """A term is a coefficient's name, or what comes before the level in a factor's."""
    found = set()
    for term in terms:
        matches = {
            j
            for j, name in enumerate(names)
            if name == term or (name.startswith(f"{term}[") and "]:" not in name)
        }
        if not matches:
            raise SvytrimError(
                f"terms= names {term!r}, which the model lacks. {suggestion(term, names)}"
            )
        found |= matches
    return np.array(sorted(found))
