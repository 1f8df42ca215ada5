"""The frame of a model-based estimator. A method supplies only the posterior over strata."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np

from ..._algebra.arrays import Floats, Table
from ..._algebra.covariance import Covariance
from ..._checks.errors import SvytrimError, check_count, check_flag, counted
from ..._checks.limits import CELLS, WEIGHT_STRATA, check_limit
from ..._checks.messages import option
from ..method import Batch, Estimate, Method, Modelled, Posterior, Refits
from ..sample import Sample
from . import builder
from .by_cell import cell_by_cell
from .data import Stratified
from .remainder import remainder_noise, remainder_share
from .target import sensitivity, unpooled_coef, unpooled_covariance


class Breakdown(SvytrimError):
    """The strata's own fits failed numerically."""


class Shrunk(NamedTuple):
    """A replicate needs only the estimate, so the rest of the posterior waits to be asked for."""

    coef: Floats
    posterior: Callable[[], Posterior]
    noise: Floats | None = None  # Monte Carlo variances, in the user's units


class Settings(NamedTuple):
    """How one fit is to be run."""

    rows: int  # in the full sample, which is what tuning constants go by
    names: list[str]
    seed: np.random.SeedSequence
    replicate: bool = False
    tolerance: float = 1e-10  # in the coefficients of runs and nodes


@dataclass(frozen=True)
class Layout:
    """A sample under one choice of weight strata."""

    sample: Sample
    strata: builder.WeightStrata

    @cached_property
    def data(self) -> Stratified:
        sample, order = self.sample, self.strata.order
        counts, start = sample.ones, sample.weighted.coef
        model, weights = sample.model.take(order), sample.weights[order]
        known = None if sample.weighted.warnings else sample.unweighted.coef
        return Stratified(model, self.strata.bounds, weights, counts, start, known)

    @cached_property
    def _slope(self) -> Floats:
        data = self.data
        return sensitivity(data, data.start, data.singles, data.unpooled.coef).slope

    @cached_property
    def noise(self) -> float:
        return remainder_noise(self.sample, self.data, self.strata.order, self._slope)

    @cached_property
    def unpooled_covariance(self) -> Floats:
        return unpooled_covariance(self.data, self._slope)

    def replicate(self, batch: Batch, k: int) -> Stratified:
        """A likelihood cannot count a row negatively, so only the target keeps such signs."""
        data, weights, known = self.data, batch.used[k][self.strata.order], None
        if not data.model.family.linear and weights.min() >= 0 and data.unweighted is not None:
            known = None if np.isnan(batch.unweighted[k, 0]) else batch.unweighted[k]
        counts = np.maximum(batch.sample.used(batch.counts[k])[self.strata.order], 0)
        return Stratified(data.model, data.bounds, weights, counts, batch.weighted[k], known, data)

    def remainder(self, data: Stratified) -> tuple[float, Floats]:
        """The share of the gap to add, and the gap. `data.start` is the weighted fit."""
        gap = data.start - data.share("unpooled", lambda: unpooled_coef(data))
        return remainder_share(gap, self.sample.regression_fit.information, self.noise), gap


@dataclass(frozen=True, repr=False, kw_only=True)
class StratumMethod(Method):
    weight_strata: int | str | None = None
    remainder: bool = True

    def __post_init__(self) -> None:
        if self.weight_strata is not None and not isinstance(self.weight_strata, str):
            check_count("weight_strata", self.weight_strata, 1, WEIGHT_STRATA)
        check_flag("remainder", self.remainder)

    @abstractmethod
    def _shrink(self, data: Stratified, settings: Settings) -> Shrunk: ...

    @abstractmethod
    def _describe(self, rows: int) -> str: ...

    @property
    def _model_based(self) -> bool:
        return True

    def _label_column(self) -> str | None:
        return self.weight_strata if isinstance(self.weight_strata, str) else None

    def _layout(self, sample: Sample) -> Layout:
        def build() -> Layout:
            choice = self.weight_strata
            if not isinstance(choice, str):
                return Layout(sample, builder.from_weights(sample.weights, choice))
            labels = sample.extras.labels[choice]
            labels = labels._replace(values=labels.values[sample.survey.rows])
            return Layout(sample, builder.from_labels(sample.weights, labels))

        return sample.share(("layout", self.weight_strata), build)

    _source: ClassVar[str]  # the paper that it comes from

    def _for_methods(self, estimate: Estimate) -> str:
        return f"The estimates are by {estimate.description.replace(';', ',')} ({self._source})."

    def _estimate(self, sample: Sample, seed: np.random.SeedSequence) -> Modelled:
        if sample.statistic.is_mean:
            text = self._describe(len(sample.weights)).partition(",")[0]
            return cell_by_cell(partial(self._estimate, seed=seed), sample, text)
        if not sample.statistic.is_glm:
            raise SvytrimError(
                f"Weight {type(self).__name__.lower()}ing does not apply to {sample.statistic.noun}: "
                f"it is for means and GLMs. Use {option('method', 'auto')}, 'weighted' or a trimming method."
            )
        layout, (n, p) = self._layout(sample), sample.model.x.shape
        cells = len(layout.strata) * p * p
        check_limit("Weight strata x coefficients^2", cells, CELLS // 8, "Use fewer of either.")
        data = layout.data
        try:
            shrunk = self._shrink(data, Settings(n, sample.names, seed))
            posterior, unpooled = shrunk.posterior(), layout.unpooled_covariance
            share, gap = layout.remainder(data) if self.remainder else (0.0, np.zeros(p))
            if not np.isfinite(shrunk.coef + gap).all():
                raise np.linalg.LinAlgError
        except np.linalg.LinAlgError:
            # Covariates are whitened, so their scales matter only to the methods as published.
            cause = "within one, the rows come close to determining a coefficient exactly"
            if not sample.model.family.linear:
                cause += ", or the means reach the edge of what the link allows"
            raise Breakdown(
                f"The weight strata cannot be fitted: {cause}. Use {option('method', 'auto')}, "
                "which falls back "
                "on the weighted fit, or try fewer terms or weight strata."
            ) from None
        notes = posterior.notes
        if share > 0.005 and _varies_within(data):
            notes += (
                f"Weights vary within the weight strata, so {share:.0%} of the gap between the "
                "weighted and the unpooled fit was added (the remainder).",
            )
        return Modelled(
            coef=shrunk.coef + share * gap,
            refit=_ShrinkAgain(self, layout),
            description=f"{self._describe(n)}; {counted(data.strata, 'weight stratum', 'weight strata')}",
            posterior=posterior,
            covariance=Covariance.of(posterior.covariance),
            unpooled=Covariance.of(unpooled),
            noise=shrunk.noise,
            tables={
                "weight_strata": layout.strata.table(sample.weights),
                **posterior.tables,
                "stratum_coefficients": _coefficient_table(sample, data, posterior.stratum_coef),
            },
            notes=notes,
            warnings=sample.weighted.warnings + posterior.warnings,
        )


@dataclass(frozen=True)
class _ShrinkAgain:
    method: StratumMethod
    layout: Layout

    def __call__(self, batch: Batch) -> Refits:
        sample, coef = batch.sample, batch.weighted.copy()  # where that fails, B is not defined
        noise = np.zeros_like(coef)
        for k in np.flatnonzero(~np.isnan(coef[:, 0])).tolist():
            data = batch.share(
                (k, self.method.weight_strata), partial(self.layout.replicate, batch, k)
            )
            seed = batch.seeds[k] if batch.seeds else np.random.SeedSequence(0)
            try:
                settings = Settings(
                    len(data.weights), sample.names, seed, True, data.rough_tolerance
                )
                shrunk = self.method._shrink(data, settings)
                share, gap = (
                    self.layout.remainder(data) if self.method.remainder else (0.0, coef[k])
                )
            except np.linalg.LinAlgError:
                coef[k] = np.nan
                continue
            coef[k] = shrunk.coef + share * gap
            noise[k] = 0 if shrunk.noise is None else shrunk.noise
        return Refits(coef, noise if noise.any() else None)


def _varies_within(data: Stratified) -> bool:
    return any(np.ptp(data.weights[s]) > 1e-6 * data.weights[s.start] for s in data.slices)


def _coefficient_table(sample: Sample, data: Stratified, shrunk: Floats) -> Table:
    """Each stratum's own fit, with NaN where its rows do not determine it, and the model's."""
    model, xx = data.model, data.moments.xx
    raw = model.user_coef(data.unpooled.coef)
    unseen = model.whitener - model.whitener @ np.linalg.pinv(xx, rcond=1e-11, hermitian=True) @ xx
    raw[np.linalg.norm(unseen, axis=2) > 1e-4 * np.linalg.norm(model.whitener, axis=1)] = np.nan
    return {
        "stratum": np.repeat(np.arange(1, data.strata + 1), len(sample.names)),
        "term": sample.names * data.strata,
        "raw": raw.ravel(),
        "smoothed": model.user_coef(shrunk).ravel(),
    }
