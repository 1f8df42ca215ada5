"""The result of `simulate`."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from .._algebra.arrays import Table
from . import plots
from .report import Displayed, Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Simulation(Displayed):
    """How each method did over repeated samples, which `simulate` and `Estimates.simulate` return.

    It shows as its summary, in a terminal and in a notebook.
    """

    def __init__(
        self,
        formula: str,
        header: dict[str, str],
        table: Table,
        failures: list[tuple[str, str]],
        notes: tuple[str, ...],
    ) -> None:
        self._formula, self._header, self._table, self._notes = formula, header, table, notes
        self._failures = Counter(failures)

    def tidy(self) -> pd.DataFrame:
        """Give the results as a data frame, with a row for each method and term.

        Returns:
            A data frame. `truth` is the population's value. `bias` is the mean error, `rmse` is the
            root mean squared error, and `ratio` is that divided by the weighted fit's. `coverage` and
            `width` describe the 95% interval. Each of those five has its Monte Carlo standard error
            in a column such as `ratio_mcse`. `failed` and `no_interval` count the samples that were
            left out because the fit failed, or because it gave no interval.

        Examples:
            >>> study = svt.simulate("elliott-5/v=3", methods=["TWT3"], samples=20, seed=1)
            >>> table = study.tidy()[["method", "term", "ratio", "ratio_mcse"]]
            >>> print(table.round(2).to_string(index=False))
              method      term  ratio  ratio_mcse
            weighted Intercept   1.00        0.00
            weighted         x   1.00        0.00
                TWT3 Intercept   0.84        0.13
                TWT3         x   0.79        0.12
        """
        return pd.DataFrame(self._table)

    @property
    def failures(self) -> pd.DataFrame:
        """A data frame that counts the `samples` in which each `method` failed, for each `cause`."""
        rows = [(*key, count) for key, count in self._failures.items()]
        return pd.DataFrame(rows, columns=["method", "cause", "samples"])

    def plot(self, *, terms: Sequence[str] | None = None) -> "Figure":
        """Plot each method's error, relative to the weighted fit's, and its intervals' coverage.

        Args:
            terms: The terms to show. By default all of them are shown.

        Returns:
            A matplotlib `Figure`.

        Examples:
            >>> study = svt.simulate("elliott-5/v=3", methods=["TWT3"], samples=20, seed=1)
            >>> study.plot(terms=["x"]).savefig("study.png")
        """
        return plots.simulation(plots.with_terms(self.tidy(), terms))

    def summary(self) -> Report:
        """Report the results term by term, with any failed fits, and how the samples were drawn.

        Returns:
            A report, which prints as text and shows as HTML in a notebook.

        Examples:
            >>> print(svt.simulate("elliott-5/v=3", methods=["TWT3"], samples=20, seed=1).summary())
            y ~ x
            <BLANKLINE>
                                   bias   rmse  ratio  ratio_mcse  coverage  width
            term      method
            Intercept weighted    0.204  5.127      1           0       0.9  19.64
                      TWT3       -2.454  4.317  0.842      0.1251      0.85  15.22
            x         weighted -0.05932 0.7749      1           0       0.9  2.808
                      TWT3       0.3251 0.6116 0.7892      0.1212      0.85  2.097
            <BLANKLINE>
            Family:     gaussian, identity link
            Population: elliott-5/v=3; 20,000 rows, 1,000 of 20,000 units drawn from 10 strata
            Samples:    20, from the seed 1
        """
        table = self.tidy()
        table = table.iloc[pd.factorize(table["term"])[0].argsort(kind="stable")]
        shown = ["bias", "rmse", "ratio", "ratio_mcse", "coverage", "width"]
        shown += [name for name in ("failed", "no_interval") if table[name].any()]
        tables = {"": table.set_index(["term", "method"])[shown]}
        if self._failures:
            causes = self.failures.assign(cause=lambda d: d["cause"].str.slice(0, 70))
            causes = causes.groupby(["method", "cause"], as_index=False, sort=False).sum()
            tables["Failed fits, which are left out"] = causes.nlargest(20, "samples")
        return Report(self._formula, self._header, tables, self._notes)
