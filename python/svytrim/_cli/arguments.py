"""The commands and their options."""

import argparse
from typing import Any, get_args

from .. import __version__
from .._checks.choices import (
    CalibrationFunction,
    CrosstabPercent,
    Interval,
    LonelyPsu,
    MadeType,
    MarginContrast,
    NoAnswer,
    SuppliedType,
)
from .._estimators.registry import NAMED
from .._estimators.table_kinds import KINDS
from .._model.families import FAMILY_NAMES

# The options that describe a reference survey too, after "--reference-".
REFERENCE = (
    "weights",
    "strata",
    "psu",
    "fpc",
    "lonely_psu",
    "replicates",
    "replicate_type",
    "rho",
    "assign",
    "subset",
)
_METHODS = f"""A METHOD is one of the names
  {", ".join(NAMED)}
or a method with options, written as in Python:
  "Trim(cap=5)"  "Trim(rule='naep', within='region')"  "PredictWeights('~ y + age')"
  "Pool(fraction=0.1, weight_strata=5)"  "Smooth('laplace', draws=5000)"

A FORMULA and a --subset are code, as in R: run only those that you trust."""


def _file_options(command: Any) -> None:
    add = command.add_argument_group(
        "reading the file (needed only where it is ambiguous)"
    ).add_argument
    add("--columns", action="append", metavar="COLUMN", help="read only this column; repeatable")
    add("--encoding", help="such as cp1250")
    add("--sep", help="the character between cells, or 'tab'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    add("--skip", type=int, metavar="N", help="lines above the column names")
    add("--sheet", help="a spreadsheet's sheet, or one of an R file's tables")
    add("--missing", action="append", metavar="VALUE", help="a cell that means missing; repeatable")
    add("--text", action="append", metavar="COLUMN", help="keep a column as text; repeatable")
    add(
        "--no-labels",
        dest="labels",
        action="store_const",
        const=False,
        help="keep labelled columns' codes",
    )


def _design_options(command: Any, weights_required: bool) -> None:
    add = command.add_argument_group("design").add_argument
    without = "; with --psu, --strata or --fpc they may be left out" if weights_required else ""
    add("--weights", metavar="COLUMN", help=f"sampling weights, or 1 for none yet{without}")
    for name, what in (
        ("strata", "strata"),
        ("psu", "sampling units"),
        ("fpc", "population counts or sampling fractions"),
    ):
        add(f"--{name}", action="append", metavar="COLUMN", help=f"{what}; repeat for later stages")
    add(
        "--lonely-psu",
        choices=get_args(LonelyPsu),
        help="for a stratum with one PSU (default: fail)",
    )
    add(
        "--assign",
        action="append",
        metavar="NAME=EXPRESSION",
        help='a new column, such as "adult=age >= 20"; repeatable',
    )
    add("--subset", metavar="CONDITION", help='a domain, such as "age >= 20"')
    add = command.add_argument_group("replicates").add_argument
    add(
        "--replicates",
        metavar="PATTERN",
        help='the file\'s replicate weights, such as "REPWT[0-9]+"',
    )
    add("--replicate-type", choices=get_args(SuppliedType), help="their type")
    add("--scale", type=float, help="their scale, in place of the type's")
    add(
        "--rscales", type=float, nargs="+", metavar="X", help="one factor, or one to each replicate"
    )
    add(
        "--factors",
        dest="combined",
        action="store_const",
        const=False,
        help="they multiply the sampling weight",
    )
    add(
        "--make-replicates",
        choices=get_args(MadeType),
        help="make them from the PSUs",
    )
    add("--count", type=int, metavar="N", help="bootstrap replicates, or jackknife groups")
    add(
        "--replicate-seed",
        type=int,
        metavar="N",
        help="for the bootstrap and the groups (default: 0)",
    )
    add("--replicate-df", type=int, metavar="N", help="the most degrees of freedom that they have")
    add("--rho", type=float, help="Fay's factor")
    add("--mse", action="store_const", const=True, help="centre on the full-sample estimate")
    _nonresponse_options(command)
    _calibration_options(command)
    _reference_options(command)


def _nonresponse_options(command: Any) -> None:
    add = command.add_argument_group("nonresponse").add_argument
    add("--respondent", metavar="CONDITION", help="adjust for the rows that do not meet it")
    add("--response-by", action="append", metavar="COLUMN", help="in its classes; repeatable")
    add("--response-model", metavar="TERMS", help='or by a logistic model, such as "age + region"')
    add("--response-classes", type=int, metavar="N", help="classes to make from that model")
    add("--ineligible", metavar="CONDITION", help="the cases that are outside the population")
    add("--unknown", metavar="CONDITION", help="the cases of unknown eligibility")


def _reference_options(command: Any) -> None:
    add = command.add_argument_group("a survey that gives the targets").add_argument
    add(
        "--reference", metavar="FILE", help="for --rake-on or --calibrate; its error is allowed for"
    )
    add(
        "--rake-on",
        action="append",
        metavar="COLUMNS",
        help="one of its margins, such as region, or sex,age for their combinations; repeatable",
    )
    for name in REFERENCE:
        own = command._option_string_actions[flag := "--" + name.replace("_", "-")]
        add(
            f"--reference{flag[1:]}",
            action=type(own),
            type=own.type,
            choices=own.choices,
            metavar=own.metavar or "VALUE",
            help=f"as {flag}, for that survey",
        )


def _calibration_options(command: Any) -> None:
    add = command.add_argument_group("calibration").add_argument
    add(
        "--margin",
        action="append",
        metavar="FILE",
        help="targets to rake to: a table of cells with a column 'total', or of several margins with "
        "the columns 'variable', 'level' and 'total'; repeatable",
    )
    add("--cap", type=float, help="in a raking, the greatest weight in multiples of the mean")
    add("--floor", type=float, help="in a raking, the least weight in multiples of the mean")
    add(
        "--rake-missing",
        choices=get_args(NoAnswer),
        help="rows that lack a margin's answer (default: refuse)",
    )
    add("--rake-within", metavar="COLUMN", help="rake each of its groups on its own")
    add(
        "--rake-subset", metavar="CONDITION", help="rake these rows alone, and leave out the others"
    )
    add("--calibrate", metavar="FORMULA", help='such as "~ region + age"')
    add("--totals", metavar="FILE", help="its totals: a table with the columns 'term' and 'total'")
    add(
        "--function",
        choices=get_args(CalibrationFunction),
        help="default: linear, or logit with --bounds",
    )
    add("--bounds", type=float, nargs=2, metavar=("LOW", "HIGH"), help="on the calibration factor")


def _effect_options(command: Any) -> None:
    group = command.add_argument_group("in place of the coefficients")
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--margins",
        nargs="?",
        const="",
        metavar="COLUMN",
        help="mean predictions, with everyone at each of its levels",
    )
    add("--slopes", metavar="COLUMN", help="its average marginal effect")
    add(
        "--combine",
        action="append",
        metavar="TERM=WEIGHT",
        help='a contrast of coefficients, such as "g[T.b]=1"; repeat for each',
    )
    add("--statistics", action="store_const", const=True, help="R squared and AIC")
    add = group.add_argument
    add("--by", action="append", metavar="COLUMN", help="subgroups to average within; repeatable")
    add(
        "--at",
        action="append",
        metavar="COLUMN=VALUE",
        help="set a covariate; repeat for each value",
    )
    add("--contrast", choices=get_args(MarginContrast), help="of the margins, against the first")
    add("--time", type=float, help="for a Cox model, the risk is of an event by then")


def _command(commands: Any, name: str, summary: str, example: str) -> Any:
    command = commands.add_parser(
        name,
        help=summary,
        description=f"{summary[0].upper()}{summary[1:]}.\n\nExample:\n  svytrim {name} {example}",
        usage=f"svytrim {name} "
        + {
            "weights": "FILE",
            "table": "FILE VARIABLE...",
            "simulate": "(SCENARIO | FILE FORMULA)",
        }.get(name, "FILE FORMULA")
        + " [options]",
        epilog=_METHODS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # an abbreviation would break when an option is added
    )
    add = command.add_argument
    add(
        "file",
        metavar="FILE",
        nargs="?" if name == "simulate" else None,
        help="CSV, Excel, Parquet, SAS, Stata, SPSS or R; or - for standard input",
    )
    if name == "weights":
        add("--formula", help="for the MSE rule, the model whose error it minimises")
    elif name == "table":
        add(
            "variables",
            metavar="VARIABLE",
            nargs="+",
            help='a column, or an expression such as "bmi >= 30"',
        )
    else:
        add(
            "formula",
            metavar="FORMULA",
            nargs="?" if name == "simulate" else None,
            help='such as "y ~ age + factor(sex)"',
        )
    if name != "weights":
        add("--seed", type=int, help="for draws, MCMC and simulation")
        add("--n-jobs", type=int, metavar="N", help="workers; -1 uses every core")
    if name != "table":
        add(
            "--family",
            type=str.lower,
            choices=FAMILY_NAMES,
            metavar="FAMILY",
            help=f"{', '.join(FAMILY_NAMES)} (default: gaussian)",
        )
        add(
            "--link",
            help="such as identity, logit, probit or log (default: the usual one)",
        )
    if name in ("compare", "simulate"):
        add(
            "--method",
            dest="methods",
            action="append",
            metavar="METHOD",
            help="repeatable (default: the main ones)",
        )
    else:
        add(
            "--method",
            help="a cap, auto, or a trimming method" if name == "weights" else "default: auto",
        )
    if name in ("fit", "simulate"):
        add(
            "--interval",
            choices=get_args(Interval),
            help="for auto, pooling and smoothing; directed is for auto alone (default: calibrated)",
        )
    if name in ("fit", "compare", "table"):
        add(
            "--imputation",
            action="append",
            metavar="FILE",
            help="a completed table; repeat for each",
        )
        add(
            "--plausible",
            action="append",
            metavar="NAME=COLUMNS",
            help="plausible values, such as math=PV1MATH,PV2MATH; repeatable",
        )
    add(
        "--format",
        choices=["table", "csv", "json"],
        default="table",
        help="of the output (default: table)",
    )
    add("--plot", metavar="FILE", help="also save a plot, as .png, .pdf or .svg")
    if name != "weights":
        laid_out = "; or laid out for a report, as .docx, .xlsx, .html, .tex or .md"
        add(
            "--output",
            metavar="FILE",
            help="also write the result's table as .csv" + laid_out * (name in ("fit", "table")),
        )
        add("--terms", action="append", metavar="TERM", help="plot only this term; repeatable")
    if name in ("fit", "table"):
        add(
            "--as-percent",
            action="store_const",
            const=True,
            help="in that layout and in the plot, show shares and risks as percentages",
        )
    add("--force", action="store_true", help="replace an existing output file, but never an input")
    _design_options(command, name != "simulate")
    _file_options(command)
    return add


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="svytrim",
        description="Survey regression in which the data decide how far to trim the weights.",
        epilog="Results go to standard output and messages to standard error.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"svytrim {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    design = "--weights w --strata stratum --psu psu"
    add = _command(commands, "fit", "fit a regression", f'data.csv "y ~ age" {design}')
    add("--df", type=float, help="degrees of freedom, in place of the design's")
    add(
        "--small-sample",
        action="store_const",
        const=True,
        help="Bell-McCaffrey variances and degrees of freedom",
    )
    add("--level", type=float, help="of the intervals (default: 0.95)")
    add("--exponentiate", action="store_const", const=True, help="give odds, rate or hazard ratios")
    _effect_options(commands.choices["fit"])
    _command(commands, "compare", "compare methods on one model", f'data.csv "y ~ age" {design}')
    example = f'data.csv "bmi >= 30" --by sex --by race {design}'
    add = _command(
        commands, "table", "give means, shares, totals or quantiles by subgroup", example
    )
    add("--by", action="append", metavar="COLUMN", help="a column or expression; repeatable")
    add(
        "--statistic",
        choices=[*KINDS, "median", "describe", "banner"],
        default="mean",
        help="default: mean, which of a category is its shares; describe makes a paper's Table 1, "
        "and banner a pollster's",
    )
    add("--denominator", metavar="COLUMN", help="of a ratio")
    add("--q", action="append", type=float, help="of a quantile; repeatable (default: 0.5)")
    add("--times", type=float, nargs="+", metavar="T", help="at which to report survival")
    add("--standardize", metavar="FILE", help="for means: a table of bands, with a column 'total'")
    add("--percent", choices=get_args(CrosstabPercent), help="for a crosstab, or for describe")
    add(
        "--median",
        action="append",
        metavar="VARIABLE",
        help="for describe, in place of its mean; repeatable",
    )
    add("--smd", action="store_const", const=True, help="for describe: standardised differences")
    add("--level", type=float, help="of the intervals (default: 0.95)")
    example = (
        "poll.csv --weights 1 --margin targets.csv --method auto --outcome vote \\\n"
        "    --output weights.dta --keep id --audit audit.html"
    )
    add = _command(
        commands, "weights", "rake and trim weights, audit them, and write them", example
    )
    add(
        "--outcome",
        dest="outcomes",
        action="append",
        metavar="COLUMN",
        help="an estimate that --method auto protects, and that the audit shows; repeatable",
    )
    add("--by", action="append", metavar="COLUMN", help="adds the outcomes' subgroups; repeatable")
    add("--audit", metavar="FILE", help="write an audit of the weighting, as .html")
    add(
        "--output",
        metavar="FILE",
        help="write the weights and any replicates: .csv, .parquet, .dta or .sav",
    )
    add("--keep", action="append", metavar="COLUMN", help="copy a column to it; repeatable")
    add(
        "--scale-to",
        metavar="TOTAL",
        help="the sum of the written weights, or 'mean' for a mean of 1",
    )
    add("--drop-zero", action="store_const", const=True, help="leave out the rows with no weight")
    add(
        "--with-design",
        action="store_const",
        const=True,
        help="give a CSV file the design's columns and declaration, as the other formats have",
    )
    add = _command(
        commands, "simulate", "try methods over repeated samples", "elliott-7/v=3 --seed 1"
    )
    add("--list", action="store_true", help="list the papers' scenarios")
    add("--samples", type=int, metavar="N", help="default: 200")
    add(
        "--n",
        type=int,
        help="units to draw. With --weights FILE is a survey to resample; without, a population",
    )
    add("--size", metavar="COLUMN", help="with --n, draw in proportion to this")
    commands.add_parser("demo", help="show the gain, and a fit, on US crash data (NASS CDS)")
    return top
