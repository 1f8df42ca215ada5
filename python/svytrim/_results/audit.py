"""`Audit`: the account of a design's weights that goes to a client."""

import base64
import io
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING

import pandas as pd

from .._inference.audit import Audited
from . import audit_page, plots
from .report import Displayed, Report
from .saving import checked_target, save

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Audit(Displayed):
    """What the weighting did to the targets, the weights and the estimates.

    `Design.audit` returns it. It shows as its summary, in a terminal and in a notebook.
    """

    def __init__(self, audited: Audited, header: Mapping[str, str], notes: Sequence[str]) -> None:
        self._audited, self._header, self._notes = audited, dict(header), tuple(notes)

    def tidy(self) -> pd.DataFrame:
        """Give the estimates before and after the weighting step, as a data frame.

        Returns:
            A data frame with a row for each estimate. The `by` columns come first, and are missing for
            an overall estimate. Then come the `term`, the estimate `before` and `after`, its
            `std_error` before, its `move`, which is the change in those standard errors, and its
            `std_error_after`.

        Examples:
            >>> poll = svt.Design(svt.datasets.poll(), weights=1)
            >>> raked = poll.rake({"age": {"18-34": 29, "35-54": 33, "55+": 38}})
            >>> print(raked.audit("approves").tidy().round(3).to_string(index=False))
                term  before  after  std_error  move  std_error_after
            approves   0.534  0.547      0.014 0.891            0.016
        """
        table = self._audited.estimates
        by = {
            n: pd.Series(own, dtype=object)
            for n, own in table.items()
            if n not in audit_page.RESULT_COLUMNS
        }
        return pd.DataFrame(table | by)

    @property
    def details(self) -> dict[str, pd.DataFrame]:
        """A dict of the audit's other tables, as data frames.

        - `"stages"` has a row for the base weights and one for each step since: its `rows`, their
          `total` weight and `design_effect`, its `min_factor` and `max_factor`, and a `description`.
        - `"response"`, after `Design.nonresponse`, has each class's counts and response rates.
          `adjustment` numbers the calls.
        - `"weights"` describes the weights before and after.
        - `"cap_curve"` shows what each of a range of caps would do.
        - `"targets"`, for a raked design, has each level's target and its share before and after.
        - `"totals"`, after `Design.calibrate`, has each target and its total before and after.
        """
        found = self._audited
        tables = {
            "stages": found.stages,
            "response": found.response,
            "targets": found.targets,
            "totals": found.totals,
            "weights": found.weights,
            "cap_curve": found.curve,
        }
        return {name: pd.DataFrame(table) for name, table in tables.items() if table}

    def summary(self) -> Report:
        """Report the findings in a few sentences, with tables of the targets, weights and estimates.

        Returns:
            A report, which prints as text and shows as HTML in a notebook.

        Examples:
            >>> poll = svt.Design(svt.datasets.poll(), weights=1)
            >>> raked = poll.rake({"age": {"18-34": 29, "35-54": 33, "55+": 38}})
            >>> print(raked.audit("approves").summary())
            Audit of the weights
            <BLANKLINE>
            The design effect was 1.00 and is now 1.29. The 1,200 rows count as 933. The design gives a margin
            of error of 3.2 points. If the rows are volunteers, that rests on a model: that they are like the
            rest of the population in their weighting cells. The largest move is 0.89 standard errors, in
            approves. Every target is met.
            <BLANKLINE>
            Stages
              Step  Rows Sum of weights Design effect Least factor Greatest factor
              base 1,200          1,200          1.00
            raking 1,200            100          1.29       0.0531           0.186
            <BLANKLINE>
            Targets
            Margin Level Rows Target Before After
               age 18-34  156  29.0%  13.0% 29.0%
               age 35-54  329  33.0%  27.4% 33.0%
               age   55+  715  38.0%  59.6% 38.0%
            <BLANKLINE>
            Weights
                             Statistic Before After
                                  Rows  1,200 1,200
                    Sum of the weights  1,200   100
                       Smallest weight   1.00  0.64
                        Lower quartile   1.00  0.64
                                Median   1.00  0.64
                        Upper quartile   1.00  1.20
                        Largest weight   1.00  2.23
                     Rows at the floor            0
                       Rows at the cap            0
                         Design effect   1.00  1.29
                 Effective sample size  1,200   933
            Margin of error, in points    2.8   3.2
            <BLANKLINE>
            Estimates
            Estimate Before SE before After SE after  Move
            approves  0.534     0.014 0.547    0.016 +0.89
            <BLANKLINE>
            Design: 1,200 rows, no clusters, calibrated
            Step 1: Raked on age.
            Before: the design before its last weighting step
        """
        tables = {
            section.title: pd.DataFrame(section.words | section.numbers)
            for section in audit_page.sections(self._audited)
        }
        notes = (" ".join(audit_page.findings(self._audited)), *self._notes)
        return Report(audit_page.TITLE, self._header, tables, notes, leading=0)

    def plot(self) -> "Figure":
        """Plot what each cap on the weights would do to the design effect and to the estimates.

        One panel has the design effect, and the other has the largest move of any estimate.

        Returns:
            A matplotlib `Figure`.

        Examples:
            >>> poll = svt.Design(svt.datasets.poll(), weights=1)
            >>> raked = poll.rake({"age": {"18-34": 29, "35-54": 33, "55+": 38}})
            >>> raked.audit("vote").plot().savefig("caps.png")
        """
        return plots.cap_curve(pd.DataFrame(self._audited.curve), self._audited.cap)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the whole audit, with its plot, as one HTML file that needs no other files.

        Args:
            path: The file's name, which must end in `.html` or `.htm`.
            overwrite: If True, a file that exists is replaced. With the default, False, it is an error.

        Examples:
            >>> poll = svt.Design(svt.datasets.poll(), weights=1)
            >>> raked = poll.rake({"age": {"18-34": 29, "35-54": 33, "55+": 38}})
            >>> raked.audit("vote", by="sex").save("audit.html")
        """
        from matplotlib import pyplot

        target = checked_target(path, (".html", ".htm"), overwrite=overwrite)
        figure, image = self.plot(), io.BytesIO()
        figure.savefig(image, format="svg", metadata={"Date": None})
        pyplot.close(figure)
        source = f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
        text = audit_page.page(self._audited, self._header, self._notes).replace(
            audit_page.PLOT, f'<img alt="Design effect and largest move, by cap" src="{source}">'
        )
        save({target: lambda draft: draft.write_text(text, encoding="utf-8")})
