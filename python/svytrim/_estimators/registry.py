"""The methods by class and by name. A new estimator is registered here and nowhere else."""

from collections.abc import Mapping, Sequence

from .._errors import SvytrimError, suggestion
from .._messages import call, option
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


def resolve_trim(method: str | Method, has_model: bool) -> tuple[str, Trim]:
    """A method that gives trimmed weights. The MSE rule, and no other, comes with a model."""
    label, rule = resolve(method)
    if not isinstance(rule, Trim):
        raise SvytrimError(f"{label} gives no trimmed weights. Use a trimming method.")
    if rule.rule == "mse" and not has_model:
        raise SvytrimError(
            f"The MSE rule needs the model whose error it minimises. Give {option('formula')}."
        )
    if rule.rule != "mse" and has_model:
        raise SvytrimError(f"{option('formula')} does not apply to {label}. Leave it out.")
    return label, rule
