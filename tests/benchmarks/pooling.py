"""What Gaussian pooling costs beside the weighted fit."""

import svytrim as svt

from .timing import COVARIATES, peak_bytes, report, seconds, synthetic


def run():
    formula = f"y ~ {COVARIATES}"
    design = svt.Design(synthetic(20_000), "w", strata="s", psu="c")
    many = seconds(lambda: svt.fit(formula, design, method=svt.Pool(weight_strata=100)))
    report("Pooling, 100 weight strata, n = 20,000: seconds", many, "under 1")
    table = synthetic(1_000_000)
    for name, options in ("clustered", {"strata": "s", "psu": "c"}), ("unclustered", {}):
        design = svt.Design(table, "w", **options)

        def fit(method="pool", design=design):
            return svt.fit(formula, design, method=method)

        ratio = seconds(fit) / seconds(lambda: fit("weighted"))
        report(f"Pooling, n = 1,000,000, {name}: time in weighted fits", ratio, "at most 3")
        report("  peak memory in model matrices", peak_bytes(fit) / 8e7, "under 6")
