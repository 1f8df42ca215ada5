"""RECS stacked 18 times (102,348 rows, 9 coefficients, 96 replicates), beside svy and svyglm."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import svytrim as svt
from support.oracle import R

from .timing import peak_bytes, report, seconds

COVARIATES = ["area", "heat", "cool", "ac", "rural", "South", "West", "Midwest"]
MODELS = [("TOTALDOL", "gaussian"), ("high", "binomial")]


def stacked_recs():
    recs = pd.read_csv(Path(os.environ["SVYTRIM_DATA"]) / "recs2015_brr.csv")
    columns = {"area": recs.TOTSQFT_EN / 1e3, "heat": recs.HDD65 / 1e3, "cool": recs.CDD65 / 1e3}
    columns |= {
        "ac": recs.ACUsed,
        "rural": recs.Urbanicity == "Rural",
        "high": recs.TOTALDOL > 2000,
    }
    columns |= {region: recs.Region == region for region in COVARIATES[-3:]}
    table = pd.concat([pd.DataFrame(columns), recs.filter(regex="TOTALDOL|NWEIGHT|BRRWT")], axis=1)
    return pd.concat([table] * 18, ignore_index=True).astype(float).copy()


def _from_r(table):
    """The R package on the logistic model, with Python started and the conversion timed."""
    package = Path(__file__).parents[2] / "r_bridge"
    script = f"""
        suppressMessages(library(svytrim, lib.loc = "."))
        des <- svrepdesign(data = read.csv("recs.csv"), weights = ~NWEIGHT,
          repweights = "BRRWT[0-9]+", type = "Fay", rho = 0.5)
        model <- high ~ {" + ".join(COVARIATES)}
        stopifnot(svytrim_available())
        ours <- system.time(svytrim(model, des, quasibinomial(), "weighted"))[["elapsed"]]
        cat(system.time(svyglm(model, des, family = quasibinomial()))[["elapsed"]] / ours)"""
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder) / "recs.csv", index=False)
        env = os.environ | {"RETICULATE_PYTHON": sys.executable}
        options = {"cwd": folder, "env": env, "check": True, "capture_output": True}
        subprocess.run(["R", "CMD", "INSTALL", "--library=.", package], **options)
        ratio = float(subprocess.run(["Rscript", "-e", script], **options).stdout)
    report("Stacked RECS, binomial, in R: svyglm's time over svytrim()'s", ratio, "at least 5")


def recs_designs(table):
    """Ours and svy's."""
    import polars
    import svy

    design = svt.Design(table, "NWEIGHT", replicates=svt.Replicates(r"BRRWT\d+", "fay", rho=0.5))
    weights = svy.BrrWgts(prefix="BRRWT", n_reps=96, fay_coef=0.5)
    return design, svy.Sample(
        polars.from_pandas(table), svy.Design(wgt="NWEIGHT", rep_wgts=weights)
    )


def run():
    table, r = stacked_recs(), R()
    design, peer = recs_designs(table)
    r.put("d", table)
    r.run("""des <- svrepdesign(data = d, weights = ~NWEIGHT, repweights = "BRRWT[0-9]+",
             type = "Fay", rho = 0.5)""")
    _from_r(table)
    for response, family in MODELS:
        formula = f"{response} ~ {' + '.join(COVARIATES)}"

        def ours(formula=formula, family=family):
            return svt.fit(formula, design, family, method="weighted")

        def theirs(response=response, family=family):
            return peer.glm.fit(response, x=COVARIATES, family=family, method="replication")

        assert np.allclose([c.se for c in theirs().fitted.coefs], ours().se, rtol=1e-3)
        # In turns, so that a slow spell of the machine falls on both.
        own, svy = np.median(
            [[seconds(work, 1) for work in (ours, theirs)] for _ in range(7)], axis=0
        )
        code = f"x <- svyglm({formula}, des, family = {family.replace('bin', 'quasibin')}())"
        report(f"Stacked RECS, {family}: seconds", own)
        report(
            "  svy's time over ours",
            svy / own,
            "at least 8" if family == "binomial" else "at least 3",
        )
        report("  svyglm's time over ours", seconds(lambda code=code: r.run(code), 1) / own)
        report(
            "  working memory in replicate matrices",
            peak_bytes(ours) / (len(table) * 96 * 8),
            "under 1",
        )
