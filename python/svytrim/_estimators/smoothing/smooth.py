"""The `Smooth` method."""

from dataclasses import KW_ONLY, dataclass

from ..._errors import SvytrimError, check_choice, check_flag, check_number, refuse_unused
from ..mcmc.chains import ChainOptions
from ..strata.data import Stratified
from ..strata.estimator import Settings, Shrunk, StratumMethod
from .laplace import smooth_by_mcmc
from .normal import smooth_on_grid
from .priors import NORMAL_PRIORS


@dataclass(frozen=True, repr=False)
class Smooth(ChainOptions, StratumMethod):
    """Weight smoothing (Xia and Elliott 2016): shrink the weight strata's coefficients together.

    Args:
        prior: "random_walk", "exchangeable" (XRS), "ar1", "linear" or "spline", which are normal
            and need no random numbers; or "laplace", which is fitted by MCMC.
        published: With "laplace", fit HWS exactly as published. It depends on the data's units.
        tau: Fixes a normal prior's scale, which is otherwise half-Cauchy. It is in residual
            standard deviations, or on the scale of the link.
        rho: Fixes the correlation of "ar1", which is otherwise uniform on (0, 1).
        lambda_shape, lambda_rate: The gamma prior on the Laplace's lambda^2; by default 1, 1.78.
        mean_variance: The prior variance of each stratum's mean in HWS; by default 1,000.
        chains, warmup, draws: For "laplace"; by default 4 chains of 1,000 + 2,000 iterations.
        weight_strata, remainder: As in `Pool`.
    """

    prior: str = "random_walk"
    _: KW_ONLY
    published: bool = False
    tau: float | None = None
    rho: float | None = None
    lambda_shape: float | None = None
    lambda_rate: float | None = None
    mean_variance: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("prior", self.prior, (*NORMAL_PRIORS, "laplace"))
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

    def _describe(self, rows: int) -> str:
        if self.published:
            return "weight smoothing as published, whose result depends on the units of the data"
        return f"weight smoothing, {self.prior.replace('_', ' ')} prior"
