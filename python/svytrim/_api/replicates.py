"""`Replicates`: columns of replicate weights that came with a survey."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._design.replicates import StoredReplicates, check_supplied
from .._errors import (
    SvytrimError,
    check_choice,
    check_flag,
    check_number,
    counted,
    listing,
    refuse_unused,
    suggestion,
    warn,
)
from .._input import table
from .._limits import REPLICATES, check_limit
from .._messages import option

TYPES = ("jk1", "jk2", "jkn", "brr", "fay", "bootstrap", "sdr", "other")


def siblings(names: Sequence[Any], known: Iterable[Any]) -> list[str]:
    """The other columns that are named as these are, but for the number that varies among them."""
    families = defaultdict(list)
    for name in names:
        parts = re.split(r"(\d+)", str(name))
        families[tuple(parts[::2])].append(parts)
    patterns = [
        "".join(
            r"\d+" if len(set(part)) > 1 else re.escape(part[0])
            for part in zip(*members, strict=True)
        )
        for members in families.values()
    ]
    alike, taken = re.compile("|".join(patterns)), set(names)
    return [name for name in known if name not in taken and alike.fullmatch(str(name))]


@dataclass(frozen=True)
class Replicates:
    """The variance is scale * sum(rscales * (replicate's estimate - centre)^2).

    Args:
        columns: A regular expression that matches the columns' whole names, or a list of names.
        type: Sets the scale for R replicates, as R's survey does: "jk1" (R - 1)/R, "jk2" 1,
            "brr" 1/R, "fay" 1/(R (1 - rho)^2), "bootstrap" 1/(R - 1), "sdr" 4/R. "jkn" needs
            `rscales`, and "other" needs `scale` or `rscales`.
        rho: Fay's factor.
        scale: Replaces the type's own.
        rscales: One number, or one to a replicate in the order of the columns.
        mse: Centre on the full-sample estimate, and not on the replicates' mean.
        combined: False if the columns are factors that multiply the sampling weight.
    """

    columns: str | Sequence[str]
    type: str
    _: KW_ONLY
    rho: float | None = None
    scale: float | None = None
    rscales: float | Sequence[float] | None = None
    mse: bool = False
    combined: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "type", str(self.type).lower())
        check_choice("type", self.type, TYPES)
        check_flag("mse", self.mse)
        check_flag("combined", self.combined)
        if self.type == "fay":
            check_number("rho", self.rho, 0, 1, closed=True)
        else:
            refuse_unused(f"{self.type} replicates", rho=self.rho)
        if self.scale is not None:
            check_number("scale", self.scale, 0)
        if self.rscales is not None:
            for value in np.ravel(self.rscales).tolist():
                check_number("rscales", value, 0, closed=True)
        elif self.type == "jkn" or (self.type == "other" and self.scale is None):
            needed = (
                f"{option('rscales')}, (n - 1)/n for a stratum of n PSUs"
                if self.type == "jkn"
                else f"{option('scale')}"
            )
            raise SvytrimError(f"{self.type} replicates need {needed}. See the survey's guide.")

    def _names(self, frame: pd.DataFrame, weights: str) -> list[str]:
        if isinstance(self.columns, str):
            try:
                pattern = re.compile(self.columns)
            except re.error as error:
                raise SvytrimError(f"{self.columns!r} is no regular expression: {error}.") from None
            names = [
                name for name in frame.columns if isinstance(name, str) and pattern.fullmatch(name)
            ]
        else:
            names = list(self.columns)
        if len(names) < 2:
            raise SvytrimError(
                f"The replicates {self.columns!r} match {len(names)} of the columns. A pattern "
                f"must match whole names, as 'REPWT\\d+' does. "
                f"{suggestion(self.columns, frame.columns)}"
            )
        check_limit("Replicates", len(names), REPLICATES, "Check the pattern.")
        if weights.casefold() in map(str.casefold, map(str, names)) or len(set(names)) < len(names):
            raise SvytrimError(
                f"The replicates {listing(names)} repeat a column or include the weights "
                f"{weights!r}. Narrow the pattern, as with \\d+ for \\d*."
            )
        return names

    def _scales(self, count: int) -> Floats:
        usual = {
            "jk1": 1 - 1 / count,
            "brr": 1 / count,
            "bootstrap": 1 / (count - 1),
            "sdr": 4 / count,
        }
        usual["fay"] = 1 / (count * (1 - (self.rho or 0)) ** 2)
        each = np.ravel(1.0 if self.rscales is None else self.rscales)
        if len(each) not in (1, count):
            raise SvytrimError(
                f"rscales has {len(each)} values for {count} replicates. Give one to each."
            )
        return (self.scale or usual.get(self.type, 1.0)) * np.broadcast_to(each, count)

    def _read(self, frame: pd.DataFrame, weights_name: str, weights: Floats) -> StoredReplicates:
        names = self._names(frame, weights_name)
        scales = self._scales(len(names))
        matrix = [table.stored_numbers(frame, name, "replicates") for name in names]
        constant = [name for name, row in zip(names, matrix, strict=True) if row.min() == row.max()]
        if constant:
            warn(
                f"The replicate {listing(constant)} is constant or all zero. "
                "Is it a flag? If so, leave it out."
            )
        _check_complete(frame, names, weights)
        label = f"Fay's BRR, rho {self.rho:g}" if self.type == "fay" else self.type
        base = None if self.combined else weights
        made = StoredReplicates(
            label=f"{label}, supplied", scales=scales, mse=self.mse, matrix=matrix, base=base
        )
        check_supplied(made, weights)
        return made


def _check_complete(frame: pd.DataFrame, names: list[str], weights: Floats) -> None:
    """Many files number the sampling weight 0, among the replicates."""

    def is_weight(name: str) -> bool:
        return table.same_values(table.column(frame, name, "replicates"), pd.Series(weights))

    left = [name for name in siblings(names, frame.columns) if not is_weight(name)]
    if left:
        warn(
            f"The {len(names)} replicates leave out {counted(len(left), 'column')} named like them "
            f"({listing(left, 3)}), so the standard errors are probably wrong. A pattern must match "
            "whole names: write \\d+ for the number. If they are not replicates, drop them."
        )
    for name in names:
        if re.search(r"\D0+$", name) and is_weight(name):
            warn(
                f"The replicate {name!r} is the sampling weight itself. Leave it out, as with [1-9]\\d*."
            )
