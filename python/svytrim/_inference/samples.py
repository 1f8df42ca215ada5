"""One or several samples, to one result. The Python functions and the R package both end here."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._estimators.method import Method
from .._estimators.sample import Sample
from .analysis import Analysis, Options, analyse
from .comparison import Compared, compare_methods
from .imputation import check_same_terms, combine_analyses, combine_comparisons


def _each(samples: list[Sample], options: Options) -> Iterable[tuple[Sample, Options]]:
    """Imputations get independent random numbers."""
    check_same_terms([sample.names for sample in samples])
    for k, sample in enumerate(samples):
        seed = np.random.SeedSequence(options.seed.entropy, spawn_key=(2, k)) if k else options.seed
        yield sample, replace(options, seed=seed)


def analyse_all(samples: list[Sample], label: str, method: Method, options: Options) -> Analysis:
    parts = [analyse(sample, label, method, own) for sample, own in _each(samples, options)]
    names = samples[0].names
    return (parts[0] if len(parts) == 1 else combine_analyses(parts, names)).with_moves(names)


def compare_all(samples: list[Sample], methods: dict[str, Method], options: Options) -> Compared:
    parts = [compare_methods(sample, methods, own) for sample, own in _each(samples, options)]
    return parts[0] if len(parts) == 1 else combine_comparisons(parts)
