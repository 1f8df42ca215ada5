"""The result of `compare`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from .._inference.comparison import Compared
from . import plots
from .context import Heading
from .header import describe_comparison
from .report import Displayed, Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison(Displayed):
    """Several methods on one model or table, as `svytrim.compare` returns them."""

    def __init__(self, context: Heading, compared: Compared) -> None:
        self._context, self._compared = context, compared

    def tidy(self) -> pd.DataFrame:
        """One row to a method and term: estimate, std_error, bias, rmse and 95% limits.

        `auto`'s limits allow for its bias, as in `fit`, so they are wider than its std_error implies.
        """
        return pd.DataFrame(self._compared.table(self._context.names))

    @property
    def weights_test(self) -> pd.Series:
        """The design-based F test that weighting changes no coefficient."""
        return pd.Series(self._compared.weights_test(), dtype=float)

    def plot(self, *, terms: Sequence[str] | None = None) -> "Figure":
        """A forest plot of the methods, with a panel to each coefficient: a matplotlib Figure."""
        table = self.tidy()
        return plots.forest(
            table[table["term"].isin(self._context.chosen(terms))],
            self._context.scale_name(False),
        )

    def summary(self) -> Report:
        """The comparison, term by term, ready to print."""
        context, compared = self._context, self._compared
        header = context.header | describe_comparison(compared, context.seed)
        table = self.tidy()
        table = table.iloc[(table.index % len(context.names)).argsort(kind="stable")]
        return Report(
            context.title,
            header,
            {"": table.set_index(["term", "method"])[["estimate", "std_error", "bias", "rmse"]]},
            context.notes + compared.notes,
            context.warnings + compared.warnings,
        )
