"""The `Pool` method."""

from dataclasses import KW_ONLY, dataclass

from ..._checks.choices import PoolingPatterns, PoolingSampler, TrainingFraction
from ..._checks.errors import SvytrimError, check_choice, check_number
from ..mcmc.chains import ChainOptions
from ..strata.data import Stratified
from ..strata.estimator import Settings, Shrunk, StratumMethod
from . import evidence
from .exact import pool_exactly
from .likely import pattern_posterior
from .sampler import pool_by_mcmc


@dataclass(frozen=True, repr=False)
class Pool(ChainOptions, StratumMethod):
    """Weight pooling (Elliott 2008), which averages over the ways to merge rows of similar weight.

    The rows are sorted by weight, and cut into groups called weight strata. Each way to merge
    neighbouring strata is called a pattern. The estimate is an average over the patterns, weighted by
    their posterior probabilities. Pooling is for means and generalised linear models. It can gain more
    than `Auto`, but there is no bound on what it can lose.

    | Name | Stands for |
    |---|---|
    | `"pool"`, `"PWTF2"` | `Pool()` |
    | `"PWTF1"` | `Pool("log")` |
    | `"PWT"` | `Pool("none")` |

    Args:
        fraction: The fraction of the likelihood that the fractional Bayes factor spends on making its
            prior. A smaller fraction pools more. For n rows, the default, `"sqrt"`, is 1/sqrt(n), and
            `"log"` is log(n)/n. You can also give a number between 0 and 1. `"none"` uses an ordinary
            Bayes factor as published, whose result depends on the units of the data.
        patterns: The default, `"all"`, allows every pattern. `"trim"` allows only those that merge the
            strata with the largest weights, and leave the others separate.
        weight_strata: The number of weight strata, or the name of a column that holds them. By default
            each distinct weight is a stratum if there are at most 20, and otherwise there are 10 strata
            of equal size.
        remainder: Whether to correct the bias that is left by unequal weights within a weight stratum.
            The papers have no such correction. The default is True.
        sampler: A Markov chain Monte Carlo sampler, with which to check the Laplace approximation that
            every family but the Gaussian needs. `"metropolis"` draws the coefficients exactly, given
            patterns from the approximation. `"product_space"` draws the patterns too. By default no
            sampler is run.
        chains: The number of chains that the sampler runs. The default is 4.
        warmup: The number of iterations that each chain discards at its start. The default is 1,000.
        draws: The number of iterations that each chain keeps. The default is 2,000.

    Examples:
        >>> table = svt.datasets.nhanes()
        >>> design = svt.Design(table, "WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU")
        >>> fit = svt.fit("HI_CHOL ~ factor(race)", design, "binomial", method=svt.Pool(weight_strata=5))
        >>> fit.coef.round(2).tolist()
        [-2.14, 0.14, -0.29, -0.08]
        >>> print(fit.details["patterns"].head(3).round(2).to_string(index=False))
              pattern  probability
        1-2 | 3-4 | 5         0.50
            1-2 | 3-5         0.41
              1-4 | 5         0.07
    """

    fraction: float | TrainingFraction = "sqrt"
    patterns: PoolingPatterns = "all"
    _: KW_ONLY
    sampler: PoolingSampler | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.fraction, str):
            check_choice("fraction", self.fraction, TrainingFraction)
        else:
            check_number("fraction", self.fraction, 0, 1)
        check_choice("patterns", self.patterns, PoolingPatterns)
        if self.sampler is not None:
            check_choice("sampler", self.sampler, PoolingSampler)
        self._check_chains(self.sampler is not None, "pooling without a sampler")

    def _shrink(self, data: Stratified, settings: Settings) -> Shrunk:
        if self.sampler is not None and data.model.family.linear:
            raise SvytrimError("sampler= does not apply: Gaussian pooling is exact. Leave it out.")
        fraction = (
            None
            if self.fraction == "none"
            else evidence.training_fraction(self.fraction, settings.rows)
        )
        patterns = pattern_posterior(
            data, self.patterns, fraction, 0 if self.sampler else settings.tolerance
        )
        if self.sampler is None or data.strata == 1:
            return pool_exactly(data, patterns, settings.tolerance)
        return pool_by_mcmc(data, patterns, self.sampler, self._plan(settings), settings)

    _source = "Elliott 2008"

    def _describe(self, rows: int) -> str:
        text = "weight pooling of the top strata" if self.patterns == "trim" else "weight pooling"
        text += f" by the {self.sampler} sampler" if self.sampler else ""
        if self.fraction == "none":
            return f"{text} as published, whose result depends on the units of the data"
        return f"{text}, training fraction {evidence.training_fraction(self.fraction, rows):.3g}"
