# A fit inherits from svyglm, glm and lm. Their methods that would not hold for it are refused.

no_likelihood <- function() {
  abort(
    "A svytrim fit has no likelihood of its own. Test terms with regTermTest(fit, ~term), ",
    "anova() or drop1(), choose them with step(), and take measures of fit from ",
    "svytrim_statistics(fit)."
  )
}

no_decomposition <- function() {
  abort(
    "This needs the least-squares decomposition of one weighted fit, which a svytrim fit lacks. ",
    "Use it on svyglm()'s fit of the same model."
  )
}

refusals <- list(
  list(no_likelihood, "stats", c("logLik", "profile", "sigma", "simulate")),
  list(no_likelihood, "MASS", c("addterm", "dropterm")),
  list(no_likelihood, "survey", "svyscoretest"),
  list(no_decomposition, "base", c("kappa", "qr")),
  list(no_decomposition, "survey", "marginpred"),
  list(no_decomposition, "survival", c("concordance", "yates_setup")),
  list(no_decomposition, "stats", c(
    "alias", "cooks.distance", "dfbeta", "dfbetas", "dummy.coef", "effects", "hatvalues",
    "influence", "proj", "rstandard", "rstudent"
  ))
)

# At load time, since not every version of survey has each generic.
register_refusals <- function() {
  lapply(Filter(function(each) requireNamespace(each[[2]], quietly = TRUE), refusals), \(each) {
    home <- asNamespace(each[[2]])
    for (generic in Filter(function(name) exists(name, home, inherits = FALSE), each[[3]])) {
      registerS3method(generic, "svytrim", function(...) each[[1]](), home)
    }
  })
}
