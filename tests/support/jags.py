"""Both Laplace models in JAGS, with their draws mapped to B independently of the package."""

import numpy as np
import pandas as pd
from scipy.special import expit

_LIKELIHOODS = {
    "gaussian": "y[i] ~ dnorm(inprod(x[i, ], beta[h[i], ]), precision)",
    "binomial": "y[i] ~ dbern(ilogit(inprod(x[i, ], beta[h[i], ])))",
    "poisson": "y[i] ~ dpois(exp(inprod(x[i, ], beta[h[i], ])))",
}
_MODEL = """model {{
  for (i in 1:n) {{ {likelihood} }}
  for (j in 1:p) {{
    {shared}
    for (k in 1:H) {{
      {own}
      tau2[k, j] ~ dexp(lambda2 / 2)
      beta[k, j] ~ dnorm({star}, precision / tau2[k, j])
    }}
  }}
  lambda2 ~ dgamma(1, 1.78)
  precision {precision}
}}"""
MEANS = {"gaussian": np.positive, "binomial": expit, "poisson": np.exp}


def stratified_sample(family, n, strata, seed=0):
    """Weights fall with x, and the true curve is not a line, as in Xia and Elliott's studies."""
    rng = np.random.default_rng(seed)
    share = (1 + np.arange(1, strata + 1) / 30) * np.arange(1, strata + 1)
    sizes = 3 + rng.multinomial(n - 3 * strata, share / share.sum())
    h = np.repeat(np.arange(strata), sizes)
    x = (h + rng.random(n)) * 10 / strata
    eta = 1.5 - 0.75 * x + 0.06 * x**2
    draw = {
        "gaussian": rng.normal,
        "binomial": lambda mu: rng.binomial(1, mu),
        "poisson": rng.poisson,
    }
    return pd.DataFrame({"y": draw[family](MEANS[family](eta)), "x": x, "h": h, "w": 1 / share[h]})


def covariates(table, published):
    x = (
        table.x - table.groupby("h").x.transform("mean")
        if published
        else (table.x - table.x.mean()) / table.x.std(ddof=0)
    )
    return np.column_stack([np.ones(len(table)), x])


def sample(r, table, family, published, warmup, draws):
    """One chain's stratum coefficients (draws, H, 2)."""
    strata = table.h.max() + 1
    r.put("jx", covariates(table, published))
    r.put("jy", table.y)
    r.put("jh", table.h + 1)
    model = _MODEL.format(
        likelihood=_LIKELIHOODS[family],
        shared="" if published else "star[j] ~ dnorm(0, 1.0E-4)",
        own="star[k, j] ~ dnorm(0, 0.001)" if published else "",
        star="star[k, j]" if published else "star[j]",
        precision="~ dgamma(1.0E-4, 1.0E-4)" if family == "gaussian" else "<- 1",
    )
    r.run(f"""
        suppressMessages(library(rjags)); load.module("glm", quiet = TRUE)
        chain <- jags.model(textConnection("{model}"), quiet = TRUE, n.adapt = {warmup // 2},
          data = list(x = jx, y = jy, h = jh, n = {len(table)}, p = 2, H = {strata}),
          inits = list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = 1, lambda2 = 1,
            tau2 = matrix(1, {strata}, 2)))
        update(chain, {warmup // 2}, progress.bar = "none")
        beta <- jags.samples(chain, "beta", {draws}, progress.bar = "none")$beta""")
    return r.array("as.vector(beta)").reshape(draws, 2, strata).swapaxes(1, 2)


def to_population(beta, table, family, published):
    mean, w, x = MEANS[family], table.w.to_numpy(), np.column_stack([np.ones(len(table)), table.x])
    totals = mean(np.einsum("ij,dij->di", covariates(table, published), beta[:, table.h])) * w @ x
    coef, pairs = np.zeros((len(beta), 2)), (x[:, :, None] * x[:, None]).reshape(-1, 4)
    for _ in range(12):
        mu = mean(coef @ x.T)
        slope = {"gaussian": np.ones_like(mu), "binomial": mu * (1 - mu), "poisson": mu}[family]
        step = np.linalg.solve(
            (slope * w @ pairs).reshape(-1, 2, 2), (totals - mu * w @ x)[..., None]
        )
        coef += step[..., 0]
    assert np.abs(step).max() < 1e-6
    return coef
