"""When the warning of thin evidence appears: every statistic, under each fault in graded doses.

Every null here is true. A sample has two groups, and the estimate under test is the second's, or the
difference between them.
"""

import warnings
import zlib
from functools import cache

import numpy as np
import pandas as pd

import svytrim as svt
from svytrim._checks.messages import code_of

from .pages import fill, markdown

# A dose is the number of units that carry the estimate: events, Kish's effective rows, rows or PSUs.
DOSES = {
    "few events": (3, 6, 12, 30, 100),
    "one heavy row": (3, 6, 12, 30, 100),
    "a tiny group": (3, 6, 12, 30, 100),
    "few PSUs": (2, 4, 8, 30, 60),
}
WEIGHTED = {"method": "weighted"}


def _responses(rng, latent, chance):
    """With a `chance`, every response is made of events that are so rare."""
    n = len(latent)
    time = np.exp(-0.3 * latent) * rng.exponential(size=n)
    event = rng.random(n) < chance if chance else latent > 0
    end = -np.log1p(-chance) if chance else 1
    count = event * (1 + rng.poisson(0.3, n)) if chance else rng.poisson(np.exp(0.4 * latent))
    return {
        "y": event * rng.uniform(1, 2, n) if chance else latent,
        "event": 1 * event,
        "count": count,
        "grade": event * rng.integers(1, 3, n) if chance else np.digitize(latent, [-0.5, 0.5]),
        "time": np.minimum(time / end, 1),
        "died": time < end,
        "years": rng.uniform(1, 3, n),
        "spread": latent,
    }


def draw(fault, dose, rng):
    """The `dose` is that of the group with g = 1. For tests of six groups, the rest is split in five."""
    size = {"a tiny group": dose, "few PSUs": 10 * dose}.get(fault, 300)
    n = {"a tiny group": 600, "one heavy row": 600}.get(fault, 6 * size)
    table = pd.DataFrame({"g": 1 * (np.arange(n) < size), "w": rng.uniform(1, 2, n)})
    latent, table["psu"] = rng.normal(size=n), np.arange(n)
    if fault == "few PSUs":
        table["psu"] //= 10
        latent = 0.3 * rng.normal(size=n)[table.psu] + np.sqrt(0.91) * latent
    if fault == "one heavy row":  # solve (a + w)^2 = dose (b + w^2)
        a, b = table.w[1:size].sum(), (table.w[1:size] ** 2).sum()
        table.loc[0, "w"] = np.roots([dose - 1, -2 * a, dose * b - a**2]).max()
    table["six"] = np.where(table.g, 0, 1 + table.psu % 5)
    table["x"] = rng.normal(size=n)
    chance = dose / size if fault == "few events" else 0
    return table.assign(**_responses(rng, latent, chance))


@cache
def _population(fault, dose):
    """The means of its responses, and the standard deviation of y."""
    rng, chance = np.random.default_rng(0), dose / 300 if fault == "few events" else 0
    whole = pd.DataFrame(_responses(rng, rng.normal(size=2_000_000), chance))
    return {**whole.mean(), "sd": whole.y.std()}


def _misses(result, truth):
    low, high = result.confint().iloc[-1]
    return np.nan if np.isnan(low + high) else not low <= truth <= high


def _rejects(p_value):
    return np.nan if np.isnan(p_value) else p_value < 0.05


def _table(function, *columns, truth, **options):
    def run(design, population):
        found = function(*columns, design, by="g", **WEIGHTED, **options)
        return _misses(found, truth(population, design._data))

    return run


def _model(response, family, term="g"):
    def run(design, _):
        found = svt.fit(f"{response} ~ g + x", design, family, **WEIGHTED).tidy()
        return _rejects(found[found.term.str.endswith(term)].p_value.iloc[-1])

    return run


def _margin(design, _):
    fit = _quietly(svt.fit, "event ~ g + x", design, "binomial", **WEIGHTED)
    return _rejects(fit.margins("g", contrast="difference").tidy().p_value.item())


def _contrast(design, _):
    means = _quietly(svt.mean, "y", design, by="g", **WEIGHTED)
    return _rejects(means.contrast([-1, 1]).tidy().p_value.item())


def _joint(design, _):
    fit = _quietly(svt.fit, "y ~ factor(six)", design, **WEIGHTED)
    return _rejects(fit.wald_test("six").p_value)


def _log_rank(by):
    def run(design, _):
        curves = svt.survival("Surv(time, died)", design, by=by, times=1, **WEIGHTED)
        return _rejects(curves.test.p_value)

    return run


def _described(variable, **options):
    def run(design, _):
        return _rejects(svt.describe(variable, design, by="g", **options).tidy().p_value.iloc[0])

    return run


def _supplied(design, population):
    """A jackknife that comes as columns, and so hides the PSUs."""
    made = design.with_replicates(**({"count": 80} if design.data.psu.nunique() > 250 else {}))
    columns = made.replicate_weights
    replicates = svt.Replicates(
        r"replicate_\d+", "other", scale=1, rscales=columns.attrs["rscales"]
    )
    hidden = svt.Design(design.data.join(columns), "w", replicates=replicates)
    return _model("y", "gaussian")(hidden, population)


def _quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return function(*arguments, **options)


STATISTICS = {
    "mean": _table(svt.mean, "y", truth=lambda p, _: p["y"]),
    "proportion": _table(svt.mean, "event", truth=lambda p, _: p["event"]),
    "total": _table(svt.total, "y", truth=lambda p, rows: p["y"] * rows.w @ rows.g),
    "ratio": _table(svt.ratio, "count", "years", truth=lambda p, _: p["count"] / 2),
    "median": _table(svt.quantile, "spread", truth=lambda *_: 0),
    "standard deviation": _table(svt.sd, "y", truth=lambda p, _: p["sd"]),
    "survival": _table(svt.survival, "Surv(time, died)", times=1, truth=lambda p, _: 1 - p["died"]),
    "contrast of means": _contrast,
    "linear": _model("y", "gaussian"),
    "linear, supplied replicates": _supplied,
    "logistic": _model("event", "binomial"),
    "Poisson": _model("count", "poisson"),
    "gamma": _model("years", "gamma"),
    "negative binomial": _model("count", "negative_binomial"),
    "ordinal": _model("grade", "ordinal"),
    "multinomial": _model("factor(grade)", "multinomial"),
    "Cox": _model("Surv(time, died)", "cox"),
    "difference of margins": _margin,
    "joint test of six groups": _joint,
    "log-rank, two groups": _log_rank("g"),
    "log-rank, six groups": _log_rank("six"),
    "crosstab's test": lambda design, _: _rejects(
        svt.crosstab("g", "event", design, **WEIGHTED).test.p_value
    ),
    "Table 1, means": _described("y"),
    "Table 1, ranks": _described("y", median="y"),
}


def _concerns_the_group(warning):
    """A model's other terms may be thin when the group's is not."""
    message = warning.message.args[0]
    if code_of(message) != "few_units":
        return warning.category is svt.SvytrimWarning
    return any(term not in ("x", "Intercept", "1:x", "2:x") for term in message.values["terms"])


def measure_warning(fault, dose, samples=200, statistics=tuple(STATISTICS)):
    """A sample in which the estimate is refused, or is NaN, is left out."""
    rng, found = np.random.default_rng(zlib.crc32(f"{fault}{dose}".encode())), []
    for _ in range(samples):
        design = svt.Design(draw(fault, dose, rng), "w", psu="psu")
        for name in statistics:
            with warnings.catch_warnings(record=True) as said:
                warnings.simplefilter("always", svt.SvytrimWarning)
                try:
                    rejects = STATISTICS[name](design, _population(fault, dose))
                except svt.SvytrimError:
                    continue
            found.append((name, float(rejects), any(map(_concerns_the_group, said))))
    table = pd.DataFrame(found, columns=["statistic", "rejects", "warns"]).dropna()
    rates = 100 * table.groupby("statistic", sort=False).mean()
    return rates.reset_index().assign(fault=fault, dose=dose)


CASES = [(fault, dose) for fault, doses in DOSES.items() for dose in doses]


def write(found):
    tables = []
    for fault, own in found.groupby("fault", sort=False):
        text = own.rejects.map("{:.0f}".format) + own.warns.map(" / {:.0f}".format)
        grid = own.assign(text=text).pivot(index="statistic", columns="dose", values="text")
        grid = grid.reindex(list(STATISTICS)).fillna("")
        tables.append(
            markdown(
                [fault.capitalize().replace("psu", "PSU"), *grid], grid.reset_index().to_numpy()
            )
        )
    fill("evidence-tables.md", "thin evidence", "\n\n".join(tables))
    rows = []
    for label, cases, wanted, met in (
        ("Over 10%", found[found.rejects > 10], "at least 80%", lambda w: w >= 80),
        (
            "4% to 6%, with at least 30 units",
            found[found.rejects.between(4, 6) & (found.dose >= 30)],
            "at most 10%",
            lambda w: w <= 10,
        ),
    ):
        spread = f"{cases.warns.min():.0f}% to {cases.warns.max():.0f}%"
        rows.append(
            [
                label,
                len(cases),
                f"{cases.warns.mean():.0f}%",
                spread,
                f"{wanted}: {met(cases.warns).sum()}",
            ]
        )
    header = [
        "The 5% test rejects",
        "Cases",
        "Samples that warn: mean",
        "Range",
        "Cases that meet the aim",
    ]
    fill("evidence.md", "thin evidence", markdown(header, rows))
