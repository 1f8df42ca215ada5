"""`fit` and `compare`."""

from collections.abc import Mapping, Sequence

from .._errors import SvytrimError, warn
from .._estimators import registry
from .._estimators.method import Method
from .._inference.analysis import Options, analyse, seed_sequence
from .._inference.comparison import compare_methods
from .._model.families import Family
from .._parallel import check_jobs
from .._results.comparison import Comparison
from .._results.fit import Fit
from .design import Design
from .prepare import prepare

Methods = Sequence[str | Method] | Mapping[str, str | Method]


def fit(
    formula: str,
    design: Design,
    family: str = "gaussian",
    *,
    link: str | None = None,
    method: str | Method = "auto",
    interval: str | None = None,
    df: float | None = None,
    seed: int | None = None,
    n_jobs: int | None = None,
) -> Fit:
    """Estimate the coefficients that a GLM would have on the whole population.

    Args:
        formula: As in R: "y ~ age + I(age^2) + factor(sex) + offset(log(t))". It is code.
        design: The sample.
        family: "gaussian", "binomial", "poisson", "gamma", "quasibinomial" or "quasipoisson".
        link: By default the canonical one. Binomial also has "probit", "cloglog" and "log";
            Gamma also has "log".
        method: A name, such as "weighted" or "PWTF2", or an object, such as Trim(cap=5).
        interval: For pooling and smoothing: "calibrated" (the default), "posterior" or
            "replicate".
        df: Degrees of freedom for tests and intervals, in place of the design's.
        seed: For posterior draws and MCMC. Without it a fresh one is used, and reported.
        n_jobs: Workers for refits and chains; -1 uses every core.
    """
    label, estimator = registry.resolve(method)
    options = Options(interval, df, seed_sequence(seed), n_jobs)
    options.check(label, estimator)
    check_jobs(n_jobs)
    sample, context = prepare(
        formula, design, Family.named(family, link), [estimator], options.seed.entropy
    )
    analysis = analyse(sample, label, estimator, options)
    for message in context.warnings + analysis.warnings:
        warn(message)
    return Fit(context, analysis)


def compare(
    formula: str,
    design: Design,
    family: str = "gaussian",
    *,
    link: str | None = None,
    methods: Methods = registry.COMPARED,
    seed: int | None = None,
    n_jobs: int | None = None,
) -> Comparison:
    """Fit one model by several methods, and estimate the bias and RMSE of each.

    Every method is run again in each of the design's replicates, or in a jackknife if it has
    none. `methods` is a list, or a dict whose keys label them. See `fit` for the rest.
    """
    chosen = labelled(methods)
    options = Options(seed=seed_sequence(seed), n_jobs=n_jobs)
    sample, context = prepare(
        formula, design, Family.named(family, link), chosen.values(), options.seed.entropy
    )
    compared = compare_methods(sample, chosen, options)
    for message in context.warnings + compared.warnings:
        warn(message)
    return Comparison(context, compared)


def labelled(methods: Methods) -> dict[str, Method]:
    if isinstance(methods, (str, Method)):
        methods = [methods]
    if isinstance(methods, Mapping):
        chosen = {str(label): registry.resolve(method)[1] for label, method in methods.items()}
    else:
        chosen = dict(map(registry.resolve, methods))
    if not chosen:
        raise SvytrimError("methods= is empty. Name at least one, or leave it out.")
    return chosen
