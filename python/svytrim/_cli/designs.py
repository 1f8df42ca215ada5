"""From the command line's options to a design, and through each step of its weighting."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .. import Design, Population, Replicates
from .._api.opening import Opened, open_file
from .._checks.errors import SvytrimError, listing
from .._checks.messages import worded_in
from .._running.parallel import clocked
from .arguments import REFERENCE
from .columns import words_in_use
from .inputs import READING, flag, given, named, numbered, reading, refuse, syntax, table
from .totals import check_readable, margin_totals, term_totals

_SUPPLIED = ("replicate_type", "scale", "rscales", "combined")
_RAKING = ("cap", "floor", "rake_missing", "rake_within", "rake_subset")
# Options, and those of which they need one.
_NEEDS = (
    ((*_SUPPLIED, "replicate_df"), ("replicates",)),
    (("count", "replicate_seed"), ("make_replicates",)),
    (("rho", "mse"), ("replicates", "make_replicates")),
    (
        ("response_by", "response_model", "response_classes", "ineligible", "unknown"),
        ("respondent",),
    ),
    (("totals", "function", "bounds"), ("calibrate",)),
    (_RAKING, ("margin", "rake_on")),
    (("rake_on", *(f"reference_{name}" for name in REFERENCE)), ("reference",)),
    (("reference",), ("rake_on", "calibrate")),
)
SURVEY_ONLY = (
    *("weights", "fpc", "lonely_psu", "subset", "assign"),
    *(name for names, needed in _NEEDS for name in (*needed, *names)),
)


@clocked("Preparing")
def design(args: Namespace) -> Design:
    """Columns are assigned first. Then come nonresponse, raking, calibration and the subset."""
    _check(args)
    made = _declared(args)
    reference = None if args.reference is None else _reference(args)
    if args.respondent is not None:
        made = _respondents(args, made)
    if given(args, "margin", "rake_on"):
        margins = _margins(args, made, reference)
        if args.rake_subset is not None:
            made = made.subset(args.rake_subset)
        made = made.rake(
            margins,
            missing=args.rake_missing or "refuse",
            within=args.rake_within,
            **given(args, "cap", "floor"),
        )
    if args.calibrate is not None:
        totals = reference if args.totals is None else term_totals(args, args.totals)
        made = made.calibrate(args.calibrate, totals, **given(args, "function", "bounds"))
    return made if args.subset is None else made.subset(args.subset)


def _check(args: Namespace) -> None:
    """Before any survey is read, which can be slow."""
    _refuse_unused(args)
    for path in args.margin or ():
        if args.command == "fit" and not Path(path).expanduser().exists():
            raise SvytrimError(
                f"There is no file {path!r}. --margin takes a file of totals to rake to. For a "
                f"variable's predictive margins, write --margins {path}."
            )
        check_readable(args, path)
    if args.calibrate is not None and not given(args, "totals", "reference"):
        raise SvytrimError(
            "--calibrate needs --totals, a table of each term's total, or a survey in --reference."
        )
    if args.totals is not None:
        check_readable(args, args.totals)
        if args.rake_on is None:
            refuse(args, "with --totals, unless --rake-on names its margins", "reference")


def _refuse_unused(args: Namespace) -> None:
    for names, needed in _NEEDS:
        if not given(args, *needed):
            refuse(args, f"without {' or '.join(map(flag, needed))}", *names)


def _declared(args: Namespace) -> Design:
    """The survey as it was drawn, with its new columns and its replicates."""
    options, supplied = given(args, "rho", "mse"), None
    if args.replicates is not None:
        if args.replicate_type is None:
            raise SvytrimError("--replicates needs --replicate-type. See the survey's guide.")
        supplied = Replicates(
            args.replicates,
            args.replicate_type,
            df=args.replicate_df,
            **options,
            **given(args, *_SUPPLIED[1:]),
        )
    columns = given(args, "weights", "strata", "psu", "fpc", "lonely_psu")
    rows, on_disk = open_file(
        args.file, reading(args), supplied, str(args.weights), words_in_use(args)
    )
    if args.weights == "1" and "1" not in rows:
        columns["weights"] = 1
    made = Design(Opened(numbered(rows), on_disk), replicates=supplied, **columns)
    for name, text in named(args, "plausible"):  # the first stands in, for --assign and --subset
        if name not in made._data:
            made = made.assign(**{name: f"`{text.split(',')[0].strip()}`"})
    for name, expression in named(args, "assign"):
        made = made.assign(**{name: expression})
    if args.make_replicates is None:
        return made
    return made.with_replicates(
        args.make_replicates, count=args.count, seed=args.replicate_seed, **options
    )


def _respondents(args: Namespace, sample: Design) -> Design:
    renamed = {name: f"response_{name}" for name in ("by", "model", "classes")}
    options = {name: getattr(args, own) for name, own in renamed.items()}
    with worded_in(syntax(args, **renamed)):
        return sample.nonresponse(
            args.respondent, **options, **given(args, "ineligible", "unknown")
        )


def _reference(args: Namespace) -> Design:
    """The survey that gives the targets. Its options are the main survey's, under other names."""
    if args.reference_weights is None:
        raise SvytrimError("--reference needs --reference-weights. Give 1 if it has none.")
    own = dict.fromkeys(vars(args)) | {
        name: getattr(args, f"reference_{name}") for name in REFERENCE
    }
    own["file"] = args.reference
    # The options that name the columns which it is to give.
    columns = given(args, "rake_on", "rake_within", *(() if args.totals else ("calibrate",)))
    with _in_the_reference():
        _refuse_unused(Namespace(**own))
        made = _declared(Namespace(**own | columns))
        return made if args.reference_subset is None else made.subset(args.reference_subset)


@contextmanager
def _in_the_reference() -> Iterator[None]:
    try:
        yield
    except SvytrimError as error:
        raise SvytrimError(
            f"In the reference, whose flags start with --reference-: {error}"
        ) from None


def _margins(args: Namespace, made: Design, reference: Design | None) -> dict[Any, Any]:
    found = [own for path in args.margin or () for own in margin_totals(args, path, made._data)]
    if reference is not None and args.rake_on:
        wanted = [tuple(name.strip() for name in text.split(",")) for text in args.rake_on]
        if args.rake_within is not None:
            wanted = [tuple(dict.fromkeys((args.rake_within, *own))) for own in wanted]
        with _in_the_reference():
            found += reference.margins(wanted).values()
    keys = [tuple(totals.index.names) for totals in found]
    for twice in (own for own in keys if keys.count(own) > 1):
        raise SvytrimError(f"The targets for {listing(twice)} are given twice. Give them once.")
    return dict(zip(keys, found, strict=True))


def population(args: Namespace) -> str | Design | Population:
    if args.file is None:
        raise SvytrimError("Give a scenario (see --list), or a file and a formula.")
    if args.formula is None:
        refuse(
            args,
            "to a scenario; a file needs a FORMULA",
            *SURVEY_ONLY,
            *READING,
            "strata",
            "psu",
            "n",
            "size",
        )
        return args.file
    if args.n is None or (args.weights is not None and args.size is None):
        refuse(args, "without --n", "size")
        return design(args)
    refuse(args, "to a population, which --n makes of the file", *SURVEY_ONLY)
    stages = given(args, "strata", "psu")
    if any(len(columns) > 1 for columns in stages.values()):
        raise SvytrimError("A population is sampled in one stage. Give --strata and --psu once.")
    return Population(
        table(args, args.file), args.n, size=args.size, **{k: v[0] for k, v in stages.items()}
    )
