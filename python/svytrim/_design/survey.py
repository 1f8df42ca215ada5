"""A survey design as arrays: its stages or replicates, and the weighting steps that it has been through."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._algebra.arrays import Floats, Ints, Mask
from .._checks.errors import SvytrimError, counted, warn
from .._checks.messages import Message, call
from .calibration import Calibration
from .jackknife import grouped_jackknife, jackknife
from .linearisation import LonelyRule
from .nonresponse import Nonresponse
from .replicates import ReplicateSet
from .response_replicates import with_response
from .stages import Stage
from .steps import AppliedStep, Step, responses

# An automatic jackknife deletes single PSUs up to this many, and then groups of them.
_MOST_PSUS, _GROUPS = 200, 100


@dataclass(frozen=True)
class Survey:
    """Replicates, when there are any, give the variance; otherwise the stages do."""

    weights: Floats
    domain: Mask
    stages: tuple[Stage, ...] = ()
    lonely_psu: str = "fail"
    replicates: ReplicateSet | None = None
    steps: tuple[AppliedStep, ...] = ()  # that led to these weights and replicates
    # R's options(survey.*), for the R package: see LonelyRule; and the automatic jackknife's centre.
    lonely_in_domain: bool = False
    lonely_recentred: bool = False
    mse: bool = False
    warnings: tuple[str, ...] = ()  # that hold for every analysis of it
    account: tuple[str, ...] = ()  # of its weighting, in sentences for a methods section

    @property
    def base_weights(self) -> Floats:
        """Before any step."""
        return self.steps[0].before if self.steps else self.weights

    @property
    def linearised_steps(self) -> list[AppliedStep]:
        """Those that have an effect on a variance."""
        return [done for done in self.steps if done.linearisation is not None]

    @property
    def is_calibrated(self) -> bool:
        return any(isinstance(done.step, Calibration) for done in self.steps)

    @property
    def reweighting(self) -> list[Step]:
        """The steps that move weight between rows for the sake of bias, as trimming does not."""
        steps = (done.step for done in self.steps)
        return [step for step in steps if isinstance(step, Calibration | Nonresponse)]

    @property
    def weighted_rows(self) -> Mask:
        """Rows outside a subset that was reweighted on its own still have weights of another scale."""
        left = [step.groups < 0 for step in self.reweighting]
        return self.domain | ~np.any([np.zeros_like(self.domain), *left], axis=0)

    @property
    def fractions(self) -> Floats:
        """(rows,) The share of the response variance that an fpc takes out. Replicates have one stage."""
        stages = self.stages if self.replicates is None else self.stages[:1]
        each = [stage.fraction[stage.stratum[stage.unit]] for stage in stages]
        return np.prod(each, axis=0) if each else np.zeros(len(self.weights))

    @property
    def has_other_error(self) -> bool:
        """Whether it has totals that are estimates, or nonresponse with an fpc: see other_error.py."""
        corrected = any(stage.fraction.any() for stage in self.stages)
        return any(
            step.source is not None if isinstance(step, Calibration) else corrected
            for step in self.reweighting
        )

    @property
    def calibration(self) -> Calibration | None:
        """The last one, if other weights can be given its totals."""
        found = [done.step for done in self.steps if isinstance(done.step, Calibration)]
        return found[-1] if found and found[-1].can_be_kept else None

    @property
    def lonely_rule(self) -> LonelyRule:
        return LonelyRule(self.lonely_psu, self.lonely_in_domain, self.lonely_recentred)

    @cached_property
    def rows(self) -> Ints:
        """The rows that count: in the domain, with a weight that is not zero."""
        return np.flatnonzero(self.domain & (self.weights != 0))

    def refuse_negative(self, what: str, way_out: str = "") -> None:
        """R's linear calibration can give negative weights, which only a plain weighted fit takes."""
        if negative := int((self.weights[self.rows] < 0).sum()):
            raise SvytrimError(
                f"{what} cannot take negative weights, and the design has {negative:,}. "
                f"Calibrate with bounds, or with calfun = 'raking'.{way_out}"
            )

    @property
    def is_census(self) -> bool:
        if self.has_other_error:
            return False
        if self.replicates is not None and not self.stages:
            return not self.replicates.scales.any()
        return all(stage.census[stage.units_in(self.rows) > 0].all() for stage in self.stages)

    def design_df(self, domain: Ints | None = None) -> int:
        """As svyglm's: PSUs less strata among the rows used, or from the `domain`'s replicates."""
        if self.replicates is not None:
            return self.replicates.degrees_of_freedom(self.rows if domain is None else domain)
        occupied = self.stages[0].units_in(self.rows)
        return int(occupied.sum() - np.count_nonzero(occupied))

    def restrict(self, mask: Mask) -> "Survey":
        return self if mask.all() else replace(self, domain=self.domain & mask)

    def adjusted(self, step: Step, after: Floats | None = None) -> "Survey":
        """After one more weighting step, which each replicate repeats. Its result may be known."""
        try:
            done = AppliedStep(step, self.weights, step(self.weights) if after is None else after)
            survey = replace(self, weights=done.after, steps=(*self.steps, done))
            if self.replicates is not None:
                survey = replace(survey, replicates=survey._through_last_step(self.replicates))
        except SvytrimError as error:
            raise step.refusal(error, self.adjusted) from None
        return survey

    def _through_last_step(self, replicates: ReplicateSet) -> ReplicateSet:
        done, own = self.steps[-1], None
        step, chunks = done.step, replicates.chunks(len(self.weights))
        warn(*step.replicate_warnings(map(replicates.weights, chunks)))
        if isinstance(step, Calibration) and step.source is not None:
            replicates, totals = step.source.in_replicates(replicates, done.before)
            own = partial(_with_own_totals, step, totals)
        # As in survey, calibration can raise their rank.
        replicates = replicates.after(done, keep_df=not isinstance(step, Calibration), own=own)
        if (
            self.fractions.any()
            and done.linearisation
            and (response := done.linearisation.response)
        ):
            parts = responses([each.linearisation for each in self.steps if each.linearisation])
            replicates = with_response(replicates, done, parts[response.name] * self.fractions)
        return replicates

    def before_last_step(self) -> "Survey":
        earlier = replace(self, weights=self.steps[-1].before, steps=self.steps[:-1])
        if self.replicates is None:
            return earlier
        assert self.replicates.origin is not None
        return earlier.with_replicates(self.replicates.origin[0])

    def with_replicates(self, replicates: ReplicateSet) -> "Survey":
        """Adopt replicates of the base weights, and take them through the design's steps."""
        survey = replace(self, weights=self.base_weights, replicates=replicates, steps=())
        for done in self.steps:
            survey = survey.adjusted(done.step, done.after)
        return survey

    def replicate_set(self) -> ReplicateSet:
        """The design's own replicates, or else a jackknife of bounded size."""
        if self.replicates is not None:
            return self.replicates
        stage = self.stages[0]
        if len(stage.stratum) <= _MOST_PSUS:
            made = jackknife(stage, self.base_weights, self.lonely_psu, self.mse)
        else:
            rng = np.random.default_rng(0)  # fixed, so that the same data give the same answer
            made = grouped_jackknife(
                stage, self.base_weights, self.lonely_psu, self.mse, _GROUPS, rng
            )
        return self.with_replicates(made).replicate_set()

    def later_stage_warnings(self) -> tuple[str, ...]:
        """For replicates made from the stages."""
        if self.replicates is not None or len(self.stages) < 2:
            return ()
        return (
            "Replicates are of the PSUs alone. With an fpc at the first stage they leave out the "
            "later stages' variance, which matters if that sampling fraction is large.",
        )

    def moved_totals_warnings(self, after: Floats) -> list[str]:
        """For trimming that takes the weights away from the totals of the last calibration."""
        calibrations = [step for step in self.reweighting if isinstance(step, Calibration)]
        if not calibrations:
            if self.stages or np.allclose(after, self.weights, rtol=1e-12, atol=0):
                return []
            text = (
                "Replicate weights do not show whether they were raked or calibrated. If these were, the "
                "trimmed weights no longer meet those totals. To keep them, rake to them under the cap, "
                f"with {call('rake(cap=)')}."
            )
            return [Message.of("unknown_totals", text)]
        if not (move := calibrations[-1].describe_move(self.weights, after)):
            return []
        text = (
            f"The trimmed weights no longer meet the calibration totals: {move}. To keep the totals, let "
            f"auto choose the cap, or rake under it with {call('rake(cap=)')}, or calibrate with bounds."
        )
        return [Message.of("moved_totals", text)]

    def describe(self) -> str:
        parts = [counted(len(self.weights), "row")]
        if self.stages:
            stage = self.stages[0]
            if len(stage.sampled) > 1:
                parts.append(counted(len(stage.sampled), "stratum", "strata"))
            clustered = np.bincount(stage.unit).max() > 1
            parts.append(counted(len(stage.stratum), "PSU") if clustered else "no clusters")
            if stage.fraction.any():
                corrected = sum(bool(each.fraction.any()) for each in self.stages)
                parts.append(f"fpc at {counted(corrected, 'stage')}")
            if any(each.lonely.any() for each in self.stages):
                parts.append(f"lonely PSUs: {self.lonely_psu}")
        if any(isinstance(step, Nonresponse) for step in self.reweighting):
            parts.append("adjusted for nonresponse")
        if self.is_calibrated:
            parts.append("calibrated")
        if self.replicates is not None:
            parts.append(f"{counted(len(self.replicates), 'replicate')} ({self.replicates.label})")
        return ", ".join(parts)


def _with_own_totals(step: Calibration, totals: Floats, replicate: int) -> Step:
    return step.with_totals(totals[replicate])
