# Tests of the weighted fit against a smaller one. Python computes them, and survey prints them.

# A Cox model has no intercept among its coefficients, but its matrix has that column.
all_terms <- function(fit) sort(union(if (attr(fit$terms, "intercept")) 0, fit$assign))

weighted_request <- function(fit) {
  request <- prepare_again(fit)$request
  request$method <- "weighted"
  request$options$interval <- NULL
  request
}

say_if_not_weighted <- function(method, text) if (!is_weighted(method)) message(text)

with_weighted_note <- function(test, fit) {
  if (is_weighted(fit$method)) {
    return(test)
  }
  note <- "This is the test of the fully weighted fit."
  structure(test, note = note, class = c("svytrim_test", class(test)))
}

nested <- function(request, terms, tested, with_likelihood, subject = "the terms") {
  if (with_likelihood && length(request$samples) > 1) {
    abort("Imputations have no joint likelihood. Use a Wald test, or the AIC.")
  }
  call_python("nested", c(request, list(
    terms = pack(terms), tested = pack(tested), subject = subject, with_likelihood = with_likelihood
  )))
}

# In the model of some `terms`, by their numbers. The result is like survey::regTermTest()'s.
nested_test <- function(fit, request, terms, tested, method, df = NULL,
                        lrt.approximation = "saddlepoint") {
  names <- c("1", labels(fit$terms))[tested + 1]
  found <- nested(request, terms, tested, method != "Wald", toString(sQuote(names, FALSE)))
  if (is.null(found)) abort(toString(names), " has no coefficient in this fit, and so no test.")
  count <- found$df_num
  ddf <- c(df, found$df_den)[1]
  test <- list(mcall = fit$call, df = count, ddf = ddf, test.terms = names)
  if (method == "Wald") {
    p <- stats::pf(found$statistic, count, ddf, lower.tail = FALSE)
    own <- list(Ftest = found$statistic, chisq = found$statistic * count, p = p)
    return(structure(c(test, own), class = "regTermTest"))
  }
  chisq <- if (method == "LRT") found$likelihood_ratio else found$working_wald
  sum <- list(chisq, rep(1, count), found$design_effects, lower.tail = FALSE)
  sum$method <- lrt.approximation
  if (ddf < Inf) sum$ddf <- ddf
  p <- do.call(if (ddf < Inf) survey::pFsum else survey::pchisqsum, sum)
  own <- list(chisq = chisq, lambda = found$design_effects, p = p)
  structure(c(test, own), class = if (method == "LRT") "regTermTestLRT" else "regTermTestWW")
}
