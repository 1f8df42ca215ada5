"""`simulate` and `scenarios`."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._checks.choices import Interval
from .._checks.errors import SvytrimError, check_count, refuse_unused, suggestion
from .._checks.limits import CELLS, DRAWS
from .._checks.messages import option
from .._design.survey import Survey
from .._estimators import registry
from .._estimators.method import Method
from .._estimators.registry import Methods
from .._estimators.weighting.plain import Weighted
from .._inference.analysis import Options, seed_sequence
from .._model.families import Family
from .._results.simulation import Simulation
from .._simulation import engine
from .._simulation.sampling import Resampling, Units, allocate
from .._simulation.scenarios import SCENARIOS, Made
from .design import Design
from .fitting import labelled
from .population import Population
from .prepare import frame_of, sample_of

_RESAMPLED = (
    "The truth is the survey's own weighted fit, noise and all, so this understates what trimming "
    "gains. Each sample repeats the design's own weighting steps, if it has any."
)
_NO_FPC = "The draws are with replacement, so these errors have no finite population correction."


def scenarios() -> list[str]:
    """List the simulation studies from the papers on pooling and smoothing, which `simulate` can run.

    A name has the form `paper-table/setting`. In a setting, `n` is the size of the sample, and `v` is
    the base-10 logarithm of the variance.

    Returns:
        A list of names.

    Examples:
        >>> [name for name in svt.scenarios() if name.startswith("xia-4")]
        ['xia-4/C=0', 'xia-4/C=0.045', 'xia-4/C=0.08']
    """
    return list(SCENARIOS)


def simulate(
    population: str | Population | Design,
    formula: str | None = None,
    family: str | None = None,
    *,
    link: str | None = None,
    methods: Methods | None = None,
    samples: int = 200,
    n: int | None = None,
    interval: Interval | None = None,
    seed: int | None = None,
    n_jobs: int | None = None,
) -> Simulation:
    """Draw repeated samples, and measure each method's bias, error and coverage.

    The truth is the model's fit to the whole population. If the population is a `Design`, the truth is
    that survey's own weighted fit.

    To run the work on a Dask cluster, install the extra `cluster`, open a `dask.distributed.Client`,
    and make the call inside `with joblib.parallel_config(backend="dask"):`. The data are sent to the
    cluster only once. The same works for `compare`, and for `fit` with replicate intervals.

    Args:
        population: What to sample from. It can be a `Population`. It can be a `Design`, whose primary
            sampling units (PSUs) are drawn with replacement within their strata; each sample then
            repeats the design's weighting steps. Or it can be a name from `scenarios`, which brings
            its own model and methods.
        formula: The model, as in `fit`. The default, None, is only for a scenario.
        family: The kind of model, as in `fit`. The default is `"gaussian"`, or a scenario's own.
        link: The link function, as in `fit`. The default is the family's usual link.
        methods: A list or dict of methods, as in `compare`. The weighted fit is always run too, as the
            yardstick. By default they are those of `compare`, or a scenario's own.
        samples: The number of samples to draw. The default is 200.
        n: For a `Design`, the number of PSUs in each sample, or of rows if it has no PSUs. They are
            shared among the strata as the design's own are. The default is as many as the design has.
        interval: The kind of interval for `auto`, pooling and smoothing, as in `fit`. The default is
            `"calibrated"`. `"directed"` applies to `auto` alone.
        seed: The seed for the samples. The same seed gives the same result with any number of workers.
            By default a fresh seed is used, and the summary reports it.
        n_jobs: The number of parallel workers, or -1 for every core. The default is one. Under Dask
            the workers are the cluster's.

    Returns:
        A `Simulation`.

    Examples:
        A real study needs far more than these 20 samples.

        >>> rows = svt.Design(svt.datasets.nass_cds(), "weight")
        >>> study = svt.simulate(rows, "ageOFocc ~ 1", methods=["TWT3", "auto"], samples=20, n=500, seed=1)
        >>> print(study.tidy()[["method", "rmse", "ratio", "coverage"]].round(2).to_string(index=False))
          method  rmse  ratio  coverage
        weighted  1.83   1.00       1.0
            TWT3  1.70   0.93       0.9
            auto  1.65   0.90       1.0
    """
    options, title = Options(interval=interval, seed=seed_sequence(seed), n_jobs=n_jobs), None
    if not isinstance(population, Design):
        refuse_unused("a scenario or a Population, which has its own size", n=n)
    if isinstance(population, str):
        if population not in SCENARIOS:
            raise SvytrimError(
                f"There is no scenario {population!r}. {suggestion(population, SCENARIOS)}"
            )
        refuse_unused("a scenario, which has its own", formula=formula, family=family, link=link)
        title, scenario = population, SCENARIOS[population]
        population = made_population(scenario.make(np.random.default_rng(options.seed)))
        formula, family, methods = scenario.formula, scenario.family, methods or scenario.methods
    if formula is None:
        raise SvytrimError("simulate needs a formula, unless the population is a named scenario.")
    model = Family.named(family or "gaussian", link)
    return simulated(
        formula,
        {"Family": str(model)} | ({"Scenario": title} if title else {}),
        population,
        partial(universe_of, population, formula, model, n=n),
        registry.compared(model) if methods is None else methods,
        samples,
        n,
        options,
    )


def simulated(
    title: str,
    header: dict[str, str],
    population: Any,
    make: Callable[[list[Method]], engine.Universe],
    methods: Methods,
    samples: int,
    n: int | None,
    options: Options,
) -> Simulation:
    check_count("samples", samples, 2, DRAWS)
    chosen = labelled(methods)
    reference = next((label for label, m in chosen.items() if m == Weighted()), None)
    if reference is None:
        reference = "weighted" if "weighted" not in chosen else "fully weighted"
        chosen = {reference: Weighted()} | chosen
    if options.interval == "directed" and not any(
        map(options.applies_interval_to, chosen.values())
    ):
        raise SvytrimError(
            f"{option('interval', 'directed')} is for auto. Add that to {option('methods')}, or leave it out."
        )
    options.check(*max(chosen.items(), key=lambda item: options.applies_interval_to(item[1])))
    universe = make(list(chosen.values()))
    trials = engine.run_trials(universe, chosen, samples, options)
    parts = [header.pop("Scenario")] if "Scenario" in header else []
    notes: tuple[str, ...] = ()
    if isinstance(population, Design):
        drawn = "PSUs resampled" if n is None else f"{n:,} units drawn with replacement"
        parts = [population._describe(), drawn]
        notes = (_RESAMPLED, *_few_psus_notes(population._survey, n))
        notes += (_NO_FPC,) * bool(population._survey.stages[0].fraction.any())
    else:
        parts.append(population._describe())
    header["Population"] = "; ".join(parts)
    header["Samples"] = f"{samples:,}, from the seed {options.seed.entropy}"
    return Simulation(
        title, header, engine.score(trials, universe, reference), trials.failures, notes
    )


def _few_psus_notes(survey: Survey, n: int | None) -> tuple[str, ...]:
    """Draws from a stratum's m PSUs have (m - 1) / m of the variance that its standard error allows for."""
    sampled = survey.stages[0].sampled
    share = np.sqrt(1 - len(sampled) / sampled.sum())
    if share > 0.95:
        return ()
    same_size = "" if n is None else ", in a sample of this size"
    return (
        f"A stratum has so few PSUs that these samples vary less than real ones. Expect a weighted rmse of "
        f"about {share:.2f} of the true standard error{same_size}. A bias then counts for too much, so "
        "the ratios are cautious.",
    )


def made_population(made: Made) -> Population:
    columns, sizes = made
    if "size" in columns:
        return Population(pd.DataFrame(columns), int(sizes[0]), size="size")
    return Population(pd.DataFrame(columns), dict(enumerate(sizes)), strata="h")


def universe_of(
    population: Any, formula: str, family: Family, methods: Sequence[Method], n: int | None = None
) -> engine.Universe:
    if isinstance(population, Population):
        everyone = np.ones(len(population._data))
        survey, draw = Survey(everyone, everyone > 0), population._selection
    elif isinstance(population, Design):
        survey = population._survey
        draw = resampling(survey, n)  # type: ignore[assignment]
    else:
        raise SvytrimError(
            f"The population must be a scenario's name, a Population or a Design, not "
            f"{type(population).__name__}. Wrap a frame in svytrim.Population(data, n)."
        )
    frame = frame_of(formula, population._data, survey, family)
    x = np.asarray(frame.x)  # before the sample takes over its memory
    whole = sample_of(frame, population._data, survey, family, methods)
    rows = engine.ModelRows(family, x[:, whole.model.kept], frame.y, frame.offset, frame.levels)
    return engine.Universe.of(whole, rows, draw)


def resampling(survey: Survey, n: int | None) -> Resampling:
    if not survey.stages:
        raise SvytrimError(
            "A design with only replicate weights has no PSUs to resample. To resample its rows, "
            "declare the design without the replicates."
        )
    stage = survey.stages[0]
    # With replacement a stratum that was a census of one PSU has nothing to vary.
    lonely = "certainty" if survey.lonely_psu == "fail" else survey.lonely_psu
    counts = stage.sampled
    if n is not None:
        check_count("n", n, 2 * len(counts), CELLS // 100)
        counts = allocate(n, counts)
    weights = (
        survey.base_weights * (stage.sampled / counts)[stage.stratum[stage.unit]]
    )  # totals stay
    steps = tuple(done.step for done in survey.steps)
    return Resampling(Units(stage.unit, stage.stratum, counts), weights, lonely, steps)
