"""`fit` and `compare`."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import cast

from .._checks.choices import Interval
from .._checks.errors import SvytrimError, SvytrimWarning, warn
from .._checks.messages import option
from .._estimators import registry
from .._estimators.method import Method
from .._estimators.registry import Methods
from .._estimators.sample import Sample
from .._inference.analysis import Options, seed_sequence
from .._inference.samples import analyse_all, compare_all
from .._model.families import Family
from .._results.comparison import Comparison
from .._results.context import Context
from .._results.fit import Fit
from .._results.footer import collinear_warnings, describe_sample
from .._results.methods_text import Account
from .._running.parallel import progress
from .._statistics.regression import Regression
from .design import Design, check_design
from .effects import Refitter
from .imputed import Imputations, completed_designs
from .prepare import frame_of, sample_of


def fit(
    formula: str,
    design: Design,
    family: str = "gaussian",
    *,
    link: str | None = None,
    method: str | Method | None = None,
    interval: Interval | None = None,
    df: float | None = None,
    small_sample: bool = False,
    imputations: Imputations | None = None,
    seed: int | None = None,
    n_jobs: int | None = None,
) -> Fit:
    """Estimate the coefficients that a regression model would have in the whole population.

    These are the families. The first link of each is its default.

    | `family` | `link` | The response |
    |---|---|---|
    | `gaussian` | `identity`, `log`, `inverse`, `sqrt` | Numbers |
    | `binomial` | `logit`, `probit`, `cloglog`, `log`, `identity`, `cauchit` | Yes or no: see below |
    | `poisson` | `log`, `identity`, `sqrt`, `inverse` | Counts |
    | `gamma` | `inverse`, `log`, `identity`, `sqrt` | Positive numbers |
    | `inverse_gaussian` | `1/mu^2`, `inverse`, `log`, `identity`, `sqrt` | Positive numbers |
    | `negative_binomial` | `log` | Whole counts |
    | `ordinal` | `logit`, `probit` | Numbers, or categories in their order |
    | `multinomial` | `logit` | Categories |
    | `cox` | | `Surv(time, event)` or `Surv(entry, time, event)` |

    The first five are generalised linear models (GLMs). So are `quasibinomial`, `quasipoisson` and
    `quasigamma`, which take their namesakes' links. The last of those allows a response of 0. Pooling,
    smoothing and `small_sample` are only for GLMs.

    A binomial response is 0/1, logical, a category with two levels, a proportion, or
    `cbind(events, others)`. The event of a Cox model is 0/1 or logical. An ordinal model's
    coefficients are its slopes, and then its thresholds, which have names such as `low|high`. A
    multinomial model compares each level with the first, in coefficients such as `high:age`.

    A row that lacks one of the model's variables is left out. A column that is collinear with the
    others is dropped, with a warning. If a binomial response has two levels, the second is the event.

    Args:
        formula: The model, written as in R, such as `"y ~ age + I(age^2) + factor(sex)"`. A formula is
            run as code, so do not take one from someone whom you do not trust.
        design: The sample, as a `Design`.
        family: The kind of model, from the table above. The default is `"gaussian"`, which is linear
            regression.
        link: The link function. The default is the family's first in the table above.
        method: What to do with the weights. The default is the design's, which is `"auto"` unless you
            gave `Design` another. `"auto"` moves the weighted estimates a bounded way towards less noisy
            ones. `"weighted"` gives the usual survey estimates. Give the name of a method, or an
            object with options: `Auto`, `Weighted`, `Unweighted`, `Trim`, `PredictWeights`, `Pool` or
            `Smooth`. Each of those lists its names.
        interval: The kind of standard errors and intervals for `auto`, pooling and smoothing. The
            default, `"calibrated"`, allows for the survey's design. `"directed"`, which is for `auto`
            alone, has the weighted interval's coverage. It is shorter than that interval where the
            weights add only noise, and longer where they remove bias, so choose it before you see the
            data. Its p-values agree with it, it serves contrasts and margins too, and it needs 5 degrees
            of freedom. It changes no estimate or standard error. `"posterior"` takes the quantiles of the
            posterior draws, which ignore clustering, and it needs a GLM. `"replicate"` runs the whole
            method again in each replicate.
        df: The degrees of freedom for tests and intervals. By default they come from the design, as
            they do in R's `svyglm`.
        small_sample: If True, use Bell and McCaffrey's variances and degrees of freedom, which allow
            for a few rows or primary sampling units (PSUs) carrying much of the weight. No estimate
            changes. The default is False.
        imputations: A list of completed tables from multiple imputation, each with the design's rows
            in the same order. The model is fitted to each, and the results are combined by Rubin's
            rules. A warning says if every imputation gives the same result. For plausible values, give
            a dict of their columns: `{"math": ["PV1MATH", "PV2MATH"]}` gives the formula a variable
            `math`. To use that variable in `Design.subset` or `Design.assign`, first give the design a
            column of that name, with `design.assign(math="PV1MATH")`. Each plausible value then takes
            its place in turn. By default there are no imputations.
        seed: The seed for posterior draws and for Markov chain Monte Carlo (MCMC). By default a fresh
            seed is used, and the summary reports it if it changed the estimates or intervals.
        n_jobs: The number of parallel workers, or -1 for every core. By default, refits in replicates
            use one worker, and MCMC chains use every core. The result does not depend on it. To run
            the refits on a Dask cluster, see `simulate`.

    Returns:
        A `Fit`. Print it to see its summary.

    Examples:
        >>> table = svt.datasets.nhanes()
        >>> design = svt.Design(table, "WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU")
        >>> fit = svt.fit("HI_CHOL ~ factor(race)", design, family="binomial")
        >>> print(fit.tidy()[["term", "estimate", "std_error"]].round(2).to_string(index=False))
                     term  estimate  std_error
                Intercept     -2.19       0.07
        factor(race)[T.2]      0.17       0.09
        factor(race)[T.3]     -0.32       0.16
        factor(race)[T.4]      0.02       0.30

        The usual weighted fit, as R's `svyglm` gives it:

        >>> svt.fit("HI_CHOL ~ factor(race)", design, "binomial", method="weighted").coef.round(2).tolist()
        [-2.18, 0.2, -0.28, -0.02]
    """
    check_design(design)
    label, estimator = design._resolve(method)
    options = Options(
        interval=interval, df=df, seed=seed_sequence(seed), n_jobs=n_jobs, small_sample=small_sample
    )
    options.check(label, estimator)
    designs = completed_designs(design, imputations)
    prepare = partial(_prepare, formula, Family.named(family, link), [estimator], designs, options)
    with progress(None, "Fitting"):
        samples, context = prepare()
        analysis = analyse_all(samples, label, estimator, options)
    warn(*context.warnings + analysis.warnings)
    return Fit(
        context, analysis, Refitter(partial(_quietly, prepare), designs, label, estimator, options)
    )


def compare(
    formula: str,
    design: Design,
    family: str = "gaussian",
    *,
    link: str | None = None,
    methods: Methods = registry.COMPARED,
    imputations: Imputations | None = None,
    seed: int | None = None,
    n_jobs: int | None = None,
) -> Comparison:
    """Fit one model by several methods, and estimate the bias and the error of each.

    Every method is run again in each of the design's replicates, or in a jackknife if the design has
    none. The bias and the root mean squared error (RMSE) take the weighted fit as unbiased. From one
    sample they are rough, so use them as a check, and not to pick a method.

    Args:
        formula: The model, as in `fit`.
        design: The sample, as a `Design`.
        family: The kind of model, as in `fit`. The default is `"gaussian"`.
        link: The link function, as in `fit`. The default is the family's usual link.
        methods: A list of methods, each a name or an object as in `fit`. To label them yourself, give
            a dict from each label to its method. The default is `weighted`, `unweighted`, `TWT3`,
            `TWT7` and `auto`, and for a generalised linear model also `PWTF2` and `smooth`.
        imputations: Completed tables or plausible values, as in `fit`. By default there are none.
        seed: The seed for methods that use random numbers. By default a fresh seed is used.
        n_jobs: The number of parallel workers for the refits, or -1 for every core. The default is
            one. To run them on a Dask cluster, see `simulate`.

    Returns:
        A `Comparison`.

    Examples:
        >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
        >>> methods = {"full": "weighted", "cap of 5": svt.Trim(5), "auto": "auto"}
        >>> table = svt.compare("ageOFocc ~ sex", design, methods=methods).tidy()
        >>> slopes = table[table["term"] == "sex[T.m]"]
        >>> print(slopes[["method", "estimate", "bias", "rmse"]].round(2).to_string(index=False))
          method  estimate  bias  rmse
            full     -2.37  0.00  0.53
        cap of 5     -1.31  1.02  1.09
            auto     -2.09  0.28  0.61
    """
    default = registry.compared(Family.named(family, link))
    chosen = labelled(default if methods is registry.COMPARED else methods)
    options = Options(seed=seed_sequence(seed), n_jobs=n_jobs)
    kind, designs = Family.named(family, link), completed_designs(design, imputations)
    with progress(None, "Comparing"):
        samples, context = _prepare(formula, kind, list(chosen.values()), designs, options)
        compared = compare_all(samples, chosen, options)
    warn(*context.warnings + compared.warnings)
    return Comparison(context, compared)


def labelled(methods: Methods) -> dict[str, Method]:
    if isinstance(methods, (str, Method)):
        methods = [methods]
    if isinstance(methods, Mapping):
        chosen = {str(label): registry.resolve(method)[1] for label, method in methods.items()}
    else:
        chosen = dict(map(registry.resolve, methods))
    if not chosen:
        raise SvytrimError(f"{option('methods')} is empty. Name at least one, or leave it out.")
    return chosen


def _quietly(prepare: Callable[[], tuple[list[Sample], Context]]) -> tuple[list[Sample], Context]:
    with warnings.catch_warnings(
        action="ignore", category=SvytrimWarning
    ):  # the fit has given them
        return prepare()


def _prepare(
    formula: str,
    family: Family,
    methods: list[Method],
    designs: list[Design],
    options: Options,
) -> tuple[list[Sample], Context]:
    """A sample for each completed table. The context describes the first."""
    data, survey = designs[0]._data, designs[0]._survey
    frame = frame_of(formula, data, survey, family)
    samples = [sample_of(frame, data, survey, family, methods)]
    for other in designs[1:]:  # on the first one's bases, so that poly(x, 2) means one thing
        own = frame_of(formula, other._data, other._survey, family, frame.recipe.states)
        if own.notes[:1] != frame.notes[:1] and own.y.ndim == 1 and family.name == "binomial":
            raise SvytrimError(
                f"The imputations code the response differently: {' '.join(frame.notes[:1] + own.notes[:1])} "
                "Name the event in the formula, as in \"I(y == 'yes') ~ x\"."
            )
        samples.append(sample_of(own, other._data, other._survey, family, methods))
    sample, regression = samples[0], cast(Regression, samples[0].statistic)
    return samples, Context(
        title=formula,
        names=sample.names,
        header=header_of(sample, designs[0]),
        notes=frame.notes + designs[0]._notes,
        warnings=collinear_warnings(frame.names, sample) + frame.warnings,
        seed=options.seed.entropy,
        account=account_of(sample, designs[0], formula),
        is_share=sample.model.family.link == "identity" and sample.model.predicts_shares,
        of_fractions=sample.model.predicts_fractions,
        recipe=frame.recipe,
        predictor=regression.predictor(),
        terms=[frame.terms[j] for j in sample.model.kept[regression.columns()]],
        captions=designs[0]._captions,
        columns=[frame.names[j] for j in sample.model.kept[regression.columns()]],
        dropped=[name for j, name in enumerate(frame.names) if j not in sample.model.kept],
        kept=sample.model.kept,
        data=data,
        rows=sample.survey.rows,
        weights=sample.weights,
    )


def header_of(sample: Sample, design: Design) -> dict[str, str]:
    header = describe_sample(sample, int(design._survey.domain.sum()))
    if domain := design._domain_text():
        header["Domain"] = domain
    return header


def account_of(sample: Sample, design: Design, title: str) -> Account:
    return Account.of(sample, title, int(design._survey.domain.sum()), design._domain_text())
