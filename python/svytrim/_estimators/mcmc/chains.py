"""Run chains side by side, map their draws to B, and sum them up."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from ..._algebra.arrays import Floats, Slice, Table, slices
from ..._checks.errors import check_count, refuse_unused
from ..._checks.limits import CELLS, DRAWS, check_limit
from ..._running.parallel import jobs_in_use, may_print, progress
from ..method import Posterior
from ..strata.data import Stratified
from ..strata.estimator import Settings, Shrunk
from ..strata.target import DrawMap
from . import diagnostics


class Plan(NamedTuple):
    chains: int
    warmup: int
    draws: int


@dataclass(frozen=True, repr=False, kw_only=True)
class ChainOptions:
    chains: int | None = None
    warmup: int | None = None
    draws: int | None = None

    def _plan(self, settings: Settings | None = None) -> Plan:
        """A replicate runs one chain: its Monte Carlo error is measured and taken out."""
        chains = 1 if settings is not None and settings.replicate else self.chains or 4
        return Plan(chains, 1_000 if self.warmup is None else self.warmup, self.draws or 2_000)

    def _check_chains(self, sampled: bool, otherwise: str) -> None:
        if not sampled:
            refuse_unused(otherwise, chains=self.chains, warmup=self.warmup, draws=self.draws)
        for name, low, high in ("chains", 1, 64), ("warmup", 0, DRAWS), ("draws", 20, DRAWS):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), low, high)
        plan = self._plan()
        check_limit("chains x draws", plan.chains * plan.draws, DRAWS, "Ask for fewer.")


class Chain(Protocol):
    def advance(self, iterations: int, warming: bool) -> Floats:
        """The strata's coefficients (iterations, H, p), in working units."""


SomeChain = TypeVar("SomeChain", bound=Chain)


@contextmanager
def _announce_compilation() -> Iterator[None]:
    from numba.core import event

    class Announcer(event.Listener):
        said = False

        def on_start(self, _: object) -> None:
            if not self.said and may_print():
                self.said = True
                print(
                    "svytrim: compiling the sampler; later runs reuse it if it can be saved.",
                    file=sys.stderr,
                )

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield


def run_chains(
    data: Stratified,
    start: Callable[[np.random.Generator], SomeChain],
    plan: Plan,
    settings: Settings,
    tables: Callable[[list[SomeChain]], dict[str, Table]] = lambda chains: {},
) -> Shrunk:
    """Each chain has its own stream of random numbers, so the number of cores cannot matter.

    The kernels release the GIL and run in short stretches, between which Ctrl-C is heard.
    """
    from joblib import effective_n_jobs

    (n, p), seed = data.model.x.shape, settings.seed
    check_limit("Draws x coefficients", plan.chains * plan.draws * p, CELLS // 8, "Ask for fewer.")
    keys = [(*seed.spawn_key, 0, chain) for chain in range(plan.chains)]
    chains = [
        start(np.random.default_rng(np.random.SeedSequence(seed.entropy, spawn_key=k)))
        for k in keys
    ]
    cost = data.strata * (p**3 + 100) + (0 if data.model.family.linear else n * (p + 20))
    stretch = int(np.clip(100_000_000 // cost, 1, 2_000))
    draws, totals = np.empty((plan.chains, plan.draws, p)), np.zeros((plan.chains, data.strata, p))
    to_population = DrawMap(data)

    def advance(part: Slice, warming: bool, k: int) -> None:
        coef = chains[k].advance(part.stop - part.start, warming)
        if not warming:
            draws[k, part] = to_population(coef)
            totals[k] += coef.sum(axis=0)

    parts = [(part, True) for part in slices(plan.warmup, min(stretch, 100))]
    parts += [(part, False) for part in slices(plan.draws, stretch)]
    workers = min(plan.chains, effective_n_jobs(jobs_in_use.get() or -1))
    with (
        _announce_compilation(),
        ThreadPoolExecutor(workers) as pool,
        progress(plan.warmup + plan.draws, "Sampling", quiet=settings.replicate) as bar,
    ):
        for part, warming in parts:
            each = map if workers == 1 else pool.map
            list(each(partial(advance, part, warming), range(plan.chains)))
            bar.update(part.stop - part.start)
    coef = draws.mean(axis=(0, 1))
    deviations = draws - coef
    in_user_units = deviations @ data.model.basis.T
    noise = np.array([diagnostics.standard_error(in_user_units[..., j]) for j in range(p)]) ** 2

    def summarise() -> Posterior:
        table, warnings = diagnostics.diagnose(in_user_units, settings.names)
        return Posterior(
            np.atleast_2d(np.cov(deviations.reshape(-1, p).T)),
            partial(_as_drawn, deviations),
            totals.sum(axis=0) / (plan.chains * plan.draws),
            {**tables(chains), "diagnostics": table},
            warnings=warnings,
        )

    return Shrunk(coef, summarise, noise)


def _as_drawn(deviations: Floats, _rng: object, _count: int) -> Floats:
    return deviations
