"""The public names, which the package loads when the first one is used."""

# ruff: noqa: F401

from . import datasets
from ._api.crosscheck import crosscheck
from ._api.describing import banner, describe
from ._api.design import Design
from ._api.fitting import compare, fit
from ._api.population import Population
from ._api.replicates import Replicates
from ._api.side_by_side import side_by_side
from ._api.simulation import scenarios, simulate
from ._api.tables import crosstab, mean, quantile, ratio, sd, survival, total
from ._checks.errors import SvytrimError, SvytrimWarning
from ._estimators.auto.auto import Auto
from ._estimators.pooling.pool import Pool
from ._estimators.smoothing.smooth import Smooth
from ._estimators.weighting.plain import Unweighted, Weighted
from ._estimators.weighting.predict import PredictWeights
from ._estimators.weighting.trim import Trim
from ._input.files.reader import read
from ._results.audit import Audit
from ._results.comparison import Comparison
from ._results.estimates import Estimates
from ._results.fit import Fit
from ._results.formatted import FormattedTable
from ._results.simulation import Simulation
