#' Test a fit's terms in turn, or two fits against each other
#'
#' `anova()` of one fit adds its terms in their order, and tests each. `drop1()` leaves each out of
#' the whole model, and [step()] chooses among them by the AIC. These use the *weighted* fit,
#' whatever its method, and need Python. The first two keep to the fit's rows; for `step()`, take a
#' subset with no missing values. `anova()` of two fits is [regTermTest()] of the terms that differ.
#'
#' @param object A fit.
#' @param object2 A fit of the same rows, with some terms more or fewer.
#' @param test For `anova()`, `"F"` or `"Chisq"`. For `drop1()`, `"none"`, `"Wald"` or `"LRT"`.
#'   `"F"` and `"Chisq"` give the last of those too. It allows for the design, where the tests of
#'   `drop1()` on `svyglm()`'s fit do not.
#' @param method `"Wald"`, or `"LRT"` for Rao and Scott's working likelihood ratio test. The default
#'   is `"Wald"` for two fits and after imputation, and otherwise `"LRT"`.
#' @param scope The terms to leave out. By default, those that are in no interaction.
#' @param k The AIC's penalty for each effective parameter.
#' @param ... Not used.
#' @return As for [survey::svyglm()].
#' @examplesIf svytrim_available()
#' data(api, package = "survey")
#' design <- svydesign(~dnum + snum, weights = ~pw, data = apiclus2)
#' fit <- svytrim(api00 ~ ell + stype, design)
#' anova(fit)
#' anova(svytrim(api00 ~ ell, design), fit)
#' drop1(fit, test = "LRT")
#' @importFrom stats anova
#' @export
anova.svytrim <- function(object, object2 = NULL, test = c("F", "Chisq"), method = NULL, ...) {
  refuse_dots(..., .hint = "Compare two fits at a time.")
  if (is.list(test)) abort("Compare two fits at a time.")
  test <- match.arg(test)
  df <- if (test == "Chisq") Inf
  is_plain <- is.null(object2) && length(object[["inputs"]]$designs) == 1
  method <- match.arg(c(method, if (is_plain) "LRT" else "Wald")[1], c("Wald", "LRT"))
  if (is.null(object2)) {
    return(in_sequence(object, method, test, df))
  }
  fits <- list(object, object2)[order(c(length(object$coefficients), length(object2$coefficients)))]
  added <- added_terms(fits[[1]], fits[[2]])
  if (!length(added)) not_nested()
  tested <- stats::reformulate(labels(fits[[2]]$terms)[added])
  regTermTest(fits[[2]], tested, df = df, method = method)
}

#' @export
anova.svytrim_model <- anova.svytrim

in_sequence <- function(fit, method, test, df) {
  request <- weighted_request(fit)
  terms <- all_terms(fit)
  if (!any(terms > 0)) abort("The model has no terms to test.")
  tests <- lapply(terms[terms > 0], function(k) {
    nested_test(fit, request, terms[terms <= k], k, method, df)
  })
  tests <- structure(tests, class = "seqanova.svyglm", method = method, test = test)
  with_weighted_note(tests, fit)
}

#' @rdname anova.svytrim
#' @importFrom stats drop1
#' @export
drop1.svytrim <- function(object, scope, test = c("none", "Wald", "LRT", "F", "Chisq"), k = 2,
                          ...) {
  test <- match.arg(test)
  if (missing(scope)) scope <- stats::drop.scope(object$terms)
  if (inherits(scope, "formula")) {
    scope <- labels(stats::terms(stats::update.formula(object, scope)))
  }
  dropped <- if (length(scope)) term_numbers(object, scope)
  request <- weighted_request(object)
  terms <- all_terms(object)
  aic <- function(left_out) {
    kept <- list(terms = pack(setdiff(terms, left_out)))
    penalised(quietly(call_python("statistics", c(request, kept))), k)
  }
  table <- data.frame(
    Df = c(NA, tabulate(object$assign, max(dropped, 0))[dropped]),
    AIC = vapply(c(NA, dropped), aic, 1), row.names = c("<none>", labels(object$terms)[dropped])
  )
  if (test != "none") {
    method <- if (test == "Wald") "Wald" else "LRT"
    table$`Pr(>F)` <- c(NA, vapply(dropped, function(term) {
      if (term %in% terms) nested_test(object, request, terms, term, method)$p else NA
    }, 1))
  }
  heading <- c(
    "Single term deletions", "\nModel:", deparse1(stats::formula(object$terms)),
    if (test != "none") paste0("The tests are design-based ", method, " tests."),
    if (!is_weighted(object$method)) "These figures are those of the weighted fit."
  )
  structure(table, heading = heading, class = c("anova", "data.frame"))
}

#' @export
drop1.svytrim_model <- drop1.svytrim

# glm's own method would refit without the design.
#' @importFrom stats add1
#' @export
add1.svytrim <- function(object, scope, test = "none", ...) {
  if (test != "none") abort("add1() gives no tests. Fit the larger model, and use drop1().")
  utils::getS3method("add1", "default")(object, scope, ...)
}

not_nested <- function() {
  abort("One fit must have all of the other's terms, and more. Or use regTermTest(fit, ~term).")
}

# The numbers of the terms that only the larger fit has.
added_terms <- function(smaller, larger) {
  same <- function(part) isTRUE(all.equal(part(smaller), part(larger)))
  parts <- list(
    function(fit) c(rownames(fit$model), names(fit$model)[1], fit$family$link),
    function(fit) list(stats::model.offset(fit$model), attr(fit$terms, "intercept"))
  )
  if (!inherits(larger, c("svytrim", "svytrim_model")) || !all(vapply(parts, same, NA))) {
    abort(
      "The fits must have the same rows, response, link and offset, and the larger must be ",
      "svytrim's. If a term has missing values, fit both on the rows that have it."
    )
  }
  terms <- lapply(list(smaller, larger), function(fit) sorted_labels(fit$terms))
  added <- which(!terms[[2]] %in% terms[[1]])
  if (!all(terms[[1]] %in% terms[[2]]) || any(is_strata(names(terms[[2]])[added]))) not_nested()
  added
}

# Each term's label, named by itself, in a form that is the same for a:b and b:a.
sorted_labels <- function(terms) {
  factors <- attr(terms, "factors")
  if (length(factors)) apply(factors > 0, 2, function(on) toString(sort(rownames(factors)[on])))
}
