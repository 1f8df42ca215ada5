"""What a fit and a set of estimates share: their numbers, intervals, tidy table and summary."""

import numpy as np
import pandas as pd

from .._algebra.arrays import Table
from .._inference.analysis import Analysis
from .._inference.wald import confidence_limits
from .context import Heading
from .footer import describe_analysis, what_trimming_did
from .report import Displayed, Report

_ON_THE_SCALE = ("estimate", "conf_low", "conf_high", "weighted")


class Estimated(Displayed):
    _test: dict[str, float] | None = None  # a table's own

    def __init__(self, heading: Heading, index: pd.Index, analysis: Analysis) -> None:
        self._heading, self._index, self._analysis = heading, index, analysis

    def _series(self, values: object, name: str) -> pd.Series:
        return pd.Series(values, self._index, name=name, copy=True)

    @property
    def coef(self) -> pd.Series:
        """The estimates, as a Series that is indexed by any subgroups' levels, and then by the term.

        A model's collinear columns are left out.
        """
        return self._series(self._analysis.coef, "estimate")

    @property
    def se(self) -> pd.Series:
        """The standard errors, as a Series with the index of `coef`."""
        return self._series(self._analysis.se, "std_error")

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Give a confidence interval for each estimate.

        Args:
            level: The confidence level of the intervals. The default is 0.95.

        Returns:
            A data frame with the index of `coef`, and the columns `conf_low` and `conf_high`.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> svt.mean("ageOFocc", design).confint(0.9).loc["ageOFocc"].round(1).to_dict()
            {'conf_low': 34.5, 'conf_high': 36.7}
            >>> fit = svt.fit("dead ~ seatbelt", design, "binomial")
            >>> fit.confint(0.9).loc["seatbelt[T.belted]"].round(2).to_dict()
            {'conf_low': -1.96, 'conf_high': -1.54}
        """
        low, high = confidence_limits(self._analysis, level)
        return pd.DataFrame({"conf_low": low, "conf_high": high}, self._index)

    def methods_text(self) -> str:
        """Write the paragraph for a paper's methods section, from this result itself.

        It gives the design, each weighting step, what was estimated, what the method did with the
        weights, and how the standard errors were found. It names variables as your code does. It cannot
        know how the sample was drawn or weighted before it came to svytrim, so add that.

        Returns:
            The paragraph, followed by its references.

        Examples:
            >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
            >>> text = svt.fit("dead ~ seatbelt", design, "binomial").methods_text()
            >>> text.split(". ")[2]
            'We fitted a logistic regression, dead ~ seatbelt'
        """
        return self._heading.account.text(self._analysis, self._test)

    def _tidy(self, columns: Table, exponentiate: bool) -> pd.DataFrame:
        """The labels, and then these columns."""
        labels = self._index.to_frame(index=False)
        table = pd.DataFrame({**labels, **columns})
        with np.errstate(over="ignore"):
            for name in _ON_THE_SCALE if exponentiate else ():
                if name in columns:
                    table[name] = np.exp(table[name])
        return table

    def _report(self, tables: dict[str, pd.DataFrame], *notes: str) -> Report:
        """`notes` come after the sentence on what the method did."""
        heading, analysis = self._heading, self._analysis
        said, *more = what_trimming_did(analysis, heading.names)
        return Report(
            heading.title,
            heading.header | describe_analysis(analysis, heading.seed),
            tables,
            (said, *notes, *heading.notes, *more),
            heading.warnings + analysis.warnings,
        )
