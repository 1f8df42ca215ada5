"""The regressions by family, and the checks of their responses."""

from collections.abc import Sequence

import numpy as np

from .._algebra.arrays import Floats
from .._algebra.compact import Matrix
from .._checks.errors import SvytrimError
from .._checks.limits import COEFFICIENTS, COUNT, OUTCOMES, check_limit
from .._checks.messages import option
from .._model.families import Family
from .._model.model import Model, build_model
from .._variables.follow_up import checked_follow_up
from .cox import Cox
from .glm import Glm
from .multinomial import Multinomial
from .negative_binomial import NegativeBinomial
from .ordinal import Ordinal
from .regression import Regression
from .risk_sets import RiskSets


def regression_of(
    family: Family, x: Matrix, y: Floats, offset: Floats | None, levels: Sequence[str] = ()
) -> Regression:
    """With `levels`, y has their positions. A Cox model's y is start, stop, event and stratum."""
    if family.name == "cox":
        return _cox(family, x, y, offset)
    if family.is_glm:
        return Glm.of(family, x, y, offset)
    if y.ndim > 1:
        raise SvytrimError(f"The {family.name} family takes a response of one column. Give one.")
    model = build_model(family, x, y, offset)
    if family.name == "negative_binomial":
        if (odd := y != np.round(y)).any():
            raise SvytrimError(
                f"The negative binomial needs whole counts, but the response has values such as "
                f"{y[odd][0]:g}. Use {option('family', 'quasipoisson')}, which takes any."
            )
        check_limit(
            "The largest count", int(y.max()), COUNT, f"Use {option('family', 'quasipoisson')}."
        )
        return NegativeBinomial(model)
    check_limit(
        "Levels of the response", len(levels), OUTCOMES, "Is it a number? Merge some with cut()."
    )
    counts = np.bincount(y.astype(np.intp), minlength=len(levels))
    if len(levels) < 2 or not counts.all():
        fault = (
            f"no row at the level {levels[int(counts.argmin())]!r}"
            if len(levels) > 1
            else "only one level"
        )
        raise SvytrimError(f"The response has {fault}. Widen the domain, or merge levels.")
    if family.name == "ordinal":
        return Ordinal(_with_intercept(model, "its thresholds"), list(levels))
    if offset is not None:
        raise SvytrimError("An offset means nothing in a multinomial model. Leave it out.")
    check_limit("Coefficients", (len(levels) - 1) * len(model.kept), COEFFICIENTS, "Merge levels.")
    return Multinomial(model, list(levels))


def _with_intercept(model: Model, stand_in: str) -> Model:
    if not model.has_intercept:
        raise SvytrimError(
            f"In this model {stand_in} take the intercept's place, so it cannot be dropped. "
            "Write the formula without '0 +' or '- 1'."
        )
    return model


def _cox(family: Family, x: Matrix, y: Floats, offset: Floats | None) -> Cox:
    y, event, stratum = checked_follow_up(y[:, :3]), y[:, 2], y[:, 3]
    if not event.any():
        raise SvytrimError(
            "No row has an event, so a Cox model has nothing to fit. Check its coding, and the subset."
        )
    model = _with_intercept(build_model(family, x, event, offset), "the baseline hazards")
    if len(model.kept) < 2:
        raise SvytrimError(
            "A Cox model needs a covariate that varies, beside any strata(). Add one."
        )
    return Cox(model, RiskSets.of(y, stratum))
