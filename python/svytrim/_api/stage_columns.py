"""The sampling stages that a table's strata, psu and fpc columns describe."""

import numpy as np
import pandas as pd

from .._algebra.arrays import Floats
from .._checks.errors import SvytrimError
from .._checks.messages import option
from .._design.stages import Stage, build_stages, check_lonely
from .._input import table


def read_stages(
    frame: pd.DataFrame, columns: dict[str, tuple[str, ...]], lonely_psu: str
) -> tuple[Stage, ...]:
    depth = max(len(columns["psu"]), 1)
    for role in "strata", "fpc":
        if len(columns[role]) > depth:
            raise SvytrimError(
                f"{option(role)} names {len(columns[role])} columns, one to a stage, but "
                f"{option('psu')} gives "
                f"{depth}. Name each stage's units in {option('psu')}, or combine the columns into one."
            )
    strata = [table.design_codes(frame, name, "strata") for name in columns["strata"]]
    units = [table.design_codes(frame, name, "psu") for name in columns["psu"]]
    fpc = [table.numeric_column(frame, name, "fpc") for name in columns["fpc"]]
    stages = build_stages(strata, units or [np.arange(len(frame))], fpc)
    labels = (
        table.column(frame, columns["strata"][0], "strata").array
        if strata
        else np.broadcast_to("(all)", len(frame))
    )
    check_lonely(stages, lonely_psu, labels)
    return stages


def implied_weights(stages: tuple[Stage, ...]) -> Floats:
    """The inverse of the product of the sampling fractions."""
    fractions = [stage.fraction[stage.stratum[stage.unit]] for stage in stages]
    if not all(fraction.all() for fraction in fractions):
        raise SvytrimError(
            f"{option('fpc')} implies weights only if it covers every stage. Give {option('weights')}."
        )
    return 1 / np.prod(fractions, axis=0)
