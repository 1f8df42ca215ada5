"""One or several samples, to one result. The Python functions and the R package both end here."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._estimators.method import Method
from .._estimators.sample import Sample
from .._running.parallel import using_jobs
from .._running.threads import threads_for
from .analysis import Analysis, Options, analyse
from .comparison import Compared, compare_methods
from .imputation import check_same_terms, combine_analyses, combine_comparisons
from .thin import Remedies, estimate_warnings


def _each(samples: list[Sample], options: Options) -> Iterable[tuple[Sample, Options]]:
    """Imputations get independent random numbers."""
    check_same_terms([sample.names for sample in samples])
    for k, sample in enumerate(samples):
        seed = np.random.SeedSequence(options.seed.entropy, spawn_key=(2, k)) if k else options.seed
        yield sample, replace(options, seed=seed)


def _unused_warnings(samples: list[Sample]) -> tuple[str, ...]:
    first, *rest = (np.append(s.weighted.coef, s.weighted.usual_variances()) for s in samples)
    if not all(np.array_equal(own, first, equal_nan=True) for own in rest):
        return ()
    return (
        f"All {len(samples)} imputations give the same estimates, so the standard errors allow nothing "
        "for imputation. If this analysis should use an imputed variable or a plausible value, name "
        "that, and not one of its source columns.",
    )


def analyse_all(samples: list[Sample], label: str, method: Method, options: Options) -> Analysis:
    parts = [analyse(sample, label, method, own) for sample, own in _each(samples, options)]
    found, names = parts[0], samples[0].names
    if len(parts) > 1:
        found = combine_analyses(parts, names)
        found = replace(found, warnings=found.warnings + _unused_warnings(samples))
    return found.with_moves(names).with_thin_warning(names)


def compare_all(samples: list[Sample], methods: dict[str, Method], options: Options) -> Compared:
    with using_jobs(options.n_jobs), threads_for(samples[0].coefficients):
        parts = [compare_methods(sample, methods, own) for sample, own in _each(samples, options)]
    found = parts[0]
    if len(parts) > 1:
        found = combine_comparisons(parts)
        found = replace(found, warnings=found.warnings + _unused_warnings(samples))
    thin = estimate_warnings(found.support, found.unweighted.df, samples[0].names, Remedies())
    return replace(found, warnings=found.warnings + thin)
