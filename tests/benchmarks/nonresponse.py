"""A class adjustment of a million rows and 80 replicates, beside svy's. The results must agree."""

import numpy as np
import pandas as pd
import polars as pl
import svy

import svytrim as svt

from .timing import report, seconds

ROWS, CLASSES, REPLICATES = 1_000_000, 200, 80


def sample():
    rng = np.random.default_rng(0)
    weights, psu = rng.lognormal(0, 0.5, ROWS), rng.integers(REPLICATES, size=ROWS)
    columns = {
        "w": weights,
        "k": rng.integers(CLASSES, size=ROWS),
        "status": rng.choice(["rr", "nr", "in", "uk"], ROWS, p=[0.6, 0.25, 0.05, 0.1]),
        "y": rng.normal(size=ROWS),
    }
    kept = weights * REPLICATES / (REPLICATES - 1)
    return pd.DataFrame(columns | {f"rep{k + 1}": kept * (psu != k) for k in range(REPLICATES)})


def run():
    table = sample()
    design = svt.Design(table, "w", replicates=svt.Replicates(r"rep\d+", "jk1"))
    replicates = svy.RepWeights(method="jackknife", prefix="rep", n_reps=REPLICATES)
    peer = svy.Sample(pl.from_pandas(table), svy.Design(wgt="w", rep_wgts=replicates))

    def ours():
        adjusted = design.nonresponse(
            "status == 'rr'", by="k", ineligible="status == 'in'", unknown="status == 'uk'"
        )
        return adjusted, svt.mean("y", adjusted, method="weighted")

    def theirs():
        adjusted = peer.weighting.adjust("status", "k")
        return adjusted, adjusted.estimation.mean("y", method="replication")

    (adjusted, mean), (other, other_mean) = ours(), theirs()
    assert np.allclose(adjusted.weights[table.status == "rr"], other.data["nr_wgt"], rtol=1e-10)
    assert np.isclose(mean.se.item(), other_mean.estimates[0].se, rtol=1e-8, atol=0)
    del adjusted, other
    # In turns, so that a slow spell of the machine falls on both.
    own, peers = np.median(
        [[seconds(work, 1) for work in (ours, theirs)] for _ in range(5)], axis=0
    )
    report("Nonresponse and a mean, a million rows, 200 classes, 80 replicates: seconds", own)
    report("  time over svy's", own / peers, "at most 1")
