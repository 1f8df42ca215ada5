"""Fit each method to each of many samples, and score the results."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._algebra.arrays import Floats, Ints, Mask, Slice, Table, from_records, slices
from .._checks.errors import SvytrimError
from .._design.survey import Survey
from .._estimators.method import Method
from .._estimators.sample import Extras, Sample
from .._inference.analysis import Options, analyse
from .._inference.wald import confidence_limits
from .._model.families import Family
from .._running.parallel import run_tasks
from .._statistics.models import regression_of
from .._statistics.statistic import Statistic

Draw = Callable[[np.random.Generator], tuple[Ints, Survey]]  # gives the rows, and their design


@dataclass(frozen=True)
class Universe:
    """A population. `make(survey, rows)` gives the statistic on some of its `usable` rows."""

    make: Callable[[Survey, Ints], Statistic]
    names: list[str]
    truth: Floats
    domain: Ints
    usable: Mask
    draw: Draw
    extras: Extras

    @classmethod
    def of(cls, whole: Sample, make: Callable[[Survey, Ints], Statistic], draw: Draw) -> "Universe":
        """The truth is the weighted fit to the `whole`."""
        if whole.weighted.warnings:
            raise SvytrimError(
                f"The model has no true coefficients here. {whole.weighted.warnings[0]}"
            )
        usable = whole.survey.domain & (whole.survey.weights > 0)
        truth = whole.statistic.user_coef(whole.weighted.coef)
        return cls(make, whole.names, truth, whole.domain, usable, draw, whole.extras)

    def sample(self, rng: np.random.Generator) -> Sample:
        rows, survey = self.draw(rng)
        usable = self.usable[rows]
        used = rows if self.usable.all() else (np.cumsum(self.usable) - 1)[rows[usable]]
        if not len(used):
            raise SvytrimError("The sample has no usable row.")
        extras = Extras(
            {k: own._replace(values=own.values[rows]) for k, own in self.extras.labels.items()},
            {k: own[used] for k, own in self.extras.matrices.items()},
        )
        fitted = survey.restrict(usable)
        domain = np.flatnonzero(np.isin(rows, self.domain, kind="table") & (survey.weights > 0))
        statistic = self.make(fitted, used)
        return Sample(
            statistic=statistic, survey=fitted, domain=domain, names=self.names, extras=extras
        )


@dataclass(frozen=True)
class ModelRows:
    """A population's model matrix, response and offset."""

    family: Family
    x: Floats
    y: Floats
    offset: Floats | None
    levels: tuple[str, ...] = ()

    def __call__(self, survey: Survey, rows: Ints) -> Statistic:
        offset = None if self.offset is None else self.offset[rows]
        statistic = regression_of(self.family, self.x[rows], self.y[rows], offset, self.levels)
        if len(statistic.model.kept) < self.x.shape[1]:
            raise SvytrimError("A level is absent from the sample, or columns are collinear in it.")
        return statistic


@dataclass(frozen=True)
class Trials:
    labels: list[str]
    values: Floats  # (samples, methods, 3, p): estimate and limits, NaN where the fit failed
    failures: list[tuple[str, str]]  # method and cause


def _trials(
    universe: Universe, methods: dict[str, Method], options: Options, numbers: Slice
) -> tuple[Floats, list[tuple[str, str]]]:
    values = np.full((numbers.stop - numbers.start, len(methods), 3, len(universe.names)), np.nan)
    failures = []
    for out, number in zip(values, range(numbers.start, numbers.stop), strict=True):
        # A sample's random numbers come from its number, so no worker or batch can matter.
        draw, fit = np.random.SeedSequence(options.seed.entropy, spawn_key=(3, number)).spawn(2)
        try:
            sample = universe.sample(np.random.default_rng(draw))
        except SvytrimError as error:
            failures += [(label, str(error)) for label in methods]
            continue
        for m, (label, method) in enumerate(methods.items()):
            interval = options.interval if options.applies_interval_to(method) else None
            try:
                found = analyse(
                    sample,
                    label,
                    method,
                    replace(options, interval=interval, seed=fit, n_jobs=1, judge=False),
                )
            except SvytrimError as error:
                failures.append((label, str(error)))
                continue
            if found.converged:
                out[m] = found.coef, *confidence_limits(found, 0.95)
            else:
                failures.append((label, "Separation, or no convergence."))
    return values, failures


def run_trials(
    universe: Universe, methods: dict[str, Method], samples: int, options: Options
) -> Trials:
    batches = list(slices(samples, min(max(samples // 20, 5), 50)))
    work = partial(_trials, universe, methods, options)
    found = run_tasks(work, batches, "Simulating", options.n_jobs)
    values = np.concatenate([values for values, _ in found])
    return Trials(list(methods), values, [each for _, failures in found for each in failures])


def mean_and_error(values: Floats) -> tuple[float, float]:
    """The mean of the values that are not NaN, and its Monte Carlo error."""
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return np.nan, np.nan
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values)))


def _scores(own: Floats, reference: Floats, truth: float) -> dict[str, float]:
    """For one coefficient: `own` is (samples, 3), and `reference` the weighted estimates."""
    (estimate, low, high), failed = own.T, np.isnan(own[:, 0])
    squares = (estimate - truth) ** 2
    mse, mse_error = mean_and_error(squares)
    # The ratio uses the samples where both fits worked; its error is by the delta method.
    pair = np.array([squares, (reference - truth) ** 2])
    pair[:, np.isnan(pair).any(axis=0)] = np.nan
    top, bottom = (np.float64(mean_and_error(each)[0]) for each in pair)
    with np.errstate(divide="ignore", invalid="ignore"):  # a census has no error
        ratio, rmse = np.sqrt(top / bottom), np.sqrt(mse)
        found = {
            "bias": mean_and_error(estimate - truth),
            "rmse": (rmse, mse_error / (2 * rmse)),
            "ratio": (ratio, ratio / 2 * mean_and_error(pair[0] / top - pair[1] / bottom)[1]),
            "coverage": mean_and_error(
                np.where(np.isnan(low + high), np.nan, (low <= truth) & (truth <= high))
            ),
            "width": mean_and_error(high - low),
        }
    flat = {
        name + suffix: pair[k]
        for name, pair in found.items()
        for k, suffix in enumerate(("", "_mcse"))
    }
    return flat | {
        "failed": int(failed.sum()),
        "no_interval": int((np.isnan(low + high) & ~failed).sum()),
    }


def score(trials: Trials, universe: Universe, reference: str) -> Table:
    weighted = trials.values[:, trials.labels.index(reference), 0]
    records = [
        {"method": label, "term": name, "truth": truth}
        | _scores(trials.values[:, m, :, j], weighted[:, j], truth)
        for m, label in enumerate(trials.labels)
        for j, (name, truth) in enumerate(zip(universe.names, universe.truth, strict=True))
    ]
    return from_records(records)
