"""Pooling or smoothing for a table of means: the method fits `y ~ 1` in each cell alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._algebra.arrays import Ints
from ..._algebra.covariance import Covariance
from ..._model.families import Family
from ..._running.parallel import progress
from ..._statistics.glm import Glm
from ..method import Batch, Modelled, Refits
from ..sample import Sample


class _Cell(NamedTuple):
    position: int  # among the table's estimates
    rows: Ints
    sample: Sample
    estimate: Modelled


def cell_by_cell(
    method: Callable[[Sample], Modelled], sample: Sample, description: str
) -> Modelled:
    """A cell that cannot be fitted keeps its weighted mean."""
    table, survey, found = sample.table_fit.statistic, sample.survey, list[_Cell]()
    coef = sample.weighted.coef.copy()
    own, unpooled, noise = np.full((3, len(sample.names)), np.nan)
    with progress(table.cells.count, "Fitting cells") as bar:
        for c, rows in enumerate(table.cells.members()):
            inside = np.zeros(len(survey.weights), dtype=bool)
            inside[survey.rows[rows]] = True
            domain = survey.restrict(inside)
            for j, y in enumerate(table.y[rows].T, c * table.terms):
                if len(rows) < 3 or not np.ptp(y):
                    continue
                mean = Glm.of(Family.named("gaussian"), np.ones((len(rows), 1)), y, None)
                names = sample.names[j : j + 1]
                alone = replace(
                    sample, statistic=mean, survey=domain, domain=domain.rows, names=names
                )
                estimate = method(alone)
                found.append(_Cell(j, rows, alone, estimate))
                coef[j] = mean.user_coef(estimate.coef)[0]
                own[j], unpooled[j] = (
                    mean.user_covariance(each).variances[0]
                    for each in (estimate.covariance, estimate.unpooled)
                )
                noise[j] = np.nan if estimate.noise is None else estimate.noise[0]
            bar.update()
    move = sample.weighted.constrain(coef - sample.weighted.coef, np.full(len(coef), np.inf))
    return Modelled(
        coef=sample.weighted.coef + move,
        refit=_FitCellsAgain(found),
        description=f"{description if found else 'no cell to fit'}, in each cell alone",
        covariance=Covariance.independent(own),
        unpooled=Covariance.independent(unpooled),
        noise=None if np.isnan(noise).all() else np.nan_to_num(noise),
        warnings=tuple(dict.fromkeys(text for each in found for text in each.estimate.warnings)),
    )


@dataclass(frozen=True)
class _FitCellsAgain:
    cells: list[_Cell]

    def __call__(self, batch: Batch) -> Refits:
        coef, noise = batch.weighted.copy(), np.zeros_like(batch.weighted)
        used, counts = np.asarray(batch.used), batch.sample.used(batch.counts)
        for j, rows, alone, estimate in self.cells:
            found = estimate.refit(Batch(alone, used[:, rows], batch.seeds, counts[:, rows]))
            coef[:, j] = alone.statistic.user_coef(found.coef)[:, 0]
            noise[:, j] = 0 if found.noise is None else found.noise[:, 0]
        return Refits(coef, noise if noise.any() else None)
