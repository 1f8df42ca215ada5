"""`Replicates`: columns of replicate weights that came with a survey."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._algebra.arrays import Floats
from .._checks.choices import SuppliedType
from .._checks.errors import (
    SvytrimError,
    check_choice,
    check_count,
    check_flag,
    check_number,
    counted,
    listing,
    refuse_unused,
    suggestion,
    warn,
)
from .._checks.limits import REPLICATES, check_limit
from .._checks.messages import option
from .._design.replicates import InMemory, Store, StoredReplicates, check_supplied
from .._input import table
from .._input.files.parquet_columns import ParquetColumns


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
    """The replicate weights that came with a survey, to give to `Design` as `replicates`.

    Many public files have no strata or PSUs. They have many more columns of weights instead, which are
    called replicates. An estimate is computed again with each of them, and its variance is
    `scale * sum(rscales * (replicate's estimate - centre)^2)`. The survey's guide says which `type`
    to use. To make replicates of your own, use `Design.with_replicates`.

    Args:
        columns: A list of the columns' names, or a regular expression that matches their whole names,
            such as `"REPWT[0-9]+"`. A warning says if other columns with similar names are left out.
        type: The kind of replicates, which sets `scale` as R's survey package does. For R replicates,
            the scale is (R - 1)/R for `"jk1"`, 1 for `"jk2"`, 1/R for `"brr"`, 1/(R (1 - rho)^2) for
            `"fay"`, 1/(R - 1) for `"bootstrap"`, and 4/R for `"sdr"` (successive differences). The
            stratified jackknife, `"jkn"`, needs `rscales`. `"other"` needs `scale` or `rscales`.
        rho: Fay's factor, which is at least 0 and less than 1. `"fay"` needs it, so it has no default.
        scale: The number that multiplies the whole sum. By default `type` sets it.
        rscales: The numbers that multiply each replicate's squared difference. Give one for all, or
            one for each replicate in the order of the columns. The default is 1.
        mse: If True, the centre is the full sample's estimate, as most surveys' guides prescribe. With
            the default, False, it is the mean of the replicates' estimates.
        combined: The default, True, says that the columns are complete weights. False says that they
            are factors, by which the sampling weight must be multiplied.
        df: The most degrees of freedom that the design has. By default the only limit is the rank of
            the columns less one, which is too high if some of them stand for no PSU.

    Examples:
        The data that come with svytrim have no replicate weights, so this example first makes some.

        >>> made = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu").with_replicates()
        >>> table = made.data.join(made.replicate_weights)
        >>> replicates = svt.Replicates("replicate_[0-9]+", "jk1", mse=True)
        >>> svt.Design(table, "weight", replicates=replicates)
        Design: 26,217 rows, 27 replicates (jk1, supplied)
    """

    columns: str | Sequence[str]
    type: SuppliedType
    _: KW_ONLY
    rho: float | None = None
    scale: float | None = None
    rscales: float | Sequence[float] | None = None
    mse: bool = False
    combined: bool = True
    df: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "type", str(self.type).lower())
        check_choice("type", self.type, SuppliedType)
        check_flag("mse", self.mse)
        check_flag("combined", self.combined)
        if self.type == "fay":
            check_number("rho", self.rho, 0, 1, closed=True)
        else:
            refuse_unused(f"{self.type} replicates", rho=self.rho)
        if self.df is not None:
            check_count("df", self.df, 1, REPLICATES)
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

    def _names(self, known: Sequence[Any], weights: str) -> list[str]:
        if isinstance(self.columns, str):
            try:
                pattern = re.compile(self.columns)
            except re.error as error:
                raise SvytrimError(f"{self.columns!r} is no regular expression: {error}.") from None
            names = [name for name in known if isinstance(name, str) and pattern.fullmatch(name)]
        else:
            names = list(self.columns)
        if len(names) < 2:
            raise SvytrimError(
                f"The replicates {self.columns!r} match {len(names)} of the columns. A pattern "
                f"must match whole names, as 'REPWT\\d+' does. "
                f"{suggestion(self.columns, known)}"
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

    def _read(
        self,
        frame: pd.DataFrame,
        weights_name: str,
        weights: Floats,
        on_disk: ParquetColumns | None,
    ) -> StoredReplicates:
        names = self._names(frame.columns, weights_name) if on_disk is None else on_disk.names
        scales = self._scales(len(names))
        store = on_disk or InMemory(
            [table.stored_numbers(frame, name, "replicates") for name in names]
        )
        # Only a column that starts as a constant need be read to its end.
        suspects = np.flatnonzero(np.ptp(store.part(slice(None), slice(10_000)), axis=1) == 0)
        constant = [
            names[k] for k in suspects if np.ptp(store.part(slice(k, k + 1), slice(None))) == 0
        ]
        if constant:
            warn(
                f"The replicate {listing(constant)} is constant or all zero. "
                "Is it a flag? If so, leave it out."
            )
        _check_complete(frame, names, store, weights)
        label = f"Fay's BRR, rho {self.rho:g}" if self.type == "fay" else self.type
        base = None if self.combined else weights
        made = StoredReplicates(
            label=f"{label}, supplied",
            scales=scales,
            mse=self.mse,
            store=store,
            base=base,
            most_df=self.df,
        )
        check_supplied(made, weights)
        return made


def _check_complete(frame: pd.DataFrame, names: list[str], store: Store, weights: Floats) -> None:
    """Many files number the sampling weight 0, among the replicates."""

    def is_weight(values: pd.Series) -> bool:
        return table.same_values(values, pd.Series(weights))

    others = siblings(names, frame.columns)
    left = [name for name in others if not is_weight(table.column(frame, name, "replicates"))]
    if left:
        warn(
            f"The {len(names)} replicates leave out {counted(len(left), 'column')} named like them "
            f"({listing(left, 3)}), so the standard errors are probably wrong. A pattern must match "
            "whole names: write \\d+ for the number. If they are not replicates, drop them."
        )
    for k, name in enumerate(names):
        if re.search(r"\D0+$", name) and is_weight(
            pd.Series(store.part(slice(k, k + 1), slice(None))[0])
        ):
            warn(
                f"The replicate {name!r} is the sampling weight itself. Leave it out, as with [1-9]\\d*."
            )
