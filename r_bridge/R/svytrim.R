#' Survey regression with data-driven weight trimming
#'
#' Use it in place of [survey::svyglm()]. It estimates the same thing, the coefficients that a
#' census would give, but lets the data decide how far to trust the weights.
#'
#' The default method, `"auto"`, moves no slope more than 0.6 standard errors from the weighted fit.
#' It is proved that no slope then has more than 1.155 times the weighted fit's error, if that fit
#' is unbiased, its standard error is right, many heavy rows and events carry it, and no columns are
#' nearly collinear. The proof does not cover the intercept, or other predictions from the
#' coefficients. The method is not for the propensity weights of a treatment. Its usual interval is
#' a little wider than the weighted fit's.
#'
#' @param formula,family As in [survey::svyglm()]. The families are R's own, the quasi ones too,
#'   with each link that their help page lists for them. `quasi()` has the links of the family that
#'   has its variance. `"negative_binomial"` gives a fit like [svytrim_olr()]'s.
#'   Unlike `svyglm()`'s, the third argument is `family`: give `subset` by name.
#' @param design A design from [survey::svydesign()] or [survey::svrepdesign()], which may be
#'   subsetted, calibrated or multiply imputed. Two-phase, PPS and database-backed designs are
#'   refused. The `survey.*` options that govern variances are honoured.
#' @param method A name or an object; see [svytrim_methods]. The default is the option
#'   `svytrim.method`, as in `options(svytrim.method = "weighted")`, or else `"auto"`.
#' @param subset A condition on the design's variables that defines a domain.
#' @param ... Not used: anything here is an error.
#' @param interval For `"auto"`, pooling and smoothing: `"calibrated"` (the default), `"replicate"`
#'   or, in a GLM, `"posterior"`. `"auto"` also has `"directed"`, which has the weighted interval's
#'   coverage. It is shorter than that interval where the weights add only noise, and longer where
#'   they remove bias, so choose it before you see the data. It needs 5 degrees of freedom.
#'   `confint()`, `summary()`, `tidy()`, margins and contrasts follow it. Packages that build an
#'   interval from the standard error do not.
#' @param df Degrees of freedom for tests and intervals, in place of the design's.
#' @param small_sample `TRUE` gives Bell and McCaffrey's variances and degrees of freedom, which
#'   allow for a few rows or PSUs carrying the weight. It changes no estimate.
#' @param na.action,rescale As in `svyglm()`. They change only residuals and their padding.
#' @param std.errors,degf `"Bell-McCaffrey"` gives `small_sample`'s variances, and with
#'   `degf = TRUE` its degrees of freedom too. They are clubSandwich's CR2 if each PSU's rows
#'   have one weight. survey 4.5 has other degrees of freedom, and its variances can be well under
#'   these or several times them.
#' @param deff Only `FALSE`, which [survey::svyby()] passes.
#' @param seed For posterior draws and MCMC. By default it is drawn from R's generator.
#' @param n_jobs Threads for refits and chains; -1 uses every core.
#' @return An object of class `svytrim`: R data, which needs no Python once it is made. Its
#'   element `details` holds tables that show what the method did. See [svytrim_fit] for its
#'   methods, and for the other packages that accept it.
#'
#'   Under `"auto"`, `draws` and the weight strata's tables in `details` describe pooling and
#'   smoothing of the same model. They play no part in the estimate, so Python computes them when
#'   you first ask. The draws are centred on the estimate.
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
svytrim <- function(formula, design, family = stats::gaussian(), method = NULL, subset = NULL,
                    ..., interval = NULL, df = NULL, small_sample = FALSE, seed = NULL,
                    n_jobs = NULL, na.action = getOption("na.action"), rescale = TRUE,
                    std.errors = "linearized", degf = FALSE, deff = FALSE) {
  refuse_dots(...)
  check_not_subset(substitute(family), design, parent.frame())
  if (!isFALSE(deff)) abort("A svytrim fit has no design effects. Leave out deff.")
  corrected <- corrects_errors(std.errors, degf)
  options <- run_options(seed,
    interval = interval, df = df, small_sample = if (corrected) TRUE else small_sample,
    design_df = corrected && !degf && isFALSE(small_sample), n_jobs = n_jobs
  )
  inputs <- inputs_of(design, substitute(subset), parent.frame(), method, options)
  if (is.character(formula)) formula <- stats::as.formula(formula, parent.frame())
  fit <- fit_model(formula, inputs, as_family(family), match.call(), na.action)
  if (isFALSE(rescale)) fit$mean.weight <- 1
  if (inherits(fit, "svytrim")) fit$model[["(weights)"]] <- fit$sampling.weights / fit$mean.weight
  fit
}

check_not_subset <- function(code, design, env) {
  variables <- names(design_list(design)[[1]]$variables)
  tests <- c("==", "!=", "<", "<=", ">", ">=", "%in%", "&", "|", "!", "is.na")
  code <- unbracketed(code)
  is_test <- is.call(code) && deparse1(code[[1]]) %in% tests
  is_column <- is.name(code) && deparse1(code) %in% variables && !exists(deparse1(code), env)
  if (is_test || is_column || (is.name(code) && is.logical(get0(deparse1(code), env)))) {
    abort("The third argument is family, unlike svyglm()'s. Write subset = ", deparse1(code))
  }
}

unbracketed <- function(code) if (inherits(code, "(")) unbracketed(code[[2]]) else code

corrects_errors <- function(std.errors, degf) {
  kind <- pmatch(std.errors, c("linearized", "Bell-McCaffrey"))
  if (length(kind) != 1 || is.na(kind)) abort("std.errors is \"linearized\" or \"Bell-McCaffrey\".")
  if (!isFALSE(degf) && !(isTRUE(degf) && kind == 2)) {
    abort("degf = TRUE goes with std.errors = \"Bell-McCaffrey\". For a number, give df =.")
  }
  kind == 2
}

fit_model <- function(formula, inputs, family, call, na.action = stats::na.omit) {
  ready <- prepare(formula, inputs, family)
  model <- ready$models[[1]]
  padding <- padding_of(model, na.action)
  title <- deparse1(stats::formula(model$terms))
  found <- call_python("fit", c(ready$request, settings_of(inputs), title = title))
  new_fit(found, model, family, inputs, call, padding)
}

padding_of <- function(model, na.action) {
  actions <- list(omit = stats::na.omit, exclude = stats::na.exclude, fail = stats::na.fail)
  given <- match.fun(if (is.null(na.action)) "na.omit" else na.action)
  kind <- names(Filter(function(action) identical(action, given), actions))
  if (!length(kind)) abort("na.action must be na.omit, na.exclude or na.fail.")
  if (kind == "fail" && model$incomplete) abort("Some rows have missing values, under na.fail.")
  if (length(model$na_action)) structure(model$na_action, class = kind)
}

refuse_dots <- function(..., .hint = NULL) {
  if (...length()) {
    given <- sub("^list\\((.*)\\)$", "\\1", deparse1(substitute(list(...))))
    of_methods <- names(c(formals(wt_auto), formals(wt_trim), formals(wt_pool), formals(wt_smooth)))
    if (is.null(.hint) && any(...names() %in% c(of_methods, "degree", "covariates", "form"))) {
      .hint <- "A method's options go in its object, such as wt_pool()."
    }
    abort("Unused argument: ", given, ". ", c(hints[names(hints) %in% ...names()], .hint, "")[1])
  }
}

hints <- c(
  influence = "svyby()'s covmat is not offered: fit one model, with an interaction.",
  deff = "In place of svyby(), give by =. A table has its design effects.",
  df.resid = "A model's degrees of freedom are set by df =.",
  ddf = "A model's degrees of freedom are set by df =.",
  weights = "The weights are the design's.",
  start = "svytrim finds its own starting values. Leave it out.",
  control = "svytrim always iterates to convergence. Leave it out.",
  offset = "Put it in the formula, as offset().",
  data = "The data are the design's. Change them with update(design, ...)."
)

# An empty column arrives as NULL.
as_tables <- function(tables) lapply(tables, function(x) list2DF(lapply(x, c, logical())))

new_fit <- function(found, model, family, inputs, call, padding) {
  table <- list2DF(found$table)
  coefficients <- stats::setNames(table$estimate, table$term)
  fit <- list(
    format = 5L, methods_text = found$methods_text,
    call = call, method = found$method, interval = found$interval,
    coefficients = coefficients, table = table, df = found$df, df.residual = min(found$df),
    covariance = matrix(found$vcov, nrow(table), dimnames = list(table$term, table$term)),
    draws = draws_of(found), details = as_tables(found$details), shown = as_tables(found$shown),
    posterior = if (found$posterior_pending) new.env(parent = emptyenv()),
    facts = unlist(found$header), notes = c(found$notes, step_notes(inputs)),
    warnings = found$warnings, family = family, terms = model$terms, model = model$frame,
    xlevels = model$xlevels, contrasts = model$contrasts, kept = found$kept,
    columns = found$columns, assign = model$assign[found$kept[found$columns]],
    y = model$response$y, weights = found$weights, mean.weight = model$mean_weight,
    sampling.weights = sampling_weights(inputs$designs[[1]])[model$rows], na.action = padding,
    inputs = inputs, rows = model$rows,
    joint = found$joint, directed = found$directed, support = found$support,
    package = topenv() # reading a stored fit then loads svytrim, and so finds its methods
  )
  if (!inherits(family, "family")) {
    return(structure(fit, class = "svytrim_model"))
  }
  eta <- drop(model$x[, found$kept, drop = FALSE] %*% coefficients) + offset_of(model$frame)
  # svyglm's coef(), vcov() and confint() need the last two, where svytrim is not installed.
  more <- list(linear.predictors = eta, rank = length(coefficients), cov.unscaled = fit$covariance)
  structure(c(fit, more), class = c("svytrim", "svyglm", "glm", "lm"))
}
