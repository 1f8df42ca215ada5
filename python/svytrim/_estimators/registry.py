"""The methods by class and by name. A new estimator is registered here and nowhere else."""

import numbers
from collections.abc import Mapping, Sequence
from typing import cast

from .._checks.errors import SvytrimError, suggestion
from .._checks.messages import call, option
from .._model.families import Family
from .auto.auto import Auto
from .method import Method
from .pooling.pool import Pool
from .smoothing.smooth import Smooth
from .weighting.plain import Unweighted, Weighted
from .weighting.predict import PredictWeights
from .weighting.trim import Trim

Methods = Sequence[str | Method] | Mapping[str, str | Method]

NAMED: dict[str, Method] = {
    "auto": Auto(),
    "weighted": Weighted(),
    "FWT": Weighted(),
    "unweighted": Unweighted(),
    "UNWT": Unweighted(),
    "trim": Trim(),
    "TWT3": Trim(cap=3, redistribute="rescale"),
    "TWT7": Trim(cap=7, redistribute="rescale"),
    "PREDY": PredictWeights(covariates=False),
    "PREDY5": PredictWeights(degree=5, covariates=False),
    "PREDYX": PredictWeights(),
    "PREDYX5": PredictWeights(degree=5),
    "pool": Pool(),
    "PWT": Pool("none"),
    "PWTF1": Pool("log"),
    "PWTF2": Pool("sqrt"),
    "smooth": Smooth("random_walk"),
    "XRS": Smooth("exchangeable"),
    "HWS": Smooth("laplace", published=True),
}
CLASSES: dict[str, type[Method]] = {type(m).__name__: type(m) for m in NAMED.values()}
COMPARED = ("weighted", "unweighted", "TWT3", "TWT7", "PWTF2", "smooth", "auto")
REWEIGHTING = ("weighted", "unweighted", "TWT3", "TWT7", "auto")  # those that serve any statistic


def compared(family: Family) -> tuple[str, ...]:
    return COMPARED if family.is_glm else REWEIGHTING


def resolve(method: str | Method) -> tuple[str, Method]:
    """A method's label and object. Names are matched in any case."""
    if isinstance(method, Method):
        return repr(method), method
    for name, known in NAMED.items():
        if isinstance(method, str) and name.lower() == method.lower():
            return name, known
    raise SvytrimError(
        f"{option('method', method)} is unknown. {suggestion(method, NAMED)} "
        f"A method is a name, or an object such as {call('Pool()')}."
    )


def resolve_trim(
    method: str | Method | float,
    *,
    has_model: bool,
    has_outcomes: bool = False,
    has_by: bool = False,
) -> tuple[str, Trim | Auto]:
    """A method that gives trimmed weights. The MSE rule comes with a model, and `auto` with outcomes."""
    is_cap = isinstance(method, numbers.Real)
    label, rule = resolve(Trim(cast(float, method)) if is_cap else cast("str | Method", method))
    if not isinstance(rule, (Trim, Auto)):
        raise SvytrimError(f"{label} gives no trimmed weights. Use a trimming method.")
    needs_model, chooses = isinstance(rule, Trim) and rule.rule == "mse", isinstance(rule, Auto)
    if needs_model and not has_model:
        raise SvytrimError(
            f"The MSE rule needs the model whose error it minimises. Give {option('formula')}."
        )
    if chooses and not has_outcomes:
        raise SvytrimError(
            f"auto gives no trimmed weights until it knows what they are for. Name the columns that "
            f"you will report in {option('outcomes')}, or use a trimming method."
        )
    for name, given, applies in (
        ("formula", has_model, needs_model),
        ("outcomes", has_outcomes, chooses),
        ("by", has_by, chooses),
    ):
        if given and not applies:
            raise SvytrimError(f"{option(name)} does not apply to {label}. Leave it out.")
    return label, rule
