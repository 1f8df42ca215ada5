"""`describe`: a paper's Table 1."""

from collections.abc import Mapping, Sequence
from typing import Any

from .._checks.choices import DescribePercent
from .._checks.errors import SvytrimError, check_choice, check_flag, listing, refuse_unused, warn
from .._checks.messages import option
from .._estimators import registry
from .._estimators.method import Method
from .._inference.analysis import Options, seed_sequence
from .._inference.description import Describer, warnings_of
from .._input.variables import Names, as_names, category_column, variable_column
from .._results.description import description_table
from .._results.formatted import FormattedTable
from .._running.parallel import clocked
from .design import Design
from .imputed import Imputations, completed_designs
from .prepare import check_expressions, extras_for


@clocked("Describing")
def describe(
    variables: str | Sequence[str],
    design: Design,
    *,
    by: str | None = None,
    median: Names = None,
    percent: DescribePercent = "column",
    tests: bool | None = None,
    labels: Mapping[str, str] | None = None,
    method: str | Method = "weighted",
    imputations: Imputations | None = None,
) -> FormattedTable:
    """Make a paper's Table 1, which describes the population overall and by group.

    A numeric variable is shown by its mean and standard deviation. A category has a line for each
    level, with the number of rows, which is not weighted, and the weighted percentage. A logical or
    0/1 variable has one such line. Each variable uses all the rows that have it, and another line
    counts the rows that lack it.

    Args:
        variables: A column or expression, or a list of them. For numbers that stand for categories,
            write `"factor(race)"`.
        design: The sample, as a `Design`.
        by: One column or expression, whose levels are the table's groups. A row that lacks it is left
            out. By default the table has only the overall column.
        median: Those of the `variables` to show by their median and quartiles. By default every
            numeric variable is shown by its mean.
        percent: The default, `"column"`, gives each level's percentage of its group. `"row"` gives each
            group's percentage of the level.
        tests: Whether to add design-based tests that the groups are alike. Means have a Wald test,
            medians have a rank test, and categories have Rao and Scott's test. By default there are
            tests if you give `by`.
        labels: A dict from a variable to the label to print. By default a variable has the label from
            its file if there is one, and otherwise its name.
        method: What to do with the weights, as in `fit`. Here the default is `"weighted"`, because the
            groups of a Table 1 must add up to its overall column.
        imputations: Completed tables or plausible values, as in `fit`. By default there are none.

    Returns:
        A `FormattedTable`, which you can print or save.

    Examples:
        >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu")
        >>> table = svt.describe(["ageOFocc", "sex"], design, by="seatbelt", labels={"ageOFocc": "Age"})
        >>> print(table)
                              Overall          none        belted       p
        -----------------------------------------------------------------
        Rows                   26,005         7,591        18,414
        Age, mean (SD)    35.4 (17.3)   33.4 (15.5)   35.9 (17.6)  <0.001
        sex, n (%)                                                 <0.001
          f             12,152 (48.8)  2,838 (39.4)  9,314 (51.0)
          m             13,853 (51.2)  4,753 (60.6)  9,100 (49.0)
        <BLANKLINE>
        The groups are by seatbelt. Counts are of rows, and are not weighted. The other figures are
        weighted. Percentages are within each column, among those who have a value.
        The p-values are design-based: a Wald test for means, Rao and Scott's test for percentages.
    """
    names, medians, groups = (
        as_names(*each) for each in (("variables", variables), ("median", median), ("by", by))
    )
    _check_options(names, medians, groups, percent, tests)
    label, estimator = registry.resolve(method)
    designs = completed_designs(design, imputations)
    captions = design._captions.with_labels(labels, names + groups)
    sources = [(each._data, each._survey.rows) for each in designs]
    check_expressions(names + groups, design._data, design._survey)
    describer = Describer(
        surveys=[each._survey for each in designs],
        extras=lambda k, rows: extras_for(designs[k]._data, [estimator], rows),
        groups=category_column(groups[0], sources) if groups else None,
        label=label,
        method=estimator,
        options=Options(seed=seed_sequence(0)),
        within_levels=percent == "row",
        tests=bool(groups) and tests is not False,
    )
    described = []
    for name in names:
        column = variable_column(
            name, sources, "a median" if name in medians else "", design._made_by(name)
        )
        described.append(describer.describe(column, median=name in medians))
    warn(*warnings_of(described))
    return description_table(described, describer, captions)


def _check_options(
    names: list[str], medians: list[str], groups: list[str], percent: DescribePercent, tests: Any
) -> None:
    check_choice("percent", percent, DescribePercent)
    if tests is not None:
        check_flag("tests", tests)
    if not names:
        raise SvytrimError(f"{option('variables')} is empty. Name at least one column.")
    if others := [name for name in medians if name not in names]:
        raise SvytrimError(
            f"{option('median')} names {listing(others)}. Add that to the variables too."
        )
    if len(groups) > 1:
        raise SvytrimError(
            f"{option('by')} takes one column. For the groups of two, write "
            f"'interaction({groups[0]}, {groups[1]})'."
        )
    if not groups:
        refuse_unused(
            f"a table without {option('by')}",
            percent=None if percent == "column" else percent,
            tests=tests or None,
        )
