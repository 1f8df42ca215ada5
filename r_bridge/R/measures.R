#' Measures of fit
#'
#' These describe the *weighted* fit of the model, whatever its method. They fit it again, so they
#' need Python.
#'
#' @param fit,object A fit.
#' @param ... For `AIC()` and `BIC()`, more fits.
#' @param k The penalty for each effective parameter.
#' @param maximal A fit of the same rows that has the terms of all the others.
#' @param method The kind of pseudo-R squared.
#' @return `svytrim_statistics()` gives those that apply of `r_squared` (the share of the deviance
#'   that is explained), `cox_snell`, `nagelkerke`, `effective_parameters` and `aic`. The others are
#'   as for [survey::svyglm()]; but the weights are scaled to the rows used, where `svyglm()` counts
#'   incomplete rows too, and a linear model's variance is not counted as a parameter. In the
#'   Gaussian, Gamma and inverse Gaussian families `BIC()` allows for the dispersion, where survey's
#'   choice depends on the response's unit. Both criteria take a Poisson response for a count.
#' @examplesIf svytrim_available()
#' data(api, package = "survey")
#' design <- svydesign(~dnum + snum, weights = ~pw, data = apiclus2)
#' fit <- svytrim(api00 ~ ell + stype, design, method = "weighted")
#' svytrim_statistics(fit)
#' BIC(update(fit, ~ell), fit, maximal = fit)
#' @export
svytrim_statistics <- function(fit) unlist(call_python("statistics", prepare_again(fit)$request))

#' @rdname svytrim_statistics
#' @importFrom stats AIC
#' @export
AIC.svytrim <- function(object, ..., k = 2) {
  if (...length()) {
    return(do.call(rbind, lapply(list(object, ...), AIC, k = k)))
  }
  say_if_not_weighted(object$method, "This is the AIC of the weighted fit.")
  found <- stats::extractAIC(object, k = k)
  c(found, deltabar = found[["eff.p"]] / sum(object$assign > 0))
}

penalised <- function(statistics, k) {
  statistics[["aic"]] + (k - 2) * statistics[["effective_parameters"]]
}

#' @importFrom stats extractAIC
#' @export
extractAIC.svytrim <- function(fit, scale, k = 2, ...) {
  found <- svytrim_statistics(fit)
  c(eff.p = found[["effective_parameters"]], AIC = penalised(found, k))
}

#' @export
extractAIC.svytrim_model <- extractAIC.svytrim

#' @export
AIC.svytrim_model <- AIC.svytrim

#' @rdname svytrim_statistics
#' @importFrom survey psrsq
#' @export
psrsq.svytrim <- function(object, method = c("Cox-Snell", "Nagelkerke"), ...) {
  refuse_dots(..., .hint = "")
  found <- svytrim_statistics(object)[chartr("-", "_", tolower(match.arg(method)))]
  if (is.na(found)) abort("This family has no pseudo-R squared. Use svytrim_statistics(fit).")
  unname(found)
}

#' @rdname svytrim_statistics
#' @importFrom stats BIC
#' @export
BIC.svytrim <- function(object, ..., maximal = object) {
  if (...length()) {
    if (missing(maximal)) abort("Give maximal =, a fit that has the terms of all the others.")
    return(do.call(rbind, lapply(list(object, ...), BIC, maximal = maximal)))
  }
  lacking <- added_terms(object, maximal)
  say_if_not_weighted(maximal$method, "This is the BIC of the weighted fit.")
  request <- weighted_request(maximal)
  found <- nested(request, all_terms(maximal), lacking, TRUE)
  largest <- penalised(svytrim_statistics(maximal), 0) +
    length(maximal$coefficients) * log(nobs(maximal))
  size <- c(found$effective_size, NaN)[1]
  c(p = length(object$coefficients), BIC = largest + sum(found$bic), neff = size)
}

#' @export
BIC.svytrim_model <- BIC.svytrim
