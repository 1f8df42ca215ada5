#' Compare methods on one model
#'
#' Runs each method again in every replicate of the design, or in a jackknife if it has none, and
#' estimates its bias and root mean squared error, taking the weighted fit as unbiased. From one
#' sample these are rough: use them as a check, not to pick the method.
#'
#' @inheritParams svytrim
#' @param formula,family As in [svytrim()]; or `"ordinal"`, `"multinomial"` or `"cox"`.
#' @param methods A vector of names, or a list of names and [method objects][svytrim_methods].
#'   Its own names become the labels. By default, the main methods.
#' @param x A comparison.
#' @param digits Significant digits to print.
#' @return A list of class `svytrim_comparison`. `table` has a row for each method and term, and
#'   `weights_test` is the design-based F test that weighting changes no coefficient.
#' @examplesIf svytrim_available()
#' data(api, package = "survey")
#' design <- svydesign(~dnum + snum, weights = ~pw, data = apiclus2)
#' svytrim_compare(api00 ~ ell, design, methods = list("weighted", cap5 = wt_trim(5), "pool"))
#' @export
svytrim_compare <- function(formula, design, family = stats::gaussian(), methods = NULL,
                            subset = NULL, ..., seed = NULL, n_jobs = NULL) {
  refuse_dots(...)
  methods <- if (inherits(methods, "svytrim_method")) list(methods) else as.list(methods)
  check_not_subset(substitute(family), design, parent.frame())
  if (is.character(formula)) formula <- stats::as.formula(formula, parent.frame())
  inputs <- inputs_of(design, substitute(subset), parent.frame(), "auto")
  ready <- prepare(formula, inputs, as_family(family), methods)
  requests <- lapply(seq_along(methods), function(k) {
    drop_null(list(label = names(methods)[k], method = method_request(methods[[k]])))
  })
  options <- run_options(seed, n_jobs = n_jobs)
  found <- call_python("compare", c(ready$request, list(options = options, methods = requests)))
  structure(class = "svytrim_comparison", list(
    format = 1L, formula = deparse1(formula), table = list2DF(found$table),
    weights_test = unlist(found$weights_test), facts = unlist(found$header),
    notes = found$notes, warnings = found$warnings
  ))
}

#' @rdname svytrim_compare
#' @export
print.svytrim_comparison <- function(x, digits = 4, ...) {
  writeLines(c(x$formula, ""))
  table <- x$table[order(match(x$table$term, x$table$term)), ]
  print(table[c("term", "method", "estimate", "std_error", "bias", "rmse")],
    digits = digits, row.names = FALSE
  )
  print_remarks(x)
  print_facts(x$facts)
  invisible(x)
}
