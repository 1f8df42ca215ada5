"""Live R, through rpy2. Data cross as plain vectors, so no converter can touch them."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from svytrim._api.crosscheck import start_r

# glm stops early enough to leave 1e-5 in a standard error, and reports working weights that are
# one step old. So it is run to a tight tolerance, and once more from where it stopped.
_HELPERS = """
suppressMessages(library(survey))
tight <- function(formula, design, family = gaussian(), start = NULL) {
  if (inherits(design, "svyrep.design")) {  # a column named g hides one of svyglm's own variables
    names(design$variables)[names(design$variables) == "g"] <- "g."
    formula <- as.formula(do.call(substitute, list(formula, list(g = quote(g.)))))
  }
  # Under these identity links glm needs a start, and closes in so slowly that it must run longer.
  slow <- family$link == "identity" && family$family != "gaussian"
  if (slow) start <- c(0.5, rep(0, ncol(model.matrix(formula, design$variables)) - 1))
  run <- function(start) suppressWarnings(do.call(svyglm, list(formula, design, family = family,
    start = start, control = glm.control(epsilon = if (slow) 1e-17 else 1e-14, maxit = 200))))
  first <- run(start)
  if (anyNA(first$coefficients)) first else run(coef(first))
}
facts <- function(fit) list(coef = coef(fit), vcov = vcov(fit), df = fit$df.residual,
  limits = suppressWarnings(confint(fit)))
"""


class R:
    def __init__(self):
        self.ro = start_r()
        self.run(_HELPERS)

    def run(self, code):
        return self.ro.r(code)

    def array(self, code):
        return np.array(self.run(f"({code})"))

    def put(self, name, value):
        ro = self.ro
        if isinstance(value, pd.DataFrame):
            ro.globalenv[name] = ro.DataFrame({k: self._column(v) for k, v in value.items()})
        else:
            value = np.asarray(value, dtype=float)
            flat = ro.FloatVector(value.ravel(order="F"))
            ro.globalenv[name] = (
                ro.r.array(flat, ro.IntVector(value.shape)) if value.ndim > 1 else flat
            )

    def _column(self, values):
        ro = self.ro
        if pd.api.types.is_numeric_dtype(values):
            return ro.FloatVector(values.to_numpy(dtype=float, na_value=np.nan))
        text = [ro.NA_Character if pd.isna(v) else str(v) for v in values]
        levels = [str(v) for v in values.astype("category").cat.categories]
        return ro.r.factor(ro.StrVector(text), levels=ro.StrVector(levels))

    def frame(self, name):
        columns = {}
        for column in self.run(f"names({name})"):
            source = f"{name}[['{column}']]"
            if self.run(f"is.numeric({source})")[0]:
                columns[column] = self.array(f"as.double({source})")
            else:
                codes = self.array(f"as.double(factor({source}))")
                levels = list(self.run(f"levels(factor({source}))"))
                columns[column] = pd.Categorical.from_codes(
                    np.nan_to_num(codes).astype(int) - 1, levels
                )
        return pd.DataFrame(columns)

    def svyglm(self, formula, design="des", family="gaussian()", start="NULL"):
        found = self.run(f"fit <- tight({formula}, {design}, {family}, {start}); facts(fit)")
        return {name: np.array(found.rx2(name)) for name in found.names}


def assert_matches(fit, expected, df=True):
    """To 1e-6: relative for standard errors, and relative or in standard errors for the rest."""
    se = np.sqrt(np.diag(expected["vcov"]))
    assert_allclose(fit.se, se, rtol=1e-6)
    assert_allclose(fit.coef / se, expected["coef"] / se, rtol=1e-6, atol=1e-6)
    assert_allclose(fit.vcov / np.outer(se, se), expected["vcov"] / np.outer(se, se), atol=2e-6)
    if df:
        assert fit.df == expected["df"][0]
        limits = expected["limits"] / se[:, None]
        assert_allclose(fit.confint() / se[:, None], limits, rtol=1e-6, atol=1e-6)
