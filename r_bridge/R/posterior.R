# A fit's draws and details. Under "auto" some need pooling and smoothing, so they are computed on
# first use, and kept in the environment `posterior` of the fit.

draws_of <- function(found) {
  if (!is.null(found$draws)) {
    draws <- aperm(found$draws, c(2, 1, 3))
    dimnames(draws) <- list(iteration = NULL, chain = NULL, variable = found$table$term)
    draws
  }
}

# `name` is "draws" or "details".
with_posterior <- function(fit, name) {
  kept <- .subset2(fit, "posterior")
  if (is.null(kept)) {
    return(.subset2(fit, name))
  }
  if (is.null(kept$details)) {
    if (name == "details" && !svytrim_available()) {
      warn_each("The weight strata's tables need Python, and are left out. See ?svytrim_setup.")
      return(.subset2(fit, name))
    }
    found <- quietly(call_python("fit", c(prepare_again(fit)$request, with_posterior = TRUE)))
    kept$draws <- draws_of(found)
    stored <- stored_details(fit)
    kept$details <- replace(as_tables(found$details), names(stored), stored)
  }
  kept[[name]]
}

stored_details <- function(fit) .subset2(fit, "details")

#' @export
`[[.svytrim` <- function(x, i, ...) {
  if (identical(i, "draws") || identical(i, "details")) with_posterior(x, i) else NextMethod()
}
