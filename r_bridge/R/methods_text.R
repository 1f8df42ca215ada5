#' A paragraph for a methods section
#'
#' It gives the design, each weighting step, what was estimated, what the method did with the
#' weights, how the standard errors were found, and the references. It cannot know how the sample
#' was drawn or weighted before it came to svytrim, so add that. `citation("svytrim")` cites the
#' package itself.
#'
#' @param x A fit, or a [svytrim_table].
#' @return Text, which prints as paragraphs. It is stored with the result, and needs no Python.
#' @examplesIf svytrim_available()
#' data(api, package = "survey")
#' design <- svydesign(~dnum + snum, weights = ~pw, data = apiclus2)
#' svytrim_methods_text(svytrim(api00 ~ ell, design))
#' @export
svytrim_methods_text <- function(x) {
  if (!inherits(x, c("svytrim", "svytrim_model", "svytrim_table"))) {
    abort("x must be a fit or a table from svytrim.")
  }
  text <- .subset2(x, "methods_text")
  if (is.null(text)) abort("This result was stored by an earlier svytrim. Make it again.")
  structure(text, class = c("svytrim_text", "character"))
}

#' @export
print.svytrim_text <- function(x, ...) {
  writeLines(strwrap(x))
  invisible(x)
}
