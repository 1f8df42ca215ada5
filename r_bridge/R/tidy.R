#' Tidy tables and posterior draws
#'
#' Methods for broom's `tidy()`, `augment()` and `glance()`, and for `posterior::as_draws()`.
#'
#' @param x A fit from [svytrim()], or for `tidy()` a comparison too.
#' @param conf.int,conf.level Whether to add interval limits, and their level.
#' @param exponentiate Whether to give the estimates and limits as odds or rate ratios.
#' @param ddf Degrees of freedom for the tests and intervals, in place of the fit's.
#' @param data,newdata The fit's rows, or new ones, to add columns to.
#' @param type.predict,type.residuals,se_fit As for [predict.svytrim()] and `residuals()`.
#' @param ... Not used.
#' @return A data frame; or for `as_draws()` a `draws_array`, which `"auto"`, pooling and smoothing
#'   have in a GLM. `glance()` of a weighted GLM adds its deviances, AIC and BIC.
#' @examplesIf svytrim_available() && requireNamespace("broom", quietly = TRUE)
#' data(api, package = "survey")
#' design <- svydesign(~dnum + snum, weights = ~pw, data = apiclus2)
#' fit <- svytrim(sch.wide ~ ell, design, quasibinomial())
#' broom::tidy(fit, conf.int = TRUE, exponentiate = TRUE)
#' broom::glance(fit)
#' @importFrom generics tidy glance
#' @export
tidy.svytrim <- function(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE, ...,
                         ddf = NULL) {
  table <- broom_names(x$table[c("term", "estimate", "std_error", "statistic", "p_value")])
  if (is.null(ddf)) ddf <- list(...)[["df.resid"]]
  if (!is.null(ddf)) table$p.value <- unname(summary(x, df.resid = ddf)$coefficients[, 4])
  scale <- if (exponentiate) exp else identity
  table$estimate <- scale(table$estimate)
  if (conf.int) {
    table[c("conf.low", "conf.high")] <- scale(stats::confint(x, level = conf.level, ddf = ddf))
  }
  table
}

#' @export
generics::tidy

#' @export
generics::glance

#' @export
generics::augment

#' @export
tidy.svytrim_model <- tidy.svytrim

#' @rdname tidy.svytrim
#' @importFrom generics augment
#' @export
augment.svytrim <- function(x, data = stats::model.frame(x), newdata = NULL,
                            type.predict = c("link", "response"), type.residuals = "deviance",
                            se_fit = FALSE, ...) {
  predicted <- stats::predict(x, newdata, match.arg(type.predict))
  data <- rows_to_augment(x, data, newdata)
  data$.fitted <- structure(as.vector(predicted), var = as.vector(SE(predicted))^2)
  if (se_fit) data$.se.fit <- as.vector(SE(predicted))
  if (is.null(newdata)) data$.resid <- as.vector(residuals_of(x, type.residuals))
  data
}

#' @export
augment.svytrim_model <- function(x, data = stats::model.frame(x), newdata = NULL,
                                  type.predict = NULL, se_fit = TRUE, ...) {
  if (is.null(type.predict)) type.predict <- if (x$family$family == "cox") "lp" else "link"
  predicted <- stats::predict(x, newdata, type.predict, se.fit = TRUE)
  data <- rows_to_augment(x, data, newdata)
  data$.fitted <- predicted$fit
  if (se_fit) data$.se.fit <- predicted$se.fit
  data
}

rows_to_augment <- function(fit, data, newdata) {
  if (!is.null(newdata)) {
    return(newdata)
  }
  if (nrow(data) == nobs(fit)) data else data[rownames(fit$model), , drop = FALSE]
}

broom_names <- function(table) stats::setNames(table, chartr("_", ".", names(table)))

#' @rdname tidy.svytrim
#' @export
tidy.svytrim_comparison <- function(x, ...) broom_names(x$table)

#' @rdname tidy.svytrim
#' @export
glance.svytrim <- function(x, ...) {
  if (!is_weighted(x$method) || length(x[["inputs"]]$designs) != 1 || !svytrim_available()) {
    return(plain_glance(x))
  }
  found <- tryCatch(svytrim_statistics(x), svytrim_error = function(e) c(r_squared = NA, aic = NA))
  cbind(plain_glance(x),
    null.deviance = deviance(x) / (1 - found[["r_squared"]]), deviance = deviance(x),
    AIC = found[["aic"]], BIC = if (is.na(found[["aic"]])) NA else BIC(x)[["BIC"]]
  )
}

plain_glance <- function(x) {
  data.frame(method = x$method, interval = x$interval, df.residual = x$df.residual, nobs = nobs(x))
}

#' @export
glance.svytrim_model <- function(x, ...) cbind(plain_glance(x), edf = length(x$coefficients))

#' @rdname tidy.svytrim
#' @exportS3Method posterior::as_draws
as_draws.svytrim <- function(x, ...) { # nolint: object_name_linter.
  if (is.null(x$draws)) abort("Only pooling, smoothing and auto have draws, not ", x$method, ".")
  posterior::as_draws_array(x$draws)
}
