"""`side_by_side`: several fits, or several sets of estimates, in one table."""

from collections.abc import Mapping, Sequence
from typing import cast

import pandas as pd

from .._checks.errors import SvytrimError, check_count, check_flag, refuse_unused
from .._results import joining
from .._results.estimates import Estimates
from .._results.fit import Fit
from .._results.formatted import FormattedTable
from .._results.model_rows import variables_in
from .._results.presented import labelled_in

Result = Fit | Estimates


def side_by_side(
    results: Mapping[str, Result | Sequence[Result]],
    *,
    exponentiate: bool = False,
    percent: bool = False,
    digits: int | None = None,
    level: float = 0.95,
    terms: Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
) -> FormattedTable:
    """Put several fits, or several sets of estimates, in the columns of one table.

    Lines with the same label share a row, and a result that lacks a line leaves it blank.

    Args:
        results: A dict from each column's heading to a `Fit`, or from each to an `Estimates` object. A
            list of results shares one column, as do the crude models of one covariate each. Their
            intercepts are left out. An estimate for everyone can share a column with those by subgroup.
        exponentiate: If True, show odds, rate or hazard ratios, and leave out the intercept. The default
            is False.
        percent: If True, estimates that are shares, risks or their differences are shown as percentages
            or points. Any others stay as they are. The default is False.
        digits: The number of decimals. By default they are chosen as in each result's own table.
        level: The confidence level of the intervals. The default is 0.95.
        terms: For fits, the terms to show, named as in `Fit.wald_test`. Each must be in at least one of
            them. By default all are shown.
        labels: A dict from a variable to the label to print. By default a variable has the label from
            its file if there is one, and otherwise its name.

    Returns:
        A `FormattedTable`, which you can print or save. Its `tidy` names each row's `result`.

    Examples:
        >>> design = svt.Design(svt.datasets.nass_cds(), "weight", psu="psu", method="weighted")
        >>> crude = [svt.fit(f"dead ~ {x}", design, "binomial") for x in ("seatbelt", "sex")]
        >>> adjusted = svt.fit("dead ~ seatbelt + sex", design, "binomial")
        >>> print(svt.side_by_side({"Crude": crude, "Adjusted": adjusted}, exponentiate=True, digits=2))
                  ------------- Crude -------------  ------------ Adjusted -----------
                  Odds ratio (95% interval)       p  Odds ratio (95% interval)       p
        ------------------------------------------------------------------------------
        seatbelt
          none                    reference                          reference
          belted        0.16 (0.13 to 0.21)  <0.001        0.17 (0.13 to 0.21)  <0.001
        sex
          f                       reference                          reference
          m             1.49 (1.20 to 1.84)  <0.001        1.24 (1.01 to 1.52)   0.038
        <BLANKLINE>
        The event is dead = dead. 26,005 rows. The design's weights were used in full.
    """
    columns = _columns(results)
    every = [own for column in columns.values() for own in column]
    check_flag("percent", percent)
    if digits is not None:
        check_count("digits", digits, 0, 12)
    chosen = dict(zip(every, _labels_for(every, labels), strict=True))
    if isinstance(every[0], Fit):
        refuse_unused("fits", percent=percent or None)
        wanted = dict(zip(every, _terms_for(cast(list[Fit], every), terms), strict=True))
    else:
        refuse_unused("estimates", terms=terms)
    has_shares = any(own._heading.is_share for own in every)

    def table_of(own: Result, column: list[Result]) -> FormattedTable | None:
        if isinstance(own, Estimates):
            shown = percent and (own._heading.is_share or not has_shares)  # which it then refuses
            by_cell = any(other._index.nlevels > 1 for other in column)
            return own._formatted(level, exponentiate, shown, chosen[own], digits, by_cell)
        if wanted[own] == []:
            return None
        rows = own._rows(wanted[own], chosen[own], exponentiate or len(column) > 1)
        return own._table(rows, level, exponentiate, chosen[own], digits=digits, compact=True)

    layouts, numbers = {}, []
    for name, column in columns.items():
        if not (tables := list(filter(None, (table_of(own, column) for own in column)))):
            raise SvytrimError(
                f"No fit under {name!r} has any of the terms. Leave that column out."
            )
        layouts[name] = joining.stacked(name, [own._layout for own in tables])
        for found in (own.tidy() for own in tables):
            found.insert(0, "result_" if "result" in found else "result", name)
            numbers.append(found)
    return FormattedTable(joining.beside(layouts), pd.concat(numbers, ignore_index=True))


def _columns(results: object) -> dict[str, list[Result]]:
    given = results.items() if isinstance(results, Mapping) else ()
    columns = {str(k): list(own) if isinstance(own, list | tuple) else [own] for k, own in given}
    kinds = {type(own) for column in columns.values() for own in column or [None]}
    if kinds not in ({Fit}, {Estimates}):
        raise SvytrimError(
            "side_by_side takes a dict from headings to results, such as {'Crude': one, 'Adjusted': other}. "
            "They must all be fits, or all be estimates."
        )
    for name, column in columns.items():
        fits = (own._context for own in column if isinstance(own, Fit))
        if len({getattr(own.recipe.formula.response, "text", "") for own in fits}) > 1:
            raise SvytrimError(
                f"The fits under {name!r} have different responses. Give each a column of its own."
            )
    return columns


def _labels_for(
    results: list[Result], labels: Mapping[str, str] | None
) -> list[Mapping[str, str] | None]:
    """Each result's own. A label that none of them knows goes to all, which refuse it."""
    if not isinstance(labels, Mapping):
        return [labels] * len(results)
    known = [
        own._heading.captions.names(
            variables_in(own._context) if isinstance(own, Fit) else labelled_in(own._index)
        )
        for own in results
    ]
    return [
        {k: v for k, v in labels.items() if k in own or not any(k in other for other in known)}
        for own in known
    ]


def _terms_for(fits: list[Fit], terms: Sequence[str] | None) -> list[list[str] | None]:
    """Those that each has."""
    if terms is None:
        return [None] * len(fits)
    names = [terms] if isinstance(terms, str) else list(terms)
    found = [[name for name in names if len(fit._context.matching(name))] for fit in fits]
    if lacking := [name for name in names if not any(name in own for own in found)]:
        fits[-1]._context.positions(lacking)  # it refuses them
    return list(found)
