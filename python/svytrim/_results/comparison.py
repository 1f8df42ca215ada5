"""The result of `compare`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from .._inference.comparison import Compared
from . import plots
from .context import Heading
from .footer import describe_comparison
from .report import Displayed, Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison(Displayed):
    """One model or table by several methods, which `compare` and `Estimates.compare` return.

    It shows as its summary, in a terminal and in a notebook.
    """

    def __init__(self, context: Heading, compared: Compared) -> None:
        self._context, self._compared = context, compared

    def tidy(self) -> pd.DataFrame:
        """Give the comparison as a data frame, with a row for each method and term.

        Returns:
            A data frame with the columns `method`, `term`, `estimate`, `std_error`, the estimated
            `bias` and root mean squared error `rmse`, and the 95% limits `conf_low` and `conf_high`.
            The limits of `auto` allow for its bias, as they do in `fit`, so they are wider than its
            `std_error` implies.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> comparison = svt.compare("ageOFocc ~ 1", design, methods=["weighted", "TWT3"])
            >>> print(comparison.tidy().round(2).to_string(index=False))
              method      term  estimate  std_error  bias  rmse  conf_low  conf_high
            weighted Intercept     35.41        0.7  0.00  0.70     33.96      36.85
                TWT3 Intercept     36.22        0.5  0.68  0.84     35.18      37.25
        """
        return pd.DataFrame(self._compared.table(self._context.names))

    @property
    def weights_test(self) -> pd.Series:
        """The design-based F test that the weighted and the unweighted fit estimate the same values.

        It is a Series with `statistic`, `df_num`, `df_den` and `p_value`. A small p-value is evidence
        that the weights matter.
        """
        return pd.Series(self._compared.weights_test(), dtype=float)

    def plot(self, *, terms: Sequence[str] | None = None) -> "Figure":
        """Plot each method's estimate and interval, with a panel for each term.

        Args:
            terms: The terms to show. By default all of them are shown.

        Returns:
            A matplotlib `Figure`.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> comparison = svt.compare("ageOFocc ~ sex", design, methods=["weighted", "TWT3"])
            >>> comparison.plot(terms=["sex"]).savefig("methods.png")
        """
        table = self.tidy()
        return plots.forest(
            table[table["term"].isin(self._context.chosen(terms))],
            self._context.scale_name(False),
        )

    def summary(self) -> Report:
        """Report the methods term by term, with the test of the weights, any warnings, and the design.

        Returns:
            A report, which prints as text and shows as HTML in a notebook.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> print(svt.compare("ageOFocc ~ 1", design, methods=["weighted", "TWT3"]).summary())
            ageOFocc ~ 1
            <BLANKLINE>
                                estimate  std_error   bias   rmse
            term      method
            Intercept weighted     35.41     0.7019      0 0.7019
                      TWT3         36.22     0.5023 0.6774 0.8433
            <BLANKLINE>
            Bias and RMSE take the weighted fit as unbiased. From one sample they are rough: use them as a
            check, not to pick the method.
            <BLANKLINE>
            Design:   26,217 rows, 27 PSUs; 26,005 used; dropped: 212 with zero weight
            Variance: 27 refits of each method (JK1 jackknife)
            Weights:  F = 8.46 on 1 and 26 df, p = 0.0073, against equal weighted and unweighted coefficients
        """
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
