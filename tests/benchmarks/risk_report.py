"""Write the risk suite's results into vignettes/evidence.md and evidence-tables.md."""

import numpy as np
import pandas as pd

from .pages import VIGNETTES, fill, markdown

CELL = ["population", "level"]
COLOURS = {
    "unweighted": "#b0b0b0",
    "TWT3": "#8c6bb1",
    "PWTF2": "#d9730d",
    "smooth": "#3a9d5d",
    "auto": "#1f5fa8",
}


def extremes(table, count):
    """For each measure, the worst row of each of the worst cells."""

    def worst(rows, column):
        ordered = rows.dropna(subset=column).sort_values(column, ascending=False)
        return ordered.drop_duplicates(CELL).head(count).assign(column=column)

    return {
        "Ratio of a coefficient": worst(table[table.kind == "slope"], "ratio"),
        "Ratio of an intercept": worst(table[table.kind == "intercept"], "ratio"),
        "Ratio of a prediction": worst(table[table.kind == "prediction"], "ratio"),
        "Coverage lost, points": worst(table, "lost"),
    }


def least_covered(table):
    """The three coefficients, of different cells, whose directed interval lost the most coverage."""
    own = table[(table.method == "directed") & (table.kind != "prediction")]
    return own.sort_values("lost", ascending=False).drop_duplicates(CELL).head(3)


def _cells(table):
    """A cell's ratio is the root of the mean, over its coefficients, of the ratios of MSEs."""
    own = table[table.kind != "prediction"].assign(ratio=lambda t: t.ratio**2)
    means = own.groupby(["group", *CELL, "method"], sort=False)[["ratio", "coverage", "width"]]
    return means.mean().assign(ratio=lambda t: np.sqrt(t.ratio)).reset_index()


def _geometric(values):
    return f"{np.exp(np.log(values).mean()):.3f}"


def _overall(table):
    columns = {}
    for method, own in table.groupby("method", sort=False):
        cells = _cells(own)
        predictions = own[own.kind == "prediction"].groupby(CELL).ratio
        columns[method] = {
            **{
                f"Worst {name[0].lower()}{name[1:]}": f"{rows.iloc[0][rows.column.iloc[0]]:.2f}"
                for name, rows in extremes(own, 1).items()
            },
            "Geometric mean ratio": _geometric(cells.ratio),
            **{f"... {name}": _geometric(rows.ratio) for name, rows in cells.groupby("group")},
            "... of predictions": _geometric(predictions.apply(lambda r: np.sqrt(np.mean(r**2)))),
            "Mean coverage, %": f"{cells.coverage.mean():.1f}",
            "Mean width over the weighted fit's": f"{cells.width.mean():.3f}",
        }
    auto = table[table.method == "auto"]
    cells = auto.drop_duplicates(CELL)
    facts = (
        f"{len(cells)} scenarios and {(auto.kind != 'prediction').sum():,} coefficients, with "
        f"{cells.samples.min()} to {cells.samples.max()} samples to each. Samples left out "
        f"because a fit failed: {cells.failed.sum():,} of {cells.samples.sum():,}."
    )
    return f"{markdown(['', *columns], pd.DataFrame(columns).reset_index().to_numpy())}\n\n{facts}"


def _worst(table, again):
    rows, again = [], again[again.method == "auto"].set_index([*CELL, "term"])
    for name, found in extremes(table[table.method == "auto"], 2).items():
        for _, row in found.iterrows():
            both = row, again.loc[row.population, row.level, row.term]
            digits, column = 1 if row.column == "lost" else 2, row.column
            figures = [f"{r[column]:.{digits}f} ± {r[f'{column}_mcse']:.{digits}f}" for r in both]
            level = "" if ":" in row.population else f"; level {row.level:.2g}"
            rows.append([name, f"`{row.population}`{level}", f"`{row.term}`", *figures])
    return markdown(["", "Scenario", "Of", "First", "Again"], rows)


def _noise(table):
    cells = _cells(table[(table.group == "noise only") & (table.method == "auto")])
    found = cells.pivot_table("ratio", "population", "level", sort=False).sort_index(axis=1)
    rows = [[name, *(f"{ratio:.2f}" for ratio in row)] for name, row in found.iterrows()]
    return markdown(["Design effect", *(f"{each:g}" for each in found)], rows)


def _on_the_outcome(table):
    own = table[table.group.isin(["case-control", "other samples on the outcome"])]
    own = own[own.method == "auto"]
    means = _cells(own).set_index(CELL).ratio
    worst = own[own.kind != "prediction"].groupby(CELL).ratio.max()
    levels = sorted(own.level.unique())
    rows = [
        [f"`{name}`", *(f"{means[name, each]:.2f} ({worst[name, each]:.2f})" for each in levels)]
        for name in own.population.unique()
    ]
    return markdown(["Sampling ratio", *(f"{each:g}" for each in levels)], rows)


def _surveys(table):
    cells = _cells(table[table.population.str.contains(":")]).sort_values("population")
    ratios = cells.pivot_table("ratio", "population", "method", sort=False)
    rows = [[f"`{name}`", *(f"{row[m]:.2f}" for m in COLOURS)] for name, row in ratios.iterrows()]
    return markdown(["Survey, model and sample", *COLOURS], rows)


def _directed(table):
    own = table[table.kind != "prediction"]
    own = own.assign(group=own.group.mask(own.population.str.endswith("by PSU"), "surveys, by PSU"))
    rows = []
    for name, both in [*own.groupby("group"), ("All", own)]:
        weighted, directed = (both[both.method == m] for m in ("weighted", "directed"))
        worst = directed.iloc[directed.lost.argmax()]
        rows.append([
            name,
            f"{_cells(directed).width.mean():.3f}",
            f"{directed.width.min():.2f} to {directed.width.max():.2f}",
            *(f"{_cells(each).coverage.mean():.1f}" for each in (weighted, directed)),
            f"{worst.lost:.1f} ± {worst.lost_mcse:.1f}",
        ])  # fmt: skip
    header = ["", "Mean length", "Its range", "Coverage: weighted", "Directed", "Most lost"]
    return markdown(header, rows)


def _directed_again(table, again):
    again, rows = again[again.method == "directed"].set_index([*CELL, "term"]), []
    for _, row in least_covered(table).iterrows():
        both = row, again.loc[row.population, row.level, row.term]
        figures = [f"{each.lost:.1f} ± {each.lost_mcse:.1f}" for each in both]
        level = "" if ":" in row.population else f"; level {row.level:.2g}"
        rows.append([f"`{row.population}`{level}", f"`{row.term}`", *figures])
    return markdown(["Scenario", "Of", "Coverage lost: first", "Again"], rows)


def _warning(table):
    rows = []
    for method in "PWTF2", "smooth":
        own = table[(table.method == method) & (table.kind != "prediction")]
        most = own.loc[own.bias.abs().groupby([own.population, own.level]).idxmax()]
        for label, found in (
            ("2.5 or more", most[most.bias.abs() >= 2.5].named),
            ("under 0.3", most[most.bias.abs() < 0.3].warned),
        ):
            shares = (f"{100 * share:.0f}" for share in (found.min(), found.mean(), found.max()))
            rows.append([method, label, len(found), *shares])
    header = ["", "Largest bias, in SEs", "Scenarios", "Least, %", "Mean, %", "Most, %"]
    return markdown(header, rows)


def _thin(thin):
    own = thin[thin.kind != "prediction"]
    groups = own.groupby(["method", "population"], sort=False).coverage
    text = groups.agg(lambda c: f"{c.mean():.1f} ({c.min():.0f})")
    widths = own.groupby("method", sort=False).width.mean()
    rows = [[method, *text[method], f"{width:.2f}"] for method, width in widths.items()]
    return markdown(["", *(f"`{name}`" for name in own.population.unique()), "Width"], rows)


def _curves(table):
    import matplotlib.pyplot as plt

    by_signal = table.group.isin(["Gaussian", "other families", "wide", "nearly collinear"])
    generated = table[by_signal & (table.kind == "slope")]
    worst = generated.groupby([*CELL, "method"]).ratio.max().unstack()
    curves = [each for each in worst.groupby("population") if len(each[1]) > 1]
    figure, axes = plt.subplots(
        -(-len(curves) // 4), 4, figsize=(13, 18), sharey=True, layout="constrained"
    )
    for ax, (name, rows) in zip(axes.flat, curves, strict=False):
        for method, colour in COLOURS.items():
            width = 1 + 1.5 * (method == "auto")
            ax.plot(rows.loc[name][method], color=colour, label=method, linewidth=width)
        ax.axhline(1, color="black", linewidth=0.7)
        ax.axhline(1.154, color="black", linewidth=0.7, linestyle=":")
        ax.set_ylim(0.4, 2)
        ax.set_title("{}, {}, {},\n{}".format(*name.split(", ", 3)), fontsize=9)
    for ax in axes.flat[len(curves) :]:
        ax.remove()
    figure.supxlabel("Bias of the unweighted fit, in the weighted fit's standard errors")
    figure.supylabel("The worst coefficient's RMSE over the weighted fit's")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
    )
    figure.savefig(VIGNETTES / "figures" / "risk.png", dpi=80)


def write(table, again, thin):
    fill("evidence-tables.md", "directed", f"{_directed(table)}\n\n{_directed_again(table, again)}")
    table = table[table.method != "directed"]
    fill("evidence-tables.md", "overall", _overall(table))
    fill("evidence-tables.md", "worst", _worst(table, again))
    fill("evidence-tables.md", "outcome-dependent", _on_the_outcome(table))
    fill("evidence-tables.md", "surveys", _surveys(table))
    fill("evidence.md", "noise", _noise(table))
    fill("evidence.md", "warning", _warning(table))
    fill("evidence.md", "thin", _thin(thin))
    _curves(table)
