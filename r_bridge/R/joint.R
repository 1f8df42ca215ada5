#' Test several coefficients at once
#'
#' This is [survey::regTermTest()], to which it passes any fit that is not svytrim's. Under
#' `"auto"`, a test of several coefficients is that of the fully weighted fit. That has more power
#' than a test of the moved coefficients, and does not depend on a reference level. `anova()` does
#' the same. `survey::regTermTest()` and `car::Anova()` still see `"auto"`'s own numbers.
#'
#' A test warns if too few rows, events or PSUs carry it.
#'
#' @param model A fit.
#' @param test.terms,null,df,method,... As in [survey::regTermTest()]. `"LRT"` and `"WorkingWald"`
#'   are tests of the weighted fit, whatever its method, and need Python.
#' @return As for [survey::regTermTest()].
#' @examplesIf svytrim_available()
#' data(api, package = "survey")
#' design <- svydesign(~dnum + snum, weights = ~pw, data = apiclus2)
#' regTermTest(svytrim(api00 ~ ell + stype, design), ~stype)
#' @export
regTermTest <- function(model, test.terms, null = NULL, df = NULL, # nolint: object_name_linter.
                        method = c("Wald", "WorkingWald", "LRT"), ...) {
  if (!inherits(model, c("svytrim", "svytrim_model"))) {
    return(survey::regTermTest(model, test.terms, null, df, method, ...))
  }
  method <- match.arg(method)
  if (method != "Wald") {
    if (any(null != 0)) abort("This test is against 0. For another null, use method = \"Wald\".")
    tested <- term_numbers(model, test.terms)
    found <- nested_test(model, weighted_request(model), all_terms(model), tested, method, df, ...)
    return(with_weighted_note(found, model))
  }
  test <- function(fit) {
    survey::regTermTest(fit, test.terms, null, c(df, fit$df.residual)[1], method, ...)
  }
  tested <- which(model$assign %in% term_numbers(model, test.terms))
  found <- test(model)
  if (found$df > 1 && is_auto(model)) {
    weighted <- as_weighted(model)
    found <- test(weighted)
    if (!is_auto(weighted)) found$note <- "This is the test of the fully weighted fit."
  } else if (model$interval == "directed") {
    found$p[] <- directed_p_value(model, tested, null, df)
    found$note <- "The p-value is the directed test's, and does not follow from the statistic."
  }
  warn_if_thin(model, tested)
  structure(found, class = c(if (!is.null(found[["note"]])) "svytrim_test", class(found)))
}

#' @export
print.svytrim_test <- function(x, ...) {
  NextMethod()
  writeLines(c(x[["note"]], attr(x, "note")))
  invisible(x)
}

is_auto <- function(fit) grepl("^auto", fit$method, ignore.case = TRUE)

# As in survey, a formula that spells out 1 has the intercept too, which is term 0.
term_numbers <- function(fit, terms) {
  if (!inherits(terms, "formula")) terms <- stats::reformulate(terms)
  wanted <- sorted_labels(stats::terms(terms))
  found <- match(wanted, sorted_labels(fit$terms))
  for (name in names(wanted)[is.na(found)]) {
    abort("The model has no term ", name, ". It has ", toString(labels(fit$terms)), ".")
  }
  has_one <- "1" %in% trimws(strsplit(deparse1(terms[[length(terms)]]), "+", fixed = TRUE)[[1]])
  c(found, if (has_one) 0)
}

# Before format 4 a fit did not store the weighted covariance, so Python finds it again.
as_weighted <- function(fit) {
  joint <- fit[["joint"]]
  if (is.null(joint) && !is.null(fit[["inputs"]]) && svytrim_available()) {
    joint <- quietly(call_python("fit", prepare_again(fit)$request))$joint
  }
  if (is.null(joint)) {
    warn_each(paste(
      "This fit was stored by an earlier svytrim, without the weighted fit's covariance. So this",
      "is a test of auto's own numbers, which has less power. Fit the model again."
    ))
    return(fit)
  }
  fit$coefficients[] <- joint$estimate
  fit$covariance[] <- joint$vcov
  replace(fit, c("method", "df.residual"), list("weighted", min(joint$df)))
}

directed_p_value <- function(fit, tested, null, df) {
  if (!is.null(df) || any(null != 0)) {
    abort(
      "A directed test of one coefficient is against 0, on the fit's degrees of freedom. For ",
      "another value, see whether confint(fit) holds it. For a chi-squared test, fit with df = Inf."
    )
  }
  fit$table$p_value[tested]
}

# Python has found the support that a test needs: in its thinnest part, and as a harmonic mean.
warn_if_thin <- function(fit, tested) {
  own <- fit[["support"]]$df[tested]
  needed <- fit[["support"]]$needed[c(1, length(tested))]
  if (length(own) && any(c(min(own), 1 / mean(1 / pmax(own, 1))) < needed)) {
    warn_each(paste(
      "The test rests on very few rows, events or PSUs, so its p-value may be too small. Merge",
      "rare levels, or test fewer coefficients at a time."
    ), "few_units_in_test")
  }
}
