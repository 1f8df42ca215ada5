"""Run the part of the risk suite that `auto` was not chosen on, into vignettes/choosing.md."""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from svytrim._api.fitting import labelled
from svytrim._inference.analysis import Options, seed_sequence
from svytrim._simulation import engine

from .pages import VIGNETTES, fill, markdown
from .risk_suite import cells

METHODS = labelled(["weighted", "unweighted", "TWT3", "PWTF2", "smooth", "auto"])
COLOURS = {
    "unweighted": "#b0b0b0",
    "TWT3": "#8c6bb1",
    "PWTF2": "#d9730d",
    "smooth": "#3a9d5d",
    "auto": "#1f5fa8",
}


def measure(cell):
    """A cell's ratio is the root of the mean, over coefficients, of MSE over the weighted MSE."""
    universe, samples = cell.universe(), int(max(700 / cell.cost**0.6, 300))
    trials = engine.run_trials(
        universe, METHODS, samples, Options(seed=seed_sequence(cell.seed), n_jobs=1)
    )
    worked = ~np.isnan(trials.values[:, :, 0]).any(axis=(1, 2))
    estimate, low, high = np.moveaxis(trials.values[worked], 2, 0)
    squares, widths = (estimate - universe.truth) ** 2, np.nanmean(high - low, axis=0)
    relative = squares / squares[:, 0].mean(axis=0)
    each = relative.mean(axis=0)
    # By the delta method, from each sample's influence on the mean of the ratios.
    error = (relative - each * relative[:, :1]).mean(axis=2).std(axis=0) / np.sqrt(len(squares))
    ratio = np.sqrt(each.mean(axis=1))
    found = {"method": list(METHODS), "ratio": ratio, "mcse": error / (2 * ratio)}
    found |= {"worst_term": np.sqrt(each.max(axis=1)), "last_term": np.sqrt(each[:, -1])}
    found["coverage"] = ((low <= universe.truth) & (universe.truth <= high)).mean(axis=(0, 2))
    found |= {
        "width": (widths / widths[0]).mean(axis=1),
        "samples": samples,
        "failed": (~worked).sum(),
    }
    return pd.DataFrame(found).assign(
        group=cell.group, population=cell.population, level=cell.level
    )


def results(part):
    jobs = (delayed(measure)(cell) for cell in cells(part))
    return pd.concat(Parallel(n_jobs=-1, batch_size=1, verbose=10)(jobs), ignore_index=True)


def _geometric(values):
    return np.exp(np.log(values).mean())


def _overall(table):
    weighted = table[table.method == "weighted"].coverage.to_numpy()
    measures = {
        "RMSE ratio, geometric mean": lambda t: f"{_geometric(t.ratio):.3f}",
        "Worst cell": lambda t: f"{t.ratio.max():.2f}",
        "Worst single coefficient": lambda t: f"{t.worst_term.max():.2f}",
        "Slope in Elliott's linear population": lambda t: (
            f"{t[t.population == 'spline E'].last_term.mean():.2f}"
        ),
        **{
            f"Mean ratio: {group}": lambda t, group=group: f"{t[t.group == group].ratio.mean():.2f}"
            for group in table.group.unique()
        },
        "Mean coverage, %": lambda t: f"{100 * t.coverage.mean():.1f}",
        "Cells under 90%": lambda t: (t.coverage < 0.9).sum(),
        "Of those, also under the weighted fit": lambda t: (
            t.coverage.to_numpy() < np.minimum(weighted, 0.9)
        ).sum(),
        "Interval width over the weighted fit's": lambda t: f"{t.width.mean():.2f}",
    }
    rows = [[name, *(f(table[table.method == m]) for m in METHODS)] for name, f in measures.items()]
    auto = table[table.method == "auto"]
    worst = auto.loc[auto.ratio.idxmax()]
    facts = (
        f"{len(auto)} cells, with {auto.samples.min()} to {auto.samples.max()} samples each. "
        f"Samples left out because a fit failed: {auto.failed.sum():,} of {auto.samples.sum():,}. "
        f"The Monte Carlo error of a cell's ratio is {auto.mcse.median():.3f} for `auto` at the median, and "
        f"{worst.mcse:.3f} in its worst cell ({worst.population})."
    )
    return f"{markdown(['', *METHODS], rows)}\n\n{facts}"


def _surveys(table):
    ratios = table[table.population.str.contains(":")].pivot_table(
        "ratio", "population", "method", sort=False
    )
    rows = [[name, *(f"{row[m]:.2f}" for m in COLOURS)] for name, row in ratios.iterrows()]
    return markdown(["Survey, model and sample", *COLOURS], rows)


def _low_coverage(table):
    both = table.pivot_table("coverage", ["population", "level"], "method", sort=False)
    low = both[both.auto < np.minimum(both.weighted, 0.9)]
    rows = [
        [name, f"{level:.2g}", f"{100 * row.auto:.1f}", f"{100 * row.weighted:.1f}"]
        for (name, level), row in low.iterrows()
    ]
    return markdown(["Population", "Level", "auto", "weighted"], rows) if rows else "There is none."


def _curves(table):
    import matplotlib.pyplot as plt

    curves = [
        each for each in table.groupby("population", sort=False) if each[1].level.nunique() > 5
    ]
    figure, axes = plt.subplots(
        -(-len(curves) // 4), 4, figsize=(13, 14), sharey=True, layout="constrained"
    )
    for ax, (name, rows) in zip(axes.flat, curves, strict=False):
        papers = rows.group.iloc[0] == "papers"
        for method, colour in COLOURS.items():
            own = rows[rows.method == method]
            ax.plot(
                own.ratio.to_numpy()[:: -1 if papers else 1],
                color=colour,
                label=method,
                linewidth=1 + 1.5 * (method == "auto"),
            )
        ax.set_xticks(
            range(len(own)), [f"{level:.2g}" for level in own.level][:: -1 if papers else 1]
        )
        ax.axhline(1, color="black", linewidth=0.7)
        ax.set(
            ylim=(0.3, 1.6),
            xlabel="log10 of the noise variance"
            if papers
            else "bias of the unweighted fit, in SEs",
        )
        ax.set_title(name.replace(", family ", ",\n").replace(", base", ", intercept"), fontsize=9)
    for ax in axes.flat[len(curves) :]:
        ax.remove()
    figure.supylabel("RMSE over the weighted fit's")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
    )
    figure.savefig(VIGNETTES / "figures" / "risk.png", dpi=80)


def write(table):
    for name, make in ("overall", _overall), ("surveys", _surveys), ("coverage", _low_coverage):
        fill("choosing.md", name, make(table))
    _curves(table)


def run():
    write(results("report"))
