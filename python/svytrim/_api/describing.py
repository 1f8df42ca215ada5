"""`describe` and `banner`: a paper's Table 1, and a pollster's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from .._algebra.arrays import Column
from .._checks.choices import DescribePercent
from .._checks.errors import (
    SvytrimError,
    check_choice,
    check_count,
    check_flag,
    listing,
    refuse_unused,
    warn,
)
from .._checks.messages import option
from .._estimators import registry
from .._estimators.method import Method
from .._inference.analysis import Options, seed_sequence
from .._inference.description import Describer, warnings_of
from .._input.variables import Names, Source, as_names, category_column, variable_column
from .._results.banner import banner_table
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
    smd: bool = False,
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
        smd: If True, add each variable's absolute standardised difference between the groups. With more
            than two, it is the mean over their pairs. The default is False.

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
    _check_options(names, medians, groups, percent, tests, smd)
    designs = completed_designs(design, imputations)
    captions = design._captions.with_labels(labels, names + groups)
    check_expressions(names + groups, design._data, design._survey)
    describer = replace(
        _describer(designs, groups[0] if groups else None, method),
        within_levels=percent == "row",
        tests=bool(groups) and tests is not False,
        smd=smd,
    )
    described = [
        describer.describe(_column(name, designs, name in medians), median=name in medians)
        for name in names
    ]
    warn(*warnings_of(described))
    return description_table(described, describer, captions)


@clocked("Tabulating")
def banner(
    questions: str | Sequence[str],
    design: Design,
    *,
    by: str | Sequence[str],
    digits: int = 0,
    labels: Mapping[str, str] | None = None,
    method: str | Method = "weighted",
    imputations: Imputations | None = None,
) -> FormattedTable:
    """Make a pollster's banner, with questions down the side and variables across the top.

    A category has a line for each level's percentage of the column, and a logical or 0/1 variable has
    one such line. Any other number has its mean. Each question uses all the rows that have it, and its
    last line gives their number in each column.

    Args:
        questions: A column or expression, or a list of them. For numbers that stand for categories,
            write `"factor(q1)"`.
        design: The sample, as a `Design`.
        by: A column or expression, or a list of them. Each in turn gives a column to each of its levels,
            after the total. They are not crossed.
        digits: The percentages' decimals. The default is 0.
        labels: A dict from a variable to the label to print. By default a variable has the label from
            its file if there is one, and otherwise its name.
        method: What to do with the weights, as in `fit`. Here the default is `"weighted"`, because a
            banner's columns must add up to its total.
        imputations: Completed tables or plausible values, as in `fit`. By default there are none.

    Returns:
        A `FormattedTable`, which you can print or save. Its `tidy` has the intervals too.

    Examples:
        >>> poll = svt.Design(svt.datasets.poll(), weights=1)
        >>> raked = poll.rake({"age": {"18-34": 29, "35-54": 33, "55+": 38}})
        >>> print(svt.banner(["vote", "approves"], raked, by=["sex", "age"]))
                            --- sex ----  ------ age ------
                     Total  female  male  18-34  35-54  55+
        ---------------------------------------------------
        vote, %
          Ames          51      53    48     53     53   49
          undecided      8       8     8     6*      9    9
          Brook         41      39    43     42     38   43
          Base       1,200     741   459    156    329  715
        approves, %
          Yes           55      57    51     57     57   51
          Base       1,200     741   459    156    329  715
        <BLANKLINE>
        The figures are weighted. Each base counts the rows that answered the question, without weights. The
        total includes any rows that lack a group.
        * Unreliable: it fails NCHS's standards for presenting proportions.
    """
    names, groups = as_names("questions", questions), as_names("by", by)
    check_count("digits", digits, 0, 12)
    for argument, given in ("questions", names), ("by", groups):
        if not given:
            raise SvytrimError(f"{option(argument)} is empty. Name at least one column.")
    designs = completed_designs(design, imputations)
    captions = design._captions.with_labels(labels, names + groups)
    check_expressions(names + groups, design._data, design._survey)
    columns = [_column(name, designs, False) for name in names]
    describers = [_describer(designs, name, method) for name in (None, *groups)]
    found = [[each.describe(column, median=False) for column in columns] for each in describers]
    warn(*warnings_of([own for each in found for own in each]))
    return banner_table(found, describers, captions, digits)


def _sources(designs: list[Design]) -> list[Source]:
    return [(each._data, each._survey.rows) for each in designs]


def _column(name: str, designs: list[Design], median: bool) -> Column:
    return variable_column(name, _sources(designs), "a median" * median, designs[0]._made_by(name))


def _describer(designs: list[Design], by: str | None, method: str | Method) -> Describer:
    label, estimator = registry.resolve(method)
    return Describer(
        surveys=[each._survey for each in designs],
        extras=lambda k, rows: extras_for(designs[k]._data, [estimator], rows),
        groups=category_column(by, _sources(designs)) if by else None,
        label=label,
        method=estimator,
        options=Options(seed=seed_sequence(0)),
        within_levels=False,
        tests=False,
    )


def _check_options(
    names: list[str],
    medians: list[str],
    groups: list[str],
    percent: DescribePercent,
    tests: Any,
    smd: bool,
) -> None:
    check_flag("smd", smd)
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
            smd=smd or None,
        )
