#' Measures of fit, and the Wald test of two fits
#'
#' `svytrim_statistics()`, `AIC()` and `psrsq()` describe the *weighted* fit of the model, whatever
#' its method. They fit it again, so they need Python. `anova()` does not; it is [regTermTest()]
#' of the terms that differ.
#'
#' @param fit,object A fit.
#' @param object2 A fit of the same rows, with some terms more or fewer.
#' @param ... For `AIC()`, more fits.
#' @param k The penalty for each effective parameter.
#' @param method For `psrsq()`, its kind. For `anova()`, only `"Wald"`.
#' @param test `"F"` or `"Chisq"`.
#' @return `svytrim_statistics()` gives those that apply of `r_squared` (the share of the deviance
#'   that is explained), `cox_snell`, `nagelkerke`, `effective_parameters` and `aic`. The others are
#'   as for [survey::svyglm()]; but the weights are scaled to the rows used, where `svyglm()` counts
#'   incomplete rows too, and a linear model's variance is not counted as a parameter.
#' @examplesIf svytrim_available()
#' data(api, package = "survey")
#' design <- svydesign(~dnum + snum, weights = ~pw, data = apiclus2)
#' fit <- svytrim(api00 ~ ell + stype, design)
#' svytrim_statistics(fit)
#' anova(svytrim(api00 ~ ell, design), fit)
#' @export
svytrim_statistics <- function(fit) unlist(call_python("statistics", prepare_again(fit)$request))

#' @rdname svytrim_statistics
#' @importFrom stats AIC
#' @export
AIC.svytrim <- function(object, ..., k = 2) {
  if (...length()) {
    return(do.call(rbind, lapply(list(object, ...), AIC, k = k)))
  }
  found <- svytrim_statistics(object)
  effects <- found[["effective_parameters"]]
  slopes <- sum(object$assign > 0)
  c(eff.p = effects, AIC = found[["aic"]] + (k - 2) * effects, deltabar = effects / slopes)
}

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
#' @importFrom stats anova
#' @export
anova.svytrim <- function(object, object2 = NULL, test = c("F", "Chisq"), method = "Wald", ...) {
  refuse_dots(..., .hint = "Compare two fits at a time.")
  if (is.null(object2) || !identical(method, "Wald")) no_likelihood()
  fits <- list(object, object2)[order(c(length(object$coefficients), length(object2$coefficients)))]
  same <- function(part) isTRUE(all.equal(part(fits[[1]]), part(fits[[2]])))
  parts <- list(
    function(fit) c(rownames(fit$model), names(fit$model)[1], fit$family$link),
    function(fit) list(stats::model.offset(fit$model), attr(fit$terms, "intercept"))
  )
  if (!inherits(fits[[2]], c("svytrim", "svytrim_model")) || !all(vapply(parts, same, NA))) {
    abort(
      "The fits must have the same rows, response, link and offset, and the larger must be ",
      "svytrim's. If a term has missing values, fit both on the rows that have it."
    )
  }
  terms <- lapply(fits, function(fit) sorted_labels(fit$terms))
  added <- names(terms[[2]])[!terms[[2]] %in% terms[[1]]]
  if (!length(added) || !all(terms[[1]] %in% terms[[2]]) || any(is_strata(added))) {
    abort("One fit must have all of the other's terms, and more. Or use regTermTest(fit, ~term).")
  }
  regTermTest(fits[[2]], stats::reformulate(added), df = if (match.arg(test) == "Chisq") Inf)
}

#' @export
anova.svytrim_model <- anova.svytrim

# Each term's label, named by itself, in a form that is the same for a:b and b:a.
sorted_labels <- function(terms) {
  factors <- attr(terms, "factors")
  if (length(factors)) apply(factors > 0, 2, function(on) toString(sort(rownames(factors)[on])))
}
