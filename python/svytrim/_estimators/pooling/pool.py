"""The `Pool` method."""

from dataclasses import KW_ONLY, dataclass

from ..._errors import SvytrimError, check_choice, check_number
from ..mcmc.chains import ChainOptions
from ..strata.data import Stratified
from ..strata.estimator import Settings, Shrunk, StratumMethod
from . import evidence
from .exact import pool_exactly
from .likely import pattern_posterior
from .sampler import SAMPLERS, pool_by_mcmc

_FRACTIONS = ("sqrt", "log", "none")


@dataclass(frozen=True, repr=False)
class Pool(ChainOptions, StratumMethod):
    """Weight pooling (Elliott 2008): average over the ways to merge neighbouring weight strata.

    Args:
        fraction: The training fraction of the fractional Bayes factor; smaller pools more.
            "sqrt" is n^(-1/2) (PWTF2), "log" is log(n)/n (PWTF1), or give a number between 0
            and 1. "none" is PWT as published, which depends on the data's units.
        patterns: "all" contiguous patterns, or "trim" for those that pool only the top strata.
        weight_strata: A count, or a column's name. By default, the distinct weights if there
            are at most 20, and otherwise 10 groups of equal size.
        remainder: Whether to correct the bias left by unequal weights within a stratum.
        sampler: Outside the Gaussian, check the Laplace approximation by MCMC. "metropolis"
            draws the coefficients exactly, given patterns from the approximation;
            "product_space" moves between the patterns as well.
        chains, warmup, draws: For a sampler; by default 4 chains of 1,000 + 2,000 iterations.
    """

    fraction: float | str = "sqrt"
    patterns: str = "all"
    _: KW_ONLY
    sampler: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.fraction, str):
            check_choice("fraction", self.fraction, _FRACTIONS)
        else:
            check_number("fraction", self.fraction, 0, 1)
        check_choice("patterns", self.patterns, evidence.PATTERNS)
        if self.sampler is not None:
            check_choice("sampler", self.sampler, SAMPLERS)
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

    def _describe(self, rows: int) -> str:
        text = "weight pooling of the top strata" if self.patterns == "trim" else "weight pooling"
        text += f" by the {self.sampler} sampler" if self.sampler else ""
        if self.fraction == "none":
            return f"{text} as published, whose result depends on the units of the data"
        return f"{text}, training fraction {evidence.training_fraction(self.fraction, rows):.3g}"
