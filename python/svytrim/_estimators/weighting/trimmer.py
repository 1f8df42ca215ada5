"""Apply bounds to a domain's weights, and in the same way to each replicate of them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Ints, Slice, Table
from ..._design.diagnostics import design_effect
from ..._errors import SvytrimError
from .redistribute import redistribute


@dataclass(frozen=True)
class Trimmer:
    """A replicate's factor counts each row that many times: the base weights are trimmed under
    those counts, and multiplied by them again. Capping the replicate weights themselves would
    flatten the very variation that measures the variance."""

    base: Floats
    groups: dict[str, Ints | Slice]  # the rows of each, by name
    bounds: Callable[[Floats, Floats], tuple[float, float]]  # from a group's weights and counts
    how: str

    def __call__(self, replicate: Floats) -> Floats:
        counts, trimmed = replicate / self.base, replicate.copy()
        for name, rows in self.groups.items():
            weights, each = self.base[rows], counts[rows]
            if each.sum() > 0 and each @ weights > 0:
                try:
                    trimmed[rows] = each * redistribute(
                        weights, each, *self.bounds(weights, each), self.how
                    )
                except SvytrimError as error:
                    raise SvytrimError(
                        f"In the group {name!r}: {error}" if name else error
                    ) from None
        return trimmed

    def report(self, trimmed: Floats) -> Table:
        records = []
        for name, rows in self.groups.items():
            before, after = self.base[rows], trimmed[rows]
            lower, upper = self.bounds(before, np.ones_like(before))
            held = (before < lower) | (before > upper)
            if self.how != "rescale":  # redistribution can bring others to a bound, or back
                held = (after != before) & ((after <= lower) | (after >= upper))
            records.append(
                {
                    **({"group": name} if name else {}),
                    "rows": len(before),
                    "floor": float(lower),
                    "cap": float(upper),
                    "cap_over_mean": upper / before.mean(),
                    "trimmed": int(held.sum()),
                    "design_effect_before": design_effect(before),
                    "design_effect_after": design_effect(after),
                }
            )
        return {key: [record[key] for record in records] for key in records[0]}
