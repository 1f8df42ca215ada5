"""The paragraph for a paper's methods section, and its references. The R package uses it too."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._checks.errors import counted
from .._checks.version import __version__
from .._design.survey import Survey
from .._estimators.sample import Sample
from .._inference.analysis import Analysis
from .._statistics.cells import TableStatistic
from .._statistics.quantiles import Quantiles
from .._statistics.survival import SurvivalCurves
from .footer import dropped_rows, what_trimming_did
from .references import cited_in

_MODELS = {
    ("gaussian", "identity"): "a linear regression",
    ("binomial", "logit"): "a logistic regression",
    ("binomial", "probit"): "a probit regression",
    ("poisson", "log"): "a Poisson regression",
    ("negative_binomial", "log"): "a negative binomial regression",
    ("ordinal", "logit"): "a proportional odds model",
    ("ordinal", "probit"): "an ordinal probit model",
    ("multinomial", "logit"): "a multinomial logistic regression",
    ("cox", "log"): "a Cox proportional hazards model with Efron's rule for ties",
}
_LONELY = {
    "remove": "added no variance",
    "certainty": "was taken to be sampled with certainty",
    "adjust": "was measured from the whole sample's mean",
    "average": "was given the other strata's mean variance",
}
_MARGINS = {
    "margin": "predictive margins",
    "slope": "average marginal effects",
    "difference": "differences between predictive margins",
    "ratio": "ratios of predictive margins",
}


@dataclass(frozen=True, kw_only=True)
class Account:
    """What a methods section says that does not depend on the method."""

    design: str
    subject: str
    variance: str  # the weighted estimate's, as a phrase
    intervals: str = ""  # if they are not Wald's

    @classmethod
    def of(cls, sample: Sample, title: str, domain_rows: int, domain: str = "") -> "Account":
        """`title` is a model's formula, or what a table is of."""
        survey, statistic = sample.survey, sample.statistic
        design = [_sample(survey), *survey.account, _rows_used(sample, domain_rows, domain)]
        subject, intervals = f"We estimated the {title[:1].lower()}{title[1:]}.", ""
        if isinstance(statistic, TableStatistic):
            subject, intervals = subject.replace("kaplan-", "Kaplan-"), _intervals(statistic)
            if isinstance(statistic, Quantiles):
                subject = subject.replace("quantile", _quantiles(statistic.q), 1)
        else:
            family = sample.model.family
            other = f"a generalised linear model ({str(family).replace(',', ' family,')})"
            subject = f"We fitted {_MODELS.get((family.name, family.link), other)}, {title}."
        return cls(
            design=" ".join(filter(None, design)),
            subject=subject,
            variance=_variance(survey),
            intervals=intervals,
        )

    def of_margins(
        self,
        measure: str,
        variable: str | None,
        by: Sequence[str] = (),
        at: Sequence[str] = (),
        time: float | None = None,
    ) -> "Account":
        """`at` names the covariates that were set, which may include the variable."""
        text = f"We report its {_MARGINS[measure]}" + f" for {variable}" * bool(variable)
        if time is not None:
            text += f", of the risk by time {time:g}"
        if others := [name for name in at if name != variable]:
            text += f", with {_and(others)} set to the values shown"
        text += ", averaged over the population"
        if by:
            text += f" within each subgroup of {_and(by)}"
        return replace(self, subject=f"{self.subject} {text} (Graubard and Korn 1999).")

    def of_contrasts(self) -> "Account":
        text = f"{self.subject} We report linear contrasts of those estimates."
        return replace(self, subject=text, intervals="")

    def text(self, analysis: Analysis, test: dict[str, float] | None = None) -> str:
        parts = [self.design, self.subject, analysis.for_methods, _largest_move(analysis)]
        parts += [*_errors(analysis, self.variance), self.intervals * (not analysis.parts)]
        parts += [_test(test, analysis), f"We used svytrim {__version__}."]
        paragraph = " ".join(filter(None, parts))
        references = cited_in(paragraph)
        return "\n\n".join([paragraph, *["References"] * bool(references), *references])


def _sample(survey: Survey) -> str:
    text = f"The sample has {counted(len(survey.weights), 'row')}"
    if not survey.stages:
        return f"{text}, with sampling weights and replicate weights."
    stage, places = survey.stages[0], []
    if len(stage.stratum) < len(stage.unit) or np.bincount(stage.unit).max() > 1:
        places.append(f"{counted(len(stage.stratum), 'primary sampling unit')}")
    if len(stage.sampled) > 1:
        places.append(counted(len(stage.sampled), "stratum", "strata"))
    text += f" in {' and '.join(places)}." if places else ", with no clusters or strata."
    if any(each.lonely.any() for each in survey.stages):
        text += f" A stratum with one unit {_LONELY[survey.lonely_psu]}."
    return text


def _rows_used(sample: Sample, domain_rows: int, domain: str) -> str:
    if not (dropped := dropped_rows(sample, domain_rows)):
        return ""
    text = f"The analysis uses {counted(len(sample.survey.rows), 'row')}, and leaves out {_and(dropped)}."
    return text + f" The domain is defined by {domain}." * bool(domain and "a mask" not in domain)


def _and(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _quantiles(q: tuple[float, ...]) -> str:
    return (
        "median"
        if q == (0.5,)
        else f"{_and([f'{own:g}' for own in q])} quantile" + "s" * (len(q) > 1)
    )


def _variance(survey: Survey) -> str:
    text = "Taylor linearisation (Binder 1983)"
    if survey.replicates is not None:
        text = f"{counted(len(survey.replicates), 'replicate')} ({survey.replicates.label})"
    if any(stage.fraction.any() for stage in survey.stages):
        text += ", with a finite population correction"
    return text + ", allowing for the weighting steps" * bool(survey.steps)


def _intervals(table: TableStatistic) -> str:
    if isinstance(table, Quantiles):
        return "The quantiles' intervals are Woodruff's (Woodruff 1952)."
    if isinstance(table, SurvivalCurves):
        return "The curves' intervals were found on the log scale."
    return "Intervals for proportions are those of Korn and Graubard (1998)." * bool(
        table.proportions.any()
    )


def _largest_move(analysis: Analysis) -> str:
    return "" if analysis.weighted is None else f"Here {what_trimming_did(analysis, [''])[0]}"


def _errors(analysis: Analysis, variance: str) -> list[str]:
    if analysis.interval == "posterior":
        return ["Intervals are posterior ones, which do not allow for the sample's clusters."]
    found = [f"Standard errors are design-based, by {variance}."]
    refits = "the replicates of a jackknife" if "Taylor" in variance else variance
    if analysis.interval == "replicate" and (analysis.weighted or "Taylor" in variance):
        found = [f"Standard errors come from running the whole method again in {refits}."]
    elif analysis.limit is not None:
        found.append("They were widened to allow for the move.")
    elif analysis.weighted is not None:
        found = [
            f"Standard errors are the model's, scaled by design effects that were found by {variance}."
        ]
    if analysis.remedies.is_corrected:
        found.append("They have the small-sample correction of Bell and McCaffrey (2002).")
    if analysis.parts:
        count = len(analysis.parts)
        found.append(f"The results of {count} imputations were combined as in Rubin (1987).")
    if analysis.interval == "directed":
        found.append(
            "Intervals and p-values are svytrim's directed ones, which have the weighted interval's coverage."
        )
    low, high = (f"{round(own, 1):,g}" for own in (analysis.df.min(), analysis.df.max()))
    df = low if low == high else f"{low} to {high}"
    t = "the normal distribution" if low == "inf" else f"Student's t on {df} degrees of freedom"
    return [*found, f"Inference uses {t}."]


def _test(test: dict[str, float] | None, analysis: Analysis) -> str:
    if test is None:
        return ""
    if test["df_den"] == np.inf:
        return "The curves were compared by a design-based log-rank test, with the full weights."
    weights = ", with the full weights" * (analysis.weighted is not None)
    return f"Independence was tested by the second-order test of Rao and Scott (1984){weights}."
