"""What R asks of a `Design`: to take a step, to write or audit it, and to resample it."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from .._api.simulation import resampling, simulated
from .._design.raking import Raking
from .._estimators import registry
from .._estimators.method import Method
from .._input.captions import Captions
from .._model.families import Family
from .._results.data_files import SUFFIXES
from .._results.saving import checked_target
from .._simulation.engine import ModelRows, Universe
from .arguments import Given, texts, whole
from .estimates import table_samples
from .requests import Request, methods_of, table_of
from .steps import after_step, design_of, values_of
from .weights import audit_answer, weights_answer


def weigh(*, design: Given, step: Given | None = None) -> Given:
    """With the cells of a raking, from which R tells survey's own functions of it."""
    found = design_of(design) if step is None else after_step(design_of(design), **step)
    answer = weights_answer(found._survey) | {
        "notes": found._notes,
        "details": found._state.tables,
        "history": [each.text for each in found._state.history],
    }
    done = found._survey.steps[-1]
    if isinstance(done.step, Raking):
        answer["cells"] = np.column_stack([target.cells for target in done.step.targets])
        answer["held"] = 1 * np.logical_or(*done.step.held(done.before, done.after))
    return answer


def write(
    *,
    design: Given,
    stages: dict[str, list[Given]],
    keep: list[Given],
    path: str,
    drop_zero: bool,
    overwrite: bool,
    scale: str | float | None = None,
) -> None:
    target = checked_target(path, SUFFIXES, overwrite=overwrite)
    if target.suffix.lower() in (".dta", ".sav"):
        import_module("pyreadstat")  # so that R can say how to get it
    found, kept = design_of(design), _frame(keep)
    roles = {role: _frame(dict(stages).get(role, [])) for role in ("strata", "psu", "fpc")}
    for frame in *roles.values(), kept:
        found = found.assign(**{n: frame[n].array for n in frame if n not in found._data})
    found._columns = {role: tuple(own) for role, own in roles.items()}
    found._captions = Captions.of(kept)
    found._file(kept, scale, drop_zero).write(target, overwrite=overwrite)


def _frame(columns: list[Given]) -> pd.DataFrame:
    """With the labels that haven reads, and with text as text."""
    frame = pd.DataFrame(values_of(columns))
    frame = frame.astype({each["name"]: object for each in columns if each.get("is_text")})
    frame.attrs = {
        "variable_labels": {each["name"]: each.get("label") for each in columns},
        "value_labels": {
            each["name"]: dict(zip(map(whole, each["codes"]), texts(each["labels"]), strict=True))
            for each in columns
            if "codes" in each
        },
    }
    return frame


def audit_steps(
    *,
    design: Given,
    outcomes: list[Given],
    by: list[Given] | None = None,
    against: Given | None = None,
) -> Given:
    variables, cells = values_of(outcomes), values_of(by or [])
    found = design_of(design).assign(**cells | variables)
    other = None if against is None else design_of(against)
    audit = found.audit(list(variables), by=list(cells), against=other)
    header = {name: text for name, text in audit._header.items() if name != "Domain"}
    return audit_answer(audit._audited, header, audit._notes)


def simulate(
    *,
    methods: list[Given],
    count: float,
    n: float | None = None,
    table: Given | None = None,
    names: Any = None,
    **given: Any,
) -> Given:
    """Of a model, or else of a `table` whose estimates have these `names`."""
    request, size = Request(**given), whole(n)
    [own] = request.samples
    usual: Sequence[str] = registry.REWEIGHTING
    header = {}
    make: Callable[..., Any]
    if table is None:
        [sample], model = request.models, own["model"]
        family = Family.named(**request.family)
        x, levels = model["x"][:, sample.model.kept], texts(model["response"].get("levels"))
        make = ModelRows(family, x, model["y"], model.get("offset"), tuple(levels))
        usual, header = registry.compared(family), {"Family": str(family)}
    else:
        [sample] = table_samples(request, table_of(**table), names)
        make = sample.table_fit.statistic.on_rows
    design = design_of(own["design"])
    design._survey.refuse_negative("A simulation")

    def universe(_: list[Method]) -> Universe:
        return Universe.of(sample, make, resampling(design._survey, size))

    chosen = methods_of(methods, usual)
    study = simulated("", header, design, universe, chosen, whole(count), size, request.run_options)
    return {
        "header": study._header,
        "table": study._table,
        "failures": {name: own.tolist() for name, own in study.failures.items()},
        "notes": study._notes,
        "warnings": design._survey.warnings,
    }
