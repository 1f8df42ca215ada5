"""The directed interval: the weighted interval's coverage, and shorter where the anchors are right.

To test a value, it shares the level between the two tails of the weighted fit's t statistic. The share
depends on a quantity that is independent of that statistic when the value is true, so the test keeps
its size whatever the anchors' bias (Pratt 1963; Yu and Hoff 2018). vignettes/methods-auto.md derives it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from .._algebra.arrays import Floats, quotient, slices
from .._algebra.covariance import Covariance
from .._checks.errors import SvytrimError, check_number, listing
from .._checks.messages import option
from .._design.variance import design_covariance
from .._estimators.auto.anchors import anchors_of
from .._estimators.averaged import Averaged
from .._estimators.sample import Sample
from .._statistics.ranges import Scale

LEAST_DF = 5  # with fewer, the values that the 95% interval accepts can have gaps
_EVEN = 0.1  # keeps at least 1/12 of the level in each tail, and so bounds the interval's length


@dataclass(frozen=True)
class Anchored:
    """The weighted estimates and then each anchor's, in the user's units."""

    values: Floats  # (1 + anchors, k)
    covariance: Covariance  # of those, row after row

    @classmethod
    def of(cls, sample: Sample) -> "Anchored":
        statistic, weighted = sample.statistic, sample.weighted
        adapt = Averaged if statistic.basis is None else None
        anchors = [] if weighted.warnings else anchors_of(sample, adapt)[0]
        joint = design_covariance(
            sample.survey,
            weighted.influence(),
            *(anchor.influence for anchor in anchors),
            own=["same", *(anchor.step for anchor in anchors)],
        )
        values = weighted.coef + np.array([0 * weighted.coef, *(each.gap for each in anchors)])
        if statistic.basis is not None:
            joint = joint.combined(np.kron(np.eye(len(values)), statistic.basis))
        return cls(statistic.user_coef(values), joint)

    def combined(self, rows: Floats) -> "Anchored":
        """For the linear combinations `rows` (m, k)."""
        values = np.nan_to_num(self.values) @ rows.T  # a NaN reaches the interval by the estimate
        return Anchored(values, self.covariance.combined(np.kron(np.eye(len(values)), rows)))

    def leading(self, count: int) -> "Anchored":
        kept = slice(count * self.values.shape[1])
        return Anchored(self.values[:count], self.covariance[kept, kept])


class Directed(NamedTuple):
    """All that the intervals and tests of k numbers need. An R fit stores it."""

    estimate: Floats  # the weighted one
    std_error: Floats  # likewise
    df: Floats
    gap: Floats  # t: the anchors' mixed gap, in its own standard errors
    correlation: Floats  # rho: of the weighted estimate with minus that gap

    @classmethod
    def of(
        cls, anchored: Anchored, scale: Scale, estimate: Floats, std_error: Floats, df: Floats
    ) -> "Directed":
        values, slopes = scale.of(anchored.values)
        joint, blocks = anchored.covariance, list(slices(values.size, values.shape[1]))
        # (1 + anchors, 1 + anchors, k): each number's own covariances, on the scale.
        own = np.array([[joint[a, b].variances for b in blocks] for a in blocks])
        own = np.nan_to_num(own * slopes * slopes[:, None])
        removable = own[0, 0] - own[0, 1:]
        noise = own[1:, 1:] - own[1:, :1] - own[:1, 1:] + own[0, 0]
        each_noise = noise.diagonal().T
        usable = (each_noise > 1e-13 * own[0, 0]) & (removable > 0)
        share = np.where(usable, np.minimum(quotient(removable, each_noise, 0), 1), 0)
        mix = share**2 * (2 * removable - share * each_noise)
        spread = np.sqrt(np.einsum("ak,abk,bk->k", mix, noise, mix).clip(0))
        gap = quotient((mix * np.nan_to_num(values[1:] - values[0])).sum(axis=0), spread, 0)
        correlation = quotient((mix * removable).sum(axis=0), spread * std_error * slopes[0], 0)
        return cls(estimate, std_error, df, gap, np.nan_to_num(correlation).clip(0, 1))

    def _upper_share(self, pivot: Floats) -> Floats:
        """The share of the level that goes to the pivot's upper tail."""
        rho = self.correlation
        u = self.gap + rho * pivot
        up, down = (np.exp(-((u - side * 2 * rho) ** 2) / (4 - 2 * rho**2)) for side in (1, -1))
        return (up + _EVEN) / (up + down + 2 * _EVEN)

    def _p_values(self, pivot: Floats) -> Floats:
        df = np.minimum(self.df, 1e12)
        share = self._upper_share(np.nan_to_num(pivot).clip(-1e9, 1e9))
        return np.minimum(special.stdtr(df, -pivot) / share, special.stdtr(df, pivot) / (1 - share))

    def p_values(self, null: float, scale: Scale) -> Floats:
        (estimate, tested), (slope, _) = scale.of(
            np.array([self.estimate, 0 * self.estimate + null])
        )
        with np.errstate(divide="ignore", invalid="ignore"):  # a census has no sampling error
            return self._p_values((estimate - tested) / (slope * self.std_error))

    def limits(self, level: float, scale: Scale) -> tuple[Floats, Floats]:
        check_number("level", level, 0, 1)
        reflected = self._replace(gap=-self.gap)  # its upper tail is our lower one
        below, above = (each._furthest_pivot(1 - level) for each in (self, reflected))
        return (
            scale.shifted(self.estimate, -below * self.std_error),
            scale.shifted(self.estimate, above * self.std_error),
        )

    def _furthest_pivot(self, alpha: float) -> Floats:
        """Where the upper tail begins to reject. That is where the tail's area is alpha times its share,
        so the share, which lies between 0 and 1, is found by bisection."""

        def pivot(share: Floats) -> Floats:
            return -special.stdtrit(np.minimum(self.df, 1e12), alpha * share)

        grid = np.linspace(0.01, 0.99, 99)[:, None]
        accepted = grid >= self._upper_share(pivot(grid))
        if (accepted[:-1] & ~accepted[1:]).any():
            raise SvytrimError(
                f"At the level {1 - alpha:g}, the values that the directed test accepts are no single "
                f"interval. Use a level nearer to 0.95, or leave out {option('interval')}."
            )
        low, high = np.zeros(len(self.gap)), np.ones(len(self.gap))
        for _ in range(45):
            middle = (low + high) / 2
            inside = middle >= self._upper_share(pivot(middle))
            low, high = np.where(inside, low, middle), np.where(inside, middle, high)
        return pivot(high)


def check_df(df: Floats, names: list[str]) -> None:
    if (few := df < LEAST_DF).any():
        raise SvytrimError(
            f"{option('interval', 'directed')} needs at least {LEAST_DF} degrees of freedom, or it may "
            f"be no single interval. The least here is {df.min():.3g}, and there are too few for "
            f"{listing(np.array(names, dtype=object)[few], 3)}. Leave out {option('interval')}."
        )
