#' Tidy tables and posterior draws
#'
#' Methods for broom's `tidy()` and `glance()`, and for `posterior::as_draws()`.
#'
#' @param x A fit from [svytrim()], or for `tidy()` a comparison too.
#' @param conf.int,conf.level Whether to add interval limits, and their level.
#' @param exponentiate Whether to give the estimates and limits as odds or rate ratios.
#' @param ... Not used.
#' @return A data frame; or for `as_draws()` a `draws_array`, which only pooling and smoothing have.
#' @examplesIf svytrim_available() && requireNamespace("broom", quietly = TRUE)
#' data(api, package = "survey")
#' design <- svydesign(~dnum + snum, weights = ~pw, data = apiclus2)
#' fit <- svytrim(sch.wide ~ ell, design, quasibinomial())
#' broom::tidy(fit, conf.int = TRUE, exponentiate = TRUE)
#' broom::glance(fit)
#' @importFrom generics tidy glance
#' @export
tidy.svytrim <- function(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE, ...) {
  table <- broom_names(x$table[c("term", "estimate", "std_error", "statistic", "p_value")])
  scale <- if (exponentiate) exp else identity
  table$estimate <- scale(table$estimate)
  if (conf.int) table[c("conf.low", "conf.high")] <- scale(stats::confint(x, level = conf.level))
  table
}

broom_names <- function(table) stats::setNames(table, chartr("_", ".", names(table)))

#' @rdname tidy.svytrim
#' @export
tidy.svytrim_comparison <- function(x, ...) broom_names(x$table)

#' @rdname tidy.svytrim
#' @export
glance.svytrim <- function(x, ...) {
  data.frame(method = x$method, interval = x$interval, df.residual = x$df.residual, nobs = nobs(x))
}

#' @rdname tidy.svytrim
#' @exportS3Method posterior::as_draws
as_draws.svytrim <- function(x, ...) { # nolint: object_name_linter.
  if (is.null(x$draws)) abort("Only pooling and smoothing have draws, not ", x$method, ".")
  posterior::as_draws_array(x$draws)
}
