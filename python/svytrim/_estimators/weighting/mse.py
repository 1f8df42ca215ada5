"""Choose the cap that minimises an estimate of the mean squared error (Cox and McGrath 1981)."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Ints, Table
from ..._errors import SvytrimError, suggestion
from ..sample import Sample
from .trimmer import Trimmer

CRITERIA = ("unbiased", "elliott")


@dataclass(frozen=True)
class MseRule:
    """mse = (trimmed - weighted)^2 + a variance part, as a fraction of the weighted variance.

    Named terms count equally. With none named, the error is that of the linear predictor, which
    no shift of a covariate can change.

    A replicate measures the first part afresh and chooses again. It keeps the full sample's
    variance part, since it has no replicates of its own.
    """

    sample: Sample
    caps: Floats  # (T,) in multiples of the mean weight
    trimmers: list[Trimmer]
    gaps: Floats  # (T, p)
    variance_part: Floats  # (T, p, p)
    covariances: Floats  # (T, p, p) of the trimmed estimates
    metric: Floats  # (p, p) criterion = trace(metric @ mse)

    @classmethod
    def fit(
        cls,
        sample: Sample,
        caps: Floats,
        trimmers: list[Trimmer],
        terms: tuple[str, ...] | None,
        criterion: str,
    ) -> "MseRule":
        model, weighted, p = sample.model, sample.weighted, len(sample.names)
        reference = weighted.influence()
        gaps, joint = np.empty((len(caps), p)), np.empty((len(caps), 2 * p, 2 * p))
        for t, trimmer in enumerate(trimmers):
            fit = sample.statistic.fit(sample.used(trimmer(trimmer.base)), weighted.coef)
            joint[t] = sample.survey.covariance(fit.influence(), reference)
            gaps[t] = fit.coef - weighted.coef
        own, cross, full = joint[:, :p, :p], joint[:, :p, p:], joint[0, p:, p:]
        part = own if criterion == "elliott" else cross + cross.swapaxes(1, 2) - full
        forms = [weighted.metric()]
        if terms is not None:
            forms = [np.outer(row, row) for row in model.basis[_positions(sample.names, terms)]]
        metric = np.mean([form / (np.sum(form * full) or np.inf) for form in forms], axis=0)
        return cls(sample, caps, trimmers, gaps, part, own, metric)

    def _criterion(self, gaps: Floats) -> Floats:
        return (gaps @ self.metric * gaps).sum(axis=1) + np.tensordot(
            self.variance_part, self.metric
        )

    def _best(self, gaps: Floats) -> int:
        """Of equally good caps, the highest."""
        values = np.nan_to_num(self._criterion(gaps), nan=np.inf)
        return int(np.flatnonzero(values <= values.min() + 1e-9)[-1])

    @property
    def chosen(self) -> Trimmer:
        return self.trimmers[self._best(self.gaps)]

    def __call__(self, replicate: Floats) -> Floats:
        candidates = np.array([*(trimmer(replicate) for trimmer in self.trimmers), replicate])
        coef = self.sample.weighted.refit(self.sample.used(candidates))
        return candidates[self._best(coef[:-1] - coef[-1])]

    def curve(self) -> Table:
        sample, count = self.sample, len(self.caps)
        p, chosen = len(sample.names), np.arange(count) == self._best(self.gaps)
        model = sample.model
        variances, part = (
            np.einsum("tii->ti", model.user_covariance(each))
            for each in (self.covariances, self.variance_part)
        )
        return {
            "cap_over_mean": np.repeat(self.caps, p),
            "term": sample.names * count,
            "estimate": model.user_coef(sample.weighted.coef + self.gaps).ravel(),
            "std_error": np.sqrt(np.maximum(variances, 0)).ravel(),
            "mse": ((self.gaps @ model.basis.T) ** 2 + part).ravel(),
            "criterion": np.repeat(self._criterion(self.gaps), p),
            "chosen": np.repeat(chosen, p),
        }


def _positions(names: list[str], terms: tuple[str, ...]) -> Ints:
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
