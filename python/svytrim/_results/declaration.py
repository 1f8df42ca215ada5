"""The code that declares a design again from its written file, in Python and in R."""

import json
import textwrap
from dataclasses import dataclass, field

import numpy as np

from .._design.replicates import ReplicateSet

IN_SUBSET, AT_BOUND = "in_subset", "at_bound"
REPLICATE_PATTERN = "replicate_[0-9]+"
_R_READERS = {
    ".parquet": "arrow::read_parquet",
    ".dta": "haven::read_dta",
    ".sav": "haven::read_sav",
}


@dataclass(frozen=True, kw_only=True)
class Declaration:
    file: str
    weights: str
    stages: dict[str, list[str]]  # the columns of strata, psu and fpc
    lonely_psu: str
    replicates: ReplicateSet | None
    df: int | None  # where the replicates' rank would overstate it
    in_subset: str | None  # the column that marks the domain
    targets: list[tuple[str, ...]]  # of a raking that is to be declared
    raking: dict[str, object] = field(default_factory=dict)  # its options
    text: list[str]  # the columns that only look like numbers
    remarks: list[str]

    def __str__(self) -> str:
        about = (f"The survey design of {self.file}", *self.remarks)
        parts = [textwrap.fill(each, 100) for each in about]
        parts += ["In Python:", _indented(self._python()), "In R:", _indented(self._r())]
        if self.replicates is not None:
            parts += [
                "On the command line:",
                _indented([f"--weights {self.weights} {flags(self.replicates, self.df)}"]),
            ]
        return "\n\n".join(parts) + "\n"

    @property
    def _suffix(self) -> str:
        return "." + self.file.rpartition(".")[2].lower()

    def _python(self) -> list[str]:
        options = [
            f"{role}={own[0] if len(own) == 1 else own!r}"
            for role, own in self.stages.items()
            if own
        ]
        if self.replicates is not None:
            given = f"rscales=[{', '.join(_scales(self.replicates))}], mse={self.replicates.mse}"
            given += f", df={self.df}" if self.df else ""
            options = [f"replicates=svt.Replicates({REPLICATE_PATTERN!r}, 'other', {given})"]
        elif self.lonely_psu != "fail":
            options.append(f"lonely_psu={self.lonely_psu!r}")
        text = f", text={self.text!r}" if self.text and self._suffix == ".csv" else ""
        lines = [
            "import svytrim as svt",
            f"rows = svt.read({self.file!r}{text})",
            f"design = svt.Design({', '.join(['rows', repr(self.weights), *options])})",
        ]
        if self.targets:
            margins = [own[0] if len(own) == 1 else own for own in self.targets]
            within = f", within={self.raking['within']!r}" if "within" in self.raking else ""
            given = "".join(f", {name}={value!r}" for name, value in self.raking.items())
            lines.append(f"design = design.rake(design.margins({margins!r}{within}){given})")
        if self.in_subset:
            lines.append(f"design = design.subset('{self.in_subset} == 1')")
        return lines

    def _r(self) -> list[str]:
        lines = ["library(survey)", f"rows <- {self._r_reading()}"]
        if self.replicates is not None:
            lines.append(
                f'design <- svrepdesign(data = rows, weights = ~{self.weights}, type = "other", '
                f'repweights = "^{REPLICATE_PATTERN}$", scale = 1, combined.weights = TRUE, '
                f"rscales = rep_len(c({', '.join(_scales(self.replicates))}), {len(self.replicates)}), "
                f"mse = {str(self.replicates.mse).upper()})"
            )
        else:
            if self.lonely_psu != "fail":
                lines.append(f'options(survey.lonely.psu = "{self.lonely_psu}")')
            roles = {
                "ids": self.stages["psu"],
                "strata": self.stages["strata"],
                "fpc": self.stages["fpc"],
            }
            given = [
                f"{role} = ~{' + '.join(map(_r_name, own)) or 1}"
                for role, own in roles.items()
                if own or role == "ids"
            ]
            given += [f"weights = ~{self.weights}", "nest = TRUE", "data = rows"]
            lines.append(f"design <- svydesign({', '.join(given)})")
        if self.targets:
            held = ""
            if self.raking.keys() & {
                "cap",
                "floor",
            }:  # the rows at a bound took no part in the adjustment
                held = f", variance = 1 + 1e12 * design$variables${AT_BOUND}"
            cells = (f"factor(paste({', '.join(map(_r_name, own))}))" for own in self.targets)
            lines += [
                "# These lines declare the raking, and change no weight.",
                f"design <- subset(design, {self.weights} > 0)",
                f"x <- model.matrix(~ {' + '.join(cells)}, design$variables)",
                "x <- x[, with(qr(x), pivot[seq_len(rank)]), drop = FALSE]",
                'colnames(x) <- paste0(".x", seq_len(ncol(x)))',
                "design$variables[colnames(x)] <- as.data.frame(x)",
                "totals <- colSums(x * weights(design))",
                f"design <- calibrate(design, reformulate(colnames(x), intercept = FALSE), totals{held})",
            ]
        if self.in_subset:
            lines.append(f"design <- subset(design, {self.in_subset} == 1)")
        if self.df:
            lines.append(f"design$degf <- {self.df}")
        return lines

    def _r_reading(self) -> str:
        name = json.dumps(self.file, ensure_ascii=False)
        if self._suffix != ".csv":
            return f"as.data.frame({_R_READERS[self._suffix]}({name}))"
        classes = ", ".join(f'{_r_name(column)} = "character"' for column in self.text)
        text = f", colClasses = c({classes})" if classes else ""
        return f'read.csv({name}, check.names = FALSE, na.strings = "", encoding = "UTF-8"{text})'


def flags(replicates: ReplicateSet, df: int | None) -> str:
    scales, mse = " ".join(_scales(replicates)), " --mse" if replicates.mse else ""
    limit = f" --replicate-df {df}" if df else ""
    return (
        f'--replicates "{REPLICATE_PATTERN}" --replicate-type other --rscales {scales}{mse}{limit}'
    )


def _scales(replicates: ReplicateSet) -> list[str]:
    scales = replicates.scales if np.ptp(replicates.scales) else replicates.scales[:1]
    return [f"{scale:.15g}" for scale in scales]


def _r_name(name: str) -> str:
    return "`" + json.dumps(name, ensure_ascii=False)[1:-1].replace("`", "\\`") + "`"


def _indented(lines: list[str]) -> str:
    return "\n".join(f"    {line}" for line in lines)
