#' Methods and their options
#'
#' The `method` of [svytrim()] is a name or one of these objects. An option that does not apply
#' is an error.
#'
#' | Name | Method |
#' |---|---|
#' | `"auto"` | `wt_auto()`, the default: the weighted fit, moved a bounded way |
#' | `"weighted"`, `"FWT"` | The fully weighted fit, as [survey::svyglm()] gives it |
#' | `"unweighted"`, `"UNWT"` | Equal weights, with the design's strata and clusters |
#' | `"trim"`, `"TWT3"`, `"TWT7"` | `wt_trim()`; and caps of 3 and 7 with `"rescale"` |
#' | `"PREDY"`, `"PREDY5"`, `"PREDYX"`, `"PREDYX5"` | `wt_predict()`, of degree 1 or 5 |
#' | `"pool"`, `"PWTF2"`, `"PWTF1"`, `"PWT"` | `wt_pool()`: `"sqrt"` (twice), `"log"`, `"none"` |
#' | `"smooth"`, `"XRS"`, `"HWS"` | `wt_smooth()`: random walk, exchangeable, published Laplace |
#'
#' @param limit No slope, margin, contrast or cell moves further from the weighted estimate than
#'   this many of its standard errors (0.6). Under [svytrim()]'s conditions, a slope's error is
#'   then at most 1.155 times the weighted fit's; at a limit of 0.3 it is 1.047 times, and at 1 it
#'   is 1.31 times.
#' @param cap,floor Bounds in multiples of the mean positive weight. With no bound or rule, the
#'   cap is 3.
#' @param upper,lower Bounds in the weights' own units.
#' @param rule Chooses the cap: `"naep"`, `"potter"`, `"exponential"`, `"iqr"`, `"quantile"` or
#'   `"mse"`.
#' @param redistribute `"proportional"` (the default) or `"equal"` gives the excess to the
#'   untrimmed weights until the bounds hold. `"rescale"` clips and then scales all weights.
#' @param within A variable, as `~region` or `"region"`. Each group is trimmed on its own.
#' @param constant The constant of `"naep"` (10) or of `"iqr"` (5).
#' @param quantile For `"potter"`, `"exponential"` and `"quantile"` (0.99).
#' @param terms,criterion,caps For `"mse"`: the coefficients whose error counts (all);
#'   `"unbiased"` or `"elliott"`; and the caps to try.
#' @param formula A one-sided formula for the weights. By default they are regressed on
#'   polynomials in the response and in each column of the model matrix.
#' @param degree The polynomials' degree (1).
#' @param covariates `FALSE` leaves the model matrix out.
#' @param form `"linear"` (the default) or `"exponential"`.
#' @param fraction The training fraction: `"sqrt"` (the default), `"log"`, a number between 0 and
#'   1, or `"none"` for PWT as published.
#' @param patterns `"all"` (the default), or `"trim"` to pool only the top strata.
#' @param sampler `"metropolis"` or `"product_space"` checks non-Gaussian pooling by MCMC.
#' @param weight_strata A count or a variable. By default, the distinct weights if there are at
#'   most 20, and otherwise 10 groups of equal size.
#' @param remainder `FALSE` leaves in the bias from unequal weights within a stratum.
#' @param chains,warmup,draws For MCMC (4, 1000 and 2000).
#' @param prior `"random_walk"` (the default), `"exchangeable"`, `"ar1"`, `"linear"`, `"spline"`
#'   or `"laplace"`.
#' @param published With `"laplace"`, `TRUE` fits HWS as published, which depends on units.
#' @param tau,rho Fix a normal prior's scale, and the correlation of `"ar1"`.
#' @param lambda_shape,lambda_rate,mean_variance The Laplace model's hyperpriors (1, 1.78 and, for
#'   HWS, 1000).
#' @return A description of the method, as plain data.
#' @references Elliott (2008), Model averaging methods for weight trimming, *Journal of Official
#'   Statistics*. Xia and Elliott (2016), Weight smoothing for generalized linear models using a
#'   Laplace prior, *Journal of Official Statistics* 32, 507-539.
#' @examples
#' wt_auto(limit = 0.4)
#' wt_trim(cap = 5, redistribute = "equal")
#' wt_pool(fraction = "log", weight_strata = ~stype)
#' wt_smooth("laplace", draws = 5000)
#' @name svytrim_methods
NULL

#' @rdname svytrim_methods
#' @export
wt_auto <- function(limit = NULL) new_method("Auto", as.list(environment()))

#' @rdname svytrim_methods
#' @export
wt_trim <- function(cap = NULL, floor = NULL, upper = NULL, lower = NULL, rule = NULL,
                    redistribute = NULL, within = NULL, constant = NULL, quantile = NULL,
                    terms = NULL, criterion = NULL, caps = NULL) {
  new_method("Trim", as.list(environment()))
}

#' @rdname svytrim_methods
#' @export
wt_predict <- function(formula = NULL, degree = NULL, covariates = NULL, form = NULL) {
  new_method("PredictWeights", as.list(environment()))
}

#' @rdname svytrim_methods
#' @export
wt_pool <- function(fraction = NULL, patterns = NULL, weight_strata = NULL, remainder = NULL,
                    sampler = NULL, chains = NULL, warmup = NULL, draws = NULL) {
  new_method("Pool", as.list(environment()))
}

#' @rdname svytrim_methods
#' @export
wt_smooth <- function(prior = NULL, published = NULL, weight_strata = NULL, remainder = NULL,
                      tau = NULL, rho = NULL, lambda_shape = NULL, lambda_rate = NULL,
                      mean_variance = NULL, chains = NULL, warmup = NULL, draws = NULL) {
  new_method("Smooth", as.list(environment()))
}

new_method <- function(class, options) {
  options <- drop_null(options)
  for (name in names(options)) options[[name]] <- as_option(name, options[[name]])
  columns <- Filter(is.character, options[intersect(c("within", "weight_strata"), names(options))])
  needs <- c(columns, options[intersect("formula", names(options))])
  if (!is.null(options[["formula"]])) options$formula <- deparse1(options$formula)
  structure(list(class = class, options = options, needs = needs), class = "svytrim_method")
}

as_option <- function(name, value) {
  if (name == "formula") {
    if (!inherits(value, "formula") || length(value) != 2) abort("formula must be like ~ y + x.")
    return(value)
  }
  if (inherits(value, "formula")) {
    if (length(value) != 2 || !is.name(value[[2]])) abort(name, " must name one variable: ~x.")
    return(as.character(value[[2]]))
  }
  if (!is.atomic(value) || anyNA(value)) abort(name, " must be a plain value, and not NA.")
  as.vector(value)
}

#' @export
print.svytrim_method <- function(x, ...) {
  options <- paste(names(x$options), vapply(x$options, deparse1, ""), sep = " = ")
  cat("svytrim method: ", x$class, "(", toString(options), ")\n", sep = "")
  invisible(x)
}

method_request <- function(method) {
  if (inherits(method, "svytrim_method")) {
    return(unclass(method)[c("class", "options")])
  }
  if (!is.character(method) || length(method) != 1 || is.na(method)) {
    abort("A method is one name, such as \"auto\", or an object such as wt_pool().")
  }
  method
}

# Without a seed, one from R's generator, so that set.seed() governs Python's too.
run_options <- function(seed, ...) {
  as_options(list(seed = if (is.null(seed)) sample.int(2^31 - 1, 1) else seed, ...))
}

as_options <- function(options) Map(as_option, names(drop_null(options)), drop_null(options))
