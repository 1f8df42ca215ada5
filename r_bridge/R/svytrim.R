#' Survey regression with data-driven weight trimming
#'
#' Use it in place of [survey::svyglm()]. It estimates the same thing, the coefficients that a
#' census would give, but lets the data decide how far to trust the weights.
#'
#' The default method moves no coefficient but the intercept more than 0.6 standard errors from the
#' weighted fit, so in large samples none has more than 1.17 times its error. The gain is in the
#' estimate: the interval is a little wider than the weighted fit's.
#'
#' @param formula,family As in [survey::svyglm()]. The families are Gaussian; binomial (logit,
#'   probit, cloglog, log); Poisson; Gamma (inverse, log); and their quasi forms.
#' @param design A design from [survey::svydesign()] or [survey::svrepdesign()], which may be
#'   subsetted, calibrated or multiply imputed. Two-phase, PPS and database-backed designs are
#'   refused. The `survey.*` options that govern variances are honoured.
#' @param method A name or an object; see [svytrim_methods].
#' @param subset A condition on the design's variables that defines a domain.
#' @param ... Not used: anything here is an error.
#' @param interval For pooling and smoothing: `"calibrated"` (the default), `"posterior"` or
#'   `"replicate"`.
#' @param df Degrees of freedom for tests and intervals, in place of the design's.
#' @param small_sample `TRUE` gives Bell and McCaffrey's variances and degrees of freedom, which
#'   allow for a few rows or PSUs carrying the weight. It changes no estimate.
#' @param seed For posterior draws and MCMC. By default it is drawn from R's generator.
#' @param n_jobs Threads for refits and chains; -1 uses every core.
#' @return An object of class `svytrim`: plain R data, which needs no Python once it is made. Its
#'   element `details` holds tables that show what the method did. See [svytrim_fit] for its
#'   methods; [survey::regTermTest()] and [survey::svycontrast()] accept it too.
#' @examplesIf svytrim_available()
#' data(nhanes, package = "survey")
#' design <- svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE,
#'   data = nhanes
#' )
#' fit <- svytrim(HI_CHOL ~ agecat + factor(RIAGENDR), design, family = quasibinomial())
#' summary(fit)
#' regTermTest(fit, ~agecat)
#' @importFrom survey SE
#' @export
svytrim <- function(formula, design, family = stats::gaussian(), method = "auto", subset = NULL,
                    ..., interval = NULL, df = NULL, small_sample = FALSE, seed = NULL,
                    n_jobs = NULL) {
  refuse_dots(...)
  family <- as_family(family)
  ready <- prepare(formula, design, family, list(method), substitute(subset), parent.frame())
  options <- run_options(seed,
    interval = interval, df = df, small_sample = small_sample, n_jobs = n_jobs
  )
  found <- call_python("fit", c(ready$request, options, list(method = method_request(method))))
  new_fit(found, ready$model, family, sampling_weights(design_list(design)[[1]]), match.call())
}

refuse_dots <- function(..., .hint = "A method's options go in its object, such as wt_pool().") {
  if (...length()) {
    given <- sub("^list\\((.*)\\)$", "\\1", deparse1(substitute(list(...))))
    abort("Unused argument: ", given, ". ", .hint)
  }
}

# An empty column arrives as NULL.
as_tables <- function(tables) lapply(tables, function(x) list2DF(lapply(x, c, logical())))

new_fit <- function(found, model, family, weights, call) {
  table <- list2DF(found$table)
  coefficients <- stats::setNames(table$estimate, table$term)
  eta <- drop(model$x[, found$kept, drop = FALSE] %*% coefficients)
  draws <- found$draws
  if (!is.null(draws)) {
    draws <- aperm(draws, c(2, 1, 3))
    dimnames(draws) <- list(iteration = NULL, chain = NULL, variable = table$term)
  }
  # It inherits from svyglm because regTermTest() takes df.residual from that class.
  structure(class = c("svytrim", "svyglm"), list(
    format = 2L, call = call, method = found$method, interval = found$interval,
    coefficients = coefficients, table = table, df = found$df, df.residual = min(found$df),
    covariance = matrix(found$vcov, nrow(table), dimnames = list(table$term, table$term)),
    draws = draws, details = as_tables(found$details), shown = as_tables(found$shown),
    facts = unlist(found$facts), notes = c(model$response$note, found$notes),
    warnings = found$warnings, family = family, terms = model$terms, model = model$frame,
    xlevels = model$xlevels, contrasts = model$contrasts, kept = found$kept,
    assign = model$assign[found$kept], y = model$response$y,
    linear.predictors = if (is.null(model$offset)) eta else eta + model$offset,
    sampling.weights = weights[model$rows], weights = found$weights,
    mean.weight = model$mean_weight, na.action = model$na_action
  ))
}
