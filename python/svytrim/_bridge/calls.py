"""What the R package asks for. Errors and warnings go back as text, never as a traceback."""

import threading
import warnings
from collections.abc import Callable
from dataclasses import fields
from importlib import import_module

import numpy as np
from joblib import parallel_config
from tqdm import tqdm

from .._checks.errors import SvytrimError, SvytrimWarning
from .._checks.limits import COEFFICIENTS, check_limit
from .._checks.messages import Syntax, code_of, worded_in
from .._estimators import registry
from .._estimators.table_kinds import KINDS
from .._inference.analysis import Options
from .._running.parallel import progress
from .._variables.follow_up import warn_of_time_among, without_unusable_times
from .._variables.levels import has_own_breaks, warn_of_unmatched, warn_of_variants
from .._variables.terms import WEIGHTED_SUMMARY, is_smooth, probes, warn_if_unweighted
from . import estimates, models, weights
from .arguments import Given, texts
from .wire import pack, unpack

# R never shuts Python down, so tqdm's own lock, a semaphore, would be reported as leaked.
tqdm.set_lock(threading.RLock())


def _r_option(name: str, value: object) -> str:
    shown = "" if value is None else f" {value!r}"
    if isinstance(value, bool):
        shown = shown.upper()
    if name == "lonely_psu":
        return f"options(survey.lonely.psu ={shown or ' ...'})"
    return f"{'combined.weights' if name == 'combined' else name} ={shown}"


_R = Syntax(
    _r_option,
    {
        "Pool()": "wt_pool()",
        "True": "TRUE",
        "categorical": "factor",
        WEIGHTED_SUMMARY: "find it first with svymean(), svyquantile() or svyvar()",
        "assign()": "update()",
        "contrast()": "svytrim_contrast()",
        "margins()": "svytrim_margins()",
        "rake(cap=)": "svytrim_rake(cap =)",
        "slopes()": "svytrim_slopes()",
        "with_replicates()": "as.svrepdesign(), ahead of any calibration by survey,",
    },
)


def call(name: str, request: Given) -> Given:
    # Worker processes would start from R's environment, so refits share threads instead.
    with warnings.catch_warnings(record=True) as caught, parallel_config("threading"):
        warnings.simplefilter("always", SvytrimWarning)
        try:
            with progress(None, "svytrim"), worded_in(_R):
                value = _CALLS[name](**dict(unpack(request))) or {}
            answer = {"value": pack(value), "codes": list(map(code_of, value.get("warnings", ())))}
        except SvytrimError as error:
            answer = {"error": str(error)}
        except ModuleNotFoundError as error:
            answer = {"missing": str(error.name)}
        except MemoryError:
            answer = {"error": "There is too little memory for this. Use fewer rows or terms."}
        except Exception as error:
            answer = {"error": f"svytrim failed unexpectedly ({error!r}). Please report this."}
    raised = [each.message.args[0] for each in caught if isinstance(each.message, Warning)]
    return answer | {"warnings": list(map(str, raised)), "raised": list(map(code_of, raised))}


def _with_pandas(name: str) -> Callable[..., Given | None]:
    """A function of `weighting`, which is loaded when it is first needed."""
    return lambda **given: getattr(import_module(".weighting", __package__), name)(**given)


def _catalogue() -> Given:
    """Everything that R must be able to reach, for its tests."""
    return {
        "names": list(registry.NAMED),
        "options": {name: [f.name for f in fields(cls)] for name, cls in registry.CLASSES.items()},
        "fit": [f.name for f in fields(Options)],
        "tables": {kind: [f.name for f in fields(cls)] for kind, cls in KINDS.items()},
    }


# R's named list becomes each one's arguments.
_CALLS: dict[str, Callable[..., Given | None]] = {
    "fit": models.fit,
    "compare": models.compare,
    "statistics": models.statistics,
    "nested": models.nested,
    "predict": models.predict,
    "table_kind": estimates.table_kind,
    "table_rows": estimates.table_rows,
    "table": estimates.table,
    "compare_table": estimates.compare_table,
    "survival_times": estimates.survival_times,
    "check_margins": estimates.check_margins,
    "margins": estimates.margins,
    "coefficients": estimates.coefficients,
    "trim": weights.trim,
    "audit": weights.audited,
    **{name: _with_pandas(name) for name in ("weigh", "write", "audit_steps", "simulate")},
    "catalogue": _catalogue,
    # R asks these while it builds its matrices.
    "limit": lambda size, way_out: check_limit("Coefficients", int(size), COEFFICIENTS, way_out),
    "variants": lambda name, levels: warn_of_variants(name, texts(levels)),
    "unmatched": lambda levels, choices: warn_of_unmatched(texts(levels), texts(choices)),
    "breaks": lambda name, each: {"own": has_own_breaks(name, list(map(texts, each)))},
    "threshold": warn_if_unweighted,
    "times": lambda y: {"y": without_unusable_times(y)},
    "time_among": lambda covariates, times: warn_of_time_among(texts(covariates), texts(times)),
    "probes": lambda seen, values: {"points": np.column_stack(probes(seen, values))},
    "smooth": lambda points, term: {"smooth": is_smooth(points.T, term)},
}
