"""The `Smooth` method."""

from dataclasses import KW_ONLY, dataclass

from ..._checks.choices import SmoothingPrior
from ..._checks.errors import SvytrimError, check_choice, check_flag, check_number, refuse_unused
from ..mcmc.chains import ChainOptions
from ..strata.data import Stratified
from ..strata.estimator import Settings, Shrunk, StratumMethod
from .laplace import smooth_by_mcmc
from .normal import smooth_on_grid


@dataclass(frozen=True, repr=False)
class Smooth(ChainOptions, StratumMethod):
    """Weight smoothing (Xia and Elliott 2016), which shrinks together the fits at different weights.

    The rows are sorted by weight, and cut into groups called weight strata. Each stratum has its own
    coefficients, and a prior shrinks those towards each other. Smoothing is for means and generalised
    linear models. It can gain more than `Auto`, but there is no bound on what it can lose.

    | Name | Stands for |
    |---|---|
    | `"smooth"` | `Smooth()` |
    | `"XRS"` | `Smooth("exchangeable")` |
    | `"HWS"` | `Smooth("laplace", published=True)` |

    Args:
        prior: How the strata's coefficients are related. Under the default, `"random_walk"`, and under
            `"ar1"`, neighbouring strata are the most alike. Under `"exchangeable"` their order does not
            matter. `"linear"` shrinks them towards a line, and `"spline"` towards a smooth curve. Those
            five are normal priors, and need no random numbers. `"laplace"` has heavier tails, and is
            fitted by Markov chain Monte Carlo.
        published: If True, `"laplace"` fits Xia and Elliott's model exactly as it was published. Its
            result depends on the units of the data. The default is False.
        weight_strata: The number of weight strata, or the name of a column that holds them. By default
            each distinct weight is a stratum if there are at most 20, and otherwise there are 10 strata
            of equal size.
        remainder: Whether to correct the bias that is left by unequal weights within a weight stratum.
            The papers have no such correction. The default is True.
        tau: A fixed scale for a normal prior, which says how far the strata may differ. It is in
            residual standard deviations, or outside the Gaussian family on the scale of the link. By
            default the scale is estimated, under a half-Cauchy prior.
        rho: A fixed correlation between neighbouring strata, for `"ar1"`. By default it is estimated,
            under a uniform prior from 0 to 1.
        lambda_shape: For `"laplace"`, the shape of the gamma prior on lambda squared, where lambda sets
            the strength of the shrinkage. The default is 1.
        lambda_rate: For `"laplace"`, the rate of that gamma prior. The default is 1.78.
        mean_variance: With `published=True`, the prior variance of each stratum's mean. The default is
            1,000.
        chains: For `"laplace"`, the number of chains. The default is 4.
        warmup: For `"laplace"`, the number of iterations that each chain discards at its start. The
            default is 1,000.
        draws: For `"laplace"`, the number of iterations that each chain keeps. The default is 2,000.

    Examples:
        >>> table = svt.datasets.nhanes()
        >>> design = svt.Design(table, "WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU")
        >>> fit = svt.fit("HI_CHOL ~ factor(race)", design, "binomial", method=svt.Smooth("linear"))
        >>> fit.coef.round(2).tolist()
        [-2.17, 0.19, -0.28, -0.05]
    """

    prior: SmoothingPrior = "random_walk"
    _: KW_ONLY
    published: bool = False
    tau: float | None = None
    rho: float | None = None
    lambda_shape: float | None = None
    lambda_rate: float | None = None
    mean_variance: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("prior", self.prior, SmoothingPrior)
        check_flag("published", self.published)
        context, sampled = f"the {self.prior} prior", self.prior == "laplace"
        self._check_chains(sampled, f"{context}, which needs no MCMC")
        if sampled:
            refuse_unused(context, tau=self.tau)
        elif self.published:
            raise SvytrimError(f"published= does not apply to {context}. HWS has prior='laplace'.")
        else:
            refuse_unused(context, lambda_shape=self.lambda_shape, lambda_rate=self.lambda_rate)
        if self.prior != "ar1":
            refuse_unused(context, rho=self.rho)
        if not self.published:
            refuse_unused("a model other than HWS", mean_variance=self.mean_variance)
        for name, high in ("tau", 1e9), ("rho", 1):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), 0, high, closed=True)
        for name in "lambda_shape", "lambda_rate", "mean_variance":
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), 0)

    def _shrink(self, data: Stratified, settings: Settings) -> Shrunk:
        if self.prior != "laplace":
            return smooth_on_grid(data, self.prior, self.tau, self.rho, settings.tolerance)
        if data.strata == 1 and not self.published:  # nothing to smooth, so no need to sample
            return smooth_on_grid(data, "exchangeable", None, None, settings.tolerance)
        hyper = self.lambda_shape or 1, self.lambda_rate or 1.78, self.mean_variance or 1_000
        return smooth_by_mcmc(data, self.published, *hyper, self._plan(settings), settings)

    _source = "Xia and Elliott 2016"

    def _describe(self, rows: int) -> str:
        if self.published:
            return "weight smoothing as published, whose result depends on the units of the data"
        return f"weight smoothing, {self.prior.replace('_', ' ')} prior"
